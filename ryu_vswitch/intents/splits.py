"""One rate over several paths."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, Optional

from ryu_vswitch.intents.paths import Room, Router
from ryu_vswitch.network.model import Branch, Path

# Open vSwitch rounds a select group's weights to hash slots, of which there are at least 16.
SLOTS = 16


class Remaining(dict[str, int]):
    """A scratch copy of some room, made link by link as it is read."""

    def __init__(self, room: Room) -> None:
        self._room = room

    def __missing__(self, link: str) -> int:
        return self._room[link]

    def along(self, path: Path) -> int:
        return min(self[link] for link in path)

    def take(self, path: Path, rate: int) -> None:
        for link in path:
            self[link] -= rate


class Flow(NamedTuple):
    value: int
    on_link: dict[str, int]
    # The full links that separate the two ends, if `value` is less than was asked.
    cut: list[str]


def max_flow(router: Router, source: str, target: str, limit: int, room: Room) -> Flow:
    """Up to `limit` between two terminals, and the cut that stops it if it is less."""
    value, on_link, reached = router.flows.max_flow([source], [target], limit, room, router.pause)
    return Flow(value, on_link, leaving(router, set(reached), target) if value < limit else [])


def leaving(router: Router, nodes: set[str], target: str) -> list[str]:
    """The links by which a path to `target` could leave these nodes for good."""
    network, links = router.network, []
    beyond, queue = {target}, deque([target])
    while queue:
        for link in network.incoming[queue.popleft()]:
            if link.source in nodes:
                links.append(link.id)
            elif link.source not in beyond and network.is_switch(link.source):
                beyond.add(link.source)
                queue.append(link.source)
        router.pause()
    return sorted(links)


def widest_first(router: Router, source: str, target: str, rate: int, room: Room) -> list[Branch]:
    """Fill the widest path, then the next, until `rate` is placed or no path is left."""
    remaining = Remaining(room)
    branches = []
    while rate:
        path, width = router.widest_path(source, target, remaining)
        if path is None:
            break
        branches.append(Branch(path, min(width, rate)))
        remaining.take(*branches[-1])
        rate -= branches[-1].rate
    return branches


def split(
    router: Router, source: str, target: str, rate: int, room: Room
) -> Optional[tuple[Branch, ...]]:
    """Few branches that add up to `rate`. None only if no flow of that rate exists."""
    flow = max_flow(router, source, target, rate, room)
    if flow.value < rate:
        return None
    branches = widest_first(router, source, target, rate, room)
    if sum(branch.rate for branch in branches) < rate:
        # A wide path can block two others; inside a flow it cannot.
        branches = widest_first(router, source, target, rate, flow.on_link)
    return in_whole_slots([branch.links for branch in branches], rate, room) or tuple(branches)


def in_whole_slots(paths: Sequence[Path], rate: int, room: Room) -> Optional[tuple[Branch, ...]]:
    """Even shares in sixteenths, which a select group's hash matches exactly, if they fit."""
    remaining = Remaining(room)
    rates = dict.fromkeys(paths, 0)
    for slot in range(SLOTS):
        part = rate * (slot + 1) // SLOTS - rate * slot // SLOTS
        roomy = [path for path in paths if remaining.along(path) >= part]
        if not roomy:
            return None
        path = min(roomy, key=rates.__getitem__)
        rates[path] += part
        remaining.take(path, part)
    return tuple(Branch(path, part) for path, part in rates.items() if part)


def in_proportion(
    shares: Sequence[tuple[Path, Fraction]], rate: int, room: Room
) -> Optional[tuple[Branch, ...]]:
    """Divide `rate` by shares that sum to 1, rounding each down or, where there is room, up."""
    remaining = Remaining(room)
    rates: dict[Path, int] = defaultdict(int)
    for path, share in shares:
        rates[path] += int(rate * share)
        remaining.take(path, int(rate * share))
    if any(left < 0 for left in remaining.values()):
        return None
    unplaced = rate - sum(rates.values())
    for path, share in shares:
        if unplaced and (rate * share).denominator > 1 and remaining.along(path) > 0:
            rates[path] += 1
            remaining.take(path, 1)
            unplaced -= 1
    return None if unplaced else tuple(Branch(path, part) for path, part in rates.items() if part)


def most_in_proportion(shares: Sequence[tuple[Path, Fraction]], room: Room) -> tuple[int, str]:
    """The highest rate that these shares can carry, and the link that limits it."""
    load: dict[str, Fraction] = defaultdict(Fraction)
    for path, share in shares:
        for link in path:
            load[link] += share
    return min((int(room[link] / share), link) for link, share in load.items() if share)
