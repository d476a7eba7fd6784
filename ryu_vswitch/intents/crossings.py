"""Traffic that passes routers crosses the fabric several times. Each crossing is a leg."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Optional

from ryu_vswitch.errors import Refused
from ryu_vswitch.intents.model import Endpoint, Leg, Match, Pair, Spec, Way

MAX_GATEWAYS = 8
# Each costs a rule at every crossing.
MAX_PAIRS = 16


def stops(spec: Spec, way: Way, is_back: bool) -> Iterator[tuple[str, str]]:
    """The names of the two ends of each crossing, in the traffic's order."""
    first, last = (spec.dst, spec.src) if is_back else (spec.src, spec.dst)
    names = [first, *(name for router in way.routers for name in router), last]
    return zip(names[::2], names[1::2])


def routed_legs(
    spec: Spec, ways: Sequence[Way], resolve: Callable[[str], Endpoint]
) -> tuple[Leg, ...]:
    legs: list[Leg] = []
    claimed: set[tuple[Leg, Optional[Pair]]] = set()
    for is_back, way in enumerate(ways):
        for start, end in stops(spec, way, bool(is_back)):
            leg = Leg(resolve(start), resolve(end), ())
            if leg.source.terminal == leg.target.terminal:
                said = f"{start} and {end} are on the same port, so their traffic meets no switch"
                raise Refused(said, cause="no_path")
            claims = {(leg, pair) for pair in way.pairs or [None]}
            if not claimed.isdisjoint(claims):
                raise Refused(f"the way leads from {start} to {end} twice", cause="no_path")
            claimed |= claims
            legs.append(leg)
    return tuple(legs)


def named_ways(spec: Spec, pairs: Iterable[Pair] = ()) -> tuple[Way, ...]:
    """The way over `spec.gateways`, and for a bidirectional intent the same way back."""
    there = Way(spec.gateways, tuple(pairs))
    back = Way(
        tuple((exit, entry) for entry, exit in reversed(there.routers)),
        tuple((target, source) for source, target in there.pairs),
    )
    return (there, back) if spec.bidirectional else (there,)


def pair_of(match: Match, source: str, target: str) -> Pair:
    """The match's prefixes; where it has none, these addresses."""
    bits = 128 if ":" in source else 32
    return match.src_ip or f"{source}/{bits}", match.dst_ip or f"{target}/{bits}"
