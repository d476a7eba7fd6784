"""Turns changes of intents and topology into events."""

from __future__ import annotations

import time
from collections.abc import Mapping

from ryu_vswitch.control.documents import intent_state
from ryu_vswitch.control.events import EventLog
from ryu_vswitch.control.state import State


class Announcer:
    def __init__(self, events: EventLog) -> None:
        self.topology_version = 0
        self._events = events

    def intents(self, state: State, news: Mapping[str, str]) -> None:
        """`news` has the kind of change, by id."""
        for id, change in news.items():
            intent = state.registry.intents.get(id)
            if intent is None:
                state.forget(id)
            event = {
                "id": id,
                "change": change if intent or change == "lapsed" else "removed",
                "state": intent_state(state, intent) if intent else None,
                "reason": intent.reason if intent else None,
                "revision": intent.revision if intent else None,
            }
            self._events.publish("intent", event)

    def topology(self) -> None:
        self.topology_version = max(self.topology_version + 1, int(time.time() * 1000))
        self._events.publish("topology", {"version": self.topology_version})
