"""Windows at the command line, where times are in the local zone unless they name another."""

from __future__ import annotations

import argparse
import re
import time
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime, timedelta
from typing import Any, Optional, Union

from ryu_vswitch.cli.common import argument_type
from ryu_vswitch.errors import BadInput
from ryu_vswitch.intents.times import (
    format_volume,
    parse_date_and_time,
    parse_duration,
    parse_time,
)

_TIME_OF_DAY = re.compile(r"(tomorrow )?([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9]))?")
_IN_UTC = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?Z")
_FORMS = "02:00, 'tomorrow 02:00', '2030-05-01 02:00', +10m or now"


def add_window_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--start", metavar="TIME", help=f"in the local zone: {_FORMS}")
    ends = parser.add_mutually_exclusive_group()
    ends.add_argument("--end", metavar="TIME", help="as --start, or never")
    ends.add_argument(
        "--for",
        dest="length",
        metavar="LENGTH",
        type=argument_type(parse_duration),
        help="end this long after the start, such as 90s, 2h or 1d12h",
    )


def window_fields(
    arguments: argparse.Namespace, old_start: Callable[[], Optional[float]] = lambda: None
) -> dict[str, Any]:
    """`start` and `end` for the API. Times from now stay so, for the controller's clock to read."""
    now, fields = time.time(), dict[str, Any]()
    if arguments.start is not None:
        fields["start"] = _for_api(arguments.start, now)
    if arguments.end == "never":
        fields["end"] = None
    elif arguments.end is not None or arguments.length is not None:
        start = parse_time(fields.get("start") or old_start() or "now")
        if arguments.end is not None:
            fields["end"] = _for_api(arguments.end, max(start.at(now), now))
        else:
            end = start.seconds + arguments.length
            fields["end"] = f"+{end:.3f}s" if start.is_relative else end
    return fields


def window_facts(booking: Mapping[str, Any]) -> Iterator[tuple[str, object]]:
    if booking.get("volume_bytes"):
        yield "volume", format_volume(booking["volume_bytes"])
    for name, field in (("start", "start"), ("end", "end"), ("lapses", "expires_at")):
        if booking.get(field):
            yield name, local_time(booking[field])


def window_text(booking: Mapping[str, Any]) -> str:
    start, end = (booking.get(name) and local_time(booking[name]) for name in ("start", "end"))
    return " ".join(filter(None, [start and f"from {start}", end and f"until {end}"])) or "always"


def state_in_time(booking: Mapping[str, Any]) -> str:
    """What to add to a state in a list."""
    return f" {window_text(booking)}" if booking.get("start") else ""


def local_time(seconds: float) -> str:
    """With its offset, so that it can be given back as it stands."""
    moment = datetime.fromtimestamp(round(seconds, 3)).astimezone()
    return moment.isoformat(" ", "milliseconds" if moment.microsecond else "seconds")


def with_local_times(message: str) -> str:
    """The controller's messages give times in UTC."""

    def local(found: re.Match[str]) -> str:
        try:
            return local_time(parse_time(found[0]).seconds)
        except BadInput:
            return found[0]

    return _IN_UTC.sub(local, message)


def _for_api(text: str, after: float) -> Union[str, float]:
    """A time of day is the first one after `after`."""
    text = " ".join(text.split())
    if found := _TIME_OF_DAY.fullmatch(text.lower()):
        hour, minute, second = (int(part or 0) for part in found.groups()[1:])
        day = (
            datetime.fromtimestamp(time.time()) + timedelta(days=1)
            if found[1]
            else datetime.fromtimestamp(after)
        )
        moment = day.replace(hour=hour, minute=minute, second=second, microsecond=0)
        is_past = not found[1] and moment.timestamp() <= after
        return (moment + timedelta(days=is_past)).timestamp()
    if dated := parse_date_and_time(text):
        return dated.timestamp()
    if not re.fullmatch(r"now|\+.*|[0-9.]+", text):
        raise BadInput(f"{text[:40]!r} is not a time; write it like {_FORMS}")
    parse_time(text)
    return text
