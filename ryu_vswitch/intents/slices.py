"""A slice as plain values: members with a send and a receive rate, and the trees that join them.

A slice has the shape of an intent, so the registry and the engine treat both alike.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Optional, Union

from ryu_vswitch.intents.model import Endpoint, Intent, Match, Spec
from ryu_vswitch.intents.splits import SLOTS
from ryu_vswitch.intents.times import Timing
from ryu_vswitch.intents.window import ALWAYS, Window, settled_state

# Slices and intents are held together, by id. No id that a user gives has a slash.
_PREFIX = "slices/"


def slice_id(name: str) -> str:
    return _PREFIX + name


def kind_and_name(id: str) -> tuple[str, str]:
    """`intent` or `slice`, and the id that its user knows."""
    return ("slice", id[len(_PREFIX) :]) if id.startswith(_PREFIX) else ("intent", id)


def is_slice(id: str) -> bool:
    return id.startswith(_PREFIX)


def title(id: str) -> str:
    """For messages, as in "slice 'job7'"."""
    return "{} {!r}".format(*kind_and_name(id))


class Member(NamedTuple):
    name: str
    send: int
    receive: int


class SliceSpec(NamedTuple):
    """A validated request. `SliceRequest` describes the fields."""

    members: tuple[Member, ...]
    match: Match = Match()
    split: str = "auto"
    priority: int = 0
    ttl: Optional[float] = None
    avoid: tuple[str, ...] = ()
    timing: Optional[Timing] = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple([member.name for member in self.members])

    @property
    def uses_views(self) -> bool:
        return False

    @property
    def volume(self) -> None:
        return None

    @property
    def protect(self) -> bool:
        return False

    @property
    def common_rate(self) -> Optional[int]:
        """The rate at which every member sends and receives, if there is one."""
        rates = {rate for member in self.members for rate in member[1:]}
        return rates.pop() if len(rates) == 1 else None


class Edge(NamedTuple):
    """A cable of a tree, with its links towards the root and away from it."""

    child: str
    parent: str
    up: str
    down: str


class Tree(NamedTuple):
    """Carries `slots` sixteenths of a slice. Each node's edge comes after those below it."""

    edges: tuple[Edge, ...]
    slots: int = SLOTS

    def needs(self, rates: dict[str, tuple[int, int]]) -> dict[str, int]:
        """The most that the whole slice can put on each link, from each terminal's two rates.

        A cable parts the members in two. What crosses it is no more than one side may send,
        and no more than the other may receive.
        """
        all_send, all_receive = map(sum, zip(*rates.values()))
        below, needs = dict(rates), {}
        for child, parent, up, down in self.edges:
            send, receive = below.get(child, (0, 0))
            needs[up], needs[down] = min(send, all_receive - receive), min(all_send - send, receive)
            others = below.get(parent, (0, 0))
            below[parent] = others[0] + send, others[1] + receive
        return needs


class Layout(NamedTuple):
    """Where a slice is: its members' ends, in their order, its trees, and what those book."""

    ends: tuple[Endpoint, ...]
    trees: tuple[Tree, ...]
    booked: tuple[tuple[str, int], ...]


def lay_out(members: Sequence[Member], ends: Sequence[Endpoint], trees: Sequence[Tree]) -> Layout:
    rates = {end.terminal: member[1:] for member, end in zip(members, ends)}
    slots: Counter[str] = Counter()
    for tree in trees:
        for link, need in tree.needs(rates).items():
            slots[link] += need * tree.slots
    booked = tuple([(link, -(-total // SLOTS)) for link, total in slots.items() if total])
    return Layout(tuple(ends), tuple(trees), booked)


class Slice(NamedTuple):
    """An admitted slice. It has one leg; without it, it is suspended, and `reason` says why."""

    id: str
    spec: SliceSpec
    serial: int
    legs: tuple[Layout, ...] = ()
    reason: Optional[str] = None
    revision: int = 1
    created_at: float = 0.0
    expires_at: Optional[float] = None
    window: Window = ALWAYS

    @property
    def rank(self) -> tuple[bool, int, int]:
        return self.window.is_scheduled, -self.spec.priority, self.serial

    def bookings(self) -> list[tuple[str, int]]:
        return [booking for layout in self.legs for booking in layout.booked]

    def endpoints(self) -> Iterator[tuple[str, Endpoint]]:
        """What each name stood for when it was placed."""
        for layout in self.legs:
            yield from zip(self.spec.names, layout.ends)

    def document(self, label: Callable[[Endpoint], str]) -> dict[str, Any]:
        spec, booked = self.spec, dict(self.bookings())
        labels = {end.terminal: label(end) for _, end in self.endpoints()}
        trees = [tree for layout in self.legs for tree in layout.trees]
        ends = {}
        for child, parent, up, down in (edge for tree in trees for edge in tree.edges):
            child = labels.get(child, child)
            ends[up], ends[down] = (child, parent), (parent, child)
        return {
            "id": kind_and_name(self.id)[1],
            "state": settled_state(self.legs, self.window),
            "reason": self.reason,
            "members": {
                name: {"send_bps": send, "receive_bps": receive}
                for name, send, receive in spec.members
            },
            "rate_bps": spec.common_rate,
            "match": spec.match.document(),
            "split": spec.split,
            "priority": spec.priority,
            "ttl": spec.ttl,
            **self.window.document(),
            "avoid": list(spec.avoid),
            "trees": [
                {
                    "root": tree.edges[-1].parent,
                    "share": tree.slots / SLOTS,
                    "links": [link for edge in tree.edges for link in edge[2:] if link in booked],
                }
                for tree in trees
            ],
            "links": [
                {"id": id, "source": ends[id][0], "target": ends[id][1], "booked_bps": rate}
                for id, rate in booked.items()
            ],
            "booked_bps": sum(booked.values()),
        }


# What the registry holds.
Reservation = Union[Intent, Slice]
AnySpec = Union[Spec, SliceSpec]


def reservation(id: str, spec: AnySpec, serial: int, **fields: Any) -> Reservation:
    if isinstance(spec, SliceSpec):
        return Slice(id, spec, serial, **fields)
    return Intent(id, spec, serial, **fields)


def with_spec(old: Reservation, spec: Any) -> Reservation:
    """`spec` is of the same kind as the old one's, which a type cannot say."""
    return old._replace(spec=spec)
