"""The state as the JSON documents that callers see."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from ryu_vswitch.control.records import switch_key
from ryu_vswitch.control.state import State
from ryu_vswitch.dataplane.entries import Group, Meter, Rule
from ryu_vswitch.dataplane.tables import on_switch
from ryu_vswitch.errors import BadInput
from ryu_vswitch.intents.model import STAR_FIRST, Intent, Leg
from ryu_vswitch.network.model import Path
from ryu_vswitch.reduction import View
from ryu_vswitch.topology.warnings import veth_warning

Document = dict[str, Any]


def intent_state(state: State, intent: Intent) -> str:
    if not intent.legs:
        return "suspended"
    return "installing" if intent.id in state.unconfirmed else "active"


def intent_document(state: State, intent: Intent) -> Document:
    snapshot, links = state.snapshot, state.registry.network.links

    def nodes_along(leg: Leg, path: Path) -> list[str]:
        first, last = (state.directory.endpoint_label(end, snapshot) for end in leg[:2])
        return [first, *[links[link].source for link in path[1:]], last]

    document = intent.document(nodes_along)
    document["state"] = intent_state(state, intent)
    document["revision"] = intent.revision
    document["created_at"] = intent.created_at
    document["expires_at"] = intent.expires_at
    document["usage"] = state.usage.document(intent.id)
    document["warnings"] = veth_warning((link for link, _ in intent.bookings()), snapshot)
    return document


def mapping_document(state: State, intent: Intent, view: View) -> Document:
    """`view` is the intent's own; for the star, which has no paths, it is ignored."""
    described = intent_document(state, intent)
    view_paths: list[Document] = []
    for leg in intent.legs:
        ends = [state.directory.endpoint_label(end, state.snapshot) for end in leg[:2]]
        for links, _ in leg.branches:
            nodes, edges = ["star"], [links[0], links[-1]]
            if intent.spec.view not in STAR_FIRST:
                with suppress(BadInput):
                    edges = list(view.project(links))
                    nodes = view.network.nodes_along(tuple(edges))[1:-1]
            if (path := {"nodes": [ends[0], *nodes, ends[1]], "edges": edges}) not in view_paths:
                view_paths.append(path)
    by_switch: dict[int, dict[Any, None]] = defaultdict(dict)
    for circuit in state.reservations.circuits.get(intent.id, ()):
        for dpid, entry in circuit.needs():
            by_switch[dpid][entry] = None
    kinds = {"rules": Rule, "groups": Group, "meters": Meter}
    return {
        **{field: described[field] for field in ("id", "view", "paths", "backup_paths")},
        "view_paths": view_paths,
        "switches": [
            {
                "switch": state.switch_name(dpid),
                **{
                    name: [
                        str(on_switch(e, state.settings.first_table))
                        for e in entries
                        if isinstance(e, kind)
                    ]
                    for name, kind in kinds.items()
                },
            }
            for dpid, entries in by_switch.items()
        ],
    }


def topology_document(state: State, version: int, warnings: Iterable[str]) -> Document:
    snapshot, booked = state.snapshot, state.registry.ledger.booked
    label = {node: state.label(node) for node in snapshot.bookable.nodes}
    nodes: list[Document] = []
    for name, dpid in snapshot.dpids.items():
        switch = state.discovery.switches.get(dpid)
        nodes.append(
            {
                "id": name,
                "kind": "switch",
                "dpid": switch_key(dpid),
                "connected": bool(switch and switch.lost_at is None),
                "meters": bool(switch and switch.has_meters),
                "drained": name in state.drains,
            }
        )
    for name, port_id in snapshot.terminals.items():
        hosts = [
            {"name": host.label, "mac": host.mac, "addresses": list(host.addresses)}
            for host in state.hosts.at(port_id)
        ]
        nodes.append({"id": label[name], "kind": "host", "port": name, "hosts": hosts})
    bookable = snapshot.bookable.links
    edges = [
        {
            "id": link.id,
            "source": label[link.source],
            "target": label[link.target],
            "source_port": link.source_port,
            "target_port": link.target_port,
            "reverse": link.reverse,
            "capacity_bps": link.capacity,
            "bookable_bps": bookable[link.id].capacity if link.id in bookable else 0,
            "booked_bps": booked.get(link.id, 0),
            "capacity_source": source,
            "drained": drained,
        }
        for link, _, _, source, drained in snapshot.port_links.values()
    ]
    graph = {
        "version": version,
        "headroom": float(state.settings.headroom),
        "warnings": [*warnings, *_refusals(state), *state.warnings.current(snapshot)],
    }
    return {"directed": True, "multigraph": True, "graph": graph, "nodes": nodes, "edges": edges}


def _refusals(state: State) -> list[str]:
    return [
        f"switch {state.switch_name(dpid)} refused {len(errors)} entries: {min(errors.values())}"
        for dpid, errors in state.reconciler.refused.items()
    ]
