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
    Iterable,
    Iterator,
    Mapping,
    Sequence,
    Set,
)
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, Optional, TypeVar

from ryu_vswitch.control.engine import records
from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.control.engine.presence import Presence
from ryu_vswitch.control.engine.probing import Prober
from ryu_vswitch.control.engine.rerouting import Rerouting, around
from ryu_vswitch.control.engine.rollouts import Obstacle
from ryu_vswitch.control.engine.state import RecordKey, State, Status
from ryu_vswitch.control.engine.storage import Commit, Storage
from ryu_vswitch.control.engine.views import Job, Views
from ryu_vswitch.dataplane.borrowing import max_rate_of
from ryu_vswitch.errors import NotLeader, NotReady, Refused
from ryu_vswitch.intents.admission import Admission, Scene
from ryu_vswitch.intents.ledger import totals_of
from ryu_vswitch.intents.lifecycle import Hindrance
from ryu_vswitch.intents.recovery import Detour
from ryu_vswitch.intents.scheduling import MAX_SCHEDULED, given_up
from ryu_vswitch.intents.slices import Reservation
from ryu_vswitch.intents.window import ALWAYS, settled_state
from ryu_vswitch.network.model import Branch, Network
from ryu_vswitch.star import Demand, Star, route_batch

READY_SECONDS, VIEWS_SECONDS = 2.0, 20.0
STARTING = "the controller has just started, and is waiting for its switches"
NO_VIEWS_YET = "the views of the changed fabric are still being computed"
_BATCH_SECONDS = 10.0
# How often a request is placed: after a solver's answer went out of date, or round a full table.
_TRIES = 4


class Wait(NamedTuple):
    """Yielding one gives back whether the condition came true in time."""

    condition: Callable[[], object]
    seconds: float = math.inf


Result = TypeVar("Result")
Procedure = Generator[Wait, bool, Result]
# Takes the result, or the error.
Answer = Callable[[Any, Optional[Exception]], None]
# Makes a request's changes in the registry. It may be called again, with switches to go round.
Admit = Callable[[Admission, Mapping[str, Detour]], None]


@dataclass
class _Running:
    procedure: Procedure[Any]
    answer: Answer
    wait: Optional[Wait] = None
    deadline: float = math.inf


class _Unsolved(Exception):
    """Admission needs a solver. Its arguments are those for `route_batch`."""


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
            self._go_on(running, running.procedure.throw, error)

    def claim(self, names: Collection[str]) -> Procedure[Any]:
        """Wait until no other request has these. Returns a context that keeps them."""
        yield Wait(lambda: self.claimed.isdisjoint(names))
        return self._keeping(names)

    def store_first(self, changes: Mapping[RecordKey, Any]) -> Procedure[None]:
        """For a change that nothing can refuse once it is stored. The caller then makes it."""
        commit = self.storage.commit()
        commit.changes.update(changes)
        with _outcome_unknown_if_deposed(lambda: commit.is_sent):
            yield Wait(lambda: commit.is_done)
        if commit.error:
            raise commit.error

    def settle(self, ids: Set[str]) -> Procedure[None]:
        """Wait until these intents' changes are on the switches, or cannot get there."""
        rollouts = self.rerouting.rollouts
        # What a switch refuses gets a detour before the next look.
        while rollouts.pending(ids):
            yield Wait(lambda: not rollouts.pending(ids))
            self.rerouting.follow(self.claimed, self.clock.now)

    def change_intents(
        self, ids: Collection[str], admit: Admit, uses_views: bool, dry_run: bool
    ) -> Procedure[list[Status]]:
        """Admit, store, install and confirm; or undo all of it and raise the reason."""
        registry = self.state.registry
        detours: dict[str, Detour] = {}
        obstacle: Optional[Obstacle] = None
        for _ in range(_TRIES):
            try:
                before = yield from self._admit(ids, admit, detours, uses_views)
            except Refused:
                # There is no way round, so the switch that was full is the cause.
                if obstacle and detours:
                    break
                raise
            if dry_run:
                tried = {id: registry.intents[id] for id in before}
                self._roll_back(ids)
                if not (obstacles := self._foreseen(tried.values())):
                    return [
                        self._status_if_enacted(tried[id])
                        if id in tried
                        else self.state.status(registry.intents[id])
                        for id in ids
                    ]
            else:
                with self._keeping_what_is_given_up(before):
                    obstacles = yield from self._enact(before)
                if not obstacles:
                    news = {id: "changed" if old else "added" for id, old in before.items()}
                    self.news.update(news)
                    return [self.state.status(registry.intents[id]) for id in ids]
            for id, obstacle in obstacles.items():
                if not (obstacle.switch and isinstance(obstacle.error, Refused)):
                    raise obstacle.error
                detours[id] = around(obstacle, detours.get(id))
        assert obstacle
        raise obstacle.error

    def _foreseen(self, tried: Iterable[Reservation]) -> dict[str, Obstacle]:
        """What would hinder the intents of a dry run."""
        return {
            intent.id: _obstacle(hindrance)
            for intent in tried
            if intent.legs and intent.id not in self.state.lifecycle.hindrances
            for inspector in self.state.inspectors.values()
            if (hindrance := inspector(intent, ())) and hindrance.cause
        }

    def _status_if_enacted(self, intent: Reservation) -> Status:
        if intent.legs and intent.id in self.state.lifecycle.hindrances:
            return self.state.status(intent)
        return Status(intent, settled_state(intent.legs, intent.window))

    def _admit(
        self, ids: Collection[str], admit: Admit, detours: Mapping[str, Detour], uses_views: bool
    ) -> Procedure[dict[str, Optional[Reservation]]]:
        """Returns the intents that changed, as they were. The changes are left uncommitted."""
        state, views = self.state, self.views
        solved: Optional[Job] = None
        for tries_left in reversed(range(_TRIES)):
            if uses_views and not (yield Wait(lambda: views.stars, VIEWS_SECONDS)):
                raise NotReady(NO_VIEWS_YET)
            scene = Scene(
                resolve=state.resolve,
                label=state.label,
                view=lambda kind: views.by_kind[kind],
                star=lambda: views.stars[0],
                templates=lambda: views.stars,
                route_batch=_answering_from(solved, is_last=not tries_left),
                now=self.clock.wall,
                ways=lambda spec: state.neighbourhood.given_ways(spec),
            )
            try:
                for id in ids:
                    state.registry.ledger.hold(id, {})
                scheduled = state.registry.scheduled
                admit(Admission(state.registry, scene), detours)
                if state.registry.scheduled > max(scheduled, MAX_SCHEDULED):
                    said = f"at most {MAX_SCHEDULED:,} bookings may be waiting for their start"
                    raise Refused(said, cause="limit", earliest_start=None)
                return state.registry.changes()
            except _Unsolved as unsolved:
                self._roll_back(ids)
                arguments = (*unsolved.args, 0.8 * _BATCH_SECONDS)
                solved = job = Job("batches", route_batch, arguments, _BATCH_SECONDS)
            except Exception:
                self._roll_back(ids)
                raise
            views.solve(job)
            yield Wait(lambda job=job: job.outcome)  # type: ignore[misc]
        raise AssertionError("the last try takes the solver's answer or raises")

    def _enact(self, before: Mapping[str, Optional[Reservation]]) -> Procedure[dict[str, Obstacle]]:
        """Store and install what was admitted. If that fails, it is undone."""
        state, rollouts, registry = self.state, self.rerouting.rollouts, self.state.registry
        registry.commit()
        moved = {id: old for id, old in before.items() if _moves(old, registry.intents[id])}
        # One that is hindered already may still be changed, say to give back some of its rate.
        hindrances = state.lifecycle.hindrances
        unhindered = {id for id in moved if id not in hindrances}
        rollouts.start(moved, paused=True)
        rollouts.hold(before.keys() - moved.keys())
        if not before:
            return {}
        state.lifecycle.changed.update(before)
        state.unsaved.update(records.key_of(id) for id in before)
        self.views.follow(registry.network)
        self.rerouting.retry()
        # Some obstacles are known before anything is sent.
        rollouts.advance()
        commit, network = Commit(), registry.network
        admitted = [registry.intents[id] for id in moved]

        def blocked(at_the_end: bool = False) -> dict[str, Obstacle]:
            found = {id: rollouts.obstacles[id] for id in rollouts.obstacles.keys() & moved.keys()}
            for id in hindrances.keys() & unhindered:
                hindrance = max(hindrances[id].values(), key=lambda each: bool(each.cause))
                if id not in found and (hindrance.cause or at_the_end):
                    found[id] = _obstacle(hindrance)
                elif hindrance.cause and isinstance(found[id].error, Refused):
                    # It says more than the switch's error does.
                    found[id] = _obstacle(hindrance)
            return found

        with _outcome_unknown_if_deposed(lambda: commit.is_sent):
            if not blocked():
                commit = self.storage.commit()
                yield Wait(lambda: commit.is_done)
            if commit.is_done and not commit.error:
                rollouts.resume(moved)
                yield Wait(lambda: blocked() or not rollouts.pending(moved))
            obstacles = blocked(at_the_end=True) or self._displaced(admitted, network)
            if obstacles or commit.error:
                yield from self._undo(
                    before, commit, commit.error or next(iter(obstacles.values())).error
                )
        if commit.error:
            raise commit.error
        return obstacles

    def _displaced(self, admitted: Iterable[Reservation], network: Network) -> dict[str, Obstacle]:
        """Those that a fault has left without a path while their request was under way."""
        obstacles = {}
        for intent in admitted:
            if not (now := self.state.registry.intents[intent.id]).legs:
                nodes = (network.links[link].target for link, _ in intent.bookings())
                way = ", ".join(filter(network.is_switch, dict.fromkeys(nodes)))
                said = f"the way over {way} failed during the request, and {now.reason}"
                obstacles[intent.id] = Obstacle(way, NotReady(said))
        return obstacles

    def _undo(
        self, before: Mapping[str, Optional[Reservation]], commit: Commit, cause: Exception
    ) -> Procedure[None]:
        self.rerouting.replace(before)
        if commit.is_done and not commit.error:
            taken_back = self.storage.commit()
            yield Wait(lambda: taken_back.is_done)
            if taken_back.error:
                # The store still holds the change, and whoever loads it next will enact it.
                raise NotReady(f"{cause}; the change may yet stand", outcome="unknown")
        yield Wait(lambda: not self.rerouting.rollouts.pending(before))
        intents = self.state.registry.intents
        self.news.update((id, None) for id, old in before.items() if intents.get(id) == old)

    def _roll_back(self, ids: Iterable[str]) -> None:
        self.state.registry.rollback()
        self.rerouting.rollouts.hold(ids)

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

    @contextmanager
    def _keeping_what_is_given_up(
        self, before: Mapping[str, Optional[Reservation]]
    ) -> Iterator[None]:
        """Holds keep the present for a change that may be undone. This keeps the future."""
        registry = self.state.registry
        changed = [(old, registry.intents[id]) for id, old in before.items() if old]
        changed = [pair for pair in changed if any(each.window is not ALWAYS for each in pair)]
        for old, new in changed:
            registry.ledger.keep(old.id, given_up(old, new, self.clock.wall))
        try:
            yield
        finally:
            for old, _ in changed:
                registry.ledger.keep(old.id)
                self.state.follow_bookings()
                self.rerouting.room_freed()

    def _go_on(self, running: _Running, advance: Callable[[Any], Wait], value: object) -> bool:
        """False once the request has ended."""
        try:
            wait = running.wait = advance(value)
        except StopIteration as end:
            self.answers.append((running.answer, end.value, None))
        except Exception as error:
            self.answers.append((running.answer, None, error))
        else:
            running.deadline = self.clock.now + wait.seconds
            return True
        self._running.remove(running)
        return False


def _obstacle(hindrance: Hindrance) -> Obstacle:
    if hindrance.cause is None:
        return Obstacle(hindrance.switch or "", NotReady(hindrance.reason))
    said = f"it would not be enforced: {hindrance.reason}"
    return Obstacle(hindrance.switch or "", Refused(said, cause=hindrance.cause))


def _moves(old: Optional[Reservation], new: Reservation) -> bool:
    """Whether the switches have to hear of a change, as they need not of a new priority."""
    if old is None or old.legs != new.legs or old.window.start != new.window.start:
        return True
    return max_rate_of(old) != max_rate_of(new)


@contextmanager
def _outcome_unknown_if_deposed(may_be_stored: Callable[[], bool]) -> Iterator[None]:
    try:
        yield
    except NotLeader as error:
        if may_be_stored():
            raise NotReady(f"{error}; the change may yet stand", outcome="unknown") from None
        raise


def _answering_from(solved: Optional[Job], is_last: bool) -> Callable[..., Any]:
    """`route_batch` for admission: a solver's answer, if it still holds for what is free now."""

    def answer(
        network: Network, free: Mapping[str, int], demands: Sequence[Demand], stars: Sequence[Star]
    ) -> Optional[list[list[Branch]]]:
        if solved and solved.outcome:
            _, routed, error = solved.outcome
            if error:
                raise error
            then, was_free, asked = solved.arguments[:3]
            if then is network and asked == demands:
                if routed is None and (is_last or all(was_free[k] >= free[k] for k in free)):
                    return None
                if routed is not None and _fits(routed, free):
                    return routed  # type: ignore[no-any-return]
        if is_last:
            raise NotReady("the fabric or its bookings kept changing while the batch was solved")
        raise _Unsolved(network, dict(free), demands, stars)

    return answer


def _fits(routed: Sequence[Sequence[Branch]], free: Mapping[str, int]) -> bool:
    rates = ((link, rate) for branches in routed for links, rate in branches for link in links)
    return all(rate <= free[link] for link, rate in totals_of(rates).items())
