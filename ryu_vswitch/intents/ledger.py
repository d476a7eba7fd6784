"""The one account of what is booked on each directed link, now and in the future."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Optional

from ryu_vswitch.errors import Refused
from ryu_vswitch.intents.timeline import Timeline
from ryu_vswitch.intents.window import ALWAYS, BEGUN, NEVER, PRESENT, Window

Bookings = Iterable[tuple[str, int]]


class Ledger:
    """Integer bit/s. No operation can leave a link overbooked at any instant.

    A link has a timeline only while it has bookings with a start or an end. All others are a sum.

    A hold is what an intent has given up while its traffic may still be there. It counts as booked
    at present, so that nobody else gets that room before the switches have confirmed the change.
    """

    def __init__(self, capacities: Mapping[str, int]) -> None:
        # What a booking from now on, with no end, can get.
        self.free: dict[str, int] = dict(capacities)
        # What is in force at present. Only links with something booked.
        self.booked: dict[str, int] = {}
        self.holds: dict[str, dict[str, int]] = {}
        self.kept: dict[str, list[tuple[Mapping[str, int], Window]]] = {}
        # Rises with every change.
        self.changes = 0
        self._capacities = dict(capacities)
        self._timelines: dict[str, Timeline] = {}
        self._held: dict[str, int] = {}
        self._soon = PRESENT
        self._touched: set[str] = set()
        self._consulted: Optional[set[str]] = None

    @property
    def has_windows(self) -> bool:
        return bool(self._timelines)

    def room(self, link: str, window: Window) -> int:
        """What is free throughout the window."""
        timeline = self._timelines.get(link)
        rise = 0
        if timeline:
            if self._consulted is not None:
                self._consulted.add(link)
            rise = timeline.peak(window.start, window.end) - timeline.present
        if self._held:
            rise -= self._held.get(link, 0)
        if rise < 0 and window.start == BEGUN:
            rise = 0
        return self._capacities.get(link, 0) - self.booked.get(link, 0) - rise

    def free_during(self, window: Window) -> Mapping[str, int]:
        """As `free`, for a booking with this window. It follows later changes too."""
        if window is ALWAYS:
            return self.free
        return _ByLink(self._capacities, self.room, window)

    def peak(self, link: str, window: Window) -> int:
        """The most that is booked at any instant of the window."""
        if window is ALWAYS:
            return self._capacities.get(link, 0) - self.free.get(link, 0)
        return self._capacities.get(link, 0) - self.room(link, window)

    def fits(self, bookings: Bookings, window: Window = ALWAYS) -> bool:
        return not self.short(totals_of(bookings), window)

    def short(self, totals: Mapping[str, int], window: Window = ALWAYS) -> list[str]:
        """The links that have no room for these rates."""
        if window is ALWAYS:
            return [link for link, rate in totals.items() if rate > self.free.get(link, 0)]
        return [link for link, rate in totals.items() if rate > self.room(link, window)]

    def book(self, bookings: Bookings, window: Window = ALWAYS) -> None:
        """Book all, or refuse and book nothing."""
        totals = totals_of(bookings)
        short = self.short(totals, window)
        if short:
            raise Refused(f"link {short[0]} would be overbooked", cause="bandwidth")
        if window is ALWAYS:
            for link, rate in totals.items():
                self.free[link] -= rate
                self.booked[link] = self.booked.get(link, 0) + rate
            self._touched.update(totals)
        else:
            for link, rate in totals.items():
                self._add(link, rate, window)
        self.changes += 1

    def release(self, bookings: Bookings, window: Window = ALWAYS) -> None:
        for link, rate in bookings:
            if window is ALWAYS:
                self.free[link] += rate
                self.booked[link] -= rate
                if not self.booked[link]:
                    del self.booked[link]
                self._touched.add(link)
            else:
                self._add(link, -rate, window)
            self.changes += 1

    def hold(self, owner: str, rates: Mapping[str, int]) -> None:
        """Hold as much of these rates as is free at present, in place of the owner's last hold."""
        for link, rate in self.holds.pop(owner, {}).items():
            self._add_held(link, -rate)
        for link, rate in rates.items():
            rate = min(rate, self._capacities.get(link, 0) - self.booked.get(link, 0))
            if rate > 0:
                self.holds.setdefault(owner, {})[link] = rate
                self._add_held(link, rate)

    def keep(self, owner: str, parts: Iterable[tuple[Mapping[str, int], Window]] = ()) -> None:
        """Book what a change of the owner has given up, in case the change is undone."""
        for rates, window in self.kept.pop(owner, ()):
            self.release(rates.items(), window)
        for rates, window in parts:
            if rates and not self.short(rates, window):
                self.book(rates.items(), window)
                self.kept.setdefault(owner, []).append((rates, window))

    def clear_future(self, link: str, begun: Iterable[tuple[int, Window]]) -> None:
        """Release all that has yet to start on a link. `begun` is what stays and has a window."""
        for owner, parts in list(self.kept.items()):
            if any(link in rates for rates, _ in parts):
                self.keep(owner)
        if self._timelines.pop(link, None):
            for rate, window in begun:
                self._timeline(link).add(window.start, window.end, rate)
            self._touched.add(link)
            self._update_free(link)
            self.changes += 1

    def without_holds(self) -> dict[str, int]:
        """What the intents themselves have in force."""
        booked = dict(self.booked)
        for link, rate in self._held.items():
            booked[link] -= rate
        return booked

    @property
    def expected(self) -> Mapping[str, int]:
        """As `booked`, with what starts by the time last given to `expect`."""
        if not self._timelines:
            return self.booked
        return _ByLink(self._capacities, self.peak, self._soon)

    def expect(self, until: float) -> None:
        """When this reaches a booking's start, the caller is to `touch` its links."""
        if until < self._soon.end:
            self.touch(self._timelines)
        self._soon = Window(BEGUN, until)

    def touch(self, links: Iterable[str]) -> None:
        self._touched.update(links)

    def beyond(self, capacities: Mapping[str, int]) -> list[str]:
        """The links whose bookings these capacities could not hold."""
        links = {**self.booked, **self._timelines} if self._timelines else self.booked
        return [link for link in links if self.peak(link, ALWAYS) > capacities.get(link, 0)]

    def set_capacities(self, capacities: Mapping[str, int]) -> None:
        short = self.beyond(capacities)
        if short:
            raise Refused(f"link {short[0]} would be overbooked", cause="bandwidth")
        self.free, self._capacities = dict(capacities), dict(capacities)
        self.changes += 1
        for link in (*self.booked, *self._timelines):
            self._update_free(link)

    def take_touched(self) -> set[str]:
        """The links whose `expected` figure may have changed since the last call."""
        touched, self._touched = self._touched, set()
        return touched

    def free_copy(self, window: Window) -> dict[str, int]:
        """As `free_during`, as it is now."""
        return {**self.free, **{k: self.room(k, window) for k in (*self._timelines, *self._held)}}

    def steps(self, link: str, window: Window) -> Iterator[tuple[float, int]]:
        """Each time in the window from which another rate is booked on the link, and that rate."""
        timeline = self._timelines.get(link) or Timeline()
        steady = self.booked.get(link, 0) - self._held.get(link, 0) - timeline.present
        for time, level in timeline.steps(window.start, window.end):
            yield time, steady + level

    @contextmanager
    def noting_links(self) -> Iterator[set[str]]:
        """Gives the links with a timeline whose room in a window is asked for meanwhile."""
        self._consulted = consulted = set[str]()
        try:
            yield consulted
        finally:
            self._consulted = None

    def next_relief(self, links: Iterable[str], window: Window) -> float:
        """A window that starts before this time, and ends no sooner, has no more room on any."""
        timelines = filter(None, map(self._timelines.get, links))
        return min(
            (each.end_of_peak(window.start, window.end) for each in timelines), default=NEVER
        )

    def _timeline(self, link: str) -> Timeline:
        return self._timelines.get(link) or self._timelines.setdefault(link, Timeline())

    def _add(self, link: str, rate: int, window: Window) -> None:
        timeline = self._timeline(link)
        timeline.add(window.start, window.end, rate)
        if timeline.is_empty:
            del self._timelines[link]
        if window.start == BEGUN:
            _count(self.booked, link, rate)
        self._touched.add(link)
        self._update_free(link)

    def _add_held(self, link: str, rate: int) -> None:
        _count(self._held, link, rate)
        _count(self.booked, link, rate)
        self._touched.add(link)
        self._update_free(link)
        self.changes += 1

    def _update_free(self, link: str) -> None:
        free = self._capacities[link] - self.booked.get(link, 0)
        if timeline := self._timelines.get(link):
            free -= max(0, timeline.highest - timeline.present - self._held.get(link, 0))
        self.free[link] = free


class _ByLink(Mapping[str, int]):
    """A figure for each link in a window, worked out when it is asked for."""

    def __init__(
        self, links: Collection[str], figure: Callable[[str, Window], int], window: Window
    ) -> None:
        self._links, self._figure, self._window = links, figure, window

    def __getitem__(self, link: str) -> int:
        return self._figure(link, self._window)

    def __contains__(self, link: object) -> bool:
        return link in self._links

    def __iter__(self) -> Iterator[str]:
        return iter(self._links)

    def __len__(self) -> int:
        return len(self._links)


def _count(totals: dict[str, int], link: str, rate: int) -> None:
    totals[link] = totals.get(link, 0) + rate
    if not totals[link]:
        del totals[link]


def totals_of(bookings: Bookings) -> dict[str, int]:
    totals: dict[str, int] = {}
    for link, rate in bookings:
        totals[link] = totals.get(link, 0) + rate
    return totals
