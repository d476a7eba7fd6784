"""Keeps the entries that belong to no intent in step with the fabric and its bookings."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache

from ryu_vswitch.fabric import pipeline
from ryu_vswitch.fabric.discovery import Discovery
from ryu_vswitch.fabric.entries import Entry, Key, Rule, fields
from ryu_vswitch.fabric.hosts import Hosts
from ryu_vswitch.fabric.inventory import Place
from ryu_vswitch.fabric.ports import (
    Policy,
    edge_entries,
    egress_meter,
    egress_meter_id,
    egress_rule,
    switch_entries,
    trunk_entries,
)
from ryu_vswitch.fabric.reconciler import Reconciler
from ryu_vswitch.fabric.routes import Routes
from ryu_vswitch.fabric.snapshot import Snapshot


@lru_cache(maxsize=65_536)
def _route(destination: int, port: int) -> Rule:
    match = fields(metadata=destination)
    return Rule(pipeline.ROUTES, pipeline.NORMAL, match, metadata=port, goto=pipeline.EGRESS)


class Forwarding:
    def __init__(
        self,
        reconciler: Reconciler,
        discovery: Discovery,
        hosts: Hosts,
        policy: Policy,
        pause: Callable[[], None],
    ) -> None:
        self._reconciler, self._discovery, self._hosts = reconciler, discovery, hosts
        self._policy, self._pause = policy, pause
        self._snapshot = Snapshot()
        self._routes = self._routed = Routes(self._snapshot)
        self._flooding: set[Place] = set()
        self._entries: dict[int, list[Entry]] = {}
        # The ports that have a meter for unreserved traffic, and its key.
        self._metered: dict[Place, Key] = {}

    def update_ports(self, snapshot: Snapshot, dpids: set[int], booked: Mapping[str, int]) -> None:
        """Follow a new snapshot, and any other change to the switches in `dpids`."""
        old, self._snapshot = self._snapshot, snapshot
        if snapshot is not old:
            self._routes = Routes(snapshot)
            flooding = self._routes.flooding_ports()
            places = flooding ^ self._flooding
            self._flooding = flooding
            places.update(place for place, _ in old.leaving.items() ^ snapshot.leaving.items())
            dpids = dpids | {dpid for dpid, _ in places}
        for dpid in dpids:
            entries = list(self._switch_entries(dpid))
            self._reconciler.replace(dpid, self._entries.pop(dpid, ()), entries)
            if entries:
                self._entries[dpid] = entries
            self._pause()
        for place in [place for place in self._metered if place[0] in dpids]:
            self._reconciler.withdraw(place[0], self._metered.pop(place))
        wires = (wire for place, wire in snapshot.leaving.items() if place[0] in dpids)
        self.update_meters([wire.link.id for wire in wires], booked)

    def update_meters(self, links: Iterable[str], booked: Mapping[str, int]) -> None:
        """Follow the bookings on these links."""
        for link in links:
            wire = self._snapshot.wires.get(link)
            port = self._discovery.port(wire.source) if wire else None
            if wire and port and self._policy.meters_egress(self._discovery.switches[port.dpid]):
                meter = egress_meter(port, wire.link.capacity, booked.get(link, 0), self._policy)
                self._reconciler.want(port.dpid, meter)
                self._metered[port.place] = meter.key
            self._pause()

    def update_hosts(self, macs: Iterable[str]) -> None:
        """Every switch maps a host to its switch; the routes are then by switch."""
        for mac in macs if self._policy.forwarding else ():
            host = self._hosts.by_mac.get(mac)
            rule = Rule(pipeline.HOSTS, pipeline.NORMAL, fields(eth_dst=mac), goto=pipeline.ROUTES)
            wanted = rule._replace(metadata=host.place[0]) if host and host.place else None
            self._reconciler.want_everywhere(rule.key, wanted)
            self._pause()

    def update_routes(self) -> None:
        old, new = self._routed, self._routes
        if old is new or not self._policy.forwarding:
            return
        self._routed = new
        dpids = {*old.switches, *new.switches}
        changed = set.symmetric_difference if new.same_as(old) else set.union
        for destination in changed(old.destinations, new.destinations):
            ports = new.towards(destination) if destination in new.destinations else {}
            for dpid in dpids:
                if dpid in ports:
                    self._reconciler.want(dpid, _route(destination, ports[dpid]))
                else:
                    self._reconciler.withdraw(dpid, _route(destination, 0).key)
            self._pause()

    def guards(self, link: str) -> Iterator[tuple[int, Key]]:
        """The entries that keep unreserved traffic on a link from crowding out its intents."""
        wire = self._snapshot.wires.get(link)
        port = self._discovery.port(wire.source) if wire else None
        if port and self._policy.meters_egress(switch := self._discovery.switches[port.dpid]):
            yield port.dpid, ("meter", egress_meter_id(port))
            yield port.dpid, egress_rule(switch, port, self._policy).key

    def _switch_entries(self, dpid: int) -> Iterator[Entry]:
        switch = self._discovery.switches.get(dpid)
        if switch is None:
            return
        flooding: dict[int, int] = {}
        for port in switch.ports.values():
            wire = self._snapshot.leaving.get(port.place)
            if wire is None:
                continue
            floods = wire.target is None or port.place in self._flooding
            if floods:
                flooding[port.number] = wire.link.capacity
            if wire.target:
                yield from trunk_entries(switch, port, floods, self._policy)
            else:
                macs = [host.mac for host in self._hosts.at(port.place)]
                yield from edge_entries(switch, port, macs, self._policy)
        yield from switch_entries(switch, flooding, self._policy)
