"""Shortest paths and a flooding tree for unreserved traffic.

Every choice depends on the fabric alone, so a restarted controller makes the same ones.
"""

from __future__ import annotations

from collections.abc import Iterable

from ryu_vswitch.topology.inventory import PortId
from ryu_vswitch.topology.snapshot import Snapshot

# For each switch, the neighbours' ports that lead to it.
Feeders = dict[int, list[PortId]]


class Routes:
    def __init__(self, snapshot: Snapshot) -> None:
        self._leaving = snapshot.leaving
        self._all: Feeders = {dpid: [] for dpid in snapshot.dpids.values()}
        self._in_service: Feeders = {dpid: [] for dpid in self._all}
        for port_link in snapshot.leaving.values():
            if port_link.source and port_link.target:
                self._all[port_link.target[0]].append(port_link.source)
                if not port_link.drained:
                    self._in_service[port_link.target[0]].append(port_link.source)
        self.switches = set(self._all)
        self.destinations = {dpid for dpid, _ in snapshot.terminals.values()}

    def same_as(self, other: Routes) -> bool:
        return (self._all, self._in_service) == (other._all, other._in_service)

    def towards(self, destination: int) -> dict[int, int]:
        """The port by which each other switch sends. Drained links are the last resort."""
        ports: dict[int, int] = {}
        _spread(destination, [destination], self._in_service, ports)
        if len(ports) + 1 < len(self._all):
            _spread(destination, [destination, *ports], self._all, ports)
        return ports

    def flooding_ports(self) -> set[PortId]:
        """Both ends of each link of a spanning tree of every part."""
        ends: set[PortId] = set()
        spanned: set[int] = set()
        for root in sorted(self._all, key=lambda dpid: (not self._in_service[dpid], dpid)):
            if root not in spanned:
                ports = self.towards(root)
                spanned.update(ports)
                for port_id in ports.items():
                    ends.update(filter(None, (port_id, self._leaving[port_id].target)))
        return ends


def _spread(
    destination: int, level: Iterable[int], feeders: Feeders, ports: dict[int, int]
) -> None:
    while level:
        # The highest hash wins: destinations spread evenly, and losing a link moves only its own.
        best: dict[int, tuple[int, int]] = {}
        for node in level:
            for dpid, port in feeders[node]:
                if dpid not in ports and dpid != destination:
                    choice = hash((port * 0x9E3779B1, dpid, destination)) % 65_521, port
                    if dpid not in best or choice > best[dpid]:
                        best[dpid] = choice
        ports.update((dpid, port) for dpid, (_, port) in best.items())
        level = list(best)
