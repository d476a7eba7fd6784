"""The options of Mininet's `addHost`, `addSwitch` and `addLink`, as parsed nodes and edges."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.generators import DEFAULT_CAPACITY
from ryu_vswitch.network.readers.parsed import Fallback, ParsedEdge, ParsedNode
from ryu_vswitch.network.values import is_blank, read_capacity

# Beside `bw`, what shapes the traffic on a link.
QUEUE_OPTIONS = ("delay", "jitter", "loss", "max_queue_size")
_NODE_OPTIONS = {"switch": ("dpid",), "host": ("ip", "mac", "defaultRoute", "cls")}


class MininetLink(NamedTuple):
    place: str
    node1: Any
    node2: Any
    options: Mapping[str, Any]


def mininet_node(place: str, name: Any, kind: str, options: Mapping[str, Any]) -> ParsedNode:
    fields = {key: options[key] for key in _NODE_OPTIONS[kind] if not is_blank(options.get(key))}
    # This is how a host that will use DHCP is given no address.
    if str(fields.get("ip")).partition("/")[0] == "0.0.0.0":
        del fields["ip"]
    return ParsedNode(place, name, {"kind": kind, **fields})


def mininet_edges(links: Iterable[MininetLink]) -> list[ParsedEdge]:
    """One edge for each link, or two where `params1` and `params2` shape its ends differently."""
    edges = []
    for place, node1, node2, options in links:
        near, far = (options.get(f"intfName{end}") or options.get(f"port{end}") for end in "12")
        there, back = _shaping(options, "params1"), _shaping(options, "params2")
        directed = there != back
        there.update(port1=near, port2=far)
        edges.append(ParsedEdge(place, node1, node2, directed, there))
        if directed:
            back.update(port1=far, port2=near)
            edges.append(ParsedEdge(place, node2, node1, directed, back))
    # Mininet does not limit a link without `bw`, so it must not be slower than those with one.
    fastest = DEFAULT_CAPACITY
    for edge in edges:
        with contextlib.suppress(BadInput):  # A bad figure is reported later, with its place.
            fastest = max(fastest, read_capacity(edge.fields.get("bw", 0), 10**6))
    fallback = Fallback(fastest, "no `bw`")
    return [edge._replace(fallback=fallback) for edge in edges]


def _shaping(options: Mapping[str, Any], end: str) -> dict[str, Any]:
    own = options.get(end)
    merged = {**own, **options} if isinstance(own, Mapping) else options
    return {key: merged[key] for key in ("bw", *QUEUE_OPTIONS) if merged.get(key)}
