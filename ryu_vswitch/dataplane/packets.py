"""Sets of packets, as a match describes them: a value and a mask for each field that is fixed."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from ipaddress import ip_address
from typing import Any, Optional

Bits = tuple[int, int]
Packets = Mapping[str, Bits]

_ALL_BITS = -1
_MAC = re.compile(r"([0-9a-f]{2}:){5}[0-9a-f]{2}", re.I)


def packets_of(match: Iterable[tuple[str, Any]]) -> dict[str, Bits]:
    return {name: bits(value) for name, value in match}


def common(first: Packets, second: Packets) -> Optional[Packets]:
    """The packets that are in both, or None if none is."""
    both = {**first, **second}
    for name in first.keys() & second.keys():
        (a, a_mask), (b, b_mask) = first[name], second[name]
        if (a ^ b) & a_mask & b_mask:
            return None
        both[name] = a | b, a_mask | b_mask
    return both


def covers(wide: Packets, narrow: Packets) -> bool:
    for name, (value, mask) in wide.items():
        other, other_mask = narrow.get(name, (0, 0))
        if mask & ~other_mask or (value ^ other) & mask:
            return False
    return True


@lru_cache(maxsize=4096)
def bits(value: Any) -> Bits:
    """A field's value and mask, from either or both as the framework words them."""
    value, mask = value if isinstance(value, tuple) else (value, None)
    mask = _ALL_BITS if mask is None else _number(mask)
    return _number(value) & mask, mask


def _number(value: Any) -> int:
    if not isinstance(value, str):
        return int(value)
    if _MAC.fullmatch(value):
        return int(value.replace(":", ""), 16)
    try:
        return int(ip_address(value))
    except ValueError:
        # A field that the framework does not know. We fix none of those.
        return int.from_bytes(value.encode(), "big")
