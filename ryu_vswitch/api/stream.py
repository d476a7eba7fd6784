"""The event log as server-sent events."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator
from typing import Optional

import eventlet

from ryu_vswitch.api import limits
from ryu_vswitch.control.events import EventLog
from ryu_vswitch.errors import NotReady

# Writing is how we learn that a reader has gone, and how a reader learns that we have not.
HEARTBEAT_SECONDS = 5.0
# After a write, events gather for this long, so that a burst costs each reader few writes.
_GATHER_SECONDS = 0.02


class EventStreams:
    """Each reader has only its place in the shared log, so a slow one holds no memory."""

    def __init__(self, log: EventLog) -> None:
        self._log = log
        self.readers = 0

    def open(self, last_id: Optional[str], types: Collection[str]) -> Iterator[bytes]:
        """Events of `types`, or of all if it is empty, after `last_id` or else from now."""
        if self.readers >= limits.EVENT_STREAMS:
            raise NotReady(f"{limits.EVENT_STREAMS} event streams are open, which is the limit")
        return self._follow(last_id, types)

    def _follow(self, last_id: Optional[str], types: Collection[str]) -> Iterator[bytes]:
        self.readers += 1
        try:
            # An id with no data is no event, but gives a new reader a place to resume from.
            start = "" if last_id else f"id: {self._log.last_id}\n"
            last_id = last_id or self._log.last_id
            yield f"retry: 1000\n{start}\n".encode()
            while True:
                events = self._log.after(last_id, HEARTBEAT_SECONDS)
                last_id = events[-1].id if events else last_id
                blocks = "".join(
                    f"id: {event.id}\nevent: {event.type}\ndata: {json.dumps(event.data)}\n\n"
                    for event in events
                    if not types or event.type in types or event.type == "reset"
                )
                yield (blocks or f": alive\nid: {last_id}\n\n").encode()
                eventlet.sleep(_GATHER_SECONDS)
        finally:
            self.readers -= 1
