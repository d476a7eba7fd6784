"""The best of all fixed routings, as a linear program with a unit flow for every pair of nodes.

An arc's worst load is a transportation problem. Its dual, a weight for each sender and receiver,
keeps the program linear and is the certificate. The size is pairs times arcs.
"""

from __future__ import annotations

from fractions import Fraction
from typing import Optional

import numpy as np
from scipy import sparse

from ryu_vswitch.star.core import RECEIVE, SEND, Core
from ryu_vswitch.star.problem import Problem
from ryu_vswitch.star.solvers.highs import Program
from ryu_vswitch.star.templates.flows import apportion, decompose
from ryu_vswitch.star.templates.per_pair import PerPair
from ryu_vswitch.star.templates.template import SCALE, Weights

# The flow variables that ten seconds suffice for. Time grows with their square.
_FLOWS_IN_TEN_SECONDS = 12_000


def is_solvable_per_pair(problem: Problem, core: Core, seconds: float) -> bool:
    pairs = len(problem.ends(core, SEND)) * len(problem.ends(core, RECEIVE))
    return bool(pairs * len(core.tails) <= _FLOWS_IN_TEN_SECONDS * (seconds / 10) ** 0.5)


class PairProgram:
    """Columns: each pair's flow on each arc, each arc's weights, then the step.

    Rows: each pair's balance at each node; each flow within its two weights; each arc's capacity.
    It is a `TemplateProgram` whose shares are the weights.
    """

    def __init__(self, problem: Problem, core: Core, room: np.ndarray, seconds: float) -> None:
        self.core, self.unit = core, max(1.0, float(np.median(room)))
        self.columns = problem.columns(core.node_of)
        size, arcs = len(core.names), len(core.tails)
        senders, receivers = problem.ends(core, SEND), problem.ends(core, RECEIVE)
        self.pairs = [(s, d) for s in senders for d in receivers if s != d]
        count, self.flow_count = len(self.pairs), len(self.pairs) * arcs
        self.capacity_rows = count * size + self.flow_count + np.arange(arcs)
        sources, targets = np.array(self.pairs).T
        nodes = np.arange(size)
        self._supply = (nodes == sources[:, None]).astype(float).ravel()
        # The balance at a pair's target follows from the others.
        loose = np.where(nodes == targets[:, None], np.inf, 0).ravel()
        lower = np.append(self._supply - loose, np.full(self.flow_count + arcs, -np.inf))
        upper = np.concatenate([self._supply + loose, np.zeros(self.flow_count), room / self.unit])
        self.lp = Program(lower, upper, seconds)
        self.lp.set(primal_feasibility_tolerance=1e-9)

        ends = np.concatenate([core.tails, core.heads]), np.tile(np.arange(arcs), 2)
        incidence = sparse.csr_matrix((np.repeat([1.0, -1.0], arcs), ends), (size, arcs))
        blocks = [
            sparse.kron(sparse.eye(count), incidence),
            sparse.eye(self.flow_count),
            sparse.csr_matrix((arcs, self.flow_count)),
        ]
        useless = np.equal.outer(sources, core.heads) | np.equal.outer(targets, core.tails)
        self.lp.add_columns(sparse.vstack(blocks), 0.0, upper=np.where(useless, 0, np.inf).ravel())
        # Weight `column * arcs + arc` is that of `2 * node + side` on the arc.
        own = np.tile(np.arange(count), 2), np.append(2 * sources + SEND, 2 * targets + RECEIVE)
        uses = sparse.csr_matrix((np.ones(2 * count), own), (count, 2 * size))
        self._covers = -sparse.kron(uses, sparse.eye(arcs))
        self._has_template = False

    def scaling_column(self) -> np.ndarray:
        return np.append(-self._supply, np.zeros(self.flow_count + len(self.capacity_rows)))

    def demand_column(self, weights: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return np.append(np.zeros(self.capacity_rows[0]), self._totals(rates) @ weights)

    def set_template(
        self,
        rates: np.ndarray,
        step: np.ndarray,
        limits: tuple[float, float],
        held: Optional[np.ndarray] = None,
    ) -> None:
        count = self._covers.shape[1]
        loads = sparse.kron(self._totals(rates)[None, :], sparse.eye(len(self.capacity_rows)))
        weights = sparse.vstack(
            [sparse.csr_matrix((len(self._supply), count)), self._covers, loads]
        )
        matrix = sparse.hstack([weights, sparse.csc_matrix(step[:, None])])
        lower = np.append(np.zeros(count) if held is None else held, limits[0])
        upper = np.append(np.full(count, np.inf) if held is None else held + 1e-9, limits[1])
        change = self.lp.replace_last_columns if self._has_template else self.lp.add_columns
        change(matrix, np.append(np.zeros(count), -1.0), lower, upper)
        self._has_template = True

    def shares(self, values: np.ndarray) -> np.ndarray:
        """The weights for unit flows, with a row for each node and side."""
        arcs = len(self.capacity_rows)
        flows = values[: self.flow_count].reshape(-1, arcs)
        sent = flows[0, self.core.leaving[self.pairs[0][0]]].sum()
        weights = np.maximum(values[self.flow_count : -1], 0).reshape(-1, arcs)
        return self._least_cover(flows, weights) / (sent or 1)

    def marginal_costs(self, weights: np.ndarray) -> np.ndarray:
        return weights @ -self.lp.duals()[self.capacity_rows]

    def economise(self, rates: np.ndarray) -> bool:
        self.set_template(rates, self.scaling_column(), (0.0, 0.0))
        self.lp.set_first_costs(np.ones(self.flow_count))
        return self.lp.solve_large()

    def template(self, values: np.ndarray) -> Optional[PerPair]:
        """The solver's flows, rounded to exact unit flows, and weights that cover those."""
        core, arcs = self.core, len(self.capacity_rows)
        whole = np.zeros((len(self.pairs), arcs), dtype=np.int64)
        paths = {}
        for number, flow in enumerate(values[: self.flow_count].reshape(-1, arcs).tolist()):
            source, target = self.pairs[number]
            used = {arc: share for arc, share in enumerate(flow) if share > 1e-9}
            found = decompose(used, core.tails, core.heads, source, {target: 1.0})
            if not found:
                return None
            parts = apportion(SCALE, [int(share * 2**50) for _, _, share in found])
            routes = [(path, part) for (_, path, _), part in zip(found, parts) if part]
            for path, part in routes:
                whole[number, list(path)] += part
            paths[source, target] = [(path, Fraction(part, SCALE)) for path, part in routes]
        weights = self._least_cover(whole, np.round(self.shares(values) * SCALE).astype(np.int64))
        longest = max(len(path) for routes in paths.values() for path, _ in routes)
        return PerPair(paths, Weights.from_dense(weights.T, SCALE), longest)

    def _least_cover(self, flows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Give each sender the least weight that covers its flows, and then each receiver."""
        columns = 2 * np.array(self.pairs).T + np.array([[SEND], [RECEIVE]])
        for side in (SEND, RECEIVE):
            weights[side::2] = 0
            np.maximum.at(weights, columns[side], flows - weights[columns[1 - side]])
        return weights

    def _totals(self, rates: np.ndarray) -> np.ndarray:
        return np.bincount(self.columns, rates / self.unit, 2 * len(self.core.names))
