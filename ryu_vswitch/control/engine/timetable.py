"""Starts and ends bookings by the wall clock.

Each look compares the clock with what the registry holds, and no timer carries a deed of its own.
So a start or an end that passed while no controller led, or in a step of the clock, is like any
other. Ends come first, and a start waits until the ledger has its room at present: that is, until
the switches have confirmed that whatever had the room has gone.
"""

from __future__ import annotations

import heapq
from collections.abc import Container, Iterable
from contextlib import suppress

from ryu_vswitch.control.engine.clock import TICK, Clock
from ryu_vswitch.control.engine.rollouts import Rollouts
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.errors import Refused
from ryu_vswitch.intents.slices import Reservation
from ryu_vswitch.intents.window import NEVER

# This long before its start, a booking gets its entries, and unreserved traffic gives way.
LEAD_SECONDS = 1.0


class Timetable:
    def __init__(self, state: State, clock: Clock, rollouts: Rollouts) -> None:
        # Those that have ended, or outlived their ttl, and of which readers have yet to be told.
        self.lapsed: set[str] = set()
        # Those that start within the lead time, or should have started.
        self.near: set[str] = set()
        self._state, self._clock, self._rollouts = state, clock, rollouts
        # Heaps, whose entries count only while they agree with the registry.
        self._starts: list[tuple[float, str]] = []
        self._ends: list[tuple[float, str]] = []

    @property
    def is_busy(self) -> bool:
        return bool(self.near)

    def watch(self, ids: Iterable[str]) -> None:
        """Call for bookings whose times may have changed."""
        intents = self._state.registry.intents
        for id in ids:
            if intent := intents.get(id):
                if (end := _last_moment(intent)) != NEVER:
                    heapq.heappush(self._ends, (end, id))
                if intent.window.is_scheduled:
                    heapq.heappush(self._starts, (intent.window.start, id))
        if max(len(self._ends), len(self._starts)) > 2 * len(intents) + 1000:
            self._starts, self._ends = [], []
            self.watch(intents)

    def advance(self, claimed: Container[str]) -> None:
        """Leaves its changes uncommitted. Those `claimed` are seen to once their request ends."""
        self._end(claimed)
        self._look_ahead()
        # The room that the last changes gave up is not held yet.
        if self.near and not self._state.registry.before:
            self._begin(claimed)
        self._set_alarm()

    def _end(self, claimed: Container[str]) -> None:
        registry = self._state.registry
        while self._ends and self._ends[0][0] <= self._clock.wall:
            end, id = heapq.heappop(self._ends)
            intent = registry.intents.get(id)
            if intent and _last_moment(intent) == end and id not in claimed:
                registry.drop(id)
                self.lapsed.add(id)
            self._state.pause()

    def _look_ahead(self) -> None:
        state, soon = self._state, self._clock.wall + LEAD_SECONDS
        while self._starts and self._starts[0][0] < soon:
            self.near.add(heapq.heappop(self._starts)[1])
        state.registry.ledger.expect(soon)
        for id in list(self.near):
            intent = state.registry.intents.get(id)
            if not (intent and intent.window.is_scheduled):
                self.near.remove(id)
            elif intent.window.start >= soon:
                # Its window was moved, or the clock was stepped back.
                self.near.remove(id)
                self.watch([id])
                self._rollouts.call_off(id)

    def _begin(self, claimed: Container[str]) -> None:
        registry, wall = self._state.registry, self._clock.wall
        for id in sorted(self.near):
            intent = registry.intents[id]
            if id in claimed or id in registry.displaced:
                continue
            if intent.window.start <= wall:
                with suppress(Refused):
                    registry.put(intent._replace(window=intent.window.at(wall)))
            elif intent.legs:
                self._rollouts.prepare_ahead(intent)
            self._state.pause()

    def _set_alarm(self) -> None:
        """The engine looks on every tick, which is too coarse for an edge."""
        clock, intents = self._clock, self._state.registry.intents
        edges = [intents[id].window.start for id in self.near]
        edges += [end for end, _ in self._ends[:1]]
        wait = min((edge for edge in edges if edge > clock.wall), default=NEVER) - clock.wall
        if wait < 2 * TICK and clock.now + wait < clock.next_timer:
            clock.after(wait)


def _last_moment(intent: Reservation) -> float:
    return min(intent.window.end, intent.expires_at or NEVER)
