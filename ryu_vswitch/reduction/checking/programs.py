"""Linear programs that suggest proofs and counterexamples. Their callers check them exactly."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from statistics import median
from typing import NamedTuple, Optional

from ryu_vswitch.network.model import Branch, Link, Network
from ryu_vswitch.reduction.flows import decompose

# By source, then by destination.
Matrix = Mapping[str, Mapping[str, int]]


class Solution(NamedTuple):
    values: dict[Hashable, float]
    # What one more unit of each `at_most` row would save.
    prices: dict[Hashable, float]


class Program:
    """Minimizes over non-negative variables. Rows and variables are named by any keys."""

    def __init__(self) -> None:
        self.costs: dict[Hashable, float] = {}
        self.at_most: dict[Hashable, float] = {}
        self.exactly: dict[Hashable, float] = {}
        self._terms: list[tuple[Hashable, Hashable, float]] = []

    def add(self, row: Hashable, variable: Hashable, factor: float = 1) -> None:
        self.costs.setdefault(variable, 0)
        self._terms.append((row, variable, factor))

    def solve(self) -> Optional[Solution]:
        from scipy.optimize import linprog  # Slow to load, and a view does without it.
        from scipy.sparse import csr_array

        if not self._terms:
            return None
        rows = {row: at for at, row in enumerate([*self.at_most, *self.exactly])}
        columns = {variable: at for at, variable in enumerate(self.costs)}
        row_at, column_at, factors = zip(
            *((rows[row], columns[variable], factor) for row, variable, factor in self._terms)
        )
        matrix = csr_array((factors, (row_at, column_at)), (len(rows), len(columns)), dtype=float)
        split = len(self.at_most)
        result = linprog(
            list(self.costs.values()),
            *(matrix[:split], list(self.at_most.values())),
            *(matrix[split:], list(self.exactly.values())),
        )
        if not result.success:
            return None
        prices = dict(zip(self.at_most, (-result.ineqlin.marginals).tolist()))
        return Solution(dict(zip(columns, result.x.tolist())), prices)


def typical_capacity(network: Network) -> float:
    """The unit for a program, so that the solver's tolerances suit its numbers."""
    return median([link.capacity for link in network.links.values() if link.capacity] or [1])


def heaviest_allocation(view: Network, worth: Matrix) -> list[Branch]:
    """An allocation that fits the view and makes the sum of rate times worth about the largest."""
    unit, program = typical_capacity(view), Program()
    most = max((value for row in worth.values() for value in row.values()), default=0) or 1
    program.at_most = {link.id: link.capacity / unit for link in view.links.values()}
    for source, by_target in worth.items():
        for link in _add_commodity(program, view, source, by_target):
            program.costs[source, link.id] = -by_target.get(link.target, 0) / most
    solution = program.solve()
    if solution is None:
        return []
    room, allocation = view.capacities(), []
    for source in worth:
        flow = {name: int(solution.values.get((source, name), 0) * unit + 1e-4) for name in room}
        for path, wanted in decompose(view, flow, [source]):
            rate = min(wanted, *(room[name] for name in path))
            for name in path:
                room[name] -= rate
            if rate:
                allocation.append(Branch(path, rate))
    return allocation


def congestion_prices(fabric: Network, demands: Matrix) -> dict[str, float]:
    """How much each link is to blame for the fullest link, when the demands are routed best."""
    unit, program = typical_capacity(fabric), Program()
    program.costs["congestion"] = 1
    for link in fabric.links.values():
        program.at_most[link.id] = 0
        program.add(link.id, "congestion", -link.capacity / unit)
    for source, by_target in demands.items():
        program.exactly.update({(source, end): rate / unit for end, rate in by_target.items()})
        for link in _add_commodity(program, fabric, source, by_target):
            if link.target in by_target:
                program.add((source, link.target), (source, link.id))
    solution = program.solve()
    return {name: solution.prices[name] for name in fabric.links} if solution else {}


def _add_commodity(
    program: Program, network: Network, source: str, targets: Mapping[str, int]
) -> list[Link]:
    """Add one source's flow, conserved at switches and counted in each link's row."""
    links = [
        link
        for link in network.links.values()
        if link.capacity
        and (link.source == source or network.is_switch(link.source))
        and (link.target in targets or network.is_switch(link.target))
    ]
    for link in links:
        program.add(link.id, (source, link.id))
        for node, sign in ((link.source, -1), (link.target, 1)):
            if network.is_switch(node):
                program.exactly[source, node] = 0
                program.add((source, node), (source, link.id), sign)
    return links
