"""The difference between what should be on the switches and what is.

Installed state is held as its drift from the desired state, so a settled fabric costs nothing
more, and finding what to send takes time in proportion to what changed.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import IntEnum
from typing import Optional

from ryu_vswitch.dataplane import pipeline
from ryu_vswitch.dataplane.entries import INTENT_METER_IDS, Change, Entry, Group, Key, Meter, Rule
from ryu_vswitch.dataplane.ingress import HAND_BACK

_OUT_OF_STEP = ("UNKNOWN_METER", "METER_EXISTS", "UNKNOWN_GROUP", "GROUP_EXISTS", "BAD_OUT_GROUP")


class Phase(IntEnum):
    """Each is confirmed by all switches before the next is sent."""

    # What carries no traffic yet, or only makes room.
    PREPARE = 0
    # What moves reserved traffic: ingress rules, and an intent's meters and group.
    STEER = 1
    # What is no longer used, and room given back to unreserved traffic.
    CLEAN = 2


def phase_of(change: Change) -> Phase:
    _, old, new = change
    entry = new or old
    if isinstance(entry, Rule):
        if entry.table == pipeline.INGRESS and entry.priority in pipeline.INTENT:
            return Phase.STEER
        if old and new and entry.table == pipeline.BRANCHES:
            return Phase.STEER
    elif old and new:
        if isinstance(new, Group) and new.buckets == HAND_BACK:
            # While an ingress rule still leads to the group, that would be a loop.
            return Phase.CLEAN
        if isinstance(new, Group) or new[0] in INTENT_METER_IDS:
            return Phase.STEER
        if _rises(change):
            return Phase.CLEAN
    return Phase.PREPARE if new else Phase.CLEAN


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


class Reconciler:
    def __init__(self, pause: Callable[[], None]) -> None:
        self._pause = pause
        self._own: dict[int, dict[Key, Entry]] = defaultdict(dict)
        # Wanted on every switch, and held once.
        self._shared: dict[Key, Entry] = {}
        # What is installed, where that is not what is wanted. Only for connected switches.
        self._drift: dict[int, dict[Key, Optional[Entry]]] = {}
        self._drifting: set[int] = set()
        # Keys sent since a reading began: the reading may or may not show them.
        self._sent_meanwhile: dict[int, set[Key]] = {}
        self.known: set[int] = set()
        # What a switch has refused, and its error. It is not sent again before the next audit.
        self.refused: dict[int, dict[Key, str]] = {}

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
            for dpid in self._drift:
                self._note(dpid, key, old)

    def is_installed(self, dpid: int, key: Key) -> bool:
        if dpid not in self.known:
            return False
        drift = self._drift[dpid]
        return key not in drift or drift[key] == self.wanted(dpid, key)

    def begin_reading(self, dpid: int) -> None:
        self._drift.setdefault(dpid, {})
        self._sent_meanwhile[dpid] = set()

    def adopt(self, dpid: int, found: Iterable[Entry]) -> int:
        """Believe a reading of the switch. Returns how many entries were not as last believed."""
        if dpid not in self._drift:
            return 0  # Forgotten during the reading, as when this controller loses the lead.
        drift, sent = self._drift[dpid], self._sent_meanwhile[dpid]
        installed: dict[Key, Entry] = {}
        for entry in found:
            installed[entry.key] = entry
            self._pause()
        surprises = 0
        for key in {*installed, *self._own[dpid], *self._shared, *drift}:
            if key not in sent:
                actual, wanted = installed.get(key), self.wanted(dpid, key)
                surprises += actual != drift.pop(key, wanted)
                if actual != wanted:
                    drift[key] = actual
            self._pause()
        # The connection may have been lost during a pause.
        if self._drift.get(dpid) is drift:
            del self._sent_meanwhile[dpid]
            self.refused.pop(dpid, None)
            self.known.add(dpid)
            if drift:
                self._drifting.add(dpid)
        return surprises

    def forget(self, dpid: int) -> None:
        """The connection is gone, and with it our knowledge of what is installed."""
        for by_switch in (self._drift, self._sent_meanwhile, self.refused):
            by_switch.pop(dpid, None)
        self.known.discard(dpid)
        self._drifting.discard(dpid)

    def plan(self) -> list[dict[int, list[Change]]]:
        """For each phase, the changes for each switch in the order to send them."""
        phases: list[dict[int, list[Change]]] = [{} for _ in Phase]
        for dpid in self._drifting & self.known:
            for change in self.changes(dpid, list(self._drift.get(dpid, ()))):
                phases[phase_of(change)].setdefault(dpid, []).append(change)
                self._pause()
            if not self._drift.get(dpid):
                self._drifting.discard(dpid)
        for phase in phases:
            for changes in phase.values():
                changes.sort(key=_order)
        return phases

    def changes(self, dpid: int, keys: Iterable[Key]) -> Iterator[Change]:
        drift, refused = self._drift.get(dpid, {}), self.refused.get(dpid, {})
        for key in keys:
            if key in drift and key not in refused:
                change = Change(key, drift[key], self.wanted(dpid, key))
                if change.old == change.new:
                    del drift[key]
                else:
                    yield change

    def sending(self, dpid: int, keys: Iterable[Key]) -> list[Change]:
        """The changes still due for these keys, which count as installed from now on."""
        changes = list(self.changes(dpid, keys)) if dpid in self.known else []
        for change in changes:
            del self._drift[dpid][change.key]
        if changes and not self._drift[dpid]:
            # Only clearing gives back the room that a large batch took.
            self._drift[dpid].clear()
        if dpid in self._sent_meanwhile:
            self._sent_meanwhile[dpid].update(change.key for change in changes)
        return changes

    def refuse(self, dpid: int, change: Change, error: str) -> None:
        if dpid in self.known:
            self._drift[dpid][change.key] = change.old
            self._drifting.add(dpid)
            if self.wanted(dpid, change.key) == change.new:
                self.refused.setdefault(dpid, {})[change.key] = error

    def is_out_of_step(self, dpid: int, key: Key) -> bool:
        """Whether the key was refused only because the switch is not as we believe it to be."""
        error = self.refused.get(dpid, {}).get(key, "")
        # For a meter itself, the same error means that the switch has no such id.
        lacks_meter = "INVALID_METER" in error and key[0] != "meter"
        return lacks_meter or any(name in error for name in _OUT_OF_STEP)

    def unsettled(self) -> Mapping[int, Mapping[Key, Optional[Entry]]]:
        """The switches that have been read and differ from what is wanted."""
        return {dpid: self._drift[dpid] for dpid in self._drifting if self._drift[dpid]}

    def _note(self, dpid: int, key: Key, old: Optional[Entry]) -> None:
        drift = self._drift.get(dpid)
        if drift is not None:
            drift.setdefault(key, old)
            self._drifting.add(dpid)
            refused = self.refused.get(dpid)
            if refused and refused.pop(key, None) and not refused:
                del self.refused[dpid]
