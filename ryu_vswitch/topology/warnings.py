"""Where the capacities and names in use may not be the fabric's own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Optional

from ryu_vswitch.network.model import Link
from ryu_vswitch.network.units import format_rate
from ryu_vswitch.topology import segments
from ryu_vswitch.topology.declared import DeclaredHost
from ryu_vswitch.topology.discovery import Discovery
from ryu_vswitch.topology.inventory import LOCAL_PORT, Role, SwitchPort
from ryu_vswitch.topology.snapshot import Capacities, Snapshot

# How each kind of warning starts, which is how `doctor` knows it.
VETH = "the capacity is only the 10 Gbit/s that every veth claims"
GUESS = "the capacity is a guess"
NO_OVSDB = "the ovsdb setting is not given"
MISMATCH = "the topology file"
VETH_REMEDY = (
    "shape the links (mn --link tc,bw=10), give `ryu-vswitch run` a --topology FILE, "
    "or use `ryu-vswitch capacity PORT RATE`"
)

_LINKS_NAMED, _MISMATCHES_SHOWN = 4, 50
# A network that is starting or stopping matches no file, and is not yet shaped.
_SECONDS_BEFORE_LOGGING = 3.0
# The kernel keeps rates in whole bytes a second.
_ROUNDING_BPS = 8


def veth_warning(links: Iterable[str], snapshot: Snapshot) -> list[str]:
    """One warning if any of these links has only a veth's speed for its capacity, else none."""
    named = _named(links, snapshot.at_veth_speed)
    return [f"{VETH}, on {named}; {VETH_REMEDY}"] if named else []


def guess_warning(links: Iterable[str], snapshot: Snapshot) -> list[str]:
    """Likewise for links whose ports report no speed."""
    named = _named(links, snapshot.guessed)
    if not named:
        return []
    return [
        f"{GUESS} on {named}, which report no speed, so little can be booked there and unreserved "
        "traffic is not held back; use `ryu-vswitch capacity PORT RATE`, or set default_capacity"
    ]


def _named(links: Iterable[str], among: set[str]) -> str:
    found = [link for link in dict.fromkeys(links) if link in among] if among else []
    more = f" and {len(found) - _LINKS_NAMED} more" if len(found) > _LINKS_NAMED else ""
    return ", ".join(found[:_LINKS_NAMED]) + more


class Warnings:
    """The fabric's warnings, worked out once for each snapshot."""

    def __init__(self, discovery: Discovery, capacities: Capacities) -> None:
        self._discovery, self._capacities = discovery, capacities
        self._snapshot: Optional[Snapshot] = None
        self._veths: list[str] = []
        self._others: list[str] = []
        self._mismatches: list[str] = []
        # Since when each warning has stood; None once it is logged.
        self._since: dict[str, Optional[float]] = {}

    def current(self, snapshot: Snapshot) -> list[str]:
        self._update(snapshot)
        shown, hidden = self._mismatches[:_MISMATCHES_SHOWN], self._mismatches[_MISMATCHES_SHOWN:]
        more = [f"{MISMATCH} differs in {len(hidden)} more ways, which the log lists"]
        return [*self._veths, *self._others, *shown, *(more if hidden else ())]

    def to_log(self, snapshot: Snapshot, now: float) -> list[str]:
        """Those that have stood for a while. Each is returned once for as long as it stands."""
        self._update(snapshot)
        texts = {VETH: self._veths[0]} if self._veths else {}
        texts.update(zip(self._others, self._others))
        texts.update(zip(self._mismatches, self._mismatches))
        self._since = {key: self._since.get(key, now) for key in texts}
        due = [
            key
            for key, since in self._since.items()
            if since is not None and now - since >= _SECONDS_BEFORE_LOGGING
        ]
        self._since.update(dict.fromkeys(due))
        return [texts[key] for key in due]

    def _update(self, snapshot: Snapshot) -> None:
        if snapshot is not self._snapshot:
            self._snapshot = snapshot
            self._veths = veth_warning(snapshot.port_links, snapshot)
            self._others = guess_warning(snapshot.port_links, snapshot)
            for segment in sorted(map(sorted, set(self._discovery.segments.values()))):
                self._others += segments.describe(
                    [*filter(None, map(self._discovery.port, segment))]
                )
            has_file = bool(self._capacities.declarations.switches)
            found = _Comparison(self._discovery, self._capacities).differences() if has_file else ()
            self._mismatches = [f"{MISMATCH} {difference}" for difference in found]


class _Comparison:
    """The file beside what was discovered. A cable that has failed is still a cable."""

    def __init__(self, discovery: Discovery, capacities: Capacities) -> None:
        self._discovery, self._overrides = discovery, capacities.overrides
        self._file = capacities.declarations
        self._switches = {switch.name: switch for switch in discovery.switches.values()}
        self._ports = {p.name: p for s in self._switches.values() for p in s.ports.values()}

    def differences(self) -> Iterator[str]:
        if not self._switches:
            return
        for name in self._file.switches:
            if name not in self._switches:
                yield f"has switch {name}, which has not connected"
        yield from self._trunks()
        for host in self._file.in_file.values():
            yield from self._host(host)
        # A file of switches alone makes no claim about hosts.
        for port in self._discovery.ports(Role.EDGE) if self._file.in_file else ():
            if port.number == LOCAL_PORT:
                continue
            if port.name not in self._file.in_file and port.name not in self._overrides:
                yield f"has no host on {port.name}, which is an edge port"

    def _trunks(self) -> Iterator[str]:
        cables: dict[tuple[str, str], list[tuple[SwitchPort, SwitchPort]]] = defaultdict(list)
        for port in self._ports.values():
            peer = self._discovery.port(port.peer)
            if peer and (ends := (self._switch(port), self._switch(peer)))[0] < ends[1]:
                cables[ends].append((port, peer))
        for near, far in sorted(cables.keys() | self._file.trunks.keys()):
            found, stated = cables.get((near, far), []), self._file.trunks.get((near, far), [])
            for port, peer in found:
                if {port.name, peer.name}.isdisjoint(self._overrides):
                    yield from self._cable(port, peer, stated, len(found))
            if len(stated) > len(found) and not self._is_probing(near, far):
                names = {port.name for cable in found for port in cable}
                missing = sorted(stated, key=lambda link: link.source_port in names)
                for link in missing[: len(stated) - len(found)]:
                    yield f"has link {link.id} between {near} and {far}, which was not discovered"

    def _cable(
        self, port: SwitchPort, peer: SwitchPort, stated: Sequence[Link], found: int
    ) -> Iterator[str]:
        is_named = any(link.source_port in (port.name, peer.name) for link in stated)
        if len(stated) < found and not is_named:
            between = f"between {self._switch(port)} and {self._switch(peer)}"
            yield f"lacks link {port.name}:{peer.name}, which was discovered {between}"
        for one, other in ((port, peer), (peer, port)):
            if one.local.send_rate:
                capacity = self._file.trunk_capacity(
                    self._switch(one), one.name, self._switch(other)
                )
                if difference := _rates(f"link {one.name}:{other.name}", capacity, one):
                    yield difference
                    return

    def _host(self, host: DeclaredHost) -> Iterator[str]:
        port, claim = self._ports.get(host.port), f"has host {host.name} on {host.port}"
        if port is None:
            yield f"{claim}, and no switch has that port"
        elif port.role is Role.TRUNK:
            yield f"{claim}, which leads to a switch"
        else:
            if port.local.host and port.local.host.name != host.name:
                yield f"{claim}, where Mininet has {port.local.host.name}"
            difference = _rates(
                f"the link of {host.name} on {port.name}",
                None if host.guessed else host.capacity,
                port,
            )
            if difference and port.name not in self._overrides:
                yield difference

    def _is_probing(self, *names: str) -> bool:
        """Whether a link between these switches may yet be found in the next moment."""
        switches = [self._switches.get(name) for name in names]
        return all(
            switch and any(port.role is Role.PROBING for port in switch.ports.values())
            for switch in switches
        )

    def _switch(self, port: SwitchPort) -> str:
        return self._discovery.switches[port.dpid].name


def _rates(link: str, stated: Optional[int], port: SwitchPort) -> Optional[str]:
    shaped = port.local.send_rate
    if stated is None or shaped is None or abs(stated - shaped) < _ROUNDING_BPS:
        return None
    return f"gives {link} {format_rate(stated)}, and it is shaped to {format_rate(shaped)}"
