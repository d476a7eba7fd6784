"""Times, durations and volumes as people write them, and the window that a request asks for."""

from __future__ import annotations

import math
import re
from datetime import datetime, timezone
from fractions import Fraction
from typing import NamedTuple, Optional, Union

from ryu_vswitch.errors import BadInput
from ryu_vswitch.intents.window import ALWAYS, BEGUN, NEVER, Window

HORIZON_YEARS = 10
HORIZON = HORIZON_YEARS * 365 * 24 * 3600
MAX_VOLUME = 2**53

# As Unix seconds these are in 2001 and 5138. Outside them, something else was meant.
_EARLIEST, _LATEST = 10**9, 10**11
_SECONDS_IN = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_NUMBER = r"[0-9]{1,20}(?:\.[0-9]{1,20})?"
_PART = re.compile(rf"({_NUMBER}) ?(ms|[smhdw])")
_DATE_AND_TIME = re.compile(
    r"([0-9]{4}-[0-9]{2}-[0-9]{2})(?:[T ]([0-9]{2}:[0-9]{2}(?::[0-9]{2})?)(\.[0-9]+)?"
    r" ?(Z|[+-][0-9]{2}:?[0-9]{2})?)?"
)
_VOLUME = re.compile(rf"({_NUMBER}) ?(?:([kmgtp])(i?))?(b|bytes?)", re.IGNORECASE | re.ASCII)
_FORMS = 'Unix seconds, a time with its offset such as "2030-05-01T02:00:00+02:00", or "+10m"'


class Moment(NamedTuple):
    """Unix seconds, or seconds from when the request is admitted."""

    seconds: float
    is_relative: bool = False

    def at(self, now: float) -> float:
        return math.floor((now + self.seconds) * 1000) / 1000 if self.is_relative else self.seconds


class Timing(NamedTuple):
    """As it was asked, so that a request which says `+10m` is still the same when repeated."""

    start: Optional[Moment] = None
    end: Optional[Moment] = None
    # Bytes to move by `end`.
    volume: Optional[int] = None

    def window(self, now: float) -> Window:
        """No start, or one in the past, is now. No end is never."""
        if self.start is None and self.end is None:
            return ALWAYS
        start = self.start.at(now) if self.start else BEGUN
        end = self.end.at(now) if self.end else NEVER
        check_window(start, end, now)
        return Window(max(start, now), end).at(now)


def check_window(start: float, end: float, now: float) -> None:
    for field, time in (("start", start), ("end", end)):
        if now + HORIZON < time < NEVER:
            raise _bad(field, f"{format_time(time)} is more than {HORIZON_YEARS} years ahead")
    if end <= start:
        raise _bad("end", f"{format_time(end)} is not after the start, {format_time(start)}")
    if end <= now:
        said = f"the window is wholly past: it ends at {format_time(end)}"
        raise _bad("end", f"{said}, and the controller's clock says {format_time(now)}")


def parse_time(value: Union[str, float]) -> Moment:
    """Read Unix seconds, RFC 3339 with an offset, `now`, or a time from now such as `+1h30m`."""
    if not isinstance(value, str):
        return Moment(_unix_seconds(value))
    text = value.strip()
    if text == "now":
        return Moment(0.0, is_relative=True)
    if text.startswith("+"):
        seconds = parse_duration(text[1:])
        if seconds > HORIZON:
            raise BadInput(f"{text[:40]!r} is more than {HORIZON_YEARS} years ahead")
        return Moment(seconds, is_relative=True)
    if re.fullmatch(_NUMBER, text):
        return Moment(_unix_seconds(float(text)))
    time = parse_date_and_time(text)
    if time is None and not re.fullmatch(r"[0-9]{1,2}(:[0-9]{2}){1,2}", text):
        raise BadInput(f"{text[:40]!r} is not a time; give {_FORMS}")
    if time is None or time.tzinfo is None:
        raise BadInput(f"{text[:40]!r} has no offset, so its time zone is unknown; give {_FORMS}")
    return Moment(time.timestamp())


def parse_date_and_time(text: str) -> Optional[datetime]:
    """None if it is not of that form. Before Python 3.11, `fromisoformat` takes too little."""
    found = _DATE_AND_TIME.fullmatch(text.upper())
    if not found:
        return None
    date, time, fraction, offset = found.groups("")
    offset = "+00:00" if offset == "Z" else offset and f"{offset[:3]}:{offset[-2:]}"
    try:
        whole = datetime.fromisoformat(f"{date}T{time or '00:00'}{offset}")
        if not 1970 < whole.year < 5000:
            raise ValueError(f"the year {whole.year} is out of range")
    except ValueError as error:
        raise BadInput(f"{text[:40]!r} is not a time: {error}") from None
    return whole.replace(microsecond=int(fraction[1:7].ljust(6, "0")))


def parse_duration(text: str) -> float:
    """Read `90` (seconds), `10m`, `1.5h` or `1d12h` as seconds."""
    if re.fullmatch(_NUMBER, text):
        return float(text)
    if not text.strip() or _PART.sub("", text).strip():
        raise BadInput(
            f"{text[:40]!r} is not a length of time; write it like 90s, 10m, 1h30m or 7d"
        )
    return sum(float(number) * _SECONDS_IN[unit] for number, unit in _PART.findall(text))


def parse_volume(text: str) -> int:
    """Read `20 GB` or `1.5 TiB` as bytes, rounded up."""
    shown, found = repr(text[:40]), _VOLUME.fullmatch(text.strip())
    if not found:
        raise BadInput(f"{shown} is not a volume; write it in bytes, like 20 GB or 500 MiB")
    number, prefix, is_binary, unit = found.groups("")
    if unit == "b" and prefix.isupper():
        raise BadInput(f"{shown} may mean bits; a volume is in bytes, like {number} {prefix}B")
    power = "kmgtp".index(prefix.lower()) + 1 if prefix else 0
    volume: int = math.ceil(Fraction(number) * (1024 if is_binary else 1000) ** power)
    if not 0 < volume <= MAX_VOLUME:
        raise BadInput(f"a volume is above zero and at most 8 PiB, and {shown} is not")
    return volume


def format_volume(volume: int) -> str:
    power = min((len(str(volume)) - 1) // 3, 5)
    return f"{volume / 1000**power:.4g} {' kMGTP'[power].strip()}B"


def format_time(time: float) -> str:
    """RFC 3339 in UTC, with milliseconds if it has any."""
    text = datetime.fromtimestamp(round(time, 3), timezone.utc).isoformat(timespec="milliseconds")
    return text.removesuffix("+00:00").removesuffix(".000") + "Z"


def _unix_seconds(number: float) -> float:
    if number >= _LATEST:
        raise BadInput("this is too large for Unix seconds; if it is milliseconds, divide by 1000")
    if not number >= _EARLIEST:
        raise BadInput('as Unix seconds this is decades ago; for a time from now, write "+10m"')
    return float(number)


def _bad(field: str, message: str) -> BadInput:
    return BadInput(f"{field}: {message}", errors=[{"field": field, "message": message}])
