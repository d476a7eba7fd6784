"""The discovered fabric at one moment, as networks that the core can work on.

Each edge port is a terminal with the port's name, so hosts come and go without changing them.
"""

from __future__ import annotations

from collections.abc import Set
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import NamedTuple, Optional

from ryu_vswitch.fabric.blueprint import Blueprint
from ryu_vswitch.fabric.discovery import Discovery
from ryu_vswitch.fabric.inventory import Place, Role, SwitchPort
from ryu_vswitch.network.model import HOST_END, Kind, Link, Network, link_id
from ryu_vswitch.network.units import less_headroom

# For a port that reports no speed, unless `default_capacity` is set. Low, so as not to overbook.
_UNKNOWN_SPEED = 10_000_000
_SOURCES = ("api", "file", "port")


class Wire(NamedTuple):
    """A directed link as it physically is. A host's end has no place."""

    link: Link
    source: Optional[Place]
    target: Optional[Place]
    capacity_source: str
    drained: bool


@dataclass
class Capacities:
    """Where a port's figure comes from, in order of precedence."""

    blueprint: Blueprint
    default: Optional[int] = None
    overrides: dict[str, int] = field(default_factory=dict)

    def of_port(self, discovery: Discovery, port: SwitchPort) -> tuple[int, str]:
        if port.name in self.overrides:
            return self.overrides[port.name], "api"
        declared: Optional[int] = None
        if peer := discovery.port(port.peer):
            near, far = discovery.switches[port.dpid], discovery.switches[peer.dpid]
            declared = self.blueprint.trunk_capacity(near.name, port.name, far.name)
        elif host := self.blueprint.on_port.get(port.name):
            declared = host.capacity
        if declared is not None:
            return declared, "file"
        return port.speed or self.default or _UNKNOWN_SPEED, "port"


@dataclass
class Snapshot:
    # Less headroom. Drained links, and those of switches without meters, take no bookings.
    bookable: Network = field(default_factory=Network)
    wires: dict[str, Wire] = field(default_factory=dict)
    # The link that leaves by each port.
    leaving: dict[Place, Wire] = field(default_factory=dict)
    terminals: dict[str, Place] = field(default_factory=dict)
    dpids: dict[str, int] = field(default_factory=dict)


def take_snapshot(
    discovery: Discovery, capacities: Capacities, drains: Set[str], headroom: Fraction
) -> Snapshot:
    snapshot = Snapshot()
    network = snapshot.bookable
    switches = {dpid: s for dpid, s in sorted(discovery.switches.items()) if s.present}
    for switch in switches.values():
        network.add_node(switch.name)
        snapshot.dpids[switch.name] = switch.dpid

    def add(
        link: Link, ends: tuple[Optional[Place], Optional[Place]], source: str, usable: bool
    ) -> None:
        drained = bool(drains) and not drains.isdisjoint((*link[:3], *link[4:]))
        wire = snapshot.wires[link.id] = Wire(link, *ends, source, drained)
        if wire.source:
            snapshot.leaving[wire.source] = wire
        bookable = less_headroom(link.capacity, headroom) if usable and not drained else 0
        if bookable or None in ends:
            network.add(Link(*link[:3], bookable, *link[4:]))

    figures = partial(capacities.of_port, discovery)
    for switch in switches.values():
        for _, port in sorted(switch.ports.items()):
            if port.role is Role.EDGE:
                capacity, source = figures(port)
                name = port.name
                network.add_node(name, Kind.HOST)
                snapshot.terminals[name] = port.place
                into, out = link_id(HOST_END, name), link_id(name, HOST_END)
                link = Link(into, name, switch.name, capacity, out, HOST_END, name)
                add(link, (None, port.place), source, switch.has_meters)
                link = Link(out, switch.name, name, capacity, into, name, HOST_END)
                add(link, (port.place, None), source, switch.has_meters)
            elif port.linked and (peer := discovery.port(port.peer)) and peer.linked:
                far = switches.get(peer.dpid)
                if far is None or far is switch:
                    continue
                capacity, source = min(figures(port), figures(peer), key=_lower_then_stronger)
                there, back = link_id(port.name, peer.name), link_id(peer.name, port.name)
                link = Link(there, switch.name, far.name, capacity, back, port.name, peer.name)
                add(link, (port.place, peer.place), source, switch.has_meters and far.has_meters)
    return snapshot


def _lower_then_stronger(figure: tuple[int, str]) -> tuple[int, int]:
    return figure[0], _SOURCES.index(figure[1])
