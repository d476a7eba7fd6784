"""The switches of one connected piece of fabric as a small numbered graph.

Parallel links become one bundle, which shares its traffic in proportion to capacity. Switches may
also be merged by the sound rule; the merges are kept, to map paths and loads back.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeVar, Union

from ryu_vswitch.network.model import Link, Path

SEND, RECEIVE = 0, 1

Bundle = tuple[Link, ...]
# A path through the core, as arc numbers, and its share of a pair's traffic.
Route = tuple[tuple[int, ...], Fraction]
Left = TypeVar("Left")
Right = TypeVar("Right")
Amount = TypeVar("Amount", int, Fraction)


class Crossing(NamedTuple):
    """One direction between two merged groups, and what bounds the traffic on it.

    That traffic all entered the near group (`side` is SEND) or all leaves the far one (RECEIVE),
    by one of the `feeders` or at a port of one of the `switches`.
    """

    links: Bundle
    side: int
    feeders: Bundle
    switches: tuple[str, ...]


class Merge(NamedTuple):
    """The group named `absorbed` joins the one named `kept`."""

    kept: str
    absorbed: str
    forward: Crossing
    backward: Crossing


def capacity_of(links: Iterable[Link]) -> int:
    return sum(link.capacity for link in links)


def pair_off(
    left: Iterable[tuple[Left, Amount]], right: Iterable[tuple[Right, Amount]]
) -> list[tuple[Left, Right, Amount]]:
    """Match two divisions of one total in order, which takes fewer pairs than there are items.

    >>> pair_off([("a", 3), ("b", 1)], [("x", 2), ("y", 2)])
    [('a', 'x', 2), ('a', 'y', 1), ('b', 'y', 1)]
    """
    pairs = []
    waiting = deque(item for item in right if item[1])
    for first, amount in left:
        while amount:
            second, room = waiting.popleft()
            taken = min(amount, room)
            pairs.append((first, second, taken))
            amount -= taken
            if room > taken:
                waiting.appendleft((second, room - taken))
    return pairs


class Core:
    """Nodes are groups of switches, and arcs are bundles of links between two groups."""

    def __init__(
        self, switches: Sequence[str], links: Iterable[Link], merges: Sequence[Merge] = ()
    ) -> None:
        self.merges = tuple(merges)
        self._joined = {m.absorbed: (number, m.kept) for number, m in enumerate(merges)}
        self.names = [switch for switch in switches if switch not in self._joined]
        self.node_of = {name: node for node, name in enumerate(self.names)}
        for merge in reversed(self.merges):
            self.node_of[merge.absorbed] = self.node_of[merge.kept]
        bundles: dict[tuple[int, int], list[Link]] = {}
        for link in links:
            ends = self.node_of[link.source], self.node_of[link.target]
            if ends[0] != ends[1]:
                bundles.setdefault(ends, []).append(link)
        self.tails = [tail for tail, _ in bundles]
        self.heads = [head for _, head in bundles]
        self.bundles = [tuple(bundle) for bundle in bundles.values()]
        self.capacities = [capacity_of(bundle) for bundle in self.bundles]
        self.leaving: list[list[int]] = [[] for _ in self.names]
        self.entering: list[list[int]] = [[] for _ in self.names]
        for arc, (tail, head) in enumerate(bundles):
            self.leaving[tail].append(arc)
            self.entering[head].append(arc)

    def direction(self, side: int) -> tuple[list[list[int]], list[int]]:
        """Each node's arcs and their far ends: with the links for SEND, against for RECEIVE."""
        return (self.leaving, self.heads) if side == SEND else (self.entering, self.tails)

    def hops(self, start: int, side: int) -> list[int]:
        """The hop count from `start` (SEND) or to it (RECEIVE); -1 where there is no path."""
        arcs, far = self.direction(side)
        hops = [-1] * len(self.names)
        hops[start] = 0
        queue = [start]
        for node in queue:
            for arc in arcs[node]:
                if hops[far[arc]] < 0:
                    hops[far[arc]] = hops[node] + 1
                    queue.append(far[arc])
        return hops

    def lift(
        self, source: str, target: str, routes: Iterable[Route]
    ) -> list[tuple[Path, Fraction]]:
        """Physical paths between two switches, which load each bundle in proportion to capacity."""
        # A number stands for a bundle whose link is still to be chosen.
        drafts: list[tuple[list[Union[int, Link]], Fraction]] = [
            ([self.bundles[arc][0] if len(self.bundles[arc]) == 1 else arc for arc in arcs], share)
            for arcs, share in routes
        ]
        for arc in sorted({step for steps, _ in drafts for step in steps if isinstance(step, int)}):
            users = [draft for draft in drafts if arc in draft[0]]
            drafts = [draft for draft in drafts if arc not in draft[0]]
            for steps, link, share in _spread(users, self.bundles[arc]):
                drafts.append(([link if step == arc else step for step in steps], share))
        paths = [([s for s in steps if isinstance(s, Link)], share) for steps, share in drafts]
        if self.merges:
            paths = self._close_gaps(source, target, paths)
        return [(tuple(link.id for link in links), share) for links, share in paths]

    def _close_gaps(
        self, source: str, target: str, paths: list[tuple[list[Link], Fraction]]
    ) -> list[tuple[list[Link], Fraction]]:
        """Undo merges, the last first, until each link starts where the one before it ends."""
        done = []
        waiting: dict[tuple[int, bool], list[tuple[tuple[list[Link], int], Fraction]]] = {}
        while True:
            for links, share in paths:
                arrivals = [source, *(link.target for link in links)]
                departures = [*(link.source for link in links), target]
                gaps = [
                    (self._meeting(here, there), position)
                    for position, (here, there) in enumerate(zip(arrivals, departures))
                    if here != there
                ]
                if gaps:
                    meeting, position = max(gaps)
                    waiting.setdefault(meeting, []).append(((links, position), share))
                else:
                    done.append((links, share))
            if not waiting:
                return done
            number, forward = latest = max(waiting)
            crossing = self.merges[number].forward if forward else self.merges[number].backward
            paths = [
                ([*links[:position], link, *links[position:]], share)
                for (links, position), link, share in _spread(waiting.pop(latest), crossing.links)
            ]

    def _meeting(self, here: str, there: str) -> tuple[int, bool]:
        """The merge that put two switches in one group, and whether `here` was on its kept side."""
        never = (len(self.merges), "")
        while here != there:
            mine, theirs = self._joined.get(here, never), self._joined.get(there, never)
            if mine < theirs:
                meeting, here = (mine[0], False), mine[1]
            else:
                meeting, there = (theirs[0], True), theirs[1]
        return meeting


def _spread(
    users: list[tuple[Left, Fraction]], bundle: Bundle
) -> list[tuple[Left, Link, Fraction]]:
    unit = sum((share for _, share in users), Fraction(0)) / capacity_of(bundle)
    return pair_off(users, [(link, unit * link.capacity) for link in bundle])


def sound_merges(
    switches: Sequence[str], links: Iterable[Link], at_ports: Sequence[Mapping[str, int]]
) -> list[Merge]:
    """Merge neighbours for as long as the links between two can never be the bottleneck.

    `at_ports[SEND]` and `at_ports[RECEIVE]` give the most that each switch's ports carry.
    """
    # between[SEND][group][peer] are the links from the peer into the group; RECEIVE, the other way.
    between: list[dict[str, dict[str, Bundle]]] = [{s: {} for s in switches} for _ in range(2)]
    total = [{s: at_ports[side].get(s, 0) for s in switches} for side in (SEND, RECEIVE)]
    members = [{s: (s,) * bool(total[side][s]) for s in switches} for side in (SEND, RECEIVE)]

    def attach(side: int, group: str, peer: str, bundle: Bundle) -> None:
        between[side][group][peer] = between[side][group].get(peer, ()) + bundle

    def outside(side: int, group: str, peer: str) -> int:
        return total[side][group] - capacity_of(between[side][group].get(peer, ()))

    def suffices(near: str, far: str) -> bool:
        needed = min(outside(SEND, near, far), outside(RECEIVE, far, near))
        return capacity_of(between[SEND][far].get(near, ())) >= needed

    def crossing(near: str, far: str) -> Crossing:
        _, side, group, peer = min(
            (outside(SEND, near, far), SEND, near, far),
            (outside(RECEIVE, far, near), RECEIVE, far, near),
        )
        feeders = [x for to, bundle in between[side][group].items() if to != peer for x in bundle]
        return Crossing(between[SEND][far].get(near, ()), side, (*feeders,), members[side][group])

    for link in links:
        for side, group, peer in (
            (SEND, link.target, link.source),
            (RECEIVE, link.source, link.target),
        ):
            attach(side, group, peer, (link,))
            total[side][group] += link.capacity

    merges = []
    queue = deque(switches)
    while queue:
        kept = queue.popleft()
        peers = [peer for side in between for peer in side.get(kept, ())]
        absorbed = next((p for p in peers if suffices(kept, p) and suffices(p, kept)), None)
        if absorbed is None:
            continue
        merges.append(Merge(kept, absorbed, crossing(kept, absorbed), crossing(absorbed, kept)))
        for side in (SEND, RECEIVE):
            total[side][kept] = outside(side, kept, absorbed) + outside(side, absorbed, kept)
            members[side][kept] += members[side].pop(absorbed)
        for side in (SEND, RECEIVE):
            between[side][kept].pop(absorbed, None)
            for peer, bundle in between[side].pop(absorbed).items():
                if peer != kept:
                    attach(side, kept, peer, bundle)
                    attach(1 - side, peer, kept, between[1 - side][peer].pop(absorbed))
        queue.append(kept)
    return merges
