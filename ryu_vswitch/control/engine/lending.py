"""Keeps each port's queues as the bookings want them, and decides whether the port lends.

A port lends, by giving unreserved traffic a queue in place of its meter, only while its queues are
proven: written to the database, acted on by the switch, and then shown by a probe. It goes back to
its meter if they are harmed, or if it lacks proven queues for its bookings for too long.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from typing import Optional

from ryu_vswitch.control.engine import records
from ryu_vswitch.control.engine.clock import TICK, Clock
from ryu_vswitch.control.engine.databases import Databases
from ryu_vswitch.control.engine.queue_plan import QueuePlan, has_other_qdisc, why_not
from ryu_vswitch.control.engine.queue_rounds import Rounds
from ryu_vswitch.control.engine.rerouting import Rerouting
from ryu_vswitch.control.engine.rollouts import Obstacle
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.dataplane.queues import PortQueues
from ryu_vswitch.dataplane.reconciler import NEVER
from ryu_vswitch.dataplane.reservations import SwitchKey
from ryu_vswitch.errors import NotReady
from ryu_vswitch.intents.slices import Reservation
from ryu_vswitch.network.units import format_rate, less_headroom
from ryu_vswitch.openflow.channel import Channel
from ryu_vswitch.ovsdb.messages import PortRow
from ryu_vswitch.topology.inventory import PortId, Switch, SwitchPort

logger = logging.getLogger(__name__)

# Mininet shapes a port a moment after the switch has it, so a bare one is watched for this long.
_BARE_SECONDS = 2.0


class Lending:
    """`rounds` takes the events. `advance` acts on them, and the caller then follows the fabric."""

    def __init__(
        self,
        state: State,
        clock: Clock,
        databases: Databases,
        rerouting: Rerouting,
        adopted: Mapping[int, Channel],
    ) -> None:
        self.rounds, self._plan = Rounds(state, clock, databases, adopted), QueuePlan(state, clock)
        self._state, self._clock, self._databases = state, clock, databases
        self._rollouts, self._renew, self._adopted = rerouting.rollouts, rerouting.renew, adopted
        # For a port that has stopped lending: its borrowers' meters, until they are lowered.
        self._lowering: dict[PortId, list[SwitchKey]] = {}
        self._rollouts.queues_are_ready = self._are_ready
        self._busy_until = -math.inf
        # A database that has not been heard by then is taken to be away.
        self._first_call_ends = clock.now + state.settings.ovsdb_timeout

    @property
    def is_busy(self) -> bool:
        is_awaited = any(not self._databases.reaches(dpid) for dpid in self._adopted)
        is_early = is_awaited and self._clock.now < self._first_call_ends
        has_work = self.rounds.under_way or self.rounds.due or self._lowering or self.is_unsure
        return bool(has_work or is_early or self._clock.now < self._busy_until)

    @property
    def is_unsure(self) -> bool:
        """Whether a port lends on its stored word alone. That lasts `ovsdb_timeout` at most."""
        return any(
            port_id[0] in self._adopted and not self.rounds.ports[port_id].proven
            for port_id in self._state.snapshot.lending & self._plan.wanted.keys()
        )

    def advance(self) -> bool:
        """False if there was nothing to do."""
        self._take_in_changes()
        dpids, switches = set(self.rounds.due), self._state.discovery.switches
        self.rounds.due.clear()
        for dpid in dpids & self._adopted.keys() & switches.keys():
            for port in switches[dpid].ports.values():
                self._judge(port)
            if dpid not in self.rounds.under_way:
                self._begin_round(switches[dpid])
            self._state.pause()
        lowered = [at for at, keys in self._lowering.items() if not any(map(self._is_due, keys))]
        for port_id in lowered:
            del self._lowering[port_id]
        if dpids or lowered:
            self._rollouts.wake_queued()
        return bool(dpids or lowered)

    def _take_in_changes(self) -> None:
        self.rounds.follow_connections()
        self.rounds.due |= self._plan.follow()

    def _is_due(self, key: SwitchKey) -> bool:
        """Whether an entry has yet to reach a switch that can be expected to take it."""
        reconciler, (dpid, _) = self._state.reconciler, key
        is_held_back = dpid in reconciler.held_back and reconciler.is_read(dpid)
        generation = reconciler.generation_of(*key)
        return is_held_back if generation == NEVER else generation > 0

    def _are_ready(self, intent: Reservation, asked: dict[PortId, PortQueues]) -> bool:
        """Whether traffic may be steered. `asked` keeps what was wanted when it first waited.

        That is enough for this intent, however much later ones add.
        """
        state, is_ready = self._state, True
        self._take_in_changes()
        for link, _ in intent.bookings():
            port_link = state.snapshot.port_links.get(link)
            port = state.discovery.port(port_link.source) if port_link else None
            if not port or not (wanted := self._plan.wanted.get(port.port_id)):
                continue
            if port.lends:
                either = wanted, asked.setdefault(port.port_id, wanted)
                is_ready &= any(self.rounds.covers(port.port_id, each) for each in either)
            elif self._is_too_low(port, state.registry.ledger.booked.get(link, 0)):
                is_ready = False
                if self._is_overdue(port):
                    said = f"port {port.name} is held to {format_rate(port.ceiling)} by its queues"
                    error = NotReady(f"{said}, and its database does not answer")
                    obstacle = Obstacle(state.switch_name(port.dpid), error)
                    self._rollouts.obstacles[intent.id] = obstacle
            else:
                is_ready &= port.port_id not in self._lowering
        return is_ready

    def _is_too_low(self, port: SwitchPort, booked: int) -> bool:
        """Queues that are not in use still shape the port, to the capacity that it had then."""
        headroom = self._state.settings.headroom
        return port.ceiling > 0 and less_headroom(port.ceiling, headroom) < booked

    def _is_overdue(self, port: SwitchPort) -> bool:
        """A lost database is waited for only if it had enough, as when it is restarting."""
        row, patience = self._row(port), self._state.settings.ovsdb_timeout
        had_enough = row and row.queues and row.queues.covers(self._plan.wanted[port.port_id])
        if port.dpid in self._databases.lost and not had_enough:
            patience = 0
        return self._clock.now >= self.rounds.ports[port.port_id].short_since + patience

    def _row(self, port: SwitchPort) -> Optional[PortRow]:
        return self._databases.bridges.get(port.dpid, {}).get(port.number)

    def _judge(self, port: SwitchPort) -> None:
        """Start or stop the port's lending, by all that is known of it now."""
        wanted, row = self._plan.wanted.get(port.port_id), self._row(port)
        if wanted is None:
            # It has no link that takes bookings. Its queues stay, to be proven again.
            self.rounds.forget(port.port_id)
            self._set_lends(port, False)
            return
        known = self.rounds.ports[port.port_id]
        known.is_audit_due |= known.qdisc != port.local.qdisc
        known.qdisc = port.local.qdisc
        is_altered = bool(row and self._databases.reaches(port.dpid) and self._read_row(port, row))
        if reason := why_not(self._state, port, row) or known.failure:
            known.proven, known.free_since = None, math.inf
        if self.rounds.covers(port.port_id, wanted):
            known.short_since = math.inf
        else:
            if known.short_since == math.inf:
                known.short_since = self._clock.now
                self.rounds.look_again(self._state.settings.ovsdb_timeout, port.dpid)
            if not port.lends or is_altered or self._is_overdue(port):
                reason = reason or self._why_unproven(port)
        if port.lends and reason:
            logger.warning("port %s goes back to its meter: %s", port.name, reason)
            self._hold_down_borrowers(port)
        self._set_lends(port, not reason)
        if port.why_metered != reason:
            port.why_metered = reason
            self._state.fabric_changes += 1

    def _read_row(self, port: SwitchPort, row: PortRow) -> bool:
        """Take in what the database says of the port. True if that is not what we wrote."""
        known = self.rounds.ports[port.port_id]
        expected = known.proven, self.rounds.coming(port.port_id)
        is_intact = row.queues and row.queues.ceiling
        if is_altered := bool(not is_intact or (known.proven and row.queues not in expected)):
            known.proven = None
        if not row.queues and not known.is_hopeless:
            known.failure = None
        shaping = filter(None, (row.queues, known.proven, self.rounds.coming(port.port_id)))
        ceiling = min((each.ceiling for each in shaping), default=0)
        self._set_ceiling(port, 0 if has_other_qdisc(port, row) else ceiling)
        return is_altered

    def _why_unproven(self, port: SwitchPort) -> str:
        if port.dpid in self._databases.lost or not self._row(port):
            return self._databases.why_away(port.dpid)
        if failed := self.rounds.failed_writes.get(port.dpid):
            return failed[1]
        return "its queues are not yet confirmed"

    def _hold_down_borrowers(self, port: SwitchPort) -> None:
        """Nothing that leaves by the port is `active` until they and its meter are confirmed."""
        state, reservations = self._state, self._state.reservations
        link = state.snapshot.leaving[port.port_id].link.id
        crossing = state.leaving_by([port.port_id]) & reservations.circuits.keys()
        leaving = {id for id, held in state.registry.ledger.holds.items() if link in held}
        borrowers = (crossing | leaving) & reservations.borrowers.queues.keys()
        self._lowering[port.port_id] = [k for id in borrowers for k in reservations.hold_down(id)]
        # One that is moving away may borrow again on its new path.
        self._renew(borrowers)
        self._rollouts.doubt(crossing)

    def _set_lends(self, port: SwitchPort, lends: bool) -> None:
        if port.lends != lends:
            port.lends = lends
            self._state.unsaved.add((records.SWITCH, records.switch_key(port.dpid)))
            if port.port_id in self._state.snapshot.leaving:
                self._state.discovery.changed.add(port.dpid)

    def _set_ceiling(self, port: SwitchPort, ceiling: int) -> None:
        """The port's meter must leave room for the bookings under that ceiling too."""
        if port.ceiling != ceiling:
            state, port.ceiling = self._state, ceiling
            state.unsaved.add((records.SWITCH, records.switch_key(port.dpid)))
            link = state.snapshot.leaving[port.port_id].link.id
            state.forwarding.update_meters([link], state.registry.ledger.expected)

    def _begin_round(self, switch: Switch) -> None:
        can_write = self.rounds.can_write(switch.dpid)
        writes: dict[int, Optional[PortQueues]] = {}
        audits: dict[int, PortQueues] = {}
        for number, port in switch.ports.items():
            if not (wanted := self._plan.wanted.get(port.port_id)):
                continue
            known, row = self.rounds.ports[port.port_id], self._row(port)
            if known.is_audit_due and known.proven:
                audits[number] = known.proven
            known.is_audit_due = False
            if not (row and can_write):
                continue
            if known.failure or why_not(self._state, port, row):
                if row.queues and self._may_remove(port, row):
                    writes[number], known.is_hopeless = None, bool(known.failure and known.is_new)
            elif known.proven != wanted and self._may_write(port, row):
                writes[number] = wanted
                known.is_new |= not row.queues
                self._set_ceiling(port, min(port.ceiling or wanted.ceiling, wanted.ceiling))
        if writes or audits:
            self.rounds.begin(switch.dpid, writes, audits)

    def _may_write(self, port: SwitchPort, row: PortRow) -> bool:
        known = self.rounds.ports[port.port_id]
        if row.queues or row.has_consent:
            return True
        if known.free_since == math.inf:
            known.free_since = self._clock.now
            self._wait(_BARE_SECONDS, port.dpid)
        return self._clock.now >= known.free_since + _BARE_SECONDS

    def _may_remove(self, port: SwitchPort, row: PortRow) -> bool:
        """Not before the meter is back. And never under another's qdisc, which would go too."""
        state = self._state
        if has_other_qdisc(port, row):
            return False
        guards = state.forwarding.guards(state.snapshot.leaving[port.port_id].link.id)
        is_unsent = any(state.reconciler.generation_of(*key) for key in guards)
        if is_unsent or port.dpid in state.discovery.changed or port.port_id in self._lowering:
            self._wait(TICK, port.dpid)
            return False
        return True

    def _wait(self, seconds: float, dpid: int) -> None:
        """Until then, the engine is not settled."""
        self._busy_until = max(self._busy_until, self._clock.now + seconds)
        self.rounds.look_again(seconds, dpid)
