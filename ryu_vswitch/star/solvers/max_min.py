"""Max-min fair rates from a linear program over templates, one level after another."""

from __future__ import annotations

from typing import NamedTuple, Optional, Protocol

import numpy as np

from ryu_vswitch.star.problem import Problem
from ryu_vswitch.star.solvers.highs import Program
from ryu_vswitch.star.templates.template import Template

_NEWTON_STEPS = 6
_CONVERGED = 1e-7
_FAR_ABOVE = 1000


class Solution(NamedTuple):
    """A template, the rates it was solved for, and what is known of the first level."""

    template: Template
    rates: np.ndarray
    prices: np.ndarray
    bound: Optional[float]
    finished: bool


class TemplateProgram(Protocol):
    """A program whose loads are its `shares` times the rates, and whose last column is a step."""

    lp: Program
    unit: float
    columns: np.ndarray
    capacity_rows: np.ndarray

    def scaling_column(self) -> np.ndarray:
        """A step that scales every rate."""

    def demand_column(self, shares: np.ndarray, rates: np.ndarray, /) -> np.ndarray:
        """A step that adds these rates, routed by these shares."""

    def set_template(
        self,
        rates: np.ndarray,
        step: np.ndarray,
        limits: tuple[float, float],
        held: Optional[np.ndarray] = None,
    ) -> None:
        """Ask for these rates and the largest step within `limits`; `held` fixes the shares."""

    def shares(self, values: np.ndarray) -> np.ndarray: ...

    def marginal_costs(self, shares: np.ndarray, /) -> np.ndarray:
        """What a unit more at each node and side would take from the step, by the duals."""

    def economise(self, rates: np.ndarray) -> bool:
        """Carry these rates as cheaply as possible."""

    def template(self, values: np.ndarray) -> Optional[Template]: ...


def max_min(
    problem: Problem,
    program: TemplateProgram,
    room: np.ndarray,
    level: float,
    patience: float = np.inf,
    must_exceed: float = 0.0,
) -> Optional[Solution]:
    """Raise all rates together, fix those that the duals show to be blocked, and repeat.

    `level` is a first guess. No level is begun after `patience` seconds, and if the program's time
    runs out, the last one reached is returned. None if the first is not above `must_exceed`.
    """
    search = _MaxMin(problem, program, room, max(level, 1.0))
    reached = None
    while search.rising.any() and search.raise_level():
        if reached is None and search.level <= must_exceed:
            return None
        search.fix_blocked()
        reached = program.lp.values(), search.rates.copy()
        if program.lp.seconds_spent() > patience:
            break
    if reached is None:
        return None
    values, rates = reached
    eased = np.maximum(rates * (1 - 2 * _CONVERGED), search.floor)
    if program.economise(np.where(rates >= search.ceiling, rates, eased)):
        values = program.lp.values()
    template = program.template(values)
    finished = not search.rising.any()
    return Solution(template, rates, search.prices, search.bound, finished) if template else None


class _MaxMin:
    def __init__(
        self, problem: Problem, program: TemplateProgram, room: np.ndarray, level: float
    ) -> None:
        self.problem, self.program, self.level = problem, program, level
        # A hub's own ports may load no link at all; this keeps their rates within float range.
        self.ceiling = np.minimum(
            problem.ceiling, np.maximum(problem.floor, _FAR_ABOVE * int(room.sum() + 1))
        )
        self.floor, self.ceiling = problem.floor.astype(float), self.ceiling.astype(float)
        self.rising = self.floor < self.ceiling
        self.rates = self.floor.copy()
        self.shares: Optional[np.ndarray] = None
        self.prices = np.ones(len(room))
        self.bound: Optional[float] = None
        self.moving = self.rising
        if not self.rising.any():
            # Every rate is given, so the one round only asks whether they fit.
            self.rising = self.ceiling > 0

    def raise_level(self) -> bool:
        """Find the highest level by Newton's method: shares times rates is not linear."""
        program, weight = self.program, self.problem.weight
        starts, stops = self.floor / weight, self.ceiling / weight
        lowest, highest = starts[self.rising].min(), stops[self.rising].max()
        failed, known = False, (self.level, self.shares)
        for attempt in range(3 * _NEWTON_STEPS):
            level = highest if self.level > highest * (1 - 1e-9) else max(self.level, lowest)
            self.level = level
            self.rates[self.rising] = self._at(level)
            self.moving = self.rising & (starts <= level) & (stops >= level)
            if not self.moving.any():
                self.moving = self.rising & (starts == starts[self.rising & (starts > level)].min())
            if self.shares is None:
                step = program.scaling_column()
            else:
                step = program.demand_column(self.shares, weight * self.moving * level)
            # Holding the shares still makes the program linear, and ends any oscillation.
            held = self.shares if failed or attempt >= _NEWTON_STEPS else None
            program.set_template(self.rates, step, (-1.0, min(highest / level - 1, 1e3)), held)
            if not program.lp.solve_large():
                if failed or program.lp.seconds_left() <= 0:
                    return False
                # Go back to the last level's shares, allowing for the tolerance in its rates.
                failed, (self.level, self.shares) = True, known
                self.rates = np.maximum(self.rates * (1 - 5 * _CONVERGED), self.floor)
                continue
            values = program.lp.values()
            self.shares, growth = program.shares(values), values[-1]
            if abs(growth) <= _CONVERGED:
                return True
            if growth < 0 and level == lowest:
                return False
            self.level = max(level * (1 + growth), level / 100)
        return False

    def fix_blocked(self) -> None:
        """Stop raising the rates at their ceiling, and those that load an arc with a price."""
        program = self.program
        assert self.shares is not None
        by_column = program.marginal_costs(self.shares)
        cost = by_column[program.columns] * self.rates * self.moving / program.unit
        full = self.rising & (self.rates >= self.ceiling * (1 - 1e-9))
        self.rates[full] = self.ceiling[full]
        blocked = (cost > 1e-6) & ~full
        if blocked.any() and self.bound is None:
            self.prices = np.maximum(-program.lp.duals()[program.capacity_rows], 0)
            self.bound = self.level
        stopped = blocked | full
        if not (stopped & self.rising).any():
            stopped = self.moving
        # A hair below the limit, so that the next program is feasible within its tolerance.
        self.rates[blocked] = np.maximum(self.rates * (1 - 2 * _CONVERGED), self.floor)[blocked]
        self.rising = self.rising & ~stopped

    def _at(self, level: float) -> np.ndarray:
        return np.clip(self.problem.weight * level, self.floor, self.ceiling)[self.rising]
