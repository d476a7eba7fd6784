"""The rates that callers give and get: of ports, and between terminals."""

from __future__ import annotations

from typing import NamedTuple, Optional


class PortRates(NamedTuple):
    """What each port may send and receive, in bit/s by port name."""

    send: dict[str, int]
    receive: dict[str, int]


class Demand(NamedTuple):
    """A rate between two terminals, on any links or only on those `allowed`."""

    source: str
    target: str
    rate: int
    allowed: Optional[frozenset[str]] = None
