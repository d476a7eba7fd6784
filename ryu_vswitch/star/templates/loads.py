"""A template's worst-case load on every physical link, as linear constraints on the rates.

Floats only suggest rates. Whatever leaves this module has been checked in integers.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, Optional

import numpy as np

from ryu_vswitch.star.core import Bundle, Core, Crossing, capacity_of
from ryu_vswitch.star.problem import Problem, integers
from ryu_vswitch.star.templates.template import SCALE, Weights

# Where rounding needs slack anyway, one part in this many of a link is kept too. Without it, a
# solver asked to keep every rate and raise some would fail by its own tolerance.
MARGIN = 10**7
_LARGEST_SCALE = 2**50
_RAISING_PASSES = 2


class _Row(NamedTuple):
    """The weights of a bundle. Whole rates can load it by less than `excess` over exact shares."""

    links: Bundle
    columns: np.ndarray
    values: np.ndarray
    scale: int
    excess: int
    crossing: Optional[Crossing] = None

    def link_excess(self) -> int:
        even = len({link.capacity for link in self.links}) == 1
        return self.excess if len(self.links) == 1 or (even and self.excess) else self.excess + 1


class Loads:
    """One row for each bundle in use, and a send and a receive column for each switch.

    `excess` bounds what rounding to whole bit/s adds to an arc that carries split traffic.
    It adds nothing to `bridges`, which all of a pair's paths cross or none.
    """

    def __init__(
        self,
        problem: Problem,
        core: Core,
        weights: Weights,
        excess: int,
        bridges: Container[int] = (),
    ) -> None:
        number_of = core.node_of
        if core.merges:
            number_of = {switch: number for number, switch in enumerate(problem.switches)}
        self._width = 2 * len(number_of)
        self._column_of = problem.columns(number_of)
        rows = _core_rows(core, weights, excess, bridges)
        self._core_rows = len(rows)
        if core.merges:
            rows = _undo_merges(core, rows, number_of, np.unique(self._column_of))
        lengths = np.array([len(row.columns) for row in rows], dtype=np.int64)
        self._starts = np.cumsum(lengths) - lengths
        self._rows = np.repeat(np.arange(len(rows), dtype=np.int32), lengths)
        self._columns = np.concatenate([np.zeros(0, np.int32), *(row.columns for row in rows)])
        self._values = np.concatenate([np.zeros(0, np.int64), *(row.values for row in rows)])

        self.links = [link.id for row in rows for link in row.links]
        sizes = np.array([len(row.links) for row in rows], dtype=np.int64)
        self._first_link = np.cumsum(sizes) - sizes
        self._row_of_link = np.repeat(np.arange(len(rows)), sizes)
        # A link takes `part / whole` of its row's weighted sum.
        self._part = integers([link.capacity for row in rows for link in row.links])
        self._whole = integers([capacity_of(r.links) * r.scale for r in rows])[self._row_of_link]
        self._slack = integers([max(0, r.link_excess() - 1) for r in rows])[self._row_of_link]
        if problem.keeps_margin and excess > 1:
            # A link inside a group has the margins of its feeders.
            split = (self._slack > 0) & (self._row_of_link < self._core_rows)
            self._slack += split * (self._slack + self._part // MARGIN)
        self._sheltered = [
            (
                slice(first, first + len(row.links)),
                row.crossing,
                _port_columns(row.crossing, number_of),
            )
            for row, first in zip(rows, self._first_link.tolist())
            if row.crossing and self._slack[first]
        ]

    def needed(self, rates: np.ndarray) -> dict[str, int]:
        """The capacity that each link must have for these rates."""
        loads = -(-self._exact(rates)[self._row_of_link] * self._part // self._whole)
        return dict(zip(self.links, np.where(loads > 0, loads + self._slack, 0).tolist()))

    def needed_on(self, link: str, rates: np.ndarray) -> int:
        """As `needed`, for one of `links`."""
        position = self.links.index(link)
        row = self._row_of_link[position]
        last = row + 1 == len(self._starts)
        entries = slice(self._starts[row], None if last else self._starts[row + 1])
        weighted = (self._values[entries] * self._totals(rates)[self._columns[entries]]).sum()
        load = -(-weighted * self._part[position] // self._whole[position])
        return int(load + self._slack[position]) if load else 0

    def by_link(self) -> Iterator[tuple[str, dict[int, Fraction]]]:
        """Each link's weights. With merges, column `2 * i + side` is the problem's ith switch's."""
        stops = [*self._starts[1:].tolist(), len(self._columns)]
        for link, row, part, whole in zip(self.links, self._row_of_link, self._part, self._whole):
            span = slice(self._starts[row], stops[row])
            entries = zip(self._columns[span].tolist(), self._values[span].tolist())
            yield link, {column: Fraction(value * part, whole) for column, value in entries}

    def is_exact(self) -> bool:
        """Whether no link between groups keeps slack for rounding."""
        return not self._slack[self._row_of_link < self._core_rows].any()

    def fill(self, problem: Problem, start: Optional[np.ndarray] = None) -> Optional[np.ndarray]:
        """Max-min fair rates between floor and ceiling; None if even the floor does not fit.

        `start` holds a solver's rates, which fit but for its tolerance.
        """
        limits = self._limits(problem.capacities(), problem.ceiling)
        if (self._exact(problem.ceiling) <= limits).all():
            return problem.ceiling
        if (self._exact(problem.floor) > limits).any():
            return None
        if start is not None:
            problem = replace(problem, floor=self._fitted(problem, start * (1 - 1e-6), limits))
        floor, ceiling, room = (x.astype(float) for x in (problem.floor, problem.ceiling, limits))
        starts, stops = floor / problem.weight, ceiling / problem.weight
        rates, level, active = floor.copy(), 0.0, floor < ceiling
        while active.any():
            speed = problem.weight * (active & (starts <= level))
            growth = self._rough(speed)
            steps = np.full(len(room), np.inf)
            np.divide(np.maximum(room - self._rough(rates), 0), growth, steps, where=growth > 0)
            bend = np.where(starts > level, starts, stops)[active].min()
            full = level + steps <= min(bend, level + steps.min()) * (1 + 1e-12)
            level = min(bend, level + steps.min())
            rates[active] = problem.at_level(level)[active]
            active &= (stops > level) & (self._least(np.where(full, 0.0, 1.0)) > 0)
        return self._fitted(problem, rates * (1 + 1e-12), limits)

    def fit(self, start: np.ndarray, most: np.ndarray, free: Mapping[str, int]) -> np.ndarray:
        """Lower `start` where a link is short of `free`, then raise it towards `most`."""
        if not self.links:
            return most
        limits = self._limits(free, most)
        rates = self._lower(start, limits)
        for _ in range(_RAISING_PASSES):
            if (rates == most).all():
                break
            rates = rates + self._lower(most - rates, limits - self._exact(rates))
        return rates

    def _fitted(self, problem: Problem, rates: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Whole rates that fit. Those at their ceiling are the last to give way."""
        hoped = np.clip(_whole(rates), problem.floor, problem.ceiling)
        kept = np.where(hoped == problem.ceiling, hoped, problem.floor)
        if (self._exact(kept) > limits).any():
            kept = problem.floor
        return kept + self._lower(hoped - kept, limits - self._exact(kept))

    def _lower(self, rates: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Scale each rate by the worst `limit / load` among the rows that it loads."""
        loads = self._exact(rates)
        short = np.flatnonzero(loads > limits)
        if not len(short):
            return rates
        # Rank the ratios exactly enough to order them, and apply each as a true fraction.
        precision = 2 * int(loads.max()).bit_length()
        short = short[np.argsort((limits[short] << precision) // loads[short], kind="stable")]
        rank = np.full(len(loads), float(len(short)))
        rank[short] = np.arange(len(short))
        worst = np.minimum(self._least(rank), len(short)).astype(np.int64)
        return rates * np.append(limits[short], 1)[worst] // np.append(loads[short], 1)[worst]

    def _limits(self, free: Mapping[str, int], most: np.ndarray) -> np.ndarray:
        """The most that each row's weighted sum may be, for rates up to `most`."""
        left, slack = integers([free.get(link, 0) for link in self.links]), self._slack.copy()
        at_ports = self._totals(most)
        # A bundle that can take all that its feeders can bring needs no slack of its own.
        for links, crossing, columns in self._sheltered:
            fed = sum(free.get(link.id, 0) for link in crossing.feeders) + at_ports[columns].sum()
            if (left[links] * capacity_of(crossing.links) >= fed * self._part[links]).all():
                slack[links] = 0
        room = np.maximum(left - slack, 0)
        return np.minimum.reduceat(room * self._whole // self._part, self._first_link)

    def _totals(self, rates: np.ndarray) -> np.ndarray:
        totals = np.zeros(self._width, dtype=object)
        np.add.at(totals, self._column_of, rates)
        return totals

    def _exact(self, rates: np.ndarray) -> np.ndarray:
        totals = self._totals(rates)
        if int(self._values.max(initial=1)) * totals.sum() < 2**63:
            totals = totals.astype(np.int64)
        return np.add.reduceat(self._values * totals[self._columns], self._starts).astype(object)

    def _rough(self, rates: np.ndarray) -> np.ndarray:
        totals = np.bincount(self._column_of, rates, self._width)
        return np.add.reduceat(self._values * totals[self._columns], self._starts)

    def _least(self, by_row: np.ndarray) -> np.ndarray:
        """For each rate, the least value among the rows that it loads."""
        least = np.full(self._width, np.inf)
        np.minimum.at(least, self._columns, by_row[self._rows])
        return least[self._column_of]


def _whole(rates: np.ndarray) -> np.ndarray:
    return integers([int(rate) for rate in rates.tolist()])


def _core_rows(core: Core, weights: Weights, excess: int, bridges: Container[int]) -> list[_Row]:
    arcs, starts = np.unique(weights.arcs, return_index=True)
    # Where every weight is 0 or 1, no way of dividing a pair's traffic can exceed them.
    split = np.logical_or.reduceat(weights.values < weights.scale, starts).tolist()
    edges = [*starts.tolist(), len(weights.arcs)]
    return [
        _Row(
            core.bundles[arc],
            weights.columns[a:b],
            weights.values[a:b],
            weights.scale,
            excess * (s and arc not in bridges),
        )
        for arc, a, b, s in zip(arcs.tolist(), edges, edges[1:], split)
    ]


def _undo_merges(
    core: Core, core_rows: list[_Row], number_of: Mapping[str, int], used: np.ndarray
) -> list[_Row]:
    """Give each switch its group's weights, and each link inside a group those of its feeders."""
    group_column = np.array([2 * core.node_of[switch] + s for switch in number_of for s in (0, 1)])
    rows = []
    for row in core_rows:
        by_group = np.zeros(2 * len(core.names), dtype=np.int64)
        by_group[row.columns] = row.values
        columns = used[by_group[group_column[used]] > 0].astype(np.int32)
        rows.append(row._replace(columns=columns, values=by_group[group_column[columns]]))
    row_of = {link.id: row for row in rows for link in row.links}
    for merge in reversed(core.merges):
        for crossing in (merge.forward, merge.backward):
            row = _inner_row(crossing, row_of, number_of)
            if len(row.columns):
                rows.append(row)
                row_of.update((link.id, row) for link in row.links)
    return rows


def _port_columns(crossing: Crossing, number_of: Mapping[str, int]) -> list[int]:
    return [2 * number_of[switch] + crossing.side for switch in crossing.switches]


def _inner_row(
    crossing: Crossing, row_of: Mapping[str, _Row], number_of: Mapping[str, int]
) -> _Row:
    feeders = [(link, row_of[link.id]) for link in crossing.feeders if link.id in row_of]
    units = [Fraction(link.capacity, capacity_of(row.links) * row.scale) for link, row in feeders]
    scale = math.lcm(*(unit.denominator for unit in units))
    total = np.zeros(2 * len(number_of), dtype=object)
    for (_, row), unit in zip(feeders, units):
        total[row.columns] += row.values.astype(object) * int(unit * scale)
    total[_port_columns(crossing, number_of)] += scale
    columns = np.flatnonzero(total).astype(np.int32)
    values = np.minimum(total[columns], scale)
    if scale > _LARGEST_SCALE:
        values, scale = -(-values * SCALE // scale), SCALE
    excess = sum(row.link_excess() for _, row in feeders) if (values < scale).any() else 0
    return _Row(crossing.links, columns, values.astype(np.int64), scale, excess, crossing)
