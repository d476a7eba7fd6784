"""The minimal bandwidth network by exhaustive search, for small networks."""

from __future__ import annotations

import math
from fractions import Fraction

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.model import Network, Path
from ryu_vswitch.reduction.allocation import list_paths, receivers, senders
from ryu_vswitch.reduction.flows import FlowGraph
from ryu_vswitch.reduction.options import Progress

MOST_DAG_LINKS = 18
MOST_PATHS = 5000


def by_subgraphs(network: Network, progress: Progress) -> dict[str, int]:
    """The paper's BF: the most that a link carries in a maximum flow of any subgraph."""
    links = list(network.links.values())
    if len(links) > MOST_DAG_LINKS:
        raise BadInput(
            f"brute force takes a DAG of at most {MOST_DAG_LINKS} links, and this has "
            f"{len(links):,}; dag-opt gives the same result"
        )
    graph, starts, ends = FlowGraph(network), senders(network), set(receivers(network))
    most = dict.fromkeys(network.links, 0)
    for subset in range(1, 2 ** len(links) + 1):
        graph.capacities = {
            link.id: link.capacity * (subset >> bit & 1) for bit, link in enumerate(links)
        }
        for name, load in graph.max_flow(starts, ends).on_links.items():
            most[name] = max(most[name], load)
        progress(subset, 2 ** len(links))
    return most


def by_paths(network: Network, loop_free: bool, progress: Progress) -> dict[str, int]:
    """With cycles, a maximum flow can miss what paths can do; so pack each link's own paths."""
    paths = list_paths(network, MOST_PATHS, loop_free)
    if paths is None:
        raise BadInput(
            f"brute force takes a network with cycles of at most about {MOST_PATHS:,} paths, "
            "and this has too many; use dag-opt or wpp"
        )
    capacities = network.capacities()
    most = {}
    for done, name in enumerate(capacities, 1):
        own = [path for path in paths if name in path]
        most[name] = min(capacities[name], _most_rate(own, capacities)) if own else 0
        progress(done, len(capacities))
    return most


def _most_rate(paths: list[Path], capacities: dict[str, int]) -> int:
    """Link lengths that make every path at least 1 long bound the rate, in exact arithmetic."""
    from scipy.optimize import linprog  # Slow to load, and a view does without it.

    links = list(dict.fromkeys(name for path in paths for name in path))
    unit = max(min(capacities[name] for name in path) for path in paths)
    costs = [capacities[name] / unit for name in links]
    crossings = [[-(name in path) for name in links] for path in paths]
    solution = linprog(costs, crossings, [-1] * len(paths)).x
    length = {
        name: Fraction(max(value, 0)).limit_denominator(10**4)
        for name, value in zip(links, solution)
    }
    shortest = min(sum(length[name] for name in path) for path in paths)
    return math.ceil(sum(length[name] * capacities[name] for name in links) / shortest)
