"""Where to draw each node. Positions lie in the unit square, with y downwards."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from typing import Optional

import networkx
import numpy

from ryu_vswitch.network.nodelink import Document

# A point is x + yj.
Positions = dict[str, complex]


def layout(document: Document, like: Optional[Positions] = None) -> Positions:
    """Tiers for a data-centre fabric, a wheel for a star, else distances that follow hop counts.

    The last two are turned to match the positions in `like`.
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
        positions = _by_distance(core)
        _add_terminals(positions, graph, terminals)
        positions = _fitted(_turned(positions, like) if like else positions)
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


def _by_distance(core: networkx.Graph) -> Positions:
    """Stress majorization from a classical-scaling start. A link is about one unit long."""
    count = len(core)
    if count < 2:
        return dict.fromkeys(core, 0j)
    from scipy.sparse.csgraph import shortest_path

    hops = shortest_path(networkx.to_numpy_array(core), unweighted=True)
    apart = numpy.isinf(hops)
    hops[apart] = hops[~apart].max() * 0.7 + 2
    squares = hops**2
    centred = squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean()
    sizes, axes = numpy.linalg.eigh(-centred / 2)
    start = axes[:, -2:] * numpy.sqrt(numpy.abs(sizes[-2:]))
    # The spiral parts nodes that the start puts on one spot.
    points = start[:, 1] + 1j * start[:, 0] + 0.1 * numpy.exp(2.4j * numpy.arange(count))
    weights = 1 / (squares + numpy.eye(count)) - numpy.eye(count)
    for _ in range(200 if count < 300 else 40):
        offsets = points[:, None] - points
        wanted = points + hops * offsets / numpy.maximum(numpy.abs(offsets), 1e-9)
        points = (points + 3 * (weights * wanted).sum(1) / weights.sum(1)) / 4
    return dict(zip(core, points.tolist()))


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


def _turned(positions: Positions, like: Positions) -> Positions:
    """The rotation, mirrored or not, that brings shared nodes closest to their places in `like`."""
    shared = [node for node in positions if node in like]
    if len(shared) < 2:
        return positions
    ours, theirs = (numpy.array([at[node] for node in shared]) for at in (positions, like))
    ours, theirs = ours - ours.mean(), theirs - theirs.mean()
    straight, mirrored = complex(ours.conj() @ theirs), complex(ours @ theirs)
    mirror = abs(mirrored) > abs(straight) + 1e-9
    turn = cmath.rect(1, cmath.phase(mirrored if mirror else straight))
    return {node: turn * (at.conjugate() if mirror else at) for node, at in positions.items()}


def _fitted(positions: Positions) -> Positions:
    if not positions:
        return {}
    across, down = [p.real for p in positions.values()], [p.imag for p in positions.values()]
    centre = complex(min(across) + max(across), min(down) + max(down)) / 2
    extent = max(max(across) - min(across), max(down) - min(down)) or 1
    return {node: (point - centre) / extent + 0.5 + 0.5j for node, point in positions.items()}
