"""The fields with which a request, for an intent or a slice, says when."""

from __future__ import annotations

from typing import Annotated, Any, Optional, Union

from pydantic import BaseModel, BeforeValidator, Field

from ryu_vswitch.errors import BadInput
from ryu_vswitch.intents.slices import Reservation, with_spec
from ryu_vswitch.intents.times import Moment, Timing, check_window, parse_time, parse_volume
from ryu_vswitch.intents.window import BEGUN, NEVER, Window


def _time(value: Any) -> Any:
    if type(value) not in (str, int, float):
        raise BadInput("a time is text or a number")
    parse_time(value[:65] if isinstance(value, str) else value)
    if isinstance(value, str) and len(value) > 64:
        raise BadInput("a time has at most 64 characters")
    return value


def _volume(value: Any) -> Any:
    if not isinstance(value, str):
        raise BadInput('write a volume with its unit, as "20 GB", or give "volume_bytes"')
    parse_volume(value[:64])
    return value


Time = Annotated[Union[float, str], BeforeValidator(_time)]
Volume = Annotated[str, Field(max_length=64), BeforeValidator(_volume)]


class Timed(BaseModel):
    start: Optional[Time] = Field(
        None,
        description="Unix seconds, RFC 3339 with an offset, or a time from now such as `+10m`. "
        "None, or one in the past, is now.",
    )
    end: Optional[Time] = Field(
        None, description="As `start`. The booking is gone at this instant. None is never."
    )

    def timing(self, volume: Optional[int] = None) -> Optional[Timing]:
        if self.start is None and self.end is None:
            return None
        start, end = (None if time is None else parse_time(time) for time in (self.start, self.end))
        return Timing(start, end, volume)


class TimedChange(Timed):
    @property
    def renews(self) -> bool:
        return "ttl" in self.model_fields_set

    @property
    def moves_window(self) -> bool:
        return not self.model_fields_set.isdisjoint(("start", "end"))

    def retimed(self, old: Reservation, new: Reservation, now: float) -> Reservation:
        """`new` with the window and the expiry that this change gives it."""
        window = self._window(old, now) if self.moves_window else old.window
        if window == old.window:
            window = old.window
        if self.renews or window.start != old.window.start:
            new = new._replace(expires_at=expiry(new.spec.ttl, window, now))
        timing, is_resized = old.spec.timing, bool({"rate", "rate_bps"} & self.model_fields_set)
        if window is not old.window or (old.spec.volume and is_resized):
            # It is no longer what was asked for at first, nor a transfer if it was one.
            start, end = (None if t is None else Moment(t) for t in window.document().values())
            timing = Timing(start, end)
        return with_spec(new, new.spec._replace(timing=timing))._replace(window=window)

    def _window(self, old: Reservation, now: float) -> Window:
        asked, given = self.timing() or Timing(), self.model_fields_set
        start, end, began = old.window
        if "start" in given:
            start = asked.start.at(now) if asked.start else BEGUN
        if "end" in given:
            end = asked.end.at(now) if asked.end else NEVER
        check_window(start, end, now)
        if start > now or (old.window.is_scheduled and "start" not in given):
            return Window(start, end)
        if old.window.is_scheduled:
            return Window(BEGUN, end, now)
        return Window(BEGUN, end, began or (None if end == NEVER else old.created_at))


def timed(new: Reservation, now: float) -> Reservation:
    """A new booking with the window and the expiry that its request gives it."""
    timing, ttl = new.spec.timing, new.spec.ttl
    if timing is None and ttl is None:
        return new
    window = timing.window(now) if timing else new.window
    return new._replace(window=window, expires_at=expiry(ttl, window, now))


def expiry(ttl: Optional[float], window: Window, now: float) -> Optional[float]:
    """A ttl does not run before the start, so no booking lapses while it waits."""
    return None if ttl is None else max(now, window.start) + ttl
