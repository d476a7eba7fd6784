"""The engine's shell: its inbox and its clock, and the store and the workers that it asks for."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, Optional, TypeVar, Union

import eventlet
from eventlet import tpool
from eventlet.event import Event

from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.control.engine.engine import (
    Engine,
    Lead,
    Load,
    Look,
    MachineRead,
    Request,
    StandBy,
)
from ryu_vswitch.control.engine.storage import Commit, Stored
from ryu_vswitch.control.engine.transactions import Answer, Procedure, Transactions
from ryu_vswitch.control.engine.versions import Version
from ryu_vswitch.control.engine.views import Job, Solved
from ryu_vswitch.control.events import EventLog
from ryu_vswitch.control.garbage import reconsider_frozen
from ryu_vswitch.control.metrics import Metrics
from ryu_vswitch.control.settings import Settings
from ryu_vswitch.control.signals import Signal, Turns, keep_running
from ryu_vswitch.control.worker import Worker
from ryu_vswitch.errors import NotReady, VSwitchError
from ryu_vswitch.intents.store import Changes, Records, SqliteStore, Store
from ryu_vswitch.local.watch import readings
from ryu_vswitch.openflow.channel import FrameArrived
from ryu_vswitch.ovsdb.client import DatabaseClient
from ryu_vswitch.topology.declared import Declarations

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

_RECORDS_WRITTEN_INLINE = 500
# Beyond this many waiting events, frames are dropped, as a switch would drop them.
_INBOX_SIZE = 50_000
# A solver that is no longer needed may finish within this time, which is cheaper than a new one.
_MERCY_SECONDS = 2.0
_HEARTBEAT_SECONDS = 0.01


class Controller:
    """Only its one green thread runs the engine. Others post events, and read `engine.version`."""

    def __init__(self, settings: Settings, declarations: Optional[Declarations] = None) -> None:
        self.settings, self.pause = settings, Turns()
        self.events, self.metrics = EventLog(), Metrics()
        self.announce = self.events.publish
        # Notified after each step.
        self.stepped = Signal()
        self.workers = {"views": Worker(), "batches": Worker(), "solver": Worker(niceness=10)}
        self._databases = DatabaseClient(self.post, settings.ovsdb_tls())
        self.configure = self._databases.send
        clock = Clock(time.monotonic(), time.time())
        self.engine = Engine(settings, declarations or Declarations(), self, self.metrics, clock)
        self._store: Optional[Store] = None
        self._role: Union[Lead, StandBy] = StandBy()
        self._inbox: deque[Any] = deque()
        self._posted = Signal()
        self._is_stepping = False
        self._threads: list[Any] = []

    @property
    def settled(self) -> bool:
        has_news = any(not isinstance(event, FrameArrived) for event in self._inbox)
        return not self._is_stepping and not has_news and self.engine.is_settled

    def start(self) -> None:
        steps = self._step_when_due, self._time_one_heartbeat, self._watch_machine
        self._threads = [keep_running(step) for step in steps]
        if self.settings.ovsdb:
            self._threads.append(keep_running(self._databases.serve))

    def close(self) -> None:
        for thread in self._threads:
            thread.kill()
        for worker in self.workers.values():
            worker.close()
        if self._store:
            self._store.close()

    def post(self, event: Any) -> None:
        if len(self._inbox) < _INBOX_SIZE or not isinstance(event, FrameArrived):
            self._inbox.append(event)
            self._posted.notify()

    def ask(self, operation: Callable[[Transactions], Procedure[Result]]) -> Result:
        """Have the engine run a request, and wait for its answer."""
        return self._wait_for(partial(Request, operation))  # type: ignore[no-any-return]

    def look(self, read: Callable[[Version], Result]) -> Result:
        """Have the engine make a quick reading between two steps, in either role."""
        return self._wait_for(partial(Look, read))  # type: ignore[no-any-return]

    def mirror(self, stored: Optional[Records], changes: Optional[Changes] = None) -> None:
        """Serve reads from these records, or from the last ones with these changes."""
        self._wait_for(partial(Load, stored, changes or {}))

    def lead(self, store: Store, generation: Optional[int] = None) -> None:
        """Load the store and adopt the switches, as their OpenFlow master if given a generation."""
        role = self._role = Lead(generation)
        stored, self._store = store.load(), store
        # In one step, so that no reader is shown the last leader's `active` as this one's.
        self._wait_for(partial(Load, stored, {}), *([role] if self._role is role else []))

    def stand_by(self, leader_url: Optional[str], generation: Optional[int] = None) -> None:
        """Stop writing, to the store and to the switches alike."""
        self._role = StandBy(leader_url, generation)
        self.post(self._role)

    def write(self, commit: Commit) -> None:
        eventlet.spawn_n(self._write, self._store, commit)

    def solve(self, job: Job) -> None:
        eventlet.spawn_n(self._solve, job)

    def _wait_for(self, event: Callable[[Answer], Any], *more: Any) -> Any:
        answered = Event()
        for each in (event(lambda *outcome: answered.send(outcome)), *more):
            self.post(each)
        if not self._threads:
            self._step()
        result, error = answered.wait()
        if error:
            raise error
        return result

    def _step_when_due(self) -> None:
        self._posted.wait_for(lambda: self._inbox, self.engine.next_step - time.monotonic())
        try:
            self._step()
        except Exception:
            if isinstance(self._role, Lead):
                # The state may be half changed, and the store and the switches are whole.
                self._inbox.appendleft(StandBy())
                eventlet.spawn_after(1, self._lead_again, self._role)
            if not (self.engine.leader and isinstance(self._role, Lead)):
                raise
            logger.exception("the engine failed, and starts again from what is stored")
        self.pause()

    def _lead_again(self, role: Union[Lead, StandBy]) -> None:
        if self._role is role and isinstance(role, Lead) and self._store:
            self.post(StandBy())
            try:
                self.lead(self._store, role.generation)
            except Exception as error:
                logger.error("the engine cannot start again yet: %s", error)
                eventlet.spawn_after(1, self._lead_again, self._role)

    def _step(self) -> None:
        events, self._inbox, self._is_stepping = self._inbox, deque(), True
        state = self.engine.state
        try:
            self.engine.step(events, time.monotonic(), time.time())
        finally:
            self._is_stepping = False
            self._inbox.extendleft(reversed(events))
        if self.engine.state is not state:
            reconsider_frozen()
        self.stepped.notify()

    def _write(self, store: Store, commit: Commit) -> None:
        is_long = isinstance(store, SqliteStore) and len(commit.changes) > _RECORDS_WRITTEN_INLINE
        attempt = partial(tpool.execute, _attempt) if is_long else _attempt
        self.post(Stored(commit, attempt(store, commit.changes)))

    def _solve(self, job: Job) -> None:
        mercy_ends = time.monotonic() + _MERCY_SECONDS

        def abandon() -> bool:
            return job.is_superseded and time.monotonic() > mercy_ends

        try:
            call = self.workers[job.worker].call
            self.post(Solved(job, call(job.function, job.arguments, job.timeout, abandon)))
        except NotReady as error:
            self.post(Solved(job, error=error))

    def _watch_machine(self) -> None:
        for reading in readings():
            self.post(MachineRead(reading))

    def _time_one_heartbeat(self) -> None:
        started = time.monotonic()
        eventlet.sleep(_HEARTBEAT_SECONDS)
        self.metrics.note_stall(max(0.0, time.monotonic() - started - _HEARTBEAT_SECONDS))


def _attempt(store: Store, changes: Changes) -> Optional[Exception]:
    """Returns the error, whatever its kind, since requests wait to be undone by it."""
    try:
        store.write(changes)
    except VSwitchError as error:
        return error
    except Exception as error:
        return NotReady(f"the store failed: {error!r}", outcome="unknown")
    return None
