"""The discovered fabric at one moment, as networks that the core can work on.

Each edge port is a terminal with the port's name, so hosts come and go without changing them.
"""

from __future__ import annotations

from collections.abc import Set
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import NamedTuple, Optional

from ryu_vswitch.network.model import HOST_END, Kind, Link, Network, link_id
from ryu_vswitch.network.units import less_headroom
from ryu_vswitch.topology.declared import Declarations
from ryu_vswitch.topology.discovery import Discovery
from ryu_vswitch.topology.inventory import PortId, Role, SwitchPort

# For a port that reports no speed, unless `default_capacity` is set. Low, so as not to overbook.
_UNKNOWN_SPEED = 10_000_000
_SOURCES = ("api", "file", "port")


class PortLink(NamedTuple):
    """A directed link as it physically is. A host's end has no port."""

    link: Link
    source: Optional[PortId]
    target: Optional[PortId]
    capacity_source: str
    drained: bool


@dataclass
class Capacities:
    """Where a port's figure comes from, in order of precedence."""

    declarations: Declarations
    default: Optional[int] = None
    overrides: dict[str, int] = field(default_factory=dict)

    def of_port(self, discovery: Discovery, port: SwitchPort) -> tuple[int, str]:
        if port.name in self.overrides:
            return self.overrides[port.name], "api"
        declared: Optional[int] = None
        if peer := discovery.port(port.peer):
            near, far = discovery.switches[port.dpid], discovery.switches[peer.dpid]
            declared = self.declarations.trunk_capacity(near.name, port.name, far.name)
        elif host := self.declarations.on_port.get(port.name):
            declared = host.capacity
        if declared is not None:
            return declared, "file"
        return port.speed or self.default or _UNKNOWN_SPEED, "port"


@dataclass
class Snapshot:
    # Less headroom. Drained links, and those of switches without meters, take no bookings.
    bookable: Network = field(default_factory=Network)
    port_links: dict[str, PortLink] = field(default_factory=dict)
    # The link that leaves by each port.
    leaving: dict[PortId, PortLink] = field(default_factory=dict)
    terminals: dict[str, PortId] = field(default_factory=dict)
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
        link: Link, ends: tuple[Optional[PortId], Optional[PortId]], source: str, usable: bool
    ) -> None:
        drained = bool(drains) and not drains.isdisjoint((*link[:3], *link[4:]))
        port_link = snapshot.port_links[link.id] = PortLink(link, *ends, source, drained)
        if port_link.source:
            snapshot.leaving[port_link.source] = port_link
        bookable = less_headroom(link.capacity, headroom) if usable and not drained else 0
        if bookable or None in ends:
            network.add(Link(*link[:3], bookable, *link[4:]))

    capacity_of = partial(capacities.of_port, discovery)
    for switch in switches.values():
        for _, port in sorted(switch.ports.items()):
            if port.role is Role.EDGE:
                capacity, source = capacity_of(port)
                name = port.name
                network.add_node(name, Kind.HOST)
                snapshot.terminals[name] = port.port_id
                into, out = link_id(HOST_END, name), link_id(name, HOST_END)
                link = Link(into, name, switch.name, capacity, out, HOST_END, name)
                add(link, (None, port.port_id), source, switch.has_meters)
                link = Link(out, switch.name, name, capacity, into, name, HOST_END)
                add(link, (port.port_id, None), source, switch.has_meters)
            elif port.linked and (peer := discovery.port(port.peer)) and peer.linked:
                far = switches.get(peer.dpid)
                if far is None or far is switch:
                    continue
                capacity, source = min(
                    capacity_of(port), capacity_of(peer), key=_lower_then_stronger
                )
                there, back = link_id(port.name, peer.name), link_id(peer.name, port.name)
                link = Link(there, switch.name, far.name, capacity, back, port.name, peer.name)
                add(
                    link, (port.port_id, peer.port_id), source, switch.has_meters and far.has_meters
                )
    return snapshot


def _lower_then_stronger(capacity: tuple[int, str]) -> tuple[int, int]:
    return capacity[0], _SOURCES.index(capacity[1])
