"""Recognise folded Clos fabrics (leaf-spine, fat trees), where rounding costs nothing.

There, the demands that share an uplink form nested sets, as do those that share a downlink. Two
families of nested sets make a totally unimodular system, so an even split over the planes can be
rounded to whole bit/s with no link above the ceiling of its exact load.
"""

from __future__ import annotations

from typing import Optional

from ryu_vswitch.star.core import Core


def clos_tops(core: Core, leaves: list[int]) -> Optional[set[int]]:
    """The top switches, if the core is a folded Clos with these leaves."""
    peers = [{core.heads[arc] for arc in arcs} for arcs in core.leaving]
    if not leaves or peers != [{core.tails[arc] for arc in arcs} for arcs in core.entering]:
        return None
    tops: set[int] = set()

    def shape(nodes: set[int], attached: list[int]) -> Optional[tuple[object, ...]]:
        """How a plane groups the leaves, level by level; `attached` is where each one joins it."""
        bottom = set(attached)
        if len(bottom) == 1:
            tops.update(bottom)
            return () if nodes == bottom else None
        planes = _components(nodes - bottom, peers)
        above: list[dict[int, int]] = [{} for _ in planes]
        for node in bottom:
            if len(peers[node] & nodes) != len(planes):
                return None
            for plane, uplinks in zip(planes, above):
                if len(peers[node] & plane) != 1:
                    return None
                (uplinks[node],) = peers[node] & plane
        shapes = {shape(p, [up[node] for node in attached]) for p, up in zip(planes, above)}
        if len(shapes) != 1 or None in shapes:
            return None
        first: dict[int, int] = {}
        return (*(first.setdefault(node, len(first)) for node in attached), len(planes), *shapes)

    return None if shape(set(range(len(peers))), leaves) is None else tops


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
