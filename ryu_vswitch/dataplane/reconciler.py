"""The difference between what should be on the switches and what is.

Installed state is held as its drift from the desired state, so a settled fabric costs nothing
more, and finding what to send takes time in proportion to what changed. Each switch has one batch
in flight at a time. Batches are numbered by a generation, so whoever needs an entry can wait for a
number, however often the entry changes afterwards.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Optional

from ryu_vswitch.dataplane import pipeline
from ryu_vswitch.dataplane.entries import INTENT_METER_IDS, Change, Entry, Group, Key, Meter, Rule

# The generation of an entry that will not be sent as things stand.
NEVER = math.inf

_OUT_OF_STEP = ("UNKNOWN_METER", "METER_EXISTS", "UNKNOWN_GROUP", "GROUP_EXISTS", "BAD_OUT_GROUP")


class Phase(IntEnum):
    """Make before break: each phase of a change is confirmed before its next is sent."""

    # What carries no traffic yet, or only makes room.
    PREPARE = 1
    # What moves reserved traffic: ingress rules, and an intent's meters and group.
    STEER = 2
    # What is no longer used, and room given back to unreserved traffic.
    CLEAN = 3


def steers(entry: Optional[Entry]) -> bool:
    """Whether this is a rule that takes reserved packets as they enter the fabric."""
    return (
        isinstance(entry, Rule)
        and entry.table == pipeline.INGRESS
        and (entry.priority in pipeline.INTENT or entry.priority in pipeline.SLICE)
    )


def _phase_of(change: Change) -> Phase:
    _, old, new = change
    if steers(new or old):
        return Phase.STEER
    if old and new and not isinstance(new, Rule):
        if isinstance(new, Group) or new.id in INTENT_METER_IDS:
            return Phase.STEER
        return Phase.CLEAN if _rises(change) else Phase.PREPARE
    if old and isinstance(new, Rule) and new.table == pipeline.BRANCHES:
        return Phase.STEER
    # A port that has proved to be a trunk must stop dropping labels before any path uses it.
    drops_labels = isinstance(old, Rule) and old.priority == pipeline.FORGED_LABEL
    return Phase.PREPARE if new or drops_labels else Phase.CLEAN


def _destinations_set(entry: Optional[Entry]) -> Iterator[str]:
    for each in entry.buckets if isinstance(entry, Group) else [entry]:
        yield from (a[2] for a in getattr(each, "actions", ()) if a[:2] == ("set", "eth_dst"))


def _rises(change: Change) -> bool:
    _, old, new = change
    return isinstance(old, Meter) and isinstance(new, Meter) and new.rate > old.rate


def _order(change: Change) -> int:
    """What is used before its user when adding, and after it when deleting."""
    depth = (Meter, Group, Rule).index(type(change.new or change.old))
    if change.new is None:
        return 5 - depth
    # A higher rate applies only once the traffic is on the path that has room for it.
    return 6 if _rises(change) else depth


@dataclass
class _Tables:
    """What is known of a connected switch's tables."""

    is_read: bool = False
    # What is installed or in flight, where that is not what is wanted.
    drift: dict[Key, Optional[Entry]] = field(default_factory=dict)
    in_flight: set[Key] = field(default_factory=set)
    # Keys sent since a reading began: the reading may or may not show them.
    sent_meanwhile: Optional[set[Key]] = None
    # With the switch's error. These are not sent again before the next audit.
    refused: dict[Key, str] = field(default_factory=dict)
    sent: int = 0
    confirmed: int = 0


class Reconciler:
    def __init__(self, pause: Callable[[], None]) -> None:
        # Switches that are sent nothing beyond the phase `ceiling`. A start uses this to mend the
        # tables that it finds in the same order as any change.
        self.held_back: set[int] = set()
        self.ceiling = 0
        # Switches whose confirmed generation has risen, for whoever waits to take.
        self.advanced: set[int] = set()
        # By switch: the destinations, and so the labels, that entries found there unwanted put on
        # packets. Until those entries are gone, no other path may take such a label.
        self.stale_labels: dict[int, set[str]] = {}
        self._pause = pause
        self._own: dict[int, dict[Key, Entry]] = defaultdict(dict)
        # Wanted on every switch, and held once.
        self._shared: dict[Key, Entry] = {}
        self._tables: dict[int, _Tables] = {}
        self._due: set[int] = set()

    @property
    def is_idle(self) -> bool:
        return not self._due and not any(tables.in_flight for tables in self._tables.values())

    def wanted(self, dpid: int, key: Key) -> Optional[Entry]:
        return self._own[dpid].get(key) or self._shared.get(key)

    def desired(self, dpid: int) -> list[Entry]:
        return [*self._own[dpid].values(), *self._shared.values()]

    def size(self, dpid: int) -> int:
        return len(self._own[dpid]) + len(self._shared)

    def want(self, dpid: int, entry: Entry) -> None:
        own, key = self._own[dpid], entry.key
        old = own.get(key)
        own[key] = entry
        if old != entry:
            self._note(dpid, key, old)

    def withdraw(self, dpid: int, key: Key) -> None:
        old = self._own[dpid].pop(key, None)
        if old:
            self._note(dpid, key, old)

    def replace(self, dpid: int, old: Iterable[Entry], new: Iterable[Entry]) -> None:
        """Want `new` in place of `old`, except where something else has replaced that already."""
        for entry in old:
            if self._own[dpid].get(entry.key) is entry:
                self.withdraw(dpid, entry.key)
        for entry in new:
            self.want(dpid, entry)

    def want_everywhere(self, key: Key, entry: Optional[Entry]) -> None:
        old = self._shared.pop(key, None)
        if entry:
            self._shared[key] = entry
        if old != entry:
            for dpid in self._tables:
                self._note(dpid, key, old)

    def is_read(self, dpid: int) -> bool:
        return dpid in self._tables and self._tables[dpid].is_read

    def agrees(self, dpid: int) -> bool:
        """Whether the switch is known to hold exactly what is wanted."""
        tables = self._tables.get(dpid)
        if not tables or not tables.is_read or tables.in_flight:
            return False
        return all(old == self.wanted(dpid, key) for key, old in tables.drift.items())

    def generation_of(self, dpid: int, key: Key) -> float:
        """The batch that brings the key to what is wanted: 0 if it is so already, or NEVER."""
        tables = self._tables.get(dpid)
        if not tables or not tables.is_read:
            return NEVER
        if key in tables.drift and tables.drift[key] != (new := self.wanted(dpid, key)):
            is_sendable = self._is_sendable(dpid, Change(key, tables.drift[key], new))
            return tables.sent + 1 if is_sendable else NEVER
        return tables.sent if key in tables.in_flight else 0

    def last_generation(self, dpid: int) -> int:
        """The batch that ends all that is now due or in flight; 0 for a switch that is away."""
        tables = self._tables.get(dpid)
        if not tables or not tables.is_read:
            return 0
        return tables.sent + bool(dpid in self._due or (tables.in_flight and tables.drift))

    def confirmed(self, dpid: int) -> int:
        return self._tables[dpid].confirmed if dpid in self._tables else 0

    def refusals(self, dpid: int) -> Mapping[Key, str]:
        return self._tables[dpid].refused if dpid in self._tables else {}

    def is_out_of_step(self, dpid: int, key: Key) -> bool:
        """Whether the key was refused only because the switch is not as we believe it to be."""
        error = self.refusals(dpid).get(key, "")
        # For a meter itself, the same error means that the switch has no such id.
        lacks_meter = "INVALID_METER" in error and key[0] != "meter"
        return lacks_meter or any(name in error for name in _OUT_OF_STEP)

    def is_left_over(self, dpid: int, key: Key) -> bool:
        """Whether the switch has something under a key that nobody wants. It may carry traffic."""
        tables = self._tables.get(dpid)
        return bool(tables and tables.drift.get(key) and not self.wanted(dpid, key))

    def raise_ceiling(self) -> None:
        self.ceiling += 1
        self._due |= self.held_back & self._tables.keys()
        if self.ceiling >= Phase.CLEAN:
            self.held_back.clear()

    def take_batches(self) -> Iterator[tuple[int, list[Change]]]:
        """The changes for each switch that is free, in order. They are in flight from now on."""
        while self._due:
            dpid = self._due.pop()
            tables = self._tables[dpid]
            if not tables.is_read or tables.in_flight:
                continue
            changes, drift, tables.drift = [], tables.drift, {}
            for key, old in drift.items():
                change = Change(key, old, self.wanted(dpid, key))
                if change.new != old:
                    if self._is_sendable(dpid, change):
                        changes.append(change)
                    else:
                        tables.drift[key] = old
                self._pause()
            tables.sent += 1
            if changes:
                tables.in_flight = {change.key for change in changes}
                if tables.sent_meanwhile is not None:
                    tables.sent_meanwhile |= tables.in_flight
                yield dpid, sorted(changes, key=_order)
            else:
                tables.confirmed = tables.sent
                self.advanced.add(dpid)

    def confirm(self, dpid: int, refused: Iterable[tuple[Change, str]]) -> None:
        """The switch has dealt with the batch in flight."""
        tables = self._tables[dpid]
        if tables.drift:
            self._due.add(dpid)
        for change, error in refused:
            tables.drift[change.key] = change.old
            if self.wanted(dpid, change.key) == change.new:
                tables.refused[change.key] = error
            self._due.add(dpid)
        tables.in_flight, tables.confirmed = set(), tables.sent
        if dpid in self.stale_labels and self.agrees(dpid):
            del self.stale_labels[dpid]
        self.advanced.add(dpid)

    def begin_reading(self, dpid: int) -> None:
        tables = self._tables.setdefault(dpid, _Tables())
        tables.sent_meanwhile = set(tables.in_flight)

    def adopt(self, dpid: int, found: Iterable[Entry]) -> set[Key]:
        """Believe a reading of the switch. Returns the keys that were not as last believed."""
        tables, own = self._tables[dpid], self._own[dpid]
        believed, sent = tables.drift if tables.is_read else {}, tables.sent_meanwhile or ()
        unseen: dict[Key, Optional[Entry]] = {**self._shared, **own, **believed}
        surprises: dict[Key, Optional[Entry]] = {}
        for entry in found:
            if unseen.pop(entry.key, None) != entry:
                surprises[entry.key] = entry
            self._pause()
        surprises.update((key, None) for key, entry in unseen.items() if entry)
        surprises = {key: entry for key, entry in surprises.items() if key not in sent}
        tables.drift = {**believed, **surprises}
        tables.is_read, tables.sent_meanwhile, tables.refused = True, None, {}
        self._due.add(dpid)
        if labels := {mac for entry in surprises.values() for mac in _destinations_set(entry)}:
            self.stale_labels.setdefault(dpid, set()).update(labels)
        return set(surprises)

    def forget(self, dpid: int) -> None:
        """The connection is gone, and with it our knowledge of what is installed."""
        self._tables.pop(dpid, None)
        self._due.discard(dpid)

    def _is_sendable(self, dpid: int, change: Change) -> bool:
        is_held_back = dpid in self.held_back and _phase_of(change) > self.ceiling
        return not is_held_back and change.key not in self._tables[dpid].refused

    def _note(self, dpid: int, key: Key, old: Optional[Entry]) -> None:
        tables = self._tables.get(dpid)
        if tables and tables.is_read:
            tables.drift.setdefault(key, old)
            if tables.refused:
                tables.refused.pop(key, None)
            self._due.add(dpid)
