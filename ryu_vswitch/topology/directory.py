"""From the names that people use to hosts and edge ports, and back."""

from __future__ import annotations

from contextlib import suppress
from ipaddress import ip_address
from typing import Optional

from ryu_vswitch.errors import NotFound, Refused
from ryu_vswitch.intents.model import Endpoint, canonical_address
from ryu_vswitch.topology.declared import Declarations, DeclaredHost
from ryu_vswitch.topology.discovery import Discovery
from ryu_vswitch.topology.hosts import Host, Hosts
from ryu_vswitch.topology.snapshot import Snapshot


class Directory:
    def __init__(self, discovery: Discovery, hosts: Hosts, declarations: Declarations) -> None:
        self._discovery, self._hosts, self._declarations = discovery, hosts, declarations

    def resolve(self, name: str, snapshot: Snapshot) -> Endpoint:
        host = self._host(name)
        declared = None if host else self._declared(name)
        endpoint: Optional[Endpoint] = None
        if name in snapshot.terminals:
            endpoint = Endpoint(name)
        elif host:
            port_link = snapshot.leaving.get(host.port_id) if host.port_id else None
            endpoint = (
                Endpoint(port_link.link.target, host.mac)
                if port_link and not port_link.target
                else None
            )
        elif declared and not declared.addresses and declared.port in snapshot.terminals:
            # There is no address to probe for, so the file's word has to do until it speaks.
            endpoint = Endpoint(declared.port, declared.mac)
        elif not declared:
            hint = "answers to" if canonical_address(name) else "or edge port is named"
            raise NotFound(f"no host {hint} {name!r}")
        if endpoint is None:
            raise Refused(f"host {name} is not attached, or does not answer", cause="no_path")
        switch = self._discovery.switches.get(snapshot.terminals[endpoint.terminal][0])
        if switch and not switch.has_meters:
            said = f"{name} is on switch {switch.name}, which has no meters to enforce a rate"
            raise Refused(said, cause="switch")
        return endpoint

    def addresses_to_probe(self, name: str) -> list[str]:
        """Empty if the name's host is attached, or if it names no host that we could ask for."""
        host = self._host(name)
        if host and host.port_id:
            return []
        with suppress(ValueError):
            return [str(ip_address(name.partition("%")[0]))]
        declared = self._declared(name)
        known = [*(host.addresses if host else ()), *(declared.addresses if declared else ())]
        return list(dict.fromkeys(known))

    def names_on(self, terminal: str, snapshot: Snapshot) -> list[str]:
        port_id = snapshot.terminals.get(terminal)
        names = sorted(host.label for host in self._hosts.at(port_id)) if port_id else []
        declared = self._declarations.on_port.get(terminal)
        unseen = declared and declared.name not in self._hosts.by_name
        return [declared.name] if not names and declared and unseen else names

    def label(self, node: str, snapshot: Snapshot) -> str:
        """A terminal goes by its host's name if it has just one; a switch keeps its own."""
        names = self.names_on(node, snapshot)
        if len(names) != 1 or names[0] in snapshot.bookable.nodes:
            return node
        declared = self._declarations.hosts.get(names[0])
        is_elsewhere = declared and declared.port != node and names[0] not in self._hosts.by_name
        return node if is_elsewhere else names[0]

    def endpoint_label(self, endpoint: Endpoint, snapshot: Snapshot) -> str:
        host = self._hosts.by_mac.get(endpoint.mac or "")
        return host.label if host else self.label(endpoint.terminal, snapshot)

    def _host(self, name: str) -> Optional[Host]:
        hosts = self._hosts
        host = hosts.by_name.get(name) or hosts.by_address.get(name)
        if host is None and (address := canonical_address(name)):
            host = hosts.by_address.get(address) or hosts.by_mac.get(address)
        return host

    def _declared(self, name: str) -> Optional[DeclaredHost]:
        declared = self._declarations.hosts.get(name)
        return declared or self._declarations.with_address(canonical_address(name) or "")
