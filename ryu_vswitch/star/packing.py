"""Pack demands onto shortest paths, which leaves a solver only the little that needs a detour."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Optional

from ryu_vswitch.network.model import Link, Network, Path
from ryu_vswitch.star.rates import Demand


def pack_shortest(
    network: Network, room: Mapping[str, int], demands: Sequence[Demand]
) -> tuple[list[dict[Path, int]], dict[str, int]]:
    """As much of each demand as its shortest paths take, and the room that is then left.

    The largest demands go first, each on its widest path, so that links fill evenly.
    """
    left = dict(room)
    flows: list[dict[Path, int]] = [{} for _ in demands]
    next_hops: dict[tuple[str, Optional[frozenset[str]]], dict[str, list[Link]]] = {}
    for number in sorted(range(len(demands)), key=lambda number: -demands[number].rate):
        source, target, rate, allowed = demands[number]
        if (target, allowed) not in next_hops:
            next_hops[target, allowed] = _next_hops(network, room, target, allowed)
        while rate:
            width, path = _widest(next_hops[target, allowed], left, source, target)
            if not width:
                break
            flows[number][path] = taken = int(min(width, rate))
            rate -= taken
            for link in path:
                left[link] -= taken
    return flows, left


def _next_hops(
    network: Network, room: Mapping[str, int], target: str, allowed: Optional[frozenset[str]]
) -> dict[str, list[Link]]:
    """For each node, its links that lie on a shortest path to `target`."""
    hops, queue = {target: 0}, [target]
    onward: dict[str, list[Link]] = {}
    for node in queue:
        for link in network.incoming[node] if node == target or network.is_switch(node) else ():
            if room[link.id] > 0 and (allowed is None or link.id in allowed):
                if link.source not in hops:
                    hops[link.source] = hops[node] + 1
                    queue.append(link.source)
                if hops[link.source] > hops[node]:
                    onward.setdefault(link.source, []).append(link)
    return onward


def _widest(
    next_hops: Mapping[str, list[Link]], left: Mapping[str, int], source: str, target: str
) -> tuple[float, Path]:
    layer: dict[str, tuple[float, Path]] = {source: (float("inf"), ())}
    while layer and target not in layer:
        nearer: dict[str, tuple[float, Path]] = {}
        for node, (width, path) in layer.items():
            for link in next_hops.get(node, ()):
                narrowed = min(width, left[link.id])
                if narrowed > nearer.get(link.target, (0,))[0]:
                    nearer[link.target] = narrowed, (*path, link.id)
        layer = nearer
    return layer.get(target, (0, ()))
