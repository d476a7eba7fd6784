"""Follows what no request asked for: faults, hosts that move, the timetable, and full switches.

These are installed first and stored after, since traffic is waiting and nothing has been promised.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping
from typing import Optional

from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.control.engine.rollouts import Obstacle, Rollouts
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.control.engine.timetable import Timetable
from ryu_vswitch.control.engine.views import Views
from ryu_vswitch.dataplane.reconciler import Phase
from ryu_vswitch.errors import NotReady, Refused, VSwitchError
from ryu_vswitch.intents.model import Intent
from ryu_vswitch.intents.recovery import Detour, Recovery, place_again
from ryu_vswitch.intents.slices import Reservation
from ryu_vswitch.star import Star
from ryu_vswitch.topology.inventory import PortId

# For at most this long after a fault, reserved traffic is seen to before routes and the store.
_RESERVED_FIRST_SECONDS = 0.1


def around(obstacle: Obstacle, detour: Optional[Detour]) -> Detour:
    """A detour that also goes round this obstacle."""
    switches = detour.switches if detour else frozenset()
    return Detour(switches | {obstacle.switch}, str(obstacle.error))


class Rerouting:
    """`observe` is told the seconds from each fault to the confirmation of its new paths."""

    def __init__(
        self, state: State, clock: Clock, views: Views, observe: Callable[[float], None]
    ) -> None:
        self.rollouts = Rollouts(state, clock, self.room_freed)
        self.timetable = Timetable(state, clock, self.rollouts)
        self.recovery = Recovery(state.registry, state.resolve)
        self._state, self._clock, self._views, self._observe = state, clock, views, observe
        self._may_have_room = False
        # Intents that need new entries even if their paths stay, as after a failover.
        self._stale: set[str] = set()
        # When each fault was seen, and its intents that are still moving.
        self._faults: list[tuple[float, set[str]]] = []
        # The last leader may have died while it followed a host, which these would not show.
        routed = map(state.registry.intent, state.registry.routed)
        self.recovery.displace([i.id for i in routed if i.legs and i.window.is_scheduled])

    @property
    def is_due(self) -> bool:
        return self._state.fabric_changed or self._may_have_room or bool(self._stale)

    @property
    def is_urgent(self) -> bool:
        return any(self._clock.now < at + _RESERVED_FIRST_SECONDS for at, _ in self._faults)

    def retry(self) -> None:
        """Have the intents that wait for room tried again."""
        self._may_have_room |= bool(self._state.registry.wanting)

    def renew(self, ids: set[str]) -> None:
        self._stale |= ids

    def forget_detours(self) -> None:
        """Call after an audit, when the switches may have room again."""
        if self.recovery.detours:
            self.recovery.detours.clear()
            self.retry()

    def fail_over(self, lost: set[PortId], in_flight: Iterable[str]) -> bool:
        """Move protected intents to their backups, which takes one change each."""
        state = self._state
        ids = (state.leaving_by(lost) | {*in_flight}) & state.registry.intents.keys()
        protected = (id for id in ids if state.registry.intents[id].spec.protect)
        hit = {id for id in protected if state.reservations.fail_over(id, lost)}
        self.renew(hit)
        return bool(hit)

    def follow(
        self, claimed: Container[str], fault_at: float, reconfigured: bool = False
    ) -> set[str]:
        """Do what is due, and return the intents that changed. Requests see to those `claimed`."""
        state, registry, recovery = self._state, self._state.registry, self.recovery
        self.timetable.advance(claimed)
        intents, near, suspects = registry.intents, self.timetable.near, set()
        for id, obstacle in self.rollouts.obstacles.items():
            is_placed = id in intents and intents[id].legs
            if is_placed and isinstance(obstacle.error, Refused) and id not in claimed:
                recovery.detours[id] = around(obstacle, recovery.detours.get(id))
                suspects.add(id)
        hurried = near & registry.displaced
        if not (suspects or hurried or registry.before or reconfigured or self.is_due):
            return set()
        is_fault = state.fabric_changed or reconfigured
        if is_fault or self._may_have_room:
            recovery.retry()
        stale, self._stale, self._may_have_room = self._stale | suspects | hurried, set(), False
        if is_fault:
            moved, altered = state.follow_fabric(self._clock.now, reconfigured)
            later = {id for id in moved | altered if intents[id].window.is_scheduled}
            recovery.displace([id for id in moved & later if intents[id].legs])
            # Those that are far from their start have no entries to renew.
            suspects, stale = suspects | (moved - later), stale | (altered - (later - near))
        network, hit = state.snapshot.bookable, [intents[id] for id in suspects]
        recovery.follow(network, self._views.star_of(network), hit, near)
        changed = self._roll_out(stale, is_fault)
        if is_fault and changed:
            self._faults.append((fault_at, changed))
        return changed

    def take_turn(self) -> None:
        """Place some of the scheduled bookings that were hit, or wait for room."""
        self._roll_out(self.recovery.take_turn(self._star))

    def replace(self, intents: Mapping[str, Optional[Reservation]]) -> None:
        """Put these intents as given, as far as the fabric still lets them; None removes one."""
        registry = self._state.registry
        for id in [id for id, intent in intents.items() if intent is None]:
            registry.drop(id)
            registry.pause()
        if kept := list(filter(None, intents.values())):
            self.recovery.follow(registry.network, self._star, kept)
        self._roll_out(intents.keys() & self.rollouts.obstacles.keys())

    def redirect(self, intent: Intent, keeps_legs: bool) -> None:
        """Put an intent on other ways, or raise and leave it as it is. Call `roll_out` after.

        It takes only room that is free and that its view allows, since hosts choose the ways.
        """
        state, registry = self._state, self._state.registry
        old, intent = registry.intent(intent.id), intent._replace(revision=intent.revision + 1)
        if keeps_legs or not old.legs:
            registry.put(intent)
            self.retry()
            return
        star = self._star if intent.spec.view == "star" else None
        if intent.spec.view == "star" and star is None:
            raise NotReady("the star is still being computed")
        registry.put(old._replace(legs=()))
        try:
            registry.ledger.hold(intent.id, {})
            registry.put(place_again(registry, intent._replace(legs=()), state.resolve, star))
        except VSwitchError:
            registry.put(old)
            raise

    def roll_out(self) -> None:
        if self._state.registry.before:
            self._roll_out(set())

    def time_faults(self) -> None:
        for fault in list(self._faults):
            if not self.rollouts.pending(fault[1], Phase.STEER):
                self._faults.remove(fault)
                self._observe(self._clock.now - fault[0])

    @property
    def _star(self) -> Optional[Star]:
        return self._views.star_of(self._state.registry.network)

    def _roll_out(self, stale: set[str], is_fault: bool = False) -> set[str]:
        registry = self._state.registry
        stale = {id for id in stale if id in registry.intents and id not in registry.displaced}
        before = {id: registry.intents[id] for id in stale}
        changes = {**before, **registry.changes()}
        registry.commit()
        self.rollouts.start(changes)
        self.rollouts.hold_all()
        # A rollout says when it has freed room, but what had yet to start held none on a switch.
        if not registry.displaced and any(map(self._has_left_the_calendar, changes.values())):
            self.retry()
        if changes or is_fault:
            self._views.follow(registry.network)
        for id in changes.keys() - registry.intents.keys():
            self.recovery.detours.pop(id, None)
        return set(changes)

    def _has_left_the_calendar(self, old: Optional[Reservation]) -> bool:
        """Whether a scheduled booking that has changed may have left room, rather than begun."""
        if not (old and old.legs and old.window.is_scheduled):
            return False
        new = self._state.registry.intents.get(old.id)
        return new is None or new.window.is_scheduled

    def room_freed(self) -> None:
        self.retry()
        self._views.follow(self._state.registry.network)
