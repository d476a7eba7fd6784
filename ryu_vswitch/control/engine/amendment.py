"""One request's change of intents or slices: admitted, stored and confirmed, or else undone."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Optional

from ryu_vswitch.control.engine import records
from ryu_vswitch.control.engine.rerouting import around
from ryu_vswitch.control.engine.rollouts import Obstacle
from ryu_vswitch.control.engine.state import Status
from ryu_vswitch.control.engine.storage import Commit
from ryu_vswitch.control.engine.timetable import LEAD_SECONDS
from ryu_vswitch.control.engine.transactions import (
    Procedure,
    Transactions,
    Wait,
    outcome_unknown_if_deposed,
)
from ryu_vswitch.control.engine.views import Job
from ryu_vswitch.dataplane.borrowing import max_rate_of
from ryu_vswitch.errors import NotReady, Refused
from ryu_vswitch.intents.admission import Admission, Scene
from ryu_vswitch.intents.ledger import totals_of
from ryu_vswitch.intents.lifecycle import Hindrance
from ryu_vswitch.intents.recovery import UNPROTECTED, Detour
from ryu_vswitch.intents.scheduling import MAX_SCHEDULED, given_up
from ryu_vswitch.intents.slices import Reservation
from ryu_vswitch.intents.window import settled_state
from ryu_vswitch.network.model import Branch, Network
from ryu_vswitch.star import Demand, Star, route_batch

VIEWS_SECONDS = 20.0
NO_VIEWS_YET = "the views of the changed fabric are still being computed"
_STILL_PLACING = "the fabric has changed, and scheduled bookings are still being placed again"
_BATCH_SECONDS = 10.0
# How often a request is placed: after a solver's answer went out of date, or round a full table.
_TRIES = 4

# The intents that a request has changed, as they were; None for a new one.
_Before = Mapping[str, Optional[Reservation]]


class _Unsolved(Exception):
    """Admission needs a solver. Its arguments are those for `route_batch`."""


@dataclass
class Amendment:
    """The caller has claimed `ids`."""

    core: Transactions
    ids: Collection[str]
    # Makes the changes in the registry. It may be called again, with switches to go round.
    admit: Callable[[Admission, Mapping[str, Detour]], None]
    uses_views: bool
    # If so, it comes after the bookings that a fault has displaced.
    takes_room: bool = True

    def __post_init__(self) -> None:
        self._state, self._registry = self.core.state, self.core.state.registry
        self._rollouts = self.core.rerouting.rollouts

    def run(self, dry_run: bool) -> Procedure[list[Status]]:
        """Returns the outcome for each id, or undoes all of it and raises the reason."""
        intents, status = self._registry.intents, self._state.status
        detours: dict[str, Detour] = {}
        obstacle: Optional[Obstacle] = None
        for _ in range(_TRIES):
            try:
                before = yield from self._admit(detours)
            except Refused:
                # There is no way round, so the switch that was full is the cause.
                if obstacle:
                    break
                raise
            if dry_run:
                tried = {id: intents[id] for id in before}
                self._roll_back()
                if not (obstacles := self._foreseen(tried.values())):
                    return [
                        self._status_if_enacted(tried[id]) if id in tried else status(intents[id])
                        for id in self.ids
                    ]
            else:
                with self._keeping_what_is_given_up(before):
                    obstacles = yield from self._enact(before)
                if not obstacles:
                    news = {id: "changed" if old else "added" for id, old in before.items()}
                    self.core.news.update(news)
                    return [status(intents[id]) for id in self.ids]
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
            if intent.legs and intent.id not in self._state.lifecycle.hindrances
            for inspector in self._state.inspectors.values()
            if (hindrance := inspector(intent, ())) and hindrance.cause
        }

    def _status_if_enacted(self, intent: Reservation) -> Status:
        if intent.legs and intent.id in self._state.lifecycle.hindrances:
            return self._state.status(intent)
        return Status(intent, settled_state(intent.legs, intent.window))

    def _is_displaced(self) -> bool:
        displaced = self._registry.displaced
        return bool(displaced) and not displaced.isdisjoint(self.ids)

    def _why_wait(self) -> Optional[str]:
        if self._registry.displaced and (self.takes_room or self._is_displaced()):
            return _STILL_PLACING
        return NO_VIEWS_YET if self.uses_views and not self.core.views.stars else None

    def _admit(self, detours: Mapping[str, Detour]) -> Procedure[_Before]:
        """The changes are left uncommitted."""
        state, registry, views = self._state, self._registry, self.core.views
        solved: Optional[Job] = None
        for tries_left in reversed(range(_TRIES)):
            yield Wait(lambda: not self._why_wait(), VIEWS_SECONDS)
            if said := self._why_wait():
                raise NotReady(said)
            scene = Scene(
                resolve=state.resolve,
                label=state.label,
                view=lambda kind: views.by_kind[kind],
                star=lambda: views.stars[0],
                templates=lambda: views.stars,
                route_batch=_answering_from(solved, is_last=not tries_left),
                now=self.core.clock.wall,
                ways=lambda spec: state.neighbourhood.given_ways(spec),
            )
            try:
                for id in self.ids:
                    registry.ledger.hold(id, {})
                scheduled = registry.scheduled
                self.admit(Admission(registry, scene), detours)
                if registry.scheduled > max(scheduled, MAX_SCHEDULED):
                    said = f"at most {MAX_SCHEDULED:,} bookings may be waiting for their start"
                    raise Refused(said, cause="limit", earliest_start=None)
                return registry.changes()
            except _Unsolved as unsolved:
                self._roll_back()
                arguments = (*unsolved.args, 0.8 * _BATCH_SECONDS)
                solved = job = Job("batches", route_batch, arguments, _BATCH_SECONDS)
            except Exception:
                self._roll_back()
                raise
            views.solve(job)
            yield Wait(lambda job=job: job.outcome)  # type: ignore[misc]
        raise AssertionError("the last try takes the solver's answer or raises")

    def _enact(self, before: _Before) -> Procedure[dict[str, Obstacle]]:
        """Store and install what was admitted. If that fails, it is undone."""
        core, state, rollouts, registry = self.core, self._state, self._rollouts, self._registry
        core.set_changing(True)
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
        core.views.follow(registry.network)
        if any(before.values()):
            core.rerouting.retry()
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

        with outcome_unknown_if_deposed(lambda: commit.is_sent):
            if not blocked():
                commit = core.storage.commit()
                yield Wait(lambda: commit.is_done)
            if commit.is_done and not commit.error:
                rollouts.resume(moved)
                yield Wait(
                    lambda: blocked() or not (rollouts.pending(moved) or self._is_displaced())
                )
            obstacles = blocked(at_the_end=True) or self._left_without_paths(admitted, network)
            if obstacles or commit.error:
                cause = commit.error or next(iter(obstacles.values())).error
                yield from self._undo(before, commit, cause)
                core.set_changing(False)
        if commit.error:
            raise commit.error
        return obstacles

    def _left_without_paths(
        self, admitted: Iterable[Reservation], network: Network
    ) -> dict[str, Obstacle]:
        """Those from which a fault took their paths or their backup during the request."""
        obstacles = {}
        for intent in (each for each in admitted if each.legs):
            now = self._registry.intents[intent.id]
            if not now.legs or (now.reason == UNPROTECTED and intent.reason != UNPROTECTED):
                nodes = (network.links[link].target for link, _ in intent.bookings())
                way = ", ".join(filter(network.is_switch, dict.fromkeys(nodes)))
                outcome = f"left it {UNPROTECTED}" if now.legs else now.reason
                said = f"the way over {way} failed during the request, and {outcome}"
                obstacles[intent.id] = Obstacle(way, NotReady(said))
        return obstacles

    def _undo(self, before: _Before, commit: Commit, cause: Exception) -> Procedure[None]:
        core, intents = self.core, self._registry.intents
        core.rerouting.replace(before)
        if commit.is_done and not commit.error:
            taken_back = core.storage.commit()
            yield Wait(lambda: taken_back.is_done)
            if taken_back.error:
                # The store still holds the change, and whoever loads it next will enact it.
                raise NotReady(f"{cause}; the change may yet stand", outcome="unknown")
        yield Wait(lambda: not self._rollouts.pending(before))
        core.news.update((id, None) for id, old in before.items() if intents.get(id) == old)

    def _roll_back(self) -> None:
        self._registry.rollback()
        self._rollouts.hold(self.ids)

    @contextmanager
    def _keeping_what_is_given_up(self, before: _Before) -> Iterator[None]:
        """Holds keep the present for a change that may be undone. This keeps the future."""
        ledger, intents = self._registry.ledger, self._registry.intents
        # Unreserved traffic would be metered down for what is kept any sooner.
        start = self.core.clock.wall + 2 * LEAD_SECONDS
        changed = [old for old in before.values() if old]
        for old in changed:
            ledger.keep(old.id, given_up(old, intents[old.id], start))
        try:
            yield
        finally:
            for old in (old for old in changed if old.id in ledger.kept):
                ledger.keep(old.id)
                self._state.follow_bookings()
                self.core.rerouting.room_freed()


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
