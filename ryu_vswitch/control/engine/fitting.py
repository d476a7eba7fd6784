"""Fits what we send to each switch's limits, and says what a switch lacks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Optional

from ryu_vswitch.control.engine.state import State
from ryu_vswitch.dataplane import pipeline
from ryu_vswitch.dataplane.entries import METER_IDS, Change, Counters, Entry, Group, Key, Rule
from ryu_vswitch.dataplane.meter_ids import COMMON_METERS, MeterIds, fitted_ids
from ryu_vswitch.dataplane.ports import egress_meter_id
from ryu_vswitch.dataplane.reservations import Circuits
from ryu_vswitch.intents.lifecycle import Hindrance
from ryu_vswitch.intents.slices import Reservation
from ryu_vswitch.openflow.channel import ReadMeter, Step
from ryu_vswitch.topology.inventory import Limits, SwitchReport

Refusals = Sequence[tuple[Change, str]]

_FINDER = "limits"
_TABLES = len(pipeline.TABLES)
_GROUP_TYPES = {
    "select": "select groups, which a split needs",
    "ff": "fast-failover groups, which protection needs",
}
# So that a few more ports take no intent's meter away.
_SPARE_PORT_METERS = 8
_NO_SUCH_ID = "INVALID_METER: it has no id left for that meter"


class Fitting:
    """`renew` is given the intents that need other meter ids."""

    def __init__(self, state: State, renew: Callable[[set[str]], None]) -> None:
        self._state, self._renew = state, renew
        # Each of these has only the switches that are not as Open vSwitch is.
        self._small: dict[int, MeterIds] = {}
        self._lacking: dict[int, Limits] = {}
        self._warnings: dict[int, list[str]] = {}
        # For the batch in flight: each change by its key on the switch, and those held back.
        self._sent: dict[int, tuple[dict[Key, Change], Refusals]] = {}
        state.inspectors[_FINDER] = self._inspect

    def warnings(self) -> Iterator[str]:
        for dpid, lacks in self._warnings.items():
            yield from (f"switch {self._state.switch_name(dpid)} lacks {lack}" for lack in lacks)

    def read(self, report: SwitchReport, entries: Sequence[Entry]) -> Sequence[Entry]:
        """Take a reading of an adopted switch. Returns its entries with our own meter ids."""
        state, dpid, limits = self._state, report.dpid, report.limits
        ids, meters_lack = self._share_meters(report)
        self._renew(state.reservations.limit_meters(dpid, ids.for_intents))
        switch, has_meters = state.discovery.switches[dpid], report.has_meters and not meters_lack
        if switch.has_meters != has_meters:
            switch.has_meters = has_meters
            state.discovery.changed.add(dpid)

        lacks, lacked = list(self._lacks(limits)), self._lacking.pop(dpid, None)
        if lacks:
            self._lacking[dpid] = limits
        if self._lacking.get(dpid) != lacked:
            for id in state.crossing(dpid):
                state.inspect(state.registry.intents[id])
        self._warnings[dpid] = [*lacks, *filter(None, [meters_lack])]
        if not ids.is_small:
            return entries
        self._small[dpid] = ids
        return [ids.entry_from_switch(entry) for entry in entries]

    def forget(self, dpid: int) -> None:
        for by_dpid in (self._small, self._warnings, self._sent):
            by_dpid.pop(dpid, None)

    def steps(self, dpid: int, steps: Sequence[Step]) -> Sequence[Step]:
        """A batch with the switch's meter ids. What has none is left out, and counts as refused."""
        ids = self._small.get(dpid)
        if ids is None:
            return steps
        fitted, changes, refused = list[Step](), dict[Key, Change](), list[tuple[Change, str]]()
        for step in steps:
            if isinstance(step, ReadMeter):
                there = ids.on_switch(step.meter)
                fitted += [step._replace(meter=there)] if there else []
                continue
            old, new = (entry and ids.entry_on_switch(entry) for entry in step[1:])
            # A rule is deleted by its match, whatever its meter was.
            old = step.old if isinstance(step.old, Rule) else old
            if step.new and not new:
                refused.append((step, _NO_SUCH_ID))
            elif entry := new or old:
                changes[entry.key] = step
                fitted.append(Change(entry.key, old, new))
        self._sent[dpid] = changes, refused
        return fitted

    def refusals(self, dpid: int, refused: Refusals) -> Refusals:
        """Those of the batch that was just confirmed, with our own meter ids."""
        if dpid not in self._sent:
            return refused
        changes, held_back = self._sent.pop(dpid)
        return [*held_back, *((changes[change.key], error) for change, error in refused)]

    def counters(self, dpid: int, counters: Mapping[int, Counters]) -> Mapping[int, Counters]:
        ids = self._small.get(dpid)
        return {ids.from_switch(id): each for id, each in counters.items()} if ids else counters

    def _share_meters(self, report: SwitchReport) -> tuple[MeterIds, Optional[str]]:
        """Ports come first, since no intent is safe on a link whose other traffic has no meter."""
        most = report.limits.max_meter
        if not report.has_meters:
            lack = report.limits.meters_lack
            return MeterIds(), lack and f"{lack}, so no intent starts on it or crosses it"
        if not MeterIds(most).is_small:
            return MeterIds(most), None
        ports, room = self._state.discovery.switches[report.dpid].ports, len(fitted_ids(most))
        # A port's other meter follows its egress meter.
        last = max((egress_meter_id(port) + 1 for port in ports.values()), default=METER_IDS[0])
        needed = COMMON_METERS.index(last) + 1
        if needed >= room:
            lack = f"meters: it has {most}, and its {len(ports)} ports alone need {needed}"
            return MeterIds(most, room), f"{lack}, so no intent starts on it or crosses it"
        ids = self._small.get(report.dpid)
        if ids and ids.max_meter == most and needed <= ids.for_ports < room:
            return ids, None
        return MeterIds(most, needed + min(_SPARE_PORT_METERS, (room - needed) // 8)), None

    def _lacks(self, limits: Limits) -> Iterator[str]:
        if limits.tables < self._state.settings.first_table + _TABLES:
            yield self._lack_of_tables(limits)
        yield from (said for type, said in _GROUP_TYPES.items() if type not in limits.group_types)

    def _lack_of_tables(self, limits: Limits) -> str:
        first, forwarding = self._state.settings.first_table, self._state.settings.forwarding
        said = f"tables: it has {limits.tables}, and ours are {first} to {first + _TABLES - 1}"
        return (
            f"{said}; with forwarding=false, a plain intent needs only the first"
            if forwarding
            else said
        )

    def _inspect(self, intent: Reservation, circuits: Circuits) -> Optional[Hindrance]:
        if not self._lacking:
            return None
        state = self._state
        circuits = circuits or state.reservations.rehearse(intent, state.snapshot)
        # Forwarding takes every table, and without it no host finds its neighbours.
        least = pipeline.TABLES[-1] if state.settings.forwarding else pipeline.INGRESS
        for dpid, entry in (need for circuit in circuits for need in circuit.needs()):
            if (limits := self._lacking.get(dpid)) is None:
                continue
            table = max(least, entry.table) if isinstance(entry, Rule) else least
            if isinstance(entry, Group) and entry.type not in limits.group_types:
                lack = _GROUP_TYPES[entry.type]
            elif state.settings.first_table + table >= limits.tables:
                lack = self._lack_of_tables(limits)
            else:
                continue
            name = state.switch_name(dpid)
            return Hindrance(f"switch {name} lacks {lack}", name)
        return None
