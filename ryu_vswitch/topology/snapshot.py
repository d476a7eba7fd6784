"""The discovered fabric at one moment, as networks that the core can work on.

Each edge port is a terminal with the port's name, so hosts come and go without changing them.
"""

from __future__ import annotations

from collections.abc import Callable, Set
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple, Optional

from ryu_vswitch.network.model import HOST_END, Kind, Link, Network, link_id
from ryu_vswitch.network.units import less_headroom
from ryu_vswitch.topology.declared import Declarations
from ryu_vswitch.topology.discovery import Discovery
from ryu_vswitch.topology.inventory import LOCAL_PORT, PortId, Role, SwitchPort

# For a port that reports no speed, unless `default_capacity` is set. Low, so as not to overbook.
_UNKNOWN_SPEED = 10_000_000
_VETH_SPEED, _TAP_SPEED = 10**10, 10**7
# Unreserved traffic is not held to a guess. Its meter there has a rate that no port reaches.
_UNTHROTTLED = 400 * 10**9
_SOURCES = ("api", "file", "shaping", "mirrored", "port", "guess")


class PortLink(NamedTuple):
    """A directed link as it physically is. A host's end has no port."""

    link: Link
    source: Optional[PortId]
    target: Optional[PortId]
    capacity_source: str
    drained: bool

    @property
    def metered_capacity(self) -> int:
        """What the meters for unreserved traffic take the link to carry."""
        return _UNTHROTTLED if self.capacity_source == "guess" else self.link.capacity


@dataclass
class Capacities:
    """Where a port's figure comes from, in order of precedence."""

    declarations: Declarations
    default: Optional[int] = None
    overrides: dict[str, int] = field(default_factory=dict)

    def of_port(self, discovery: Discovery, port: SwitchPort) -> tuple[int, str]:
        """What the port can send, and where that figure is from."""
        return self._stated(discovery, port) or self._measured(port, port.local.send_rate)

    def from_host(self, discovery: Discovery, port: SwitchPort) -> tuple[int, str]:
        """What an edge port can receive."""
        if stated := self._stated(discovery, port):
            return stated
        local = port.local
        if local.far_end_seen:
            sent = self._measured(port, local.receive_rate)
        else:
            # Mininet shapes both ends of a link alike.
            sent = self._measured(port, local.send_rate, "mirrored")
        policed = [(local.policed_rate, "shaping")] if local.policed_rate else []
        return min([sent, *policed], key=_lower_then_stronger)

    def of_trunk(self, discovery: Discovery, port: SwitchPort, peer: SwitchPort) -> tuple[int, str]:
        """From `port` to `peer`. Shaping holds for one direction, and the rest for the cable."""
        if port.overhears:
            # There are two cables, with an unmanaged switch between them.
            cables = self.of_port(discovery, port), self.from_host(discovery, peer)
            return min(cables, key=_lower_then_stronger)
        near, far = self._stated(discovery, port), self._stated(discovery, peer)
        rates = list(filter(None, (port.local.send_rate, peer.local.policed_rate)))
        if rates and not near and not far:
            shaped = self._measured(port, min(rates))
            return min(shaped, (_speed(peer) or shaped[0], "port"), key=_lower_then_stronger)
        ends = near or self._measured(port, None), far or self._measured(peer, None)
        return min(ends, key=_lower_then_stronger)

    def _stated(self, discovery: Discovery, port: SwitchPort) -> Optional[tuple[int, str]]:
        if port.name in self.overrides:
            return self.overrides[port.name], "api"
        declared: Optional[int] = None
        peer = None if port.overhears else discovery.port(port.peer)
        # A figure that the file's reader only guessed gives way to shaping, as of `--link tc`.
        guesses = not any(
            end.local.send_rate or end.local.receive_rate or end.local.policed_rate
            for end in (port, peer or port)
        )
        if peer:
            near, far = discovery.switches[port.dpid], discovery.switches[peer.dpid]
            declared = self.declarations.trunk_capacity(near.name, port.name, far.name, guesses)
        elif (host := self.declarations.on_port.get(port.name)) and (guesses or not host.guessed):
            declared = host.capacity
        return None if declared is None else (declared, "file")

    def _measured(
        self, port: SwitchPort, shaped: Optional[int], source: str = "shaping"
    ) -> tuple[int, str]:
        speed = _speed(port)
        if shaped and shaped <= (speed or shaped):
            return shaped, source
        return (known, "port") if (known := speed or self.default) else (_UNKNOWN_SPEED, "guess")


@dataclass
class Snapshot:
    # Less headroom. Drained links, and those of switches without meters, take no bookings.
    bookable: Network = field(default_factory=Network)
    port_links: dict[str, PortLink] = field(default_factory=dict)
    # The link that leaves by each port.
    leaving: dict[PortId, PortLink] = field(default_factory=dict)
    # Ways onto an unmanaged switch that are no links, and take no bookings. They are in `leaving`.
    spurs: dict[str, PortLink] = field(default_factory=dict)
    terminals: dict[str, PortId] = field(default_factory=dict)
    dpids: dict[str, int] = field(default_factory=dict)
    # The switches whose meters see offloaded packets whole.
    meters_gso: set[int] = field(default_factory=set)
    # The ports that have working queues.
    lending: set[PortId] = field(default_factory=set)
    # Links whose capacity is only what a veth claims.
    at_veth_speed: set[str] = field(default_factory=set)
    # And those whose ports have no speed.
    guessed: set[str] = field(default_factory=set)


def take_snapshot(
    discovery: Discovery,
    capacities: Capacities,
    drains: Set[str],
    headroom: Fraction,
    pause: Callable[[], None],
) -> Snapshot:
    snapshot = Snapshot()
    network = snapshot.bookable
    switches = {dpid: s for dpid, s in sorted(discovery.switches.items()) if s.present}
    for switch in switches.values():
        network.add_node(switch.name)
        snapshot.dpids[switch.name] = switch.dpid
        if switch.meters_gso:
            snapshot.meters_gso.add(switch.dpid)

    def add(
        link: Link, ends: tuple[Optional[PortId], Optional[PortId]], source: str, usable: bool
    ) -> None:
        drained = bool(drains) and not drains.isdisjoint((*link[:3], *link[4:]))
        port_link = snapshot.port_links[link.id] = PortLink(link, *ends, source, drained)
        if port_link.source:
            snapshot.leaving[port_link.source] = port_link
        if source == "guess":
            snapshot.guessed.add(link.id)
        if source == "port" and link.capacity == _VETH_SPEED:
            ports = filter(None, map(discovery.port, ends))
            snapshot.at_veth_speed.update(link.id for port in ports if _seems_a_veth(port))
        bookable = less_headroom(link.capacity, headroom) if usable and not drained else 0
        if bookable or None in ends:
            network.add(Link(*link[:3], bookable, *link[4:]))

    for switch in switches.values():
        pause()
        for _, port in sorted(switch.ports.items()):
            if port.lends:
                snapshot.lending.add(port.port_id)
            if port.role is Role.EDGE:
                capacity, source = capacities.from_host(discovery, port)
                name = port.name
                network.add_node(name, Kind.HOST)
                snapshot.terminals[name] = port.port_id
                into, out = link_id(HOST_END, name), link_id(name, HOST_END)
                link = Link(into, name, switch.name, capacity, out, HOST_END, name)
                add(link, (None, port.port_id), source, switch.has_meters)
                capacity, source = capacities.of_port(discovery, port)
                link = Link(out, switch.name, name, capacity, into, name, HOST_END)
                add(link, (port.port_id, None), source, switch.has_meters)
            elif port.linked and (peer := discovery.port(port.peer)) and peer.linked:
                far = switches.get(peer.dpid)
                if far is None or far is switch:
                    continue
                capacity, source = capacities.of_trunk(discovery, port, peer)
                there, back = link_id(port.name, peer.name), link_id(peer.name, port.name)
                link = Link(there, switch.name, far.name, capacity, back, port.name, peer.name)
                add(
                    link, (port.port_id, peer.port_id), source, switch.has_meters and far.has_meters
                )
            elif port.overhears and (peer := discovery.port(port.peer)) and peer.linked:
                capacity, source = capacities.of_port(discovery, port)
                id, far = link_id(port.name, peer.name), discovery.switches[peer.dpid]
                link = Link(id, switch.name, far.name, capacity, None, port.name, peer.name)
                spur = PortLink(link, port.port_id, peer.port_id, source, False)
                snapshot.spurs[id] = snapshot.leaving[port.port_id] = spur
    return snapshot


def _lower_then_stronger(capacity: tuple[int, str]) -> tuple[bool, int, int]:
    """Any figure beats a guess."""
    return capacity[1] == "guess", capacity[0], _SOURCES.index(capacity[1])


def _speed(port: SwitchPort) -> int:
    """0 if unknown. A switch's own interface has none, and a tap's 10 Mbit/s is made up."""
    is_a_tap = port.speed == _TAP_SPEED and _is_virtual(port)
    return 0 if is_a_tap or port.number == LOCAL_PORT else port.speed


def _seems_a_veth(port: SwitchPort) -> bool:
    return _speed(port) == _VETH_SPEED and _is_virtual(port)


def _is_virtual(port: SwitchPort) -> bool:
    """A real port has its maker's MAC, and a veth or a tap a locally administered one."""
    return bool(int(port.mac[:2], 16) & 2)
