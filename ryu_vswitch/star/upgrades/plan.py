"""What to buy: the least capacity that gives every port its line rate, or the most for a budget."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Optional

from ryu_vswitch.errors import BadInput, Refused
from ryu_vswitch.network import Network, unlimited_links
from ryu_vswitch.network.units import MAX_RATE, format_rate
from ryu_vswitch.star.build import best_star, quick_star, share_time
from ryu_vswitch.star.component import Component
from ryu_vswitch.star.model import Star
from ryu_vswitch.star.problem import Problem

METHODS = ("optimal", "greedy")
_LARGEST_COST = 1e12


@dataclass(frozen=True)
class Plan:
    """Bit/s `added` by link id, the `network` with them, and its `star` (less any headroom).

    `optimal` says that the linear program was solved: no two-phase template does better.
    """

    added: dict[str, int]
    cost: float
    network: Network
    star: Star
    method: str
    optimal: bool

    def document(self) -> dict[str, Any]:
        upgrades = []
        for name, extra in self.added.items():
            link = self.network.links[name]
            upgrades.append(
                {
                    "link": name,
                    "source": link.source,
                    "target": link.target,
                    "capacity_bps": link.capacity - extra,
                    "extra_bps": extra,
                    "new_capacity_bps": link.capacity,
                }
            )
        return {
            "extra_bps": sum(self.added.values()),
            "upgrades": upgrades,
            "cost": self.cost,
            "method": self.method,
            "optimal": self.optimal,
            "line_rate": all(component.is_full() for component in self.star.components),
            "star": self.star.document(),
        }


def plan_upgrades(
    network: Network,
    budget: Optional[int] = None,
    costs: Optional[Mapping[str, float]] = None,
    *,
    method: str = "optimal",
    headroom: Fraction = Fraction(0),
    time_limit: float = 120.0,
) -> Plan:
    """Widen links between switches, each direction counted, at the least cost.

    A bit/s costs the link's entry in `costs`, else its `cost` attribute, else 1, and `budget` caps
    the total. With `headroom`, that share of every link, old or new, stays unbookable. The
    `greedy` method is the paper's, which takes no account of costs.

    >>> from ryu_vswitch.network import load_network
    >>> plan_upgrades(load_network("linear,2,3")).added
    {'s1-eth4:s2-eth4': 200000000, 's2-eth4:s1-eth4': 200000000}
    """
    if method not in METHODS:
        raise BadInput(f"the method is one of {', '.join(METHODS)}, not {method!r}")
    if budget is not None and not 0 <= budget <= MAX_RATE:
        raise BadInput(f"the budget must be from 0 to {format_rate(MAX_RATE)}")
    prices = _prices(network, costs or {})
    network = _with_ample_host_links(network, budget)
    bookable = network.with_headroom(headroom)
    spendable: Optional[float] = budget
    if budget is not None and headroom:
        # Each link's purchase is rounded up when the headroom is put back.
        rounding = 2 * (len(prices) if method == "greedy" else sum(prices.values()))
        spendable = max(0.0, float(budget * (1 - headroom)) - rounding)

    if method == "greedy":
        from ryu_vswitch.reduction import tradeoff

        added = tradeoff(bookable, None if spendable is None else int(spendable))
        components, optimal = None, False
    else:
        added, components, optimal = _optimal(bookable, prices, spendable, time_limit)
    wanted = {link: bookable.links[link].capacity + extra for link, extra in added.items()}
    capacities = {link: math.ceil(capacity / (1 - headroom)) for link, capacity in wanted.items()}
    if max(capacities.values(), default=0) > MAX_RATE:
        raise Refused(f"line rate needs a link above the largest rate, {format_rate(MAX_RATE)}")
    added = {
        link.id: capacities[link.id] - link.capacity
        for link in network.links.values()
        if link.id in capacities
    }
    widened = bookable.with_capacities(wanted)
    star = (
        best_star(widened, time_limit=time_limit)
        if components is None
        else Star(widened, components)
    )
    cost = sum(prices[link] * extra for link, extra in added.items())
    return Plan(added, cost, network.with_capacities(capacities), star, method, optimal)


def _optimal(
    network: Network, prices: Mapping[str, float], budget: Optional[float], seconds: float
) -> tuple[dict[str, int], list[Component], bool]:
    components = quick_star(network).components
    short = [number for number, component in enumerate(components) if not component.is_full()]
    if not short:
        return {}, components, True
    from ryu_vswitch.star.upgrades.purchase import purchase

    problems = [components[number].problem for number in short]
    times = share_time(problems, seconds)
    budgets: list[Optional[float]] = [budget] * len(short)
    if budget is not None and len(short) > 1:
        # Separate components share a budget in proportion to what each needs for line rate.
        times = [time / 2 for time in times]
        needs = [_cost_of_line_rate(p, prices, time) for p, time in zip(problems, times)]
        budgets = [None if budget >= sum(needs) else budget * n / sum(needs) for n in needs]
    added: dict[str, int] = {}
    optimal = len(short) == 1 or not any(budgets)
    for number, problem, allowance, time in zip(short, problems, budgets, times):
        bought, solved = purchase(problem, prices, allowance, time)
        if bought is None:
            raise Refused("no upgrade was found in the time allowed")
        added.update(bought.added)
        components[number] = replace(bought.component, final=solved)
        optimal &= solved
    return added, components, optimal


def _cost_of_line_rate(problem: Problem, prices: Mapping[str, float], seconds: float) -> float:
    from ryu_vswitch.star.upgrades.purchase import purchase

    bought, _ = purchase(problem, prices, None, seconds)
    return bought.cost if bought else 0.0


def _prices(network: Network, costs: Mapping[str, float]) -> dict[str, float]:
    for link in costs:
        if link not in network.links:
            raise BadInput(f"a cost is given for {link!r}, but there is no such link")
    prices = {}
    for link in network.links:
        price = costs.get(link, network.link_attributes.get(link, {}).get("cost", 1))
        if not isinstance(price, (int, float)) or not 0 <= price <= _LARGEST_COST:
            raise BadInput(f"the cost of {link!r} must be a number from 0 to {_LARGEST_COST:g}")
        prices[link] = price
    return prices


def _with_ample_host_links(network: Network, budget: Optional[int]) -> Network:
    """A host link that was made up to be unlimited must stay so after the upgrade."""
    unlimited = unlimited_links(network)
    if unlimited and budget is None:
        raise BadInput("the hosts have no line rate to plan for; give --host-rate or --budget")
    return network.with_capacities(
        {link: min(MAX_RATE, network.links[link].capacity + (budget or 0)) for link in unlimited}
    )
