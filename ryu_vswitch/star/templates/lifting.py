"""From routes through a core to physical paths."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple, Optional, TypeVar

from ryu_vswitch.network.model import Link, Path
from ryu_vswitch.star.core import Bundle, Core, capacity_of
from ryu_vswitch.star.templates.flows import apportion, pair_off

Amount = TypeVar("Amount", int, Fraction)
Ends = tuple[str, str]
# Bundles are settled in descending order of this: arcs first, then merges from last to first.
_Turn = tuple[int, int]


class _PartialPath(NamedTuple):
    """A path between two switches. A number stands for an arc whose link is yet to be chosen."""

    ends: Ends
    steps: tuple[Any, ...]


def lift(
    core: Core, routes: Iterable[tuple[Ends, tuple[int, ...], Amount]]
) -> list[tuple[Ends, Path, Amount]]:
    """Physical paths for (two switches, arcs, amount), loading bundles in proportion to capacity.

    All that crosses a bundle is divided at once. So paths stay few, and with whole amounts no link
    gets more than its exact part rounded up.
    """
    joined = {merge.absorbed: (number, merge.kept) for number, merge in enumerate(core.merges)}
    partial_paths = []
    for ends, arcs, amount in routes:
        steps = (core.bundles[arc][0] if len(core.bundles[arc]) == 1 else arc for arc in arcs)
        partial_paths.append((_PartialPath(ends, tuple(steps)), amount))
    done = []
    waiting: dict[_Turn, list[tuple[tuple[_PartialPath, slice], Amount]]] = {}
    while True:
        for partial, amount in partial_paths:
            if choice := _next_choice(partial, joined):
                waiting.setdefault(choice[0], []).append(((partial, choice[1]), amount))
            else:
                done.append((partial.ends, tuple(link.id for link in partial.steps), amount))
        if not waiting:
            return done
        number, which = turn = max(waiting)
        if number == len(joined):
            bundle = core.bundles[which]
        else:
            bundle = (core.merges[number].forward if which else core.merges[number].backward).links
        users = waiting.pop(turn)
        parts = _parts(sum(amount for _, amount in users), bundle)
        partial_paths = [
            (_through(user, link), amount) for user, link, amount in pair_off(users, parts)
        ]


def _through(user: tuple[_PartialPath, slice], link: Link) -> _PartialPath:
    (ends, steps), gap = user
    return _PartialPath(ends, (*steps[: gap.start], link, *steps[gap.stop :]))


def _next_choice(
    partial: _PartialPath, joined: dict[str, tuple[int, str]]
) -> Optional[tuple[_Turn, slice]]:
    """The next bundle from which the path needs a link, and the steps that the link replaces."""
    choices = [
        ((len(joined), step), slice(position, position + 1))
        for position, step in enumerate(partial.steps)
        if isinstance(step, int)
    ]
    if not choices:
        arrivals = [partial.ends[0], *(link.target for link in partial.steps)]
        departures = [*(link.source for link in partial.steps), partial.ends[1]]
        choices = [
            (_meeting(here, there, joined), slice(position, position))
            for position, (here, there) in enumerate(zip(arrivals, departures))
            if here != there
        ]
    return max(choices, key=lambda choice: choice[0], default=None)


def _meeting(here: str, there: str, joined: dict[str, tuple[int, str]]) -> _Turn:
    """The merge that put two switches in one group, and 1 if `here` was on its kept side."""
    never = (len(joined), "")
    while here != there:
        mine, theirs = joined.get(here, never), joined.get(there, never)
        if mine < theirs:
            meeting, here = (mine[0], 0), mine[1]
        else:
            meeting, there = (theirs[0], 1), theirs[1]
    return meeting


def _parts(total: Any, bundle: Bundle) -> list[tuple[Link, Any]]:
    if isinstance(total, int):
        return list(zip(bundle, apportion(total, [link.capacity for link in bundle])))
    return [(link, total * link.capacity / capacity_of(bundle)) for link in bundle]
