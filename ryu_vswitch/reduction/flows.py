"""Integer maximum flow, for asking many small questions of one network.

NetworkX resets a whole residual graph for each flow, and SciPy's capacities stop at 32 bits.
Here a flow costs only what it explores, and stops at a limit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from typing import NamedTuple, Optional

from ryu_vswitch.network.model import Branch, Link, Network


class Flow(NamedTuple):
    """Unless the flow stopped at its limit, `reached` is the near side of a minimum cut."""

    value: int
    on_links: Mapping[str, int]
    reached: Collection[str]


class FlowGraph:
    """Flows that only switches forward. With `backward`, they run against the links."""

    def __init__(self, network: Network, backward: bool = False) -> None:
        self.capacities = network.capacities()
        self._switches = set(network.switches())
        self._arcs: dict[str, list[tuple[str, str, bool]]] = {node: [] for node in network.nodes}
        for link in network.links.values():
            tail, head = (link.target, link.source) if backward else (link.source, link.target)
            self._arcs[tail].append((head, link.id, True))
            self._arcs[head].append((tail, link.id, False))

    def max_flow(
        self, starts: Collection[str], ends: Container[str], limit: Optional[int] = None
    ) -> Flow:
        """Augment along shortest paths, to every end that each search finds."""
        capacities, switches = self.capacities, self._switches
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
                        value += self._augment(flow, path)
                        if limit is not None and value >= limit:
                            return Flow(value, flow, came_by.keys())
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

    def _augment(self, flow: dict[str, int], path: list[tuple[str, str, bool]]) -> int:
        amount = min(
            self.capacities[link] - flow[link] if along else flow[link] for _, link, along in path
        )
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
