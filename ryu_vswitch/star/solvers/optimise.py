"""Improve a component with the best two-phase template that the time allows."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Optional

import numpy as np

from ryu_vswitch.star.component import Component, certify
from ryu_vswitch.star.core import RECEIVE, SEND
from ryu_vswitch.star.problem import Problem
from ryu_vswitch.star.solvers.dual_bound import priced_bound
from ryu_vswitch.star.solvers.frank_wolfe import solve_approximately
from ryu_vswitch.star.solvers.two_phase_lp import (
    bridge_needs,
    is_solvable,
    rounding_reserve,
    solve_exactly,
)
from ryu_vswitch.star.templates.loads import MARGIN

_log = logging.getLogger(__name__)
_BOUND_SHARE_OF_TIME = 0.1


def optimise(problem: Problem, known: Optional[Component], seconds: float) -> Optional[Component]:
    """The fairer of `known` and the solver's component; `known` if the solver fails."""
    try:
        return _optimise(problem, known, seconds)
    except (ArithmeticError, MemoryError, RuntimeError, ValueError) as error:
        _log.warning("the solver failed, so the star stays as it was: %r", error)
        return known


def _optimise(problem: Problem, known: Optional[Component], seconds: float) -> Optional[Component]:
    core = problem.contracted_core()
    ends = [problem.ends(core, side) for side in (SEND, RECEIVE)]
    if not (problem.is_one_part() and core.tails and all(ends)):
        return known and replace(known, final=True)
    if problem.keeps_margin:
        reserve = rounding_reserve(core, 4 * len(core.names), 1.5 / MARGIN)
    else:
        reserve = rounding_reserve(core, len(core.names), 0.5 / MARGIN)
    capacities, bridges = np.array(core.capacities, dtype=float), bridge_needs(problem, core)
    room = np.maximum(capacities - reserve, 0)
    # Nothing is split over a bridge, so one that limits the star may be filled to the last bit.
    limiting = [arc for arc, need in bridges.items() if need > room[arc]]
    room[limiting] = capacities[limiting]
    is_small = is_solvable(core, seconds)
    solve = solve_exactly if is_small else solve_approximately
    guess = known.level() if known else float(np.median(room))
    solution = solve(problem, core, room, guess, seconds * (1 - _BOUND_SHARE_OF_TIME))
    if solution is None:
        return known
    method = "two-phase" if is_small else "two-phase approximation"
    solved = certify(
        problem, core, solution.template, method, start=solution.rates, bridges=bridges
    )
    best = solved if solved and solved.beats(known) else known
    if best is None or best.is_full():
        return best
    bound = priced_bound(problem, core, solution.prices, seconds * _BOUND_SHARE_OF_TIME)
    two_phase_bound = solution.bound if best is solved else None
    return replace(best, final=solution.finished, bound=bound, two_phase_bound=two_phase_bound)
