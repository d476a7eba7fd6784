"""The meters, labels and rules that each placed intent holds on the switches."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple, Optional

from ryu_vswitch.dataplane.entries import INTENT_METER_IDS, Entry, Group, Key
from ryu_vswitch.dataplane.ingress import HAND_BACK, classifiers, ingress_entries
from ryu_vswitch.dataplane.labels import Hop, IdPool, Labels, Segment, launch
from ryu_vswitch.dataplane.reconciler import Reconciler
from ryu_vswitch.errors import Refused
from ryu_vswitch.intents.model import Intent, Leg, Match
from ryu_vswitch.network.model import Path
from ryu_vswitch.topology.inventory import PortId
from ryu_vswitch.topology.snapshot import Snapshot

# The ids that a leg holds, as they are stored: [meters, [labels of each path]].
Ids = Sequence[Any]


class Circuit(NamedTuple):
    """A leg as it is on the switches. `entries` are those on its first switch."""

    dpid: int
    meters: tuple[int, ...]
    # For each of the leg's paths, what follows the first switch.
    segments: tuple[Optional[Segment], ...]
    entries: tuple[Entry, ...]

    def ids(self) -> Ids:
        return [list(self.meters), [[s.label for s in first or ()] for first in self.segments]]

    def needs(self) -> Iterator[tuple[int, Entry]]:
        for entry in self.entries:
            yield self.dpid, entry
        for first in self.segments:
            for segment in first or ():
                yield segment.hops[0].dpid, segment.rule


class Reservations:
    def __init__(
        self, reconciler: Reconciler, macs_at: Callable[[PortId], list[str]], burst: float
    ) -> None:
        self.circuits: dict[str, tuple[Circuit, ...]] = {}
        # The intent that holds each meter of each switch.
        self.owners: dict[int, dict[int, str]] = defaultdict(dict)
        self.protected: set[str] = set()
        self._reconciler, self._macs_at, self._burst = reconciler, macs_at, burst
        self._labels = Labels(reconciler)
        self._meters: dict[int, IdPool] = defaultdict(lambda: IdPool(INTENT_METER_IDS))
        # How to release the paths and groups that traffic has just left, once they have drained.
        self._leaving: list[Callable[[], None]] = []
        self._lingering: deque[tuple[float, list[Callable[[], None]]]] = deque()

    @property
    def lingering(self) -> bool:
        return bool(self._leaving or self._lingering)

    def ids(self, id: str) -> list[Ids]:
        return [circuit.ids() for circuit in self.circuits.get(id, ())]

    def update(
        self, id: str, intent: Optional[Intent], snapshot: Snapshot, wishes: Sequence[Ids] = ()
    ) -> None:
        """Want what the intent needs now. If ids run out, it is refused and holds nothing.

        It keeps its meters while it stays on its switch, and otherwise takes those in `wishes`.
        """
        old = self.circuits.pop(id, ())
        self.protected.discard(id)
        for circuit in old:
            self._give_back(circuit)
        new: list[Circuit] = []
        try:
            for index, (leg, match) in enumerate(intent.legs_with_matches() if intent else ()):
                kept = (old[index].meters, ()) if index < len(old) else ((), ())
                new.append(self._build(id, leg, match, snapshot, wishes[index] if wishes else kept))
        except Refused:
            for circuit in new:
                self._give_back(circuit)
            old, new = (*old, *new), []
            raise
        finally:
            self._swap(old, new)
        if intent and new:
            self.circuits[id] = tuple(new)
            if intent.spec.protect:
                self.protected.add(id)

    def fail_over(self, id: str, lost: set[PortId]) -> Iterator[tuple[int, Key]]:
        """Leave only the backup in the groups whose primary path crosses a lost link."""
        for circuit in self.circuits[id]:
            primary = circuit.segments[0]
            # Both ends of a link are lost together. A silent first link shows by its far end.
            if primary and any((hop.dpid, hop.in_port) in lost for hop in primary.hops):
                for entry in circuit.entries:
                    if isinstance(entry, Group) and self._reconciler.is_installed(
                        circuit.dpid, entry.key
                    ):
                        self._reconciler.want(
                            circuit.dpid, entry._replace(buckets=entry.buckets[1:])
                        )
                        yield circuit.dpid, entry.key

    def start_lingering(self, until: float) -> None:
        """Call when the switches have confirmed that traffic takes the new paths."""
        if self._leaving:
            self._lingering.append((until, self._leaving))
            self._leaving = []

    def lingering_is_over(self, now: float) -> bool:
        return bool(self._lingering) and self._lingering[0][0] <= now

    def end_lingering(self, now: float) -> None:
        while self.lingering_is_over(now):
            for release in self._lingering.popleft()[1]:
                release()

    def _swap(self, old: Sequence[Circuit], new: Sequence[Circuit]) -> None:
        reconciler = self._reconciler
        in_use = {segment for circuit in new for segment in circuit.segments}
        for circuit in old:
            for entry in circuit.entries:
                if isinstance(entry, Group):
                    self._leave_group(circuit.dpid, entry, traffic_goes_on=bool(new))
            reconciler.replace(circuit.dpid, circuit.entries, ())
            for segment in filter(None, circuit.segments):
                if new and segment not in in_use:
                    self._leaving.append(partial(self._labels.release, segment))
                else:
                    self._labels.release(segment)
        for circuit in new:
            reconciler.replace(circuit.dpid, (), circuit.entries)

    def _leave_group(self, dpid: int, group: Group, traffic_goes_on: bool) -> None:
        reconciler = self._reconciler
        if traffic_goes_on and group.type == "select" and reconciler.is_installed(dpid, group.key):
            # If the new circuit has the same group, that replaces this and outlasts its release.
            stand_in = group._replace(buckets=HAND_BACK)
            reconciler.want(dpid, stand_in)
            self._leaving.append(partial(reconciler.replace, dpid, [stand_in], ()))
        else:
            # By key: after a failover the group that is wanted is no longer the circuit's own.
            reconciler.withdraw(dpid, group.key)

    def _give_back(self, circuit: Circuit) -> None:
        for meter in circuit.meters:
            self._meters[circuit.dpid].give_back(meter)
            del self.owners[circuit.dpid][meter]

    def _build(self, id: str, leg: Leg, match: Match, snapshot: Snapshot, wishes: Ids) -> Circuit:
        routes = [_hops(path, snapshot) for path in leg.paths]
        dpid, in_port, _ = routes[0][0]
        meters: list[int] = []
        segments: list[Optional[Segment]] = []
        try:
            for index in range(len(leg.branches)):
                meter = self._meters[dpid].take(
                    wishes[0][index] if index < len(wishes[0]) else None
                )
                if meter is None:
                    raise Refused(f"switch {dpid:016x} has no meter id left", cause="limit")
                meters.append(meter)
                self.owners[dpid][meter] = id
            for index, hops in enumerate(routes):
                labels = wishes[1][index] if index < len(wishes[1]) else ()
                segments.append(self._labels.claim(hops[1:], labels))
        except Refused:
            unfinished = Circuit(dpid, tuple(meters), tuple(segments), ())
            self._give_back(unfinished)
            self._swap([unfinished], [])
            raise
        target = leg.target
        macs = [target.mac] if target.mac else self._macs_at(snapshot.terminals[target.terminal])
        launches = [launch(hops[0].out_port, segment) for hops, segment in zip(routes, segments)]
        matches = classifiers(in_port, leg, match, macs)
        entries = ingress_entries(leg, match, matches, meters, launches, self._burst)
        return Circuit(dpid, tuple(meters), tuple(segments), entries)


def _hops(path: Path, snapshot: Snapshot) -> tuple[Hop, ...]:
    port_links = [snapshot.port_links[link] for link in path]
    ends = [(into.target, out.source) for into, out in zip(port_links, port_links[1:])]
    return tuple([_hop(*into, out[1]) for into, out in ends if into and out])


_hop = lru_cache(maxsize=65_536)(Hop)
