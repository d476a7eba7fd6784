"""Runs requests without ever waiting for them.

A request is a generator. Where it needs the store, a switch or a solver, it yields the condition
that it waits for, and the engine goes on with other work. Between two yields it has the state to
itself. Requests that run in one step share a commit, and a batch for each switch.
"""

from __future__ import annotations

import math
from collections.abc import (
    Callable,
    Collection,
    Generator,
    Iterator,
    Mapping,
    Set,
)
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, Optional, TypeVar

from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.control.engine.presence import Presence
from ryu_vswitch.control.engine.probing import Prober
from ryu_vswitch.control.engine.rerouting import Rerouting
from ryu_vswitch.control.engine.state import RecordKey, State
from ryu_vswitch.control.engine.storage import Storage
from ryu_vswitch.control.engine.views import Views
from ryu_vswitch.errors import NotLeader, NotReady, VSwitchError

READY_SECONDS = 2.0
STARTING = "the controller has just started, and is waiting for its switches"


class Wait(NamedTuple):
    """Yielding one gives back whether the condition came true in time."""

    condition: Callable[[], object]
    seconds: float = math.inf


Result = TypeVar("Result")
Procedure = Generator[Wait, bool, Result]
# Takes the result, or the error.
Answer = Callable[[Any, Optional[Exception]], None]


@dataclass
class _Running:
    procedure: Procedure[Any]
    answer: Answer
    wait: Optional[Wait] = None
    deadline: float = math.inf
    is_changing: bool = False


@dataclass
class Transactions:
    state: State
    clock: Clock
    views: Views
    storage: Storage
    rerouting: Rerouting
    presence: Presence
    prober: Prober
    news: dict[str, Optional[str]]

    def __post_init__(self) -> None:
        # The intents, ports and drains that a request is changing. Others wait their turn.
        self.claimed: set[str] = set()
        self.answers: list[tuple[Answer, Any, Optional[Exception]]] = []
        self._running: list[_Running] = []
        self._current: _Running

    @property
    def is_busy(self) -> bool:
        return bool(self._running)

    def begin(self, procedure: Procedure[Any], answer: Answer) -> None:
        self._running.append(_Running(self._when_ready(procedure), answer))

    def resume(self) -> bool:
        """Run each request until it waits or ends. False if none could go on."""
        progressed = False
        for running in list(self._running):
            while True:
                is_met = running.wait and bool(running.wait.condition())
                if is_met is False and self.clock.now < running.deadline:
                    break
                progressed = True
                if not self._go_on(running, running.procedure.send, is_met):
                    break
        return progressed

    def abort(self, error: NotLeader) -> None:
        for running in list(self._running):
            # The state is being dropped anyway.
            running.is_changing = False
            self._go_on(running, running.procedure.throw, error)

    def set_changing(self, is_changing: bool) -> None:
        """While a request is changing the state, an error that it does not expect fails the step.

        Nothing would undo a half-made change, so the engine has to start again from the store.
        """
        self._current.is_changing = is_changing

    def claim(self, names: Collection[str]) -> Procedure[Any]:
        """Wait until no other request has these. Returns a context that keeps them."""
        yield Wait(lambda: self.claimed.isdisjoint(names))
        return self._keeping(names)

    def store_first(self, changes: Mapping[RecordKey, Any]) -> Procedure[None]:
        """For a change that nothing can refuse once it is stored. The caller then makes it."""
        commit = self.storage.commit()
        commit.changes.update(changes)
        with outcome_unknown_if_deposed(lambda: commit.is_sent):
            yield Wait(lambda: commit.is_done)
        if commit.error:
            raise commit.error
        self.set_changing(True)

    def settle(self, ids: Set[str]) -> Procedure[None]:
        """Wait until what a stored change did to these is on the switches, or cannot get there."""
        rollouts = self.rerouting.rollouts
        with outcome_unknown_if_deposed(lambda: True):
            # What a switch refuses gets a detour before the next look.
            while rollouts.pending(ids):
                yield Wait(lambda: not rollouts.pending(ids))
                self.rerouting.follow(self.claimed, self.clock.now)

    def in_turns(self, work: Generator[None, None, Result]) -> Procedure[Result]:
        """Run long work up to its next yield in each step, except while a fault is urgent."""
        clock = self.clock
        try:
            while True:
                next(work)
                clock.after(0.001)
                yield Wait(lambda at=clock.now: clock.now > at and not self.rerouting.is_urgent)  # type: ignore[misc]
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]

    def _when_ready(self, procedure: Procedure[Result]) -> Procedure[Result]:
        if not (yield Wait(lambda: self.presence.ready, READY_SECONDS)):
            raise NotReady(STARTING)
        return (yield from procedure)

    @contextmanager
    def _keeping(self, names: Collection[str]) -> Iterator[None]:
        self.claimed.update(names)
        try:
            yield
        finally:
            self.claimed.difference_update(names)
            self.rerouting.timetable.watch(names)

    def _go_on(self, running: _Running, advance: Callable[[Any], Wait], value: object) -> bool:
        """False once the request has ended."""
        self._current = running
        try:
            wait = running.wait = advance(value)
        except StopIteration as end:
            self.answers.append((running.answer, end.value, None))
        except Exception as error:
            if running.is_changing and not isinstance(error, VSwitchError):
                self._running.remove(running)
                said = "the controller failed, and starts again; the change may yet stand"
                self.answers.append((running.answer, None, NotReady(said, outcome="unknown")))
                raise
            self.answers.append((running.answer, None, error))
        else:
            running.deadline = self.clock.now + wait.seconds
            return True
        self._running.remove(running)
        return False


@contextmanager
def outcome_unknown_if_deposed(may_be_stored: Callable[[], bool]) -> Iterator[None]:
    try:
        yield
    except NotLeader as error:
        if may_be_stored():
            raise NotReady(f"{error}; the change may yet stand", outcome="unknown") from None
        raise
