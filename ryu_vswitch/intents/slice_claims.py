"""Which traffic each slice claims, so that no packet has two slices that are equally good."""

from __future__ import annotations

from collections import defaultdict
from operator import le
from typing import NamedTuple

from ryu_vswitch.errors import Refused
from ryu_vswitch.intents.model import Endpoint, Match
from ryu_vswitch.intents.overlap import claim_of, share_packets
from ryu_vswitch.intents.slices import Member, Slice, kind_and_name, title
from ryu_vswitch.intents.window import Window

_ANYONE = Endpoint("")


def fields_fixed(match: Match) -> int:
    """Of two slices that a packet belongs to, the one with the higher figure has it."""
    return sum(value is not None for value in match)


class _Seat(NamedTuple):
    member: Member
    end: Endpoint
    match: Match
    window: Window


class SliceClaims:
    """A host may be in many slices. Two of them clash only if they share a sender and a receiver.

    Intents are no concern here, since any intent is narrower than any slice.
    """

    def __init__(self) -> None:
        self._seats: dict[str, dict[str, _Seat]] = {}

    def check(self, slice: Slice) -> None:
        shared: dict[str, list[tuple[Member, _Seat]]] = defaultdict(list)
        for member, (_, end) in zip(slice.spec.members, slice.endpoints()):
            for owner, seat in self._seats.get(end.terminal, {}).items():
                is_same = None in (end.mac, seat.end.mac) or end.mac == seat.end.mac
                if is_same and seat.window.overlaps(slice.window):
                    shared[owner].append((member, seat))
        for owner, both in shared.items():
            senders = [ours.name for ours, seat in both if ours.send and seat.member.send]
            receivers = [ours.name for ours, seat in both if ours.receive and seat.member.receive]
            pair = next(((a, b) for a in senders for b in receivers if a != b), None)
            if pair and _clash(slice.spec.match, both[0][1].match):
                raise Refused(
                    f"some packets from {pair[0]} to {pair[1]} would belong to both this and "
                    f"{title(owner)}; tell the two apart with a match",
                    cause="overlap",
                    conflicts_with=kind_and_name(owner)[1],
                )

    def add(self, slice: Slice) -> None:
        for member, (_, end) in zip(slice.spec.members, slice.endpoints()):
            seat = _Seat(member, end, slice.spec.match, slice.window)
            self._seats.setdefault(end.terminal, {})[slice.id] = seat

    def remove(self, slice: Slice) -> None:
        for _, end in slice.endpoints():
            del self._seats[end.terminal][slice.id]
            if not self._seats[end.terminal]:
                del self._seats[end.terminal]


def _clash(first: Match, second: Match) -> bool:
    wide, narrow = sorted((first, second), key=fields_fixed)
    outer, inner = (claim_of(_ANYONE, _ANYONE, match) for match in (wide, narrow))
    is_narrower = fields_fixed(wide) < fields_fixed(narrow) and all(
        map(le, outer.shape, inner.shape)
    )
    return share_packets(outer.fields, inner.fields) and not is_narrower
