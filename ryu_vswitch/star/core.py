"""The switches of one connected component of fabric as a small numbered graph.

Parallel links become one bundle, which shares its traffic in proportion to capacity. Switches may
also be merged by the sound rule; the merges are kept, to map paths and loads back.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from ryu_vswitch.network.model import Link

SEND, RECEIVE = 0, 1

Bundle = tuple[Link, ...]
# A path through the core, as arc numbers, and its share of a pair's traffic.
Route = tuple[tuple[int, ...], Fraction]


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


class Core:
    """Nodes are groups of switches, and arcs are bundles of links between two groups."""

    def __init__(
        self, switches: Sequence[str], links: Iterable[Link], merges: Sequence[Merge] = ()
    ) -> None:
        self.merges = tuple(merges)
        absorbed = {merge.absorbed for merge in merges}
        self.names = [switch for switch in switches if switch not in absorbed]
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

    def reverse_arcs(self) -> list[int]:
        """For each arc, the one between the same nodes the other way; -1 if there is none."""
        arc_of = {ends: arc for arc, ends in enumerate(zip(self.tails, self.heads))}
        return [arc_of.get(ends, -1) for ends in zip(self.heads, self.tails)]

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
