"""Build stars: at once from cheap templates, or the best that a solver finds in the time given."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Optional

import numpy as np

from ryu_vswitch.errors import BadInput, Refused
from ryu_vswitch.network.model import Network
from ryu_vswitch.network.units import format_rate
from ryu_vswitch.star.component import Component
from ryu_vswitch.star.cut_bound import cut_bound
from ryu_vswitch.star.model import Star
from ryu_vswitch.star.problem import Problem, problems_of
from ryu_vswitch.star.quick import quick_component

_WEIGHT_RANGE = (1e-3, 1e3)


def quick_star(network: Network) -> Star:
    """The best star that contraction and shortest paths give. No solver is loaded.

    >>> from ryu_vswitch.network import load_network
    >>> set(quick_star(load_network("fattree,4")).send.values())
    {100000000}
    """
    return best_star(network, time_limit=0)


def best_star(
    network: Network,
    weights: Optional[Mapping[str, float]] = None,
    fixed: Optional[Mapping[str, int]] = None,
    time_limit: float = 60.0,
) -> Star:
    """The max-min fairest star found within about `time_limit` seconds of solving.

    By port name, `weights` make a port rise faster than the others (default 1), and `fixed` gives
    it exactly that rate each way, or raises Refused. If the solver fails, the quick star stands.
    """
    problems = _with_weights_and_fixed_rates(problems_of(network), weights or {}, fixed or {})
    components = [quick_component(problem) for problem in problems]
    unfinished = [
        n for n, component in enumerate(components) if not (component and component.is_full())
    ]
    for number, seconds in zip(
        unfinished, share_time([problems[n] for n in unfinished], time_limit)
    ):
        problem = problems[number]
        component = _improved(problem, components[number], seconds)
        if component is None:
            names = [port.name for port in problem.ports if port.name in (fixed or {})]
            raise Refused(
                f"no star was found that gives {_listed(names)} the fixed rates", ports=names
            )
        if component.bound is None and not component.is_full():
            component = replace(component, bound=cut_bound(problem, component.core))
        components[number] = component
    return Star(network, [component for component in components if component])


def _improved(problem: Problem, known: Optional[Component], seconds: float) -> Optional[Component]:
    if seconds <= 0 or (known and known.is_full()):
        return known
    from ryu_vswitch.star.solvers.optimise import optimise

    return optimise(problem, known, seconds)


def share_time(problems: Sequence[Problem], seconds: float) -> list[float]:
    sizes = [1 + len(problem.links) for problem in problems]
    return [seconds * size / sum(sizes) for size in sizes]


def _with_weights_and_fixed_rates(
    problems: list[Problem], weights: Mapping[str, float], fixed: Mapping[str, int]
) -> list[Problem]:
    places = {port.name: (p, i) for p in problems for i, port in enumerate(p.ports)}
    for name in (*weights, *fixed):
        if name not in places:
            raise BadInput(f"there is no edge port {name!r}; the ports are {_listed(list(places))}")
    low, high = _WEIGHT_RANGE
    for name, weight in weights.items():
        if not isinstance(weight, (int, float)) or not low <= weight <= high:
            raise BadInput(f"the weight of {name!r} must be a number from {low:g} to {high:g}")
        problem, position = places[name]
        problem.weight[2 * position : 2 * position + 2] = weight
    for name, rate in fixed.items():
        problem, position = places[name]
        both = slice(2 * position, 2 * position + 2)
        line_rate = problem.ceiling[both].max()
        if type(rate) is not int or not 0 <= rate <= line_rate:
            raise BadInput(
                f"the fixed rate of {name!r} must be whole bit/s, "
                f"from 0 to its line rate of {format_rate(line_rate)}"
            )
        problem.floor[both] = problem.ceiling[both] = np.minimum(problem.ceiling[both], rate)
    return problems


def _listed(names: list[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
