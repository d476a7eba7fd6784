"""The best two-phase template as a linear program over arcs.

With hub shares `a`, send totals R and receive totals C, node i owes node j the fixed rate
`a[j] * R[i] + a[i] * C[j]`. The flows that deliver this are grouped by source.
"""

from __future__ import annotations

from typing import NamedTuple, Optional

import networkx as nx
import numpy as np
from scipy import sparse

from ryu_vswitch.star.core import RECEIVE, SEND, Core
from ryu_vswitch.star.problem import Problem
from ryu_vswitch.star.solvers.highs import Program
from ryu_vswitch.star.templates.flows import decompose
from ryu_vswitch.star.templates.two_phase import TwoPhase, from_paths

# The flow variables (nodes times arcs) that a minute suffices for. Time grows with their square.
_FLOWS_IN_A_MINUTE = 50_000
_NEWTON_STEPS = 6
_CONVERGED = 1e-7
_FAR_ABOVE = 1000


class Solution(NamedTuple):
    """A template, the rates it was solved for, and what is known of the first level."""

    template: TwoPhase
    rates: np.ndarray
    prices: np.ndarray
    bound: Optional[float]
    finished: bool
    bought: Optional[np.ndarray] = None


class ArcProgram:
    """Columns: each node's flow on each arc, any that the caller adds, then the template's.

    Rows: what node j gets of node i's flow; each arc's capacity; the sum of the hub shares.
    Rates are in `unit`s.
    """

    def __init__(
        self, problem: Problem, core: Core, room: np.ndarray, unit: float, seconds: float
    ) -> None:
        self.problem, self.core, self.unit = problem, core, unit
        self.size, arcs = len(core.names), len(core.tails)
        self.flow_count = self.size * arcs
        self.capacity_rows = self.size**2 + np.arange(arcs)
        self.columns = problem.columns(core.node_of)
        own = np.where(np.eye(self.size, dtype=bool), np.inf, 0).ravel()
        lower = np.concatenate([-own, np.full(arcs, -np.inf), [1]])
        self.lp = Program(lower, np.concatenate([own, room / unit, [1]]), seconds)
        self.lp.set(primal_feasibility_tolerance=1e-9)
        ends = np.concatenate([core.heads, core.tails]), np.tile(np.arange(arcs), 2)
        incidence = sparse.csr_matrix((np.repeat([1.0, -1.0], arcs), ends), (self.size, arcs))
        blocks = [
            sparse.kron(sparse.eye(self.size), incidence),
            sparse.hstack([sparse.eye(arcs)] * self.size),
            sparse.csr_matrix((1, self.flow_count)),
        ]
        self.lp.add_columns(sparse.vstack(blocks), cost=0.0)
        self._has_template = False
        self.for_sale, self.sale_costs = sparse.csr_matrix((arcs, 0)), np.zeros(0)

    def allow_buying(self, arcs: sparse.spmatrix, costs: np.ndarray, budget: float) -> None:
        """Add a column for each thing to buy, which widens the arcs marked in that of `arcs`."""
        self.lp.add_row(-np.inf, budget / self.unit)
        above, below = (sparse.csr_matrix((rows, len(costs))) for rows in (self.size**2, 1))
        self.lp.add_columns(sparse.vstack([above, -arcs, below, costs[None, :]]), cost=0.0)
        self.for_sale, self.sale_costs = arcs, costs

    def bought(self, values: np.ndarray) -> np.ndarray:
        """The bit/s added to each arc."""
        amounts = values[self.flow_count : self.flow_count + len(self.sale_costs)]
        return self.for_sale @ np.maximum(amounts, 0) * self.unit

    def economise(self, rates: np.ndarray) -> bool:
        """Carry these rates at least cost or, with nothing for sale, on short paths."""
        self.set_template(rates, self.scaling_column(), (0.0, 0.0))
        if len(self.sale_costs):
            # A link that costs nothing is still widened no more than it must be.
            prices = self.sale_costs + 1e-6
            self.lp.set_first_costs(np.append(np.zeros(self.flow_count), prices))
        else:
            self.lp.set_first_costs(np.ones(self.flow_count))
        return self.lp.solve_large()

    def totals(self, rates: np.ndarray) -> np.ndarray:
        """R and C, as the two rows of an array."""
        return np.bincount(self.columns, rates / self.unit, 2 * self.size).reshape(-1, 2).T

    def demand_column(self, hubs: np.ndarray, rates: np.ndarray) -> np.ndarray:
        send, receive = self.totals(rates)
        owed = np.outer(send, hubs) + np.outer(hubs, receive)
        return np.concatenate([-owed.ravel(), np.zeros(len(self.capacity_rows) + 1)])

    def scaling_column(self) -> np.ndarray:
        """A step that lets the hub shares sum to more than one, which scales every rate."""
        return np.append(np.zeros(self.capacity_rows[-1] + 1), -1)

    def set_template(
        self,
        rates: np.ndarray,
        step: np.ndarray,
        limits: tuple[float, float],
        hubs: Optional[np.ndarray] = None,
    ) -> None:
        """Ask for these rates, with one more column, `step`, to be maximised within `limits`."""
        send, receive = self.totals(rates)
        identity = sparse.eye(self.size)
        shares = [
            -sparse.kron(send[:, None], identity) - sparse.kron(identity, receive[:, None]),
            sparse.csr_matrix((len(self.capacity_rows), self.size)),
            np.ones((1, self.size)),
        ]
        matrix = sparse.hstack([sparse.vstack(shares), sparse.csc_matrix(step[:, None])])
        lower = np.append(np.zeros(self.size) if hubs is None else hubs, limits[0])
        upper = np.append(np.full(self.size, np.inf) if hubs is None else hubs, limits[1])
        cost = np.append(np.zeros(self.size), -1.0)
        change = self.lp.replace_last_columns if self._has_template else self.lp.add_columns
        change(matrix, cost, lower, upper)
        self._has_template = True

    def hubs(self, values: np.ndarray) -> np.ndarray:
        shares = np.maximum(values[-self.size - 1 : -1], 0)
        return shares / (shares.sum() or 1)

    def template(self, values: np.ndarray) -> Optional[TwoPhase]:
        """Both phases between two nodes share the paths of their flow."""
        core = self.core
        flows = values[: self.flow_count].reshape(self.size, -1)
        paths: dict[tuple[int, int], list[tuple[tuple[int, ...], float]]] = {}
        for source, flow in enumerate(np.where(flows > 1e-10, flows, 0)):
            for target, arcs, amount in split_flow(core, source, SEND, flow):
                paths.setdefault((source, target), []).append((arcs, amount))

        def between(node: int, side: int) -> dict[int, list[tuple[tuple[int, ...], float]]]:
            pairs = (
                (hub, (node, hub) if side == SEND else (hub, node)) for hub in range(self.size)
            )
            return {hub: paths[pair] for hub, pair in pairs if pair in paths}

        return from_paths(self.problem, core, self.hubs(values), between)


def split_flow(
    core: Core, node: int, side: int, flow: np.ndarray
) -> list[tuple[int, tuple[int, ...], float]]:
    """The paths of a flow out of a node (SEND) or into it, each with its other end."""
    near, far = (core.tails, core.heads) if side == SEND else (core.heads, core.tails)
    net = np.bincount(far, flow, len(core.names)) - np.bincount(near, flow, len(core.names))
    sinks = {sink: net[sink] for sink in np.flatnonzero(net > 1e-10).tolist() if sink != node}
    used = np.flatnonzero(flow)
    return decompose(dict(zip(used.tolist(), flow[used].tolist())), near, far, node, sinks)


def is_solvable(core: Core, seconds: float) -> bool:
    return bool(len(core.names) * len(core.tails) <= _FLOWS_IN_A_MINUTE * (seconds / 60) ** 0.5)


def bridge_needs(problem: Problem, core: Core) -> dict[int, int]:
    """For each arc that alone joins two sides, the most traffic that may have to cross it."""
    graph = nx.Graph(zip(core.tails, core.heads))
    arc_of = {ends: arc for arc, ends in enumerate(zip(core.tails, core.heads))}
    nodes = problem.columns(core.node_of)[::2] // 2
    send, receive = problem.ceiling[SEND::2], problem.ceiling[RECEIVE::2]
    needs = {}
    for one, other in list(nx.bridges(graph)):
        graph.remove_edge(one, other)
        near = np.isin(nodes, list(nx.node_connected_component(graph, one)))
        graph.add_edge(one, other)
        for ends, side in ((one, other), near), ((other, one), ~near):
            if ends in arc_of:
                needs[arc_of[ends]] = min(send[side].sum(), receive[~side].sum())
    return needs


def rounding_reserve(core: Core, bits: int, share: float) -> np.ndarray:
    """What to keep clear on each arc, so that a solution still fits once it is rounded."""
    # Every link of a bundle needs its bits, and the thinnest has the least part of the whole.
    thinnest = np.array([min(link.capacity for link in bundle) for bundle in core.bundles])
    return (bits / thinnest + share) * np.array(core.capacities, dtype=float)


def solve_exactly(
    problem: Problem,
    core: Core,
    room: np.ndarray,
    level: float,
    seconds: float,
    market: Optional[tuple[sparse.spmatrix, np.ndarray, float]] = None,
) -> Optional[Solution]:
    """Raise all rates together, fix those that the duals show to be blocked, and repeat.

    `level` is a first guess. If time runs out, the last level reached is returned. `market`
    holds the arguments of `ArcProgram.allow_buying`.
    """
    search = _MaxMin(problem, core, room, max(level, 1.0), seconds)
    if market:
        search.program.allow_buying(*market)
    reached = None
    while search.rising.any() and search.raise_level():
        search.fix_blocked()
        reached = search.program.lp.values(), search.rates.copy()
    if reached is None:
        return None
    values, rates = reached
    finished = not search.rising.any()
    eased = np.maximum(rates * (1 - 2 * _CONVERGED), search.floor)
    if search.program.economise(np.where(rates >= search.ceiling, rates, eased)):
        values = search.program.lp.values()
    template = search.program.template(values)
    bought = search.program.bought(values)
    return template and Solution(template, rates, search.prices, search.bound, finished, bought)


class _MaxMin:
    def __init__(
        self, problem: Problem, core: Core, room: np.ndarray, level: float, seconds: float
    ) -> None:
        self.problem, self.level = problem, level
        # A hub's own ports may load no link at all; this keeps their rates within float range.
        self.ceiling = np.minimum(
            problem.ceiling, np.maximum(problem.floor, _FAR_ABOVE * int(room.sum() + 1))
        )
        self.floor, self.ceiling = problem.floor.astype(float), self.ceiling.astype(float)
        self.rising = self.floor < self.ceiling
        self.rates = self.floor.copy()
        self.program = ArcProgram(problem, core, room, max(1.0, float(np.median(room))), seconds)
        self.hubs: Optional[np.ndarray] = None
        self.prices = np.ones(len(room))
        self.bound: Optional[float] = None
        self.moving = self.rising
        if not self.rising.any():
            # Every rate is given, so the one round only asks whether they fit.
            self.rising = self.ceiling > 0

    def raise_level(self) -> bool:
        """Find the highest level by Newton's method: hub shares times rates is not linear."""
        program, weight = self.program, self.problem.weight
        starts, stops = self.floor / weight, self.ceiling / weight
        lowest, highest = starts[self.rising].min(), stops[self.rising].max()
        failed, known = False, (self.level, self.hubs)
        for attempt in range(3 * _NEWTON_STEPS):
            level = highest if self.level > highest * (1 - 1e-9) else max(self.level, lowest)
            self.level = level
            self.rates[self.rising] = self._at(level)
            self.moving = self.rising & (starts <= level) & (stops >= level)
            if not self.moving.any():
                self.moving = self.rising & (starts == starts[self.rising & (starts > level)].min())
            if self.hubs is None:
                step = program.scaling_column()
            else:
                step = program.demand_column(self.hubs, weight * self.moving * level)
            # Holding the hubs still makes the program linear, and ends any oscillation.
            held = self.hubs if failed or attempt >= _NEWTON_STEPS else None
            program.set_template(self.rates, step, (-1.0, min(highest / level - 1, 1e3)), hubs=held)
            if not program.lp.solve_large():
                if failed or program.lp.seconds_left() <= 0:
                    return False
                # Go back to the last level's hubs, allowing for the tolerance in its rates.
                failed, (self.level, self.hubs) = True, known
                self.rates = np.maximum(self.rates * (1 - 5 * _CONVERGED), self.floor)
                continue
            values = program.lp.values()
            self.hubs, growth = program.hubs(values), values[-1]
            if abs(growth) <= _CONVERGED:
                return True
            if growth < 0 and level == lowest:
                return False
            self.level = max(level * (1 + growth), level / 100)
        return False

    def fix_blocked(self) -> None:
        """Stop raising the rates at their ceiling, and those that load an arc with a price."""
        program, size = self.program, self.program.size
        duals = program.lp.duals()
        distance = duals[: size**2].reshape(size, size)
        assert self.hubs is not None
        by_column = np.stack([distance @ self.hubs, self.hubs @ distance], 1).ravel()
        cost = by_column[program.columns] * self.rates * self.moving / program.unit
        full = self.rising & (self.rates >= self.ceiling * (1 - 1e-9))
        self.rates[full] = self.ceiling[full]
        blocked = (cost > 1e-6) & ~full
        if blocked.any() and self.bound is None:
            self.prices, self.bound = np.maximum(-duals[program.capacity_rows], 0), self.level
        stopped = blocked | full
        if not (stopped & self.rising).any():
            stopped = self.moving
        # A hair below the limit, so that the next program is feasible within its tolerance.
        self.rates[blocked] = np.maximum(self.rates * (1 - 2 * _CONVERGED), self.floor)[blocked]
        self.rising = self.rising & ~stopped

    def _at(self, level: float) -> np.ndarray:
        return np.clip(self.problem.weight * level, self.floor, self.ceiling)[self.rising]
