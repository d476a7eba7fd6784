"""Integer maximum flow, for asking many small questions of one network.

NetworkX resets a whole residual graph for each flow, and SciPy's capacities stop at 32 bits.
Here a flow costs only what it explores, and stops at a limit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple, Optional

from ryu_vswitch.network.model import Branch, Link, Network


class Flow(NamedTuple):
    """Unless the flow stopped at its limit, `reached` is the near side of a minimum cut."""

    value: int
    on_links: dict[str, int]
    reached: Collection[str]


class _Arcs(dict[str, list[tuple[str, str, bool]]]):
    """Each node's (neighbour, link, whether flow runs along it), listed when first visited."""

    def __init__(self, network: Network, backward: bool) -> None:
        self._network, self._backward = network, backward

    def __missing__(self, node: str) -> list[tuple[str, str, bool]]:
        network, backward = self._network, self._backward
        arcs = self[node] = [
            (link.target, link.id, not backward) for link in network.outgoing[node]
        ]
        arcs += [(link.source, link.id, backward) for link in network.incoming[node]]
        return arcs


class FlowGraph:
    """Flows that only switches forward. With `backward`, they run against the links."""

    def __init__(self, network: Network, backward: bool = False) -> None:
        self._network = network
        self._switches = set(network.switches())
        self._arcs = _Arcs(network, backward)

    @cached_property
    def capacities(self) -> dict[str, int]:
        return self._network.capacities()

    def max_flow(
        self,
        starts: Collection[str],
        ends: Container[str],
        limit: Optional[int] = None,
        room: Optional[Mapping[str, int]] = None,
        pause: Optional[Callable[[], None]] = None,
    ) -> Flow:
        """The most that can flow from `starts` to `ends`, up to `limit`, by Edmonds and Karp.

        Each search augments to every end that it finds. `room` stands in for the capacities, and
        is only indexed. `pause` is called at every node, so that other work can run.
        """
        capacities, switches = self.capacities if room is None else room, self._switches
        flow: dict[str, int] = defaultdict(int)
        value, before = 0, -1
        came_by: dict[str, Optional[tuple[str, str, bool]]] = {}
        while before < value:
            before = value
            came_by = dict.fromkeys(starts)
            queue = list(starts)
            for node in queue:
                for other, link, along in self._arcs[node]:
                    used = flow.get(link, 0)
                    if other in came_by or not (used < capacities[link] if along else used):
                        continue
                    if other in switches:
                        came_by[other] = node, link, along
                        queue.append(other)
                    elif other in ends:
                        path = [(node, link, along)]
                        while step := came_by[path[-1][0]]:
                            path.append(step)
                        value += _augment(
                            flow, path, capacities, None if limit is None else limit - value
                        )
                        if value == limit:
                            return Flow(value, flow, came_by.keys())
                if pause:
                    pause()
        return Flow(value, flow, came_by.keys())

    def reachable(self, start: str) -> set[str]:
        found, queue = {start}, [start]
        for node in queue:
            for other, link, along in self._arcs[node]:
                if along and self.capacities[link] and other not in found:
                    found.add(other)
                    if other in self._switches:
                        queue.append(other)
        return found


def _augment(
    flow: dict[str, int],
    path: list[tuple[str, str, bool]],
    capacities: Mapping[str, int],
    most: Optional[int],
) -> int:
    amount = min(capacities[link] - flow[link] if along else flow[link] for _, link, along in path)
    amount = amount if most is None else min(amount, most)
    for _, link, along in path:
        flow[link] += amount if along else -amount
    return amount


def decompose(network: Network, on_links: Mapping[str, int], starts: Iterable[str]) -> list[Branch]:
    """The loop-free paths of a flow from these terminals, leaving out loops and rounding crumbs."""
    left = dict(on_links)
    return [branch for start in starts for branch in _take_paths(network, left, start)]


def _take_paths(network: Network, left: dict[str, int], start: str) -> Iterator[Branch]:
    path: list[Link] = []
    while True:
        node = path[-1].target if path else start
        visited = [link.source for link in path]
        if node in visited or (path and not network.is_switch(node)):
            used = path[visited.index(node) :] if node in visited else path
            rate = min(left[link.id] for link in used)
            for link in used:
                left[link.id] -= rate
            if node not in visited:
                yield Branch(tuple(link.id for link in used), rate)
            path = []
        elif onward := [link for link in network.outgoing[node] if left.get(link.id, 0) > 0]:
            path.append(onward[0])
        elif path:
            left[path.pop().id] = 0
        else:
            return
