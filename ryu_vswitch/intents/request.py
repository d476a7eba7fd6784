"""What a caller may ask for, and the validation of it."""

from __future__ import annotations

import ipaddress
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, Optional, TypeVar, Union

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from ryu_vswitch.errors import BadInput
from ryu_vswitch.intents.crossings import MAX_GATEWAYS
from ryu_vswitch.intents.model import ICMPV6, PROTOCOL_NUMBERS, STAR_FIRST, IntentView, Match, Spec
from ryu_vswitch.intents.timed_request import Timed, TimedChange, Volume
from ryu_vswitch.intents.times import MAX_VOLUME, parse_volume
from ryu_vswitch.network.units import MAX_RATE, format_rate, parse_rate

MAX_BATCH = 5000
MAX_TTL = 10 * 365 * 24 * 3600
_PROTOCOLS_WITH_PORTS = {PROTOCOL_NUMBERS[name] for name in ("tcp", "udp", "sctp")}
_ERRORS_SHOWN = 5
# The tags of the forms that a slice's members can take. They are no fields of a request.
_FORMS = ("<list>", "<named>", "<rate>", "<rates>")
_PATH_NEEDS_VIEW = 'path needs "view": "routing" or "bandwidth"; the star has no paths'


def needs_unit(remedy: str) -> BeforeValidator:
    def check(value: Any) -> Any:
        if isinstance(value, (int, float)) and not isinstance(value, bool):
            raise ValueError(f"a bare number is ambiguous; {remedy}")
        return value

    return BeforeValidator(check)


def _positive_rate(text: str) -> str:
    try:
        rate = parse_rate(text)
    except BadInput as error:
        raise ValueError(f'{error}, or give an integer as "rate_bps": 50000000') from None
    if rate == 0:
        raise ValueError("a rate must be above zero")
    return text


def _addressable(text: str) -> str:
    # An id is one segment of a URL's path.
    if not text.isprintable() or "/" in text or text in (".", "..") or text != text.strip():
        raise ValueError("an id is printable text with no '/', no outer spaces, and not . or ..")
    return text


def _protocol(value: Any) -> Any:
    if isinstance(value, str) and value.lower() in PROTOCOL_NUMBERS:
        return value.lower()
    if type(value) is int and 0 <= value <= 255:
        return value
    raise ValueError(f"use one of {', '.join(PROTOCOL_NUMBERS)} or a number up to 255")


def _prefix(text: str) -> str:
    try:
        given = ipaddress.ip_interface(text.replace("%", "?"))
    except ValueError:
        raise ValueError("use an IP address, or a prefix like 10.2.0.0/16 or fd00::/64") from None
    if given.ip != given.network.network_address:
        raise ValueError(f"write {given.network} for the prefix, or {given.ip} for one address")
    return str(given.network)


Name = Annotated[str, Field(min_length=1, max_length=256)]
Names = Annotated[list[Name], Field(max_length=256)]
Gateway = Union[Name, Annotated[list[Name], Field(min_length=2, max_length=2)]]
IntentId = Annotated[str, Field(min_length=1, max_length=128), AfterValidator(_addressable)]
Rate = Annotated[
    str,
    Field(max_length=64),
    needs_unit('write "rate": "50Mbps" or "rate_bps": 50000000'),
    AfterValidator(_positive_rate),
]
RateBps = Annotated[int, Field(ge=1, le=MAX_RATE)]
Priority = Annotated[int, Field(ge=-(2**31), lt=2**31)]
Ttl = Annotated[float, Field(gt=0, le=MAX_TTL, allow_inf_nan=False)]
TransportPort = Annotated[int, Field(ge=0, le=65535)]
Prefix = Annotated[str, Field(max_length=64), AfterValidator(_prefix)]
Protocol = Annotated[
    Union[Literal["tcp", "udp", "sctp", "icmp"], Annotated[int, Field(ge=0, le=255)]],
    BeforeValidator(_protocol),
]


class StrictModel(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class MatchRequest(StrictModel):
    """Which of the traffic between the two ends is reserved, in IPv4 and IPv6 alike."""

    proto: Optional[Protocol] = Field(None, description="A name, or an IP protocol number.")
    src_port: Optional[TransportPort] = None
    dst_port: Optional[TransportPort] = None
    dscp: Optional[Annotated[int, Field(ge=0, le=63)]] = None
    src_ip: Optional[Prefix] = Field(
        None, description="An address or prefix, such as one behind `src`. It fixes the IP version."
    )
    dst_ip: Optional[Prefix] = Field(None, description="As `src_ip`, such as one behind `dst`.")
    vlan: Optional[Annotated[int, Field(ge=1, le=4094)]] = Field(
        None, description="The host's own VLAN tag. Left out, any tag or none."
    )

    @model_validator(mode="after")
    def _one_ip_version(self) -> MatchRequest:
        in_ipv6 = {":" in prefix for prefix in (self.src_ip, self.dst_ip) if prefix}
        if len(in_ipv6) > 1:
            raise ValueError("src_ip and dst_ip must both be IPv4, or both IPv6")
        if self.proto == ICMPV6 and False in in_ipv6:
            raise ValueError(f"proto {ICMPV6} is ICMPv6, so it takes no IPv4 prefix")
        return self

    @model_validator(mode="after")
    def _ports_need_a_protocol(self) -> MatchRequest:
        has_port = self.src_port is not None or self.dst_port is not None
        if has_port and self._number() not in _PROTOCOLS_WITH_PORTS:
            raise ValueError("src_port and dst_port need proto tcp, udp or sctp")
        return self

    def _number(self) -> Optional[int]:
        return PROTOCOL_NUMBERS[self.proto] if isinstance(self.proto, str) else self.proto

    def to_match(self) -> Match:
        ports, prefixes = (self.src_port, self.dst_port), (self.src_ip, self.dst_ip)
        return Match(self._number(), *ports, self.dscp, *prefixes, self.vlan)


class Rated(StrictModel):
    rate: Optional[Rate] = Field(None, description="With a unit, such as 50Mbps.")
    rate_bps: Optional[RateBps] = Field(None, description="In bit/s, instead of `rate`.")

    @model_validator(mode="after")
    def _one_rate(self) -> Rated:
        if self.rate is not None and self.rate_bps is not None:
            raise ValueError("give rate or rate_bps, not both")
        return self

    def bps(self) -> Optional[int]:
        return self.rate_bps if self.rate is None else parse_rate(self.rate)


class _Ranged(Rated):
    max_rate: Optional[Rate] = Field(
        None,
        description="Makes `rate` a minimum: idle capacity may be used up to this, where every "
        "port on the way has queues. In a change, null takes it away.",
    )
    max_rate_bps: Optional[RateBps] = Field(None, description="In bit/s, instead of `max_rate`.")

    @model_validator(mode="after")
    def _one_max_rate(self) -> _Ranged:
        if self.max_rate is not None and self.max_rate_bps is not None:
            raise ValueError("give max_rate or max_rate_bps, not both")
        if said := _why_not_a_range(self.bps(), self.max_bps()):
            raise ValueError(said)
        return self

    def max_bps(self) -> Optional[int]:
        return self.max_rate_bps if self.max_rate is None else parse_rate(self.max_rate)


def _why_not_a_range(rate: Optional[int], most: Optional[int]) -> Optional[str]:
    if rate and most and most < rate:
        return f"max_rate ({format_rate(most)}) is below rate ({format_rate(rate)})"
    return None


class IntentRequest(Timed, _Ranged):
    """A rate to reserve between two hosts or edge ports."""

    id: Optional[IntentId] = Field(None, description="Repeating a request with it books once.")
    src: Name = Field(description="A host's name, IP address or MAC, or an edge port's name.")
    dst: Name = Field(description="As `src`.")
    match: Optional[MatchRequest] = None
    bidirectional: bool = Field(False, description="Also reserve the same rate on the way back.")
    view: Optional[IntentView] = Field(
        None,
        description="What to book against. `auto` is the star if it fits there, else wherever the "
        "fabric has room. The default is the `default_view` setting, which is `star` unless set.",
    )
    path: Optional[Annotated[Names, Field(min_length=1)]] = Field(
        None, description="The ids of the edges to follow in the routing or bandwidth view."
    )
    split: Literal["auto", "never", "always"] = Field(
        "auto", description="`auto` takes one path if any has room; `always` follows the template."
    )
    protect: bool = Field(False, description="Book and install a disjoint backup path.")
    priority: Priority = Field(0, description="Higher keeps its rate when capacity is lost.")
    ttl: Optional[Ttl] = Field(None, description="Seconds from its start until it lapses.")
    volume: Optional[Volume] = Field(
        None,
        description="With `end`, in place of a rate: payload to move, such as 20 GB. The answer "
        "has the rate and the window that finish soonest.",
    )
    volume_bytes: Optional[Annotated[int, Field(ge=1, le=MAX_VOLUME)]] = Field(
        None, description="In bytes, instead of `volume`."
    )
    avoid: Names = Field(
        default_factory=list, description="Switches, or links by port name or id, to stay off."
    )
    via: Annotated[list[Name], Field(max_length=16)] = Field(
        default_factory=list, description="Switches or links to pass, in this order."
    )
    max_hops: Optional[Annotated[int, Field(ge=0, le=255)]] = Field(
        None, description="The most links between switches that a path may take."
    )
    gateways: Annotated[list[Gateway], Field(max_length=MAX_GATEWAYS)] = Field(
        default_factory=list,
        description="The routers on the way, in order: each a host, or its two interfaces as "
        "`[entry, exit]`. Left out, they are learned from the traffic.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> IntentRequest:
        if self.volume or self.volume_bytes:
            if self.bps() or (self.volume and self.volume_bytes):
                raise ValueError("give only one of rate, rate_bps, volume and volume_bytes")
            if self.end is None:
                raise ValueError('a volume needs an "end", the time by which it is to be moved')
        elif self.rate is None and self.rate_bps is None:
            raise ValueError('a rate is needed: "rate": "50Mbps" or "rate_bps": 50000000')
        if self.max_bps() and not self.bps():
            raise ValueError("max_rate goes with a rate, and not with a volume")
        if self.path and self.view in STAR_FIRST:
            raise ValueError(_PATH_NEEDS_VIEW)
        if self.path and self.gateways:
            raise ValueError("path is one crossing of the fabric, so it takes no gateways")
        if self.split == "always":
            for field in ("protect", "path", "avoid", "via"):
                if getattr(self, field):
                    raise ValueError(f'"split": "always" follows the template, so takes no {field}')
            if self.max_hops is not None:
                raise ValueError('"split": "always" follows the template, so takes no max_hops')
        return self

    def to_spec(self, default_view: str = "star") -> Spec:
        view = self.view or default_view
        if self.path and view in STAR_FIRST:
            raise BadInput(_PATH_NEEDS_VIEW, errors=[{"field": "", "message": _PATH_NEEDS_VIEW}])
        volume = parse_volume(self.volume) if self.volume else self.volume_bytes
        return Spec(
            self.src,
            self.dst,
            self.bps() or 0,
            self.match.to_match() if self.match else Match(),
            self.bidirectional,
            view,
            tuple(self.path or ()),
            # A transfer is often one connection, which cannot use a split.
            "never" if volume and self.split == "auto" else self.split,
            self.protect,
            self.priority,
            self.ttl,
            tuple(self.avoid),
            tuple(self.via),
            self.max_hops,
            max_rate=self.max_bps(),
            timing=self.timing(volume),
            gateways=tuple((g, g) if isinstance(g, str) else (g[0], g[1]) for g in self.gateways),
        )


class IntentChange(TimedChange, _Ranged):
    """What to change in an intent. Fields left out stay as they are."""

    priority: Optional[Priority] = None
    ttl: Optional[Ttl] = Field(None, description="Seconds from now; null makes it permanent.")

    def applied_to(self, spec: Spec) -> Spec:
        has_max = not self.model_fields_set.isdisjoint(("max_rate", "max_rate_bps"))
        rate, most = self.bps() or spec.rate, self.max_bps() if has_max else spec.max_rate
        if said := _why_not_a_range(rate, most):
            raise BadInput(said, errors=[{"field": "max_rate", "message": said}])
        return spec._replace(
            rate=rate,
            max_rate=most,
            priority=spec.priority if self.priority is None else self.priority,
            ttl=self.ttl if self.renews else spec.ttl,
        )


Model = TypeVar("Model", bound=BaseModel)


def parse(model: type[Model], document: Any, where: str = "") -> Model:
    """Validate a document, naming each faulty field in one BadInput."""
    if not isinstance(document, dict):
        raise BadInput(f"{where}expected an object with named fields")
    try:
        return model.model_validate(document)
    except ValidationError as error:
        faults = [
            {
                "field": ".".join(str(part)[:64] for part in fault["loc"] if part not in _FORMS),
                "message": "unknown field"
                if fault["type"] == "extra_forbidden"
                else fault["msg"].removeprefix("Value error, "),
            }
            for fault in error.errors(include_url=False)[:_ERRORS_SHOWN]
        ]
    said = "; ".join(f"{f['field']}: {f['message']}".removeprefix(": ") for f in faults)
    raise BadInput(f"{where}{said}", errors=faults)


def parse_intents(document: Any, pause: Callable[[], None] = lambda: None) -> list[IntentRequest]:
    """Validate one intent, or a list of them, calling `pause` between those."""
    if not isinstance(document, list):
        return [parse(IntentRequest, document)]
    if not 1 <= len(document) <= MAX_BATCH:
        raise BadInput(f"a batch has 1 to {MAX_BATCH} intents, not {len(document)}")
    requests = []
    for number, item in enumerate(document, 1):
        requests.append(parse(IntentRequest, item, f"intent {number}: "))
        pause()
    check_distinct(requests)
    return requests


def check_distinct(requests: Sequence[IntentRequest]) -> None:
    for id, count in Counter(request.id for request in requests).items():
        if id is not None and count > 1:
            raise BadInput(f"{count} intents of the batch have the id {id!r}")
