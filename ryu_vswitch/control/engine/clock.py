"""The time as the engine is told it, and its timers."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable

TICK = 0.1


class Clock:
    """`now` only moves forward. `wall` is Unix time, which can be stepped either way."""

    def __init__(self, now: float, wall: float) -> None:
        self.now, self.wall = now, wall
        self._timers: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()

    @property
    def next_timer(self) -> float:
        return self._timers[0][0] if self._timers else math.inf

    def after(self, seconds: float, action: Callable[[], object] = lambda: None) -> None:
        """With no action it only wakes the engine."""
        heapq.heappush(self._timers, (self.now + seconds, next(self._order), action))

    def every(self, seconds: float, action: Callable[[], object]) -> None:
        """Turns that a stall made late are not made up, so counting them never blames a switch."""

        def turn() -> None:
            self.after(seconds, turn)
            action()

        self.after(seconds, turn)

    def run_due(self) -> None:
        while self.next_timer <= self.now:
            heapq.heappop(self._timers)[2]()
