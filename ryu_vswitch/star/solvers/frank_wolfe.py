"""An approximate two-phase template for cores too large for the linear program.

This is the Frank-Wolfe method on a smoothed maximum of the arcs' utilisation. Each round prices
the arcs, finds shortest paths at those prices, and moves some of every flow onto them. The same
prices bound the best two-phase template, so the gap is known.
"""

from __future__ import annotations

from typing import Optional

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ryu_vswitch.star.core import RECEIVE, SEND, Core
from ryu_vswitch.star.problem import Problem
from ryu_vswitch.star.solvers.dual_bound import graph_of
from ryu_vswitch.star.solvers.two_phase_lp import Solution, split_flow
from ryu_vswitch.star.templates.two_phase import from_paths

_TARGET_GAP = 0.01
_MOST_ROUNDS = 4000
_FEWEST_ROUNDS = 20
# Flows (ends times arcs) that are surely handled in a second. Counting work rather than reading a
# clock gives the same star on every run.
_FLOWS_PER_SECOND = 12_000_000
_ROUND_OVERHEAD = 30_000
_MOST_FLOWS = 6_000_000
# How fast shares move from dear hubs to cheap ones.
_HUB_SHIFT = 20
_STEPS = np.geomspace(1e-4, 1, 40)
# Smaller shares of a flow are not worth a path.
_NEGLIGIBLE = 1e-3


def solve_approximately(
    problem: Problem, core: Core, room: np.ndarray, level: float, seconds: float
) -> Optional[Solution]:
    """Raise the common level as far as the work that `seconds` allows."""
    ends = [np.array(problem.ends(core, side)) for side in (SEND, RECEIVE)]
    flow_count = sum(map(len, ends)) * len(room)
    work = _ROUND_OVERHEAD + sum(map(len, ends)) * (len(room) + 4 * len(core.names))
    rounds = int(min(_MOST_ROUNDS, seconds * _FLOWS_PER_SECOND / work))
    if flow_count > _MOST_FLOWS or rounds < _FEWEST_ROUNDS:
        return None
    room = np.maximum(room, 1.0)
    size, columns = len(core.names), problem.columns(core.node_of)
    top = float((problem.ceiling.astype(float) / problem.weight).max())
    arc_between = graph_of(core, np.arange(len(room))).toarray()
    flows = [np.zeros((len(nodes), len(room))) for nodes in ends]
    hubs, load, prices = np.zeros(size), np.zeros(len(room)), room.min() / room
    level, bound, best_prices, gap = min(max(level, 1.0), top), top, prices, 1.0

    def totals_at(level: float) -> list[np.ndarray]:
        totals = np.bincount(columns, problem.at_level(level), 2 * size)
        return [totals[side::2][nodes] for side, nodes in enumerate(ends)]

    for done in range(rounds):
        graph = graph_of(core, prices)
        trees = [
            dijkstra(edges, indices=nodes, return_predecessors=True)
            for edges, nodes in zip((graph, graph.T), ends)
        ]

        def hub_costs(level: float, trees: list = trees) -> np.ndarray:
            return np.add(*(total @ tree[0] for total, tree in zip(totals_at(level), trees)))

        if not np.isfinite((costs := hub_costs(level)).min()):
            return None
        # At any lower level, each rate is at least its share of what it is at the bound.
        if (ratio := prices @ room / max(hub_costs(bound).min(), 1e-300)) < 1:
            bound, best_prices = float(bound * ratio), prices
        dearer = np.minimum(costs / max(costs.min(), 1e-300) - 1, 1e3)
        aim = (hubs + 1e-3 / size) * np.exp(-_HUB_SHIFT * dearer)
        aim[aim < 1e-6 * aim.max()] = 0
        aim /= aim.sum()
        moves = [
            _tree_flows(tree[1], aim, arcs, len(room))
            for tree, arcs in zip(trees, (arc_between, arc_between.T))
        ]
        totals = totals_at(level)
        target = sum(total @ move for total, move in zip(totals, moves)) / room
        sharpness = max(2 / max(gap, _TARGET_GAP), done / 10)
        step = _best_step(load, target, sharpness / load.max()) if done else 1.0
        hubs += step * (aim - hubs)
        for flow, move in zip(flows, moves):
            flow *= 1 - step
            flow[move.row, move.col] += step * move.data
        worst = max((load + step * (target - load)).max(), 1e-9)
        level = min(top, max(1.0, level / worst))
        load = sum(total @ flow for total, flow in zip(totals_at(level), flows)) / room
        gap = 1 - level / max(load.max(), 1.0) / bound
        if gap <= _TARGET_GAP and (bound < top or load.max() < 1 - 1e-4):
            break
        prices = (np.exp(sharpness * (load / load.max() - 1)) + 1e-9) * room.min() / room

    row_of = [{node: row for row, node in enumerate(nodes.tolist())} for nodes in ends]

    def between(node: int, side: int) -> dict[int, list[tuple[tuple[int, ...], float]]]:
        paths: dict[int, list[tuple[tuple[int, ...], float]]] = {}
        for hub, arcs, amount in split_flow(core, node, side, flows[side][row_of[side][node]]):
            if amount > _NEGLIGIBLE * hubs[hub]:
                paths.setdefault(hub, []).append((arcs, amount))
        return paths

    template = from_paths(problem, core, hubs * (hubs > _NEGLIGIBLE / size), between)
    return template and Solution(template, problem.floor.astype(float), best_prices, bound, False)


def _tree_flows(
    parent: np.ndarray, hubs: np.ndarray, arc_between: np.ndarray, arcs: int
) -> sparse.coo_matrix:
    """For each tree of shortest paths, the flow that brings every hub its share."""
    count, size = parent.shape
    # Pointer doubling sums each subtree in a logarithmic number of passes.
    below = np.append(np.tile(hubs, count), 0.0)
    nowhere = count * size
    above = np.where(parent >= 0, parent + size * np.arange(count)[:, None], nowhere)
    above = np.append(above, nowhere)
    while (above < nowhere).any():
        below += np.bincount(above, below, nowhere + 1)
        below[nowhere], above = 0, above[above]
    carried = below[:-1].reshape(count, size)
    tree, node = np.nonzero((parent >= 0) & (carried > 0))
    entries = tree, arc_between[parent[tree, node], node]
    return sparse.coo_matrix((carried[tree, node], entries), (count, arcs))


def _best_step(load: np.ndarray, target: np.ndarray, sharpness: float) -> float:
    trials = sharpness * (load + _STEPS[:, None] * (target - load))
    peaks = trials.max(axis=1)
    return float(_STEPS[np.argmin(peaks + np.log(np.exp(trials - peaks[:, None]).sum(axis=1)))])
