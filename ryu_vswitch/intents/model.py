"""An intent as plain values: what was asked, and where it is placed."""

from __future__ import annotations

import ipaddress
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, NamedTuple, Optional

from ryu_vswitch.intents.times import Timing
from ryu_vswitch.intents.window import ALWAYS, Window, settled_state
from ryu_vswitch.network.model import Branch, Path

# `auto` is the star if the intent fits there, and else wherever the fabric has room.
IntentView = Literal["star", "routing", "bandwidth", "auto"]
STAR_FIRST = ("star", "auto")

PROTOCOL_NUMBERS = {"tcp": 6, "udp": 17, "sctp": 132, "icmp": 1}
ICMPV6 = 58
_PROTOCOL_NAMES = {number: name for name, number in PROTOCOL_NUMBERS.items()}
_MAC = re.compile(r"[0-9a-f]{2}([:-][0-9a-f]{2}){5}")


def canonical_address(text: str) -> Optional[str]:
    """An IP address or MAC in the one spelling used here; None for any other text."""
    if _MAC.fullmatch(text.lower()):
        return text.lower().replace("-", ":")
    try:
        return str(ipaddress.ip_address(text.partition("%")[0]))
    except ValueError:
        return None


class Match(NamedTuple):
    proto: Optional[int] = None
    src_port: Optional[int] = None
    dst_port: Optional[int] = None
    dscp: Optional[int] = None
    # Prefixes such as 10.2.0.0/16, both of one IP version.
    src_ip: Optional[str] = None
    dst_ip: Optional[str] = None
    # The host's own tag. None stands for any tag, and for none.
    vlan: Optional[int] = None

    def reversed(self) -> Match:
        proto, src_port, dst_port, dscp, src_ip, dst_ip, vlan = self
        return Match(proto, dst_port, src_port, dscp, dst_ip, src_ip, vlan)

    def document(self) -> dict[str, Any]:
        fields: dict[str, Any] = {
            name: value for name, value in zip(self._fields, self) if value is not None
        }
        if self.proto is not None:
            fields["proto"] = _PROTOCOL_NAMES.get(self.proto, self.proto)
        return fields


# The names by which traffic enters and leaves each router, in order.
Routers = tuple[tuple[str, str], ...]
# A source prefix and a destination prefix.
Pair = tuple[str, str]


class Way(NamedTuple):
    """The routers that one direction of an intent passes; with none, it goes straight."""

    routers: Routers = ()
    # Between routers, MACs no longer say whose a packet is, and these do.
    pairs: tuple[Pair, ...] = ()
    # The tag with which the sender was seen to reach the first.
    vlan: Optional[int] = None


class Spec(NamedTuple):
    """A validated request. `IntentRequest` describes the fields."""

    src: str
    dst: str
    rate: int
    match: Match = Match()
    bidirectional: bool = False
    view: str = "star"
    path: tuple[str, ...] = ()
    split: str = "auto"
    protect: bool = False
    priority: int = 0
    ttl: Optional[float] = None
    avoid: tuple[str, ...] = ()
    via: tuple[str, ...] = ()
    max_hops: Optional[int] = None
    timing: Optional[Timing] = None
    gateways: Routers = ()
    max_rate: Optional[int] = None

    @property
    def names(self) -> tuple[str, ...]:
        """The hosts and edge ports that it depends on."""
        return sum(self.gateways, (self.src, self.dst))

    @property
    def splittable(self) -> bool:
        return self.split != "never" and not self.protect and not self.via and self.max_hops is None

    @property
    def volume(self) -> Optional[int]:
        """The bytes of a transfer. Its rate is 0 until admission has chosen one."""
        return self.timing.volume if self.timing else None

    @property
    def uses_views(self) -> bool:
        """Whether admitting it takes more than the ledger."""
        return self.view in STAR_FIRST or self.split == "always" or bool(self.path)


class Endpoint(NamedTuple):
    """A terminal of the network, and the one host behind it that is meant, if only one is."""

    terminal: str
    mac: Optional[str] = None


class Leg(NamedTuple):
    """One direction of a placed intent. The backup, if any, is booked at the leg's whole rate."""

    source: Endpoint
    target: Endpoint
    branches: tuple[Branch, ...]
    backup: Optional[Path] = None

    @property
    def paths(self) -> list[Path]:
        paths = [branch.links for branch in self.branches]
        return [*paths, self.backup] if self.backup else paths

    def bookings(self) -> Iterator[tuple[str, int]]:
        for links, rate in self.branches:
            for link in links:
                yield link, rate
        if self.backup:
            # The links of the two hosts are shared, and only one of the paths is used at a time.
            primary, rate = self.branches[0]
            for link in self.backup:
                if link not in primary:
                    yield link, rate


class Intent(NamedTuple):
    """An admitted intent. Without legs it is suspended, and `reason` says why."""

    id: str
    spec: Spec
    # Rises with each admission, so it orders intents by age.
    serial: int
    legs: tuple[Leg, ...] = ()
    reason: Optional[str] = None
    # The physical links that `spec.path` stood for on admission, since views change.
    corridor: Optional[frozenset[str]] = None
    revision: int = 1
    created_at: float = 0.0
    expires_at: Optional[float] = None
    window: Window = ALWAYS
    # For each direction, unless all go straight. A way has a leg for each crossing of the fabric.
    ways: tuple[Way, ...] = ()

    @property
    def rank(self) -> tuple[bool, int, int]:
        """Sorts those who keep their bandwidth first."""
        return self.window.is_scheduled, -self.spec.priority, self.serial

    @property
    def protected(self) -> bool:
        """Whether every leg that crosses a link between switches has a backup."""
        return bool(self.spec.protect and self.legs) and all(
            leg.backup or len(leg.branches[0].links) <= 2 for leg in self.legs
        )

    def crossing(self, index: int) -> tuple[bool, int]:
        """Whether that leg is on the way back, and how many routers its traffic has passed."""
        there = 1 + len(self.ways[0].routers) if self.ways else 1
        return (True, index - there) if index >= there else (False, index)

    def legs_with_matches(self) -> Iterator[tuple[Leg, Sequence[Match]]]:
        """A leg has one match, or on a way through routers one for each pair of addresses."""
        for index, leg in enumerate(self.legs):
            is_back, passed = self.crossing(index)
            match = self.spec.match.reversed() if is_back else self.spec.match
            if not (self.ways and (way := self.ways[is_back]).routers):
                yield leg, (match,)
                continue
            # The tag is that of `src`, and a router puts another.
            if passed != (len(way.routers) if is_back else 0):
                match = match._replace(vlan=None)
            yield leg, [match._replace(src_ip=src, dst_ip=dst) for src, dst in way.pairs]

    def bookings(self) -> list[tuple[str, int]]:
        return [booking for leg in self.legs for booking in leg.bookings()]

    def endpoints(self) -> Iterator[tuple[str, Endpoint]]:
        """What each name stood for when it was placed. A routed one's are looked up anew."""
        return zip(self.spec.names, self.legs[0][:2] if self.legs and not self.ways else ())

    def document(self, nodes_along: Callable[[Leg, Path], Sequence[str]]) -> dict[str, Any]:
        spec = self.spec
        return {
            "id": self.id,
            "state": settled_state(self.legs, self.window),
            "reason": self.reason,
            "src": spec.src,
            "dst": spec.dst,
            "rate_bps": spec.rate,
            "max_rate_bps": spec.max_rate,
            "match": spec.match.document(),
            "bidirectional": spec.bidirectional,
            "view": spec.view,
            "path": list(spec.path) or None,
            "split": spec.split,
            "protect": spec.protect,
            "protected": self.protected,
            "priority": spec.priority,
            "ttl": spec.ttl,
            **self.window.document(),
            "volume_bytes": spec.volume,
            "avoid": list(spec.avoid),
            "via": list(spec.via),
            "max_hops": spec.max_hops,
            "gateways": [
                entry if entry == exit else [entry, exit] for entry, exit in spec.gateways
            ],
            "paths": [
                {"nodes": nodes_along(leg, links), "links": list(links), "rate_bps": rate}
                for leg in self.legs
                for links, rate in leg.branches
            ],
            "backup_paths": [
                {
                    "nodes": nodes_along(leg, leg.backup),
                    "links": list(leg.backup),
                    "rate_bps": spec.rate,
                }
                for leg in self.legs
                if leg.backup
            ],
            "max_connection_bps": min(
                (max(branch.rate for branch in leg.branches) for leg in self.legs), default=0
            ),
        }
