"""The one writer: every change to bookings, store and switches goes through here, in turn.

A request is computed, stored, installed and confirmed; if any step fails, it is undone.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Optional

from eventlet.semaphore import Semaphore

from ryu_vswitch.control import records
from ryu_vswitch.control.announcer import Announcer
from ryu_vswitch.control.events import EventLog
from ryu_vswitch.control.garbage import reconsider_frozen
from ryu_vswitch.control.installer import Installer
from ryu_vswitch.control.metrics import Metrics
from ryu_vswitch.control.restore import restore, restore_hosts, restore_intents
from ryu_vswitch.control.saving import Saver
from ryu_vswitch.control.settings import Settings
from ryu_vswitch.control.settling import LINGER_SECONDS, Settler
from ryu_vswitch.control.signals import Gate, Signal, Turns, keep_running
from ryu_vswitch.control.state import RecordKey, State
from ryu_vswitch.control.switches import Switches
from ryu_vswitch.control.views import Views
from ryu_vswitch.errors import NotLeader, NotReady, Refused, VSwitchError
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.intents.store import Changes, Records, Store
from ryu_vswitch.local.reading import Reading
from ryu_vswitch.local.watch import readings
from ryu_vswitch.topology.declared import Declarations

logger = logging.getLogger(__name__)

_READY_PATIENCE_SECONDS = 2.0
# After these a request waits for the views in its turn, or a flapping link could starve it.
_TRIES_FOR_VIEWS = 4


class Controller:
    def __init__(self, settings: Settings, declarations: Optional[Declarations] = None) -> None:
        self.settings = settings
        self.pause = Turns()
        self.events, self.metrics = EventLog(), Metrics()
        self.state = State(settings, declarations or Declarations(), self.pause)
        self.views = Views(
            self.events, lambda: self.reading().registry.ledger.free, settings.solver_timeout
        )
        self.switches = Switches(self.state, self.metrics, self._wake)
        self.announcer = Announcer(self.events)
        self._installer: Installer = self.switches.installer
        self._saver = Saver()
        self._mirrored: Records = {}
        self._lock = Semaphore()
        self._signal = Signal()
        # Closed while the registry is half changed, so that readers wait.
        self._gate = Gate()
        self._settler = Settler(
            self._installer, self._saver, self.views, self.announcer, self.metrics, self._gate
        )
        self._threads: list[Any] = []

    def start(self) -> None:
        loops = (self._settle_when_due, self.views.compute_quick_views, self.views.improve_star)
        steps = (*loops, self.metrics.time_one_heartbeat, self._watch_machine, *self.switches.loops)
        self._threads = [keep_running(step) for step in steps]

    def close(self) -> None:
        for thread in self._threads:
            thread.kill()
        self.views.close()
        if self._saver.store:
            self._saver.store.close()
        self._saver.store = None
        self.switches.stand_by(self.state, None)

    @property
    def leader_url(self) -> Optional[str]:
        return self._saver.leader_url

    @property
    def leading(self) -> bool:
        return self._saver.store is not None

    @property
    def ready(self) -> bool:
        return self.leading and self.switches.warm

    @property
    def settled(self) -> bool:
        state = self.state
        busy = self._lock.locked() or self._is_due() or self.switches.busy
        waiting = state.unsaved or state.unconfirmed or state.reservations.lingering
        return self.ready and self.views.settled and not busy and not waiting

    def lead(self, store: Store, generation: Optional[int] = None) -> None:
        """Load the store and adopt the switches, as their OpenFlow master if given a generation."""
        with self._lock:
            self._replace_state(store.load())
            self._saver.store, self._mirrored, self._saver.leader_url = store, {}, None
            self.switches.lead(self.state, generation)
        self._wake()

    def stand_by(self, leader_url: Optional[str], generation: Optional[int] = None) -> None:
        """Stop writing, to the store and to the switches alike."""
        self._saver.store, self._saver.leader_url = None, leader_url
        self.switches.stand_by(self.state, generation)
        self._wake()

    def mirror(self, stored: Records) -> None:
        """As a standby, serve reads from these records."""
        with self._lock:
            self._mirrored = stored
            self._replace_state(stored)
            self.state.unconfirmed.clear()

    def mirror_changes(self, changes: Changes) -> None:
        for (kind, key), record in changes.items():
            of_kind = self._mirrored.setdefault(kind, {})
            if record is None:
                of_kind.pop(key, None)
            else:
                of_kind[key] = record
        if any(kind not in (records.INTENT, records.HOST) for kind, _ in changes):
            self.mirror(self._mirrored)
            return
        with self._lock, self._gate.closed():
            stored, hosts = (
                {key: record for (kind, key), record in changes.items() if kind == wanted}
                for wanted in (records.INTENT, records.HOST)
            )
            restore_hosts(self.state, hosts, time.monotonic())
            news = {
                id: "changed" if id in self.state.registry.intents else "added" for id in stored
            }
            restore_intents(self.state, stored)
            self.state.unconfirmed.clear()
            self.state.reservations.start_lingering(0)
            self.state.reservations.end_lingering(0)
            self.announcer.intents(self.state, news)
            self.views.follow(self.state.registry.network)

    def reading(self) -> State:
        """The state, whole until this green thread next yields."""
        self._gate.wait()
        return self.state

    def require_ready(self) -> None:
        self._signal.wait_for(lambda: self.ready or not self.leading, _READY_PATIENCE_SECONDS)
        if not self.leading:
            where = (
                f"the leader is at {self.leader_url}" if self.leader_url else "no leader is known"
            )
            raise NotLeader(f"this controller is a standby; {where}", leader=self.leader_url)
        if not self.ready:
            raise NotReady("the controller has just started, and is waiting for its switches")

    @contextmanager
    def transaction(self, with_views: bool = False) -> Iterator[State]:
        """Change the registry, then call `commit`. Whatever is not committed is rolled back."""
        self.require_ready()
        with self._turn(with_views):
            state = self.state
            with self._gate.closed():
                try:
                    yield state
                finally:
                    state.registry.rollback()
        # A freed booking may let a suspended intent back.
        self._wake()

    def commit(self, started: float) -> None:
        """Store and install the transaction's changes, or undo them and raise the reason."""
        state, registry = self.state, self.state.registry
        changes = registry.changes()
        held = {id: state.reservations.ids(id) for id, old in changes.items() if old}
        was_unconfirmed = state.unconfirmed & changes.keys()
        was_saved = {(records.INTENT, id) for id in changes} - state.unsaved
        stored = False
        try:
            for reason in state.want_intents(changes).values():
                raise Refused(reason, cause="limit")
            # Now as well as later, or traffic would be steered to a switch that has no rule for it.
            state.require_answering(changes.keys() - was_unconfirmed)
            self._saver.save(state)
            stored = True
            self._gate.open()
            self.views.follow(registry.network)
            confirmed = self._install(changes, was_unconfirmed)
        except VSwitchError as error:
            self._gate.close()
            registry.rollback()
            state.want_intents(changes, held)
            state.unsaved -= set() if stored else was_saved
            self._gate.open()
            self._settler.enact(state, {})
            self.views.follow(registry.network)
            if stored and any((records.INTENT, id) in state.unsaved for id in changes):
                # The store still holds the change, and whoever loads it next will enact it.
                raise NotReady(f"{error}; the change may yet stand", outcome="unknown") from None
            raise
        registry.commit()
        state.room_appeared |= bool(held and registry.wanting)
        self.metrics.install.observe(time.monotonic() - started)
        news = dict.fromkeys(confirmed, "changed")
        news.update((id, "changed" if old else "added") for id, old in changes.items())
        self.announcer.intents(self.state, news)

    def reconfigure(self, key: RecordKey, undo: Callable[[], None]) -> None:
        """In a transaction that has changed a capacity or a drain: store that, and follow it."""
        state = self.state
        was_unsaved = key in state.unsaved
        state.unsaved.add(key)
        try:
            self._saver.save(state)
        except VSwitchError:
            undo()
            if not was_unsaved:
                state.unsaved.discard(key)
            raise
        self._settler.settle(state, reconfigured=True)

    @contextmanager
    def _turn(self, with_views: bool) -> Iterator[None]:
        """Hold the lock, with nothing due. Views are awaited outside it, so faults go first."""
        for tries_left in reversed(range(_TRIES_FOR_VIEWS)):
            with self._lock:
                self.require_ready()
                if self._is_due():
                    self._settler.settle(self.state)
                if not (with_views and tries_left) or self.views.is_current(
                    self.state.registry.network
                ):
                    yield
                    return
            self.views.wait()

    def _install(self, ids: Mapping[str, object], excused: set[str]) -> set[str]:
        """Raises unless the switches confirm the intents. Returns all that they confirmed."""
        state, all_confirmed = self.state, set()
        while True:
            complete = self._installer.sync(state)
            confirmed, refused = state.confirm()
            all_confirmed |= confirmed
            for id in refused.keys() & ids.keys():
                if not state.refusers(id):
                    raise NotReady(f"{refused[id]}; its tables are being repaired")
                raise Refused(refused[id], cause="switch")
            refused = {id: reason for id, reason in refused.items() if state.refusers(id)}
            state.require_answering(ids.keys() - excused)
            # An audit may have found something missing while the rest was being sent.
            if complete and state.unconfirmed.isdisjoint(ids.keys() - excused):
                state.barred.update(refused)
                state.room_appeared |= bool(refused)
                state.reservations.start_lingering(time.monotonic() + LINGER_SECONDS)
                return all_confirmed

    def _is_due(self) -> bool:
        return self.ready and self._settler.is_due(self.state)

    def _settle_when_due(self) -> None:
        # Lapses and lingering come due with time, and nobody signals that.
        if self._signal.wait_for(self._is_due, 0.05):
            with self._lock:
                if self._is_due():
                    self._settler.settle(self.state)

    def take_reading(self, reading: Reading) -> None:
        """Follow this machine's shaping and host names, and log the fabric's new warnings."""
        state = self.state
        if self.leading:
            state.machine.take(reading)
            self._wake()
            for warning in state.warnings.to_log(state.snapshot, time.monotonic()):
                logger.warning("%s", warning)

    def _watch_machine(self) -> None:
        for reading in readings():
            self.take_reading(reading)

    def _replace_state(self, stored: Records) -> None:
        state = State(self.settings, self.state.declarations, self.pause)
        # If the fabric is still the same, so are its views: a takeover keeps the solver's star.
        state.registry = Registry(self.state.registry.network, self.pause)
        restore(state, stored, time.monotonic())
        self.state = state
        reconsider_frozen()
        self.views.follow(state.registry.network)
        self.announcer.topology()
        self.events.publish("reset", {})

    def _wake(self) -> None:
        self._signal.notify()
