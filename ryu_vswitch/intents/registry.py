"""All admitted intents and slices, with their bookings and indexes, and the undoing of changes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Optional

from ryu_vswitch.errors import Refused
from ryu_vswitch.intents.ledger import Ledger, totals_of
from ryu_vswitch.intents.model import Intent
from ryu_vswitch.intents.overlap import Claims, claims_of
from ryu_vswitch.intents.paths import Router
from ryu_vswitch.intents.slice_claims import SliceClaims
from ryu_vswitch.intents.slices import Reservation, Slice
from ryu_vswitch.intents.window import ALWAYS
from ryu_vswitch.network.model import Network


def _never() -> None:
    pass


class Registry:
    """Changes apply at once, and stay undoable until `commit`.

    `pause` is called often during long work, so that an event loop can serve others meanwhile.
    """

    def __init__(self, network: Network, pause: Callable[[], None] = _never) -> None:
        self.pause = pause
        self.router = Router(network, pause)
        self.ledger = Ledger(network.capacities())
        self.claims, self._slice_claims = Claims(), SliceClaims()
        # Slices are here too, under ids that no intent can have. Most code treats both alike.
        self.intents: dict[str, Reservation] = {}
        # Suspended, or short of a backup: these are tried again whenever room appears.
        self.wanting: set[str] = set()
        # Scheduled ones that wait to be placed again. Their legs say only where they were: the
        # ledger has what `release` has not yet taken of those, and `put` books nothing for them.
        self.displaced: set[str] = set()
        # Those that pass routers, with whether that set has changed; and those with a prefix.
        self.routed: set[str] = set()
        self.has_new_ways = False
        self.with_prefixes: set[str] = set()
        self.last_serial = 0
        # How many have yet to begin.
        self.scheduled = 0
        # What each intent changed since the last commit was before; None if it is new.
        self.before: dict[str, Optional[Reservation]] = {}
        self._by_link: dict[str, set[str]] = {}
        self._by_name: dict[str, set[str]] = {}

    @property
    def network(self) -> Network:
        return self.router.network

    def on_links(self, links: Iterable[str]) -> set[str]:
        found = {id for link in links for id in self._by_link.get(link, ())}
        return found - self.displaced if self.displaced else found

    def names(self) -> list[str]:
        """Every name that an intent has for an end or a router, or a slice for a member."""
        return list(self._by_name)

    def intent(self, id: str) -> Intent:
        """For an id that is known to be no slice's."""
        intent = self.intents[id]
        assert isinstance(intent, Intent)
        return intent

    def naming(self, name: str) -> set[str]:
        return self._by_name.get(name, set())

    def put(self, intent: Reservation) -> None:
        """Add or replace an intent. If it does not fit or overlaps, refuse and change nothing."""
        old = self.intents.get(intent.id)
        # Placement puts an intent again for each leg, and its claims need no second look.
        is_same = old and _differ_only_in_paths(old, intent)
        leave, enter = (self._release, self._book) if is_same else (self._leave, self._enter)
        if old:
            leave(old)
        try:
            enter(intent)
        except Refused:
            if old:
                enter(old)
            raise
        self.before.setdefault(intent.id, old)
        self.intents[intent.id] = intent
        self.last_serial = max(self.last_serial, intent.serial)

    def drop(self, id: str) -> None:
        old = self.intents.pop(id)
        self._leave(old)
        self.displaced.discard(id)
        self.before.setdefault(id, old)

    def vacate(self, links: Iterable[str]) -> set[str]:
        """Take all scheduled bookings off these links at once, for good. Returns whom that adds
        to `displaced`.
        """
        intents, found = self.intents, set[str]()
        for link in links:
            ids = self._by_link.pop(link, set())
            begun = [intents[id] for id in ids if not intents[id].window.is_scheduled]
            if begun:
                self._by_link[link] = {each.id for each in begun}
            timed = (each for each in begun if each.window is not ALWAYS)
            self.ledger.clear_future(
                link, [(totals_of(i.bookings())[link], i.window) for i in timed]
            )
            found |= ids.difference(self._by_link.get(link, ()), self.displaced)
            self.pause()
        self.displaced |= found
        return found

    def make_way(self, intent: Reservation) -> set[str]:
        """Vacate the links on which an intent that has begun, and is not booked yet, lacks room."""
        return self.vacate(self.ledger.short(totals_of(intent.bookings()), intent.window))

    def release(self, id: str) -> None:
        """Take from the ledger what it still has of a displaced booking."""
        if id in self.displaced:
            self._release(self.intents[id])

    def book_again(self, id: str) -> bool:
        """Give a displaced booking its old place, if that has room."""
        intent = self.intents[id]
        self._release(intent)
        if fits := self.ledger.fits(intent.bookings(), intent.window):
            self.displaced.remove(id)
            self._book(intent)
        return fits

    def move_to(self, network: Network) -> None:
        """Change the network, for good. What it could not hold must have been released first."""
        capacities = network.capacities()
        self.pause()
        self.ledger.set_capacities(capacities)
        self.pause()
        self.router = Router(network, self.pause)

    def changes(self) -> dict[str, Optional[Reservation]]:
        """What was, for each intent that now differs from the last commit."""
        return {id: old for id, old in self.before.items() if old != self.intents.get(id)}

    def commit(self) -> None:
        self.before = {}

    def rollback(self) -> None:
        for id, old in self.before.items():
            if id in self.intents:
                self._leave(self.intents[id] if old else self.intents.pop(id))
            self.pause()
        for old in self.before.values():
            if old:
                self._enter(old)
                self.intents[old.id] = old
            self.pause()
        self.commit()

    def _book(self, intent: Reservation) -> None:
        if intent.id in self.displaced:
            return
        if bookings := intent.bookings():
            self.ledger.book(bookings, intent.window)
        for link, _ in bookings:
            self._by_link.setdefault(link, set()).add(intent.id)

    def _release(self, intent: Reservation) -> None:
        bookings = intent.bookings()
        if intent.id in self.displaced:
            bookings = [each for each in bookings if intent.id in self._by_link.get(each[0], ())]
        if bookings:
            self.ledger.release(bookings, intent.window)
        for link, _ in bookings:
            _unindex(self._by_link, link, intent.id)

    def _enter(self, intent: Reservation) -> None:
        if isinstance(intent, Slice):
            self._slice_claims.check(intent)
        claims = [] if isinstance(intent, Slice) else list(claims_of(intent))
        for claim in claims:
            conflict = self.claims.conflict(claim, intent.window)
            if conflict:
                raise Refused(conflict[1], cause="overlap", conflicts_with=conflict[0])
        self._book(intent)
        if isinstance(intent, Slice):
            self._slice_claims.add(intent)
        for claim in claims:
            self.claims.add(claim, intent.id, intent.window)
        for name in _names_of(intent):
            self._by_name.setdefault(name, set()).add(intent.id)
        self.scheduled += intent.window.is_scheduled
        if intent.reason:
            self.wanting.add(intent.id)
        if isinstance(intent, Slice):
            return
        if intent.ways:
            self.routed.add(intent.id)
            self.has_new_ways = True
        if intent.spec.match.src_ip or intent.spec.match.dst_ip:
            self.with_prefixes.add(intent.id)

    def _leave(self, intent: Reservation) -> None:
        self._release(intent)
        if isinstance(intent, Slice):
            self._slice_claims.remove(intent)
        else:
            for claim in claims_of(intent):
                self.claims.remove(claim, intent.window)
        for name in _names_of(intent):
            _unindex(self._by_name, name, intent.id)
        self.scheduled -= intent.window.is_scheduled
        self.wanting.discard(intent.id)
        self.with_prefixes.discard(intent.id)
        if intent.id in self.routed:
            self.routed.discard(intent.id)
            self.has_new_ways = True


def _differ_only_in_paths(old: Reservation, new: Reservation) -> bool:
    return (
        isinstance(old, Intent)
        and isinstance(new, Intent)
        and old.spec is new.spec
        and not (old.ways or new.ways)
        and (old.window, old.reason) == (new.window, new.reason)
        and [leg[:2] for leg in old.legs] == [leg[:2] for leg in new.legs]
    )


def _names_of(intent: Reservation) -> Iterable[str]:
    if isinstance(intent, Slice) or not intent.ways:
        return intent.spec.names
    routers = (router for way in intent.ways for router in way.routers)
    return {*intent.spec.names, *(name for router in routers for name in router)}


def _unindex(index: dict[str, set[str]], key: str, id: str) -> None:
    ids = index.get(key)
    if ids is not None:
        ids.discard(id)
        if not ids:
            del index[key]
