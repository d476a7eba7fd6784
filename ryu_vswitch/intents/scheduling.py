"""Searching the calendar: the earliest start that fits, and the soonest end of a transfer.

Both try a window with the same placement that would admit it. A try that fails has consulted some
links, and no later window can do better until one of those has passed its peak. So the search
jumps there. On a crowded calendar it takes ever longer strides once its tries are used up: the
answer still fits, but an earlier gap may have been passed over.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, NamedTuple, Optional, TypeVar

from ryu_vswitch.errors import Refused
from ryu_vswitch.intents.ledger import totals_of
from ryu_vswitch.intents.model import Intent
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.intents.slices import Reservation, Slice, slice_id
from ryu_vswitch.intents.timed_request import expiry
from ryu_vswitch.intents.times import HORIZON, format_time, format_volume
from ryu_vswitch.intents.window import ALWAYS, NEVER, PRESENT, Window

MAX_SCHEDULED = 200_000
# Meters count whole frames, of which TCP over IPv6 makes 94% payload. The rest is for its losses.
PAYLOAD_SHARE = 0.9
# For the sender to hear that it may begin, to connect and to reach its rate.
STARTING_SECONDS = 1.0
_EXACT_STARTS, _EXACT_RATES = 300, 100
_MOMENT = 0.001

Booking = TypeVar("Booking", Intent, Slice)
# The refusal that an intent would get, or None if it fits.
WhyNot = Callable[[Intent], Optional[Refused]]


class Plan(NamedTuple):
    rate: int
    window: Window


def transfer_seconds(volume: int, rate: int) -> float:
    return STARTING_SECONDS + 8 * volume / (PAYLOAD_SHARE * rate)


class Search(Generic[Booking]):
    """`fits` says whether a booking can be placed, or raises Refused for an overlap.

    `ample` says how much room on a link is sure to be enough for it.
    """

    def __init__(
        self,
        registry: Registry,
        now: float,
        fits: Callable[[Booking], bool],
        ample: Callable[[Booking], float] = lambda _: math.inf,
    ) -> None:
        self._registry, self._now = registry, now
        self._fits: Callable[[Booking], bool] = fits
        self._ample: Callable[[Booking], float] = ample

    def with_earliest_start(self, error: Refused, booking: Booking) -> Refused:
        """The refusal, with when the booking would fit, if time has anything to do with it."""
        window, said = booking.window, str(error)
        is_timeless = window is ALWAYS and not self._registry.ledger.has_windows
        if is_timeless or "earliest_start" in error.details:
            return error
        if booking.spec.volume:
            return Refused(said, **error.details, earliest_start=None)
        with self._put_back(booking.id):
            start = self._earliest_start(booking)
            if window is ALWAYS and self._blocked_until(booking._replace(window=PRESENT)) is None:
                said += ". It fits at present, but with no end it must fit beside later bookings"
        if start is not None:
            # Text has only milliseconds, and a start that is rounded down would not fit.
            shown = start if round(start, 3) >= start else start + 0.0005
            said += f". The earliest start at which it fits is {format_time(shown)}"
        return Refused(said, **error.details, earliest_start=start)

    def planned(self: Search[Intent], transfer: Intent, ceiling: int, why_not: WhyNot) -> Intent:
        """The transfer with the rate and window that end soonest, or raise Refused."""
        assert transfer.spec.timing and transfer.spec.timing.volume
        volume, deadline = transfer.spec.timing.volume, transfer.window.end
        with self._put_back(transfer.id):
            plan = self._soonest(transfer, volume, ceiling, why_not)
            if plan and plan.window.end <= deadline:
                expires_at = expiry(transfer.spec.ttl, plan.window, self._now)
                return _with_plan(transfer, plan)._replace(expires_at=expires_at)
            # No such rate fits, so this names what is in the way.
            error = why_not(_with_plan(transfer, Plan(ceiling + 1, transfer.window)))
            assert error
            if not plan and error.details.get("cause") == "overlap":
                # That intent may end, and something else stands in the way even then.
                ever_after = Window(self._now + HORIZON)
                error = why_not(_with_plan(transfer, Plan(ceiling + 1, ever_after))) or error
                if "max_rate_bps" in error.details:
                    error.details["max_rate_bps"] = 0
        bottleneck = error.details.get("bottleneck")
        why = bottleneck["description"] if bottleneck else str(error)
        if plan:
            why += f"; the earliest finish is {format_time(plan.window.end)}"
        elif bottleneck:
            why += "; there is no room for it at any time"
        raise Refused(
            f"{format_volume(volume)} cannot be moved by {format_time(deadline)}: {why}",
            **error.details,
            earliest_start=plan and max(plan.window.start, self._now),
            earliest_finish=plan and plan.window.end,
        )

    def _earliest_start(self, booking: Booking) -> Optional[float]:
        now, stride = self._now, 0.0
        start = max(booking.window.start, now)
        length, tries = booking.window.end - start, 0
        while start + (0 if length == NEVER else length) <= now + HORIZON:
            window = Window(start, start + length).at(now)
            relief = self._blocked_until(booking._replace(window=window))
            if relief is None:
                return start
            tries += 1
            start, stride = _next_try(start, relief, 2 * stride if tries > _EXACT_STARTS else 0)
        return None

    def _soonest(
        self: Search[Intent], transfer: Intent, volume: int, ceiling: int, why_not: WhyNot
    ) -> Optional[Plan]:
        now, best, tries, stride = self._now, None, 0, 0.0
        start, to_beat = max(transfer.window.start, now), now + HORIZON
        while start < to_beat:
            # A lower rate takes longer, and a longer window may allow a lower rate still.
            rate, relief = ceiling, NEVER
            while rate and (end := _rounded_up(start + transfer_seconds(volume, rate))) < to_beat:
                window, tries = Window(start, end).at(now), tries + 1
                error = why_not(_with_plan(transfer, Plan(rate, window)))
                allowed = error.details.get("max_rate_bps", 0) if error else rate
                if allowed >= rate:
                    best, to_beat = Plan(rate, window), end
                    break
                more = _with_plan(transfer, Plan(allowed + 1, window))
                relief = min(relief, self._blocked_until(more) or NEVER)
                rate = min(allowed, rate // 2) if tries > _EXACT_RATES else allowed
            start, stride = _next_try(start, relief, 2 * stride if tries > _EXACT_RATES else 0)
        return best

    def _blocked_until(self, booking: Booking) -> Optional[float]:
        """None if it fits. Otherwise no window as long fits that starts before this time."""
        registry, window = self._registry, booking.window
        registry.pause()
        try:
            with registry.ledger.noting_links() as links:
                if self._fits(booking):
                    return None
        except Refused as error:
            name = error.details.get("conflicts_with", "")
            rival = registry.intents.get(slice_id(name) if isinstance(booking, Slice) else name)
            return rival.window.end if rival and rival.window.overlaps(window) else NEVER
        ample = self._ample(booking)
        tight = [link for link in links if registry.ledger.room(link, window) < ample]
        return registry.ledger.next_relief(tight, window)

    @contextmanager
    def _put_back(self, id: str) -> Iterator[None]:
        registry = self._registry
        was = registry.intents.get(id)
        try:
            yield
        finally:
            if was:
                registry.put(was)
            elif id in registry.intents:
                registry.drop(id)


def given_up(
    old: Reservation, new: Reservation, now: float
) -> Iterator[tuple[dict[str, int], Window]]:
    """What `old` books from now on and `new` does not, in up to three spans of time."""
    had, has = totals_of(old.bookings()), totals_of(new.bookings())
    start, end = max(old.window.start, now), old.window.end
    edges = sorted({start, end, *(time for time in new.window[:2] if time and start < time < end)})
    for span in map(Window, edges, edges[1:]) if start < end else ():
        still = has if new.window.covers(span) else {}
        more = {link: rate - still.get(link, 0) for link, rate in had.items()}
        yield {link: rate for link, rate in more.items() if rate > 0}, span


def _next_try(start: float, relief: float, least_stride: float) -> tuple[float, float]:
    """The next start, which is always later, and the stride to it."""
    # A relief can be past already: an ended booking keeps its room while a request is changing it.
    following = max(relief if relief > start else start + _MOMENT, start + least_stride)
    return following, following - start


def _with_plan(transfer: Intent, plan: Plan) -> Intent:
    return transfer._replace(spec=transfer.spec._replace(rate=plan.rate), window=plan.window)


def _rounded_up(time: float) -> float:
    return math.ceil(time * 1000) / 1000
