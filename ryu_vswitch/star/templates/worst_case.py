"""Lower a template's weights until they give each limiting arc's true worst-case load.

The worst traffic on an arc solves a transportation problem, whose dual is the arc's least weights.
It is solved here because the quick star must not wait for a solver to load.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ryu_vswitch.star.core import RECEIVE, SEND, Core
from ryu_vswitch.star.problem import Problem
from ryu_vswitch.star.templates.template import Weights

# Work is counted in matrix entries visited, so that every run gives the same star.
_MOST_WORK = 150_000_000
_WORK_OF_A_STEP = 5000
_HALVINGS = 50
_UNREACHED = 2**60


def tighten(
    problem: Problem,
    core: Core,
    weights: Weights,
    shares_on: Callable[[int], np.ndarray],
    every_level: bool = False,
) -> Weights:
    """Weights that prove a higher common level or, with `every_level`, fairer rates throughout.

    `shares_on(arc)` has a row for each sender and a column for each receiver of `problem.ends`.
    """
    ends = [2 * np.array(problem.ends(core, side), dtype=int) + side for side in (SEND, RECEIVE)]
    used, senders = np.concatenate(ends), len(ends[SEND])
    position = np.zeros(2 * len(core.names), dtype=np.int64)
    position[used] = np.arange(len(used))
    matrix = np.zeros((len(core.tails), len(used)), dtype=np.int64)
    matrix[weights.arcs, position[weights.columns]] = weights.values
    columns = problem.columns(core.node_of)
    room = np.array(core.capacities, dtype=float) * weights.scale
    top = float((problem.ceiling.astype(float) / problem.weight).max())
    # A node's rates rise with the level until they meet a full arc.
    stopped_at = np.full(len(position), top)

    def totals(level: float) -> np.ndarray:
        rates = problem.at_level(np.minimum(level, stopped_at[columns]))
        return np.bincount(columns, rates, len(position))[used]

    work, level = _MOST_WORK, 0.0
    while work > 0 and len(short := np.flatnonzero(matrix @ totals(top) > room * (1 + 1e-9))):
        rows, limits, high = matrix[short].astype(float), room[short] * (1 + 1e-9), top
        level = min(top, 1e-3)
        for _ in range(_HALVINGS):
            middle = (level * high) ** 0.5
            fits = (rows @ totals(middle) <= limits).all()
            level, high = (middle, high) if fits else (level, middle)
        work -= _HALVINGS * (_WORK_OF_A_STEP + rows.size // 10)
        rates = totals(level)
        for arc in short[rows @ rates >= limits * (1 - 1e-7)].tolist():
            least, spent = least_weights(shares_on(arc), rates[:senders], rates[senders:], work)
            work -= spent
            if least @ rates < matrix[arc] @ rates * (1 - 1e-6):
                matrix[arc] = least
            elif every_level and work > 0:
                blocked = used[matrix[arc] > 0]
                stopped_at[blocked] = np.minimum(stopped_at[blocked], level * (1 - 1e-8))
            else:
                work = 0
                break
    full = np.zeros((len(matrix), len(position)), dtype=np.int64)
    full[:, used] = matrix
    return Weights.from_dense(full, weights.scale)


def least_weights(
    shares: np.ndarray, send: np.ndarray, receive: np.ndarray, most_work: int = _MOST_WORK
) -> tuple[np.ndarray, int]:
    """The senders' weights and then the receivers', of least weighted sum; and the work spent.

    If the work runs out, the weights still cover every share.

    >>> least_weights(np.array([[4, 1], [1, 0]]), np.ones(2), np.ones(2))[0].tolist()
    [3, 0, 1, 0]
    """
    # Ends with the same shares act as one.
    row_of, rows = _alike(shares)
    column_of, columns = _alike(shares[rows].T)
    gains = shares[np.ix_(rows, columns)]
    supply, demand = np.bincount(row_of, send), np.bincount(column_of, receive)
    of_receivers, work = _transport_prices(gains, supply, demand, most_work)
    of_senders = np.maximum((gains - of_receivers).max(axis=1), 0)
    return np.append(of_senders[row_of], of_receivers[column_of]), work + 4 * shares.size


def _alike(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each row, the same for equal rows, and one row for each number."""
    seen: dict[bytes, int] = {}
    numbers = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in matrix])
    return numbers, np.unique(numbers, return_index=True)[1]


def _transport_prices(
    gains: np.ndarray, supply: np.ndarray, demand: np.ndarray, most_work: int
) -> tuple[np.ndarray, int]:
    """Send along the most gainful alternating path until none gains; give the receivers' duals."""
    flow, work = np.zeros(gains.shape), 0
    while True:
        # Bellman-Ford from the senders with supply left. `gain` is the most on a way to a receiver.
        loss, gain = np.where(supply > 0, 0, _UNREACHED), np.zeros(len(demand), dtype=np.int64)
        by_sender, by_receiver = np.full(len(demand), -1), np.full(len(supply), -1)
        while True:
            work += _WORK_OF_A_STEP + 2 * gains.size
            undone = np.where(flow > 0, gains - gain, _UNREACHED)
            better = undone.min(axis=1) < loss
            loss[better], by_receiver[better] = undone.min(1)[better], undone.argmin(1)[better]
            offers = gains - loss[:, None]
            better = offers.max(axis=0) > gain
            if not better.any():
                break
            gain[better], by_sender[better] = offers.max(0)[better], offers.argmax(0)[better]
            if work > most_work:
                return gain, work
        last = int(np.argmax(gain * (demand > 0)))
        if not (gain[last] and demand[last] > 0):
            return gain, work
        forward, backward = [(by_sender[last], last)], []
        while (receiver := by_receiver[forward[-1][0]]) >= 0:
            backward.append((forward[-1][0], receiver))
            forward.append((by_sender[receiver], receiver))
        first = forward[-1][0]
        amount = min(supply[first], demand[last], *(flow[pair] for pair in backward))
        supply[first] -= amount
        demand[last] -= amount
        for pairs, change in (forward, amount), (backward, -amount):
            for pair in pairs:
                flow[pair] += change
