"""A certified template for one connected component of the fabric."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from fractions import Fraction
from typing import Optional

import numpy as np

from ryu_vswitch.network.model import Path
from ryu_vswitch.star.core import RECEIVE, SEND, Core
from ryu_vswitch.star.problem import Problem
from ryu_vswitch.star.templates.lifting import lift
from ryu_vswitch.star.templates.loads import Loads
from ryu_vswitch.star.templates.template import Template

# Rates closer than this count as equal, so that a solver's noise never displaces a simpler star.
_TOLERANCE = 1e-4
APPROXIMATION = "two-phase approximation"
# The share that the worst ports may give up, so that others gain more. The approximation needs it
# larger, or its error on one port that no template can help would cost all the rest their gain.
_GIVE, _GIVE_IF_APPROXIMATE = 0.005, 0.03


@dataclass(frozen=True, eq=False)
class Component:
    problem: Problem
    core: Core
    template: Template
    loads: Loads
    rates: np.ndarray
    # What the template proves, before `_usable` trims what no traffic could use.
    proven: np.ndarray
    method: str
    final: bool = False
    # Upper bounds on `level()`: under any routing at all, and under any two-phase template.
    bound: Optional[float] = None
    two_phase_bound: Optional[float] = None

    def paths(self, source: str, target: str) -> list[tuple[Path, Fraction]]:
        """The physical paths between two switches, and their shares."""
        near, far = self.core.node_of[source], self.core.node_of[target]
        routes = [((), Fraction(1))] if near == far else self.template.routes(self.core, near, far)
        lifted = lift(self.core, [((source, target), arcs, share) for arcs, share in routes])
        return [(path, share) for _, path, share in lifted]

    def is_full(self) -> bool:
        return bool((self.rates == self.problem.ceiling).all())

    def level(self) -> float:
        """The least rate, over its weight, that is short of its ceiling.

        One that is short only by the slack for rounding counts when there is no other.
        """
        rates, ceiling = self.rates.astype(float), self.problem.ceiling.astype(float)
        short = rates < ceiling * (1 - _TOLERANCE)
        short = short if short.any() else rates < ceiling
        return float((rates / self.problem.weight)[short].min(initial=np.inf))

    def nearest_ceiling(self) -> float:
        short = self.rates < self.problem.ceiling
        return float((self.problem.ceiling / self.problem.weight)[short].min())

    def is_nearly_full(self) -> bool:
        return bool((self.rates >= self.problem.ceiling * (1 - _TOLERANCE)).all())

    def beats(self, other: Optional[Component]) -> bool:
        """Whether these rates are the fairer: the larger at the first difference, from below."""
        if other is None or other.is_full() or self.is_full():
            return other is None or not other.is_full()
        mine, theirs = (np.sort(p.proven.astype(float) / p.problem.weight) for p in (self, other))
        differs = np.flatnonzero(abs(mine - theirs) > _TOLERANCE * theirs)
        if len(differs):
            return bool(mine[differs[0]] > theirs[differs[0]])
        # Of two that are as good, the one that needs no slack for rounding shows round rates.
        return self.loads.is_exact() and not other.loads.is_exact() and bool((mine >= theirs).all())


def is_fairer(mine: np.ndarray, theirs: np.ndarray, most: np.ndarray, *methods: str) -> bool:
    """Whether `mine` has the larger share of `most` at the first real difference, from below.

    With no real difference, the larger total wins. `methods` are those behind the two.
    """
    ours, others = (np.sort((r[most > 0] / most[most > 0]).astype(float)) for r in (mine, theirs))
    give = _GIVE_IF_APPROXIMATE if APPROXIMATION in methods else _GIVE
    differs = np.flatnonzero(abs(ours - others) > give * np.maximum(ours, others) + 3 * _TOLERANCE)
    if len(differs):
        return bool(ours[differs[0]] > others[differs[0]])
    return bool(ours.sum() > others.sum() + _TOLERANCE)


def rounding_excess(template: Template) -> int:
    """A strict bound on what rounding split traffic to whole bit/s need add to an arc.

    Path rates can be rounded, keeping each demand's total, so that no arc gains more than the
    length of the longest path: the rounding theorem of Karp, Leighton, Rivest and others.
    """
    return template.longest + 1


def certify(
    problem: Problem,
    core: Core,
    template: Template,
    method: str,
    excess: Optional[int] = None,
    start: Optional[np.ndarray] = None,
    bridges: Container[int] = (),
) -> Optional[Component]:
    """The fairest rates that a template proves, or None if it cannot carry the floor."""
    loads = Loads(problem, core, template.weights, excess or rounding_excess(template), bridges)
    rates = loads.fill(problem, start)
    if rates is None:
        return None
    return Component(problem, core, template, loads, _usable(problem, rates), rates, method)


def _usable(problem: Problem, rates: np.ndarray) -> np.ndarray:
    """Short of line rate, show no port more than all the others together could exchange with it."""
    parts = np.array([problem.part_of[port.switch] for port in problem.ports])
    sides, ceiling = rates.reshape(-1, 2).copy(), problem.ceiling.reshape(-1, 2)
    for part in np.unique(parts):
        mine = sides[parts == part]
        if (mine < ceiling[parts == part]).any():
            others = (mine.sum(axis=0) - mine)[:, [RECEIVE, SEND]]
            sides[parts == part] = np.minimum(mine, others)
    return np.maximum(sides.ravel(), problem.floor)
