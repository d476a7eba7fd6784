"""The state as the JSON documents that callers see."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from typing import Any, Optional

from ryu_vswitch.control.blind_spots import blind_spots
from ryu_vswitch.control.engine.records import switch_key
from ryu_vswitch.control.engine.state import Status
from ryu_vswitch.control.engine.versions import Version
from ryu_vswitch.dataplane.borrowing import metered_link, repeated_link
from ryu_vswitch.dataplane.entries import Group, Meter, Rule
from ryu_vswitch.dataplane.tables import on_switch
from ryu_vswitch.errors import BadInput
from ryu_vswitch.intents.model import STAR_FIRST, Intent, Leg
from ryu_vswitch.intents.recovery import DISPLACED
from ryu_vswitch.intents.slices import Slice
from ryu_vswitch.network.model import Path
from ryu_vswitch.network.units import format_rate
from ryu_vswitch.reduction import View
from ryu_vswitch.topology.snapshot import PortLink
from ryu_vswitch.topology.warnings import NO_OVSDB, guess_warning, veth_warning

Document = dict[str, Any]


def intent_document(version: Version, status: Status) -> Document:
    """An intent's or a slice's."""
    if status.intent.id in version.displaced:
        status = Status(status.intent._replace(legs=(), reason=DISPLACED), status.state)
    intent, state, snapshot = status.intent, version.live, version.snapshot
    links = snapshot.bookable.links

    def nodes_along(leg: Leg, path: Path) -> list[str]:
        first, last = (state.directory.endpoint_label(end, snapshot) for end in leg[:2])
        return [first, *[links[link].source for link in path[1:]], last]

    if isinstance(intent, Slice):
        document = intent.document(lambda end: state.directory.endpoint_label(end, snapshot))
    else:
        document = intent.document(nodes_along)
    document["state"] = status.state
    document["reason"] = status.reason
    document["revision"] = intent.revision
    document["created_at"] = intent.created_at
    document["expires_at"] = intent.expires_at
    document["usage"] = state.usage.document(intent.id)
    booked = [link for link, _ in intent.bookings()]
    document["warnings"] = veth_warning(booked, snapshot) + guess_warning(booked, snapshot)
    if len(document.get("trees", ())) > 1:
        document["warnings"] += [
            f"no single tree had room, so connections are hashed over {len(document['trees'])} "
            "trees, and a few large ones may get less than their rates"
        ]
    document["warnings"] += state.reservations.warnings(intent.id)
    if isinstance(intent, Intent):
        document["warnings"] += blind_spots(version, intent)
        cause = _why_held(version, intent) if intent.spec.max_rate else None
        is_in_force = intent.legs and not intent.window.is_scheduled
        document["borrows"] = bool(intent.spec.max_rate and is_in_force and not cause)
        if cause:
            held = f"it is held to {format_rate(intent.spec.rate)}"
            document["warnings"].append(f"{held}, since {cause}")
    return document


def _why_held(version: Version, intent: Intent) -> Optional[str]:
    if metered := metered_link(intent, version.snapshot):
        port = metered.link.source_port
        return f"port {port} has no working queues: {_why_metered(version, metered)}"
    if repeated := repeated_link(intent, version.snapshot):
        port = repeated.link.source_port
        return f"it leaves more than once by port {port}, where its excess would crowd out its rate"
    return None


def _why_metered(version: Version, port_link: PortLink) -> str:
    if not version.live.settings.ovsdb:
        return NO_OVSDB
    port = version.live.discovery.port(port_link.source)
    return (port and port.why_metered) or "the leader has not confirmed any"


def _guard(version: Version, port_link: PortLink) -> Document:
    """What keeps unreserved traffic from a link's bookings, at the port that it leaves by."""
    if port_link.source in version.snapshot.lending:
        return {"guard": "queues", "guard_reason": None}
    state = version.live
    switch = port_link.source and state.discovery.switches.get(port_link.source[0])
    if switch and switch.has_meters and state.settings.forwarding and state.settings.isolation:
        return {"guard": "meter", "guard_reason": _why_metered(version, port_link)}
    return {"guard": None, "guard_reason": None}


def mapping_document(version: Version, status: Status, view: View) -> Document:
    """`view` is the intent's own; for the star, which has no paths, it is ignored."""
    intent, state, described = status.intent, version.live, intent_document(version, status)
    assert isinstance(intent, Intent)
    view_paths: list[Document] = []
    for leg in () if intent.id in version.displaced else intent.legs:
        ends = [state.directory.endpoint_label(end, version.snapshot) for end in leg[:2]]
        for links, _ in leg.branches:
            nodes, edges = ["star"], [links[0], links[-1]]
            if intent.spec.view not in STAR_FIRST:
                with suppress(BadInput):
                    edges = list(view.project(links))
                    nodes = view.network.nodes_along(tuple(edges))[1:-1]
            if (path := {"nodes": [ends[0], *nodes, ends[1]], "edges": edges}) not in view_paths:
                view_paths.append(path)
    return {
        **{field: described[field] for field in ("id", "view", "paths", "backup_paths")},
        "view_paths": view_paths,
        "switches": entries_documents(version, status),
    }


def entries_documents(version: Version, status: Status) -> list[Document]:
    """What an intent or a slice has on each switch."""
    state = version.live
    by_switch: dict[int, dict[Any, None]] = defaultdict(dict)
    for circuit in status.circuits:
        for dpid, entry in circuit.needs():
            by_switch[dpid][entry] = None
    kinds = {"rules": Rule, "groups": Group, "meters": Meter}
    return [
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
    ]


def topology_document(version: Version, warnings: list[str]) -> Document:
    state, snapshot, label = version.live, version.snapshot, {}
    for node in snapshot.bookable.nodes:
        label[node] = version.label(node)
        state.pause()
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
                "drained": name in version.drains,
            }
        )
    for name, port_id in snapshot.terminals.items():
        hosts = [
            {"name": host.label, "mac": host.mac, "addresses": list(host.addresses)}
            for host in state.hosts.at(port_id)
        ]
        nodes.append({"id": label[name], "kind": "host", "port": name, "hosts": hosts})
        state.pause()
    bookable = snapshot.bookable.links
    edges = []
    for port_link in snapshot.port_links.values():
        link = port_link.link
        edges.append(
            {
                "id": link.id,
                "source": label[link.source],
                "target": label[link.target],
                "source_port": link.source_port,
                "target_port": link.target_port,
                "reverse": link.reverse,
                "capacity_bps": link.capacity,
                "bookable_bps": bookable[link.id].capacity if link.id in bookable else 0,
                "booked_bps": version.booked.get(link.id, 0),
                "load_bps": state.usage.load(port_link),
                "capacity_source": port_link.capacity_source,
                "drained": port_link.drained,
                **_guard(version, port_link),
            }
        )
        state.pause()
    graph = {
        "version": version.topology_version,
        "headroom": float(state.settings.headroom),
        "warnings": warnings,
    }
    return {"directed": True, "multigraph": True, "graph": graph, "nodes": nodes, "edges": edges}
