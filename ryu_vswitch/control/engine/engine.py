"""The engine's one entry point, `step`, and its change of role.

    switch reports, requests,        ┌────────┐     channels, write(commit), solve(job),
    Stored, Solved, the time ──────> │ engine │ ──> announce(event), answers, a Version
                                     └────────┘

A standby only mirrors the store and keeps its connections alive. leader.py has what a leader adds.
"""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, Optional, Protocol, Union

from ryu_vswitch.control.engine import records
from ryu_vswitch.control.engine.clock import TICK, Clock
from ryu_vswitch.control.engine.connections import Connection, Connections
from ryu_vswitch.control.engine.databases import Databases
from ryu_vswitch.control.engine.leader import Leader
from ryu_vswitch.control.engine.restore import restore, restore_hosts, restore_intents
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.control.engine.storage import Commit
from ryu_vswitch.control.engine.transactions import Answer, Procedure, Transactions
from ryu_vswitch.control.engine.versions import Publisher, Version
from ryu_vswitch.control.engine.views import Job, Solved, Views
from ryu_vswitch.control.metrics import Metrics
from ryu_vswitch.control.settings import Settings
from ryu_vswitch.errors import NotLeader
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.intents.store import Changes, Records
from ryu_vswitch.local.reading import Reading
from ryu_vswitch.openflow.channel import Connected, Disconnected, TurnedAway
from ryu_vswitch.ovsdb.messages import BridgeRead, Order, Unreachable, Watch
from ryu_vswitch.topology.declared import Declarations

logger = logging.getLogger(__name__)


class Shell(Protocol):
    """The engine's ways out, beside the channels. None of them waits."""

    def write(self, commit: Commit) -> None:
        """Store the commit's changes, and then post Stored."""

    def solve(self, job: Job) -> None:
        """Run the job in a worker, and then post Solved."""

    def configure(self, message: Union[Watch, Order]) -> None:
        """Pass it to the switches' databases, which post BridgeRead and Configured."""

    def announce(self, type: str, data: dict[str, Any]) -> None:
        """Add an event to the log that clients follow."""

    def pause(self) -> None:
        """Let readers and connections run, if the engine has been at work for long."""


class Request(NamedTuple):
    operation: Callable[[Transactions], Procedure[Any]]
    answer: Answer


class Look(NamedTuple):
    """Read what no Version holds, such as the calendar, when the step's own is published."""

    read: Callable[[Version], Any]
    answer: Answer


class Load(NamedTuple):
    """Mirror the store, from all its records or from what has changed in it."""

    stored: Optional[Records]
    changes: Changes
    answer: Answer


class Lead(NamedTuple):
    """Take over what was loaded, as the switches' OpenFlow master if given a generation."""

    generation: Optional[int] = None


class StandBy(NamedTuple):
    leader_url: Optional[str] = None
    generation: Optional[int] = None


class MachineRead(NamedTuple):
    reading: Reading


class Engine:
    def __init__(
        self,
        settings: Settings,
        declarations: Declarations,
        shell: Shell,
        metrics: Metrics,
        clock: Clock,
    ) -> None:
        self.leader: Optional[Leader] = None
        self.standing_by = StandBy()
        self.state = State(settings, declarations, shell.pause)
        self._shell, self._metrics, self._clock = shell, metrics, clock
        self.views = Views(clock, shell.solve, settings.solver_timeout)
        self.connections = Connections(clock, settings.switch_timeout, self._opened, self._closed)
        self._databases = Databases(settings.ovsdb, shell.configure)
        self._publisher = Publisher(self.state, self.views, shell.announce)
        self.version = self._publisher.publish(clock.wall, (), set())
        # The records of which the state is an exact copy, as it is until it has been led.
        self._mirrored: Optional[Records] = None
        self._answers: list[tuple[Answer, Any, Optional[Exception]]] = []
        self._looks: list[Look] = []
        self._handlers: dict[type, Callable[[Any], None]] = {
            Connected: self.connections.connected,
            Disconnected: self._disconnected,
            TurnedAway: self.connections.turned_away,
            Request: self._request,
            Look: self._looks.append,
            Solved: self._solved,
            MachineRead: self._machine_read,
            BridgeRead: self._database_read,
            Unreachable: self._database_read,
            Load: self._load,
            Lead: self._lead,
            StandBy: self._stand_by,
        }
        clock.every(TICK, lambda: None)

    @property
    def next_step(self) -> float:
        """When `step` is due even if nothing happens."""
        leader = self.leader
        if leader and leader.has_work:
            return self._clock.now
        return min(self._clock.next_timer, (leader.clock if leader else self._clock).next_timer)

    @property
    def is_ready(self) -> bool:
        return bool(self.leader and self.leader.presence.ready)

    @property
    def is_settled(self) -> bool:
        return bool(self.leader and self.leader.is_settled and self.views.settled)

    @property
    def is_stranded(self) -> bool:
        """Whether no switch has been connected for so long that a standby may do better."""
        alone_for = self._clock.now - self.connections.had_any_at
        return not self.connections.by_dpid and alone_for > self.state.settings.switch_timeout

    def warnings(self) -> list[str]:
        found, leader = self.connections.warnings(), self.leader
        if leader:
            found += [*leader.presence.warnings(), *leader.switches.warnings()]
        return [*found, *self.state.warnings.current(self.version.snapshot)]

    def not_leader(self) -> NotLeader:
        url = self.standing_by.leader_url
        where = f"the leader is at {url}" if url else "no leader is known"
        return NotLeader(f"this controller is a standby; {where}", leader=url)

    def step(self, events: deque[Any], now: float, wall: float) -> None:
        """Take the events in order, then the timers; do all that follows; publish; and answer."""
        for clock in (self._clock, *([self.leader.clock] if self.leader else ())):
            clock.now, clock.wall = now, wall
        while events:
            self._handle(events.popleft())
            self._shell.pause()
        self._clock.run_due()
        claimed, lapsed = set[str](), set[str]()
        if leader := self.leader:
            leader.clock.run_due()
            leader.advance()
            claimed, lapsed = leader.transactions.claimed, leader.rerouting.timetable.lapsed
            self._take_answers(leader)
        self.views.start_jobs(self.state.registry.ledger.free)
        self.version = self._publisher.publish(wall, claimed, lapsed, bool(leader))
        self._publisher.announce()
        while self._looks:
            self._look(self._looks.pop())
        answers, self._answers = self._answers, []
        for answer, result, error in answers:
            answer(result, error)

    def _handle(self, event: Any) -> None:
        if handler := self._handlers.get(type(event)):
            handler(event)
        elif self.leader:
            channel = getattr(event, "channel", None)
            if channel is None or self.connections.of(channel):
                self.leader.handlers[type(event)](event)

    def _opened(self, connection: Connection) -> None:
        self._databases.connected(connection.channel.dpid, connection.channel.address)
        if self.leader:
            self.leader.switches.opened(connection)
        elif self.standing_by.generation is not None:
            connection.channel.claim_role(False, self.standing_by.generation)

    def _closed(self, connection: Connection) -> None:
        if self.leader:
            self.leader.switches.closed(connection)

    def _disconnected(self, event: Disconnected) -> None:
        if self.leader and event.demoted:
            self.leader.switches.outranked = True
        self.connections.drop(event.channel)

    def _request(self, event: Request) -> None:
        if self.leader:
            transactions = self.leader.transactions
            transactions.begin(event.operation(transactions), event.answer)
        else:
            self._answers.append((event.answer, None, self.not_leader()))

    def _look(self, event: Look) -> None:
        try:
            self._answers.append((event.answer, event.read(self.version), None))
        except Exception as error:
            self._answers.append((event.answer, None, error))

    def _solved(self, event: Solved) -> None:
        if self.views.solved(event) and self.leader:
            self.leader.rerouting.retry()

    def _machine_read(self, event: MachineRead) -> None:
        if self.leader:
            self.state.machine.take(event.reading)

    def _database_read(self, event: Union[BridgeRead, Unreachable]) -> None:
        self._databases.read(event)
        if self.leader:
            self.leader.handlers[type(event)](event)

    def _load(self, event: Load) -> None:
        stored, changes, mirrored = event.stored, event.changes, self._mirrored
        if stored is None:
            assert mirrored is not None
            records.apply_changes(stored := mirrored, changes)
        elif mirrored is not None:
            changes = records.changes_between(mirrored, stored)
        self._mirrored, failure = None, None
        try:
            if mirrored is None or any(
                kind not in (records.INTENT, records.SLICE, records.HOST) for kind, _ in changes
            ):
                self._rebuild(stored)
            else:
                restore_hosts(self.state, records.of_kind(changes, records.HOST), self._clock.now)
                both = (records.of_kind(changes, kind) for kind in (records.INTENT, records.SLICE))
                restore_intents(self.state, records.intents_among(*both))
            self._mirrored = stored
        except Exception as error:
            # Whatever it was, the sender waits to hear of it.
            failure = error
        self.views.follow(self.state.registry.network)
        self._answers.append((event.answer, None, failure))

    def _rebuild(self, stored: Records) -> None:
        old = self.state
        state = State(old.settings, old.declarations, old.pause)
        # If the fabric is still the same, so are its views: a takeover keeps the solver's star.
        state.registry = Registry(old.registry.network, old.pause)
        restore(state, stored, self._clock.now)
        self.state, self._publisher = state, Publisher(state, self.views, self._shell.announce)

    def _lead(self, event: Lead) -> None:
        if self._mirrored is None:
            return  # The load before it failed, and its sender has been told.
        self._mirrored, self.standing_by = None, StandBy()
        if restored := self.state.summary():
            logger.info("restored %s; `run --fresh` starts without them", restored)
        self.leader = Leader(
            self.state,
            Clock(self._clock.now, self._clock.wall),
            self.connections,
            self.views,
            self._metrics,
            self._shell.write,
            self._publisher.news,
            event.generation,
            self._databases,
        )

    def _stand_by(self, event: StandBy) -> None:
        leader, self.leader, self.standing_by = self.leader, None, event
        if leader:
            leader.transactions.abort(self.not_leader())
            self._take_answers(leader)
        for connection in self.connections.by_dpid.values():
            connection.tasks.clear()
            self._opened(connection)

    def _take_answers(self, leader: Leader) -> None:
        self._answers += leader.transactions.answers
        leader.transactions.answers.clear()
