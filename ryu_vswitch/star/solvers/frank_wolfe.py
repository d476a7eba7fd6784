"""An approximate two-phase template for cores too large for the linear program.

This is the Frank-Wolfe method on a smoothed maximum of the arcs' utilisation. Each round prices
the arcs, finds shortest paths at those prices, and moves some of every flow onto them. The same
prices bound the best two-phase template, so the gap is known.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Optional

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ryu_vswitch.star.core import RECEIVE, SEND, Core
from ryu_vswitch.star.problem import Problem
from ryu_vswitch.star.solvers.dual_bound import graph_of
from ryu_vswitch.star.solvers.max_min import Solution
from ryu_vswitch.star.solvers.two_phase_lp import split_flow
from ryu_vswitch.star.templates.two_phase import TwoPhase, from_paths

# From each end, the distance to every node and its parent.
_Trees = tuple[np.ndarray, np.ndarray]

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
# A rate that stops rising is lowered by this share, which gives the others room to move.
_EASING = 0.01
# A further level ends when it has risen by less than the target gap in this many rounds.
_STALLED_ROUNDS = 25
# A rate is blocked if its paths cost at least this share of the dearest rate's.
_BLOCKED = 0.25


def solve_approximately(
    problem: Problem,
    core: Core,
    room: np.ndarray,
    level: float,
    seconds: float,
    patience: float = 0.0,
) -> Optional[Solution]:
    """Raise the common level as far as the work that `seconds` allows.

    Then, until the work of `patience` seconds is done, raise the rates that are not blocked.
    """
    ends = sum(len(problem.ends(core, side)) for side in (SEND, RECEIVE))
    pace = _FLOWS_PER_SECOND / (_ROUND_OVERHEAD + ends * (len(room) + 4 * len(core.names)))
    rounds = int(min(_MOST_ROUNDS, seconds * pace))
    if ends * len(room) > _MOST_FLOWS or rounds < _FEWEST_ROUNDS:
        return None
    search = _Search(problem, core, np.maximum(room, 1.0), level)
    if not search.raise_first_level(rounds):
        return None
    search.raise_further_levels(int(min(rounds, patience * pace)))
    template = search.template()
    floor = problem.floor.astype(float)
    return template and Solution(template, floor, search.best_prices, search.bound, False)


class _Search:
    """`flows[side]` has a row for each of `ends[side]`: its unit flow to or from the hubs."""

    def __init__(self, problem: Problem, core: Core, room: np.ndarray, level: float) -> None:
        self.problem, self.core, self.room = problem, core, room
        self.ends = [np.array(problem.ends(core, side)) for side in (SEND, RECEIVE)]
        self.size, self.columns = len(core.names), problem.columns(core.node_of)
        self.top = float((problem.ceiling.astype(float) / problem.weight).max())
        self.arc_between = graph_of(core, np.arange(len(room))).toarray()
        self.flows = [np.zeros((len(nodes), len(room))) for nodes in self.ends]
        self.hubs, self.load = np.zeros(self.size), np.zeros(len(room))
        self.prices = self.best_prices = room.min() / room
        self.level, self.bound = min(max(level, 1.0), self.top), self.top
        self.rounds = 0
        # By `2 * node + side`: the level at which it stopped, and its paths' recent cost.
        self.stopped_at, self.costs = np.full(2 * self.size, self.top), np.zeros(2 * self.size)

    def raise_first_level(self, rounds: int) -> bool:
        """Go on until the level is near its bound. False if no hub joins all the ends."""
        gap = 1.0
        while self.rounds < rounds:
            trees = self._shortest_paths()
            cheapest = self._hub_costs(trees, self.bound).min()
            if not np.isfinite(cheapest):
                return False
            # At any lower level, each rate is at least its share of what it is at the bound.
            if (ratio := self.prices @ self.room / max(cheapest, 1e-300)) < 1:
                self.bound, self.best_prices = float(self.bound * ratio), self.prices
            self._move(trees, max(2 / max(gap, _TARGET_GAP), self.rounds / 10))
            gap = 1 - self._feasible_level() / self.bound
            if gap <= _TARGET_GAP and (self.bound < self.top or self.load.max() < 1 - 1e-4):
                break
        return True

    def raise_further_levels(self, rounds: int) -> None:
        """Stop the rates whose paths are dear, and raise the rest for as long as they gain."""
        rising = np.zeros(2 * self.size, dtype=bool)
        rising[self.columns[self.problem.ceiling > 0]] = True
        while self.rounds < rounds and (start := self._feasible_level()) < self.top:
            blocked = rising & (self.costs >= _BLOCKED * self.costs[rising].max())
            rising &= ~blocked
            if not rising.any():
                return
            self.stopped_at[blocked] = start * (1 - _EASING)
            best, before, kept = start, 0.0, self._state()
            self.load = self._load_of(self.flows)
            while self.rounds < rounds and before * (1 + _TARGET_GAP) < best < self.top:
                before = best
                for _ in range(_STALLED_ROUNDS):
                    self._move(self._shortest_paths(), 2 / _TARGET_GAP, eagerness=4)
                    if self.level > best and self.load.max() <= 1 + _EASING / 2:
                        best, kept = self.level, self._state()
            self.level, self.hubs, self.flows, self.load = kept

    def template(self) -> Optional[TwoPhase]:
        row_of = [{node: row for row, node in enumerate(nodes.tolist())} for nodes in self.ends]
        hubs = self.hubs

        def between(node: int, side: int) -> dict[int, list[tuple[tuple[int, ...], float]]]:
            paths: dict[int, list[tuple[tuple[int, ...], float]]] = {}
            flow = self.flows[side][row_of[side][node]]
            for hub, arcs, amount in split_flow(self.core, node, side, flow):
                if amount > _NEGLIGIBLE * hubs[hub]:
                    paths.setdefault(hub, []).append((arcs, amount))
            return paths

        return from_paths(self.problem, self.core, hubs * (hubs > _NEGLIGIBLE / self.size), between)

    def _move(self, trees: list[_Trees], sharpness: float, eagerness: float = 1) -> None:
        """One round: move flow onto the trees, set the level by the fullest arc, price the arcs."""
        room, costs = self.room, self._hub_costs(trees, self.level)
        dearer = np.minimum(costs / max(costs.min(), 1e-300) - 1, 1e3)
        aim = (self.hubs + 1e-3 / self.size) * np.exp(-_HUB_SHIFT * dearer)
        aim[aim < 1e-6 * aim.max()] = 0
        aim /= aim.sum()
        moves = [
            _tree_flows(tree[1], aim, arcs, len(room))
            for tree, arcs in zip(trees, (self.arc_between, self.arc_between.T))
        ]
        load, target = self.load, self._load_of(moves)
        step = _best_step(load, target, sharpness / load.max()) if self.rounds else 1.0
        self.hubs += step * (aim - self.hubs)
        for side, (flow, move) in enumerate(zip(self.flows, moves)):
            flow *= 1 - step
            flow[move.row, move.col] += step * move.data
            columns, cost = 2 * self.ends[side] + side, move @ self.prices / (self.prices @ room)
            self.costs[columns] += (cost - self.costs[columns]) / 10
        worst = max((load + step * (target - load)).max(), 1e-9)
        self.level = min(self.top, max(1.0, self.level / worst**eagerness))
        self.load = load = self._load_of(self.flows)
        self.prices = (np.exp(sharpness * (load / load.max() - 1)) + 1e-9) * room.min() / room
        self.rounds += 1

    def _shortest_paths(self) -> list[_Trees]:
        graph = graph_of(self.core, self.prices)
        return [
            dijkstra(edges, indices=nodes, return_predecessors=True)
            for edges, nodes in zip((graph, graph.T), self.ends)
        ]

    def _totals(self, level: float) -> list[np.ndarray]:
        rates = self.problem.at_level(np.minimum(level, self.stopped_at[self.columns]))
        totals = np.bincount(self.columns, rates, 2 * self.size)
        return [totals[side::2][nodes] for side, nodes in enumerate(self.ends)]

    def _hub_costs(self, trees: list[_Trees], level: float) -> np.ndarray:
        return np.add(*(total @ tree[0] for total, tree in zip(self._totals(level), trees)))

    def _load_of(self, flows: Sequence[Any]) -> np.ndarray:
        """The share of each arc that these flows fill at the present level."""
        return sum(total @ flow for total, flow in zip(self._totals(self.level), flows)) / self.room

    def _feasible_level(self) -> float:
        return float(self.level / max(self.load.max(), 1.0))

    def _state(self) -> tuple[float, np.ndarray, list[np.ndarray], np.ndarray]:
        return self.level, self.hubs.copy(), [flow.copy() for flow in self.flows], self.load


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
