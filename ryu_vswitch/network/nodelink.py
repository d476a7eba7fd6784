"""NetworkX graphs and their node-link form."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Optional

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.draft import Draft, EdgeEntry, NodeEntry, build, check_size
from ryu_vswitch.network.model import Network
from ryu_vswitch.network.values import field_name, read_flag, shown

if TYPE_CHECKING:
    import networkx

FORMAT_VERSION = 1

Document = Mapping[str, Any]


def from_node_link(
    document: Any,
    default_capacity: Optional[int] = None,
    host_rate: Optional[int] = None,
    add_hosts: bool = True,
) -> Network:
    """Read a node-link document. With `add_hosts`, one of only switches gets a host on each."""
    return build(node_link_draft(document), default_capacity, host_rate, add_hosts)


def node_link_draft(document: Any) -> Draft:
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
    draft = Draft()
    for index, node in enumerate(top["nodes"]):
        fields = dict(node) if isinstance(node, Mapping) else {"id": node}
        draft.nodes.append(NodeEntry(f"nodes[{index}]", _take(fields, "id"), fields))
    for index, edge in enumerate(top[edges_key]):
        place = f"{edges_key}[{index}]"
        if not isinstance(edge, Mapping):
            raise BadInput(f"{place}: an edge has `source` and `target`, unlike {shown(edge)}")
        fields = dict(edge)
        source, target = _take(fields, "source"), _take(fields, "target")
        draft.edges.append(EdgeEntry(place, source, target, directed, fields))
    return draft


def check_format_version(version: Any) -> None:
    if version not in (None, FORMAT_VERSION):
        raise BadInput(f"format version {shown(version)} needs a newer ryu-vswitch")


def _take(fields: dict[Any, Any], name: str) -> Any:
    if name not in fields:
        name = next((key for key in fields if field_name(key) == name), name)
    return fields.pop(name, None)


def to_node_link(network: Network) -> dict[str, Any]:
    """The directed node-link document that `from_node_link` reads back unchanged."""
    edges = []
    for link in network.links.values():
        edge = {
            "id": link.id,
            "source": link.source,
            "target": link.target,
            "capacity_bps": link.capacity,
            "source_port": link.source_port,
            "target_port": link.target_port,
            "reverse": link.reverse,
        }
        edges.append(_with_attributes(edge, network.link_attributes.get(link.id, {})))
    return {
        "directed": True,
        "multigraph": True,
        "graph": {"format_version": FORMAT_VERSION},
        "nodes": [
            _with_attributes(
                {"id": node, "kind": kind.value}, network.node_attributes.get(node, {})
            )
            for node, kind in network.nodes.items()
        ],
        "edges": edges,
    }


def _with_attributes(fields: dict[str, Any], attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {**fields, **{key: value for key, value in attributes.items() if key not in fields}}


def cables(document: Document) -> Iterator[tuple[Document, Optional[Document]]]:
    """Each full-duplex pair of edges once, and each one-way edge with None."""
    edges = {edge["id"]: edge for edge in document["edges"]}
    for edge in document["edges"]:
        if edges.pop(edge["id"], None):
            yield edge, edges.pop(edge.get("reverse"), None)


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
    draft = Draft(
        [NodeEntry(f"node {shown(node)}", node, data) for node, data in graph.nodes(data=True)],
        [
            EdgeEntry(f"edge {shown((source, target))}", source, target, directed, data)
            for source, target, data in graph.edges(data=True)
        ],
    )
    return build(draft, default_capacity, host_rate, add_hosts)


def to_networkx(network: Network) -> networkx.MultiDiGraph:
    """A multigraph keyed by link id, with the fields of `to_node_link` as attributes."""
    import networkx  # Slow to load, and most commands do without it.

    document = to_node_link(network)
    graph = networkx.MultiDiGraph()
    graph.add_nodes_from((node.pop("id"), node) for node in document["nodes"])
    graph.add_edges_from(
        (edge.pop("source"), edge.pop("target"), edge["id"], edge) for edge in document["edges"]
    )
    return graph
