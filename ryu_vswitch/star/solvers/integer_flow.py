"""An exact multi-commodity flow in whole bit/s.

A linear program over paths, generated on demand, finds a fractional flow; being a vertex, it has
few paths. It is rounded down, and an integer program over small corrections places the rest.
"""

from __future__ import annotations

import heapq
from collections.abc import Mapping, Sequence
from typing import Optional

import numpy as np
from scipy import sparse

from ryu_vswitch.network.model import Network, Path
from ryu_vswitch.star.rates import Demand
from ryu_vswitch.star.solvers.highs import Program

Flows = list[dict[Path, int]]
# A commodity's number and one of its paths.
Column = tuple[int, Path]

# Simplex is quick for this many. More call for the interior point method, or for packing first.
FEW_COMMODITIES = 100
# Beside the cost of 1 for leaving a unit unrouted, this only breaks ties towards short paths.
_HOP_COST = 1e-5
# The program's unit is this share of the largest rate, so that its tolerance stays small.
_RESOLUTION = 1e-5
# How far the integer program may lower a path's rate: first a little, then more.
_WINDOWS = (8, 10**5)


def integer_flow(
    network: Network,
    room: Mapping[str, int],
    commodities: Sequence[Demand],
    templates: Sequence[Flows],
    seconds: float,
) -> Optional[Flows]:
    """Rates on paths for each commodity. The templates' paths are candidates for the rounding."""
    search = _Search(network, room, commodities, seconds)
    rates = search.fractional()
    if rates is None:
        return None
    starts = [{column: int(rate + 1e-3) for column, rate in rates.items()}]
    starts += [
        {
            (number, path): rate
            for number, flow in enumerate(flows)
            for path, rate in flow.items()
            if all(room.get(link, 0) > 0 for link in path)
        }
        for flows in templates
    ]
    in_use = [column for column, rate in rates.items() if rate > 1e-3]
    known = list(dict.fromkeys(column for start in starts for column in start))
    # The first attempt gives the fewest paths, but is not worth waiting for.
    attempts = [(starts[0], in_use, _WINDOWS[0], 0.02)]
    attempts += [(start, known, window, 0.3) for window in _WINDOWS for start in starts[::-1]]
    for start, columns, window, share_of_time in attempts:
        whole = search.whole(start, columns, window, share_of_time)
        if whole is not None:
            flows: Flows = [{} for _ in commodities]
            for (number, path), rate in zip(columns, whole):
                if rate:
                    flows[number][path] = rate
            return flows
    return None


class _Search:
    """Both programs have a row for each commodity, then one for each link."""

    def __init__(
        self,
        network: Network,
        room: Mapping[str, int],
        commodities: Sequence[Demand],
        seconds: float,
    ) -> None:
        self._network = network
        self._commodities = commodities
        self._seconds = seconds
        usable = [link for link in network.links if room[link] > 0]
        self._row_of = {link: row for row, link in enumerate(usable, len(commodities))}
        total = sum(commodity.rate for commodity in commodities)
        self._bounds = [c.rate for c in commodities] + [min(room[link], total) for link in usable]

    def fractional(self) -> Optional[dict[Column, float]]:
        """A rate for every path generated, or None if the commodities do not fit."""
        count = len(self._commodities)
        unit = max(1.0, _RESOLUTION * max(self._bounds[:count]))
        program = self._program(np.array(self._bounds, dtype=float) / unit, self._seconds)
        program.add_columns(sparse.eye(len(self._bounds), count), cost=1.0)
        columns: dict[Column, None] = {}
        duals = np.append(np.ones(count), np.zeros(len(self._row_of)))
        while fresh := [column for column in self._cheaper_paths(duals) if column not in columns]:
            columns.update(dict.fromkeys(fresh))
            program.add_columns(self._matrix(fresh), [_HOP_COST * len(path) for _, path in fresh])
            if not (program.solve_large() if count > FEW_COMMODITIES else program.solve()):
                return None
            duals = program.duals()
            if program.values()[:count].sum() < 1e-7:
                break
        self._seconds = program.seconds_left()
        if not columns or program.values()[:count].sum() > 1e-3:
            return None
        return dict(zip(columns, (np.maximum(program.values()[count:], 0) * unit).tolist()))

    def whole(
        self, start: Mapping[Column, int], columns: list[Column], window: int, share_of_time: float
    ) -> Optional[list[int]]:
        """Whole rates near `start`. Solving for the difference keeps the numbers small."""
        rates = [start.get(column, 0) for column in columns]
        left = list(self._bounds)
        for column, rate in zip(columns, rates):
            for row in self._rows(column):
                left[row] -= rate
        if min(left) >= 0 and not any(left[: len(self._commodities)]):
            return rates
        seconds = min(self._seconds, max(1.0, self._seconds * share_of_time))
        program = self._program(np.array(left, dtype=float), seconds)
        lowest = [-min(rate, window) for rate in rates]
        # Opening a path costs; but any solution will do, so the search stops at the first.
        program.add_columns(self._matrix(columns), [float(not rate) for rate in rates], lowest)
        program.require_integers()
        program.set(mip_abs_gap=np.inf)
        solved = program.solve()
        self._seconds -= seconds - program.seconds_left()
        if not solved:
            return None
        return [rate + round(change) for rate, change in zip(rates, program.values().tolist())]

    def _program(self, upper: np.ndarray, seconds: float) -> Program:
        is_commodity = np.arange(len(upper)) < len(self._commodities)
        return Program(np.where(is_commodity, upper, -np.inf), upper, seconds)

    def _rows(self, column: Column) -> list[int]:
        return [column[0], *(self._row_of[link] for link in column[1])]

    def _matrix(self, columns: Sequence[Column]) -> sparse.csc_matrix:
        rows = [row for column in columns for row in self._rows(column)]
        starts = np.cumsum([0, *(1 + len(path) for _, path in columns)])
        shape = len(self._bounds), len(columns)
        return sparse.csc_matrix((np.ones(len(rows)), rows, starts), shape)

    def _cheaper_paths(self, duals: np.ndarray) -> list[Column]:
        """Each commodity's shortest path at the links' prices, if it would lower the cost."""
        lengths = (_HOP_COST - np.minimum(duals, 0)).tolist()
        by_source: dict[tuple[str, Optional[frozenset[str]]], list[int]] = {}
        for number, commodity in enumerate(self._commodities):
            by_source.setdefault((commodity.source, commodity.allowed), []).append(number)
        found = []
        for (source, allowed), numbers in by_source.items():
            targets = {self._commodities[number].target for number in numbers}
            reached = self._shortest_paths(source, targets, allowed, lengths)
            for number in numbers:
                length, path = reached.get(self._commodities[number].target, (np.inf, ()))
                if length < duals[number] - 1e-9:
                    found.append((number, path))
                    # Nudge later paths aside, or all would crowd onto the same one of equal links.
                    for link in path:
                        lengths[self._row_of[link]] += 1e-13
        return found

    def _shortest_paths(
        self,
        source: str,
        targets: set[str],
        allowed: Optional[frozenset[str]],
        lengths: list[float],
    ) -> dict[str, tuple[float, Path]]:
        reached: dict[str, tuple[float, Path]] = {}
        best = {source: 0.0}
        queue: list[tuple[float, str, Path]] = [(0.0, source, ())]
        while queue and not reached.keys() >= targets:
            length, node, path = heapq.heappop(queue)
            if node in reached:
                continue
            reached[node] = length, path
            if path and not self._network.is_switch(node):
                continue
            for link in self._network.outgoing[node]:
                if link.id in self._row_of and (allowed is None or link.id in allowed):
                    further = length + lengths[self._row_of[link.id]]
                    if further < best.get(link.target, np.inf):
                        best[link.target] = further
                        heapq.heappush(queue, (further, link.target, (*path, link.id)))
        return reached
