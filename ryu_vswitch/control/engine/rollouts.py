"""Takes each changed intent through prepare, steer and clean, as its switches confirm.

A rollout waits for nothing but (switch, generation) pairs of its own. So a silent switch delays
only the intents that touch it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Optional

from ryu_vswitch.control.engine import records
from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.dataplane.entries import Key
from ryu_vswitch.dataplane.labels import NoRoom
from ryu_vswitch.dataplane.queues import PortQueues
from ryu_vswitch.dataplane.reconciler import NEVER, Phase
from ryu_vswitch.dataplane.reservations import SwitchKey
from ryu_vswitch.errors import NotReady, Refused, VSwitchError
from ryu_vswitch.intents.ledger import totals_of
from ryu_vswitch.intents.lifecycle import INSTALLING, Trigger, trigger_for
from ryu_vswitch.intents.slices import Reservation
from ryu_vswitch.topology.inventory import PortId

# How long a path that traffic has left keeps its rules, for packets and caches to drain.
LINGER_SECONDS = 0.5


class Obstacle(NamedTuple):
    """Why a rollout cannot go on: Refused if the switch has no room, NotReady if it may yet."""

    switch: str
    error: VSwitchError


@dataclass
class _Rollout:
    phase: Phase = Phase.PREPARE
    # The generation that each switch has yet to confirm. None until that is worked out.
    needs: Optional[dict[int, float]] = None
    # What the intent's traffic may be using apart from its bookings, by link.
    in_use: dict[str, int] = field(default_factory=dict)
    # The links of all its earlier paths, steered or only prepared, whose switches need tidying.
    left: set[str] = field(default_factory=set)
    is_steered: bool = False
    # Set while its request is being stored: traffic moves only for what would survive a crash.
    is_paused: bool = False
    # Prepared for a start that is near. It stays paused until the start's own rollout replaces it.
    is_ahead: bool = False
    # The queues that it waits for.
    queues: dict[PortId, PortQueues] = field(default_factory=dict)


class Rollouts:
    """`freed` is called when a rollout gives back room that it held."""

    def __init__(self, state: State, clock: Clock, freed: Callable[[], None]) -> None:
        self.obstacles: dict[str, Obstacle] = {}
        self._state, self._clock, self._freed = state, clock, freed
        self._rollouts: dict[str, _Rollout] = {}
        # Those that may be able to go on, and those that wait, by switch.
        self._runnable: set[str] = set()
        self._waiting: dict[int, set[str]] = defaultdict(set)
        self._lingering = 0
        # Set where ports may have queues. A rollout's prepare phase then waits for this too.
        self.queues_are_ready: Optional[Callable[[Reservation, dict[PortId, PortQueues]], bool]] = (
            None
        )
        self._queued: set[str] = set()

    @property
    def is_busy(self) -> bool:
        return bool(self._rollouts or self._lingering)

    def pending(self, ids: Collection[str], until: Phase = Phase.CLEAN) -> bool:
        """Whether one of these has yet to end that phase, and has no obstacle in its way."""
        few, many = sorted((ids, self._rollouts), key=len)
        return any(
            self._rollouts[id].phase <= until and id not in self.obstacles
            for id in few
            if id in many and not self._rollouts[id].is_ahead
        )

    def start(self, before: Mapping[str, Optional[Reservation]], paused: bool = False) -> None:
        """Bring the switches from these intents as they were to what the registry now has."""
        state = self._state
        state.reservations.disown(before)
        for id, old in before.items():
            intent, rollout = state.registry.intents.get(id), self._rollouts.get(id)
            in_use, left = (rollout.in_use, rollout.left) if rollout else ({}, set())
            left.update(link for link, _ in _in_force(old))
            if old and (rollout is None or rollout.is_steered):
                for link, rate in totals_of(_in_force(old)).items():
                    in_use[link] = max(rate, in_use.get(link, 0))
            self._rollouts[id] = _Rollout(in_use=in_use, left=left, is_paused=paused)
            self.obstacles.pop(id, None)
            self._prepare(id, None if intent and intent.window.is_scheduled else intent)
            state.lifecycle.fire(id, trigger_for(intent))
            if intent and intent.legs:
                state.inspect(intent)
            state.unsaved.add(records.key_of(id))
            state.pause()
        self.hold(before)

    def prepare_ahead(self, intent: Reservation) -> None:
        """Install all that a scheduled intent needs, short of what steers its traffic."""
        if intent.id not in self._rollouts:
            self._rollouts[intent.id] = _Rollout(is_paused=True, is_ahead=True)
            self._prepare(intent.id, intent, is_ahead=True)
            self._state.registry.ledger.touch(link for link, _ in intent.bookings())
            self._state.follow_bookings()

    def call_off(self, id: str) -> None:
        """Undo `prepare_ahead`."""
        if id in self._rollouts and self._rollouts[id].is_ahead:
            self.start({id: None})
        self._state.follow_bookings()

    def hold(self, ids: Iterable[str]) -> None:
        """Keep in the ledger what these intents have left but may still use."""
        registry = self._state.registry
        for id in ids:
            rollout, intent = self._rollouts.get(id), registry.intents.get(id)
            if rollout and rollout.in_use:
                booked = totals_of(_in_force(intent))
                more = {link: rate - booked.get(link, 0) for link, rate in rollout.in_use.items()}
                registry.ledger.hold(id, more)
                self._state.pause()
        self._state.follow_bookings()

    def hold_all(self) -> None:
        self.hold(self._rollouts)

    def resume(self, ids: Iterable[str]) -> None:
        for id in ids:
            if (rollout := self._rollouts.get(id)) and rollout.is_paused and not rollout.is_ahead:
                rollout.is_paused = False
                if id not in self.obstacles:
                    self._runnable.add(id)

    def doubt(self, ids: Iterable[str]) -> None:
        """Take back `active` from these intents until all their entries are confirmed again."""
        for id in ids:
            rollout = self._rollouts.setdefault(id, _Rollout(is_steered=True))
            rollout.phase, rollout.needs = Phase.PREPARE, None
            self._state.lifecycle.fire(id, Trigger.DOUBTED)
            self._runnable.add(id)

    def found_wrong(self, dpid: int, keys: Collection[Key]) -> None:
        """A reading has shown that these entries of a switch are not as they were believed."""
        circuits = self._state.reservations.circuits
        for id in self._state.crossing(dpid) & circuits.keys() if keys else ():
            needs = [(at, entry.key) for circuit in circuits[id] for at, entry in circuit.needs()]
            if any(at == dpid and key in keys for at, key in (*needs, *self._guards(id))):
                self.doubt([id])
            self._state.pause()
        self.review(dpid)

    def review(self, dpid: int) -> None:
        """The switch was lost or read, or refused something, so its generations say nothing."""
        for id in self._waiting.pop(dpid, ()):
            rollout = self._rollouts.get(id)
            if rollout and rollout.needs and dpid in rollout.needs:
                if rollout.phase is Phase.CLEAN:
                    del rollout.needs[dpid]
                else:
                    rollout.phase, rollout.needs = Phase.PREPARE, None
                self._runnable.add(id)

    def wake_queued(self) -> None:
        """Have those that wait for queues look again."""
        waiting = ((id, self._rollouts[id]) for id in self._queued & self._rollouts.keys())
        # One that has begun anew and found no room has nothing to steer.
        self._runnable.update(id for id, rollout in waiting if rollout.needs is not None)
        self._queued.clear()

    def advance(self) -> bool:
        """Let each rollout go as far as it can. False if none was able to."""
        reconciler = self._state.reconciler
        while reconciler.advanced:
            dpid = reconciler.advanced.pop()
            confirmed, waiting = reconciler.confirmed(dpid), self._waiting.get(dpid, set())
            for id in list(waiting):
                needs = self._rollouts[id].needs if id in self._rollouts else None
                if not needs or needs.get(dpid, 0) <= confirmed:
                    waiting.discard(id)
                    if needs and needs.pop(dpid, None) is not None and not needs:
                        self._runnable.add(id)
        runnable, self._runnable = self._runnable, set()
        dpids = self._state.snapshot.dpids.values()
        # After a restart nearly always so, and then no entry need be looked at.
        all_agree = len(runnable) > len(dpids) and all(map(reconciler.agrees, dpids))
        later: list[Callable[[], None]] = []
        for id in runnable:
            rollout = self._rollouts[id]
            is_done = all_agree and rollout.is_steered and self._has_queues(id, rollout)
            if is_done and not self._state.reservations.is_changing(id):
                rollout.phase, rollout.needs = max(rollout.phase, Phase.STEER), {}
            self._run(id, rollout, later)
            self._state.pause()
        if later:
            self._lingering += 1
            self._clock.after(LINGER_SECONDS, partial(self._end_lingering, later))
        return bool(runnable)

    def _prepare(self, id: str, intent: Optional[Reservation], is_ahead: bool = False) -> None:
        state = self._state
        try:
            state.reservations.prepare(id, intent, state.snapshot, is_ahead=is_ahead)
            self._runnable.add(id)
        except NoRoom as error:
            self._runnable.discard(id)
            self.obstacles[id] = Obstacle(state.switch_name(error.dpid), error)

    def _run(self, id: str, rollout: _Rollout, later: list[Callable[[], None]]) -> None:
        state = self._state
        if rollout.needs is None:
            self.obstacles.pop(id, None)
            self._await(id, rollout, [*state.reservations.prepared(id), *self._guards(id)])
        is_prepared = rollout.phase is Phase.PREPARE and not rollout.needs
        if is_prepared and not rollout.is_paused and self._has_queues(id, rollout):
            rollout.phase, rollout.is_steered = Phase.STEER, True
            self._await(id, rollout, state.reservations.steer(id))
        if rollout.phase is Phase.STEER and not rollout.needs:
            rollout.phase = Phase.CLEAN
            self.obstacles.pop(id, None)
            if state.lifecycle.states.get(id) == INSTALLING:
                state.lifecycle.fire(id, Trigger.CONFIRMED)
            later += state.reservations.clean(id)
            if rollout.left:
                self._clean_up(id, rollout)
        if rollout.phase is Phase.CLEAN and not rollout.needs:
            del self._rollouts[id]

    def _has_queues(self, id: str, rollout: _Rollout) -> bool:
        intent = self._state.registry.intents.get(id)
        if not (self.queues_are_ready and intent and _in_force(intent)):
            return True
        if self.queues_are_ready(intent, rollout.queues):
            return True
        self._queued.add(id)
        return False

    def _clean_up(self, id: str, rollout: _Rollout) -> None:
        """Give back the room on the old paths, and wait for their switches to be tidied."""
        state, links, rollout.in_use, rollout.left = self._state, rollout.left, {}, set()
        state.registry.ledger.hold(id, {})
        state.follow_bookings()
        self._freed()
        ports = (
            state.snapshot.port_links[k].source for k in links if k in state.snapshot.port_links
        )
        rollout.needs = {}
        for dpid in {port[0] for port in ports if port}:
            generation = state.reconciler.last_generation(dpid)
            if generation > state.reconciler.confirmed(dpid):
                rollout.needs[dpid] = generation
                self._waiting[dpid].add(id)

    def _await(self, id: str, rollout: _Rollout, keys: Iterable[SwitchKey]) -> None:
        reconciler = self._state.reconciler
        needs: dict[int, float] = {}
        for dpid, key in keys:
            generation = reconciler.generation_of(dpid, key)
            if generation > needs.get(dpid, 0):
                needs[dpid] = generation
                self._waiting[dpid].add(id)
            if generation == NEVER and (obstacle := self._obstacle(dpid, key)):
                known = self.obstacles.get(id, obstacle)
                # A lack of room explains the rest, such as a rule that lacks its meter.
                self.obstacles[id] = known if isinstance(known.error, Refused) else obstacle
        rollout.needs = needs

    def _obstacle(self, dpid: int, key: Key) -> Optional[Obstacle]:
        reconciler, name = self._state.reconciler, self._state.switch_name(dpid)
        if not reconciler.is_read(dpid):
            return Obstacle(name, NotReady(f"switch {name} is not answering"))
        error = reconciler.refusals(dpid).get(key)
        if error is None:
            return None
        said = f"switch {name} refused a {key[0] if isinstance(key[0], str) else 'rule'}: {error}"
        if reconciler.is_out_of_step(dpid, key):
            return Obstacle(name, NotReady(f"{said}; its tables are being repaired"))
        return Obstacle(name, Refused(said, cause="switch"))

    def _guards(self, id: str) -> Iterator[SwitchKey]:
        intent = self._state.registry.intents.get(id)
        for link, _ in _in_force(intent):
            yield from self._state.forwarding.guards(link)

    def _end_lingering(self, releases: list[Callable[[], None]]) -> None:
        self._lingering -= 1
        for release in releases:
            release()
            self._state.pause()


def _in_force(intent: Optional[Reservation]) -> list[tuple[str, int]]:
    return intent.bookings() if intent and not intent.window.is_scheduled else []
