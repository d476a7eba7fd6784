"""Capacity-weighted ECMP: each node splits traffic over its next hops on shortest paths."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple, Optional

import numpy as np

from ryu_vswitch.star.core import RECEIVE, SEND, Core, Route
from ryu_vswitch.star.problem import Problem
from ryu_vswitch.star.templates.flows import decompose
from ryu_vswitch.star.templates.template import SCALE, Weights
from ryu_vswitch.star.templates.worst_case import tighten

# Certifying ECMP visits every pair of switches. Beyond these sizes the hub template stands alone.
_MOST_PAIRS_TIMES_ARCS = 2 * 10**9
_MOST_SHARES = 30_000_000
# Up to this many shares are kept, to find the true worst case of the arcs that limit the star.
_MOST_KEPT_SHARES = 4_000_000
_PAIRS_AT_ONCE = 8192
_ARCS_AT_ONCE = 256
# Keeps a share times a split weight within 64 bits.
_SPLIT_BITS = 24


class Ecmp(NamedTuple):
    splits: list[int]
    weights: Weights
    longest: int

    def routes(self, core: Core, source: int, target: int) -> list[Route]:
        hops = core.hops(target, RECEIVE)
        flow: dict[int, Fraction] = {}
        reached = {source: Fraction(1)}
        for remaining in reversed(range(hops[source])):
            holding, reached = reached, {}
            for node, share in holding.items():
                onward = [arc for arc in core.leaving[node] if hops[core.heads[arc]] == remaining]
                unit = share / sum(self.splits[arc] for arc in onward)
                for arc in onward:
                    flow[arc] = unit * self.splits[arc]
                    reached[core.heads[arc]] = reached.get(core.heads[arc], 0) + flow[arc]
        paths = decompose(flow, core.tails, core.heads, source, reached)
        return [(arcs, share) for _, arcs, share in paths]

    def document(self, core: Core) -> dict[str, Any]:
        return {"routing": "ecmp", "splits": self.splits}


def ecmp(problem: Problem, core: Core, at_any_size: bool = False) -> Optional[Ecmp]:
    """ECMP and its weights, or None if the core is too large to certify."""
    pairs = _pairs(problem, core)
    if len(pairs) * len(core.tails) > _MOST_PAIRS_TIMES_ARCS and not at_any_size:
        return None
    splits = split_weights(core)
    used, position = np.unique(2 * pairs + (SEND, RECEIVE), return_inverse=True)
    position = position.reshape(pairs.shape)
    largest = np.zeros((len(core.tails), len(used)), dtype=np.int64)
    seen = longest = 0
    kept = []
    for hop, pair, arc, share in pair_shares(core, splits, pairs):
        seen, longest = seen + len(pair), max(longest, hop)
        if seen > _MOST_SHARES and not at_any_size:
            return None
        if seen <= _MOST_KEPT_SHARES:
            kept.append((pair.astype(np.int32), arc.astype(np.int32), share))
        for side in (SEND, RECEIVE):
            np.maximum.at(largest.reshape(-1), arc * len(used) + position[pair, side], share)

    columns = problem.columns(core.node_of)

    full, rising = (
        np.bincount(columns, rates.astype(float), 2 * len(core.names))[used] / SCALE
        for rates in (problem.ceiling, problem.weight * (problem.ceiling > 0))
    )
    is_short = False
    for first in range(0, len(largest), _ARCS_AT_ONCE):
        arcs = slice(first, first + _ARCS_AT_ONCE)
        at_line_rate = _cheapest_cover(largest[arcs], used % 2, full)
        fits = at_line_rate @ full <= np.array(core.capacities[arcs], dtype=float) * (1 + 1e-9)
        at_one_level = _cheapest_cover(largest[arcs][~fits], used % 2, rising)
        largest[arcs] = at_line_rate
        largest[arcs][~fits] = at_one_level
        is_short |= not fits.all()
    weights = Weights.from_dense(largest, SCALE)
    weights = weights._replace(columns=used[weights.columns].astype(np.int32))
    if is_short and seen <= _MOST_KEPT_SHARES:
        pair, arc, share = map(np.concatenate, zip(*kept))
        ends = [problem.ends(core, side) for side in (SEND, RECEIVE)]

        def shares_on(wanted: int) -> np.ndarray:
            chosen = np.flatnonzero(arc == wanted)
            rows, columns = map(np.searchsorted, ends, pairs[pair[chosen]].T)
            matrix = np.zeros([*map(len, ends)], dtype=np.int64)
            matrix[rows, columns] = share[chosen]
            return matrix

        weights = tighten(problem, core, weights, shares_on)
    return Ecmp(splits, weights, longest)


def _cheapest_cover(largest: np.ndarray, sides: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Weights for each arc (row), from the largest share that each sender and receiver has on it.

    A pair's share is at most the smaller of its two. Cut the shares into layers by height: each
    layer is charged to the senders that reach it or to the receivers, whichever have less rate.
    """
    order = np.argsort(-largest, axis=1, kind="stable")
    thickness = -np.diff(np.take_along_axis(largest, order, 1), axis=1, append=0)
    sends = sides[order] == SEND
    sending, receiving = (np.cumsum(rates[order] * mine, axis=1) for mine in (sends, ~sends))
    to_senders = sending <= receiving * (1 + 1e-9)
    charged = [
        np.cumsum((thickness * layers)[:, ::-1], axis=1)[:, ::-1]
        for layers in (to_senders, ~to_senders)
    ]
    weights = np.empty_like(largest)
    np.put_along_axis(weights, order, np.where(sends, *charged), 1)
    return weights


def split_weights(core: Core) -> list[int]:
    """Small whole numbers in the proportion of the capacities."""
    unit = math.gcd(*core.capacities) or 1
    shift = max(0, (max(core.capacities, default=0) // unit).bit_length() - _SPLIT_BITS)
    return [max(1, capacity // unit >> shift) for capacity in core.capacities]


def _pairs(problem: Problem, core: Core) -> np.ndarray:
    """Every (sender, receiver) of one part, in order of receiver."""
    part = np.zeros(len(core.names), dtype=np.int64)
    for switch, number in problem.part_of.items():
        part[core.node_of[switch]] = number
    senders, receivers = (np.array(problem.ends(core, s), dtype=np.int64) for s in (SEND, RECEIVE))
    sources, targets = np.tile(senders, len(receivers)), np.repeat(receivers, len(senders))
    return np.stack([sources, targets], 1)[(sources != targets) & (part[sources] == part[targets])]


def pair_shares(
    core: Core, splits: list[int], pairs: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """Move many pairs a hop at a time, yielding the hop's number, pairs, arcs and shares.

    Shares are rounded up, so they never understate a load.
    """
    size = len(core.names)
    tails, heads, split = (np.array(x, dtype=np.int64) for x in (core.tails, core.heads, splits))
    by_tail = np.argsort(tails, kind="stable")
    for first in range(0, len(pairs), _PAIRS_AT_ONCE):
        batch = pairs[first : first + _PAIRS_AT_ONCE]
        targets, table = np.unique(batch[:, 1], return_inverse=True)
        hops = np.array([core.hops(target, RECEIVE) for target in targets.tolist()])
        ahead, behind = hops[:, heads[by_tail]], hops[:, tails[by_tail]]
        # One forwarding table for each target: the arcs of slot (table, node) lie side by side.
        tables, onward = np.nonzero((ahead >= 0) & (behind == ahead + 1))
        onward = by_tail[onward]
        slots = tables * size + tails[onward]
        counts = np.bincount(slots, minlength=len(targets) * size)
        starts = np.cumsum(counts) - counts
        totals = np.bincount(slots, split[onward], len(counts)).astype(np.int64)

        pair, node, share = np.arange(len(batch)), batch[:, 0], np.full(len(batch), SCALE)
        for hop in itertools.count(1):
            slot = table[pair] * size + node
            count = counts[slot]
            parent = np.repeat(np.arange(len(pair)), count)
            if not len(parent):
                break
            arc = onward[(starts[slot] - np.cumsum(count) + count)[parent] + np.arange(len(parent))]
            pair, share = pair[parent], -(-share[parent] * split[arc] // totals[slot][parent])
            yield hop, first + pair, arc, share
            keys = pair * size + heads[arc]
            order = np.argsort(keys, kind="stable")
            distinct = np.flatnonzero(np.diff(keys[order], prepend=-1))
            pair, node = np.divmod(keys[order][distinct], size)
            share = np.minimum(np.add.reduceat(share[order], distinct), SCALE)
