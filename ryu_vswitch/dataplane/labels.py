"""VLAN labels for paths. A label means something on one link only, and names the rest of the way.

So paths that end alike share their transit rules, whichever intents ride them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple, Optional

from ryu_vswitch.dataplane import pipeline
from ryu_vswitch.dataplane.entries import VLAN_PRESENT, Action, Fields, Rule, fields
from ryu_vswitch.dataplane.reconciler import Reconciler
from ryu_vswitch.errors import Refused
from ryu_vswitch.topology.inventory import PortId

LABELS = range(2, 4095)
_VALUES_SHARED = 8192


class NoRoom(Refused):
    """A switch cannot hold an intent's entries, though another way might."""

    def __init__(self, dpid: int, message: str, **details: Any) -> None:
        super().__init__(message, **details)
        self.dpid = dpid


class Hop(NamedTuple):
    dpid: int
    in_port: int
    out_port: int


class IdPool:
    """Goes round its range, so that an id is not used again while packets may still carry it."""

    __slots__ = ("_cursor", "_ids", "_taken")

    def __init__(self, ids: range) -> None:
        self._ids, self._cursor = ids, ids.start
        self._taken: set[int] = set()

    def take(self, wish: Optional[int], is_in_use: Callable[[int], bool]) -> Optional[int]:
        """The id wished for if it is free, or else the next that is. None if none is."""
        ids, taken = self._ids, self._taken
        if wish is not None and wish in ids and wish not in taken:
            taken.add(wish)
            self._cursor = max(self._cursor, wish + 1)
            return wish
        for _ in ids if len(taken) < len(ids) else ():
            id = self._cursor if self._cursor in ids else ids[0]
            self._cursor = id + 1
            if id not in taken and not is_in_use(id):
                taken.add(id)
                return id
        return None

    def give_back(self, id: int) -> None:
        self._taken.discard(id)


class Segment:
    """The transit rule of `hops[0]`, for all packets that have these hops still to go."""

    __slots__ = ("hops", "label", "onward", "rule", "users")

    def __init__(self, hops: tuple[Hop, ...], label: int, onward: Optional[Segment]) -> None:
        self.hops, self.label, self.onward, self.users = hops, label, onward, 0
        _, in_port, out_port = hops[0]
        actions = _relabel(onward.label if onward else None, out_port)
        self.rule = Rule(pipeline.INGRESS, pipeline.LABEL, _labelled(in_port, label), actions)

    def __iter__(self) -> Iterator[Segment]:
        segment: Optional[Segment] = self
        while segment:
            yield segment
            segment = segment.onward


def launch(port: int, segment: Optional[Segment]) -> tuple[Action, ...]:
    """The actions that put a packet on a path. One that stays on its switch has no segment."""
    return _push(segment.label, port) if segment else (("output", port),)


# Port numbers and labels repeat from switch to switch, so rules can share these values.
@lru_cache(maxsize=_VALUES_SHARED)
def _labelled(in_port: int, label: int) -> Fields:
    return fields(in_port=in_port, vlan_vid=VLAN_PRESENT | label)


@lru_cache(maxsize=_VALUES_SHARED)
def _relabel(label: Optional[int], port: int) -> tuple[Action, ...]:
    tag = ("pop_vlan",) if label is None else ("set", "vlan_vid", VLAN_PRESENT | label)
    return tag, ("output", port)


@lru_cache(maxsize=_VALUES_SHARED)
def _push(label: int, port: int) -> tuple[Action, ...]:
    return ("push_vlan",), *_relabel(label, port)


class Labels:
    def __init__(self, reconciler: Reconciler) -> None:
        self._reconciler = reconciler
        self._segments: dict[tuple[Hop, ...], Segment] = {}
        self._pools: dict[PortId, IdPool] = defaultdict(lambda: IdPool(LABELS))

    def claim(self, hops: tuple[Hop, ...], wishes: Sequence[int] = ()) -> Optional[Segment]:
        """Use the segment for these hops. What must be made for it takes the labels wished."""
        shared = next((n for n in range(len(hops)) if hops[n:] in self._segments), len(hops))
        segment = self._segments.get(hops[shared:])
        if segment:
            segment.users += 1
        for index in range(shared - 1, -1, -1):
            dpid, in_port, _ = hops[index]
            wish = wishes[index] if index < len(wishes) else None
            label = self._pools[dpid, in_port].take(wish, partial(self._is_in_use, dpid, in_port))
            if label is None:
                self.release(segment)
                said = f"port {in_port} of switch {dpid:016x} has no path label left"
                raise NoRoom(dpid, said, cause="limit")
            segment = self._segments[hops[index:]] = Segment(hops[index:], label, segment)
            segment.users = 1
            self._reconciler.want(dpid, segment.rule)
        return segment

    def release(self, first: Optional[Segment]) -> None:
        for segment in first or ():
            segment.users -= 1
            if segment.users:
                return
            dpid, in_port, _ = segment.hops[0]
            del self._segments[segment.hops]
            self._pools[dpid, in_port].give_back(segment.label)
            self._reconciler.withdraw(dpid, segment.rule.key)

    def _is_in_use(self, dpid: int, in_port: int, label: int) -> bool:
        """A detour is installed before it is stored, so after a kill only the switch knows it."""
        key = pipeline.INGRESS, pipeline.LABEL, _labelled(in_port, label)
        return self._reconciler.is_left_over(dpid, key)
