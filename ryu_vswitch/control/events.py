"""A bounded log of what happened, which readers follow at their own pace."""

from __future__ import annotations

import secrets
from collections import deque
from itertools import islice
from typing import Any, NamedTuple, Optional

from ryu_vswitch.control.signals import Signal


class Event(NamedTuple):
    """`type` is `intent`, `topology` or `view`; or `reset`, when the reader has missed some."""

    id: str
    type: str
    data: dict[str, Any]


class EventLog:
    """Publishing never waits for a reader: one who falls too far behind gets a `reset`."""

    def __init__(self, size: int = 10_000) -> None:
        # Ids from before a restart must not be taken for ours.
        self._epoch = secrets.token_hex(4)
        self._events: deque[tuple[str, dict[str, Any]]] = deque(maxlen=size)
        self._count = 0
        self._published = Signal()

    @property
    def last_id(self) -> str:
        return f"{self._epoch}-{self._count}"

    def publish(self, type: str, data: dict[str, Any]) -> None:
        self._events.append((type, data))
        self._count += 1
        self._published.notify()

    def after(self, last_id: str, timeout: Optional[float] = 0, limit: int = 500) -> list[Event]:
        """The events that follow `last_id`, waiting up to `timeout` seconds for the first."""
        self._published.wait_for(lambda: last_id != self.last_id, timeout)
        epoch, _, number = last_id.partition("-")
        seen = int(number) if number.isascii() and number.isdigit() and len(number) < 20 else -1
        dropped = self._count - len(self._events)
        if epoch != self._epoch or not dropped <= seen <= self._count:
            return [Event(self.last_id, "reset", {})]
        unseen = islice(self._events, seen - dropped, seen - dropped + limit)
        return [Event(f"{epoch}-{n}", *event) for n, event in enumerate(unseen, seen + 1)]
