"""Makes a controller the leader or a standby, as etcd's election says.

Safety never rests on timing here: etcd refuses the writes of a term that is over, and switches
refuse a generation older than one they have seen. So a leader that cannot reach etcd need not
guess. It refuses requests, and looks after the fabric until it learns of a successor.
"""

from __future__ import annotations

import logging
import socket
import time
from contextlib import suppress
from typing import Any, Optional

import eventlet
from eventlet.semaphore import Semaphore

from ryu_vswitch.control.controller import Controller
from ryu_vswitch.control.settings import Settings
from ryu_vswitch.control.signals import Signal, keep_running
from ryu_vswitch.errors import BadInput, NotReady, VSwitchError
from ryu_vswitch.intents.store import Changes, Election, EtcdStore, Records, Term

logger = logging.getLogger(__name__)

_RENEWALS_A_LEASE = 6
_WATCH_SECONDS = 1.0
_RETRY_SECONDS = 0.2
# A standby takes in a busy leader's changes this often at most, and so in batches.
_MIRROR_SECONDS = 0.05


class Cluster:
    """Raises BadInput if etcd turns us down or its store is damaged. It may be out of reach."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._settings = controller, controller.settings
        self._url = _advertised_url(self._settings)
        access = self._settings.etcd_access()
        self._election, self._store = Election(access), _SharedStore(EtcdStore(access))
        self._term: Optional[Term] = None
        self._term_ended = Signal()
        self._standing_by_for: Optional[Term] = None
        self._is_mirrored = False
        self._last_complaint = ""
        self._threads: list[Any] = []
        with suppress(NotReady):
            self._mirror(None)

    def start(self) -> None:
        steps = [self._play_role, self._renew]
        if self._settings.etcd_compaction:
            steps.append(self._compact)
        self._threads = [keep_running(step) for step in steps]

    def close(self) -> None:
        """Hand over at once, where a controller that is killed makes its standby wait."""
        term, self._term = self._term, None
        for thread in self._threads:
            thread.kill()
        if term:
            self._election.resign(term)

    def _play_role(self) -> None:
        try:
            leader = self._election.leader()
            if leader:
                self._follow(leader)
                self._note_trouble(None)
            else:
                self._stand_by(None)
                if self._should_give_way():
                    eventlet.sleep(_RETRY_SECONDS)
                else:
                    self._campaign()
        except VSwitchError as error:
            self._note_trouble(error)
            is_passing = isinstance(error, NotReady)
            eventlet.sleep(_RETRY_SECONDS if is_passing else self._settings.etcd_lease)

    def _follow(self, leader: Term) -> None:
        self._stand_by(leader)
        eventlet.sleep(_MIRROR_SECONDS)
        if self._is_mirrored:
            self._mirror(self._store.follow())
        else:
            self._mirror(None)

    def _mirror(self, changes: Optional[Changes]) -> None:
        self._is_mirrored = False
        if changes is None:
            self._controller.mirror(self._store.load())
        elif changes:
            self._controller.mirror(None, changes)
        self._is_mirrored = True

    def _stand_by(self, leader: Optional[Term]) -> None:
        if leader != self._standing_by_for:
            self._standing_by_for = leader
            # After a quick restart, the term that is running out is this controller's own.
            url = leader.url if leader and leader.url != self._url else None
            self._controller.stand_by(url, leader.generation if leader else None)
            if url:
                logger.info("standing by for the leader at %s", url)

    def _campaign(self) -> None:
        # Switches remember generations that an etcd which is new, or restored, does not.
        floor = int(time.time() * 1000)
        term = self._term = self._election.campaign(self._url, self._settings.etcd_lease, floor)
        if term is None:
            return
        self._is_mirrored = False
        try:
            self._store.lead(term)
            self._note_trouble(None)
            self._controller.lead(self._store, term.generation)
            logger.info("leading, with generation %d", term.generation)
            self._term_ended.wait_for(lambda: self._term != term)
            logger.warning("no longer the leader")
        finally:
            self._controller.stand_by(None)
            self._store.lead(None)
            if self._term:
                self._term = None
                self._election.resign(term)

    def _renew(self) -> None:
        eventlet.sleep(self._settings.etcd_lease / _RENEWALS_A_LEASE)
        term, engine = self._term, self._controller.engine
        if term is None:
            if engine.connections.by_dpid:
                with suppress(VSwitchError):
                    self._election.offer(self._url, self._settings.etcd_lease)
            return
        try:
            is_over = not self._election.renew(term) or self._should_give_way()
            self._note_trouble(None)
        except VSwitchError as error:
            self._note_trouble(error)
            is_over = bool(engine.leader and engine.leader.switches.outranked)
        if is_over and term == self._term:
            self._term = None
            self._term_ended.notify()

    def _should_give_way(self) -> bool:
        """Whether the switches are with another controller, and not with this one."""
        is_stranded = self._controller.engine.is_stranded
        return is_stranded and self._election.offered() not in (None, self._url)

    def _compact(self) -> None:
        """etcd keeps every revision until told otherwise, and stops accepting writes when full."""
        revision = 0
        while True:
            try:
                revision = self._election.compact(revision) if self._term else 0
            except BadInput as denial:
                logger.warning("%s", denial)
            except NotReady:
                pass  # An outage is reported by the renewals.
            eventlet.sleep(self._settings.etcd_compaction)

    def _note_trouble(self, error: Optional[VSwitchError]) -> None:
        self._store.trouble = error
        # The wording of an outage varies from one attempt to the next.
        complaint = "outage" if isinstance(error, NotReady) else str(error or "")
        if complaint != self._last_complaint:
            self._last_complaint = complaint
            if error:
                logger.warning("%s", error)
            else:
                logger.info("etcd answers again")


class _SharedStore:
    """The etcd store, for the controller's green thread and the cluster's in turn."""

    def __init__(self, store: EtcdStore) -> None:
        # While set, writes fail at once, so that they hold up neither reads nor rerouting.
        self.trouble: Optional[VSwitchError] = None
        self._store, self._lock = store, Semaphore()

    def load(self) -> Records:
        with self._lock:
            return self._store.load()

    def write(self, changes: Changes) -> None:
        with self._lock:
            if self.trouble:
                raise NotReady(f"{self.trouble}; nothing changed")
            self._store.write(changes)

    def lead(self, term: Optional[Term]) -> None:
        with self._lock:
            self._store.lead(term)

    def follow(self) -> Optional[Changes]:
        with self._lock:
            return self._store.follow(_WATCH_SECONDS)

    def close(self) -> None:
        self._store.close()


def _advertised_url(settings: Settings) -> str:
    if settings.api_url:
        return settings.api_url
    scheme, api = "https" if settings.api_cert else "http", settings.api
    listens_everywhere = api.host in ("0.0.0.0", "::")
    return f"{scheme}://{f'{socket.gethostname()}:{api.port}' if listens_everywhere else api}"
