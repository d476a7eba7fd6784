"""Rates as people write them, and as integer bit/s."""

from __future__ import annotations

import re
from fractions import Fraction
from functools import lru_cache

from ryu_vswitch.errors import BadInput

# Exact in a float, and so in every JSON reader and in the LP solver.
MAX_RATE = 10**15

_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_RATE = re.compile(
    r"(?P<number>[0-9]{1,20}(?:\.[0-9]{0,20})?|\.[0-9]{1,20})\s*(?P<prefix>[kmgt]?)"
    r"(?:(?P<unit>bits?|bytes?|b)(?P<per>ps|/s|/sec)?)?",
    re.IGNORECASE | re.ASCII,
)


# A batch repeats the same few rates, and exact arithmetic is slow.
@lru_cache(maxsize=256)
def parse_rate(text: str) -> int:
    """Read `50Mbps`, `50M`, `1.5 Gbit/s` or `6 MB/s` (bytes) as bit/s, in powers of ten.

    >>> parse_rate("1.5 Gbit/s")
    1500000000
    """
    shown = repr(text[:40])
    found = _RATE.fullmatch(" ".join(text.split()))
    if not found:
        raise BadInput(f"{shown} is not a rate; write it like 50Mbps, 1.5 Gbit/s or 800 kbps")
    prefix, unit, per = found["prefix"], found["unit"] or "", found["per"] or ""
    if not prefix and not unit:
        raise BadInput(f"{shown} has no unit; write it like {found['number']}Mbps")
    # "MBPS" is "Mbps" in capitals, whereas "MBps" and "MB/s" set the B apart to mean bytes.
    in_bytes = unit.lower().startswith("byte") or (unit == "B" and per != "PS")
    rate = Fraction(found["number"]) * _PREFIXES[prefix.lower()] * (8 if in_bytes else 1)
    if rate.denominator != 1:
        raise BadInput(f"{shown} is not a whole number of bit/s")
    if rate > MAX_RATE:
        raise BadInput(f"{shown} is above the largest rate, {format_rate(MAX_RATE)}")
    return int(rate)


def format_rate(bps: int) -> str:
    """Show a rate to at most three decimals, rounded down so that a figure shown also fits.

    >>> format_rate(47_500_000)
    '47.5 Mbit/s'
    """
    for prefix, scale in (("T", 10**12), ("G", 10**9), ("M", 10**6), ("k", 10**3)):
        if bps >= scale:
            whole, thousandths = divmod(bps * 1000 // scale, 1000)
            return f"{whole}.{thousandths:03d}".rstrip("0").rstrip(".") + f" {prefix}bit/s"
    return f"{bps} bit/s"


def parse_share(text: str) -> Fraction:
    """Read a headroom, `5%` or `0.05`, as an exact share below one."""
    found = re.fullmatch(r"([0-9]{1,3}(?:\.[0-9]{1,9})?|\.[0-9]{1,9})\s*(%?)", text.strip())
    share = Fraction(found[1]) / (100 if found[2] else 1) if found else None
    if share is None or share >= 1:
        raise BadInput(f"{text[:40]!r} is not a share below 100%; write it like 5% or 0.05")
    return share


def less_headroom(capacity: int, headroom: Fraction) -> int:
    """The part of a link's capacity that may be booked."""
    return capacity * (headroom.denominator - headroom.numerator) // headroom.denominator
