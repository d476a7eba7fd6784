"""The templates that need no solver."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Optional

from ryu_vswitch.star.component import Component, certify
from ryu_vswitch.star.core import Core
from ryu_vswitch.star.problem import Problem
from ryu_vswitch.star.templates.clos import as_clos
from ryu_vswitch.star.templates.ecmp import ecmp
from ryu_vswitch.star.templates.template import Template
from ryu_vswitch.star.templates.two_phase import through_centre


def quick_component(problem: Problem) -> Optional[Component]:
    """The fairest of the cheap templates, stopping at the first that reaches every ceiling."""
    best = None
    for template in cheap_templates(problem):
        component = certify(problem, *template)
        if component and component.beats(best):
            best = component
            if best.is_full():
                break
    return best


def cheap_templates(problem: Problem) -> Iterator[tuple[Core, Template, str, Optional[int]]]:
    """Yield (core, routing, method, rounding excess if it is known to be small).

    Contraction changes hop counts, for better or worse, so the fabric is also tried as it is.
    """
    yield from _templates(problem, problem.plain_core())
    contracted = problem.contracted_core()
    if contracted.merges:
        yield from _templates(problem, contracted)


def _templates(problem: Problem, core: Core) -> Iterator[tuple[Core, Template, str, Optional[int]]]:
    centre = through_centre(problem, core)
    clos = as_clos(core, problem.leaves(core))
    is_clos = centre is not None and clos is not None and clos.tops() == set(centre.hubs)
    if centre and is_clos:
        yield core, centre, "ecmp" if core.tails else "contraction", 1
    # One-way links may leave no centre, and then ECMP must serve whatever it costs.
    shortest = ecmp(problem, core, at_any_size=centre is None)
    if shortest:
        yield core, shortest, "ecmp", None
    if centre and not is_clos:
        yield core, centre, "central hubs", None
