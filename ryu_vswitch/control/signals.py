"""Waiting and yielding among green threads."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from typing import Optional

import eventlet
from eventlet.event import Event
from eventlet.hubs import get_hub

logger = logging.getLogger(__name__)

_LONGEST_TURN = 0.01


class Signal:
    """Wakes those who wait for a condition, whenever it may have changed."""

    def __init__(self) -> None:
        self._event: Optional[Event] = None

    def notify(self) -> None:
        event, self._event = self._event, None
        if event is not None:
            event.send()

    def wait_for(self, condition: Callable[[], object], timeout: Optional[float] = None) -> bool:
        deadline = None if timeout is None else time.monotonic() + timeout
        while not condition():
            left = None if deadline is None else deadline - time.monotonic()
            if left is not None and left <= 0:
                return False
            if self._event is None:
                self._event = Event()
            self._event.wait(left)
        return True


class Turns:
    """Call an instance inside long loops: it lets other green threads run now and then."""

    def __init__(self) -> None:
        self._ends_at: Optional[float] = None

    def __call__(self) -> None:
        if self._ends_at is None:
            self._ends_at = time.monotonic() + _LONGEST_TURN
            # Runs as soon as this thread yields, for whatever reason.
            get_hub().schedule_call_global(0, self._turn_over)
        elif time.monotonic() > self._ends_at:
            eventlet.sleep(0)

    def _turn_over(self) -> None:
        self._ends_at = None


def keep_running(step: Callable[[], None]) -> eventlet.greenthread.GreenThread:
    """Repeat `step` in a green thread that outlives any one failure of it."""

    def loop() -> None:
        while True:
            try:
                step()
            except Exception:
                logger.exception("%s failed, and will be tried again", step.__name__)
                eventlet.sleep(1)

    return eventlet.spawn(loop)
