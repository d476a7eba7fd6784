"""The leader's work with each switch: adopting it, sending it changes, and auditing its tables."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Optional

from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.control.engine.connections import Connection, Connections
from ryu_vswitch.control.engine.fail_mode import FailMode
from ryu_vswitch.control.engine.fitting import Fitting
from ryu_vswitch.control.engine.other_apps import OtherApps
from ryu_vswitch.control.engine.presence import Presence
from ryu_vswitch.control.engine.rerouting import Rerouting
from ryu_vswitch.control.engine.rivalry import Rivalry
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.control.metrics import Metrics
from ryu_vswitch.dataplane.entries import INTENT_METER_IDS, Change, Meter, Rule
from ryu_vswitch.dataplane.ports import IN_BAND_RULE, PROBE_RULE
from ryu_vswitch.dataplane.tables import pass_on_rules
from ryu_vswitch.openflow import channel as events
from ryu_vswitch.openflow.channel import Channel, ReadMeter, Step

logger = logging.getLogger(__name__)

_ROLE, _TABLES, _BATCH, _COUNTERS = "role", "tables", "batch", "counters"
# A refusal may mean lost entries. Each audit has it sent again, so it brings on only so many.
_AUDITS_FOR_REFUSALS = 4
# A changed count of rules brings on an audit too, while fewer than this many are under way.
_AUDITS_FOR_COUNTS = 8
# With many intents, counters are read less often, so that reading them stays a small cost.
_METERS_READ_A_SECOND = 1000
_LEAST_SECONDS_BETWEEN_PORT_READINGS = 1.0


class Switches:
    """It is given only the events of a dpid's present connection."""

    def __init__(
        self,
        state: State,
        clock: Clock,
        connections: Connections,
        presence: Presence,
        rerouting: Rerouting,
        metrics: Metrics,
        generation: Optional[int],
    ) -> None:
        # The switches that have been read, and so are listened to.
        self.adopted: dict[int, Channel] = {}
        self.other_apps = OtherApps(state)
        self._fitting = Fitting(state, rerouting.renew)
        self._rivalry = Rivalry(state)
        self.fail_mode = FailMode(state, clock, self.adopted)
        # Whether a switch has shown that it follows a later leader.
        self.outranked = False
        self._state, self._clock, self._connections = state, clock, connections
        self._presence, self._rerouting, self._metrics = presence, rerouting, metrics
        self._generation = generation
        # Audits that have a cause, asked for and under way. The routine takes one switch at a time.
        self._audits_wanted: set[int] = set()
        self._audits_running: set[int] = set()
        self._routine: list[int] = []
        # To be read again once they have the rule that the probe for in-band control needs.
        self._unprobed: set[int] = set()
        self._audits_for_refusals: Counter[int] = Counter()
        self._counting: set[int] = set()
        self._ports_read_at = -math.inf

    @property
    def is_busy(self) -> bool:
        is_adopting = len(self.adopted) < len(self._connections.by_dpid)
        return is_adopting or bool(self._audits_wanted or self._audits_running)

    def warnings(self) -> Iterator[str]:
        yield from self.other_apps.warnings()
        yield from self._fitting.warnings()
        yield from self._rivalry.warnings()
        for dpid in self.adopted:
            if errors := self._state.reconciler.refusals(dpid):
                name = self._state.switch_name(dpid)
                yield f"switch {name} refused {len(errors)} entries: {min(errors.values())}"

    def opened(self, connection: Connection) -> None:
        connection.tasks.clear()
        if self._generation is None:
            self._read(connection)
        else:
            self._begin(connection, _ROLE).claim_role(True, self._generation)

    def closed(self, connection: Connection) -> None:
        state, dpid = self._state, connection.channel.dpid
        self.adopted.pop(dpid, None)
        self.other_apps.forget(dpid)
        self._fitting.forget(dpid)
        for dpids in (self._audits_wanted, self._audits_running, self._counting, self._unprobed):
            dpids.discard(dpid)
        state.reconciler.forget(dpid)
        state.usage.forget_ports(dpid)
        self._presence.leave(dpid)
        self._rerouting.rollouts.review(dpid)
        self._go_on_with_routine(after=dpid)
        logger.info("switch %s disconnected", state.switch_name(dpid))

    def role_replied(self, event: events.RoleReply) -> None:
        if event.generation != self._generation or not self._end(event.channel, _ROLE):
            return
        if event.granted:
            self._read(self._connections.by_dpid[event.channel.dpid])
        else:
            self.outranked = True
            logger.warning(
                "switch %s was not adopted: it has seen a later leader, or has no controller roles",
                self._state.switch_name(event.channel.dpid),
            )
            self._connections.drop(event.channel)

    def tables_read(self, event: events.TablesRead) -> None:
        state, dpid = self._state, event.channel.dpid
        if not self._end(event.channel, _TABLES):
            return
        is_audit = dpid in self.adopted
        if not is_audit:
            self._adopt(event)
        entries = self._fitting.read(event.report, event.entries)
        displaced = self.other_apps.read(dpid, event.foreign)
        wrong = state.reconciler.adopt(dpid, [*entries, *displaced])
        self.other_apps.review()
        self._rerouting.rollouts.found_wrong(dpid, wrong)
        self._rivalry.read(dpid, event.foreign, event.in_band)
        if not is_audit:
            self.fail_mode.returned(dpid, any(isinstance(entry, Rule) for entry in entries))
            self._unprobed.update(() if event.is_probed else [dpid])
        if wrong and is_audit:
            logger.warning("%s: repairing %d entries", state.switch_name(dpid), len(wrong))
            self._metrics.repairs.inc(len(wrong))
            self._rerouting.forget_detours()
        self._audits_running.discard(dpid)
        self._go_on_with_routine(after=dpid)

    def send(self) -> None:
        """Give each switch that is free all that is due for it, and start the audits wanted."""
        for dpid, changes in self._state.reconciler.take_batches():
            self._metrics.changes.inc(len(changes))
            steps = self._fitting.steps(dpid, list(self._with_readings(dpid, changes)))
            self._begin(self._connections.by_dpid[dpid], _BATCH).submit(steps)
        for dpid in list(self._audits_wanted):
            # A reading that is under way may have passed what is to be looked for.
            if _TABLES not in self._connections.by_dpid[dpid].tasks:
                self._audits_wanted.discard(dpid)
                self._audits_running.add(dpid)
                self._read(self._connections.by_dpid[dpid])

    def confirmed(self, event: events.Confirmed) -> None:
        state, dpid = self._state, event.channel.dpid
        if not self._end(event.channel, _BATCH):
            return
        self.fail_mode.answered(dpid)
        refused = self._fitting.refusals(dpid, event.refused)
        state.reconciler.confirm(dpid, refused)
        if dpid in self._unprobed and not state.reconciler.generation_of(dpid, IN_BAND_RULE.key):
            self._unprobed.discard(dpid)
            self._audits_wanted.add(dpid)
        if refused:
            (change, error), name = refused[0], state.switch_name(dpid)
            said = "%s refused %d changes; the first, %s: %s"
            logger.warning(said, name, len(refused), change.new or change.old, error)
            self._rerouting.rollouts.review(dpid)
            if self._audits_for_refusals[dpid] < _AUDITS_FOR_REFUSALS:
                self._audits_for_refusals[dpid] += dpid not in self._audits_wanted
                self._audits_wanted.add(dpid)

    def rule_removed(self, event: events.RuleRemoved) -> None:
        if event.channel.dpid in self.adopted:
            self._audits_wanted.add(event.channel.dpid)

    def audit_all(self) -> None:
        if not self._routine:
            self._audits_for_refusals.clear()
            self._rerouting.forget_detours()
            self._routine = [*self.adopted, -1]
            self._go_on_with_routine(after=-1)

    def read_counters(self) -> float:
        """Returns the seconds until the next time."""
        self.other_apps.review()
        state, now = self._state, self._clock.now
        if self._counting:
            # A slow switch has kept the last round from ending.
            state.usage.sample(now)
        ports = now >= self._ports_read_at + _LEAST_SECONDS_BETWEEN_PORT_READINGS
        self._ports_read_at = now if ports else self._ports_read_at
        owners = state.reservations.meter_owners
        for dpid in self.adopted.keys() - self._counting:
            if ports or owners.get(dpid):
                self._counting.add(dpid)
                channel = self._begin(self._connections.by_dpid[dpid], _COUNTERS)
                channel.read_counters(bool(owners.get(dpid)), ports)
        meters = sum(map(len, owners.values()))
        return max(state.settings.stats_interval, meters / _METERS_READ_A_SECOND)

    def meters_read(self, event: events.MetersRead) -> None:
        state, dpid = self._state, event.channel.dpid
        by_meter = self._fitting.counters(dpid, event.counters)
        if event.is_base:
            for meter, counters in by_meter.items():
                state.usage.rebase(dpid, meter, counters)
        else:
            by_meter = state.first_crossings(dpid, by_meter)
            owners, slices = state.reservations.meter_owners, state.reservations.slices
            state.usage.add(dpid, by_meter, owners[dpid], slices.link_meters[dpid])

    def ports_read(self, event: events.PortsRead) -> None:
        self._state.usage.add_ports(event.channel.dpid, event.counters, event.at)

    def counters_read(self, event: events.CountersRead) -> None:
        if self._end(event.channel, _COUNTERS):
            dpid, audits = event.channel.dpid, self._audits_wanted | self._audits_running
            self._counting.discard(dpid)
            has_time = event.rules is not None and len(audits) < _AUDITS_FOR_COUNTS
            if has_time and self.other_apps.have_changed(dpid, event.rules or 0):
                self._audits_wanted.add(dpid)
            if not self._counting:
                self._state.usage.sample(self._clock.now)

    def _adopt(self, event: events.TablesRead) -> None:
        state, channel = self._state, event.channel
        self._presence.arrive(event.report, bool(event.entries))
        self.adopted[channel.dpid] = channel
        for rule in (PROBE_RULE, IN_BAND_RULE, *pass_on_rules(state.settings.first_table)):
            state.reconciler.want(channel.dpid, rule)
        channel.send_frames(state.discovery.connect(event.report, self._clock.now))
        logger.info("switch %s connected", state.switch_name(channel.dpid))
        self._presence.check()

    def _go_on_with_routine(self, after: int) -> None:
        if self._routine[-1:] == [after]:
            self._routine = [dpid for dpid in self._routine[:-1] if dpid in self.adopted]
            for dpid in self._routine[-1:]:
                if _TABLES not in self._connections.by_dpid[dpid].tasks:
                    self._read(self._connections.by_dpid[dpid])

    def _read(self, connection: Connection) -> None:
        self._state.reconciler.begin_reading(connection.channel.dpid)
        self._begin(connection, _TABLES).read_tables()

    def _begin(self, connection: Connection, task: str) -> Channel:
        connection.tasks[task] = self._clock.now, connection.channel.heard
        return connection.channel

    def _end(self, channel: Channel, task: str) -> bool:
        """False for an answer to what was asked in an earlier term."""
        return bool(self._connections.by_dpid[channel.dpid].tasks.pop(task, None))

    def _with_readings(self, dpid: int, changes: Iterable[Change]) -> Iterator[Step]:
        """Modifying a meter may zero its counters, so they are read just before and just after."""
        for change in changes:
            old = change.old
            if not isinstance(old, Meter) or old.id not in INTENT_METER_IDS:
                yield change
            elif change.new is None:
                self._state.usage.rebase(dpid, old.id, None)
                yield change
            else:
                yield from (ReadMeter(old.id), change, ReadMeter(old.id, is_base=True))
