"""Keeps an intent from being `active` while something on a switch takes its traffic."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Optional

from ryu_vswitch.control.engine.state import State
from ryu_vswitch.dataplane.entries import Group, Rule
from ryu_vswitch.dataplane.outranking import Rivals, Stop, is_clause
from ryu_vswitch.dataplane.reconciler import steers
from ryu_vswitch.dataplane.reservations import Circuits
from ryu_vswitch.dataplane.tables import on_switch
from ryu_vswitch.dataplane.traffic import Traffic
from ryu_vswitch.intents.lifecycle import Hindrance
from ryu_vswitch.intents.slices import Reservation, Slice
from ryu_vswitch.openflow.channel import Address

_Rules = Sequence[tuple[int, Rule]]

IN_BAND = "in-band control is on"
IN_BAND_REMEDY = "ovs-vsctl set bridge BRIDGE other_config:disable-in-band=true"

_FINDER = "rivals"
_SWITCHES_NAMED = 4


class Rivalry:
    def __init__(self, state: State) -> None:
        self._state, self._first_table = state, state.settings.first_table
        # Only the switches that have any. In-band control goes by the controller's address.
        self._rivals: dict[int, Rivals] = {}
        self._in_band: dict[int, Address] = {}
        # What each of those switches was last judged by.
        self._judged: dict[int, object] = {}
        state.inspectors[_FINDER] = self._inspect

    def warnings(self) -> Iterator[str]:
        if names := sorted(map(self._state.switch_name, self._in_band)):
            more = f" and {len(names) - _SWITCHES_NAMED} more" if names[_SWITCHES_NAMED:] else ""
            yield (
                f"{IN_BAND} at {', '.join(names[:_SWITCHES_NAMED])}{more}, so frames to and from "
                f"the controller's address pass no meter, and can go round a loop: {IN_BAND_REMEDY}"
            )

    def read(self, dpid: int, rules: Sequence[Rule], in_band: Optional[Address]) -> None:
        """Take a reading. It stands while the switch is away, since its rules do."""
        state, was_contested = self._state, dpid in self._rivals or dpid in self._in_band
        # Hosts' addresses count too, and they change with the fabric.
        grounds = set(rules), in_band, state.fabric_changes
        if self._judged.get(dpid) == grounds:
            return
        self._judged[dpid] = grounds
        self._rivals.pop(dpid, None)
        self._in_band.pop(dpid, None)
        if rivals := Rivals(rules, self._first_table):
            self._rivals[dpid] = rivals
        if in_band:
            self._in_band[dpid] = in_band
        for id in state.crossing(dpid) if was_contested or rivals or in_band else ():
            found = self._inspect(state.registry.intents[id], state.reservations.circuits.get(id))
            state.lifecycle.hinder(id, _FINDER, found)
            state.pause()

    def _inspect(self, intent: Reservation, circuits: Optional[Circuits]) -> Optional[Hindrance]:
        if not self._rivals and not self._in_band:
            return None
        state = self._state
        circuits = circuits or state.reservations.rehearse(intent, state.snapshot)
        # An intent's circuits each have their own packets, and a slice's parts share theirs.
        for group in [circuits] if isinstance(intent, Slice) else zip(circuits):
            rules = [(at, e) for each in group for at, e in each.needs() if isinstance(e, Rule)]
            if any(at in self._rivals or at in self._in_band for at, _ in rules):
                traffic = Traffic(rules, state.hosts)
                if found := self._outranked(group, rules, traffic) or self._hidden(rules, traffic):
                    return found
        return None

    def _outranked(self, group: Circuits, rules: _Rules, traffic: Traffic) -> Optional[Hindrance]:
        for dpid, rule in rules:
            rivals = self._rivals.get(dpid)
            if rivals is None or is_clause(rule):
                continue
            here = [entry for each in group if each.dpid == dpid for entry in each.entries]
            ports = frozenset(_ports(here if steers(rule) else [rule]))
            taker = partial(rivals.taker, Stop(on_switch(rule, self._first_table), ports))
            if found := traffic.find(dpid, rule, taker, rivals.eth_types):
                name = self._state.switch_name(dpid)
                said = f"another app's rule on {name} takes its traffic ({found})"
                return Hindrance(f"{said}: {self._remedy(found)}", name)
            self._state.pause()
        return None

    def _hidden(self, rules: _Rules, traffic: Traffic) -> Optional[Hindrance]:
        """Of all that can be reserved, in-band rules take only TCP with a controller."""
        switches = {self._in_band[at]: at for at, _ in reversed(rules) if at in self._in_band}
        for (address, port), dpid in switches.items():
            if traffic.has_tcp_with(address, port):
                name = self._state.switch_name(dpid)
                said = f"{IN_BAND} at {name}, and takes its TCP with {address}:{port}"
                return Hindrance(f"{said} past its meter: {IN_BAND_REMEDY}", name)
        return None

    def _remedy(self, taker: Rule) -> str:
        if taker.table < self._first_table:
            return f"have it pass traffic on with goto_table:{self._first_table}, or remove it"
        return f"remove it, or set first_table={taker.table + 1} to run that app ahead of us"


def _ports(entries: Iterable[object]) -> Iterator[int]:
    for entry in entries:
        for each in entry.buckets if isinstance(entry, Group) else [entry]:
            yield from (a[1] for a in getattr(each, "actions", ()) if a[0] == "output")
