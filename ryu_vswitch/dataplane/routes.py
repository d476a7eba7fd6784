"""Shortest paths and a flooding tree for unreserved traffic.

Every choice depends on the fabric alone, so a restarted controller makes the same ones.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Optional

from ryu_vswitch.topology.inventory import PortId
from ryu_vswitch.topology.snapshot import Snapshot

# For each switch, the neighbours' ports that lead to it.
Feeders = dict[int, list[PortId]]


class Routes:
    def __init__(self, snapshot: Snapshot, pause: Callable[[], None]) -> None:
        self._leaving, self._pause = snapshot.leaving, pause
        self._all: Feeders = {dpid: [] for dpid in snapshot.dpids.values()}
        self._in_service: Feeders = {dpid: [] for dpid in self._all}
        for port_link in snapshot.leaving.values():
            if port_link.source and port_link.target:
                self._all[port_link.target[0]].append(port_link.source)
                if not port_link.drained:
                    self._in_service[port_link.target[0]].append(port_link.source)
            pause()
        self._spurs = [
            (s.source, s.target) for s in snapshot.spurs.values() if s.source and s.target
        ]
        for spur, hub in self._spurs:
            self._all[spur[0]].append(hub)
            self._in_service[spur[0]].append(hub)
        self.switches = set(self._all)
        self.destinations = {dpid for dpid, _ in snapshot.terminals.values()}

    def links_changed_since(self, old: Routes) -> Optional[list[tuple[PortId, int]]]:
        """Each port that has gained or lost a link, with the switch at that link's far end.

        None if more has changed than `patch` can follow: the switches, or anything beside a drain
        or a spur.
        """
        if (self._all, self._in_service) == (old._all, old._in_service):
            return []
        self._pause()
        has_drains = any(each._all != each._in_service for each in (self, old))
        self._pause()
        if has_drains or self._spurs or old._spurs or self.switches != old.switches:
            return None
        return [
            (port, far)
            for far, feeders in self._all.items()
            if feeders != old._all[far]
            for port in {*feeders} ^ {*old._all[far]}
        ]

    def patch(
        self,
        old: Routes,
        changed: Iterable[tuple[PortId, int]],
        destination: int,
        old_port: Callable[[int], Optional[int]],
    ) -> Optional[dict[int, int]]:
        """What `towards` would give for the switches at changed links, if no other's can differ.

        That holds while no switch's distance changes; otherwise this returns None.
        """

        def distance(dpid: int) -> float:
            hops = 0
            while dpid != destination:
                port = old_port(dpid)
                far = old._leaving[dpid, port].target if port else None
                if far is None:
                    return float("inf")
                dpid, hops = far[0], hops + 1
            return hops

        ports = {}
        for (dpid, port), far in changed:
            is_gained = (dpid, port) in self._all[far]
            if distance(far) < distance(dpid) if is_gained else old_port(dpid) == port:
                # Links come in pairs, so the ports that feed a switch face its own.
                ways = [(self._leaving[feeder].target, feeder[0]) for feeder in self._all[dpid]]
                hops = {own[1]: distance(neighbour) + 1 for own, neighbour in ways if own}
                if min(hops.values(), default=None) != (shortest := distance(dpid)):
                    return None
                nearest = (port for port in hops if hops[port] == shortest)
                ports[dpid] = max(_preference(dpid, port, destination) for port in nearest)[1]
        return ports

    def towards(self, destination: int) -> dict[int, int]:
        """The port by which each other switch sends. Drained links are the last resort."""
        ports: dict[int, int] = {}
        _spread(destination, [destination], self._in_service, ports, self._pause)
        if len(ports) + 1 < len(self._all):
            _spread(destination, [destination, *ports], self._all, ports, self._pause)
        return ports

    def flooding_ports(self) -> set[PortId]:
        """Both ends of each link of a spanning tree of every part."""
        ends = {end for spur in self._spurs for end in spur}
        spanned: set[int] = set()
        for root in sorted(self._all, key=lambda dpid: (not self._in_service[dpid], dpid)):
            if root not in spanned:
                ports = self.towards(root)
                spanned.update(ports)
                for port_id in ports.items():
                    ends.update(filter(None, (port_id, self._leaving[port_id].target)))
        return ends


def _spread(
    destination: int,
    level: Iterable[int],
    feeders: Feeders,
    ports: dict[int, int],
    pause: Callable[[], None],
) -> None:
    while level:
        best: dict[int, tuple[int, int]] = {}
        for node in level:
            for dpid, port in feeders[node]:
                if dpid not in ports and dpid != destination:
                    choice = _preference(dpid, port, destination)
                    if dpid not in best or choice > best[dpid]:
                        best[dpid] = choice
            pause()
        ports.update((dpid, port) for dpid, (_, port) in best.items())
        level = list(best)


def _preference(dpid: int, port: int, destination: int) -> tuple[int, int]:
    """The highest hash wins: destinations spread evenly, and losing a link moves only its own."""
    return hash((port * 0x9E3779B1, dpid, destination)) % 65_521, port
