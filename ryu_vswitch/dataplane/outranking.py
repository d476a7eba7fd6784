"""Finds another app's rule that takes packets before they reach one of ours.

Tables have the switch's numbers here.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Optional

from ryu_vswitch.dataplane import pipeline
from ryu_vswitch.dataplane.entries import CONTROLLER, Rule, fields
from ryu_vswitch.dataplane.packets import Packets, bits, common, covers, packets_of
from ryu_vswitch.topology import frames

# NORMAL, FLOOD and ALL. Output to one port may be a copy for a monitor, but not to these.
_FORWARDING_PORTS = (0xFFFFFFFA, 0xFFFFFFFB, 0xFFFFFFFC)
_SAME_TABLE = 255
_UDP = 17
# What hosts and switches say to set a network up. Apps trap it, and nobody reserves for it.
_SIGNALLING = [
    # ARP, reverse ARP, LACP, 802.1X, LLDP, and LLDP as some controllers broadcast it.
    *(fields(eth_type=type) for type in (frames.ARP, 0x8035, 0x8809, 0x888E, frames.LLDP, 0x8942)),
    # IGMP; multicast listener and neighbour discovery; DHCP.
    fields(ip_proto=2),
    *(fields(ip_proto=frames.ICMPV6, icmpv6_type=type) for type in range(130, 138)),
    *(fields(ip_proto=_UDP, udp_dst=port) for port in (67, 68, 546, 547)),
]
_EXEMPT = [packets_of(match) for match in _SIGNALLING]
# Every intent is for unicast.
_EXEMPT.append({"eth_dst": (1 << 40, 1 << 40)})


class Stop(NamedTuple):
    """One of our rules, and the ports by which its packets leave the switch."""

    rule: Rule
    ports: frozenset[int]


class Rivals:
    """The other apps' rules on one switch that could come before an intent's. False if none can."""

    def __init__(self, rules: Sequence[Rule], first_table: int) -> None:
        self._first = first_table
        self._tables: dict[int, list[tuple[Rule, Packets]]] = defaultdict(list)
        # By table and conjunction: the matches that meet each of its clauses.
        self._clauses: dict[Any, dict[int, list[Packets]]] = defaultdict(lambda: defaultdict(list))
        # The kinds of frame that the rules name.
        self.eth_types: set[int] = set()
        self._passing_on = {rule.table for rule in rules if _next_tables(rule)}
        self._is_harmless = True
        for rule in sorted(filter(self._comes_early, rules), key=lambda rule: -rule.priority):
            match = packets_of(rule.match)
            if is_clause(rule):
                for _, id, clause, _ in rule.actions:
                    self._clauses[rule.table, id][clause].append(match)
            elif not is_never_reserved(match):
                self._tables[rule.table].append((rule, match))
                self.eth_types.update(value for name, value in rule.match if name == "eth_type")
                self._is_harmless &= self._only_filters(rule)

    def __bool__(self) -> bool:
        return not self._is_harmless

    def taker(self, stop: Stop, packets: Packets) -> Optional[Rule]:
        """A rule that keeps some packets from the stop, but not by a drop ahead of our tables."""
        if stop.rule.table != self._first + pipeline.INGRESS:
            return self._walk(stop, stop.rule.table, packets)
        return self._walk(stop, 0, {**packets, "metadata": bits(0)})

    def _walk(
        self,
        stop: Stop,
        table: int,
        packets: Packets,
        passed: tuple[Rule, ...] = (),
        gone: Sequence[Packets] = (),
    ) -> Optional[Rule]:
        """The packets have `passed` these rules, and those in `gone` went another way."""
        above = list(gone)
        for rule, match in self._tables.get(table, ()):
            # Of two rules with one priority, a switch may choose either.
            if table == stop.rule.table and rule.priority < stop.rule.priority:
                break
            matched = common(packets, match)
            if matched is None or rule in passed or any(covers(m, matched) for m in above):
                continue
            clauses = self._clauses.get((table, match.get("conj_id", (None,))[0]), {}).values()
            if not all(any(common(matched, way) is not None for way in ways) for ways in clauses):
                continue
            if self._takes(rule, stop):
                return rule
            for following in _next_tables(rule):
                if taker := self._walk(stop, following, _after(rule, matched), (*passed, rule)):
                    return taker
            if covers(match, packets):
                return None
            above.append(match)
        # In the other apps' tables, a rule of ours passes the rest on.
        if table < stop.rule.table:
            return self._walk(stop, table + 1, packets, passed, above)
        return None

    def _takes(self, rule: Rule, stop: Stop) -> bool:
        following = _next_tables(rule)
        if not following:
            return rule.table >= self._first or not self._drops(rule)
        ours = packets_of(stop.rule.match)
        return (
            min(following) > stop.rule.table
            or any(port in _FORWARDING_PORTS or port in stop.ports for port in _outputs(rule))
            or any(common({name: bits(value)}, ours) is None for name, value in _rewrites(rule))
        )

    def _drops(self, rule: Rule) -> bool:
        """A firewall may log what it drops. An app that gets every packet forwards it itself."""
        gets_all = not rule.priority and not rule.match and rule.table not in self._passing_on
        return all(action == ("output", CONTROLLER) and not gets_all for action in rule.actions)

    def _only_filters(self, rule: Rule) -> bool:
        if rule.table >= self._first:
            return False
        if rule.goto is None:
            return self._drops(rule)
        return rule.goto <= self._first and set(rule.actions) <= {("output", CONTROLLER)}

    def _comes_early(self, rule: Rule) -> bool:
        table = rule.table - self._first
        if table == pipeline.INGRESS:
            return rule.priority >= pipeline.SLICE.start
        return table < 0 or (table == pipeline.BRANCHES and rule.priority >= pipeline.NORMAL)


def is_never_reserved(packets: Packets) -> bool:
    return any(covers(kind, packets) for kind in _EXEMPT)


def is_clause(rule: Rule) -> bool:
    """A clause of a conjunction takes no packet by itself."""
    return bool(rule.actions) and all(action[0] == "conjunction" for action in rule.actions)


def _next_tables(rule: Rule) -> list[int]:
    again = [action[1] for action in rule.actions if action[0] in ("resubmit", "track")]
    tables = [rule.table if table == _SAME_TABLE else table for table in again]
    return tables if rule.goto is None else [*tables, rule.goto]


def _outputs(rule: Rule) -> Iterable[int]:
    return (action[1] for action in rule.actions if action[0] == "output")


def _rewrites(rule: Rule) -> Iterator[tuple[str, object]]:
    yield from (action[1:] for action in rule.actions if action[0] == "set")
    if rule.metadata is not None:
        yield "metadata", rule.metadata


def _after(rule: Rule, packets: Packets) -> Packets:
    """Registers and connection states may be set by actions that we cannot read."""
    kept = {name: v for name, v in packets.items() if not name.startswith(("reg", "xreg", "ct_"))}
    if ("foreign",) in rule.actions:
        kept.pop("metadata", None)
    return {**kept, **packets_of(_rewrites(rule))}
