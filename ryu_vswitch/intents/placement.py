"""Finding paths for one direction of an intent, within its constraints."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Optional

from ryu_vswitch.intents.model import Intent, Leg
from ryu_vswitch.intents.paths import Room, Waypoint
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.intents.splits import (
    Remaining,
    in_proportion,
    in_whole_slots,
    max_flow,
    most_in_proportion,
    split,
    widest_first,
)
from ryu_vswitch.network.model import Branch, Network, Path
from ryu_vswitch.star import Star


def links_named(network: Network, name: str) -> frozenset[str]:
    """A switch's links, or both directions of the link with this id or port name."""
    if name in network.nodes:
        return frozenset(link.id for link in (*network.outgoing[name], *network.incoming[name]))
    found = (
        [network.links[name]]
        if name in network.links
        else [link for link in network.links.values() if name in link[-2:]]
    )
    return frozenset(id for link in found for id in (link.id, link.reverse) if id)


class LimitedRoom(dict[str, int]):
    """Some room, with none on the links that `permits` turns down."""

    def __init__(self, room: Room, permits: Callable[[str], bool]) -> None:
        self._room, self.permits = room, permits

    def __missing__(self, link: str) -> int:
        return self._room[link] if self.permits(link) else 0


class Placer:
    """Searches for one leg of an intent on what the registry has free. It books nothing.

    `room`, if given, is the part of what is free that it may use.
    """

    def __init__(
        self,
        registry: Registry,
        intent: Intent,
        index: int,
        leg: Leg,
        stars: Sequence[Star] = (),
        room: Optional[Room] = None,
    ) -> None:
        self.router, self.spec, self.leg, self._stars = registry.router, intent.spec, leg, stars
        self.source, self.target = leg.source.terminal, leg.target.terminal
        self._network = network = registry.network
        self.window = intent.window
        is_back = intent.crossing(index)[0]
        self._via = self.spec.via[::-1] if is_back else self.spec.via
        self._corridor = intent.corridor
        if is_back and intent.corridor is not None:
            there = [network.links[id] for id in intent.corridor if id in network.links]
            self._corridor = frozenset(link.reverse for link in there if link.reverse)
        self._avoided = {id for name in self.spec.avoid for id in links_named(network, name)}
        self.limited = self._corridor is not None or bool(self._avoided)
        room = registry.ledger.free_during(intent.window) if room is None else room
        self.room: Room = LimitedRoom(room, self.permits) if self.limited else room

    def permits(self, link: str) -> bool:
        return link not in self._avoided and (self._corridor is None or link in self._corridor)

    def place(self, rate: int) -> Optional[Leg]:
        if self.spec.protect:
            return self._protected(rate)
        if self.spec.split == "always" and self._stars:
            branches = self._by_template(rate)
        elif path := self.one_path(rate, self.room):
            branches = (Branch(path, rate),)
        elif self.spec.splittable:
            branches = split(self.router, self.source, self.target, rate, self.room)
        else:
            branches = None
        return Leg(self.leg.source, self.leg.target, branches) if branches else None

    def on_same_paths(self, old: Leg, rate: int) -> Optional[Leg]:
        """The leg at another rate without moving it, if there is room."""
        was = sum(branch.rate for branch in old.branches)
        branches = None
        if len(old.branches) > 1 and self.spec.split != "always":
            # One of them alone if it will do, since a single connection cannot use a split.
            alone = next((path for path in old.paths if self.has_room(path, rate)), None)
            branches = in_whole_slots([alone] if alone else old.paths, rate, self.room)
        shares = [(links, Fraction(part, was)) for links, part in old.branches]
        branches = branches or in_proportion(shares, rate, self.room)
        if not branches or (old.backup and not self.has_room(old.backup, rate)):
            return None
        return old._replace(branches=branches)

    def has_room(self, path: Path, rate: int) -> bool:
        return all(link in self._network.links and self.room[link] >= rate for link in path)

    def one_path(self, rate: int, room: Room) -> Optional[Path]:
        # The two hosts' own links are not hops.
        longest = len(self._network.nodes) if self.spec.max_hops is None else self.spec.max_hops + 2
        path = self.router.best_path(self.source, self.target, rate, room)
        if path and self._via:
            via = [self._waypoint(name) for name in self._via]
            return self.router.path_through(self.source, self.target, rate, room, via, longest)
        return path if path and len(path) <= longest else None

    def with_backup(self, primary: Path, rate: int) -> Optional[Leg]:
        """A backup that shares no cable with `primary`, and if possible no switch on the way."""
        leg = Leg(self.leg.source, self.leg.target, (Branch(primary, rate),))
        if len(primary) <= 2:
            return leg
        network = self._network
        cables = {id for link in primary[1:-1] for id in links_named(network, link)}
        on_the_way = network.nodes_along(primary)[2:-2]
        switches = {id for switch in on_the_way for id in links_named(network, switch)}
        for barred in (cables | switches, cables):
            room = Remaining(self.room)
            room.update(dict.fromkeys(barred, 0))
            if backup := self.one_path(rate, room):
                return leg._replace(backup=backup)
        return None

    def templates(self) -> list[list[tuple[Path, Fraction]]]:
        found = (star.template(self.source, self.target) for star in self._stars)
        return [shares for shares in found if shares]

    def _by_template(self, rate: int) -> Optional[tuple[Branch, ...]]:
        for shares in self.templates():
            if branches := in_proportion(shares, rate, self.room):
                return branches
            if most_in_proportion(shares, self.room)[0] >= rate:
                # Only the rounding to whole bit/s is in the way.
                return split(self.router, self.source, self.target, rate, self.room)
        return None

    def _protected(self, rate: int) -> Optional[Leg]:
        primary = self.one_path(rate, self.room)
        if primary is None:
            return None
        return self.with_backup(primary, rate) or self._disjoint_pair(primary, rate)

    def _disjoint_pair(self, best: Path, rate: int) -> Optional[Leg]:
        """The best path can block every backup where two others would do; a flow finds those."""
        units: dict[str, int] = defaultdict(int)
        units.update((id, 1) for id in self._network.links if self.room[id] >= rate)
        units[best[0]] = units[best[-1]] = 2
        flow = max_flow(self.router, self.source, self.target, 2, units)
        if flow.value < 2:
            return None
        for id in list(flow.on_link):
            back = self._network.links[id].reverse
            if back and flow.on_link[id] and flow.on_link.get(back):
                flow.on_link[id] = flow.on_link[back] = 0
        for path, _ in widest_first(self.router, self.source, self.target, 2, flow.on_link):
            only = defaultdict(int, dict.fromkeys(path, rate))
            if self.one_path(rate, only) and (leg := self.with_backup(path, rate)):
                return leg
        return None

    def _waypoint(self, name: str) -> Waypoint:
        network = self._network
        if name in network.nodes:
            return Waypoint(frozenset(link.id for link in network.incoming[name]), (name,))
        links = links_named(network, name)
        return Waypoint(links, tuple(sorted(network.links[id].target for id in links)))
