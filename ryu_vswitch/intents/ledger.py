"""The one account of what is booked on each directed link."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ryu_vswitch.errors import Refused

Bookings = Iterable[tuple[str, int]]


class Ledger:
    """Integer bit/s. No operation can leave a link with more booked than its capacity.

    A hold is what an intent has given up while its traffic may still be there. It counts as booked,
    so that nobody else is promised that room before the switches have confirmed the change.
    """

    def __init__(self, capacities: Mapping[str, int]) -> None:
        self.free: dict[str, int] = dict(capacities)
        # Only links with something booked.
        self.booked: dict[str, int] = {}
        self.holds: dict[str, dict[str, int]] = {}
        # Rises with every change.
        self.changes = 0
        self._touched: set[str] = set()

    def fits(self, bookings: Bookings) -> bool:
        return not self._short(totals_of(bookings))

    def book(self, bookings: Bookings) -> None:
        """Book all, or refuse and book nothing."""
        totals = totals_of(bookings)
        short = self._short(totals)
        if short:
            raise Refused(f"link {short[0]} would be overbooked", cause="bandwidth")
        for link, rate in totals.items():
            self.free[link] -= rate
            self.booked[link] = self.booked.get(link, 0) + rate
        self._touched.update(totals)
        self.changes += 1

    def release(self, bookings: Bookings) -> None:
        for link, rate in bookings:
            self.free[link] += rate
            self.booked[link] -= rate
            if not self.booked[link]:
                del self.booked[link]
            self._touched.add(link)
            self.changes += 1

    def hold(self, owner: str, rates: Mapping[str, int]) -> None:
        """Hold as much of these rates as is free, in place of the owner's last hold."""
        self.release(self.holds.pop(owner, {}).items())
        held = {link: min(rate, self.free.get(link, 0)) for link, rate in rates.items()}
        if held := {link: rate for link, rate in held.items() if rate > 0}:
            self.book(held.items())
            self.holds[owner] = held

    def without_holds(self) -> dict[str, int]:
        """What the intents themselves have booked."""
        booked = dict(self.booked)
        for held in self.holds.values():
            for link, rate in held.items():
                booked[link] -= rate
        return booked

    def beyond(self, capacities: Mapping[str, int]) -> list[str]:
        """The links whose bookings these capacities could not hold."""
        return [link for link, rate in self.booked.items() if rate > capacities.get(link, 0)]

    def set_capacities(self, capacities: Mapping[str, int]) -> None:
        short = self.beyond(capacities)
        if short:
            raise Refused(f"link {short[0]} would be overbooked", cause="bandwidth")
        self.free, self.changes = dict(capacities), self.changes + 1
        for link, rate in self.booked.items():
            self.free[link] -= rate

    def take_touched(self) -> set[str]:
        """The links booked or released since the last call."""
        touched, self._touched = self._touched, set()
        return touched

    def _short(self, totals: Mapping[str, int]) -> list[str]:
        return [link for link, rate in totals.items() if rate > self.free.get(link, 0)]


def totals_of(bookings: Bookings) -> dict[str, int]:
    totals: dict[str, int] = {}
    for link, rate in bookings:
        totals[link] = totals.get(link, 0) + rate
    return totals
