"""g⁻¹: from paths in a view to paths in the fabric, by undoing the merges that they cross."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Union

from ryu_vswitch.errors import Refused
from ryu_vswitch.network.model import Branch, Link
from ryu_vswitch.reduction.history import History

# Parallel links, of which a path takes any one.
Choice = tuple[str, ...]


def corridor(history: History, choices: Sequence[Choice]) -> frozenset[str]:
    """Every link that `lift_path` might take."""
    links = history.fabric.links
    found = {name for choice in choices for name in choice}
    gaps = [
        (start, end)
        for before, after in zip(choices, choices[1:])
        for start in {links[name].target for name in before}
        for end in {links[name].source for name in after}
    ]
    seen = set(gaps)
    for start, end in gaps:
        for name in history.crossing(start, end):
            found.add(name)
            for gap in ((start, links[name].source), (links[name].target, end)):
                if gap not in seen:
                    seen.add(gap)
                    gaps.append(gap)
    return frozenset(found)


def lift_path(
    history: History, choices: Sequence[Choice], rate: int, room: dict[str, int]
) -> list[Branch]:
    """Carry `rate` over the choices in turn and across the groups between them, using up `room`.

    A merge's hidden links are entered only once the links before and after them have been taken
    from `room`. So if `room` met the sound rule to begin with, they cannot run out, whatever was
    chosen earlier. A branch splits only by filling a link.
    """
    links = history.fabric.links
    branches = []
    steps: list[Union[Choice, Link]] = list(reversed(choices))
    pending: list[tuple[int, str, list[str], list[Union[Choice, Link]]]] = [
        (rate, links[choices[0][0]].source, [], steps)
    ]
    while pending:
        rate, node, path, steps = pending.pop()
        while steps:
            step = steps[-1]
            if not isinstance(step, Link):
                after = steps[-2] if len(steps) > 1 else None
                goal = after.source if isinstance(after, Link) else None
                link = _choose([links[name] for name in step], rate, room, node, goal)
                if room[link.id] < rate:
                    pending.append((rate - room[link.id], node, list(path), list(steps)))
                    rate = room[link.id]
                room[link.id] -= rate
                steps[-1] = link
            elif step.source == node:
                path.append(step.id)
                node = step.target
                steps.pop()
            else:
                crossing = history.crossing(node, step.source)
                if not crossing:
                    raise Refused(f"the view joins {node!r} to {step.source!r}, but no link does")
                steps.append(crossing)
        branches.append(Branch(tuple(path), rate))
    return branches


def _choose(links: list[Link], rate: int, room: dict[str, int], node: str, goal: object) -> Link:
    """The link that takes most of the rate, then the one with least detour, then the emptiest."""
    best = max(
        links,
        key=lambda link: (
            min(room[link.id], rate),
            (link.source == node) + (link.target == goal),
            room[link.id],
        ),
    )
    if rate and not room[best.id]:
        raise Refused(f"link {best.id!r} is full", bottleneck=best.id)
    return best
