"""What the known hosts say about the routers that an intent names, and about its addresses."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from ipaddress import ip_address
from typing import Optional

from ryu_vswitch.errors import Refused, VSwitchError
from ryu_vswitch.intents.crossings import MAX_PAIRS, named_ways, pair_of
from ryu_vswitch.intents.model import Endpoint, Routers, Spec, Way
from ryu_vswitch.topology.datagrams import is_routable
from ryu_vswitch.topology.declared import Declarations
from ryu_vswitch.topology.hosts import Host, Hosts
from ryu_vswitch.topology.snapshot import Snapshot

_USUAL_HOST_BITS = {4: 8, 6: 64}


class Neighbourhood:
    def __init__(
        self,
        hosts: Hosts,
        declarations: Declarations,
        snapshot: Snapshot,
        resolve: Callable[[str], Endpoint],
    ) -> None:
        self._hosts, self._declarations = hosts, declarations
        self._snapshot, self._resolve = snapshot, resolve

    def hosts_of(self, name: str) -> list[Host]:
        """The one host that the name stands for, or all on its port. Empty while it is away."""
        with suppress(VSwitchError):
            terminal, mac = self._resolve(name)
            return [host for host in self._on(terminal) if mac in (None, host.mac)]
        return []

    def is_called(self, name: str, mac: Optional[str]) -> bool:
        return any(host.mac == mac for host in self.hosts_of(name))

    def interfaces(self, name: str) -> list[Host]:
        """As `hosts_of`, and those on the other ports that the file or Mininet gives that host."""
        ports = self._declarations.ports_of.get(name)
        return [host for port in ports for host in self._on(port)] if ports else self.hosts_of(name)

    def other_interfaces(self, name: str) -> list[Host]:
        """Those of the host that its name does not stand for."""
        named = self.hosts_of(name) if name in self._declarations.ports_of else []
        return [h for h in self.interfaces(name) if h.port_id != named[0].port_id] if named else []

    def given_ways(self, spec: Spec) -> tuple[Way, ...]:
        """The ways of a new intent with `gateways`, for the addresses that its ends now have."""
        for name in (spec.src, spec.dst):
            self._resolve(name)
        sources = self._addresses(spec.src, spec.match.src_ip)
        targets = self._addresses(spec.dst, spec.match.dst_ip)
        pairs = [
            pair_of(spec.match, source, target)
            for source, target in itertools.product(sources, targets)
            if (":" in source) == (":" in target)
        ]
        if not pairs:
            raise Refused(
                f"{spec.src} and {spec.dst} have no known addresses that a router would forward "
                "between: name them by address, or give src_ip and dst_ip",
                cause="no_path",
            )
        routers = []
        before = sources
        for index, (entry, exit) in enumerate(spec.gateways, 1):
            if entry == exit and len(sides := self.interfaces(entry)) > 1:
                following = (
                    self.interfaces(spec.gateways[index][0]) if spec.gateways[index:] else []
                )
                after = [a for host in following for a in host.addresses] or targets
                entry, exit = (self._lasting_name(_nearest(sides, to)) for to in (before, after))
            before = self._addresses(exit, None)
            routers.append((entry, exit))
        return named_ways(spec._replace(gateways=tuple(routers)), pairs[:MAX_PAIRS])

    def agree(self, named: Routers, seen: Routers) -> bool:
        """Whether the routers seen are those named. One name for both sides may be either's."""
        return len(named) == len(seen) and all(
            any(host.mac in macs for host in self.interfaces(names[0]))
            if names[0] == names[1]
            else all(map(self.is_called, names, macs))
            for names, macs in zip(named, seen)
        )

    def seem_apart(self, first: str, second: str) -> bool:
        """Whether their addresses of one IP version share no subnet of the usual size."""
        nears, fars = (map(ip_address, self._addresses(name, None)) for name in (first, second))
        shared = [
            (int(near) ^ int(far)).bit_length() <= _USUAL_HOST_BITS[near.version]
            for near, far in itertools.product(nears, fars)
            if near.version == far.version
        ]
        return bool(shared) and not any(shared)

    def _lasting_name(self, interface: Host) -> str:
        """Mininet's names outlast a network, and its MACs do not."""
        name = interface.name
        return name if name and name in self._declarations.learned else interface.mac

    def _addresses(self, name: str, prefix: Optional[str]) -> list[str]:
        if prefix:
            return [prefix.partition("/")[0]]
        return [a for host in self.hosts_of(name) for a in host.addresses if is_routable(a)]

    def _on(self, terminal: str) -> list[Host]:
        port_id = self._snapshot.terminals.get(terminal)
        return self._hosts.at(port_id) if port_id else []


def _nearest(interfaces: Sequence[Host], addresses: Sequence[str]) -> Host:
    """The one most likely to share a subnet with these. Traffic corrects a bad guess."""

    def distance(host: Host) -> float:
        pairs = itertools.product(map(ip_address, host.addresses), map(ip_address, addresses))
        # The share of an address's bits that lies beyond the common prefix.
        differing = (
            (int(ours) ^ int(theirs)).bit_length() / ours.max_prefixlen
            for ours, theirs in pairs
            if ours.version == theirs.version
        )
        return min(differing, default=1.0)

    return min(interfaces, key=distance)
