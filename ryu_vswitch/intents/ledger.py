"""The one account of what is booked on each directed link."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ryu_vswitch.errors import Refused

Bookings = Iterable[tuple[str, int]]


class Ledger:
    """Integer bit/s. No operation can leave a link with more booked than its capacity."""

    def __init__(self, capacities: Mapping[str, int]) -> None:
        self.free: dict[str, int] = dict(capacities)
        # Only links with something booked.
        self.booked: dict[str, int] = {}
        self._touched: set[str] = set()

    def fits(self, bookings: Bookings) -> bool:
        return not self._short(_totals(bookings))

    def book(self, bookings: Bookings) -> None:
        """Book all, or refuse and book nothing."""
        totals = _totals(bookings)
        short = self._short(totals)
        if short:
            raise Refused(f"link {short[0]} would be overbooked", cause="bandwidth")
        for link, rate in totals.items():
            self.free[link] -= rate
            self.booked[link] = self.booked.get(link, 0) + rate
        self._touched.update(totals)

    def release(self, bookings: Bookings) -> None:
        for link, rate in bookings:
            self.free[link] += rate
            self.booked[link] -= rate
            if not self.booked[link]:
                del self.booked[link]
            self._touched.add(link)

    def beyond(self, capacities: Mapping[str, int]) -> list[str]:
        """The links whose bookings these capacities could not hold."""
        return [link for link, rate in self.booked.items() if rate > capacities.get(link, 0)]

    def set_capacities(self, capacities: Mapping[str, int]) -> None:
        short = self.beyond(capacities)
        if short:
            raise Refused(f"link {short[0]} would be overbooked", cause="bandwidth")
        self.free = dict(capacities)
        for link, rate in self.booked.items():
            self.free[link] -= rate

    def take_touched(self) -> set[str]:
        """The links booked or released since the last call."""
        touched, self._touched = self._touched, set()
        return touched

    def _short(self, totals: Mapping[str, int]) -> list[str]:
        return [link for link, rate in totals.items() if rate > self.free.get(link, 0)]


def _totals(bookings: Bookings) -> dict[str, int]:
    totals: dict[str, int] = {}
    for link, rate in bookings:
        totals[link] = totals.get(link, 0) + rate
    return totals
