"""The one writer: every change to bookings, store and switches goes through here, in turn.

A request is computed, stored, installed and confirmed; if any step fails, it is undone.
A fault is computed, installed and then stored, since traffic is waiting and nothing is promised.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Optional

from eventlet import tpool
from eventlet.semaphore import Semaphore

from ryu_vswitch.control import records
from ryu_vswitch.control.documents import intent_state
from ryu_vswitch.control.events import EventLog
from ryu_vswitch.control.garbage import reconsider_frozen
from ryu_vswitch.control.installer import Installer
from ryu_vswitch.control.metrics import Metrics
from ryu_vswitch.control.restore import restore, restore_hosts, restore_intents
from ryu_vswitch.control.settings import Settings
from ryu_vswitch.control.signals import Signal, Turns, keep_running
from ryu_vswitch.control.state import RecordKey, State
from ryu_vswitch.control.switches import Switches
from ryu_vswitch.control.views import Views
from ryu_vswitch.errors import NotLeader, NotReady, Refused, VSwitchError
from ryu_vswitch.fabric.blueprint import Blueprint
from ryu_vswitch.intents.book import Book
from ryu_vswitch.intents.recovery import recover
from ryu_vswitch.intents.store import Changes, Records, SqliteStore, Store

logger = logging.getLogger(__name__)

_READY_PATIENCE_SECONDS = 2.0
# How long a path that traffic has left keeps its rules, for packets and caches to drain.
_LINGER_SECONDS = 0.5
_SAVE_RETRY_SECONDS = 2.0
_RECORDS_WRITTEN_INLINE = 500
# After these a request waits for the views in its turn, or a flapping link could starve it.
_TRIES_FOR_VIEWS = 4


class Controller:
    def __init__(self, settings: Settings, blueprint: Optional[Blueprint] = None) -> None:
        self.settings = settings
        self.pause = Turns()
        self.events, self.metrics = EventLog(), Metrics()
        self.state = State(settings, blueprint or Blueprint(), self.pause)
        self.views = Views(
            self.events, lambda: self.reading().book.ledger.free, settings.solver_timeout
        )
        self.switches = Switches(self.state, self.metrics, self._wake)
        self.leader_url: Optional[str] = None
        self.topology_version = 0
        self._installer: Installer = self.switches.installer
        self._store: Optional[Store] = None
        self._mirrored: Records = {}
        self._lock = Semaphore()
        self._signal = Signal()
        # While set, the book is half changed, and readers must wait.
        self._computing = False
        self._save_after = 0.0
        self._threads: list[Any] = []

    def start(self) -> None:
        loops = (self._settle_when_due, self.views.compute_quick_views, self.views.improve_star)
        steps = (*loops, self.metrics.time_one_heartbeat, *self.switches.loops)
        self._threads = [keep_running(step) for step in steps]

    def close(self) -> None:
        for thread in self._threads:
            thread.kill()
        self.views.close()
        if self._store:
            self._store.close()
        self._store = None
        self.switches.stand_by(self.state, None)

    @property
    def leading(self) -> bool:
        return self._store is not None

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
            self._store, self._mirrored, self.leader_url = store, {}, None
            self.switches.lead(self.state, generation)
        self._wake()

    def stand_by(self, leader_url: Optional[str], generation: Optional[int] = None) -> None:
        """Stop writing, to the store and to the switches alike."""
        self._store, self.leader_url = None, leader_url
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
            of_kind.pop(key, None) if record is None else of_kind.update({key: record})
        if any(kind not in (records.INTENT, records.HOST) for kind, _ in changes):
            self.mirror(self._mirrored)
            return
        with self._lock, self._half_changed():
            stored, hosts = (
                {key: record for (kind, key), record in changes.items() if kind == wanted}
                for wanted in (records.INTENT, records.HOST)
            )
            restore_hosts(self.state, hosts, time.monotonic())
            news = {id: "changed" if id in self.state.book.intents else "added" for id in stored}
            restore_intents(self.state, stored)
            self.state.unconfirmed.clear()
            self.state.reservations.start_lingering(0)
            self.state.reservations.end_lingering(0)
            self._announce(news)
            self.views.follow(self.state.book.network)

    def reading(self) -> State:
        """The state, whole until this green thread next yields."""
        self._signal.wait_for(lambda: not self._computing)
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
        """Change the book, then call `commit`. Whatever is not committed is rolled back."""
        self.require_ready()
        with self._turn(with_views):
            state = self.state
            with self._half_changed():
                try:
                    yield state
                finally:
                    state.book.rollback()

    def commit(self, started: float) -> None:
        """Store and install the transaction's changes, or undo them and raise the reason."""
        state, book = self.state, self.state.book
        changes = book.changes()
        held = {id: state.reservations.ids(id) for id, old in changes.items() if old}
        was_unconfirmed = state.unconfirmed & changes.keys()
        was_saved = {(records.INTENT, id) for id in changes} - state.unsaved
        stored = False
        try:
            for reason in state.wire(changes).values():
                raise Refused(reason, cause="limit")
            # Now as well as later, or traffic would be steered to a switch that has no rule for it.
            state.require_answering(changes.keys() - was_unconfirmed)
            self._save()
            stored = True
            self._set_computing(False)
            self.views.follow(book.network)
            confirmed = self._install(changes, was_unconfirmed)
        except VSwitchError as error:
            self._set_computing(True)
            book.rollback()
            state.wire(changes, held)
            state.unsaved -= set() if stored else was_saved
            self._set_computing(False)
            self._enact({})
            self.views.follow(book.network)
            if stored and any((records.INTENT, id) in state.unsaved for id in changes):
                # The store still holds the change, and whoever loads it next will enact it.
                raise NotReady(f"{error}; the change may yet stand", outcome="unknown") from None
            raise
        book.commit()
        state.room_appeared |= bool(held and book.wanting)
        self.metrics.install.observe(time.monotonic() - started)
        news = dict.fromkeys(confirmed, "changed")
        news.update((id, "changed" if old else "added") for id, old in changes.items())
        self._announce(news)

    def reconfigure(self, key: RecordKey, undo: Callable[[], None]) -> None:
        """In a transaction that has changed a capacity or a drain: store that, and follow it."""
        state = self.state
        was_unsaved = key in state.unsaved
        state.unsaved.add(key)
        try:
            self._save()
        except VSwitchError:
            undo()
            if not was_unsaved:
                state.unsaved.discard(key)
            raise
        self._settle(reconfigured=True)

    @contextmanager
    def _turn(self, with_views: bool) -> Iterator[None]:
        """Hold the lock, with nothing due. Views are awaited outside it, so faults go first."""
        for tries_left in reversed(range(_TRIES_FOR_VIEWS)):
            with self._lock:
                self.require_ready()
                if self._is_due():
                    self._settle()
                if not (with_views and tries_left) or self.views.is_current(
                    self.state.book.network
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
                state.reservations.start_lingering(time.monotonic() + _LINGER_SECONDS)
                return all_confirmed

    def _is_due(self) -> bool:
        state, now = self.state, time.monotonic()
        return self.ready and bool(
            state.fabric_changed
            or state.stale
            or state.doubted
            or state.room_appeared
            or state.lapse_is_due(time.time())
            or state.reservations.lingering_is_over(now)
            or (state.unsaved and now >= self._save_after)
        )

    def _settle_when_due(self) -> None:
        # Lapses and lingering come due with time, and nobody signals that.
        if self._signal.wait_for(self._is_due, 0.05):
            with self._lock:
                if self._is_due():
                    self._settle()

    def _settle(self, reconfigured: bool = False) -> None:
        state, started = self.state, time.monotonic()
        fabric_changed = state.fabric_changed or reconfigured
        with self._half_changed():
            state.reservations.end_lingering(started)
            news = dict.fromkeys(state.lapse(time.time()), "lapsed")
            if fabric_changed or state.room_appeared:
                state.follow_fabric(started, reconfigured)
            moved = state.book.changes().keys() - news.keys()
            self._commit_book(news)
            if fabric_changed or news:
                self.views.follow(state.book.network)
            news.update(dict.fromkeys(state.doubt() - news.keys(), "changed"))
        self._set_computing(False)
        self._enact(news, started if moved and fabric_changed else None)
        if fabric_changed:
            self._announce_topology()

    def _commit_book(self, news: dict[str, str]) -> None:
        state = self.state
        changes = state.book.changes()
        stale, state.stale = state.stale & state.book.intents.keys(), set()
        state.book.commit()
        news.update(dict.fromkeys(changes.keys() - news.keys(), "changed"))
        if failed := state.wire([*changes, *(stale - changes.keys())]):
            self._bar(failed, news)

    def _bar(
        self,
        reasons: Mapping[str, str],
        news: dict[str, str],
        detours: Optional[Mapping[str, set[str]]] = None,
    ) -> None:
        state = self.state
        state.barred.update(reasons)
        with self._half_changed():
            recover(state.book, state.book.network, state.resolve, (), state.barred, detours)
            for id in detours or ():
                if state.book.intents[id].legs:
                    del state.barred[id]
                    state.detoured = True
            self._commit_book(news)
        self.views.follow(state.book.network)

    def _enact(self, news: dict[str, str], fault_at: Optional[float] = None) -> None:
        """Bring switches and store in line with the book.

        What a switch refuses goes round that switch, or is suspended.
        """
        state = self.state
        shunned: dict[str, set[str]] = {}
        complete = False
        while not complete:
            complete = self._installer.sync(state)
            confirmed, refused = state.confirm()
            news.update(dict.fromkeys(confirmed - news.keys(), "changed"))
            # The others stay where they are, and wait for the audit that a refusal brings on.
            refused = {id: reason for id, reason in refused.items() if state.refusers(id)}
            if refused:
                # Each round shuns another switch, or else suspends, so this ends.
                detours = {}
                for id in refused:
                    if more := state.refusers(id) - shunned.setdefault(id, set()):
                        detours[id] = shunned[id] = shunned[id] | more
                self._bar(refused, news, detours)
                complete = False
        if fault_at is not None:
            self.metrics.reroute.observe(time.monotonic() - fault_at)
        state.reservations.start_lingering(time.monotonic() + _LINGER_SECONDS)
        # Reserved traffic has been seen to first.
        state.forwarding.update_routes()
        while not self._installer.sync(state):
            pass
        self._announce(news)
        if time.monotonic() >= self._save_after:
            with suppress(VSwitchError):
                self._save()

    def _save(self) -> None:
        state, store = self.state, self._store
        if not state.unsaved:
            return
        keys, changes = list(state.unsaved), {}
        for key in keys:
            changes[key] = state.record(*key)
            self.pause()
        try:
            if store is None:
                raise NotLeader("this controller has just lost the lead", leader=self.leader_url)
            if isinstance(store, SqliteStore) and len(changes) > _RECORDS_WRITTEN_INLINE:
                if error := tpool.execute(_attempt, store, changes):
                    raise error
            else:
                store.write(changes)
        except VSwitchError as error:
            logger.warning("the state could not be stored: %s", error)
            self._save_after = time.monotonic() + _SAVE_RETRY_SECONDS
            raise
        self._save_after = 0.0
        state.unsaved.difference_update(keys)

    def _replace_state(self, stored: Records) -> None:
        state = State(self.settings, self.state.blueprint, self.pause)
        # If the fabric is still the same, so are its views: a takeover keeps the solver's star.
        state.book = Book(self.state.book.network, self.pause)
        restore(state, stored, time.monotonic())
        self.state = state
        reconsider_frozen()
        self.views.follow(state.book.network)
        self._announce_topology()
        self.events.publish("reset", {})

    def _announce(self, news: Mapping[str, str]) -> None:
        state = self.state
        for id, change in news.items():
            intent = state.book.intents.get(id)
            if intent is None:
                state.forget(id)
            event = {
                "id": id,
                "change": change if intent or change == "lapsed" else "removed",
                "state": intent_state(state, intent) if intent else None,
                "reason": intent.reason if intent else None,
                "revision": intent.revision if intent else None,
            }
            self.events.publish("intent", event)

    def _announce_topology(self) -> None:
        self.topology_version = max(self.topology_version + 1, int(time.time() * 1000))
        self.events.publish("topology", {"version": self.topology_version})

    @contextmanager
    def _half_changed(self) -> Iterator[None]:
        was = self._computing
        self._set_computing(True)
        try:
            yield
        finally:
            self._set_computing(was)

    def _set_computing(self, computing: bool) -> None:
        self._computing = computing
        if not computing:
            self._signal.notify()

    def _wake(self) -> None:
        self._signal.notify()


def _attempt(store: Store, changes: Changes) -> Optional[VSwitchError]:
    """Returns the error, since the thread pool would print a traceback for it."""
    try:
        store.write(changes)
    except VSwitchError as error:
        return error
    return None
