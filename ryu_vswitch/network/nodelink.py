"""A network as a node-link document, or as a NetworkX graph."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Optional

from ryu_vswitch.network.model import Network

if TYPE_CHECKING:
    import networkx

FORMAT_VERSION = 1

Document = Mapping[str, Any]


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
