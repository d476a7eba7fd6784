"""Two-phase routing: every sender spreads its traffic over the same hubs, which pass it on.

The flow from a sender to the hubs is its send weights, and the flow from the hubs to a receiver its
receive weights. So the template is its own certificate, and nothing is stored for a pair.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple, Optional

import numpy as np

from ryu_vswitch.star.core import RECEIVE, SEND, Core, Route
from ryu_vswitch.star.problem import Problem
from ryu_vswitch.star.templates.flows import apportion, decompose, pair_off, without_loops
from ryu_vswitch.star.templates.template import SCALE, Weights


class TwoPhase(NamedTuple):
    hubs: dict[int, int]
    weights: Weights
    longest: int

    def routes(self, core: Core, source: int, target: int) -> list[Route]:
        up, down = (
            legs(core, node, side, self.weights.column(2 * node + side), self.hubs)
            for node, side in ((source, SEND), (target, RECEIVE))
        )
        amounts: Counter[tuple[int, ...]] = Counter()
        for hub in self.hubs:
            for first, second, amount in pair_off(up[hub], down[hub]):
                amounts[without_loops(source, first + second[::-1], core.heads)] += amount
        return [(arcs, Fraction(amount, self.weights.scale)) for arcs, amount in amounts.items()]

    def document(self, core: Core) -> dict[str, Any]:
        hubs = {core.names[hub]: share for hub, share in self.hubs.items()}
        return {"routing": "two-phase", "hubs": hubs}


def legs(
    core: Core, node: int, side: int, flow: Mapping[int, int], hubs: Mapping[int, int]
) -> dict[int, list[tuple[tuple[int, ...], int]]]:
    """The paths between a node and each hub, with their arcs listed from the node outwards."""
    near, far = (core.tails, core.heads) if side == SEND else (core.heads, core.tails)
    found: dict[int, list[tuple[tuple[int, ...], int]]] = {hub: [] for hub in hubs}
    for hub, arcs, amount in decompose(flow, near, far, node, hubs):
        found[hub].append((arcs, amount))
    return found


def from_paths(
    problem: Problem,
    core: Core,
    shares: np.ndarray,
    paths_of: Callable[[int, int], Mapping[int, list[tuple[tuple[int, ...], float]]]],
) -> Optional[TwoPhase]:
    """Round a solver's template to exact unit flows.

    `paths_of(node, side)` lists, by hub, the paths between the two and their proportions.
    """
    whole = apportion(SCALE, [int(share * 2**50) if share > 1e-9 else 0 for share in shares])
    hubs = {hub: share for hub, share in enumerate(whole) if share}
    matrix = np.zeros((len(core.tails), 2 * len(core.names)), dtype=np.int64)
    for side in (SEND, RECEIVE):
        for node in problem.ends(core, side):
            found, flow = paths_of(node, side), [0] * len(core.tails)
            for hub in hubs.keys() - {node}:
                # A demand below the solver's tolerance may have no flow.
                paths = found.get(hub) or _shortest_path(core, node, side, hub)
                if not paths:
                    return None
                largest = max(amount for _, amount in paths)
                proportions = [int(amount / largest * 2**50) for _, amount in paths]
                for (arcs, _), part in zip(paths, apportion(hubs[hub], proportions)):
                    for arc in arcs:
                        flow[arc] += part
            matrix[:, 2 * node + side] = flow
    return TwoPhase(hubs, Weights.from_dense(matrix, SCALE), len(core.names) - 1)


def _shortest_path(
    core: Core, node: int, side: int, hub: int
) -> list[tuple[tuple[int, ...], float]]:
    (arcs, far), hops = core.direction(side), core.hops(hub, 1 - side)
    path = []
    for remaining in reversed(range(hops[node])):
        path.append(next(arc for arc in arcs[node] if hops[far[arc]] == remaining))
        node = far[path[-1]]
    return [(tuple(path), 1.0)] if path else []


def through_centre(problem: Problem, core: Core) -> Optional[TwoPhase]:
    """Equal shares for the most central nodes, each reached along a tree of shortest paths.

    On a Clos fabric this is ECMP, certified in O(hubs * arcs) rather than pair by pair.
    """
    ends = [problem.ends(core, side) for side in (SEND, RECEIVE)]
    radius = _farthest(core, ends[SEND], SEND) + _farthest(core, ends[RECEIVE], RECEIVE)
    if not problem.is_one_part() or not np.isfinite(radius.min()):
        return None
    hubs = np.flatnonzero(radius == radius.min()).tolist()
    width = 2 * len(core.names)
    widest_first = np.argsort(-np.array(core.capacities, dtype=float), kind="stable")
    tails, heads = np.array(core.tails, dtype=np.int64), np.array(core.heads, dtype=np.int64)
    keys = [np.zeros(0, dtype=np.int64)]
    for side, near, far in (SEND, tails, heads), (RECEIVE, heads, tails):
        towards = np.array([_tree(hub, width // 2, near, far, widest_first) for hub in hubs])
        tree = np.repeat(np.arange(len(hubs)), len(ends[side]))
        node = np.tile(np.array(ends[side], dtype=np.int64), len(hubs))
        column = 2 * node + side
        while len(node):
            arc = towards[tree, node]
            tree, column, arc = tree[arc >= 0], column[arc >= 0], arc[arc >= 0]
            keys.append(arc * width + column)
            node = far[arc]
    entries, counts = np.unique(np.concatenate(keys), return_counts=True)
    arcs, columns = (x.astype(np.int32) for x in np.divmod(entries, width))
    weights = Weights(arcs, columns, counts, len(hubs))
    return TwoPhase(dict.fromkeys(hubs, 1), weights, int(radius.min()))


def _farthest(core: Core, ends: list[int], side: int) -> np.ndarray:
    """Each node's hop count from the farthest of `ends`, by one search with a bit for each."""
    arcs, far = core.direction(side)
    everyone = (1 << len(ends)) - 1
    reached = [0] * len(core.names)
    hops = np.full(len(core.names), np.inf if ends else 0.0)
    news = {node: 1 << bit for bit, node in enumerate(ends)}
    distance = 0
    while news:
        arriving, news = news, {}
        for node, bits in arriving.items():
            bits &= ~reached[node]
            if bits:
                reached[node] |= bits
                if reached[node] == everyone:
                    hops[node] = distance
                for arc in arcs[node]:
                    news[far[arc]] = news.get(far[arc], 0) | bits
        distance += 1
    return hops


def _tree(hub: int, size: int, near: np.ndarray, far: np.ndarray, arcs: np.ndarray) -> np.ndarray:
    """Each node's first arc on a shortest path to the hub, the earliest in `arcs`; else -1."""
    towards = np.full(size, -1)
    reached = np.arange(size) == hub
    while True:
        arcs = arcs[~reached[near[arcs]]]
        joining = arcs[reached[far[arcs]]]
        if not len(joining):
            return towards
        nodes, first = np.unique(near[joining], return_index=True)
        towards[nodes] = joining[first]
        reached[nodes] = True
