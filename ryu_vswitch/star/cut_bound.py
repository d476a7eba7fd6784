"""Upper bounds on the level that all ports can reach together, under any routing at all."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ryu_vswitch.star.core import RECEIVE, SEND, Core
from ryu_vswitch.star.problem import Problem

_SWEEPS = 16
_HALVINGS = 40


def cut_bound(problem: Problem, core: Core, rankings: Iterable[np.ndarray] = ()) -> float:
    """The highest level at which the cuts tried can carry all that may have to cross them.

    Those are the single nodes, and every prefix of the nodes sorted by each of `rankings` and by
    their distance from a few starting points.
    """
    size = len(core.names)
    ceiling = problem.ceiling.astype(float)
    top = float((ceiling / problem.weight).max())
    if not core.tails or not problem.is_one_part():
        return top
    tails, heads = np.array(core.tails), np.array(core.heads)
    capacities = np.array(core.capacities, dtype=float)
    starts = range(0, size, max(1, size // _SWEEPS))
    keys = [*rankings, *(np.array(core.hops(start, SEND)) for start in starts)]
    orders = np.argsort(np.array(keys + [-key for key in keys]), axis=1, kind="stable")
    # crossing[r, k] is the capacity from the first k + 1 nodes of order r to the rest.
    crossing = np.zeros(orders.shape)
    for row, position in enumerate(np.argsort(orders, axis=1)):
        forward = capacities * (position[tails] < position[heads])
        opened, closed = (np.bincount(position[end], forward, size) for end in (tails, heads))
        crossing[row] = np.cumsum(opened - closed)
    leaving, entering = np.bincount(tails, capacities, size), np.bincount(heads, capacities, size)
    columns = problem.columns(core.node_of)

    def fits(level: float) -> bool:
        totals = np.bincount(columns, problem.at_level(level), 2 * size) * (1 - 1e-12)
        send, receive = totals[SEND::2], totals[RECEIVE::2]
        inside = np.cumsum(send[orders], axis=1)[:, :-1]
        outside = np.cumsum(receive[orders][:, ::-1], axis=1)[:, -2::-1]
        return bool(
            (np.minimum(inside, outside) <= crossing[:, :-1]).all()
            and (np.minimum(send, receive.sum() - receive) <= leaving).all()
            and (np.minimum(receive, send.sum() - send) <= entering).all()
        )

    low, high = min(top, 1e-3), top
    for _ in range(_HALVINGS):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if fits(middle) else (low, middle)
    return high
