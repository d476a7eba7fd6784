"""What the engine knows of the fabric, and what it wants of the switches and the store."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, Optional

from ryu_vswitch.control.engine import records
from ryu_vswitch.control.settings import Settings
from ryu_vswitch.dataplane.borrowing import max_rate_of
from ryu_vswitch.dataplane.circuits import Setup
from ryu_vswitch.dataplane.entries import Counters
from ryu_vswitch.dataplane.forwarding import Forwarding
from ryu_vswitch.dataplane.lookouts import Lookouts
from ryu_vswitch.dataplane.ports import Policy
from ryu_vswitch.dataplane.reconciler import Reconciler
from ryu_vswitch.dataplane.reservations import Circuits, Reservations
from ryu_vswitch.dataplane.usage import Usage
from ryu_vswitch.errors import VSwitchError
from ryu_vswitch.intents.lifecycle import Hindrance, Lifecycle
from ryu_vswitch.intents.model import Endpoint
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.intents.slices import Reservation, Slice, is_slice, slice_id
from ryu_vswitch.topology.declared import Declarations
from ryu_vswitch.topology.directory import Directory
from ryu_vswitch.topology.discovery import Discovery
from ryu_vswitch.topology.hosts import Hosts
from ryu_vswitch.topology.inventory import PortId, Role
from ryu_vswitch.topology.machine import Machine
from ryu_vswitch.topology.routers import Neighbourhood
from ryu_vswitch.topology.snapshot import Capacities, Snapshot, take_snapshot
from ryu_vswitch.topology.warnings import Warnings

RecordKey = tuple[str, str]
# Says what would hinder a placed intent. In a dry run it is given no circuits.
Inspector = Callable[[Reservation, Circuits], Optional[Hindrance]]


class Status(NamedTuple):
    intent: Reservation
    state: str
    circuits: Circuits = ()
    hindrance: Optional[str] = None

    @property
    def reason(self) -> Optional[str]:
        return self.hindrance or self.intent.reason


class State:
    """`pause` is called often in long work, so that readers and connections are served."""

    def __init__(
        self, settings: Settings, declarations: Declarations, pause: Callable[[], None]
    ) -> None:
        self.settings, self.declarations, self.pause = settings, declarations, pause
        self.hosts = Hosts(declarations)
        self.discovery = Discovery(declarations.switch_names.get, self.hosts.settled_at)
        self.directory = Directory(self.discovery, self.hosts, declarations)
        self.capacities = Capacities(declarations, settings.default_capacity)
        self.machine = Machine(self.discovery, self.hosts, declarations, bool(settings.ovsdb))
        self.warnings = Warnings(self.discovery, self.capacities)
        self.drains: frozenset[str] = frozenset()
        self.snapshot = Snapshot()
        # Each rises whenever a change of its kind is followed.
        self.fabric_changes = self.booking_changes = 0

        self.registry, self.lifecycle = Registry(self.snapshot.bookable, pause), Lifecycle()
        # Asked whenever an intent is placed. Between those times, a finder calls `hinder` itself.
        self.inspectors: dict[str, Inspector] = {}
        # What each name in an intent stands for. Those of hosts that are away are not here.
        self.endpoints: dict[str, Endpoint] = {}
        # The names on which stored intents disagree, as after a kill while a host was followed.
        self.disputed: set[str] = set()
        # The records that the store has not got yet.
        self.unsaved: set[RecordKey] = set()

        self.reconciler = Reconciler(pause)
        policy = Policy(*(getattr(settings, name) for name in Policy._fields))
        self.forwarding = Forwarding(self.reconciler, self.discovery, self.hosts, policy, pause)
        self.lookouts = Lookouts(self.reconciler, self.discovery, self.hosts, settings.forwarding)
        setup = Setup(self._macs_at, settings.burst, self.lookouts.delivering)
        self.reservations = Reservations(self.reconciler, setup, bool(settings.ovsdb))
        self.usage = Usage()

    @property
    def neighbourhood(self) -> Neighbourhood:
        return Neighbourhood(self.hosts, self.declarations, self.snapshot, self.resolve)

    @property
    def onlooker(self) -> Neighbourhood:
        """As `neighbourhood`, but it leaves `endpoints` as they are, so readers may use it."""
        resolve = partial(self.directory.resolve, snapshot=self.snapshot)
        return Neighbourhood(self.hosts, self.declarations, self.snapshot, resolve)

    @property
    def fabric_changed(self) -> bool:
        return bool(self.discovery.changed or self.hosts.changed)

    def resolve(self, name: str) -> Endpoint:
        """Steady between two calls of `follow_fabric`, so that all intents agree on a name."""
        endpoint = self.endpoints.get(name)
        if endpoint is None:
            endpoint = self.endpoints[name] = self.directory.resolve(name, self.snapshot)
        return endpoint

    def label(self, node: str) -> str:
        return self.directory.label(node, self.snapshot)

    def switch_name(self, dpid: int) -> str:
        switch = self.discovery.switches.get(dpid)
        return switch.name if switch else records.switch_key(dpid)

    def status(self, intent: Reservation) -> Status:
        circuits = self.reservations.circuits.get(intent.id, ())
        shown, hindrance = self.lifecycle.shown(intent.id)
        return Status(intent, shown, circuits, hindrance)

    def inspect(self, intent: Reservation) -> None:
        circuits = self.reservations.circuits.get(intent.id, ())
        inspectors = {} if intent.id in self.registry.displaced else self.inspectors
        for finder, inspector in inspectors.items():
            self.lifecycle.hinder(intent.id, finder, inspector(intent, circuits))

    def summary(self) -> str:
        """What users have asked for, in words for the log. Empty if nothing."""
        slices = sum(map(is_slice, self.registry.intents))
        counts = {
            "intent(s)": len(self.registry.intents) - slices,
            "slice(s)": slices,
            "capacity setting(s)": len(self.capacities.overrides),
            "drain(s)": len(self.drains),
        }
        return ", ".join(f"{count} {what}" for what, count in counts.items() if count)

    def take_snapshot(self, drains: frozenset[str]) -> Snapshot:
        """The fabric as it is now. It has the registry's own network if that is still right."""
        headroom = self.settings.headroom
        snapshot = take_snapshot(self.discovery, self.capacities, drains, headroom, self.pause)
        old, new = self.registry.network, snapshot.bookable
        if (new.nodes, new.links) == (old.nodes, old.links):
            snapshot.bookable = old
        return snapshot

    def follow_fabric(self, now: float, reconfigured: bool = False) -> tuple[set[str], set[str]]:
        """Take in what has changed. The caller then brings the registry onto the new network.

        Returns the intents whose hosts may have moved, and those that need new rules even if
        their paths stay.
        """
        discovery, hosts = self.discovery, self.hosts
        self.fabric_changes += 1
        self.machine.follow()
        dpids, discovery.changed = discovery.changed, set()
        for dpid in dpids:
            self.unsaved.add((records.SWITCH, records.switch_key(dpid)))
            self._evict_ghosts(dpid, now)
        macs, hosts.changed = hosts.changed, set()
        ports, hosts.changed_ports = hosts.changed_ports, set()
        self.unsaved.update((records.HOST, mac) for mac in macs)

        stale: set[str] = set()
        if dpids or reconfigured:
            old, self.snapshot = self.snapshot, self.take_snapshot(self.drains)
            stale = self.registry.on_links(self._altered(old))
            for dpid in old.meters_gso ^ self.snapshot.meters_gso:
                stale |= self.crossing(dpid)
            if switched := old.lending ^ self.snapshot.lending:
                intents = self.registry.intents
                stale.update(id for id in self.leaving_by(switched) if max_rate_of(intents[id]))
        stale.update(self._addressed_to_ports(ports))
        dpids |= {dpid for dpid, _ in ports}
        self.forwarding.update_ports(self.snapshot, dpids, self.registry.ledger.expected)
        self.forwarding.update_hosts(macs)
        self.lookouts.update(dpids, macs)
        self.registry.has_new_ways |= bool(self.registry.routed)
        return self._resolve_again(), stale

    def follow_bookings(self) -> None:
        """Meter unreserved traffic to what the ledger now leaves."""
        ledger = self.registry.ledger
        touched = ledger.take_touched()
        self.booking_changes += bool(touched)
        self.forwarding.update_meters(touched, ledger.expected)
        if self.registry.has_new_ways:
            self._watch_routed_ends()

    def first_crossings(self, dpid: int, meters: Mapping[int, Counters]) -> Mapping[int, Counters]:
        """Without the meters at which routed traffic would be counted a second time."""
        if not self.registry.routed:
            return meters
        again = {
            meter
            for id in self.registry.routed.intersection(
                self.reservations.meter_owners[dpid].values()
            )
            for index, circuit in enumerate(self.reservations.circuits.get(id, ()))
            if circuit.dpid == dpid and self.registry.intent(id).crossing(index)[1]
            for meter in circuit.meters
        }
        return {meter: counters for meter, counters in meters.items() if meter not in again}

    def crossing(self, dpid: int) -> set[str]:
        """The intents that leave by a port of this switch."""
        switch = self.discovery.switches.get(dpid)
        return self.leaving_by({port.port_id for port in switch.ports.values()} if switch else ())

    def leaving_by(self, ports: Iterable[PortId]) -> set[str]:
        leaving = self.snapshot.leaving
        return self.registry.on_links(leaving[port].link.id for port in ports if port in leaving)

    def record(self, kind: str, key: str) -> Optional[Any]:
        if kind in (records.INTENT, records.SLICE):
            id = slice_id(key) if kind == records.SLICE else key
            intent = self.registry.intents.get(id)
            return intent and records.intent_record(intent, self.reservations.ids(id))
        if kind == records.SWITCH:
            switch = self.discovery.switches.get(int(key, 16))
            return switch and records.switch_record(switch)
        if kind == records.HOST:
            host = self.hosts.by_mac.get(key)
            return host and records.host_record(host)
        if kind == records.CAPACITY:
            return records.capacity_record(self.capacities.overrides.get(key))
        return {} if key in self.drains else None

    def _macs_at(self, port: PortId) -> list[str]:
        return sorted(host.mac for host in self.hosts.at(port))

    def _watch_routed_ends(self) -> None:
        """Traffic that reaches one of these unreserved may have changed its way."""
        self.registry.has_new_ways = False
        intents = map(self.registry.intent, self.registry.routed)
        ends = {
            end
            for intent in intents
            for end, way in zip((intent.spec.dst, intent.spec.src), intent.ways)
            if way.routers
        }
        # A name that is first resolved here must still count as one that may have moved.
        around = self.onlooker
        self.lookouts.watch({host.mac for end in ends for host in around.hosts_of(end)})

    def _evict_ghosts(self, dpid: int, now: float) -> None:
        """What was heard on a port before it proved to be a trunk was no host of that port."""
        switch = self.discovery.switches.get(dpid)
        for port in switch.ports.values() if switch else ():
            host = self.hosts.by_mac.get(port.mac)
            at = self.discovery.port(host.port_id) if host else None
            if not (at and self.discovery.may_be_host(port.mac, at)):
                self.hosts.remove(port.mac)
            if port.role is not Role.EDGE and self.hosts.at(port.port_id):
                self.hosts.vacate(port.port_id, now)

    def _addressed_to_ports(self, ports: set[PortId]) -> Iterator[str]:
        """An intent to a whole port has rules for each host on it."""
        for id in self.leaving_by(ports):
            intent = self.registry.intents[id]
            if isinstance(intent, Slice):
                if any(end.mac is None for _, end in intent.endpoints()):
                    yield id
            elif any(leg.target.mac is None for leg in intent.legs):
                yield id

    def _resolve_again(self) -> set[str]:
        old, self.endpoints = self.endpoints, {}
        names = self.registry.names()
        for name in names:
            with suppress(VSwitchError):
                self.resolve(name)
            self.pause()
        moved, self.disputed = self.disputed, set()
        moved.update(name for name in names if old.get(name) != self.endpoints.get(name))
        return {id for name in moved for id in self.registry.naming(name)}

    def _altered(self, old: Snapshot) -> Iterator[str]:
        """Booked links with other port numbers, or with less capacity and so a meter to lower."""
        for id in self.registry.ledger.booked:
            was, now = old.port_links.get(id), self.snapshot.port_links.get(id)
            if was and now and (now[1:3] != was[1:3] or now.link.capacity < was.link.capacity):
                yield id
            self.pause()
