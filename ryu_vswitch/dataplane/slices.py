"""The entries of a slice, which grow with its members and not with their pairs.

A **gate** is on each switch with senders. It takes the packets that are from a member and to a
member, with Open vSwitch's conjunctive match, and meters each sender. A **relay** is on each switch
of a tree. It forwards by receiver, and meters the links that senders could overrun together.
Between relays, a label in place of the destination MAC names the tree and the receiver.

Every change builds new relays beside the old ones, and then turns the gates to them.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Optional

from ryu_vswitch.dataplane import pipeline
from ryu_vswitch.dataplane.circuits import Setup, TakeMeter
from ryu_vswitch.dataplane.entries import (
    GROUP_IDS,
    GSO_PACKET_BITS,
    METER_IDS,
    Action,
    Bucket,
    Entry,
    Group,
    Key,
    Rule,
    fields,
    rate_meter,
)
from ryu_vswitch.dataplane.hidden_fields import holding_rules
from ryu_vswitch.dataplane.ingress import classifiers
from ryu_vswitch.dataplane.labels import IdPool, NoRoom, Segment
from ryu_vswitch.dataplane.pipeline import BRANCHES, INGRESS, NORMAL, SPECIFIC
from ryu_vswitch.dataplane.reconciler import Reconciler
from ryu_vswitch.intents.model import Endpoint, Leg, Match
from ryu_vswitch.intents.slice_claims import fields_fixed
from ryu_vswitch.intents.slices import Layout, Slice, Tree
from ryu_vswitch.topology import frames
from ryu_vswitch.topology.snapshot import Snapshot

# A tag names one tree on one switch. As metadata, it is above all that intents use.
_TAGS = range(1 << 48, (1 << 48) + frames.TREE_LABELS)
# The part of a label's text that names the tree.
_TREE_DIGITS = len(frames.TREE_MASK.rstrip("0:"))
# The group ids that no meter's id leads to.
_GROUPS = GROUP_IDS[METER_IDS.stop :]
# Conjunctions that overlap must differ in priority, so each gate has its own. It is also the
# conjunction's id. A slice that fixes more fields takes it from a higher band.
_BAND = len(pipeline.SLICE) // (len(Match._fields) + 1)
_PRIORITIES = [pipeline.SLICE[n * _BAND : (n + 1) * _BAND] for n in range(len(Match._fields) + 1)]


@dataclass(eq=False)
class Part:
    """A slice's gate or relay on one switch. It answers to what Reservations asks of a Circuit."""

    dpid: int
    is_gate: bool
    meters: list[int] = field(default_factory=list)
    # The port that each meter is for.
    ports: list[int] = field(default_factory=list)
    # A gate's priority; a relay's tags and group.
    numbers: list[int] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    # A gate's rules for its senders, and the kinds of packets with hidden fields that it takes too.
    senders: list[Rule] = field(default_factory=list)
    holds: tuple[str, ...] = ()

    @property
    def segments(self) -> tuple[Optional[Segment], ...]:
        return ()

    def ids(self) -> Sequence[Any]:
        return [self.meters, self.numbers, list(self.holds)][: 3 if self.holds else 2]

    def own_rules(self) -> list[Rule]:
        return self.senders

    def rules_to(self, mac: str) -> list[Rule]:
        to_it = fields(eth_dst=mac)
        is_member = any(isinstance(e, Rule) and e.match == to_it for e in self.entries)
        return self.senders if is_member else []

    def holding_too(self, kind: str) -> Part:
        return replace(self, holds=(*self.holds, kind))

    def transit(self) -> Iterator[tuple[int, Entry]]:
        return iter(())

    def needs(self) -> Iterator[tuple[int, Entry]]:
        return ((self.dpid, entry) for entry in self.entries)


class SliceParts:
    def __init__(self, reconciler: Reconciler, setup: Setup, take_meter: TakeMeter) -> None:
        self.setup, self.take_meter, self._reconciler = setup, take_meter, reconciler
        # By switch: the relays' meters, whose packets a gate has counted already.
        self.link_meters: dict[int, set[int]] = defaultdict(set)
        self._pools: dict[tuple[int, range], IdPool] = {}

    def build(
        self,
        slice: Slice,
        snapshot: Snapshot,
        had: Sequence[Part],
        wishes: Sequence[Sequence[Any]],
        into: list[Any],
    ) -> None:
        """Append the slice's parts to `into`, even if unfinished, so that they can be released."""
        for layout in slice.legs:
            _Builder(self, slice, layout, snapshot, had, wishes, into).build()

    def take(self, dpid: int, numbers: range, wish: Optional[int]) -> int:
        def is_in_use(number: int) -> bool:
            if numbers is not _TAGS:
                return self._reconciler.is_left_over(dpid, ("group", number))
            tree = _label(number, 0)[:_TREE_DIGITS]
            stale = itertools.chain.from_iterable(self._reconciler.stale_labels.values())
            is_sent = any(label.startswith(tree) for label in stale)
            return is_sent or self._reconciler.is_left_over(dpid, _fallback_key(number))

        number = self._pools.setdefault((dpid, numbers), IdPool(numbers)).take(wish, is_in_use)
        if number is None:
            raise NoRoom(dpid, f"switch {dpid:016x} has no room for another slice", cause="limit")
        return number

    def release(self, part: Part, kept: Sequence[Any]) -> None:
        """Give back the part's numbers, except those that a part in `kept` has too."""
        self.link_meters[part.dpid].difference_update(() if part.is_gate else part.meters)
        in_use = {number for other in kept if other.dpid == part.dpid for number in other.numbers}
        for number in set(part.numbers) - in_use:
            numbers = next(each for each in (_TAGS, _GROUPS, *_PRIORITIES) if number in each)
            self._pools[part.dpid, numbers].give_back(number)


class _Builder:
    """Takes ids in an order that the layout alone decides, so that stored wishes line up."""

    def __init__(
        self,
        owner: SliceParts,
        slice: Slice,
        layout: Layout,
        snapshot: Snapshot,
        had: Sequence[Part],
        wishes: Sequence[Sequence[Any]],
        into: list[Any],
    ) -> None:
        self._owner, self._setup, self._slice = owner, owner.setup, slice
        self._layout, self._snapshot, self._into = layout, snapshot, into
        self._booked = dict(layout.booked)
        self._gates_had = {part.dpid: part for part in had if part.is_gate}
        self._wishes = iter(wishes)
        self._wished: dict[Part, Sequence[Any]] = {}
        self._relays: dict[str, Part] = {}
        self._link_meters: dict[str, int] = {}
        self._tags: dict[str, list[tuple[int, int]]] = defaultdict(list)
        ends = {end.terminal: end for end in layout.ends}
        leaves = [edge for edge in layout.trees[0].edges if edge.child in ends]
        self._senders = [(ends[e.child], e) for e in leaves if e.up in self._booked]
        # Each receiver's hosts, with their numbers in labels.
        numbers = itertools.count()
        self._receivers = {
            edge.child: [(next(numbers), mac) for mac in self._macs(ends[edge.child])]
            for edge in leaves
            if edge.down in self._booked
        }
        if next(numbers) > frames.RECEIVER_LABELS:
            said = f"the members' ports have more than {frames.RECEIVER_LABELS} hosts"
            raise NoRoom(snapshot.dpids[leaves[0].parent], said, cause="limit")

    def build(self) -> None:
        for link, switch in _overrunnable(self._layout, self._booked).items():
            relay = self._relay(switch)
            meter = self._link_meters[link] = self._meter(relay, link, self._port(link, 0))
            self._owner.link_meters[relay.dpid].add(meter)
        for tree in self._layout.trees:
            self._relay_along(tree)
        by_switch = defaultdict(list)
        for end, edge in self._senders:
            by_switch[edge.parent].append((end, edge.up))
        for switch, senders in by_switch.items():
            self._gate(switch, senders)

    def _relay_along(self, tree: Tree) -> None:
        # By switch: for each cable, its two links, the node beyond, and the receivers that way.
        ways: dict[str, list[tuple[str, str, str, set[str]]]] = defaultdict(list)
        below = defaultdict(set, {terminal: {terminal} for terminal in self._receivers})
        for child, parent, up, down in tree.edges:
            if child in ways:
                ways[child].append((up, down, parent, self._receivers.keys() - below[child]))
            ways[parent].append((down, up, child, below[child]))
            below[parent] |= below[child]
        tags = {switch: self._number(self._relay(switch), _TAGS) for switch in ways}
        for switch, cables in ways.items():
            self._tags[switch].append((tags[switch], tree.slots))
            rules = self._relay(switch).entries
            # Also shows that the tag is in use, to a controller that has not stored it.
            rules.append(Rule(*_fallback_key(tags[switch])))
            arriving = {back: beyond for _, back, beyond, _ in cables if back in self._booked}
            for link, back, beyond, receivers in cables:
                if back in arriving and beyond in tags:
                    ours = _label(tags[switch], 0), frames.TREE_MASK
                    labelled = fields(in_port=self._port(back, 1), eth_dst=ours)
                    rules.append(Rule(INGRESS, pipeline.LABEL, labelled, goto=BRANCHES))
                if link in self._booked:
                    feeders = {node in tags for other, node in arriving.items() if other != back}
                    rules += self._forward(link, receivers, tags[switch], tags.get(beyond), feeders)

    def _forward(
        self, link: str, receivers: set[str], tag: int, onward: Optional[int], labelled: set[bool]
    ) -> Iterator[Rule]:
        """`labelled` says whether packets for this link come with a label, without one, or both."""
        output, meter = ("output", self._port(link, 0)), self._link_meters.get(link)
        for number, mac in (each for end in sorted(receivers) for each in self._receivers[end]):
            to = mac if onward is None else _label(onward, number)
            actions = ("set", "eth_dst", to), output
            ways_in = {
                True: (fields(eth_dst=_label(tag, number)), actions),
                False: (fields(metadata=tag, eth_dst=mac), (output,) if to == mac else actions),
            }
            for has_label in sorted(labelled):
                rule = Rule(BRANCHES, SPECIFIC, *ways_in[has_label], meter)
                yield self._setup.delivering(rule) if to == mac else rule

    def _gate(self, switch: str, senders: Sequence[tuple[Endpoint, str]]) -> None:
        match, onward = self._slice.spec.match, self._into_relay(switch)
        gate = self._part(switch, is_gate=True)
        had, band = self._gates_had.get(gate.dpid), _PRIORITIES[fields_fixed(match)]
        if had and had.numbers[0] in band:
            gate.numbers.append(priority := had.numbers[0])
        else:
            priority = self._number(gate, band)
        is_sender, is_receiver = ((("conjunction", priority, n, 2),) for n in (1, 2))
        for end, link in senders:
            port = self._port(link, 1)
            kept = dict(zip(had.ports, had.meters)).get(port) if had else None
            meter = self._meter(gate, link, port, kept)
            # The port is part of it, so a member's address is of no use anywhere else.
            for _, found in classifiers(port, Leg(end, end, ()), [match], [None]):
                gate.senders.append(Rule(INGRESS, priority, found, is_sender))
            both = fields(conj_id=priority, in_port=port)
            gate.entries.append(Rule(INGRESS, priority, both, onward, meter))
        gate.holds = tuple(next(iter(self._wished[gate][2:]), had.holds if had else ()))
        gate.entries += [*gate.senders, *holding_rules(gate.senders, gate.holds)]
        for _, mac in itertools.chain.from_iterable(self._receivers.values()):
            gate.entries.append(Rule(INGRESS, priority, fields(eth_dst=mac), is_receiver))

    def _into_relay(self, switch: str) -> tuple[Action, ...]:
        """With several trees, a select group chooses one for each connection."""
        buckets = tuple(
            Bucket((("set", "metadata", tag), ("resubmit", BRANCHES)), slots)
            for tag, slots in self._tags[switch]
        )
        if len(buckets) == 1:
            return buckets[0].actions
        relay = self._relay(switch)
        relay.entries.append(group := Group(self._number(relay, _GROUPS), "select", buckets))
        return (("group", group.id),)

    def _meter(self, part: Part, link: str, port: int, kept: Optional[int] = None) -> int:
        wish = next(iter(self._wished[part][0][len(part.meters) :]), kept)
        meter = self._owner.take_meter(self._slice.id, part.dpid, wish)
        part.meters.append(meter)
        part.ports.append(port)
        least_burst = GSO_PACKET_BITS if part.dpid in self._snapshot.meters_gso else 0
        part.entries.append(rate_meter(meter, self._booked[link], self._setup.burst, least_burst))
        return meter

    def _number(self, part: Part, numbers: range) -> int:
        wish = next(iter(self._wished[part][1][len(part.numbers) :]), None)
        part.numbers.append(self._owner.take(part.dpid, numbers, wish))
        return part.numbers[-1]

    def _relay(self, switch: str) -> Part:
        if switch not in self._relays:
            self._relays[switch] = self._part(switch, is_gate=False)
        return self._relays[switch]

    def _part(self, switch: str, is_gate: bool) -> Part:
        part = Part(self._snapshot.dpids[switch], is_gate)
        self._wished[part] = next(self._wishes, ((), ()))
        self._into.append(part)
        return part

    def _port(self, link: str, end: int) -> int:
        """The number of the port at a link's start, 0, or at its end, 1."""
        port_link = self._snapshot.port_links[link]
        port = (port_link.source, port_link.target)[end]
        assert port
        return port[1]

    def _macs(self, end: Endpoint) -> list[str]:
        port = self._snapshot.terminals[end.terminal]
        return [end.mac] if end.mac else self._setup.macs_at(port)


def _overrunnable(layout: Layout, booked: Mapping[str, int]) -> dict[str, str]:
    """The links whose feeding links can bring more than they have booked, each with its switch."""
    feeders: dict[str, set[str]] = defaultdict(set)
    switches = {}
    for tree in layout.trees:
        cables: dict[str, list[tuple[str, str]]] = {edge.parent: [] for edge in tree.edges}
        for child, parent, up, down in tree.edges:
            cables[parent].append((down, up))
            cables.get(child, []).append((up, down))
        for switch, ends in cables.items():
            arriving = {back for _, back in ends}
            for link, back in ends:
                switches[link] = switch
                feeders[link] |= arriving - {back}
    return {
        link: switch
        for link, switch in switches.items()
        if link in booked and sum(booked.get(feeder, 0) for feeder in feeders[link]) > booked[link]
    }


def _label(tag: int, receiver: int) -> str:
    return frames.tree_label_mac(tag - _TAGS.start, receiver)


def _fallback_key(tag: int) -> Key:
    return BRANCHES, NORMAL, fields(metadata=tag)
