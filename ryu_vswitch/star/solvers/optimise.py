"""Choose the solvers for a component, by its size and the time allowed."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Optional

import numpy as np

from ryu_vswitch.star.component import APPROXIMATION, Component, certify
from ryu_vswitch.star.core import RECEIVE, SEND, Core
from ryu_vswitch.star.problem import Problem
from ryu_vswitch.star.solvers.dual_bound import priced_bound
from ryu_vswitch.star.solvers.frank_wolfe import solve_approximately
from ryu_vswitch.star.solvers.highs import FAILURES
from ryu_vswitch.star.solvers.max_min import max_min
from ryu_vswitch.star.solvers.per_pair_lp import PairProgram, is_solvable_per_pair
from ryu_vswitch.star.solvers.two_phase_lp import (
    bridge_needs,
    is_solvable,
    rounding_reserve,
    solve_exactly,
)
from ryu_vswitch.star.templates.clos import as_clos
from ryu_vswitch.star.templates.loads import MARGIN
from ryu_vswitch.star.templates.shortcut import with_shortcuts
from ryu_vswitch.star.templates.two_phase import TwoPhase

_log = logging.getLogger(__name__)
_BOUND_SHARE_OF_TIME = 0.1
# Someone is waiting for `available`, so its higher levels get only this share of the time.
_PATIENCE = 0.2
# Rates are a promise that `route_batch` keeps in about the same time. Leaves times arcs beyond
# this are too many for it, once a batch needs detours.
_ROUTED_IN_A_SECOND = 20_000
# The exact program is worth its time and its many paths if it gains this much at the first level.
_WORTHWHILE = 1.01
_A_MOMENT = 0.2


def optimise(problem: Problem, known: Optional[Component], seconds: float) -> Optional[Component]:
    """The fairer of `known` and the solver's component; `known` if the solver fails."""
    try:
        return _optimise(problem, known, seconds)
    except FAILURES as error:
        _log.warning("the solver failed, so the star stays as it was: %r", error)
        return known


def solve_residual(problem: Problem, seconds: float) -> Iterator[Component]:
    """Certified templates for the capacity that is left, from the cheapest to find."""
    try:
        yield from _solve_residual(problem, seconds)
    except FAILURES as error:
        _log.warning("the solver failed, so less may be shown as available: %r", error)


def _optimise(problem: Problem, known: Optional[Component], seconds: float) -> Optional[Component]:
    core = problem.contracted_core()
    ends = [problem.ends(core, side) for side in (SEND, RECEIVE)]
    if not (problem.is_one_part() and core.tails and all(ends)):
        return known and replace(known, final=True)
    room, bridges = _room(problem, core)
    is_small = is_solvable(core, seconds)
    solve = solve_exactly if is_small else solve_approximately
    guess = known.level() if known else float(np.median(room))
    solution = solve(problem, core, room, guess, seconds * (1 - _BOUND_SHARE_OF_TIME))
    if solution is None:
        return known
    method = "two-phase" if is_small else APPROXIMATION
    solved = certify(
        problem, core, solution.template, method, start=solution.rates, bridges=bridges
    )
    best = solved if solved and solved.beats(known) else known
    if best is None or best.is_full():
        return best
    bound = priced_bound(problem, core, solution.prices, seconds * _BOUND_SHARE_OF_TIME)
    two_phase_bound = solution.bound if best is solved else None
    return replace(best, final=solution.finished, bound=bound, two_phase_bound=two_phase_bound)


def _solve_residual(problem: Problem, seconds: float) -> Iterator[Component]:
    deadline, patience = time.monotonic() + seconds, _PATIENCE * seconds
    core = problem.contracted_core()
    leaves = len(problem.leaves(core))
    if leaves < 2 or leaves * len(core.tails) > _ROUTED_IN_A_SECOND * seconds:
        return
    room, bridges = _room(problem, core)
    top = float(problem.ceiling.max())
    solution, method = None, "two-phase"
    if is_solvable(core, patience):
        solution = solve_exactly(problem, core, room, top, seconds / 2, patience=patience)
    if solution is None:
        method = APPROXIMATION
        solution = solve_approximately(problem, core, room, top, seconds / 2, 2 * patience)
    level, bound = 0.0, top
    if solution:
        assert isinstance(solution.template, TwoPhase)
        solved = certify(problem, core, solution.template, method, None, solution.rates, bridges)
        yield from [solved] if solved else []
        shorter = with_shortcuts(problem, core, solution.template)
        if solved := certify(problem, core, shorter, method, bridges=bridges):
            yield solved
            level = float((solved.proven / problem.weight)[problem.ceiling > 0].min())
    if level * _WORTHWHILE >= top or not is_solvable_per_pair(problem, core, seconds):
        return
    if solution:
        bound = priced_bound(problem, core, solution.prices, seconds * _BOUND_SHARE_OF_TIME)
    if level < _near_enough(problem, core) * bound:
        program = PairProgram(problem, core, room, deadline - time.monotonic())
        if exact := max_min(problem, program, room, top, patience, level * _WORTHWHILE):
            solved = certify(problem, core, exact.template, "per pair", None, exact.rates, bridges)
            yield from [solved] if solved else []


def _near_enough(problem: Problem, core: Core) -> float:
    """The share of the upper bound from which the exact program is not worth waiting for."""
    if is_solvable_per_pair(problem, core, _A_MOMENT):
        return 1 / _WORTHWHILE
    # On a Clos it is the bound that is loose: only adaptive routing comes near it.
    return 0.85 if as_clos(core, problem.leaves(core)) else 0.96


def _room(problem: Problem, core: Core) -> tuple[np.ndarray, dict[int, int]]:
    """What a solver may use of each arc, so that rounding still fits; and the bridges."""
    if problem.keeps_margin:
        reserve = rounding_reserve(core, 4 * len(core.names), 1.5 / MARGIN)
    else:
        reserve = rounding_reserve(core, len(core.names), 0.5 / MARGIN)
    capacities, bridges = np.array(core.capacities, dtype=float), bridge_needs(problem, core)
    room = np.maximum(capacities - reserve, 0)
    # Nothing is split over a bridge, so one that limits the star may be filled to the last bit.
    limiting = [arc for arc, need in bridges.items() if need > room[arc]]
    room[limiting] = capacities[limiting]
    return room, bridges
