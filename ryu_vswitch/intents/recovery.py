"""Placing intents again when the fabric changes under them.

Only intents that are hit, or are waiting, are touched; those that have begun first, then higher
priority, then the older. One that is hit keeps its rate wherever the links have room, and if it has
begun, even where a scheduled one has to make way. One that was suspended has given its rate up, and
returns only as its view would admit it.

A link can have thousands of scheduled bookings, and no traffic waits for them. So a fault only
marks them as displaced, and they are seen to in turns: all give up what they have left, and are
then placed in order.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Generator, Iterable, Mapping, Set
from typing import NamedTuple, Optional

from ryu_vswitch.errors import Refused, VSwitchError
from ryu_vswitch.intents.admission import unplaced_legs, with_leg
from ryu_vswitch.intents.guarantees import SpareRoom, port_limits
from ryu_vswitch.intents.model import Endpoint, Intent, Leg
from ryu_vswitch.intents.placement import Placer
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.intents.slice_placement import place_slice_again
from ryu_vswitch.intents.slices import Reservation, Slice, with_spec
from ryu_vswitch.intents.window import PRESENT
from ryu_vswitch.network.model import Branch, Network
from ryu_vswitch.network.units import format_rate
from ryu_vswitch.star import Star

UNPROTECTED = "unprotected: no disjoint backup path has room"
DISPLACED = "the fabric has changed, and it is being placed again"
# The work of one turn, about 10 ms. Releasing counts 1 for each host of a booking, and placing 5.
TURN, _PLACING = 240, 5


class Detour(NamedTuple):
    """The switches that cannot hold an intent's entries, and what to say if it has no other way."""

    switches: frozenset[str]
    reason: str

    def applied_to(self, intent: Reservation) -> Reservation:
        avoid = (*intent.spec.avoid, *sorted(self.switches))
        return with_spec(intent, intent.spec._replace(avoid=avoid))


class Recovery:
    """Its methods leave their changes uncommitted, and they cannot be rolled back.

    They take the network's `star`. Without it, intents that were suspended from the star stay so.
    """

    def __init__(self, registry: Registry, resolve: Callable[[str], Endpoint]) -> None:
        self.detours: dict[str, Detour] = {}
        self._registry, self._resolve = registry, resolve
        # The displaced ones that still hold some room, and those that only had to make way.
        self._unreleased = set(registry.displaced)
        self._bystanders: set[str] = set()
        # What is left of this round of the scheduled ones, the next last; and if another is due.
        self._queue: list[str] = []
        self._is_round_due = bool(registry.displaced)
        self._awaits_star = False

    @property
    def has_turns(self) -> bool:
        return bool(self._queue) or self._is_round_due

    def retry(self) -> None:
        """Have the scheduled ones that wait for room tried again."""
        self._is_round_due |= bool(self._registry.wanting and self._registry.scheduled)

    def displace(self, ids: Collection[str]) -> None:
        """Have these scheduled bookings placed again, each where it was if it can be."""
        if ids:
            self._registry.displaced.update(ids)
            self._unreleased.update(ids)
            self._bystanders.difference_update(ids)
            self._queue, self._is_round_due = [], True

    def follow(
        self,
        network: Network,
        star: Optional[Star] = None,
        suspects: Iterable[Reservation] = (),
        near: Set[str] = frozenset(),
    ) -> None:
        """Bring the registry onto `network`, and place those that have begun or are `near` to it.

        `suspects` are placed again too, whatever the network, each where it was if it can be.
        """
        registry, hit = self._registry, {intent.id: intent for intent in suspects}
        ledger, intents, is_new = registry.ledger, registry.intents, network is not registry.network
        short = set(ledger.beyond(network.capacities()) if is_new else ())
        self.displace(registry.vacate(short))
        hit.update((id, intents[id]) for id in registry.on_links(short) - hit.keys())
        for id, held in list(ledger.holds.items()):
            if id in hit or not short.isdisjoint(held):
                ledger.hold(id, {})
        # One that is only short of a backup keeps its path while those before it are placed.
        wanting = (intents[id] for id in registry.wanting - hit.keys())
        due = {i.id: i for i in wanting if not i.window.is_scheduled or i.id in near}
        for id, intent in hit.items():
            ledger.keep(id)
            registry.put(intent._replace(legs=()))
            registry.displaced.discard(id)
            self._unreleased.discard(id)
            registry.pause()
        for id in registry.displaced & near:
            registry.release(id)
            self._unreleased.discard(id)
            due[id] = intents[id]
        if is_new:
            registry.move_to(network)
        self._awaits_star &= star is None
        for old in sorted({**due, **hit}.values(), key=lambda each: each.rank):
            self._place(old, star)

    def take_turn(self, star: Optional[Star] = None) -> set[str]:
        """Do a bounded part of what is left. Returns the bookings that are no longer displaced."""
        registry, work, done = self._registry, TURN, set[str]()
        intents, displaced = registry.intents, registry.displaced
        while self._unreleased and work > 0:
            if (id := self._unreleased.pop()) in displaced:
                registry.release(id)
                work -= len(intents[id].spec.names)
        if self._is_round_due and not (self._queue or self._unreleased):
            self._begin_round()
        while self._queue and work > 0:
            old = intents.get(id := self._queue.pop())
            if not old or not old.window.is_scheduled:
                continue
            done.update([id] if id in displaced else ())
            work -= _PLACING * len(old.spec.names)
            if id in self._bystanders:
                self._bystanders.remove(id)
                if id in displaced:
                    registry.book_again(id)
            elif id in displaced or (old.reason and (old.legs or not self._awaits_star)):
                self._place(old, star)
        return done - displaced

    def _begin_round(self) -> None:
        """Those that made way first get their old places back, as far as those still have room."""
        registry, self._is_round_due = self._registry, False
        self._bystanders &= registry.displaced
        for ids in (registry.displaced | registry.wanting, self._bystanders):
            self._queue += sorted(ids, key=lambda id: registry.intents[id].rank, reverse=True)
            registry.pause()

    def _place(self, old: Reservation, star: Optional[Star]) -> None:
        registry, detour = self._registry, self.detours.get(old.id)
        returns_to_star = not old.legs and isinstance(old, Intent) and old.spec.view == "star"
        if returns_to_star and star is None:
            # Scheduled ones that come after it are not to have its room meanwhile.
            self._awaits_star = True
            return
        if was_displaced := old.id in registry.displaced:
            registry.put(old._replace(legs=()))
            registry.displaced.remove(old.id)
        try:
            wanted = detour.applied_to(old) if detour else old
            new = with_spec(self._placed(wanted, star if returns_to_star else None), old.spec)
        except VSwitchError as error:
            new = old._replace(legs=(), reason=detour.reason if detour else str(error))
            if was_displaced and self._unreleased:
                # It came early for being near, and others have yet to give up their room.
                registry.displaced.add(old.id)
                new = old
        if new != old:
            new = new._replace(revision=old.revision + 1)
        if new != registry.intents[old.id]:
            registry.put(new)
        registry.pause()

    def _placed(self, old: Reservation, star: Optional[Star]) -> Reservation:
        registry = self._registry
        try:
            return _placed(registry, old, self._resolve, star)
        except Refused:
            if not (old.legs and registry.scheduled) or old.window.is_scheduled:
                raise
        new = _placed(registry, old._replace(window=PRESENT), self._resolve, None)
        new = new._replace(window=old.window)
        registry.put(new._replace(legs=()))
        bystanders = registry.make_way(new)
        self.displace(bystanders)
        self._bystanders |= bystanders
        registry.put(new)
        return new


def rehearse(
    registry: Registry,
    network: Network,
    resolve: Callable[[str], Endpoint],
    detours: Mapping[str, Detour],
) -> Generator[None, None, Mapping[str, Reservation]]:
    """What would become of the intents on another network. It yields between turns."""
    scratch, work = Registry(registry.network, registry.pause), 0
    recovery = Recovery(scratch, resolve)
    recovery.detours.update(detours)
    for intent in list(registry.intents.values()):
        scratch.put(intent)
        if (work := work + len(intent.spec.names)) >= TURN:
            work = 0
            yield
    recovery.follow(network)
    while scratch.displaced:
        recovery.take_turn()
        yield
    return scratch.intents


def _placed(
    registry: Registry, old: Reservation, resolve: Callable[[str], Endpoint], star: Optional[Star]
) -> Reservation:
    if isinstance(old, Slice):
        return place_slice_again(registry, old, resolve)
    return place_again(registry, old, resolve, star)


def place_again(
    registry: Registry, old: Intent, resolve: Callable[[str], Endpoint], star: Optional[Star]
) -> Intent:
    """Put one intent, where it was if it can be. With `star`, only as that would admit it."""
    intent = old._replace(legs=unplaced_legs(old, resolve), reason=None)
    registry.put(intent)
    rate, place = old.spec.rate, _protected_leg if old.spec.protect else _plain_leg
    for index, leg in enumerate(intent.legs):
        placer = Placer(registry, intent, index, leg)
        was = old.legs[index] if old.legs else None
        if was and (was.source.terminal, was.target.terminal) != (placer.source, placer.target):
            was = None
        placed = place(registry, placer, was)
        if placed is None:
            reached = registry.router.reach(placer.source, placer.target, 0, placer.room)
            if placer.target not in reached:
                raise Refused(f"no path is left between {old.spec.src} and {old.spec.dst}")
            raise Refused(f"no path has room for {format_rate(rate)}")
        limits = port_limits(registry, star, leg, {}, str, old.window) if star else ()
        if star and any(limit.rate < rate for limit in limits):
            spare = SpareRoom(registry, star, leg, rate, old.window)
            placed = place(registry, Placer(registry, intent, index, leg, room=spare), None)
            if placed is None:
                raise Refused(f"the star has no room for {format_rate(rate)}, though the links do")
        intent = with_leg(intent, index, placed)
        registry.put(intent)
    return (
        intent._replace(reason=UNPROTECTED) if old.spec.protect and not intent.protected else intent
    )


def _plain_leg(registry: Registry, placer: Placer, was: Optional[Leg]) -> Optional[Leg]:
    bookings = list(was.bookings()) if was else []
    fits = was and registry.ledger.fits(bookings, placer.window)
    if was and fits and all(placer.permits(link) for link, _ in bookings):
        return placer.leg._replace(branches=was.branches)
    return placer.place(placer.spec.rate)


def _protected_leg(registry: Registry, placer: Placer, was: Optional[Leg]) -> Optional[Leg]:
    rate = placer.spec.rate
    alive = [path for path in (was.paths if was else []) if placer.has_room(path, rate)]
    if len(alive) == 2:
        return placer.leg._replace(branches=(Branch(alive[0], rate),), backup=alive[1])
    # The path that survived carries the traffic already, so it stays if it can have a backup.
    leg = (placer.with_backup(alive[0], rate) if alive else None) or placer.place(rate)
    if leg:
        return leg
    path = alive[0] if alive else placer.one_path(rate, placer.room)
    return placer.leg._replace(branches=(Branch(path, rate),)) if path else None
