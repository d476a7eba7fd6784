"""The one set of rules that turns a parsed graph, of any format, into a Network."""

from __future__ import annotations

import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Optional

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.limits import MAX_NAME_LENGTH, check_size
from ryu_vswitch.network.model import HOST_END, UNLIMITED, Kind, Link, Network, link_id
from ryu_vswitch.network.readers.parsed import Fallback, ParsedEdge, ParsedGraph, ParsedNode
from ryu_vswitch.network.units import MAX_RATE, format_rate
from ryu_vswitch.network.values import (
    counted,
    field_name,
    is_blank,
    plain,
    read_capacity,
    read_name,
    read_quantity,
    shown,
)

# Where a capacity may stand, best first, and the bit/s that a bare number there counts.
CAPACITY_FIELDS = {"capacity_bps": 1, "capacity": 10**6, "bw": 10**6, "linkspeedraw": 1}
_NODE_FIELDS = frozenset({"kind", "ip", "mac", "dpid"})
_EDGE_FIELDS = frozenset(
    {"id", "key", "reverse", "source_port", "target_port", "port1", "port2", "cost", UNLIMITED}
    | CAPACITY_FIELDS.keys()
)
_LONGEST_PORT, _LONGEST_ID = 3 * MAX_NAME_LENGTH, 7 * MAX_NAME_LENGTH


@dataclass
class _Edge:
    place: str
    source: str
    target: str
    directed: bool
    capacity: Optional[int]
    source_port: str
    target_port: str
    attributes: dict[str, Any]
    fallback: Optional[Fallback]
    guessed: bool = False
    id: str = ""
    # None leaves the pairing to us; "" says that the link is one-way.
    stated_reverse: Optional[str] = None
    partner: Optional[_Edge] = field(default=None, repr=False, compare=False)


def build_network(
    parsed: ParsedGraph,
    default_capacity: Optional[int] = None,
    host_rate: Optional[int] = None,
    add_hosts: bool = True,
) -> Network:
    """Check a parsed graph and fill in what it leaves out, recording each assumption in `notes`."""
    check_size(len(parsed.nodes), len(parsed.edges))
    network = Network()
    network.notes = list(parsed.notes)
    for node in parsed.nodes:
        try:
            _add_node(network, node)
        except BadInput as error:
            raise BadInput(f"{node.place}: {error}") from None
    edges = []
    for entry in parsed.edges:
        try:
            edges.append(_read_edge(network, entry))
        except BadInput as error:
            raise BadInput(f"{entry.place}: {error}") from None
    loops = sum(edge.source == edge.target for edge in edges)
    if loops:
        network.notes.append(f"ignored {counted(loops, 'link')} from a node to itself")
        edges = [edge for edge in edges if edge.source != edge.target]
    _fill_capacities(network, edges, default_capacity, host_rate)
    _pair_directions(edges)
    _name_ports(network, edges)
    _add_links(network, edges)
    if add_hosts and network.nodes and not network.terminals():
        _add_hosts(network, host_rate)
    return network


def _fields(stated: Mapping[Any, Any], known: frozenset[str]) -> dict[str, Any]:
    """Fields that we understand are matched in any letter case; the others stay as written."""
    fields = {}
    for key, value in stated.items():
        name = key if key in known else field_name(key)
        name = name if name in known else str(key)
        if name in fields:
            raise BadInput(f"{shown(name)} is given twice")
        fields[name] = value if type(value) in (str, int) or name in known else plain(value)
    return fields


def _add_node(network: Network, entry: ParsedNode) -> None:
    name = read_name(entry.name, "the node's id")
    fields = _fields(entry.fields, _NODE_FIELDS)
    fields.pop("id", None)
    stated = fields.pop("kind", None)
    stated = stated.value if isinstance(stated, Kind) else stated
    try:
        kind = Kind.SWITCH if is_blank(stated) else Kind(str(stated).strip().casefold())
    except ValueError:
        raise BadInput(
            f"node {shown(name)} has kind {shown(stated)}; use switch, host, source or destination"
        ) from None
    network.add_node(name, kind)
    if fields:
        network.node_attributes[name] = plain(fields)


def _read_edge(network: Network, entry: ParsedEdge) -> _Edge:
    source, target = read_name(entry.source, "source"), read_name(entry.target, "target")
    for end in (source, target):
        if end not in network.nodes:
            raise BadInput(f"there is no node {shown(end)}")
    if entry.directed and network.nodes[target] is Kind.SOURCE:
        raise BadInput(f"a link cannot lead into the source {shown(target)}")
    if entry.directed and network.nodes[source] is Kind.DESTINATION:
        raise BadInput(f"a link cannot lead out of the destination {shown(source)}")
    fields = _fields(entry.fields, _EDGE_FIELDS)
    edge = _Edge(
        entry.place,
        source,
        target,
        entry.directed,
        _take_capacity(fields),
        _take_port(fields, source, "source_port", "port1"),
        _take_port(fields, target, "target_port", "port2"),
        fields,
        entry.fallback,
    )
    if entry.directed and "reverse" in fields:
        reverse = fields["reverse"]
        edge.stated_reverse = (
            "" if is_blank(reverse) else read_name(reverse, "reverse", _LONGEST_ID)
        )
    # An undirected edge is two links, so its one id names neither.
    if entry.directed and not is_blank(fields.get("id")):
        edge.id = read_name(fields["id"], "the link's id", _LONGEST_ID)
    for name in ("id", "key", "reverse", "source", "target"):
        fields.pop(name, None)
    cost = fields.pop("cost", None)
    if not is_blank(cost):
        fields["cost"] = _read_cost(cost)
    if UNLIMITED in fields:
        fields[UNLIMITED] = str(fields[UNLIMITED]).casefold() in ("true", "1")
    return edge


def _take_capacity(fields: dict[str, Any]) -> Optional[int]:
    stated = [(name, fields.pop(name)) for name in CAPACITY_FIELDS if name in fields]
    for name, value in stated:
        if not is_blank(value):
            try:
                return read_capacity(value, CAPACITY_FIELDS[name])
            except BadInput as error:
                raise BadInput(f"{name} {error}") from None
    return None


def _take_port(fields: dict[str, Any], node: str, ours: str, mininets: str) -> str:
    stated = [fields.pop(name, None) for name in (ours, mininets)]
    for value in stated:
        if not is_blank(value):
            port = read_name(value, ours, _LONGEST_PORT)
            return f"{node}-eth{port}" if port.isdecimal() else port
    return ""


def _read_cost(value: Any) -> float:
    try:
        number, unit = read_quantity(str(value).strip("$€£¥ "))
    except BadInput as error:
        raise BadInput(f"cost {error}") from None
    if unit:
        raise BadInput(f"cost {shown(value)} is not a number")
    return int(number) if number == int(number) else float(number)


def _fill_capacities(
    network: Network, edges: list[_Edge], default_capacity: Optional[int], host_rate: Optional[int]
) -> None:
    assumed: Counter[int] = Counter()
    guessed: defaultdict[str, list[int]] = defaultdict(list)
    missing = []
    for edge in edges:
        if host_rate is not None and edge.attributes.pop(UNLIMITED, False):
            edge.capacity = None
        if edge.capacity is not None:
            continue
        at_host = not (network.is_switch(edge.source) and network.is_switch(edge.target))
        edge.capacity = host_rate if at_host and host_rate is not None else default_capacity
        if edge.capacity is not None:
            assumed[edge.capacity] += 1
        elif edge.fallback:
            edge.capacity, edge.guessed = edge.fallback.rate, True
            guessed[edge.fallback.reason].append(edge.capacity)
        else:
            missing.append(edge)
    if missing:
        first = missing[0]
        others = f", like {counted(len(missing) - 1, 'other')}" if len(missing) > 1 else ""
        raise BadInput(
            f"{first.place}: the link from {shown(first.source)} to {shown(first.target)} has no "
            f"capacity{others}; add `capacity` to the file or give --default-capacity RATE"
        )
    for rate, count in assumed.items():
        network.notes.append(
            f"assumed {format_rate(rate)} for {counted(count, 'link')} with no stated capacity"
        )
    for reason, rates in guessed.items():
        span = " to ".join(map(format_rate, sorted({min(rates), max(rates)})))
        network.notes.append(
            f"assumed {span} for {counted(len(rates), 'link')} with {reason}; "
            "--default-capacity RATE sets another"
        )


def _pair_directions(edges: list[_Edge]) -> None:
    """Join directed edges into cables: as `reverse` says, else opposite edges in file order."""
    by_id: dict[str, _Edge] = {}
    for edge in edges:
        if edge.id and by_id.setdefault(edge.id, edge) is not edge:
            raise BadInput(f"{edge.place}: link {shown(edge.id)} is defined twice")
    for edge in edges:
        if not edge.stated_reverse:
            continue
        back = by_id.get(edge.stated_reverse)
        if (
            back is None
            or (back.source, back.target) != (edge.target, edge.source)
            or back.stated_reverse not in (None, edge.id)
            or not (back.partner is None or back.partner is edge)
        ):
            raise BadInput(
                f"{edge.place}: reverse {shown(edge.stated_reverse)} is not the id of this "
                "link's other direction"
            )
        edge.partner, back.partner = back, edge
    waiting: defaultdict[tuple[str, ...], deque[_Edge]] = defaultdict(deque)
    # The second round pairs an edge that names its ports with one that leaves them out.
    for by_ports in (True, False):
        waiting.clear()
        for edge in edges:
            if not edge.directed or edge.partner or edge.stated_reverse is not None:
                continue
            near, far = (edge.source_port, edge.target_port) if by_ports else ("", "")
            opposite = waiting[edge.target, edge.source, far, near]
            if opposite and _ports_agree(edge, opposite[0]):
                edge.partner = opposite.popleft()
                edge.partner.partner = edge
            else:
                waiting[edge.source, edge.target, near, far].append(edge)


def _ports_agree(edge: _Edge, back: _Edge) -> bool:
    ends = ((edge.source_port, back.target_port), (edge.target_port, back.source_port))
    return all(here == there or not here or not there for here, there in ends)


def _cables(edges: list[_Edge]) -> Iterator[_Edge]:
    """The first edge of each cable."""
    seen = set()
    for edge in edges:
        if id(edge.partner) not in seen:
            seen.add(id(edge))
            yield edge


def _name_ports(network: Network, edges: list[_Edge]) -> None:
    """Give each end of a cable a name that is unique in the whole network."""
    cables = list(_cables(edges))
    owners = defaultdict(set)
    for edge in cables:
        if edge.partner:
            edge.source_port = edge.source_port or edge.partner.target_port
            edge.target_port = edge.target_port or edge.partner.source_port
        owners[edge.source_port].add(edge.source)
        owners[edge.target_port].add(edge.target)
    # The two directions of a port may serve two one-way links, but no direction serves two.
    used: set[tuple[str, bool]] = set()

    def stated(edge: _Edge, node: str, peer: str, port: str, sends: bool) -> str:
        if not network.is_switch(node) and network.is_switch(peer):
            return HOST_END
        if not port:
            return ""
        # Vendors' names, such as Gi0/1, repeat from one switch to the next.
        name = f"{node}-{port}" if len(owners[port]) > 1 or port == HOST_END else port
        one_way = edge.directed and edge.partner is None
        claims = {(name, sends)} if one_way else {(name, True), (name, False)}
        if claims & used:
            raise BadInput(f"{edge.place}: port {shown(port)} of {shown(node)} has two links")
        used.update(claims)
        network.reserve_port(name)
        return name

    for edge in cables:
        edge.source_port = stated(edge, edge.source, edge.target, edge.source_port, True)
        edge.target_port = stated(edge, edge.target, edge.source, edge.target_port, False)
    for edge in cables:
        edge.source_port = edge.source_port or network.new_port(edge.source)
        edge.target_port = edge.target_port or network.new_port(edge.target)
        if edge.partner:
            edge.partner.source_port, edge.partner.target_port = edge.target_port, edge.source_port


def _add_links(network: Network, edges: list[_Edge]) -> None:
    for edge in edges:
        edge.id = edge.id or link_id(edge.source_port, edge.target_port)
    for edge in edges:
        assert edge.capacity is not None
        near, far = edge.source_port, edge.target_port
        reverse = edge.partner.id if edge.partner else None
        links = [Link(edge.id, edge.source, edge.target, edge.capacity, reverse, near, far)]
        if not edge.directed:
            back = Link(
                link_id(far, near), edge.target, edge.source, edge.capacity, None, far, near
            )
            # A source only sends and a destination only receives, whichever way the edge is drawn.
            links = [
                link
                for link in (links[0], back)
                if network.nodes[link.target] is not Kind.SOURCE
                and network.nodes[link.source] is not Kind.DESTINATION
            ]
            if len(links) == 2:
                links = [links[0]._replace(reverse=back.id), back._replace(reverse=edge.id)]
        for link in links:
            try:
                network.add(link)
            except BadInput as error:
                raise BadInput(f"{edge.place}: {error}") from None
            if edge.guessed:
                network.guessed.add(link.id)
            if edge.attributes:
                network.link_attributes[link.id] = dict(edge.attributes)


def _add_hosts(network: Network, host_rate: Optional[int]) -> None:
    for switch in network.switches():
        host = f"h{switch[1:]}" if re.fullmatch(r"s[0-9]+", switch) else f"h-{switch}"
        host = host[: MAX_NAME_LENGTH - 8]
        stem, copy = host, 1
        while host in network.nodes:
            copy += 1
            host = f"{stem}-{copy}"
        # No more than this can enter or leave the switch, so the host's link never binds.
        ample = max(
            sum(link.capacity for link in side[switch])
            for side in (network.outgoing, network.incoming)
        )
        network.add_node(host, Kind.HOST)
        rate = min(ample, MAX_RATE) if host_rate is None else host_rate
        for link in network.add_duplex(host, switch, rate):
            if host_rate is None:
                network.link_attributes[link.id] = {UNLIMITED: True}
    network.notes.append(
        "there are only switches, so each got one host, "
        + (
            "unlimited by its own link (--host-rate RATE sets a limit)"
            if host_rate is None
            else f"at {format_rate(host_rate)}"
        )
    )
