"""Placing intents again when the fabric changes under them.

Only intents that are hit, or are waiting, are touched; higher priority first, then the older. One
that is hit keeps its rate wherever the links have room. One that was suspended has given its rate
up, and returns only as its view would admit it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, Optional

from ryu_vswitch.errors import Refused, VSwitchError
from ryu_vswitch.intents.admission import unplaced_legs, with_leg
from ryu_vswitch.intents.guarantees import SpareRoom, port_limits
from ryu_vswitch.intents.model import Endpoint, Intent, Leg
from ryu_vswitch.intents.placement import Placer
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.intents.slice_placement import place_slice_again
from ryu_vswitch.intents.slices import Reservation, Slice, with_spec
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
    waiting = [registry.intents[id] for id in registry.wanting - hit.keys()]
    # One that is only short of a backup keeps its path while those before it are placed.
    for intent in hit.values():
        registry.put(intent._replace(legs=()))
        registry.pause()
    if network is not registry.network:
        registry.move_to(network)

    for old in sorted((*hit.values(), *waiting), key=lambda intent: intent.rank):
        returns_to_star = not old.legs and isinstance(old, Intent) and old.spec.view == "star"
        if returns_to_star and star is None:
            continue
        detour = (detours or {}).get(old.id)
        try:
            wanted = detour.applied_to(old) if detour else old
            new = with_spec(
                place_slice_again(registry, wanted, resolve)
                if isinstance(wanted, Slice)
                else _place_again(registry, wanted, resolve, star if returns_to_star else None),
                old.spec,
            )
        except VSwitchError as error:
            new = old._replace(legs=(), reason=detour.reason if detour else str(error))
        if new != old:
            new = new._replace(revision=old.revision + 1)
        if new != registry.intents[old.id]:
            registry.put(new)
        registry.pause()


def _place_again(
    registry: Registry, old: Intent, resolve: Callable[[str], Endpoint], star: Optional[Star]
) -> Intent:
    intent = old._replace(legs=unplaced_legs(old.spec, resolve), reason=None)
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
        if star and any(limit.rate < rate for limit in port_limits(registry, star, leg, {}, str)):
            spare = SpareRoom(registry, star, leg, rate)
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
    if was and registry.ledger.fits(bookings) and all(placer.permits(link) for link, _ in bookings):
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
