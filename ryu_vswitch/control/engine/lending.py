"""Keeps each port's queues as the bookings want them, and decides whether the port lends.

A port lends, by giving unreserved traffic a queue in place of its meter, only while its queues are
proven: written to the database, acted on by the switch, and then shown by a probe. Whenever that
is in doubt, or a rollout has waited too long for it, the port goes back to its meter.

Each switch has one round at a time: a write if one is needed, and then the probe.
"""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Optional

from ryu_vswitch.control.engine import records
from ryu_vswitch.control.engine.clock import TICK, Clock
from ryu_vswitch.control.engine.databases import Databases
from ryu_vswitch.control.engine.queue_plan import QueuePlan, has_other_qdisc, why_not
from ryu_vswitch.control.engine.rollouts import Obstacle, Rollouts
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.dataplane.queues import UNRESERVED, PortQueues
from ryu_vswitch.dataplane.reconciler import NEVER
from ryu_vswitch.dataplane.reservations import SwitchKey
from ryu_vswitch.errors import NotReady
from ryu_vswitch.intents.slices import Reservation
from ryu_vswitch.network.units import format_rate, less_headroom
from ryu_vswitch.openflow.channel import Channel, QueuesRead
from ryu_vswitch.ovsdb.messages import BridgeRead, Configured, PortRow
from ryu_vswitch.topology.frames import QUEUE_PROBE
from ryu_vswitch.topology.inventory import PortId, Switch, SwitchPort

logger = logging.getLogger(__name__)

# Mininet shapes a port a moment after the switch has it, so a bare one is watched for this long.
_BARE_SECONDS = 2.0
# A queue counts a probe only as it leaves, and a port that has just come up may lose one.
_PROBES, _PROBE_SECONDS = 5, 0.1
_RETRY_SECONDS = 1.0


@dataclass
class _Port:
    proven: Optional[PortQueues] = None
    # Since when a rollout has waited for it, and since when nothing has spoken against queues.
    needed_since: float = math.inf
    free_since: float = math.inf
    # Why the last probe failed. Queues that have worked before are made anew, once.
    failure: Optional[str] = None
    has_worked: bool = False
    is_audit_due: bool = False
    qdisc: Optional[str] = None


@dataclass
class _Round:
    queues: dict[int, Optional[PortQueues]]
    # The order that is awaited; None once it is the probe's turn.
    serial: Optional[int]
    probes: int = 0
    unproven: set[int] = field(default_factory=set)


class Lending:
    """Events only leave notes. `advance` acts on them, and the caller then follows the fabric."""

    def __init__(
        self,
        state: State,
        clock: Clock,
        databases: Databases,
        rollouts: Rollouts,
        adopted: Mapping[int, Channel],
    ) -> None:
        self._state, self._clock, self._databases = state, clock, databases
        self._rollouts, self._adopted, self._plan = rollouts, adopted, QueuePlan(state)
        self._ports: dict[PortId, _Port] = defaultdict(_Port)
        self._rounds: dict[int, _Round] = {}
        # The connection through which each switch's queues were proven.
        self._channels: dict[int, Channel] = {}
        self._due: set[int] = set()
        self._timers = 0
        self._failed_writes: dict[int, tuple[float, str]] = {}
        # For a port that has stopped lending: its borrowers' meters, until they are lowered.
        self._lowering: dict[PortId, list[SwitchKey]] = {}
        rollouts.queues_are_ready = self._are_ready
        clock.every(state.settings.audit_interval, self._audit)
        # A database that has not been heard by then is taken to be away.
        self._first_call_ends = clock.now + state.settings.ovsdb_timeout

    @property
    def is_busy(self) -> bool:
        is_awaited = any(not self._databases.reaches(dpid) for dpid in self._adopted)
        is_early = is_awaited and self._clock.now < self._first_call_ends
        return bool(self._rounds or self._due or self._timers or self._lowering or is_early)

    def bridge_read(self, event: BridgeRead) -> None:
        self._due.add(event.dpid)
        round = self._rounds.get(event.dpid)
        if event.ports is None and round and round.serial:
            self._abandon(event.dpid)

    def configured(self, event: Configured) -> None:
        round = self._rounds.get(event.dpid)
        if not round or round.serial != event.serial:
            return
        if event.error:
            name = self._state.switch_name(event.dpid)
            if event.dpid not in self._failed_writes:
                logger.warning("the queues of %s could not be set: %s", name, event.error)
            self._failed_writes[event.dpid] = self._clock.now + _RETRY_SECONDS, event.error
            self._clock.after(_RETRY_SECONDS, partial(self._mark, event.dpid))
            self._abandon(event.dpid)
        else:
            self._failed_writes.pop(event.dpid, None)
            self._probe(event.dpid, round)

    def queues_read(self, event: QueuesRead) -> None:
        dpid, round = event.channel.dpid, self._rounds.get(event.channel.dpid)
        if not round or round.serial or self._channels.get(dpid) is not event.channel:
            return
        for number in list(round.unproven):
            known, queues = self._ports[dpid, number], round.queues[number]
            sent = event.packets.get(number, {})
            assert queues
            if not all(id in sent for id, _ in queues.minimums):
                known.proven, known.failure = (
                    None,
                    "the switch does not have the queues it was given",
                )
            elif sent[UNRESERVED]:
                known.proven, known.has_worked, known.needed_since = queues, True, math.inf
            elif round.probes < _PROBES:
                continue
            else:
                known.proven = None
                known.failure = "a probe did not take its queue, as on the userspace datapath"
            round.unproven.discard(number)
        self._due.add(dpid)
        if round.unproven:
            self._clock.after(_PROBE_SECONDS, partial(self._probe, dpid, round))
        else:
            del self._rounds[dpid]

    def advance(self) -> bool:
        """False if there was nothing to do."""
        self._follow_connections()
        dpids, self._due = self._due | self._plan.follow(), set()
        switches = self._state.discovery.switches
        for dpid in dpids & self._channels.keys() & switches.keys():
            for port in switches[dpid].ports.values():
                self._judge(port)
            if dpid not in self._rounds:
                self._begin_round(switches[dpid])
            self._state.pause()
        generation_of = self._state.reconciler.generation_of
        lowered = [
            port_id
            for port_id, keys in self._lowering.items()
            if all(generation_of(*key) in (0, NEVER) for key in keys)
        ]
        for port_id in lowered:
            del self._lowering[port_id]
        if dpids or lowered:
            self._rollouts.wake_queued()
        return bool(dpids or lowered)

    def _are_ready(self, intent: Reservation, asked: dict[PortId, PortQueues]) -> bool:
        """Whether traffic may be steered. `asked` keeps what was wanted when it first waited.

        That is enough for this intent, however much later ones add.
        """
        state, is_ready = self._state, True
        self._follow_connections()
        self._due |= self._plan.follow()
        for link, _ in intent.bookings():
            port_link = state.snapshot.port_links.get(link)
            port = state.discovery.port(port_link.source) if port_link else None
            if not port or port.port_id not in self._plan.wanted:
                continue
            wanted, known = self._plan.wanted[port.port_id], self._ports[port.port_id]
            if port.lends:
                first = asked.setdefault(port.port_id, wanted)
                if self._covers(port, wanted) or self._covers(port, first):
                    continue
            elif not self._is_too_low(port, state.registry.ledger.booked.get(link, 0)):
                is_ready &= port.port_id not in self._lowering
                continue
            elif self._is_overdue(port):
                said = f"port {port.name} is held to {format_rate(port.ceiling)} by its queues"
                error = NotReady(f"{said}, and its database does not answer")
                self._rollouts.obstacles[intent.id] = Obstacle(state.switch_name(port.dpid), error)
            is_ready = False
            if known.needed_since == math.inf:
                known.needed_since = self._clock.now
                self._due.add(port.dpid)
                self._clock.after(state.settings.ovsdb_timeout, partial(self._mark, port.dpid))
        return is_ready

    def _covers(self, port: SwitchPort, wanted: PortQueues) -> bool:
        """Both what the port has, and what a round under way is giving it."""
        proven = self._ports[port.port_id].proven
        return all(each and each.covers(wanted) for each in (proven, self._coming(port)))

    def _coming(self, port: SwitchPort) -> Optional[PortQueues]:
        proven, round = self._ports[port.port_id].proven, self._rounds.get(port.dpid)
        return round.queues.get(port.number, proven) if round else proven

    def _is_too_low(self, port: SwitchPort, booked: int) -> bool:
        """Queues that are not in use still shape the port, to the capacity that it had then."""
        return (
            port.ceiling > 0 and less_headroom(port.ceiling, self._state.settings.headroom) < booked
        )

    def _is_overdue(self, port: SwitchPort) -> bool:
        since = self._ports[port.port_id].needed_since
        if port.dpid in self._databases.lost:
            return since < math.inf
        return self._clock.now >= since + self._state.settings.ovsdb_timeout

    def _row(self, port: SwitchPort) -> Optional[PortRow]:
        return self._databases.bridges.get(port.dpid, {}).get(port.number)

    def _judge(self, port: SwitchPort) -> None:
        """Start or stop the port's lending, by all that is known of it now."""
        wanted, row = self._plan.wanted.get(port.port_id), self._row(port)
        if wanted is None:
            # It has no link, and so no rules. Its queues stay, to be proven again.
            self._ports.pop(port.port_id, None)
            self._store(port, lends=False)
            return
        known, reaches = self._ports[port.port_id], self._databases.reaches(port.dpid)
        known.is_audit_due |= known.qdisc != port.local.qdisc
        known.qdisc = port.local.qdisc
        is_altered = False
        if row and reaches:
            is_unexpected = known.proven and row.queues not in (known.proven, self._coming(port))
            if is_altered := bool(is_unexpected or not (row.queues and row.queues.ceiling)):
                known.proven = None
            if known.failure and known.has_worked and not row.queues:
                known.failure, known.has_worked = None, False
            shaping = filter(None, (row.queues, known.proven, self._coming(port)))
            ceiling = min((each.ceiling for each in shaping), default=0)
            self._store(port, ceiling=0 if has_other_qdisc(port, row) else ceiling)
        reason = why_not(self._state, port, row) or known.failure
        if reason:
            known.proven, known.free_since = None, math.inf
        elif self._covers(port, wanted):
            known.needed_since = math.inf
        elif not port.lends or is_altered or self._is_overdue(port):
            reason = self._why_unproven(port)
        if port.lends and reason:
            logger.warning("port %s goes back to its meter: %s", port.name, reason)
            self._stop_lending(port)
        elif not port.lends and not reason:
            self._store(port, lends=True)
            self._state.discovery.changed.add(port.dpid)
        if port.why_metered != reason:
            port.why_metered = reason
            self._state.fabric_changes += 1

    def _why_unproven(self, port: SwitchPort) -> str:
        if port.dpid in self._databases.lost:
            return "its switch's database is out of reach"
        if not self._row(port):
            return "no database that `ovsdb` names has answered for it"
        if failed := self._failed_writes.get(port.dpid):
            return failed[1]
        return "its queues are not yet confirmed"

    def _stop_lending(self, port: SwitchPort) -> None:
        state, reservations = self._state, self._state.reservations
        self._store(port, lends=False)
        self._ports[port.port_id].needed_since = math.inf
        state.discovery.changed.add(port.dpid)
        link = state.snapshot.leaving[port.port_id].link.id
        crossing = state.leaving_by([port.port_id]) & reservations.circuits.keys()
        leaving = {id for id, held in state.registry.ledger.holds.items() if link in held}
        borrowers = (crossing | leaving) & reservations.borrowers.queues.keys()
        self._lowering[port.port_id] = [k for id in borrowers for k in reservations.hold_down(id)]
        self._rollouts.doubt(crossing)

    def _store(self, port: SwitchPort, **values: object) -> None:
        for name, value in values.items():
            if getattr(port, name) != value:
                setattr(port, name, value)
                self._state.unsaved.add((records.SWITCH, records.switch_key(port.dpid)))

    def _begin_round(self, switch: Switch) -> None:
        dpid = switch.dpid
        retry_at, _ = self._failed_writes.get(dpid, (0.0, ""))
        can_write = self._databases.reaches(dpid) and self._clock.now >= retry_at
        writes: dict[int, Optional[PortQueues]] = {}
        audits: dict[int, Optional[PortQueues]] = {}
        for number, port in switch.ports.items():
            if port.port_id not in self._plan.wanted:
                continue
            known, row = self._ports[port.port_id], self._row(port)
            if known.is_audit_due and known.proven:
                audits[number] = known.proven
            known.is_audit_due = False
            if not (row and can_write):
                continue
            if known.failure or why_not(self._state, port, row):
                if row.queues and self._may_remove(port, row):
                    writes[number] = None
            elif known.proven != self._plan.wanted[port.port_id] and self._may_write(port, row):
                writes[number] = self._plan.wanted[port.port_id]
        if writes or audits:
            serial = self._databases.order(dpid, writes) if writes else None
            round = self._rounds[dpid] = _Round({**audits, **writes}, serial)
            round.unproven = {number for number, queues in round.queues.items() if queues}
            for number, queues in writes.items():
                if queues:
                    port = switch.ports[number]
                    self._store(port, ceiling=min(port.ceiling or queues.ceiling, queues.ceiling))
            if not writes:
                self._probe(dpid, round)

    def _may_write(self, port: SwitchPort, row: PortRow) -> bool:
        known = self._ports[port.port_id]
        if row.queues or row.has_consent:
            return True
        if known.free_since == math.inf:
            known.free_since = self._clock.now
            self._look_again(_BARE_SECONDS, port.dpid)
        return self._clock.now >= known.free_since + _BARE_SECONDS

    def _may_remove(self, port: SwitchPort, row: PortRow) -> bool:
        """Not before the meter is back. And never under another's qdisc, which would go too."""
        state = self._state
        if has_other_qdisc(port, row):
            return False
        guards = state.forwarding.guards(state.snapshot.leaving[port.port_id].link.id)
        is_unsent = any(state.reconciler.generation_of(*key) for key in guards)
        if is_unsent or port.dpid in state.discovery.changed or port.port_id in self._lowering:
            self._look_again(TICK, port.dpid)
            return False
        return True

    def _probe(self, dpid: int, round: _Round) -> None:
        if self._rounds.get(dpid) is not round:
            return
        round.serial, round.probes = None, round.probes + 1
        if round.unproven:
            self._channels[dpid].probe_queues(sorted(round.unproven), UNRESERVED, QUEUE_PROBE)
        else:
            del self._rounds[dpid]
            self._due.add(dpid)

    def _abandon(self, dpid: int) -> None:
        """A write that was not answered may or may not have been made."""
        for number, queues in self._rounds.pop(dpid).queues.items():
            known = self._ports[dpid, number]
            known.is_audit_due = True
            if queues != known.proven:
                known.proven = None
        self._due.add(dpid)

    def _follow_connections(self) -> None:
        """A switch that has connected anew may have restarted, so nothing of it is proven."""
        if self._channels == self._adopted:
            return
        changed = {dpid for dpid, _ in self._channels.items() ^ self._adopted.items()}
        self._channels = dict(self._adopted)
        for port_id in [port_id for port_id in self._ports if port_id[0] in changed]:
            del self._ports[port_id]
        for dpid in changed:
            self._rounds.pop(dpid, None)
        self._due |= changed

    def _audit(self) -> None:
        for known in self._ports.values():
            known.is_audit_due = True
        self._due.update(self._channels)

    def _mark(self, dpid: int) -> None:
        self._due.add(dpid)

    def _look_again(self, seconds: float, dpid: int) -> None:
        """Until then, the engine is not settled."""

        def look() -> None:
            self._timers -= 1
            self._mark(dpid)

        self._timers += 1
        self._clock.after(seconds, look)
