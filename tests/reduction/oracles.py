"""Random networks, and judges that share no code with the reduction."""

import random
from collections import Counter

from ryu_vswitch.network.model import Branch, Kind, Network

SHAPES = ("duplex", "lopsided", "directed", "dag")


def build(links, duplex=False):
    """A network from (tail, head, capacity); names in h, s and d are terminals of that kind."""
    kinds = {"h": Kind.HOST, "s": Kind.SOURCE, "d": Kind.DESTINATION}
    network = Network()
    for tail, head, capacity in links:
        for node in (tail, head):
            if node not in network.nodes:
                network.add_node(node, kinds.get(node[0], Kind.SWITCH))
        (network.add_duplex if duplex else network.add_link)(tail, head, capacity)
    return network


def five_edges():
    return build([("s1", "u", 1), ("s2", "v", 1), ("u", "v", 1), ("u", "d1", 1), ("v", "d2", 1)])


def random_network(rng, shape, most_switches=7, extra_links=5, capacities=(0, 1, 2, 3, 5, 9, 20)):
    """Near a tree, so that much contracts. `extra_links=0` gives a forest."""
    network = Network()
    switches = [f"x{number}" for number in range(rng.randint(2, most_switches))]
    for switch in switches:
        network.add_node(switch)

    def join(tail, head):
        capacity = rng.choice(capacities)
        if shape == "duplex":
            network.add_duplex(tail, head, capacity)
        elif shape == "lopsided":
            network.add_duplex(tail, head, capacity, reverse_capacity=rng.choice(capacities))
        else:
            network.add_link(tail, head, capacity)

    pairs = [(rng.choice(switches[:at]), switches[at]) for at in range(1, len(switches))]
    pairs += [rng.sample(switches, 2) for _ in range(rng.randint(0, extra_links))]
    for pair in pairs:
        join(*(rng.sample(pair, 2) if shape == "directed" else sorted(pair)))
    for number in range(rng.randint(2, 5)):
        if shape in ("duplex", "lopsided"):
            name, kind = f"h{number}", Kind.HOST
        else:
            name, kind = [(f"s{number}", Kind.SOURCE), (f"d{number}", Kind.DESTINATION)][number % 2]
        network.add_node(name, kind)
        for switch in rng.sample(switches, 2 if extra_links and rng.random() < 0.25 else 1):
            join(*((switch, name) if kind is Kind.DESTINATION else (name, switch)))
    return network


def seeded_networks(count, shapes=SHAPES, **options):
    for seed in range(count):
        rng = random.Random(seed)
        yield rng, random_network(rng, shapes[seed % len(shapes)], **options)


def all_paths(network, loops=False):
    """Every path between two terminals over links with capacity; loop-free, or else link-simple."""
    paths = []

    def extend(path, nodes):
        for link in network.outgoing[nodes[-1]]:
            if not link.capacity or (link.id in path if loops else link.target in nodes):
                continue
            if network.nodes[link.target] is Kind.SWITCH:
                extend((*path, link.id), (*nodes, link.target))
            elif network.nodes[link.target] is not Kind.SOURCE:
                paths.append((*path, link.id))

    for node, kind in network.nodes.items():
        if kind in (Kind.HOST, Kind.SOURCE):
            extend((), (node,))
    return paths


def fill(rng, paths, room, saturate=True):
    """Book random rates on the paths, taking them from `room`; then fill whatever is left."""
    allocation = []
    chosen = rng.choices(paths, k=rng.randint(0, 4)) if paths else []
    for at, path in enumerate(chosen + (rng.sample(paths, len(paths)) if saturate else [])):
        most = min(room[link] for link in path)
        if most:
            rate = rng.randint(1, most) if at < len(chosen) else most
            allocation.append(Branch(path, rate))
            for link in path:
                room[link] -= rate
    return allocation


def ends(network, path):
    return network.links[path[0]].source, network.links[path[-1]].target


def assert_carried(network, allocation, room):
    """The paths are loop-free, lead from terminal to terminal through switches, and fit."""
    loads = Counter()
    for path, rate in allocation:
        links = [network.links[name] for name in path]
        nodes = [links[0].source] + [link.target for link in links]
        assert [link.source for link in links] == nodes[:-1]
        assert len(set(nodes)) == len(nodes)
        assert [network.nodes[node] is Kind.SWITCH for node in nodes] == [
            0 < at < len(links) for at in range(len(nodes))
        ]
        assert type(rate) is int and rate > 0
        loads.update(dict.fromkeys(path, rate))
    assert all(load <= room[name] for name, load in loads.items())


def most_load(network, link, loops=False):
    """The most that any allocation puts on a link, by a linear program over its paths."""
    from scipy.optimize import linprog

    paths = [path for path in all_paths(network, loops) if link in path]
    if not paths:
        return 0
    uses = [[name in path for path in paths] for name in network.links]
    return -linprog([-1] * len(paths), uses, list(network.capacities().values())).fun


def can_carry(network, view, allocation):
    """Whether any routing carries the rates of an allocation in the view between the same ends."""
    from scipy.optimize import linprog

    demands = Counter()
    for path, rate in allocation:
        demands[ends(view, path)] += rate
    paths = [path for path in all_paths(network) if ends(network, path) in demands]
    if not paths:
        return not demands
    uses = [[name in path for path in paths] for name in network.links]
    serves = [[ends(network, path) == pair for path in paths] for pair in demands]
    room = list(network.capacities().values())
    return linprog([0] * len(paths), uses, room, serves, list(demands.values())).success
