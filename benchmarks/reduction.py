"""How fast the paper's algorithms run, and how often its rules over-promise as worded.

python benchmarks/reduction.py [dag-opt] [scaling] [greedy] [views] [over-promises]

Times are process CPU time. The exit status is 1 if a target is missed.
"""

import argparse
import gc
import random
import statistics
import sys
import time
from collections.abc import Callable, Iterable
from functools import partial

import networkx

from ryu_vswitch.cli.common import print_table
from ryu_vswitch.network import Kind, Network, load_network
from ryu_vswitch.reduction import View, attach_terminals, minimize, paper_dag, reduce, upgrade
from ryu_vswitch.reduction.checking.counterexamples import by_cuts
from ryu_vswitch.reduction.options import KINDS, RULES

SEEDS = 30
ONE_OF_EACH_FAMILY = (
    "fattree-320", "jellyfish-40", "vl2-57", "swdc-32", "dragonfly-55", "powerlaw-50",
    "hypercube-32",
)  # fmt: skip


def seconds(action: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        gc.collect()
        started = time.process_time()
        action()
        times.append(time.process_time() - started)
    return min(times)


def flow_per_edge(network: Network) -> None:
    """DAG-OPT as the paper words it: a maximum flow among each edge's ancestors and descendants."""
    graph = networkx.DiGraph()
    for link in network.links.values():
        so_far = graph.get_edge_data(link.source, link.target, {"capacity": 0})["capacity"]
        graph.add_edge(link.source, link.target, capacity=so_far + link.capacity)
    for node, kind in network.nodes.items():
        if kind is not Kind.SWITCH:
            graph.add_edge(*(("S", node) if kind is Kind.SOURCE else (node, "D")))
    for link in network.links.values():
        nodes = networkx.ancestors(graph, link.source) | networkx.descendants(graph, link.target)
        nodes |= {link.source, link.target, "S", "D"}
        networkx.maximum_flow(graph.subgraph(nodes).copy(), "S", "D")


def busy_fat_tree() -> Network:
    """The same tree with a terminal on every edge switch, so that every link can carry traffic."""
    rng, network = random.Random(0), paper_dag("fattree-320")
    for switch in network.switches():
        terminal, capacity = rng.randint(1, 5), rng.randint(1, 40) * 10**6
        if not network.incoming[switch]:
            network.add_link(f"src{terminal}", switch, capacity)
        if not network.outgoing[switch]:
            network.add_link(switch, f"dst{terminal}", capacity)
    return network


def dag_opt() -> bool:
    rows, ratios = [], []
    for name, network in (
        ("fattree-320", paper_dag("fattree-320")),
        ("all pods busy", busy_fat_tree()),
    ):
        ours = seconds(partial(minimize, network, "dag-opt"), 3)
        theirs = seconds(partial(flow_per_edge, network))
        ratios.append(theirs / ours)
        size = len(network.nodes), len(network.links)
        rows.append((name, *size, f"{ours:.3f}", f"{theirs:.2f}", f"{ratios[-1]:.0f}"))
    print_table(("GRAPH", "NODES", "EDGES", "DAG-OPT S", "FLOW PER EDGE S", "RATIO (>= 20)"), rows)
    return min(ratios) >= 20


def sparse_network(edges: int, duplex: bool) -> Network:
    """A random tree with half as many links again, and a terminal on every fourth switch."""
    rng, network = random.Random(0), Network()
    add = network.add_duplex if duplex else network.add_link
    network.add_node("s0")
    count = 1
    while len(network.links) < edges:
        switch = f"s{count}"
        network.add_node(switch)
        for _ in range(1 + count % 2):
            add(f"s{rng.randrange(count)}", switch, 2 ** rng.randint(0, 10))
        if count % 4 == 0:
            sends = count % 8 == 0
            kind = Kind.HOST if duplex else Kind.SOURCE if sends else Kind.DESTINATION
            network.add_node(f"t{count}", kind)
            add(*((f"t{count}", switch) if sends else (switch, f"t{count}")), rng.randint(1, 100))
        count += 1
    return network


def scaling() -> bool:
    rows, ratios = [], []
    tasks = {
        "WPP": partial(minimize, method="wpp"),
        "contraction": partial(reduce, kind="bandwidth", plan_capacity=False),
    }
    # A plain copy is linear, so its ratio shows what the processor's caches alone do.
    reference = {"copy, for reference": partial(Network.with_capacities, capacities={})}
    for shape in ("DAG", "duplex"):
        networks = [sparse_network(edges, shape == "duplex") for edges in (10_000, 100_000)]
        for task, action in {**tasks, **reference}.items():
            # The sizes take turns, so that both meet the same conditions.
            runs = [[seconds(partial(action, network)) for network in networks] for _ in range(9)]
            small, large = map(statistics.median, zip(*runs))
            rows.append((task, shape, f"{small:.3f}", f"{large:.3f}", f"{large / small:.1f}"))
            if task in tasks:
                ratios.append(large / small)
    print_table(("TASK", "GRAPH", "10,000 EDGES S", "100,000 EDGES S", "RATIO (<= 15)"), rows)
    return max(ratios) <= 15


def greedy() -> bool:
    network = minimize(paper_dag("hypercube-512"))
    times = {
        (kind, rules): seconds(partial(upgrade, network, kind=kind, rules=rules, new_links=True))
        for kind in KINDS
        for rules in RULES
    }
    rows = [(*run, f"{taken:.0f}") for run, taken in times.items()]
    print_table(("HYPERCUBE-512 VIEW", "RULES", "S (< 300)"), rows)
    return max(times.values()) < 300


def views() -> bool:
    rows = []
    for name in ("fattree,8", "fattree,16", "fattree,32"):
        network = load_network(name)
        build = seconds(partial(reduce, network, "bandwidth"), 5)
        update = seconds(partial(reduce(network, "bandwidth").available, network.capacities()), 5)
        rows.append((name, len(network.links), f"{build * 1000:.1f}", f"{update * 1000:.1f}"))
    print_table(("FABRIC", "LINKS", "REDUCE MS", "AVAILABLE MS"), rows)
    return True


def randomly_ordered(name: str, seed: int) -> Network:
    """The same links, directed by a random order, with terminals on five switches at each end."""
    dag, network = paper_dag(name, seed), Network()
    order = random.Random(seed).sample(dag.switches(), len(dag.switches()))
    place = {switch: at for at, switch in enumerate(order)}
    for switch in order:
        network.add_node(switch)
    for link in dag.links.values():
        if link.source in place and link.target in place:
            low, high = sorted((link.source, link.target), key=place.__getitem__)
            network.add_link(low, high, link.capacity)
    return attach_terminals(network, order[:5], order[-5:])


def count_false(views: Iterable[View]) -> int:
    """How many promise a pair of terminals, or one with all the others, more than can flow."""
    return sum(by_cuts(view.fabric, view.network) is not None for view in views)


def over_promises() -> bool:
    rows, sound_faults = [], 0
    for name in ONE_OF_EACH_FAMILY:
        ordered = [paper_dag(name, seed) for seed in range(SEEDS)]
        shuffled = [randomly_ordered(name, seed) for seed in range(SEEDS)]
        published = [
            count_false(reduce(network, kind, "published") for network in networks)
            for networks in (shuffled, ordered)
            for kind in KINDS
        ]
        stars = count_false(upgrade(minimize(each), rules="published").view for each in ordered)
        sound = count_false(reduce(each, kind) for each in shuffled + ordered for kind in KINDS)
        sound_faults += sound
        rows.append((name, *published, stars, sound))
    print(f"False views in {SEEDS} seeds: randomly ordered, then as in the experiment")
    header = ("GRAPH", "ROUTING", "BANDWIDTH", "ROUTING", "BANDWIDTH", "GREEDY STAR", "ALL SOUND")
    print_table(header, rows)
    return sound_faults == 0


PARTS = {
    "dag-opt": dag_opt,
    "scaling": scaling,
    "greedy": greedy,
    "views": views,
    "over-promises": over_promises,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - PARTS.keys():
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    missed = []
    for name in names:
        if not PARTS[name]():
            missed.append(name)
        print(flush=True)
    if missed:
        print(f"missed: {', '.join(missed)}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
