"""An operator's changes to the fabric: capacities and drains."""

from __future__ import annotations

from typing import Optional

from ryu_vswitch.control import records
from ryu_vswitch.control.controller import Controller
from ryu_vswitch.control.documents import Document
from ryu_vswitch.control.state import State
from ryu_vswitch.errors import NotFound
from ryu_vswitch.intents.recovery import recover
from ryu_vswitch.topology.inventory import SwitchPort


def set_capacity(controller: Controller, name: str, bps: Optional[int]) -> Document:
    controller.switches.await_absent()
    with controller.transaction() as state:
        overrides, port = state.capacities.overrides, _port_named(state, name)
        if port is None and (bps is not None or name not in overrides):
            raise NotFound(f"there is no port {name!r}")

        def put(capacity: Optional[int]) -> None:
            overrides.pop(name, None)
            overrides.update({} if capacity is None else {name: capacity})

        old = overrides.get(name)
        put(bps)
        controller.reconfigure((records.CAPACITY, name), lambda: put(old))
        capacity, source = state.capacities.of_port(state.discovery, port) if port else (0, "port")
        return {"port": name, "capacity_bps": capacity, "capacity_source": source}


def drain(controller: Controller, name: str, dry_run: bool) -> Document:
    controller.switches.await_absent()
    with controller.transaction() as state:
        registry, snapshot, drains = state.registry, state.snapshot, state.drains
        if name not in {*drains, *snapshot.dpids, *snapshot.port_links} and not _port_named(
            state, name
        ):
            raise NotFound(f"there is no switch, port or link {name!r}")
        key = _key(state, name)
        state.drains = drains | {key}
        network = state.take_snapshot().bookable
        hit = [
            registry.intents[id]
            for id in registry.on_links(registry.ledger.beyond(network.capacities()))
        ]
        if dry_run:
            state.drains = drains
            recover(registry, network, state.resolve, (), state.barred)
        else:
            controller.reconfigure((records.DRAIN, key), lambda: setattr(state, "drains", drains))
        hit.sort(key=lambda intent: intent.serial)
        after = [registry.intents[intent.id] for intent in hit if intent.id in registry.intents]
        return {
            "target": name,
            "moved": [intent.id for intent in after if intent.legs],
            "suspended": [{"id": i.id, "reason": i.reason} for i in after if not i.legs],
        }


def undrain(controller: Controller, name: str) -> None:
    with controller.transaction() as state:
        key, drains = _key(state, name), state.drains
        if key not in drains:
            raise NotFound(f"{name!r} is not drained")
        state.drains = drains - {key}
        controller.reconfigure((records.DRAIN, key), lambda: setattr(state, "drains", drains))


def _key(state: State, name: str) -> str:
    """A link has several names; one that is drained already goes by the name it was given."""
    for link, *_ in state.snapshot.port_links.values():
        names = {link.id, link.reverse, link.source_port, link.target_port}
        if name in names and name not in state.drains:
            return min(state.drains & names, default=name)
    return name


def _port_named(state: State, name: str) -> Optional[SwitchPort]:
    switches = state.discovery.switches.values()
    return next((port for s in switches for port in s.ports.values() if port.name == name), None)
