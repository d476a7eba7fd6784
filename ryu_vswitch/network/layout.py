"""Where to draw each node. Positions lie in the unit square, with y downwards."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from statistics import median
from typing import Optional

import networkx

from ryu_vswitch.network.nodelink import Document

# A point is x + yj.
Positions = dict[str, complex]
# From this many nodes NetworkX's spectral layout differs from run to run.
_RANDOM_SPECTRAL_FROM = 500


def layout(document: Document, like: Optional[Positions] = None) -> Positions:
    """Tiers for a data-centre fabric, a wheel for a star, else distances that follow hop counts.

    A view's switches start from where a member is in `like`, so that the two look alike.
    """
    graph = networkx.Graph()
    graph.add_nodes_from(node["id"] for node in document["nodes"])
    graph.add_edges_from((edge["source"], edge["target"]) for edge in document["edges"])
    switches = [node["id"] for node in document["nodes"] if node.get("kind", "switch") == "switch"]
    core = networkx.Graph()
    core.add_nodes_from(switches)
    core.add_edges_from((a, b) for a, b in graph.edges if a in core and b in core and a != b)
    terminals = [node for node in graph if node not in core]
    positions = _tiers(graph, terminals)
    if positions is None:
        start = {
            node["id"]: like[member]
            for node in document["nodes"]
            for member in node.get("members", ())[:1]
            if like and member in like
        }
        positions = _by_distance(core, start)
        _add_terminals(positions, graph, terminals)
        positions = _fitted(positions)
    return positions


def _tiers(graph: networkx.Graph, terminals: list[str]) -> Optional[Positions]:
    """Rows by distance from the terminals, if there are several and no link stays in its row."""
    rows = list(networkx.bfs_layers(graph, terminals)) if terminals else []
    tier = {node: index for index, row in enumerate(rows) for node in row}
    if not 3 <= len(rows) <= 8 or len(tier) < len(graph):
        return None
    if any(tier[a] == tier[b] for a, b in graph.edges):
        return None
    positions: Positions = {}
    order = {node: number for number, node in enumerate(graph)}
    for index, row in enumerate(rows):
        row.sort(key=order.__getitem__)
        if not index:
            row.sort(key=lambda node: min(map(order.__getitem__, graph[node]), default=0))
        else:
            below = {
                node: [positions[peer].real for peer in graph[node] if tier[peer] < index]
                for node in row
            }
            row.sort(key=lambda node: round(sum(below[node]) / len(below[node]), 6))
        for column, node in enumerate(row):
            height = 0.9 - 0.8 * index / (len(rows) - 1)
            positions[node] = complex((column + 0.5) / len(row), height)
    return positions


def _by_distance(core: networkx.Graph, start: Positions) -> Positions:
    """NetworkX's Kamada-Kawai layout, scaled so that a link is about one unit long."""
    if len(core) < 2:
        return dict.fromkeys(core, 0j)
    hops = dict(networkx.all_pairs_shortest_path_length(core))
    # Left to itself, NetworkX puts parts with no link between them a million hops apart.
    apart = 2 + 0.7 * max(max(row.values()) for row in hops.values())
    distances = {node: {**dict.fromkeys(core, apart), **row} for node, row in hops.items()}
    circle = networkx.circular_layout(core)
    if start.keys() >= hops.keys():
        rough = {node: (start[node].real, start[node].imag) for node in core}
    else:
        rough = networkx.spectral_layout(core) if len(core) < _RANDOM_SPECTRAL_FROM else circle
    # A trace of the circle parts nodes that would start on one spot.
    first = {node: rough[node] + circle[node] / 100 for node in core}
    found = networkx.kamada_kawai_layout(core, distances, first)
    points = {node: complex(*point) for node, point in found.items()}
    unit = median([abs(points[a] - points[b]) for a, b in core.edges] or [1])
    return {node: point / unit for node, point in points.items()}


def _add_terminals(positions: Positions, graph: networkx.Graph, terminals: list[str]) -> None:
    """Fan each switch's terminals out into the widest gap between its links."""
    switches = dict(positions)
    attached = defaultdict(list)
    for terminal in terminals:
        attached[next((peer for peer in graph[terminal] if peer in switches), None)].append(
            terminal
        )
    loose = attached.pop(None, [])
    for switch, own in attached.items():
        assert switch is not None
        centre = switches[switch]
        peers = [peer for peer in graph[switch] if peer in switches and peer != switch]
        angles = sorted(cmath.phase(switches[peer] - centre) for peer in peers)
        gaps = [
            (b - a, a) for a, b in zip(angles, [*angles[1:], *(math.tau + a for a in angles[:1])])
        ]
        width, start = max(gaps, default=(math.tau, -math.pi))
        for index, terminal in enumerate(own):
            share = (index + 1) / (len(own) + 1) if peers else index / len(own)
            positions[terminal] = centre + cmath.rect(0.5, start + width * share)
    bottom = max((point.imag for point in positions.values()), default=0) + 0.5
    columns = math.isqrt(len(loose)) + 1
    for index, terminal in enumerate(loose):
        row, column = divmod(index, columns)
        positions[terminal] = complex((column - columns / 2) * 0.4, bottom + row * 0.4)


def _fitted(positions: Positions) -> Positions:
    if not positions:
        return {}
    across, down = [p.real for p in positions.values()], [p.imag for p in positions.values()]
    centre = complex(min(across) + max(across), min(down) + max(down)) / 2
    extent = max(max(across) - min(across), max(down) - min(down)) or 1
    return {node: (point - centre) / extent + 0.5 + 0.5j for node, point in positions.items()}
