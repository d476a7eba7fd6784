"""Gives the ports what this machine knows of them: their shaping, and their Mininet hosts."""

from __future__ import annotations

from collections.abc import Iterator

from ryu_vswitch.local.reading import OUR_QDISC, OVS_QDISC, Interface, Reading
from ryu_vswitch.topology.declared import Declarations, DeclaredHost
from ryu_vswitch.topology.discovery import Discovery
from ryu_vswitch.topology.hosts import Hosts
from ryu_vswitch.topology.inventory import Role, Switch, SwitchPort


class Machine:
    """A port that a reading lacks keeps what is known of it.

    So a restart wants the same meters before its first reading, and so does a standby elsewhere.
    """

    def __init__(
        self,
        discovery: Discovery,
        hosts: Hosts,
        declarations: Declarations,
        keeps_queues: bool = False,
    ) -> None:
        self._keeps_queues = keeps_queues
        self._discovery, self._hosts, self._declarations = discovery, hosts, declarations
        self._reading: Reading = ()
        # By name and MAC: a switch on another machine may have a port of the same name.
        self._interfaces: dict[tuple[str, str], Interface] = {}

    def take(self, reading: Reading) -> None:
        """Marks the switches that it changes, as discovery does."""
        if reading is not self._reading:
            self._reading = reading
            self._interfaces = {(each.name, each.mac): each for each in reading}
            for switch in self._discovery.switches.values():
                self._update_ports(switch)

    def follow(self) -> None:
        """Call before taking in discovery's changes, so that a new port starts out shaped."""
        discovery = self._discovery
        if not discovery.changed:
            return
        for dpid in discovery.changed & discovery.switches.keys():
            self._update_ports(discovery.switches[dpid])
        if self._declarations.learn(self._mininet_hosts()):
            self._hosts.rename({port.port_id: port.name for port in discovery.ports(Role.EDGE)})

    def _update_ports(self, switch: Switch) -> None:
        for port in switch.ports.values():
            # Discovery puts the switch's name before a port's if that is taken.
            names = port.name, port.name.removeprefix(f"{switch.name}-")
            found = (self._interfaces.get((name, port.mac)) for name in names)
            interface = next(filter(None, found), None)
            if interface and self._is_shaped_by_us(port, interface):
                # Our queues follow the port's capacity, so they must not be its source.
                interface = interface._replace(send_rate=port.local.send_rate)
            if interface and interface != port.interface:
                is_new_host = interface.host and interface.host != port.local.host
                port.interface = interface
                self._discovery.changed.add(switch.dpid)
                if is_new_host and port.role is Role.EDGE:
                    self._discovery.new_edges.append(port.port_id)

    def _is_shaped_by_us(self, port: SwitchPort, interface: Interface) -> bool:
        is_being_built = port.ceiling and interface.qdisc == OVS_QDISC
        return self._keeps_queues and bool(is_being_built or interface.qdisc == OUR_QDISC)

    def _mininet_hosts(self) -> Iterator[DeclaredHost]:
        """A host's first interface has its name, and any other goes by its own, as `h1-eth1`."""

        def rank(port: SwitchPort) -> tuple[bool, int, str, str]:
            # A port that is left from an earlier network must not keep a name from the new one.
            is_gone = (port.local.name, port.mac) not in self._interfaces
            interface = port.local.host.interface if port.local.host else ""
            return is_gone, len(interface), interface, port.name

        switches = self._discovery.switches.values()
        ports = [port for switch in switches for port in switch.ports.values() if port.local.host]
        taken: set[str] = set()
        for port in sorted(ports, key=rank):
            host = port.local.host
            assert host
            if name := next((n for n in (host.name, host.interface) if n not in taken), None):
                taken.update((name, host.interface))
                part_of = None if name == host.name else host.name
                yield DeclaredHost(name, port.name, None, host.addresses, None, part_of=part_of)
