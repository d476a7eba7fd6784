"""Turns one leg of an intent into its meters, labels and rules."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple, Optional

from ryu_vswitch.dataplane.borrowing import PLAIN, Terms
from ryu_vswitch.dataplane.entries import Entry, Meter, Rule
from ryu_vswitch.dataplane.hidden_fields import holding_rules
from ryu_vswitch.dataplane.ingress import classifiers, ingress_entries
from ryu_vswitch.dataplane.labels import Hop, Labels, Segment, launches_to_hosts
from ryu_vswitch.dataplane.reconciler import steers
from ryu_vswitch.intents.model import Leg, Match
from ryu_vswitch.network.model import Path
from ryu_vswitch.topology.inventory import PortId
from ryu_vswitch.topology.snapshot import Snapshot

# Is given the owner, the dpid and a wish.
TakeMeter = Callable[[str, int, Optional[int]], int]
# The ids that a leg holds, as they are stored: [meters, [labels of each path to each host]].
# If it has any `holds` or a queue of its own, those come third and fourth.
Ids = Sequence[Any]


class Circuit(NamedTuple):
    """A leg as it is on the switches. `entries` are those on its first switch."""

    dpid: int
    meters: tuple[int, ...]
    # For each host at the leg's end and each of its paths, what follows the first switch.
    segments: tuple[Optional[Segment], ...]
    entries: tuple[Entry, ...]
    # The kinds of packets with hidden fields that it takes too, and the rules for them.
    holds: tuple[str, ...] = ()
    holding: tuple[Rule, ...] = ()
    # With a `max_rate`: its queue, and its meters as they would be without one.
    queue: int = PLAIN.queue
    plain_meters: tuple[Meter, ...] = ()

    def ids(self) -> Ids:
        labels = [[s.label for s in first or ()] for first in self.segments]
        ids = [list(self.meters), labels, list(self.holds), self.queue]
        return ids if self.queue else ids[: 3 if self.holds else 2]

    def own_rules(self) -> list[Rule]:
        """The ingress rules for the packets that show all their fields."""
        rules = (entry for entry in self.entries if isinstance(entry, Rule) and steers(entry))
        return [rule for rule in rules if rule not in self.holding]

    def rules_to(self, mac: str) -> list[Rule]:
        """Those of `own_rules` that take packets for this MAC."""
        return [rule for rule in self.own_rules() if ("eth_dst", mac) in rule.match]

    def holding_too(self, kind: str) -> Circuit:
        return self._replace(holds=(*self.holds, kind))

    def transit(self) -> Iterator[tuple[int, Entry]]:
        for first in self.segments:
            for segment in first or ():
                yield segment.hops[0].dpid, segment.rule

    def needs(self) -> Iterator[tuple[int, Entry]]:
        for entry in self.entries:
            yield self.dpid, entry
        yield from self.transit()


class Setup(NamedTuple):
    """What the entries of intents and slices depend on, beside their paths."""

    macs_at: Callable[[PortId], list[str]]
    burst: float
    # Completes a rule that hands packets to their host.
    delivering: Callable[[Rule], Rule]


class CircuitBuilder:
    def __init__(self, setup: Setup, labels: Labels, take_meter: TakeMeter) -> None:
        self._setup, self._labels, self._take_meter = setup, labels, take_meter

    def build(
        self,
        id: str,
        leg: Leg,
        asked: Sequence[Match],
        snapshot: Snapshot,
        had: Sequence[Any],
        wishes: Ids,
        terms: Terms,
        into: list[Any],
    ) -> None:
        """Append the leg's circuit to `into`, even if unfinished, so that it can be released."""
        setup = self._setup
        routes = [_hops(path, snapshot) for path in leg.paths]
        dpid, in_port, _ = routes[0][0]
        kept = next((circuit.meters for circuit in had if circuit.dpid == dpid), ())
        wished_meters, wished_labels, *more = wishes or (kept, ())
        holds = had[-1].holds if had else ()
        holds = tuple(more[0]) if more else holds
        meters: list[int] = []
        segments: list[Optional[Segment]] = []
        entries: tuple[Entry, ...] = ()
        holding: tuple[Rule, ...] = ()
        plain: tuple[Meter, ...] = ()
        try:
            for index in range(len(leg.branches)):
                wish = wished_meters[index] if index < len(wished_meters) else None
                meters.append(self._take_meter(id, dpid, wish))
            to = leg.target
            macs = [to.mac] if to.mac else setup.macs_at(snapshot.terminals[to.terminal])
            for index, (mac, hops) in enumerate(product(macs, routes)):
                labels = wished_labels[index] if index < len(wished_labels) else ()
                segments.append(self._labels.claim(hops, mac, labels, terms.queue))
            ports = [hops[0].out_port for hops in routes]
            launches, labelling = launches_to_hosts(meters[0], ports, macs, segments)
            matches = classifiers(in_port, leg, asked, macs)
            meters_gso = dpid in snapshot.meters_gso
            entries = ingress_entries(
                leg, matches, meters, launches, ports, setup.burst, meters_gso
            )
            if len(routes[0]) == 1:
                entries = tuple(setup.delivering(e) if isinstance(e, Rule) else e for e in entries)
            if terms.queue:
                plain = tuple(entry for entry in entries if isinstance(entry, Meter))
                entries = terms.applied_to(entries, setup.burst)
            holding = tuple(holding_rules(entries, holds))
            entries = (*labelling, *entries, *holding)
        finally:
            held = tuple(meters), tuple(segments), entries
            into.append(Circuit(dpid, *held, holds, holding, terms.queue, plain))


def _hops(path: Path, snapshot: Snapshot) -> tuple[Hop, ...]:
    links = [snapshot.port_links[link] for link in path]
    ends = [(into.target, out.source) for into, out in zip(links, links[1:])]
    return tuple([_hop(*into, out[1]) for into, out in ends if into and out])


_hop = lru_cache(maxsize=65_536)(Hop)
