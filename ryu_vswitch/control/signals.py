"""Waiting and yielding among green threads."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from typing import Optional

import eventlet
from eventlet.event import Event

logger = logging.getLogger(__name__)

_LONGEST_TURN = 0.015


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
        self._last_call = self._turn_began = 0.0

    def __call__(self) -> None:
        now = time.monotonic()
        if now - self._last_call > 4 * _LONGEST_TURN:
            self._turn_began = now
        elif now - self._turn_began > _LONGEST_TURN:
            # A sleep of zero would run other timers, but could leave sockets unpolled.
            eventlet.sleep(0.0001)
            now = self._turn_began = time.monotonic()
        self._last_call = now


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
