"""Which traffic each intent claims, so that no packet has two equally good owners."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Optional, Union

from ryu_vswitch.intents.model import PROTOCOL_NUMBERS, Endpoint, Intent, Match

Fields = tuple[Union[str, int, None], ...]
Shape = tuple[bool, ...]

_ICMPV6 = 58


class Claim(NamedTuple):
    """The packets between two terminals that have these fields. None stands for any value."""

    terminals: tuple[str, str]
    fields: Fields

    @property
    def shape(self) -> Shape:
        return tuple([value is not None for value in self.fields])


def claim_of(source: Endpoint, target: Endpoint, match: Match) -> Claim:
    if match.proto == _ICMPV6:
        # "icmp" stands for this too, so the two would share their IPv6 rule.
        match = match._replace(proto=PROTOCOL_NUMBERS["icmp"])
    return Claim((source.terminal, target.terminal), (source.mac, target.mac, *match))


def claims_of(intent: Intent) -> Iterator[Claim]:
    for leg, match in intent.legs_with_matches():
        yield claim_of(leg.source, leg.target, match)


class Claims:
    """Claims grouped by which fields they fix, so that a look-up rarely scans.

    Two claims may stand together if they are disjoint, or if one fixes all that the other does
    and more: the narrower one then has the higher rule priority.
    """

    def __init__(self) -> None:
        self._owners: dict[tuple[str, str], dict[Shape, dict[Fields, str]]] = {}

    def add(self, claim: Claim, owner: str) -> None:
        shapes = self._owners.setdefault(claim.terminals, {})
        shapes.setdefault(claim.shape, {})[claim.fields] = owner

    def remove(self, claim: Claim) -> None:
        shapes, shape = self._owners[claim.terminals], claim.shape
        del shapes[shape][claim.fields]
        if not shapes[shape]:
            del shapes[shape]
        if not shapes:
            del self._owners[claim.terminals]

    def conflict(self, claim: Claim) -> Optional[tuple[str, str]]:
        """The intent that stands in this claim's way, and how."""
        mine = claim.shape
        for theirs, owners in self._owners.get(claim.terminals, {}).items():
            if theirs == mine:
                if claim.fields in owners:
                    owner = owners[claim.fields]
                    return owner, f"intent {owner!r} already reserves the same traffic"
                continue
            common = [index for index, fixed in enumerate(mine) if fixed and theirs[index]]
            if len(common) in (sum(mine), sum(theirs)):
                continue
            for fields, owner in owners.items():
                if all(fields[index] == claim.fields[index] for index in common):
                    return owner, (
                        f"some packets would match both this and intent {owner!r}, "
                        "and neither is the narrower"
                    )
        return None
