"""Labels for paths. A label means something on one link only, and names the rest of the way.

It travels in the place of the destination MAC, which the last switch puts back. So no frame grows,
a host's VLAN tags are never touched, and paths that end alike at one host share their transit
rules, whichever intents ride them. A VLAN tag cannot serve as a label: hosts' own tags cross the
trunks as they are, and would ride it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import product
from typing import Any, NamedTuple, Optional

from ryu_vswitch.dataplane import pipeline
from ryu_vswitch.dataplane.entries import Action, Fields, Rule, fields
from ryu_vswitch.dataplane.pipeline import BRANCHES, NORMAL
from ryu_vswitch.dataplane.reconciler import Reconciler
from ryu_vswitch.errors import Refused
from ryu_vswitch.topology.frames import label_mac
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
    """The transit rule of `hops[0]`, for all packets to `mac` with these hops still to go."""

    __slots__ = ("hops", "label", "mac", "onward", "queue", "rule", "users")

    def __init__(
        self, hops: tuple[Hop, ...], mac: str, label: int, onward: Optional[Segment], queue: int
    ) -> None:
        self.hops, self.mac, self.label, self.onward, self.users = hops, mac, label, onward, 0
        _, in_port, out_port = hops[0]
        actions = _send_to(label_mac(onward.label) if onward else mac, out_port)
        self.queue = queue
        if queue:
            actions = (("set_queue", queue), *actions)
        self.rule = Rule(pipeline.INGRESS, pipeline.LABEL, _labelled(in_port, label), actions)

    def __iter__(self) -> Iterator[Segment]:
        segment: Optional[Segment] = self
        while segment:
            yield segment
            segment = segment.onward


def launch(port: int, segment: Optional[Segment]) -> tuple[Action, ...]:
    """The actions that put a packet on a path. One that stays on its switch has no segment."""
    return _send_to(label_mac(segment.label), port) if segment else (("output", port),)


def launches_to_hosts(
    meter: int, ports: Sequence[int], macs: Sequence[str], segments: Sequence[Optional[Segment]]
) -> tuple[list[tuple[Action, ...]], list[Rule]]:
    """The actions for each of a leg's paths, which start at `ports`, and the rules that they need.

    `segments` has one for each path to the first of the MACs, then for each to the second, and so
    on. Unless there is just one MAC, the actions leave it to a rule to pick the label.
    """
    if len(macs) == 1 or (segments and not any(segments)):
        return list(map(launch, ports, segments)), []
    paths = [meter | number << 32 for number in range(1, len(ports) + 1)]
    rules = [
        Rule(BRANCHES, NORMAL, fields(metadata=path, eth_dst=mac), launch(port, segment))
        for (mac, (path, port)), segment in zip(product(macs, zip(paths, ports)), segments)
    ]
    return [(("set", "metadata", path), ("resubmit", BRANCHES)) for path in paths], rules


# Port numbers and labels repeat from switch to switch, so rules can share these values.
@lru_cache(maxsize=_VALUES_SHARED)
def _labelled(in_port: int, label: int) -> Fields:
    return fields(in_port=in_port, eth_dst=label_mac(label))


@lru_cache(maxsize=_VALUES_SHARED)
def _send_to(mac: str, port: int) -> tuple[Action, ...]:
    return ("set", "eth_dst", mac), ("output", port)


class Labels:
    """`delivering` completes the rule of each path's last switch."""

    def __init__(self, reconciler: Reconciler, delivering: Callable[[Rule], Rule]) -> None:
        self._reconciler, self._delivering = reconciler, delivering
        self._segments: dict[tuple[tuple[Hop, ...], str, int], Segment] = {}
        self._pools: dict[PortId, IdPool] = defaultdict(lambda: IdPool(LABELS))

    def claim(
        self, route: tuple[Hop, ...], mac: str, wishes: Sequence[int] = (), queue: int = 0
    ) -> Optional[Segment]:
        """Use the segment that follows the route's first hop. New ones take the labels wished."""
        hops, segments = route[1:], self._segments
        shared = next(
            (n for n in range(len(hops)) if (hops[n:], mac, queue) in segments), len(hops)
        )
        segment = segments.get((hops[shared:], mac, queue))
        if segment:
            segment.users += 1
        for index in range(shared - 1, -1, -1):
            dpid, in_port, _ = hops[index]
            wish = wishes[index] if index < len(wishes) else None
            is_in_use = partial(self._is_in_use, route[index].dpid, hops[index])
            label = self._pools[dpid, in_port].take(wish, is_in_use)
            if label is None:
                self.release(segment)
                said = f"port {in_port} of switch {dpid:016x} has no path label left"
                raise NoRoom(dpid, said, cause="limit")
            segment = segments[hops[index:], mac, queue] = Segment(
                hops[index:], mac, label, segment, queue
            )
            segment.users = 1
            if not segment.onward:
                segment.rule = self._delivering(segment.rule)
            self._reconciler.want(dpid, segment.rule)
        return segment

    def release(self, first: Optional[Segment]) -> None:
        for segment in first or ():
            segment.users -= 1
            if segment.users:
                return
            dpid, in_port, _ = segment.hops[0]
            del self._segments[segment.hops, segment.mac, segment.queue]
            self._pools[dpid, in_port].give_back(segment.label)
            self._reconciler.withdraw(dpid, segment.rule.key)

    def _is_in_use(self, sender: int, hop: Hop, label: int) -> bool:
        """After a kill only the switches know some labels: a detour's, which is installed before
        it is stored, and those that a switch which was away still puts on packets."""
        key = pipeline.INGRESS, pipeline.LABEL, _labelled(hop.in_port, label)
        is_sent = label_mac(label) in self._reconciler.stale_labels.get(sender, ())
        return is_sent or self._reconciler.is_left_over(hop.dpid, key)
