"""Keeps the entries that belong to no intent in step with the fabric and its bookings."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, lru_cache, partial
from typing import Optional

from ryu_vswitch.dataplane import pipeline
from ryu_vswitch.dataplane.entries import Entry, Key, Rule, fields
from ryu_vswitch.dataplane.ports import (
    Policy,
    edge_entries,
    egress_meter,
    egress_meter_id,
    egress_rule,
    switch_entries,
    trunk_entries,
)
from ryu_vswitch.dataplane.queues import with_queues
from ryu_vswitch.dataplane.reconciler import Reconciler
from ryu_vswitch.dataplane.routes import Routes
from ryu_vswitch.topology.discovery import Discovery
from ryu_vswitch.topology.hosts import Hosts
from ryu_vswitch.topology.inventory import PortId, Switch
from ryu_vswitch.topology.snapshot import Snapshot

# Routes are worked out in turns of about this many rules, with other work between.
_ROUTES_A_TURN = 2000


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
        self._routes = Routes(self._snapshot, pause)
        self._links_changed_since = cache(self._routes.links_changed_since)
        # The fabric for which each destination's rules were made, and those that are behind.
        self._routed: dict[int, Routes] = {}
        self._unrouted: set[int] = set()
        # The spanning tree's ports, and those of them that flood already. New ones wait until each
        # link that has left the tree is closed at one end, or a flood could go round meanwhile.
        self._tree: set[PortId] = set()
        self._flooding: set[PortId] = set()
        # For each such link, the generation that closes it on each of its switches.
        self._closing: list[dict[int, int]] = []
        self._entries: dict[int, list[Entry]] = {}
        # The ports that have a meter for unreserved traffic, and its key.
        self._metered: dict[PortId, Key] = {}

    def update_ports(self, snapshot: Snapshot, dpids: set[int], booked: Mapping[str, int]) -> None:
        """Follow a new snapshot, and any other change to the switches in `dpids`."""
        old, self._snapshot, closed = self._snapshot, snapshot, set()
        if snapshot is not old:
            self._routes = Routes(snapshot, self._pause)
            self._links_changed_since = cache(self._routes.links_changed_since)
            if self._policy.forwarding:
                self._unrouted = self._routed.keys() | self._routes.destinations
            self._tree = self._routes.flooding_ports()
            closed = (self._flooding - self._tree) & snapshot.leaving.keys()
            flooding = self._flooding & self._tree if closed or self._closing else self._tree
            port_ids = flooding ^ self._flooding
            self._flooding = flooding
            port_ids.update(old.leaving.keys() - snapshot.leaving.keys())
            for port_id, port_link in snapshot.leaving.items():
                if old.leaving.get(port_id) != port_link:
                    port_ids.add(port_id)
                self._pause()
            dpids = dpids | {dpid for dpid, _ in port_ids}
        self._update_switches(dpids)
        for port_id in closed:
            ends = filter(None, (port_id, snapshot.leaving[port_id].target))
            self._closing.append({at: self._reconciler.last_generation(at) for at, _ in ends})
        for port_id in [port_id for port_id in self._metered if port_id[0] in dpids]:
            self._reconciler.withdraw(port_id[0], self._metered.pop(port_id))
        port_links = (
            port_link for port_id, port_link in snapshot.leaving.items() if port_id[0] in dpids
        )
        self.update_meters([port_link.link.id for port_link in port_links], booked)

    def complete_tree(self) -> bool:
        """Flood on the spanning tree's new links, if its old ones are closed. True if it does."""
        if not self._closing:
            return False
        is_read, confirmed = self._reconciler.is_read, self._reconciler.confirmed
        self._closing = [
            ends
            for ends in self._closing
            if all(is_read(at) and confirmed(at) < due for at, due in ends.items())
        ]
        if self._closing:
            return False
        opened, self._flooding = self._tree - self._flooding, self._tree
        self._update_switches({dpid for dpid, _ in opened})
        return True

    def update_meters(self, links: Iterable[str], booked: Mapping[str, int]) -> None:
        """Follow the bookings on these links."""
        for link in links:
            port_link = self._snapshot.port_links.get(link) or self._snapshot.spurs.get(link)
            port = self._discovery.port(port_link.source) if port_link else None
            if (
                port_link
                and port
                and self._policy.meters_egress(self._discovery.switches[port.dpid])
            ):
                meters_gso = port.dpid in self._snapshot.meters_gso
                # Our queues may still shape the port to a capacity that has since been raised.
                capacity = min(filter(None, (port_link.metered_capacity, port.ceiling)), default=0)
                meter = egress_meter(port, capacity, booked.get(link, 0), self._policy, meters_gso)
                self._reconciler.want(port.dpid, meter)
                self._metered[port.port_id] = meter.key
            self._pause()

    def update_hosts(self, macs: Iterable[str]) -> None:
        """Every switch maps a host to its switch; the routes are then by switch."""
        for mac in macs if self._policy.forwarding else ():
            host = self._hosts.by_mac.get(mac)
            rule = Rule(pipeline.HOSTS, pipeline.NORMAL, fields(eth_dst=mac), goto=pipeline.ROUTES)
            wanted = rule._replace(metadata=host.port_id[0]) if host and host.port_id else None
            self._reconciler.want_everywhere(rule.key, wanted)
            self._pause()

    @property
    def has_routes_due(self) -> bool:
        return bool(self._unrouted)

    def update_routes(self) -> None:
        """Bring some destinations' routes up to date. Repeat while `has_routes_due`."""
        new, work = self._routes, 0
        while self._unrouted and work < _ROUTES_A_TURN:
            destination = self._unrouted.pop()
            old, ports = self._routed.pop(destination, None), None
            key = _route(destination, 0).key
            if destination in new.destinations:
                self._routed[destination] = new
                if old and (changed := self._links_changed_since(old)) is not None:
                    ports = new.patch(old, changed, destination, partial(self._route_port, key))
            if ports is None:
                ports = new.towards(destination) if destination in new.destinations else {}
                for dpid in old.switches - ports.keys() if old else ():
                    self._reconciler.withdraw(dpid, key)
            for dpid, port in ports.items():
                self._reconciler.want(dpid, _route(destination, port))
            work += 1 + len(ports)
            self._pause()
        if not self._unrouted:
            self._links_changed_since.cache_clear()

    def _route_port(self, key: Key, dpid: int) -> Optional[int]:
        rule = self._reconciler.wanted(dpid, key)
        return rule.metadata if isinstance(rule, Rule) else None

    def guards(self, link: str) -> Iterator[tuple[int, Key]]:
        """The entries that keep unreserved traffic on a link from crowding out its intents."""
        port_link = self._snapshot.port_links.get(link)
        port = self._discovery.port(port_link.source) if port_link else None
        if port and self._policy.meters_egress(switch := self._discovery.switches[port.dpid]):
            yield port.dpid, ("meter", egress_meter_id(port))
            yield port.dpid, egress_rule(switch, port, self._policy).key

    def _update_switches(self, dpids: Iterable[int]) -> None:
        for dpid in dpids:
            switch = self._discovery.switches.get(dpid)
            entries = list(with_queues(switch, self._switch_entries(switch))) if switch else []
            self._reconciler.replace(dpid, self._entries.pop(dpid, ()), entries)
            if entries:
                self._entries[dpid] = entries
            self._pause()

    def _switch_entries(self, switch: Switch) -> Iterator[Entry]:
        flooding: dict[int, int] = {}
        for port in switch.ports.values():
            port_link = self._snapshot.leaving.get(port.port_id)
            if port_link is None:
                continue
            floods = port_link.target is None or port.port_id in self._flooding
            if floods:
                flooding[port.number] = port_link.metered_capacity
            if port_link.target:
                yield from trunk_entries(switch, port, floods, self._policy)
            else:
                macs = [host.mac for host in self._hosts.at(port.port_id)]
                yield from edge_entries(switch, port, macs, self._policy)
        yield from switch_entries(switch, flooding, self._policy)
