"""Node-link documents, and NetworkX graphs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Optional

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.limits import check_size
from ryu_vswitch.network.model import Network
from ryu_vswitch.network.nodelink import FORMAT_VERSION
from ryu_vswitch.network.readers.build import build_network
from ryu_vswitch.network.readers.parsed import ParsedEdge, ParsedGraph, ParsedNode
from ryu_vswitch.network.values import field_name, read_flag, shown

if TYPE_CHECKING:
    import networkx


def from_node_link(
    document: Any,
    default_capacity: Optional[int] = None,
    host_rate: Optional[int] = None,
    add_hosts: bool = True,
) -> Network:
    """Read a node-link document. With `add_hosts`, one of only switches gets a host on each."""
    return build_network(parse_node_link(document), default_capacity, host_rate, add_hosts)


def parse_node_link(document: Any) -> ParsedGraph:
    if not isinstance(document, Mapping):
        raise BadInput("a topology is an object with `nodes` and `edges`")
    top = {field_name(key): value for key, value in document.items()}
    if "edges" in top and "links" in top:
        raise BadInput("there are both `edges` and `links`; keep one")
    edges_key = "links" if "links" in top else "edges"
    for key in ("nodes", edges_key):
        if key not in top:
            raise BadInput(f"there is no `{key}` list; a topology has `nodes` and `edges`")
        if not isinstance(top[key], (list, tuple)):
            raise BadInput(f"`{key}` must be a list, not {shown(top[key])}")
    check_size(len(top["nodes"]), len(top[edges_key]))
    graph = top.get("graph")
    check_format_version(graph.get("format_version") if isinstance(graph, Mapping) else None)
    directed = read_flag(top.get("directed") or False, "`directed`")
    parsed = ParsedGraph()
    for index, node in enumerate(top["nodes"]):
        fields = dict(node) if isinstance(node, Mapping) else {"id": node}
        parsed.nodes.append(ParsedNode(f"nodes[{index}]", _take(fields, "id"), fields))
    for index, edge in enumerate(top[edges_key]):
        place = f"{edges_key}[{index}]"
        if not isinstance(edge, Mapping):
            raise BadInput(f"{place}: an edge has `source` and `target`, unlike {shown(edge)}")
        fields = dict(edge)
        source, target = _take(fields, "source"), _take(fields, "target")
        parsed.edges.append(ParsedEdge(place, source, target, directed, fields))
    return parsed


def check_format_version(version: Any) -> None:
    if version not in (None, FORMAT_VERSION):
        raise BadInput(f"format version {shown(version)} needs a newer ryu-vswitch")


def _take(fields: dict[Any, Any], name: str) -> Any:
    if name not in fields:
        name = next((key for key in fields if field_name(key) == name), name)
    return fields.pop(name, None)


def from_networkx(
    graph: networkx.Graph,
    default_capacity: Optional[int] = None,
    host_rate: Optional[int] = None,
    add_hosts: bool = True,
) -> Network:
    """Read any NetworkX graph by the rules for files: a bare `capacity` is in Mbit/s.

    >>> import networkx
    >>> from_networkx(networkx.path_graph(["s1", "s2"]), default_capacity=10**9).terminals()
    ['h1', 'h2']
    """
    directed = graph.is_directed()
    parsed = ParsedGraph(
        [ParsedNode(f"node {shown(node)}", node, data) for node, data in graph.nodes(data=True)],
        [
            ParsedEdge(f"edge {shown((source, target))}", source, target, directed, data)
            for source, target, data in graph.edges(data=True)
        ],
    )
    return build_network(parsed, default_capacity, host_rate, add_hosts)
