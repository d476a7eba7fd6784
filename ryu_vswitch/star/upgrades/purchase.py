"""Choose the capacity to add to one component. Importing this loads the solver."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, Optional

import numpy as np
from scipy import sparse

from ryu_vswitch.star.component import Component, certify
from ryu_vswitch.star.core import RECEIVE, SEND
from ryu_vswitch.star.problem import Problem
from ryu_vswitch.star.quick import cheap_templates, quick_component
from ryu_vswitch.star.solvers.frank_wolfe import solve_approximately
from ryu_vswitch.star.solvers.optimise import optimise
from ryu_vswitch.star.solvers.two_phase_lp import (
    ArcProgram,
    bridge_needs,
    is_solvable,
    rounding_reserve,
    solve_exactly,
)
from ryu_vswitch.star.templates.loads import MARGIN
from ryu_vswitch.star.templates.template import Template

# The program for line rate is solved once, where a star's is solved for each level.
_SINGLE_SOLVE_ADVANTAGE = 4
_HALVINGS = 50
_NEGLIGIBLE = 1e-3
_RELUCTANCE = 100


class Purchase(NamedTuple):
    """Bit/s to add by link id, their cost, and the widened component with its certified rates."""

    added: dict[str, int]
    cost: float
    component: Component


class _Candidate(NamedTuple):
    template: Template
    method: str
    # The rates to aim for; None for one level at all ports, as high as the budget allows.
    rates: Optional[np.ndarray] = None


def purchase(
    problem: Problem, costs: Mapping[str, float], budget: Optional[float], seconds: float
) -> tuple[Optional[Purchase], bool]:
    """The cheapest way found to line rate or, if that is over budget, the fairest within it.

    Also tells whether the linear program was solved, so that no two-phase template does better.
    """
    widening = _Widening(problem, costs)
    plain = problem.plain_core()
    candidates = [
        _Candidate(template, method)
        for core, template, method, _ in cheap_templates(problem)
        if not core.merges
    ]
    if not problem.is_one_part():
        seconds = 0
    share = seconds if budget is None else seconds / 3
    solved = widening.line_rate_candidates(share)
    candidates += solved
    if not solved:
        room = np.array(plain.capacities, dtype=float)
        if rough := solve_approximately(problem, plain, room, float(np.median(room)), share / 2):
            candidates.append(_Candidate(rough.template, "two-phase approximation"))
    offers = [offer for candidate in candidates for offer in widening.line_rate_offers(candidate)]
    cheapest = _cheapest(offers)
    if cheapest and 0 < sum(cheapest.added.values()) < _NEGLIGIBLE * sum(plain.capacities):
        # That may be no more than a second reserve on top of an earlier plan's.
        installed = optimise(problem, quick_component(problem), share)
        if installed and installed.is_full():
            return Purchase({}, 0.0, installed), True
    if budget is None or (cheapest and cheapest.cost <= budget):
        return cheapest, bool(solved)

    fairest, finished = widening.budget_candidate(budget, seconds - share)
    best = None
    for candidate in [*candidates, *([fairest] if fairest else [])]:
        offer = widening.budget_offer(candidate, budget)
        if offer and offer.component.beats(best.component if best else None):
            best = offer
    return best, finished


def _cheapest(offers: list[Purchase]) -> Optional[Purchase]:
    """Of the offers within a hair of the least cost, the one that touches the fewest links."""
    least = min((offer.cost for offer in offers), default=0.0)
    close = [offer for offer in offers if offer.cost <= least * (1 + _NEGLIGIBLE)]
    return min(close, key=lambda offer: (len(offer.added), sum(offer.added.values())), default=None)


class _Widening:
    """Arcs are widened on the cheapest of their parallel links."""

    def __init__(self, problem: Problem, costs: Mapping[str, float]) -> None:
        self.problem, self.core = problem, problem.plain_core()
        self.links = [min(bundle, key=lambda link: costs[link.id]) for bundle in self.core.bundles]
        self.costs = np.array([costs[link.id] for link in self.links], dtype=float)
        self.capacities = np.array(self.core.capacities, dtype=float)
        self.columns = problem.columns(self.core.node_of)
        self.bridges = bridge_needs(problem, self.core)
        self.mirror = self._mirror()

    def line_rate_candidates(self, seconds: float) -> list[_Candidate]:
        """The optimum, then the same with room for rounding; none if the solver gives up."""
        if not is_solvable(self.core, seconds * _SINGLE_SOLVE_ADVANTAGE):
            return []
        unit, line_rates = float(np.median(self.capacities)), self.problem.ceiling.astype(float)
        program = ArcProgram(self.problem, self.core, self.capacities, unit, seconds)
        program.allow_buying(*self._market(np.inf))
        if not program.economise(line_rates):
            return []
        values = program.lp.values()
        templates = [program.template(values)]
        # Find that room on the links being widened anyway: nobody buys 50 bit/s for another.
        untouched = program.for_sale.T @ program.bought(values) < 1
        program.sale_costs = program.sale_costs + _RELUCTANCE * untouched
        room = self.capacities * (1 - 1 / MARGIN) - self._reserve(self.capacities) - 2
        limiting = [arc for arc, need in self.bridges.items() if need > room[arc]]
        room[limiting] = self.capacities[limiting]
        program.lp.set_row_limits(program.capacity_rows, np.maximum(room, 0) / unit)
        if program.economise(line_rates):
            templates.append(program.template(program.lp.values()))
        return [_Candidate(template, "two-phase") for template in templates if template]

    def budget_candidate(self, budget: float, seconds: float) -> tuple[Optional[_Candidate], bool]:
        if seconds <= 0 or not is_solvable(self.core, seconds):
            return None, False
        guess, market = float(np.median(self.capacities)), self._market(budget)
        solution = solve_exactly(self.problem, self.core, self.capacities, guess, seconds, market)
        if solution is None:
            return None, False
        return _Candidate(solution.template, "two-phase", solution.rates), solution.finished

    def line_rate_offers(self, candidate: _Candidate) -> Iterator[Purchase]:
        """Exactly the template's loads, if a quick star then has line rate; and with a reserve."""
        loads = self._loads(candidate.template, self.problem.ceiling.astype(float))
        added, cost, widened = self._buy(np.round(loads))
        component = quick_component(widened)
        if component and component.is_full():
            yield Purchase(added, cost, component)
        # Widening one of parallel links leaves the others a smaller part of the reserve.
        for times in (1, 10, 100, 1000):
            added, cost, widened = self._buy(self._with_reserve(loads, times))
            component = self._certify(widened, candidate, None)
            if component and component.is_full():
                yield Purchase(added, cost, component)
                return

    def budget_offer(self, candidate: _Candidate, budget: float) -> Optional[Purchase]:
        """Scale the rates down until the capacity that they need is within the budget."""
        problem, aim = self.problem, candidate.rates
        top = float((problem.ceiling.astype(float) / problem.weight).max())

        def rates(scale: float) -> np.ndarray:
            return problem.at_level(scale * top) if aim is None else scale * aim

        def needed(scale: float) -> np.ndarray:
            return np.round(self._loads(candidate.template, rates(scale)))

        low, high = 0.0, 1.0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            affordable = self.costs @ self._extra(needed(middle)) <= budget
            low, high = (middle, high) if affordable else (low, middle)
        added, cost, widened = self._buy(needed(low))
        best, own = quick_component(widened), self._certify(widened, candidate, rates(low))
        component = own if own and own.beats(best) else best
        return Purchase(added, cost, component) if component else None

    def _loads(self, template: Template, rates: np.ndarray) -> np.ndarray:
        arcs, columns, values, scale = template.weights
        totals = np.bincount(self.columns, rates, 2 * len(self.core.names))
        return np.bincount(arcs, values / scale * totals[columns], len(self.links))

    def _reserve(self, loads: np.ndarray) -> np.ndarray:
        """More than `best_star` keeps clear for rounding, so that it finds line rate again."""
        return loads * 4 / MARGIN + rounding_reserve(self.core, 6 * len(self.core.names), 0)

    def _with_reserve(self, loads: np.ndarray, times: int) -> np.ndarray:
        needed = np.ceil(loads + times * self._reserve(loads))
        for arc, need in self.bridges.items():
            if abs(loads[arc] - need) < 0.5 and times == 1:
                needed[arc] = need
        return np.where(loads > 0, needed, 0)

    def _extra(self, needed: np.ndarray) -> np.ndarray:
        return np.maximum(needed - self.capacities, 0)

    def _buy(self, needed: np.ndarray) -> tuple[dict[str, int], float, Problem]:
        extra = self._extra(needed)
        added = {link.id: int(more) for link, more in zip(self.links, extra) if more}
        links = [
            link._replace(capacity=link.capacity + added.get(link.id, 0))
            for link in self.problem.links
        ]
        return added, float(self.costs @ extra), replace(self.problem, links=links)

    def _certify(
        self, widened: Problem, candidate: _Candidate, start: Optional[np.ndarray]
    ) -> Optional[Component]:
        template, method, _ = candidate
        return certify(widened, widened.plain_core(), template, method, None, start, self.bridges)

    def _market(self, budget: float) -> tuple[sparse.spmatrix, np.ndarray, float]:
        """In a symmetric fabric it costs nothing to widen both directions of a cable alike."""
        arcs = np.arange(len(self.links))
        _, items = np.unique(np.minimum(arcs, self.mirror), return_inverse=True)
        widens = sparse.csr_matrix((np.ones(len(arcs)), (arcs, items)))
        dearest = self.costs.max() or 1
        return widens, widens.T @ self.costs / dearest, budget / dearest

    def _mirror(self) -> np.ndarray:
        """Each arc's reverse if the whole problem is symmetric, and otherwise the arc itself."""
        core, ceiling = self.core, self.problem.ceiling
        mirror = np.array(core.reverse_arcs())
        symmetric = (
            mirror.min() >= 0
            and (ceiling[SEND::2] == ceiling[RECEIVE::2]).all()
            and (self.capacities[mirror] == self.capacities).all()
            and (self.costs[mirror] == self.costs).all()
        )
        return mirror if symmetric else np.arange(len(mirror))
