"""The life cycle: placing intents again when the fabric changes under them.

    placed ──no path, no room, host gone──> suspended (books nothing, says why)
    suspended ──room appears──> placed
    protected ──loses a path and finds no new backup──> placed, with a reason, until one appears

Only intents that are hit, or are waiting, are touched; higher priority first, then the older.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Optional

from ryu_vswitch.errors import Refused, VSwitchError
from ryu_vswitch.intents.admission import unplaced_legs, with_leg
from ryu_vswitch.intents.model import Endpoint, Intent, Leg
from ryu_vswitch.intents.placement import Placer
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.network.model import Branch, Network
from ryu_vswitch.network.units import format_rate

UNPROTECTED = "unprotected: no disjoint backup path has room"


def recover(
    registry: Registry,
    network: Network,
    resolve: Callable[[str], Endpoint],
    suspects: Iterable[str] = (),
    barred: Optional[Mapping[str, str]] = None,
    detours: Optional[Mapping[str, Iterable[str]]] = None,
) -> None:
    """Bring the registry onto `network`, leaving the changes uncommitted.

    `suspects` are intents whose hosts may have moved. `barred` ones are suspended, with the
    reason given, whatever room there is, unless they can go round their switches in `detours`.
    """
    barred, detours = barred or {}, detours or {}
    hit = {*suspects, *barred}
    if network is not registry.network:
        hit |= registry.on_links(registry.ledger.beyond(network.capacities()))
    ids = (hit | registry.wanting) & registry.intents.keys()
    affected = sorted((registry.intents[id] for id in ids), key=lambda intent: intent.rank)
    # One that is only short of a backup keeps its path while those before it are placed.
    for intent in affected:
        if intent.id in hit:
            registry.put(intent._replace(legs=()))
        registry.pause()
    if network is not registry.network:
        registry.move_to(network)

    for old in affected:
        try:
            if old.id not in barred:
                new = _place_again(registry, old, resolve)
            elif old.id in detours:
                spec = old.spec._replace(avoid=(*old.spec.avoid, *detours[old.id]))
                new = _place_again(registry, old._replace(spec=spec), resolve)._replace(
                    spec=old.spec
                )
            else:
                raise Refused(barred[old.id])
        except VSwitchError as error:
            new = old._replace(legs=(), reason=barred.get(old.id, str(error)))
        if new != old:
            new = new._replace(revision=old.revision + 1)
        if new != registry.intents[old.id]:
            registry.put(new)
        registry.pause()


def _place_again(registry: Registry, old: Intent, resolve: Callable[[str], Endpoint]) -> Intent:
    intent = old._replace(legs=unplaced_legs(old.spec, resolve), reason=None)
    registry.put(intent)
    for index, leg in enumerate(intent.legs):
        placer = Placer(registry, intent, index, leg)
        was = old.legs[index] if old.legs else None
        if was and (was.source.terminal, was.target.terminal) != (placer.source, placer.target):
            was = None
        place = _protected_leg if old.spec.protect else _plain_leg
        placed = place(registry, placer, was)
        if placed is None:
            if placer.target not in registry.router.reach(
                placer.source, placer.target, 0, placer.room
            ):
                raise Refused(f"no path is left between {old.spec.src} and {old.spec.dst}")
            raise Refused(f"no path has room for {format_rate(old.spec.rate)}")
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
