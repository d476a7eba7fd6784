"""What a caller may ask of a slice, and the validation of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Optional, Union

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from ryu_vswitch.errors import BadInput, NotFound
from ryu_vswitch.intents.model import Match
from ryu_vswitch.intents.request import (
    IntentId,
    MatchRequest,
    Name,
    Names,
    Priority,
    Rate,
    Rated,
    StrictModel,
    Ttl,
    needs_unit,
)
from ryu_vswitch.intents.slices import Member, SliceSpec
from ryu_vswitch.intents.timed_request import Timed, TimedChange
from ryu_vswitch.network.units import MAX_RATE, parse_rate

MAX_MEMBERS = 1024
_NEEDS_UNIT = needs_unit('write "50Mbps", or give "send_bps" and "receive_bps"')


def _rate_or_zero(text: str) -> str:
    try:
        parse_rate(text)
    except BadInput as error:
        raise ValueError(str(error)) from None
    return text


def _distinct(names: list[str]) -> list[str]:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{name} is listed {count} times")
    return names


_RateOrZero = Annotated[str, Field(max_length=64), _NEEDS_UNIT, AfterValidator(_rate_or_zero)]
_BpsOrZero = Annotated[int, Field(ge=0, le=MAX_RATE)]


class MemberRequest(StrictModel):
    """One member's rates. Either may be zero, and its traffic that way is then not reserved."""

    send: Optional[_RateOrZero] = Field(None, description="With a unit, such as 40Mbps.")
    send_bps: Optional[_BpsOrZero] = None
    receive: Optional[_RateOrZero] = None
    receive_bps: Optional[_BpsOrZero] = None

    @model_validator(mode="after")
    def _one_figure_each(self) -> MemberRequest:
        for name in ("send", "receive"):
            if None not in (getattr(self, name), getattr(self, f"{name}_bps")):
                raise ValueError(f"give {name} or {name}_bps, not both")
        return self

    def bps(self) -> tuple[Optional[int], Optional[int]]:
        return (
            self.send_bps if self.send is None else parse_rate(self.send),
            self.receive_bps if self.receive is None else parse_rate(self.receive),
        )


# The JSON type decides which form is meant, so that a fault is reported for that form alone.
_MemberRates = Annotated[
    Union[
        Annotated[Rate, _NEEDS_UNIT, Tag("<rate>")],
        Annotated[MemberRequest, Tag("<rates>")],
    ],
    Discriminator(
        lambda value: "<rates>" if isinstance(value, (dict, MemberRequest)) else "<rate>"
    ),
]
_MemberList = Annotated[
    list[Name],
    Field(min_length=2, max_length=MAX_MEMBERS),
    AfterValidator(_distinct),
    Tag("<list>"),
]


def _form_of_members(value: Any) -> str:
    return "<named>" if isinstance(value, dict) else "<list>"


_Members = Annotated[
    Union[
        _MemberList,
        Annotated[
            dict[Name, _MemberRates], Field(min_length=2, max_length=MAX_MEMBERS), Tag("<named>")
        ],
    ],
    Discriminator(_form_of_members),
]
_MemberChanges = Annotated[
    Union[
        _MemberList,
        Annotated[
            dict[Name, Optional[_MemberRates]], Field(max_length=MAX_MEMBERS), Tag("<named>")
        ],
    ],
    Discriminator(_form_of_members),
]


class SliceRequest(Timed, Rated):
    """A big switch of its own: any traffic among the members, within their rates."""

    id: Optional[IntentId] = Field(None, description="Repeating a request with it books once.")
    members: _Members = Field(
        description="Hosts or edge ports: a list, in which each sends and receives at `rate`, "
        "or an object with each one's rate, or its `send` and `receive`."
    )
    match: Optional[MatchRequest] = None
    split: Literal["auto", "never"] = Field(
        "auto", description="`auto` takes one tree if any has room, and otherwise several."
    )
    priority: Priority = Field(0, description="Higher keeps its rates when capacity is lost.")
    ttl: Optional[Ttl] = Field(None, description="Seconds from its start until it lapses.")
    avoid: Names = Field(
        default_factory=list, description="Switches, or links by port name or id, to stay off."
    )

    def to_spec(self) -> SliceSpec:
        given = self.members if isinstance(self.members, dict) else dict.fromkeys(self.members)
        default = self.bps(), self.bps()
        return SliceSpec(
            _checked(_member(name, rates, default) for name, rates in given.items()),
            match=self.match.to_match() if self.match else Match(),
            split=self.split,
            priority=self.priority,
            ttl=self.ttl,
            avoid=tuple(self.avoid),
            timing=self.timing(),
        )


class SliceChange(TimedChange, Rated):
    """What to change in a slice. Fields left out stay as they are; `rate` is for every member."""

    members: Optional[_MemberChanges] = Field(
        None,
        description="A list is the new membership. An object changes only those that it names: "
        "rates join or resize a member, `{}` joins one at the common rate, and null removes one.",
    )
    priority: Optional[Priority] = None
    ttl: Optional[Ttl] = Field(None, description="Seconds from now; null makes it permanent.")

    @property
    def names(self) -> list[str]:
        """The members that may be new."""
        if isinstance(self.members, dict):
            return [name for name, rates in self.members.items() if rates is not None]
        return self.members or []

    def applied_to(self, spec: SliceSpec) -> SliceSpec:
        had = {member.name: member[1:] for member in spec.members}
        given: dict[str, Any] = dict.fromkeys(
            self.members if isinstance(self.members, list) else had
        )
        for name, rates in self.members.items() if isinstance(self.members, dict) else ():
            given[name] = rates
            if rates is None and name not in had:
                raise NotFound(f"the slice has no member {name!r}")
            if rates is None:
                del given[name]
        rate, common = self.bps(), (spec.common_rate, spec.common_rate)
        return spec._replace(
            members=_checked(
                _member(name, rates, (rate, rate) if rate else had.get(name, common))
                for name, rates in given.items()
            ),
            priority=spec.priority if self.priority is None else self.priority,
            ttl=self.ttl if self.renews else spec.ttl,
        )


def _member(
    name: str,
    given: Union[str, MemberRequest, None],
    default: tuple[Optional[int], Optional[int]],
) -> Member:
    if isinstance(given, str):
        return Member(name, parse_rate(given), parse_rate(given))
    own = given.bps() if given else default
    send, receive = (rate if rate is not None else other for rate, other in zip(own, default))
    if send is None or receive is None:
        lacks = "a rate" if send == receive else f"a {'send' if send is None else 'receive'} rate"
        raise _bad_members(f'{name} needs {lacks}: its own, or a "rate" such as "20Mbps" for all')
    if not send and not receive:
        raise _bad_members(f"{name} would neither send nor receive")
    return Member(name, send, receive)


def _checked(found: Iterable[Member]) -> tuple[Member, ...]:
    members = tuple(found)
    if not 2 <= len(members) <= MAX_MEMBERS:
        raise _bad_members(f"a slice has 2 to {MAX_MEMBERS} members, not {len(members)}")
    # Two of each are enough to find a pair, if there is one.
    senders, receivers = ([m.name for m in members if m[way]][:2] for way in (1, 2))
    if not any(sender != receiver for sender in senders for receiver in receivers):
        raise _bad_members("no member could send to another")
    return members


def _bad_members(message: str) -> BadInput:
    return BadInput(f"members: {message}", errors=[{"field": "members", "message": message}])
