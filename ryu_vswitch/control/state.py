"""All that the controller knows and wants, and how one part follows from another. No I/O."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, Optional

from ryu_vswitch.control import records
from ryu_vswitch.control.settings import Settings
from ryu_vswitch.dataplane.entries import Key
from ryu_vswitch.dataplane.forwarding import Forwarding
from ryu_vswitch.dataplane.ports import Policy
from ryu_vswitch.dataplane.reconciler import Reconciler
from ryu_vswitch.dataplane.reservations import Ids, Reservations
from ryu_vswitch.dataplane.usage import Usage
from ryu_vswitch.errors import NotReady, Refused, VSwitchError
from ryu_vswitch.intents.model import Endpoint
from ryu_vswitch.intents.recovery import recover
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.topology.declared import Declarations
from ryu_vswitch.topology.directory import Directory
from ryu_vswitch.topology.discovery import Discovery
from ryu_vswitch.topology.hosts import Hosts
from ryu_vswitch.topology.inventory import PortId, Role
from ryu_vswitch.topology.machine import Machine
from ryu_vswitch.topology.snapshot import Capacities, Snapshot, take_snapshot
from ryu_vswitch.topology.warnings import Warnings

RecordKey = tuple[str, str]


class State:
    def __init__(
        self, settings: Settings, declarations: Declarations, pause: Callable[[], None]
    ) -> None:
        self.settings, self.declarations, self.pause = settings, declarations, pause
        self.hosts = Hosts(declarations)
        self.discovery = Discovery(declarations.switch_names.get, self.hosts.settled_at)
        self.directory = Directory(self.discovery, self.hosts, declarations)
        self.capacities = Capacities(declarations, settings.default_capacity)
        self.machine = Machine(self.discovery, self.hosts, declarations)
        self.warnings = Warnings(self.discovery, self.capacities)
        self.drains: set[str] = set()
        self.snapshot = Snapshot()
        self.registry = Registry(self.snapshot.bookable, pause)
        self.reconciler = Reconciler(pause)
        self.reservations = Reservations(self.reconciler, self._macs_at, settings.burst)
        policy = Policy(*(getattr(settings, name) for name in Policy._fields))
        self.forwarding = Forwarding(self.reconciler, self.discovery, self.hosts, policy, pause)
        self.usage = Usage()

        # Intents that are placed, but not yet confirmed by every switch.
        self.unconfirmed: set[str] = set()
        # Intents that a switch refused, with the reason. They are tried again after an audit.
        self.barred: dict[str, str] = {}
        # Whether one has gone round such a switch, and may have lost its backup by that.
        self.detoured = False
        # Intents whose rules must be worked out again, although their paths may be the same.
        self.stale: set[str] = set()
        # Switches that were found otherwise than we believed, or have long been out of reach.
        self.doubted: set[int] = set()
        self.room_appeared = False
        # What intents call hosts that are not attached.
        self.missing: list[str] = []
        # The records that the store has not got yet.
        self.unsaved: set[RecordKey] = set()
        self.endpoints: dict[str, Endpoint] = {}
        self._expiries: list[tuple[float, str]] = []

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

    def take_snapshot(self) -> Snapshot:
        """The fabric as it is now. It has the registry's own network if that is still right."""
        snapshot = take_snapshot(
            self.discovery, self.capacities, self.drains, self.settings.headroom
        )
        old, new = self.registry.network, snapshot.bookable
        if (new.nodes, new.links) == (old.nodes, old.links):
            snapshot.bookable = old
        return snapshot

    def follow_fabric(self, now: float, reconfigured: bool = False) -> None:
        """Take in what has changed, and place again whoever it hits, uncommitted."""
        discovery, hosts = self.discovery, self.hosts
        self.machine.follow()
        dpids, discovery.changed = discovery.changed, set()
        for dpid in dpids:
            self.unsaved.add((records.SWITCH, records.switch_key(dpid)))
            self._evict_ghosts(dpid, now)
        macs, hosts.changed = hosts.changed, set()
        port_ids, hosts.changed_ports = hosts.changed_ports, set()
        self.unsaved.update((records.HOST, mac) for mac in macs)

        suspects: set[str] = set()
        if dpids or reconfigured:
            old, self.snapshot = self.snapshot, self.take_snapshot()
            self.stale |= self.registry.on_links(_replugged(old, self.snapshot))
        if dpids or macs or reconfigured:
            self.stale.update(self._addressed_to_ports(port_ids))
            suspects = self._resolve_again()
        self.room_appeared = False
        recover(self.registry, self.snapshot.bookable, self.resolve, suspects, self.barred)
        dpids |= {dpid for dpid, _ in port_ids}
        self.forwarding.update_ports(self.snapshot, dpids, self.registry.ledger.booked)
        self.forwarding.update_hosts(macs)

    def want_intents(
        self, ids: Iterable[str], wishes: Optional[Mapping[str, list[Ids]]] = None
    ) -> dict[str, str]:
        """Want on the switches what these intents now need. Returns those that ran out of ids."""
        failed = {}
        for id in ids:
            intent = self.registry.intents.get(id)
            try:
                self.reservations.update(id, intent, self.snapshot, (wishes or {}).get(id, ()))
            except Refused as error:
                failed[id] = str(error)
            (self.unconfirmed.add if intent and intent.legs else self.unconfirmed.discard)(id)
            self.unsaved.add((records.INTENT, id))
            if intent and intent.expires_at is not None:
                heapq.heappush(self._expiries, (intent.expires_at, id))
            self.pause()
        if len(self._expiries) > 2 * len(self.registry.intents) + 1000:
            self._expiries = sorted(filter(self._is_due_at, set(self._expiries)))
        self.forwarding.update_meters(
            self.registry.ledger.take_touched(), self.registry.ledger.booked
        )
        return failed

    def forget(self, id: str) -> None:
        """Call once an intent is gone for good."""
        self.usage.forget(id)
        self.barred.pop(id, None)

    def unbar(self) -> None:
        """Have the intents that a switch refused tried again."""
        if self.barred or self.detoured:
            self.barred, self.detoured, self.room_appeared = {}, False, True

    def lapse_is_due(self, wall_time: float) -> bool:
        return bool(self._expiries) and self._expiries[0][0] <= wall_time

    def lapse(self, wall_time: float) -> list[str]:
        lapsed = []
        while self.lapse_is_due(wall_time):
            expiry = heapq.heappop(self._expiries)
            if self._is_due_at(expiry):
                self.registry.drop(expiry[1])
                lapsed.append(expiry[1])
                self.room_appeared = True
            self.pause()
        return lapsed

    def doubt(self) -> set[str]:
        """Take back `active` from the intents that a doubted switch does not fully hold."""
        dpids, self.doubted = self.doubted, set()
        dpids -= self.reconciler.known - self.reconciler.unsettled().keys()
        links = (
            [
                port_link.link.id
                for port_id, port_link in self.snapshot.leaving.items()
                if port_id[0] in dpids
            ]
            if dpids
            else []
        )
        doubted = set()
        for id in self.registry.on_links(links) - self.unconfirmed:
            if not all(self.reconciler.is_installed(*need) for need in self._needs(id)):
                doubted.add(id)
            self.pause()
        self.unconfirmed |= doubted
        return doubted

    def confirm(self) -> tuple[set[str], dict[str, str]]:
        """After sending: the intents that are now enforced, and those that a switch refused."""
        reconciler = self.reconciler
        if not reconciler.unsettled() and reconciler.known.issuperset(self.snapshot.dpids.values()):
            confirmed, self.unconfirmed = self.unconfirmed, set()
            return confirmed, {}
        confirmed = set()
        refused: dict[str, str] = {}
        for id in list(self.unconfirmed):
            lacking = [need for need in self._needs(id) if not reconciler.is_installed(*need)]
            for dpid, key in lacking:
                if error := reconciler.refused.get(dpid, {}).get(key):
                    what = key[0] if isinstance(key[0], str) else "rule"
                    refused.setdefault(
                        id, f"switch {self.switch_name(dpid)} refused a {what}: {error}"
                    )
            if not lacking:
                confirmed.add(id)
            self.pause()
        self.unconfirmed -= confirmed
        return confirmed, refused

    def refusers(self, id: str) -> set[str]:
        """The switches that refuse what this intent needs, in a way that no audit would mend."""
        reconciler = self.reconciler
        return {
            self.switch_name(dpid)
            for dpid, key in self._needs(id)
            if key in reconciler.refused.get(dpid, ()) and not reconciler.is_out_of_step(dpid, key)
        }

    def require_answering(self, ids: set[str]) -> None:
        """Raises NotReady if one of these intents waits for a switch that is not connected."""
        if self.reconciler.known.issuperset(self.snapshot.dpids.values()):
            return
        for id in ids & self.unconfirmed:
            if silent := {dpid for dpid, _ in self._needs(id)} - self.reconciler.known:
                names = ", ".join(sorted(map(self.switch_name, silent)))
                raise NotReady(f"switch {names} is not answering")
            self.pause()

    def switch_name(self, dpid: int) -> str:
        switch = self.discovery.switches.get(dpid)
        return switch.name if switch else records.switch_key(dpid)

    def record(self, kind: str, key: str) -> Optional[Any]:
        if kind == records.INTENT:
            intent = self.registry.intents.get(key)
            return intent and records.intent_record(intent, self.reservations.ids(key))
        if kind == records.SWITCH:
            switch = self.discovery.switches.get(int(key, 16))
            return switch and records.switch_record(switch)
        if kind == records.HOST:
            host = self.hosts.by_mac.get(key)
            return host and records.host_record(host)
        if kind == records.CAPACITY:
            bps = self.capacities.overrides.get(key)
            return None if bps is None else {"capacity_bps": bps}
        return {} if key in self.drains else None

    def _is_due_at(self, expiry: tuple[float, str]) -> bool:
        intent = self.registry.intents.get(expiry[1])
        return intent is not None and intent.expires_at == expiry[0]

    def _needs(self, id: str) -> Iterator[tuple[int, Key]]:
        for circuit in self.reservations.circuits.get(id, ()):
            for dpid, entry in circuit.needs():
                yield dpid, entry.key
        for link, _ in self.registry.intents[id].bookings():
            yield from self.forwarding.guards(link)

    def _macs_at(self, port_id: PortId) -> list[str]:
        return sorted(host.mac for host in self.hosts.at(port_id))

    def _evict_ghosts(self, dpid: int, now: float) -> None:
        """What was heard on a port before it proved to be a trunk was no host of that port."""
        switch = self.discovery.switches.get(dpid)
        for port in switch.ports.values() if switch else ():
            self.hosts.remove(port.mac)
            if port.role is not Role.EDGE and self.hosts.at(port.port_id):
                self.hosts.vacate(port.port_id, now)

    def _addressed_to_ports(self, port_ids: set[PortId]) -> Iterator[str]:
        """An intent to a whole port has rules for each host on it."""
        port_links = [
            self.snapshot.leaving[port_id]
            for port_id in port_ids
            if port_id in self.snapshot.leaving
        ]
        for id in self.registry.on_links(port_link.link.id for port_link in port_links):
            if any(leg.target.mac is None for leg in self.registry.intents[id].legs):
                yield id

    def _resolve_again(self) -> set[str]:
        old, self.endpoints = self.endpoints, {}
        names = self.registry.names()
        for name in names:
            with suppress(VSwitchError):
                self.resolve(name)
            self.pause()
        self.missing = [name for name in names if name not in self.endpoints]
        moved = (name for name in names if old.get(name) != self.endpoints.get(name))
        return {id for name in moved for id in self.registry.naming(name)}


def _replugged(old: Snapshot, new: Snapshot) -> Iterator[str]:
    """Links that have kept their names and changed their port numbers."""
    for id, port_link in old.port_links.items():
        now = new.port_links.get(id)
        if now and (now.source, now.target) != (port_link.source, port_link.target):
            yield id
