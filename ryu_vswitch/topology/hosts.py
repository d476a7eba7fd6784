"""Where each host is. Takes sightings and the time; returns the addresses to probe.

A host that answers keeps its MAC and its addresses: a claim to either from elsewhere is granted
only after the holder has been probed and has stayed silent. So forging does not move a host.
One that is silent at all its addresses while another MAC on its port takes one has changed its MAC,
and its name goes along.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Optional

from ryu_vswitch.topology.declared import Declarations
from ryu_vswitch.topology.frames import Sender, Tags
from ryu_vswitch.topology.inventory import PortId

MAX_HOSTS_A_PORT = 256
MAX_ADDRESSES = 16
# Each takes one call of `challenge_round`.
_CHALLENGES = 10
_SETTLING_SECONDS = 3.0


@dataclass
class Host:
    mac: str
    # None while it is away.
    port_id: Optional[PortId]
    addresses: list[str] = field(default_factory=list)
    name: Optional[str] = None
    seen_at: float = 0.0
    arrived_at: float = float("-inf")
    # For the addresses that are in a VLAN, the tags with which to ask for them.
    tags: dict[str, Tags] = field(default_factory=dict)

    @property
    def label(self) -> str:
        # IPv4 first, since that is what people recognise.
        return self.name or min(self.addresses, key=lambda a: ":" in a, default=self.mac)


@dataclass
class _Claim:
    holder: Host
    sender: Sender
    port_id: PortId
    port_name: str
    # When the holder had last been seen as the claim was made.
    holder_seen_at: float
    challenges: int = 0

    @property
    def may_be_new_mac(self) -> bool:
        """Whether it comes from the holder's own port, and the holder has not spoken since."""
        holder = self.holder
        return holder.port_id == self.port_id and holder.seen_at == self.holder_seen_at


class Hosts:
    def __init__(self, declarations: Declarations) -> None:
        self.by_mac: dict[str, Host] = {}
        self.by_address: dict[str, Host] = {}
        self.by_name: dict[str, Host] = {}
        # MACs whose host has changed, and the ports that have gained or lost one.
        self.changed: set[str] = set()
        self.changed_ports: set[PortId] = set()
        self._declarations = declarations
        self._at: dict[PortId, dict[str, Host]] = defaultdict(dict)
        # By the MAC or address that is claimed.
        self._claims: dict[str, _Claim] = {}

    def at(self, port_id: PortId) -> list[Host]:
        return list(self._at.get(port_id, {}).values())

    def settled_at(self, port_id: PortId, now: float) -> bool:
        return any(now - host.arrived_at > _SETTLING_SECONDS for host in self.at(port_id))

    def restore(self, host: Host) -> None:
        self.by_mac[host.mac] = host
        self.by_address.update(dict.fromkeys(host.addresses, host))
        if host.name in self._declarations.hosts and host.name:
            self.by_name[host.name] = host
        else:
            host.name = None
        port_id, host.port_id = host.port_id, None
        self._move(host, port_id, float("-inf"))

    def observe(self, port_id: PortId, port_name: str, sender: Sender, now: float) -> None:
        """Take a frame's sender, seen on an edge port."""
        host = self.by_mac.get(sender.mac)
        if host is None or host.port_id != port_id:
            if len(self._at.get(port_id, ())) >= MAX_HOSTS_A_PORT:
                return
            if host and host.port_id:
                claim = _Claim(host, sender, port_id, port_name, host.seen_at)
                self._claims.setdefault(host.mac, claim)
                return
            host = self.by_mac.setdefault(sender.mac, Host(sender.mac, None))
            self._move(host, port_id, now)
        host.seen_at = now
        self._claims.pop(host.mac, None)
        if address := sender.address:
            holder = self.by_address.get(address)
            # A router's packets carry other people's addresses, so data only gives a first one.
            is_first = not any((":" in known) == (":" in address) for known in host.addresses)
            if holder is host:
                self._claims.pop(address, None)
            elif (sender.declared or is_first) and holder and holder.port_id:
                claim = _Claim(holder, sender, port_id, port_name, holder.seen_at)
                self._claims.setdefault(address, claim)
            elif sender.declared or is_first:
                self._assign(address, host)
            is_own = sender.declared or is_first
            if is_own and address in host.addresses and host.tags.get(address, ()) != sender.tags:
                host.tags = {a: t for a, t in {**host.tags, address: sender.tags}.items() if t}
                self.changed.add(host.mac)
        self._name(host, port_name)

    def rename(self, port_names: Mapping[PortId, str]) -> None:
        """Call when Mininet's names may have changed, with the names of the edge ports."""
        declarations = self._declarations
        for host in self.by_mac.values():
            port_name = port_names.get(host.port_id) if host.port_id else None
            has_left = host.name in declarations.learned and not port_name
            if host.name not in declarations.hosts or has_left:
                self._set_name(host, None)
            if port_name:
                self._name(host, port_name)

    def vacate(self, port_id: PortId, now: float) -> None:
        """The port went down, or turned out to lead to a switch."""
        for host in self.at(port_id):
            self._move(host, None, now)
            host.seen_at = now
        self._claims = {
            key: claim for key, claim in self._claims.items() if claim.port_id != port_id
        }

    def remove(self, mac: str) -> None:
        if host := self.by_mac.pop(mac, None):
            self._move(host, None, 0.0)
            for address in host.addresses:
                del self.by_address[address]
            self.by_name.pop(host.name or "", None)

    def challenge_round(self, now: float) -> list[tuple[PortId, str]]:
        probes = []
        for key, claim in list(self._claims.items()):
            holder = claim.holder
            claim.challenges += 1
            if holder.port_id and claim.challenges <= _CHALLENGES:
                asked = holder.addresses if key == holder.mac or claim.may_be_new_mac else [key]
                probes += [
                    (holder.port_id, address) for address in asked if claim.challenges % 3 == 1
                ]
                continue
            self._claims.pop(key, None)
            if key == holder.mac:
                self._move(holder, None, now)
            elif self.by_address.get(key) is holder:
                self._unassign(key)
                heir = self.by_mac.get(claim.sender.mac)
                if claim.may_be_new_mac and heir and not heir.name:
                    self._set_name(heir, holder.name)
            self.observe(claim.port_id, claim.port_name, claim.sender, now)
        return probes

    def ageing_round(
        self, now: float, timeout: float, reachable: set[int]
    ) -> list[tuple[PortId, str]]:
        """Probe hosts that have been quiet for most of `timeout`; past it, they have left."""
        probes = []
        for host in list(self.by_mac.values()):
            quiet = now - host.seen_at
            if host.port_id is None:
                if quiet > timeout:
                    self.remove(host.mac)
            elif host.port_id[0] not in reachable:
                host.seen_at = max(host.seen_at, now - timeout / 2)
            elif quiet > timeout:
                self._move(host, None, now)
                host.seen_at = now
            elif quiet > timeout / 2:
                probes += [(host.port_id, address) for address in host.addresses]
        return probes

    def _move(self, host: Host, port_id: Optional[PortId], now: float) -> None:
        if host.port_id:
            del self._at[host.port_id][host.mac]
            if not self._at[host.port_id]:
                del self._at[host.port_id]
            self.changed_ports.add(host.port_id)
        if port_id:
            self._at[port_id][host.mac] = host
            self.changed_ports.add(port_id)
        host.port_id, host.arrived_at = port_id, now
        self.changed.add(host.mac)

    def _assign(self, address: str, host: Host) -> None:
        if address in self.by_address:
            self._unassign(address)
        if len(host.addresses) >= MAX_ADDRESSES:
            self._unassign(host.addresses[-1])
        host.addresses.append(address)
        self.by_address[address] = host
        self.changed.add(host.mac)

    def _unassign(self, address: str) -> None:
        host = self.by_address.pop(address)
        host.addresses.remove(address)
        host.tags.pop(address, None)
        self.changed.add(host.mac)

    def _name(self, host: Host, port_name: str) -> None:
        """The file's name for this MAC; else for its address; else for its port; else Mininet's."""
        declarations = self._declarations
        if host.name and host.name not in declarations.learned:
            return
        by_address = [declarations.with_address(address) for address in host.addresses]
        on_port = declarations.in_file.get(port_name)
        candidates = [
            declarations.with_address(host.mac),
            *(declared for declared in by_address if declared and not declared.mac),
            on_port if on_port and not on_port.mac and not on_port.addresses else None,
        ]
        for declared in filter(None, candidates):
            holder = self.by_name.get(declared.name)
            if holder is None or holder.port_id is None:
                self._set_name(host, declared.name)
                return
        self._set_name(host, self._name_in_mininet(host, port_name))

    def _name_in_mininet(self, host: Host, port_name: str) -> Optional[str]:
        """The name belongs to a port. Of several MACs there, the one with its address has it."""
        learned = self._declarations.on_port.get(port_name)
        if learned is None or learned.name not in self._declarations.learned:
            return None
        for address in learned.addresses:
            owner = self.by_address.get(address)
            if owner and owner.port_id == host.port_id:
                return learned.name if owner is host else None
        holder = self.by_name.get(learned.name, host)
        is_free = holder is host or holder.port_id != host.port_id
        return (
            learned.name
            if is_free and (host.name == learned.name or not learned.addresses)
            else None
        )

    def _set_name(self, host: Host, name: Optional[str]) -> None:
        if name == host.name:
            return
        if name and name in self.by_name:
            self._set_name(self.by_name[name], None)
        self.by_name.pop(host.name or "", None)
        host.name = name
        if name:
            self.by_name[name] = host
        self.changed.add(host.mac)
