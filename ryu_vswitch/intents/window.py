"""When a booking holds."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sized
from typing import NamedTuple, Optional

# The start of all that has begun, and the end of all that has none.
BEGUN, NEVER = -math.inf, math.inf


class Window(NamedTuple):
    """From `start` up to, but not including, `end`, in Unix seconds.

    Once a window has begun its start is BEGUN, and `began` has the time. So the ledger needs no
    clock, and a clock that is stepped back cannot undo a start or overbook the present.
    """

    start: float = BEGUN
    end: float = NEVER
    began: Optional[float] = None

    @property
    def is_scheduled(self) -> bool:
        return self.start != BEGUN

    def at(self, now: float) -> Window:
        """Begun, if its start has come."""
        return Window(BEGUN, self.end, self.start) if BEGUN < self.start <= now else self

    def overlaps(self, other: Window) -> bool:
        return self.start < other.end and other.start < self.end

    def covers(self, other: Window) -> bool:
        return self.start <= other.start and other.end <= self.end

    def document(self) -> dict[str, Optional[float]]:
        return {
            "start": self.start if self.is_scheduled else self.began,
            "end": None if self.end == NEVER else self.end,
        }


# From now on. Code on the way of every request tells it by identity.
ALWAYS = Window()
# This instant alone: it ends before any scheduled start.
PRESENT = Window(BEGUN, 0.0)


def span_of(windows: Iterable[Window]) -> Window:
    """The shortest window that covers all of these."""
    starts, ends, _ = zip(*windows)
    span = Window(min(starts), max(ends))
    return ALWAYS if span == ALWAYS else span


def settled_state(legs: Sized, window: Window) -> str:
    """A booking's state once the switches have nothing left to confirm."""
    if not legs:
        return "suspended"
    return "scheduled" if window.is_scheduled else "active"
