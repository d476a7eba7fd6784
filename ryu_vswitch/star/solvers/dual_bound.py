"""What a solver's prices on arcs prove about every routing."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ryu_vswitch.star.core import RECEIVE, SEND, Core
from ryu_vswitch.star.cut_bound import cut_bound
from ryu_vswitch.star.problem import Problem
from ryu_vswitch.star.solvers.highs import Program

_MOST_PAIRS = 100_000
_MOST_RANKINGS = 128


def graph_of(core: Core, lengths: np.ndarray) -> sparse.csr_matrix:
    ends = np.array(core.tails, dtype=np.int32), np.array(core.heads, dtype=np.int32)
    return sparse.csr_matrix((lengths, ends), (len(core.names),) * 2)


def priced_bound(problem: Problem, core: Core, prices: np.ndarray, seconds: float) -> float:
    """The least of the cut bounds that the prices suggest, and of the distance bound.

    Under any lengths, a traffic matrix needs rate times distance of the fabric's capacity times
    length. The matrix that needs most is a transportation problem.
    """
    lengths = prices / (prices.max() or 1) + 1e-9
    distance = dijkstra(graph_of(core, lengths))
    distance[~np.isfinite(distance)] = 0
    bound = cut_bound(problem, core, distance[:: 1 + len(distance) // _MOST_RANKINGS])
    senders, receivers = problem.ends(core, SEND), problem.ends(core, RECEIVE)
    if len(senders) * len(receivers) > _MOST_PAIRS:
        return bound
    # At any lower level, each rate is at least its share of what it is here.
    totals = np.bincount(problem.columns(core.node_of), problem.at_level(bound)).reshape(-1, 2)
    limits = np.concatenate([totals[senders, SEND], totals[receivers, RECEIVE]]) / bound
    program = Program(np.zeros(len(limits)), limits, seconds)
    rows = [
        sparse.kron(sparse.eye(len(senders)), np.ones((1, len(receivers)))),
        sparse.kron(np.ones((1, len(senders))), sparse.eye(len(receivers))),
    ]
    gains = distance[np.ix_(senders, receivers)].ravel()
    program.add_columns(sparse.vstack(rows), -gains)
    if not program.solve() or (needed := gains @ program.values()) <= 0:
        return bound
    return min(bound, float(lengths @ np.array(core.capacities, dtype=float) / needed))
