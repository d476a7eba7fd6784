"""Capacity planning: the least capacities that still carry every allocation."""

from __future__ import annotations

from collections import defaultdict
from graphlib import CycleError, TopologicalSorter

from ryu_vswitch.network.model import Network
from ryu_vswitch.reduction.allocation import receivers, senders
from ryu_vswitch.reduction.collector import collector_paused
from ryu_vswitch.reduction.flows import FlowGraph
from ryu_vswitch.reduction.options import METHODS, Progress, check_choice, no_progress
from ryu_vswitch.reduction.planning.brute_force import by_paths, by_subgraphs
from ryu_vswitch.reduction.propagation import Pair, propagate


def minimize(
    network: Network, method: str = "dag-opt", progress: Progress = no_progress
) -> Network:
    """The same graph with capacities lowered, carrying exactly the same allocations.

    `wpp` is local, takes O(E log E) and is minimal on forests. `dag-opt` takes two maximum flows
    a switch and is minimal on DAGs; elsewhere the result's `notes` say that it may not be.
    `brute-force` is always minimal, and refuses all but small networks.

    On one-way links a path may revisit a switch, as in the paper. Once a network has a duplex
    link, only loop-free paths count, or traffic could always go down a cable and come back.

    >>> from ryu_vswitch.network import load_network
    >>> network = load_network("linear,2", default_capacity=100, host_rate=10)
    >>> set(minimize(network, "wpp").capacities().values())
    {10}
    """
    check_choice("the method", method, METHODS)
    if method == "brute-force":
        if _is_dag(network):
            return network.with_capacities(by_subgraphs(network, progress))
        return network.with_capacities(by_paths(network, _has_duplex(network), progress))
    with collector_paused():
        planned = network.with_capacities(_wpp(network))
    if method == "dag-opt":
        planned = planned.with_capacities(_dag_opt(planned, progress))
        if not _is_dag(network):
            # Flows may turn back along a cable, which WPP rules out.
            planned = planned.with_capacities(_wpp(planned))
            planned.notes.append(
                "the network has cycles or duplex links, so the capacities are safe "
                "but may not be minimal"
            )
    return planned


def _has_duplex(network: Network) -> bool:
    return any(link.reverse is not None for link in network.links.values())


def _is_dag(network: Network) -> bool:
    feeds = {node: [link.source for link in links] for node, links in network.incoming.items()}
    try:
        TopologicalSorter(feeds).prepare()
    except CycleError:
        return False
    return True


def _wpp(network: Network) -> dict[str, int]:
    parallel: dict[Pair, list[int]] = defaultdict(list)
    for link in network.links.values():
        parallel[link.source, link.target].append(link.capacity)
    bounds = propagate(parallel, set(network.switches()), loop_free=_has_duplex(network))
    return {
        link.id: bound
        for link in network.links.values()
        if (bound := bounds.get((link.source, link.target), link.capacity)) < link.capacity
    }


def _dag_opt(network: Network, progress: Progress) -> dict[str, int]:
    """w*(u,v) = min(w(u,v), maxflow(S→u), maxflow(v→D)).

    The paper takes the flow on the link in one maximum flow of a subgraph, but a maximum flow
    need not use a link that another allocation does.
    """
    capacities = network.capacities()
    sides = (
        (FlowGraph(network, backward=True), set(senders(network)), network.outgoing),
        (FlowGraph(network), set(receivers(network)), network.incoming),
    )
    switches = network.switches()
    for done, switch in enumerate(switches, 1):
        for graph, terminals, adjacent in sides:
            widest = max((capacities[link.id] for link in adjacent[switch]), default=0)
            most = graph.max_flow([switch], terminals, limit=widest).value if widest else 0
            for link in adjacent[switch]:
                capacities[link.id] = min(capacities[link.id], most)
        progress(done, len(switches))
    return capacities
