"""One term as the leader: the parts that change the fabric, and the order in which they run."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, Optional

from ryu_vswitch.control.engine.clock import TICK, Clock
from ryu_vswitch.control.engine.connections import Connections
from ryu_vswitch.control.engine.databases import Databases
from ryu_vswitch.control.engine.gateways import Gateways
from ryu_vswitch.control.engine.holding import Holding
from ryu_vswitch.control.engine.lending import Lending
from ryu_vswitch.control.engine.presence import Presence
from ryu_vswitch.control.engine.probing import Prober
from ryu_vswitch.control.engine.rerouting import Rerouting
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.control.engine.storage import Commit, Storage, Stored
from ryu_vswitch.control.engine.switches import Switches
from ryu_vswitch.control.engine.transactions import Transactions
from ryu_vswitch.control.engine.views import Views
from ryu_vswitch.control.metrics import Metrics
from ryu_vswitch.openflow import channel as events
from ryu_vswitch.ovsdb.messages import BridgeRead, Configured, Unreachable

logger = logging.getLogger(__name__)

# How long a switch that all its neighbours have lost may take to show that it is alive.
_LAST_CALL_SECONDS = 0.1


class Leader:
    """`clock` is its own, so that its timers end with it."""

    def __init__(
        self,
        state: State,
        clock: Clock,
        connections: Connections,
        views: Views,
        metrics: Metrics,
        write: Callable[[Commit], None],
        news: dict[str, Optional[str]],
        generation: Optional[int],
        databases: Databases,
    ) -> None:
        self.clock, self._state, self._connections = clock, state, connections
        self.storage = Storage(state, clock, write)
        rerouting = self.rerouting = Rerouting(state, clock, views, metrics.reroute.observe)
        presence = self.presence = Presence(state, clock, rerouting.rollouts, connections.by_dpid)
        switches = Switches(state, clock, connections, presence, rerouting, metrics, generation)
        self.switches, self._prober = switches, Prober(state, clock, switches.adopted, metrics)
        self.transactions = Transactions(
            state, clock, views, self.storage, rerouting, presence, self._prober, news
        )
        self._gateways = Gateways(
            state,
            clock,
            switches.adopted,
            rerouting,
            self.transactions.claimed,
            lambda: presence.ready,
        )
        self._holding = Holding(state, clock, rerouting, self.transactions.claimed)
        self.handlers: dict[type, Callable[[Any], None]] = {
            events.RoleReply: switches.role_replied,
            events.TablesRead: switches.tables_read,
            events.Confirmed: switches.confirmed,
            events.RuleRemoved: switches.rule_removed,
            events.MetersRead: switches.meters_read,
            events.PortsRead: switches.ports_read,
            events.CountersRead: switches.counters_read,
            events.PortChanged: self._port_changed,
            events.FrameArrived: self._frame_arrived,
            events.FrameSampled: self._gateways.sampled,
            events.HiddenFieldsSampled: self._hidden_fields_sampled,
            Stored: self.storage.stored,
        }
        self._lending: Optional[Lending] = None
        if state.settings.ovsdb:
            self._lending = Lending(state, clock, databases, rerouting, switches.adopted)
            rounds = self._lending.rounds
            self.handlers[BridgeRead] = rounds.bridge_read
            self.handlers[Configured] = rounds.configured
            self.handlers[Unreachable] = lambda _: rounds.due.update(switches.adopted)
            self.handlers[events.QueuesRead] = rounds.queues_read
        self._fault_at: Optional[float] = None

        # The last leader's word for `active` holds only until the switches have been read.
        rerouting.rollouts.doubt(state.reservations.circuits)
        rerouting.timetable.watch(state.registry.intents)
        presence.begin()
        for connection in connections.by_dpid.values():
            switches.opened(connection)
        clock.every(TICK, self._tick)
        clock.every(state.settings.audit_interval, switches.audit_all)
        self._read_counters()

    @property
    def is_settled(self) -> bool:
        state, rerouting = self._state, self.rerouting
        parts = (
            self.transactions,
            self.storage,
            self.switches,
            rerouting.rollouts,
            rerouting.timetable,
            self._gateways,
        )
        is_sending = not state.reconciler.is_idle or self._has_turns
        is_sending |= bool(state.reconciler.held_back)
        is_looking = state.discovery.busy or self.presence.absent or rerouting.is_due
        return self.presence.ready and not (
            is_sending or is_looking or any(p and p.is_busy for p in (*parts, self._lending))
        )

    @property
    def has_work(self) -> bool:
        """Whether another step should follow at once, even without an event."""
        return self.presence.ready and not self.rerouting.is_urgent and self._has_turns

    @property
    def _has_turns(self) -> bool:
        """Work that is done a part in each step, since there can be much of it."""
        return self._state.forwarding.has_routes_due or self.rerouting.recovery.has_turns

    def advance(self) -> None:
        """Do all that the step's events have made possible: faults first, then requests."""
        rerouting, presence, claimed = self.rerouting, self.presence, self.transactions.claimed
        self._take_losses()
        fault_at, self._fault_at = self._fault_at or self.clock.now, None
        is_moving = may_take_turn = True
        while is_moving:
            is_moving = False
            if presence.ready:
                is_moving |= bool(self._lending and self._lending.advance())
                is_moving |= bool(rerouting.follow(claimed, fault_at))
                if may_take_turn and rerouting.recovery.has_turns and not rerouting.is_urgent:
                    rerouting.take_turn()
                    is_moving, may_take_turn = True, False
                is_moving |= rerouting.rollouts.advance()
                if is_moving and rerouting.is_urgent:
                    self.switches.send()
            is_moving |= self.transactions.resume()
            if not is_moving:
                self.switches.send()
                is_moving = self._catch_up() or self._state.forwarding.complete_tree()
                is_moving |= presence.ready and bool(self._state.reconciler.advanced)
        rerouting.time_faults()
        if self.has_work and self._state.forwarding.has_routes_due:
            self._state.forwarding.update_routes()
            self.switches.send()
        self.storage.flush(only_requests=rerouting.is_urgent)

    def _catch_up(self) -> bool:
        """A start steers nothing into queues that it has not proven."""
        may_wait = self._state.reconciler.held_back and self._lending and self._lending.is_unsure
        return not may_wait and self.presence.catch_up()

    def _port_changed(self, event: events.PortChanged) -> None:
        self._fault_at = self._fault_at or event.at
        self._prober.port_changed(event)

    def _hidden_fields_sampled(self, event: events.HiddenFieldsSampled) -> None:
        """These can use up the sample meter, and are then all that shows a router."""
        self._holding.sampled(event)
        self._gateways.sampled(events.FrameSampled(*event))

    def _frame_arrived(self, event: events.FrameArrived) -> None:
        if not self._gateways.tracing.heard((event.channel.dpid, event.port), event.frame):
            self._prober.frame_arrived(event)

    def _take_losses(self) -> None:
        """What cannot wait for the new paths: failovers, and doubts about a switch's life."""
        state, discovery = self._state, self._state.discovery
        if not discovery.lost:
            return
        lost, discovery.lost = set(discovery.lost), []
        for port in lost:
            state.hosts.vacate(port, self.clock.now)
        if self.rerouting.fail_over(lost, self.transactions.claimed):
            self.switches.send()
        for dpid in {dpid for dpid, _ in lost} & self._connections.by_dpid.keys():
            # A switch without power leaves its connection open, and detours would wait for it.
            seems_dead = partial(discovery.seems_dead, dpid)
            if seems_dead():
                connection = self._connections.by_dpid[dpid]
                self._connections.challenge(connection, _LAST_CALL_SECONDS, seems_dead)

    def _tick(self) -> None:
        self.presence.check()
        self.switches.fail_mode.check()
        if self.presence.ready:
            self._prober.tick(self._connections.behind(TICK))
            self._gateways.tick()
            for warning in self._state.warnings.to_log(self._state.snapshot, self.clock.now):
                logger.warning("%s", warning)

    def _read_counters(self) -> None:
        self.clock.after(self.switches.read_counters(), self._read_counters)
