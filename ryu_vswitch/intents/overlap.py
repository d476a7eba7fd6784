"""Which traffic each intent claims, so that no packet has two equally good owners."""

from __future__ import annotations

import ipaddress
from bisect import bisect_left, insort
from collections.abc import Iterator
from functools import lru_cache
from operator import le
from typing import NamedTuple, Optional, Union

from ryu_vswitch.intents.model import ICMPV6, PROTOCOL_NUMBERS, Endpoint, Intent, Match
from ryu_vswitch.intents.window import ALWAYS, Window

Fields = tuple[Union[str, int, None], ...]
# How much of each field is fixed: 0 or 1, and for a prefix its length.
Shape = tuple[int, ...]

# The start, end and owner of each turn that the same claim has, in order. No two overlap.
Turns = list[tuple[float, float, str]]

_NO_PREFIXES = None, "", ""


class Claim(NamedTuple):
    """The packets between two terminals that have these fields. None stands for any value.

    The last two fields are the leading bits of the source and destination address, as text.
    """

    terminals: tuple[str, str]
    fields: Fields
    shape: Shape

    @property
    def narrowness(self) -> int:
        """Greater than that of any claim that holds all of this one's packets, and more."""
        return sum(self.shape)


def claim_of(source: Endpoint, target: Endpoint, match: Match) -> Claim:
    proto, src_port, dst_port, dscp, src_ip, dst_ip, vlan = match
    if proto == ICMPV6:
        # "icmp" stands for this too, so the two would share their IPv6 rule.
        proto = PROTOCOL_NUMBERS["icmp"]
    version, src_bits, dst_bits = _prefixes(src_ip, dst_ip) if src_ip or dst_ip else _NO_PREFIXES
    exact = source.mac, target.mac, proto, src_port, dst_port, dscp, vlan, version
    shape = (*[value is not None for value in exact], len(src_bits), len(dst_bits))
    return Claim((source.terminal, target.terminal), (*exact, src_bits, dst_bits), shape)


@lru_cache(maxsize=4096)
def _prefixes(src_ip: Optional[str], dst_ip: Optional[str]) -> tuple[Optional[int], str, str]:
    """The IP version, and the bits that each prefix fixes."""
    return 6 if ":" in (src_ip or dst_ip or "") else 4, _bits(src_ip), _bits(dst_ip)


def _bits(prefix: Optional[str]) -> str:
    if prefix is None:
        return ""
    network = ipaddress.ip_network(prefix)
    return f"{int(network.network_address):0{network.max_prefixlen}b}"[: network.prefixlen]


def share_packets(ours: Fields, theirs: Fields) -> bool:
    return all(a is None or b is None or a == b for a, b in zip(ours[:-2], theirs)) and all(
        a.startswith(b) or b.startswith(a)
        for a, b in zip(map(str, ours[-2:]), map(str, theirs[-2:]))
    )


def _last_in(turns: Turns, window: Window) -> Optional[str]:
    """The owner of the last turn that overlaps the window."""
    before_its_end = bisect_left(turns, (window.end,))
    _, end, owner = turns[before_its_end - 1]
    return owner if before_its_end and end > window.start else None


def claims_of(intent: Intent) -> Iterator[Claim]:
    for leg, matches in intent.legs_with_matches():
        for match in matches:
            yield claim_of(leg.source, leg.target, match)


class Claims:
    """Claims grouped by which fields they fix, so that a look-up rarely scans.

    Two claims may stand together if they are disjoint, or if one fixes all that the other does
    and more: the narrower one then has the higher rule priority. Any two may if their windows do
    not overlap.
    """

    def __init__(self) -> None:
        self._owners: dict[tuple[str, str], dict[Shape, dict[Fields, Turns]]] = {}

    def add(self, claim: Claim, owner: str, window: Window = ALWAYS) -> None:
        shapes = self._owners.setdefault(claim.terminals, {})
        turns = shapes.setdefault(claim.shape, {}).setdefault(claim.fields, [])
        insort(turns, (window.start, window.end, owner))

    def remove(self, claim: Claim, window: Window = ALWAYS) -> None:
        shapes, shape = self._owners[claim.terminals], claim.shape
        turns = shapes[shape][claim.fields]
        del turns[bisect_left(turns, (window.start,))]
        if not turns:
            del shapes[shape][claim.fields]
        if not shapes[shape]:
            del shapes[shape]
        if not shapes:
            del self._owners[claim.terminals]

    def conflict(self, claim: Claim, window: Window = ALWAYS) -> Optional[tuple[str, str]]:
        """The intent that stands in this claim's way, and how."""
        mine = claim.shape
        for theirs, owners in self._owners.get(claim.terminals, {}).items():
            if theirs == mine:
                if claim.fields in owners and (owner := _last_in(owners[claim.fields], window)):
                    return owner, f"intent {owner!r} already reserves the same traffic"
                continue
            # If one fixes all that the other does, it lies within the other or apart from it.
            if all(map(le, mine, theirs)) or all(map(le, theirs, mine)):
                continue
            for fields, turns in owners.items():
                if share_packets(claim.fields, fields) and (owner := _last_in(turns, window)):
                    return owner, (
                        f"some packets would match both this and intent {owner!r}, "
                        "and neither is the narrower"
                    )
        return None
