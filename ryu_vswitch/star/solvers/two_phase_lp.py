"""The best two-phase template as a linear program over arcs.

With hub shares `a`, send totals R and receive totals C, node i owes node j the fixed rate
`a[j] * R[i] + a[i] * C[j]`. The flows that deliver this are grouped by source.
"""

from __future__ import annotations

from typing import Optional

import networkx as nx
import numpy as np
from scipy import sparse

from ryu_vswitch.star.core import RECEIVE, SEND, Core
from ryu_vswitch.star.problem import Problem
from ryu_vswitch.star.solvers.highs import Program
from ryu_vswitch.star.solvers.max_min import Solution, max_min
from ryu_vswitch.star.solvers.symmetry import FoldedProgram, equitable_classes
from ryu_vswitch.star.templates.flows import decompose
from ryu_vswitch.star.templates.two_phase import TwoPhase, from_paths

# The flow variables (nodes times arcs) that a minute suffices for. Time grows with their square.
_FLOWS_IN_A_MINUTE = 50_000
# Below this many, the program is quick anyway, and a vertex of the whole has fewer paths.
_FLOWS_WORTH_FOLDING = 10_000


class ArcProgram:
    """Columns: each node's flow on each arc, any that the caller adds, then the template's.

    Rows: what node j gets of node i's flow; each arc's capacity; the sum of the hub shares.
    Rates are in `unit`s.
    """

    def __init__(
        self,
        problem: Problem,
        core: Core,
        room: np.ndarray,
        unit: float,
        seconds: float,
        fold: bool = False,
    ) -> None:
        self.problem, self.core, self.unit = problem, core, unit
        self.size, arcs = len(core.names), len(core.tails)
        self.flow_count = self.size * arcs
        self.capacity_rows = self.size**2 + np.arange(arcs)
        self.columns = problem.columns(core.node_of)
        own = np.where(np.eye(self.size, dtype=bool), np.inf, 0).ravel()
        lower = np.concatenate([-own, np.full(arcs, -np.inf), [1]])
        upper = np.concatenate([own, room / unit, [1]])
        ends = np.concatenate([core.heads, core.tails]), np.tile(np.arange(arcs), 2)
        incidence = sparse.csr_matrix((np.repeat([1.0, -1.0], arcs), ends), (self.size, arcs))
        blocks = [
            sparse.kron(sparse.eye(self.size), incidence),
            sparse.hstack([sparse.eye(arcs)] * self.size),
            sparse.csr_matrix((1, self.flow_count)),
        ]
        flows = sparse.vstack(blocks)
        if fold and self.flow_count > _FLOWS_WORTH_FOLDING:
            classes = self._symmetries(flows, lower, upper)
            self.lp: Program = FoldedProgram(lower, upper, seconds, *classes)
        else:
            self.lp = Program(lower, upper, seconds)
        self.lp.set(primal_feasibility_tolerance=1e-9)
        self.lp.add_columns(flows, cost=0.0)
        self._has_template = False
        self.for_sale, self.sale_costs = sparse.csr_matrix((arcs, 0)), np.zeros(0)

    def _symmetries(
        self, flows: sparse.spmatrix, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The classes of rows and of columns that stay alike, whatever the level."""
        problem, size = self.problem, self.size
        ports: list[list[tuple[object, ...]]] = [[] for _ in range(size)]
        for column, *limits in zip(self.columns, problem.floor, problem.ceiling, problem.weight):
            ports[column // 2].append((column % 2, *limits))
        # Each row (i, j) is tied to the shares of both nodes, and by different marks.
        identity, ones = sparse.eye(size), np.ones((size, 1))
        ties = 2 * sparse.kron(ones, identity) + 3 * sparse.kron(identity, ones)
        shares = sparse.vstack([ties, sparse.csr_matrix((len(lower) - size**2, size))])
        matrix = sparse.hstack([flows, shares, sparse.csr_matrix((len(lower), 1))])
        kinds = ["flow"] * self.flow_count + [str(sorted(own)) for own in ports] + ["step"]
        return equitable_classes(matrix, zip(lower.tolist(), upper.tolist()), kinds)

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
        held: Optional[np.ndarray] = None,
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
        lower = np.append(np.zeros(self.size) if held is None else held, limits[0])
        upper = np.append(np.full(self.size, np.inf) if held is None else held, limits[1])
        cost = np.append(np.zeros(self.size), -1.0)
        change = self.lp.replace_last_columns if self._has_template else self.lp.add_columns
        change(matrix, cost, lower, upper)
        self._has_template = True

    def marginal_costs(self, hubs: np.ndarray) -> np.ndarray:
        distance = self.lp.duals()[: self.size**2].reshape(self.size, self.size)
        return np.stack([distance @ hubs, hubs @ distance], 1).ravel()

    def shares(self, values: np.ndarray) -> np.ndarray:
        """Each node's share as a hub."""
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

        return from_paths(self.problem, core, self.shares(values), between)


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
    patience: float = np.inf,
) -> Optional[Solution]:
    """The max-min fairest two-phase template; `level` and `patience` are those of `max_min`.

    `market` holds the arguments of `ArcProgram.allow_buying`.
    """
    unit = max(1.0, float(np.median(room)))
    program = ArcProgram(problem, core, room, unit, seconds, fold=market is None)
    if market:
        program.allow_buying(*market)
    return max_min(problem, program, room, level, patience)
