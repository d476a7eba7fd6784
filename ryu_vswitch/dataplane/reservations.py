"""The meters, labels and rules that each placed intent holds on the switches.

An intent changes in three calls: `prepare`, `steer` and `clean`. Each changes only what is wanted,
and the caller lets the switches confirm one before it makes the next.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Optional, Union

from ryu_vswitch.dataplane.borrowing import Borrowers
from ryu_vswitch.dataplane.circuits import Circuit, CircuitBuilder, Ids, Setup
from ryu_vswitch.dataplane.entries import INTENT_METER_IDS, Entry, Group, Key
from ryu_vswitch.dataplane.hidden_fields import holding_rules, warning
from ryu_vswitch.dataplane.ingress import HAND_BACK
from ryu_vswitch.dataplane.labels import IdPool, Labels, NoRoom
from ryu_vswitch.dataplane.reconciler import Reconciler, steers
from ryu_vswitch.dataplane.slices import Part, SliceParts
from ryu_vswitch.intents.model import Intent
from ryu_vswitch.intents.slices import Reservation, Slice
from ryu_vswitch.topology.inventory import PortId
from ryu_vswitch.topology.snapshot import Snapshot

SwitchKey = tuple[int, Key]
# A slice has parts in place of circuits.
AnyCircuit = Union[Circuit, Part]
Circuits = tuple[AnyCircuit, ...]


class Reservations:
    def __init__(self, reconciler: Reconciler, setup: Setup, has_queues: bool = False) -> None:
        self.borrowers = Borrowers(has_queues)
        # What each intent is to have, a circuit for each leg.
        self.circuits: dict[str, Circuits] = {}
        # The intent that holds each meter of each switch.
        self.meter_owners: dict[int, dict[int, str]] = defaultdict(dict)
        self._rule_owners: dict[int, dict[Key, str]] = defaultdict(dict)
        # Until `clean`: the circuits that an intent's traffic may still be on, oldest first.
        self._earlier: dict[str, list[Circuits]] = {}
        self._unsteered: set[str] = set()
        # By intent and kind: a rule that it would need for its hidden fields, and another has.
        self._held_by_others: dict[str, dict[str, SwitchKey]] = {}
        self._reconciler, self._setup = reconciler, setup
        self._labels = Labels(reconciler, setup.delivering)
        self._builder = CircuitBuilder(setup, self._labels, self._take_meter)
        self._meters: dict[int, IdPool] = defaultdict(lambda: IdPool(INTENT_METER_IDS))
        self.slices = SliceParts(reconciler, setup, self._take_meter)
        self._meter_ids: dict[int, range] = defaultdict(lambda: INTENT_METER_IDS)

    def ids(self, id: str) -> list[Ids]:
        return [circuit.ids() for circuit in self.circuits.get(id, ())]

    def is_changing(self, id: str) -> bool:
        return id in self._earlier

    def hold(self, id: str, leg: int, kind: str) -> bool:
        """Have the next `prepare` give a leg or a gate rules for packets of this kind.

        False if it has them, if they are another's, or if the intent is changing.
        """
        circuits = list(self.circuits[id])
        circuit = circuits[leg]
        if kind in circuit.holds or self.is_changing(id):
            return False
        owners = self._rule_owners[circuit.dpid]
        keys = [rule.key for rule in holding_rules(circuit.own_rules(), [kind])]
        if taken := next((key for key in keys if owners.get(key, id) != id), None):
            self._held_by_others.setdefault(id, {})[kind] = circuit.dpid, taken
            return False
        circuits[leg] = circuit.holding_too(kind)
        self.circuits[id] = tuple(circuits)
        return True

    def warnings(self, id: str) -> list[str]:
        circuits = self.circuits.get(id, ())
        kinds = {kind for each in circuits for kind in each.holds}
        found = [warning(kind) for kind in sorted(kinds)]
        for kind, (dpid, key) in self._held_by_others.get(id, {}).items():
            if (holder := self._rule_owners[dpid].get(key, id)) != id:
                found.append(warning(kind, holder))
        return found

    def limit_meters(self, dpid: int, ids: range) -> set[str]:
        """Take only these meter ids on a switch. Returns the intents that hold others there."""
        if ids == self._meter_ids[dpid]:
            return set()
        self._meter_ids[dpid], self._meters[dpid] = ids, IdPool(ids)
        owners = self.meter_owners[dpid]
        for meter in filter(ids.__contains__, owners):
            self._meters[dpid].take(meter, bool)
        return {id for meter, id in owners.items() if meter not in ids}

    def rehearse(self, intent: Reservation, snapshot: Snapshot) -> Circuits:
        """The circuits that an intent would have, but for their ids. Nothing is taken or wanted."""
        scratch = Reservations(Reconciler(lambda: None), self._setup)
        with suppress(NoRoom):
            scratch.prepare(intent.id, intent, snapshot)
        return scratch.circuits.get(intent.id, ())

    def restore(self, intent: Reservation, snapshot: Snapshot, ids: Sequence[Ids]) -> None:
        """Want at once all that an intent is stored as holding."""
        try:
            self.prepare(intent.id, intent, snapshot, ids)
        finally:
            self._unsteered.discard(intent.id)
            del self._earlier[intent.id]
        for circuit in self.circuits.get(intent.id, ()):
            self._reconciler.replace(circuit.dpid, (), circuit.entries)

    def drop(self, id: str) -> None:
        """Let go at once of all that an intent holds."""
        self.disown([id])
        circuits = self.circuits.pop(id, ())
        for circuit in circuits:
            self._reconciler.replace(circuit.dpid, circuit.entries, ())
        self._release(circuits, [], linger=False)
        self._keep_queue(id)

    def disown(self, ids: Iterable[str]) -> None:
        """Call for all intents that change together, since one may take over another's traffic."""
        for id in ids:
            for dpid, key in _keys(self.circuits.get(id, ()), steers):
                if self._rule_owners[dpid].get(key) == id:
                    del self._rule_owners[dpid][key]

    def prepare(
        self,
        id: str,
        intent: Optional[Reservation],
        snapshot: Snapshot,
        wishes: Sequence[Ids] = (),
        is_ahead: bool = False,
    ) -> None:
        """Take ids for the intent as it now is, and want its transit rules.

        It takes the ids in `wishes`, or else keeps its meters while it stays on its switch. If a
        switch has no id left, or a rule is another intent's, this raises NoRoom and takes nothing.
        Ahead of its start, its traffic may still be another's, so it is prepared again to steer.
        """
        old, earlier = self.circuits.pop(id, ()), self._earlier.setdefault(id, [])
        if old and id not in self._unsteered:
            earlier.append(old)
            old = ()
        self._unsteered.add(id)
        new: list[AnyCircuit] = []
        terms = self.borrowers.terms(intent, snapshot, wishes)
        try:
            if isinstance(intent, Slice):
                parts = [
                    part for each in (*earlier, old) for part in each if isinstance(part, Part)
                ]
                self.slices.build(intent, snapshot, parts, wishes, new)
            legs = intent.legs_with_matches() if isinstance(intent, Intent) else ()
            for index, (leg, asked) in enumerate(legs):
                had = [each[index] for each in (*earlier, old) if index < len(each)]
                wished = wishes[index] if wishes else ()
                self._builder.build(id, leg, asked, snapshot, had, wished, terms, new)
            self._own_rules(id, () if is_ahead else new)
        except NoRoom:
            old, new = (*old, *new), []
            raise
        finally:
            self._release(old, [*earlier, new], linger=False)
            if new:
                self.circuits[id] = tuple(new)
            self._keep_queue(id)
        if not new:
            self._held_by_others.pop(id, None)
        for circuit in new:
            if isinstance(circuit, Part) or any(isinstance(e, Group) for e in circuit.entries):
                # A group takes packets even if a rule behind it is refused, so those go first.
                for entry in circuit.entries:
                    if not steers(entry) and not self._reconciler.wanted(circuit.dpid, entry.key):
                        self._reconciler.want(circuit.dpid, entry)

    def prepared(self, id: str) -> Iterator[SwitchKey]:
        """What must be installed before the intent's traffic is steered."""
        for circuit in self.circuits.get(id, ()):
            for dpid, rule in circuit.transit():
                yield dpid, rule.key
            for entry in circuit.entries:
                if self._reconciler.wanted(circuit.dpid, entry.key) is entry:
                    yield circuit.dpid, entry.key

    def steer(self, id: str) -> list[SwitchKey]:
        """Want the intent's traffic on its new circuits. Returns the keys that decide that."""
        self._unsteered.discard(id)
        keys = []
        for circuit in (circuit for old in self._earlier.get(id, ()) for circuit in old):
            self._reconciler.replace(circuit.dpid, filter(steers, circuit.entries), ())
            # A switch that is away is rid of the rule when it is read again.
            if self._reconciler.is_read(circuit.dpid):
                keys += _keys([circuit], steers)
        circuits = self.circuits.get(id, ())
        for circuit in circuits:
            self._reconciler.replace(circuit.dpid, (), circuit.entries)
        return keys + _keys(circuits)

    def clean(self, id: str) -> list[Callable[[], None]]:
        """Let go of the earlier circuits. Returns what to call once their packets have drained."""
        circuits = self.circuits.get(id, ())
        earlier = [circuit for old in self._earlier.pop(id, ()) for circuit in old]
        self._keep_queue(id)
        return self._release(earlier, [circuits], linger=bool(circuits))

    def hold_down(self, id: str) -> list[SwitchKey]:
        """Have an intent with a `max_rate` stop borrowing at once. Returns its meters."""
        circuits = (each for each in self._in_use(id) if isinstance(each, Circuit))
        meters = [(c.dpid, meter) for c in circuits for meter in c.plain_meters]
        for dpid, meter in meters:
            self._reconciler.want(dpid, meter)
        return [(dpid, meter.key) for dpid, meter in meters]

    def fail_over(self, id: str, lost: set[PortId]) -> bool:
        """Leave only the backup in the groups whose primary path crosses a lost link."""
        changed = False
        for circuit in self._in_use(id):
            primary = next(iter(circuit.segments), None)
            # Both ends of a link are lost together. A silent first link shows by its far end.
            if primary and any((hop.dpid, hop.in_port) in lost for hop in primary.hops):
                for entry in circuit.entries:
                    if isinstance(entry, Group) and entry.type == "ff":
                        backup_only = entry._replace(buckets=entry.buckets[1:])
                        self._reconciler.want(circuit.dpid, backup_only)
                        changed = True
        return changed

    def _in_use(self, id: str) -> Circuits:
        if id in self._unsteered:
            return next(reversed(self._earlier[id]), ())
        return self.circuits.get(id, ())

    def _keep_queue(self, id: str) -> None:
        if id in self.borrowers.queues:
            held = (*self._earlier.get(id, ()), self.circuits.get(id, ()))
            queues = {c.queue for circuits in held for c in circuits if isinstance(c, Circuit)}
            self.borrowers.keep(id, queues)

    def _own_rules(self, id: str, circuits: Sequence[AnyCircuit]) -> None:
        """Admission keeps matches apart. Should it miss a case, no rule is overwritten."""
        keys = _keys(circuits, steers)
        for dpid, key in keys:
            if owner := self._rule_owners[dpid].get(key):
                said = f"intent {owner!r} already has a rule for some of this traffic"
                raise NoRoom(dpid, said, cause="overlap", conflicts_with=owner)
        for dpid, key in keys:
            self._rule_owners[dpid][key] = id

    def _release(
        self, old: Sequence[AnyCircuit], kept: Sequence[Sequence[AnyCircuit]], linger: bool
    ) -> list[Callable[[], None]]:
        """Withdraw what `old` has and `kept` has not. With `linger`, its paths stay a while."""
        if not old:
            return []
        reconciler, later = self._reconciler, list[Callable[[], None]]()
        keys = {key for circuits in kept for key in _keys(circuits)}
        segments = {s for circuits in kept for circuit in circuits for s in circuit.segments}
        for circuit in old:
            dpid = circuit.dpid
            if isinstance(circuit, Part):
                if linger and not circuit.is_gate:
                    # A relay shares nothing with its successor, and stays whole while it drains.
                    later.append(partial(self._release_now, circuit))
                    continue
                self.slices.release(circuit, [part for parts in kept for part in parts])
            for entry in circuit.entries:
                if steers(entry) or (dpid, entry.key) in keys:
                    continue
                if linger and isinstance(entry, Group) and entry.type == "select":
                    stand_in = entry._replace(buckets=HAND_BACK)
                    reconciler.want(dpid, stand_in)
                    later.append(partial(reconciler.replace, dpid, [stand_in], ()))
                else:
                    reconciler.withdraw(dpid, entry.key)
            for meter in circuit.meters:
                if (dpid, ("meter", meter)) not in keys:
                    self._meters[dpid].give_back(meter)
                    self.meter_owners[dpid].pop(meter, None)
            for segment in filter(None, circuit.segments):
                if linger and segment not in segments:
                    later.append(partial(self._labels.release, segment))
                else:
                    self._labels.release(segment)
        return later

    def _release_now(self, part: Part) -> None:
        self._release([part], [], linger=False)

    def _take_meter(self, id: str, dpid: int, wish: Optional[int]) -> int:
        owners = self.meter_owners[dpid]
        if wish is not None and owners.get(wish) == id and wish in self._meter_ids[dpid]:
            return wish
        is_left_over = self._reconciler.is_left_over
        meter = self._meters[dpid].take(wish, lambda id: is_left_over(dpid, ("meter", id)))
        if meter is None:
            room = f"it has room for {len(self._meter_ids[dpid])} meters of intents"
            raise NoRoom(dpid, f"switch {dpid:016x} has no meter id left: {room}", cause="limit")
        owners[meter] = id
        return meter


def _keys(
    circuits: Iterable[AnyCircuit], which: Callable[[Entry], object] = bool
) -> list[SwitchKey]:
    return [(c.dpid, entry.key) for c in circuits for entry in c.entries if which(entry)]
