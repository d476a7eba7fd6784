"""What the operator's topology file says about the fabric, and the names that Mininet adds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple, Optional

from ryu_vswitch.errors import BadInput
from ryu_vswitch.intents.model import canonical_address
from ryu_vswitch.network.model import Link, Network


class DeclaredHost(NamedTuple):
    name: str
    port: str
    mac: Optional[str]
    addresses: tuple[str, ...]
    # None for a host that only Mininet names.
    capacity: Optional[int]
    # The file gave no capacity, and its reader chose one.
    guessed: bool = False
    # Mininet's name for the host, if this interface goes by another.
    part_of: Optional[str] = None


class Declarations:
    """Hints only: a link or host counts once it has been discovered."""

    def __init__(self, network: Optional[Network] = None) -> None:
        network = network or Network()
        # What the file's reader assumed.
        self.notes = network.notes
        self.switch_names = {
            dpid: name for name in network.switches() if (dpid := _dpid(network, name)) is not None
        }
        self.switches = dict.fromkeys(network.switches())
        # By name and by port: the file's hosts, and those learned from Mininet.
        self.hosts: dict[str, DeclaredHost] = {}
        self.on_port: dict[str, DeclaredHost] = {}
        self._by_address: dict[str, DeclaredHost] = {}
        self._guessed = network.guessed
        self._between: dict[tuple[str, str], list[Link]] = defaultdict(list)
        for port in network.ports():
            attributes = network.node_attributes.get(port.terminal, {})
            mac, *addresses = (
                _address(port.terminal, attributes.get(n)) for n in ("mac", "ip", "ipv6")
            )
            capacity = min(network.links[id].capacity for id in (port.ingress, port.egress) if id)
            guessed = not network.guessed.isdisjoint((port.ingress, port.egress))
            host = DeclaredHost(
                port.terminal, port.name, mac, tuple(filter(None, addresses)), capacity, guessed
            )
            self.hosts.setdefault(host.name, host)
            self.on_port[host.port] = host
            for address in filter(None, (mac, *addresses)):
                self._by_address.setdefault(address, host)
        # The file's hosts by port, and Mininet's by name.
        self.in_file = dict(self.on_port)
        self.learned: dict[str, DeclaredHost] = {}
        # The ports of each host that has several.
        self.ports_of = self._shared_ports()
        # One link for each cable between two switches, by their names in order.
        self.trunks: dict[tuple[str, str], list[Link]] = {}
        for link in network.links.values():
            self._between[link.source, link.target].append(link)
            first, second = sorted((link.source, link.target))
            is_trunk = first != second and first in self.switches and second in self.switches
            if is_trunk and (link.source == first or not link.reverse):
                self.trunks.setdefault((first, second), []).append(link)

    def learn(self, hosts: Iterable[DeclaredHost]) -> bool:
        """Replace Mininet's hosts, where the file has none. True if there are or were any."""
        before = self.learned
        for host in before.values():
            del self.hosts[host.name], self.on_port[host.port]
        self.learned = {
            host.name: host
            for host in hosts
            if host.name not in self.hosts and host.port not in self.on_port
        }
        self.hosts.update(self.learned)
        self.on_port.update((host.port, host) for host in self.learned.values())
        if self.learned != before:
            self.ports_of = self._shared_ports()
        return bool(before or self.learned)

    def with_address(self, address: str) -> Optional[DeclaredHost]:
        return self._by_address.get(address)

    def trunk_capacity(
        self, switch: str, port: str, peer: str, guesses: bool = False
    ) -> Optional[int]:
        """Parallel links are told apart by port name; if that fails, the lowest is the safe one."""
        links = self._between.get((switch, peer)) or self._between.get((peer, switch), [])
        named = [link for link in links if port == link.source_port]
        known = [link for link in named or links if guesses or link.id not in self._guessed]
        return min((link.capacity for link in known), default=None)

    def _shared_ports(self) -> dict[str, list[str]]:
        ports = defaultdict(list)
        for port, host in self.on_port.items():
            ports[host.part_of or host.name].append(port)
        return {name: own for name, own in ports.items() if len(own) > 1}


def _dpid(network: Network, switch: str) -> Optional[int]:
    value = network.node_attributes.get(switch, {}).get("dpid")
    if value is None or type(value) is int:
        return value
    try:
        return int(str(value).replace(":", ""), 16)
    except ValueError:
        raise BadInput(f"switch {switch!r} has the dpid {value!r}, which is not hex") from None


def _address(host: str, value: object) -> Optional[str]:
    if value is None:
        return None
    address = canonical_address(str(value).partition("/")[0])
    if address is None:
        raise BadInput(f"host {host!r} has the address {value!r}, which is no IP address or MAC")
    return address
