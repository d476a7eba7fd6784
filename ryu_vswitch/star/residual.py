"""Solve again on the capacity that bookings leave, for the fairest `available` rates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Optional

import numpy as np

from ryu_vswitch.network.model import Network
from ryu_vswitch.star.build import share_time
from ryu_vswitch.star.component import Component, is_fairer
from ryu_vswitch.star.core import RECEIVE, SEND
from ryu_vswitch.star.model import Star
from ryu_vswitch.star.problem import Problem, find_parts
from ryu_vswitch.star.quick import quick_component

# A link with less than one part in this many left counts as full: a solver cannot see so little.
_ALL_BUT_FULL = 10_000


def residual_star(
    network: Network, star: Star, free: Mapping[str, int], time_limit: float = 10.0
) -> Star:
    """The same guaranteed rates, with templates chosen again for what `free` leaves.

    At `free`, the available rates are max-min fair in the share of each port's unbooked rate, so a
    port that was lucky in `star` may have less. If nothing fairer is found, this is `star`.
    """
    problems = {}
    for number, component in enumerate(star.components):
        unbooked = star.unbooked(number, free)
        if (star.available_in(number, free)[1] < unbooked).any() and (
            problem := _residual_problem(component.problem, unbooked, free)
        ):
            problems[number] = problem
    residuals = {}
    for number, seconds in zip(problems, share_time([*problems.values()], time_limit)):
        unbooked, (best, rates) = star.unbooked(number, free), star.available_in(number, free)
        for candidate in _candidates(problems[number], seconds):
            if is_fairer(candidate.proven, rates, unbooked, candidate.method, best.method):
                best, rates = candidate, candidate.proven
                residuals[number] = best
            if (rates >= problems[number].ceiling).all():
                break
    return Star(network, star.components, {**star.residuals, **residuals}) if residuals else star


def _candidates(problem: Problem, seconds: float) -> Iterator[Component]:
    if quick := quick_component(problem):
        yield quick
    if seconds > 0:
        from ryu_vswitch.star.solvers.optimise import solve_residual

        yield from solve_residual(problem, seconds)


def _residual_problem(
    whole: Problem, unbooked: np.ndarray, free: Mapping[str, int]
) -> Optional[Problem]:
    """Each rate is weighted by its unbooked rate, so that one level is one share of them all."""
    if not whole.is_one_part():
        return None
    links = [
        link._replace(capacity=free[link.id])
        for link in whole.links
        if free.get(link.id, 0) * _ALL_BUT_FULL > link.capacity
    ]
    problem = replace(whole, links=links, floor=0 * unbooked, ceiling=unbooked, keeps_margin=False)
    if len(find_parts(problem)) > 1:
        unbooked = unbooked * _still_connected(problem)
    if not (unbooked[SEND::2].any() and unbooked[RECEIVE::2].any()):
        return None
    weight = np.where(unbooked > 0, unbooked / unbooked.max(), 1).astype(float)
    return replace(problem, ceiling=unbooked, weight=weight)


def _still_connected(problem: Problem) -> np.ndarray:
    """Where full links part the ports: the most senders and receivers that one switch joins."""
    core = problem.plain_core()
    columns = problem.columns(core.node_of)
    choices, untried = [], dict.fromkeys((columns // 2).tolist())
    while untried:
        hub = next(iter(untried))
        joined = np.stack([core.hops(hub, RECEIVE), core.hops(hub, SEND)], 1) >= 0
        choices.append(joined.ravel()[columns] & (problem.ceiling > 0))
        untried = {node: None for node in untried if not joined[node].all()}
    return max(choices, key=np.sum)
