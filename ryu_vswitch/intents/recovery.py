"""Placing intents again when the fabric changes under them.

Only intents that are hit, or are waiting, are touched; those that have begun first, then higher
priority, then the older. One that is hit keeps its rate wherever the links have room, and if it has
begun, even where a scheduled one has to make way. One that was suspended has given its rate up, and
returns only as its view would admit it.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, Optional

from ryu_vswitch.errors import Refused, VSwitchError
from ryu_vswitch.intents.admission import unplaced_legs, with_leg
from ryu_vswitch.intents.guarantees import SpareRoom, port_limits
from ryu_vswitch.intents.ledger import totals_of
from ryu_vswitch.intents.model import Endpoint, Intent, Leg
from ryu_vswitch.intents.placement import Placer
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.intents.slice_placement import place_slice_again
from ryu_vswitch.intents.slices import Reservation, Slice, with_spec
from ryu_vswitch.intents.window import PRESENT, Window
from ryu_vswitch.network.model import Branch, Network
from ryu_vswitch.network.units import format_rate
from ryu_vswitch.star import Star

UNPROTECTED = "unprotected: no disjoint backup path has room"


class Detour(NamedTuple):
    """The switches that cannot hold an intent's entries, and what to say if it has no other way."""

    switches: frozenset[str]
    reason: str

    def applied_to(self, intent: Reservation) -> Reservation:
        avoid = (*intent.spec.avoid, *sorted(self.switches))
        return with_spec(intent, intent.spec._replace(avoid=avoid))


def recover(
    registry: Registry,
    network: Network,
    resolve: Callable[[str], Endpoint],
    suspects: Iterable[Reservation] = (),
    detours: Optional[Mapping[str, Detour]] = None,
    star: Optional[Star] = None,
) -> None:
    """Bring the registry onto `network`, leaving the changes uncommitted.

    `suspects` are placed again whatever the network, each where it was if it can be. Without the
    network's `star`, intents that were suspended from the star stay so.
    """
    ledger, hit = registry.ledger, {intent.id: intent for intent in suspects}
    short = set(ledger.beyond(network.capacities()) if network is not registry.network else ())
    registry.pause()
    hit.update((id, registry.intents[id]) for id in registry.on_links(short) - hit.keys())
    for id, held in list(ledger.holds.items()):
        if id in hit or not short.isdisjoint(held):
            ledger.hold(id, {})
    for id, parts in list(ledger.kept.items()):
        if id in hit or any(not short.isdisjoint(rates) for rates, _ in parts):
            ledger.keep(id)
    waiting = [registry.intents[id] for id in registry.wanting - hit.keys()]
    # One that is only short of a backup keeps its path while those before it are placed.
    for intent in hit.values():
        registry.put(intent._replace(legs=()))
        registry.pause()
    if network is not registry.network:
        registry.move_to(network)

    due = {intent.id: intent for intent in (*hit.values(), *waiting)}
    queue = sorted((intent.rank, id) for id, intent in due.items())
    while queue:
        old = due.pop(heapq.heappop(queue)[1])
        returns_to_star = not old.legs and isinstance(old, Intent) and old.spec.view == "star"
        if returns_to_star and star is None:
            continue
        detour = (detours or {}).get(old.id)
        try:
            wanted = detour.applied_to(old) if detour else old
            try:
                new = _placed(registry, wanted, resolve, star if returns_to_star else None)
            except Refused:
                if not (old.legs and registry.scheduled) or old.window.is_scheduled:
                    raise
                new = _placed(registry, wanted._replace(window=PRESENT), resolve, None)
                new = new._replace(window=old.window)
                for other in _making_way(registry, new):
                    if other.id not in due:
                        due[other.id] = other
                        heapq.heappush(queue, (other.rank, other.id))
                registry.put(new)
            new = with_spec(new, old.spec)
        except VSwitchError as error:
            new = old._replace(legs=(), reason=detour.reason if detour else str(error))
        if new != old:
            new = new._replace(revision=old.revision + 1)
        if new != registry.intents[old.id]:
            registry.put(new)
        registry.pause()


def _placed(
    registry: Registry, old: Reservation, resolve: Callable[[str], Endpoint], star: Optional[Star]
) -> Reservation:
    if isinstance(old, Slice):
        return place_slice_again(registry, old, resolve)
    return place_again(registry, old, resolve, star)


def _making_way(registry: Registry, intent: Reservation) -> Iterator[Reservation]:
    """Unplace scheduled intents, the last in rank first, until there is room for this one."""
    registry.put(intent._replace(legs=()))
    ledger, rates = registry.ledger, totals_of(intent.bookings())
    for link in ledger.short(rates, intent.window):
        others = (registry.intents[id] for id in registry.on_links([link]))
        for other in sorted(others, key=lambda other: other.rank, reverse=True):
            both = Window(other.window.start, min(other.window.end, intent.window.end))
            is_in_the_way = both.is_scheduled and both.start < both.end
            if is_in_the_way and ledger.room(link, both) < rates[link]:
                registry.put(other._replace(legs=()))
                yield other
            registry.pause()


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
