"""What readers see: the state as it was between two steps, and the events that tell of changes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, NamedTuple, Optional

from ryu_vswitch.control.engine.state import State, Status
from ryu_vswitch.control.engine.views import Views
from ryu_vswitch.intents.lifecycle import STATES
from ryu_vswitch.intents.slices import is_slice, kind_and_name
from ryu_vswitch.reduction import View
from ryu_vswitch.star import Star
from ryu_vswitch.topology.snapshot import Snapshot


class Version(NamedTuple):
    """Never half changed. Intents, slices and their counts are changed in place, all at once."""

    # For the names of hosts and switches and for measured traffic, which are always the latest.
    live: State
    snapshot: Snapshot
    intents: Mapping[str, Status]
    counts: Mapping[str, int]
    # By their ids in the registry.
    slices: Mapping[str, Status]
    # Scheduled bookings that wait to be placed again. Their paths are only where they were.
    displaced: frozenset[str]
    booked: Mapping[str, int]
    free: Mapping[str, int]
    drains: frozenset[str]
    topology_version: int
    # `views` and `stars` are empty until a changed network has its own, and `stars` also until
    # the displaced bookings have had their room.
    view_version: int
    views: Mapping[str, View]
    stars: Sequence[Star]

    def label(self, node: str) -> str:
        return self.live.directory.label(node, self.snapshot)


class Publisher:
    """`announce` takes an event's type and data."""

    def __init__(
        self, state: State, views: Views, announce: Callable[[str, dict[str, Any]], None]
    ) -> None:
        # What a request says of its intents when it ends. None keeps a failed one quiet.
        self.news: dict[str, Optional[str]] = {}
        self._state, self._views, self._announce = state, views, announce
        self._intents: dict[str, Status] = {}
        self._slices: dict[str, Status] = {}
        self._counts = Counter(dict.fromkeys(STATES, 0))
        self._ledger_changes = self._fabric_changes = -1
        self._last: Optional[Version] = None
        self._events: list[tuple[str, dict[str, Any]]] = []

    def publish(
        self, wall: float, claimed: Container[str], lapsed: set[str], is_leading: bool = False
    ) -> Version:
        """The caller must hand the version to readers before it next pauses."""
        state, views, last = self._state, self._views, self._last
        ledger, statuses = state.registry.ledger, self._gather(claimed, lapsed)
        for id, status in statuses.items():
            if is_slice(id):
                self._slices.pop(id, None)
                self._slices.update({id: status} if status else {})
                continue
            if old := self._intents.pop(id, None):
                self._counts[old.state] -= 1
            if status:
                self._intents[id] = status
                self._counts[status.state] += 1
        if last and ledger.changes == self._ledger_changes:
            booked, free = last.booked, last.free
        else:
            booked, free = ledger.without_holds(), dict(ledger.free)
        topology_version = last.topology_version if last else 0
        if state.fabric_changes != self._fabric_changes:
            topology_version = max(topology_version + 1, int(wall * 1000))
            self._events.append(("topology", {"version": topology_version}))
        displaced = frozenset(state.registry.displaced)
        stars = [] if displaced and is_leading else views.stars
        if stars and (not last or not last.stars or last.view_version != views.version):
            self._events.append(("view", {"version": views.version}))
        if not last:
            self._events.append(("reset", {}))
        self._ledger_changes, self._fabric_changes = ledger.changes, state.fabric_changes
        self._last = Version(
            live=state,
            snapshot=state.snapshot,
            intents=self._intents,
            counts=self._counts,
            slices=self._slices,
            displaced=displaced,
            booked=booked,
            free=free,
            drains=state.drains,
            topology_version=topology_version,
            view_version=views.version,
            views=views.by_kind,
            stars=stars,
        )
        return self._last

    def announce(self) -> None:
        """Tell of what was last published."""
        events, self._events = self._events, []
        for event in events:
            self._announce(*event)
            self._state.pause()

    def _gather(self, claimed: Container[str], lapsed: set[str]) -> dict[str, Optional[Status]]:
        state, news, statuses = self._state, self.news, {}
        changed, state.lifecycle.changed = state.lifecycle.changed, set()
        for id in [*news, *(changed - news.keys())]:
            old = self._intents.get(id) or self._slices.get(id)
            intent = state.registry.intents.get(id)
            status = statuses[id] = state.status(intent) if intent else None
            change: Optional[str] = "changed" if old else "added"
            if not intent:
                state.usage.forget(id)
                change = "lapsed" if id in lapsed else "removed"
                if id in lapsed and news.get(id):
                    # It ended during the request that made or changed it.
                    news[id] = change
            is_news = self._last and id not in claimed and status != old
            if change := news.get(id, change if is_news else None):
                kind, name = kind_and_name(id)
                event = {
                    "id": name,
                    "change": change,
                    "state": status.state if status else None,
                    "reason": status.reason if status else None,
                    "revision": intent.revision if intent else None,
                }
                self._events.append((kind, event))
            state.pause()
        news.clear()
        lapsed.clear()
        return statuses
