"""Folded Clos fabrics (leaf-spine, fat trees), where rounding to whole bit/s costs nothing.

There, the demands that share an uplink form nested sets, as do those that share a downlink. Two
families of nested sets make a flow network, so an even split over the planes can be rounded with
no link above the ceiling of its exact load. That is why such a star needs no slack.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple, Optional

from ryu_vswitch.star.core import RECEIVE, SEND, Core

Pair = tuple[int, int]
# Far more than any real fabric has. A long chain of switches would otherwise pass for a deep one.
_MOST_LEVELS = 8


class Plane(NamedTuple):
    """The node by which each leaf joins this part of the fabric, and the planes above those."""

    entries: dict[int, int]
    above: list[Plane]

    def tops(self) -> set[int]:
        return {top for plane in self.above for top in plane.tops()} or {*self.entries.values()}

    def shape(self) -> tuple[object, ...]:
        """How the leaves are grouped, level by level. The planes of one level must agree."""
        first: dict[int, int] = {}
        groups = tuple(first.setdefault(node, len(first)) for node in self.entries.values())
        return groups, len(self.above), *(plane.shape() for plane in self.above[:1])


def as_clos(core: Core, leaves: list[int]) -> Optional[Plane]:
    """The whole core as a plane, if it is a folded Clos with these leaves."""
    peers = [{core.heads[arc] for arc in arcs} for arcs in core.leaving]
    if not leaves or peers != [{core.tails[arc] for arc in arcs} for arcs in core.entering]:
        return None

    def plane_of(nodes: set[int], entries: dict[int, int], level: int = 1) -> Optional[Plane]:
        bottom = set(entries.values())
        if len(bottom) == 1 or level == _MOST_LEVELS:
            return Plane(entries, []) if len(nodes) == 1 else None
        components = _components(nodes - bottom, peers)
        if not components or any(len(peers[n] & nodes) != len(components) for n in bottom):
            return None
        above = []
        for component in components:
            uplinks = {node: peers[node] & component for node in bottom}
            if any(len(found) != 1 for found in uplinks.values()):
                return None
            plane = plane_of(
                component, {leaf: min(uplinks[n]) for leaf, n in entries.items()}, level + 1
            )
            if plane is None:
                return None
            above.append(plane)
        return Plane(entries, above) if len({plane.shape() for plane in above}) == 1 else None

    return plane_of(set(range(len(peers))), {leaf: leaf for leaf in leaves})


def _components(nodes: set[int], peers: list[set[int]]) -> list[set[int]]:
    components = []
    while nodes:
        queue = [nodes.pop()]
        for node in queue:
            found = peers[node] & nodes
            nodes -= found
            queue.extend(found)
        components.append(set(queue))
    return components


def route_evenly(
    plane: Plane, demands: Mapping[Pair, int], below: tuple[Plane, ...] = ()
) -> Iterator[tuple[Pair, tuple[int, ...], int]]:
    """Yield (pair of leaves, nodes, rate), so that every group spreads evenly over its uplinks."""
    levels, left = (*below, plane), {}
    for (source, target), rate in demands.items():
        if plane.entries[source] == plane.entries[target]:
            up = [level.entries[source] for level in levels]
            down = [level.entries[target] for level in reversed(below)]
            yield (source, target), (*up, *down), rate
        elif rate:
            left[source, target] = rate
    for done, upper in enumerate(plane.above if left else ()):
        share = _even_share(plane, left, len(plane.above) - done)
        yield from route_evenly(upper, share, levels)
        left = {pair: rest for pair, rate in left.items() if (rest := rate - share.get(pair, 0))}


def _even_share(plane: Plane, demands: Mapping[Pair, int], ways: int) -> dict[Pair, int]:
    """Whole rates, from few demands, that take one `ways`th of each group's total, rounded."""
    levels = [plane]
    while levels[-1].above:
        levels.append(levels[-1].above[0])
    # A circulation, in units of 1/ways: down from the top through the senders' groups, across
    # each demand, and up through the receivers' groups.
    flow: Counter[tuple[Hashable, Hashable]] = Counter()
    crossing = {}
    for pair, rate in demands.items():
        out, back = (
            [(side, height, level.entries[pair[side]]) for height, level in enumerate(levels)]
            for side in (SEND, RECEIVE)
        )
        # Each demand passes a node of its own, since several may join the same two groups.
        cycle: list[Hashable] = [*reversed(out), pair, *back, out[-1]]
        for edge in zip(cycle, cycle[1:]):
            flow[edge] += rate
        crossing[pair] = (out[0], pair), (pair, back[0])
    bounds = {edge: (x // ways * ways, -(-x // ways) * ways) for edge, x in flow.items()}
    for pair, edges in crossing.items():
        bounds.update(dict.fromkeys(edges, (0, demands[pair] * ways)))
    _push_to_bounds(flow, bounds)
    return {pair: flow[edges[0]] // ways for pair, edges in crossing.items() if flow[edges[0]]}


def _push_to_bounds(
    flow: Counter[tuple[Hashable, Hashable]],
    bounds: Mapping[tuple[Hashable, Hashable], tuple[int, int]],
) -> None:
    """Push flow round cycles of edges that are between their bounds, until those form a forest.

    Conservation then makes every edge a multiple of whatever divides all the bounds.
    """
    loose: dict[Hashable, dict[Hashable, tuple[Hashable, Hashable]]] = {}
    for edge, (low, high) in bounds.items():
        if low < flow[edge] < high:
            loose.setdefault(edge[0], {})[edge[1]] = loose.setdefault(edge[1], {})[edge[0]] = edge
    for start in loose:
        walk = [start]
        while loose[start]:
            node = walk[-1]
            onward = next((peer for peer in loose[node] if [peer] != walk[-2:-1]), None)
            if onward is None:
                walk.pop()
                del loose[node][walk[-1]], loose[walk[-1]][node]
            elif onward not in walk:
                walk.append(onward)
            else:
                cycle = [*walk[walk.index(onward) :], onward]
                steps = [(loose[a][b], loose[a][b][0] == a) for a, b in zip(cycle, cycle[1:])]
                push = min(abs(bounds[edge][forward] - flow[edge]) for edge, forward in steps)
                for edge, forward in steps:
                    flow[edge] += push if forward else -push
                    if flow[edge] in bounds[edge]:
                        del loose[edge[0]][edge[1]], loose[edge[1]][edge[0]]
                del walk[walk.index(onward) + 1 :]
