"""Single paths between terminals, over links that have room."""

from __future__ import annotations

import heapq
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Optional

from ryu_vswitch.network.model import Link, Network, Path
from ryu_vswitch.reduction.flows import FlowGraph

# What each link can still take. It is only ever indexed, so it may compute its answers.
Room = Mapping[str, int]

# A loop-free path through given points is NP-hard to find, so that search is cut off.
_WAYPOINT_STEPS = 20_000
_CACHED_DISTANCES = 1_000_000


class Waypoint(NamedTuple):
    """Passed by crossing one of `links`, each of which leads to one of `switches`."""

    links: frozenset[str]
    switches: tuple[str, ...]


class Router:
    """Path searches on one network, which share its hop counts."""

    def __init__(self, network: Network, pause: Callable[[], None]) -> None:
        self.network = network
        self.pause = pause
        self._distances: dict[str, dict[str, int]] = {}
        self._trunks_out: dict[str, list[Link]] = {}
        self._feeders: dict[str, list[str]] = {}

    @cached_property
    def flows(self) -> FlowGraph:
        return FlowGraph(self.network)

    def best_path(self, source: str, target: str, rate: int, room: Room) -> Optional[Path]:
        """A path with the fewest hops of those with room.

        Among the network's shortest paths it takes the one that leaves the largest star. A link
        that keeps 1/n of its room can cut the ports behind it to 1/n, so it costs n - 1.
        """
        first, last = self.network.outgoing[source], self.network.incoming[target]
        if len(first) == len(last) == 1 and self.network.is_switch(first[0].target):
            if room[first[0].id] < rate or room[last[0].id] < rate:
                return None
            between = self._cheapest(first[0].target, last[0].source, rate, room)
            if between is not None:
                return (first[0].id, *between, last[0].id)
        return trace(self.reach(source, target, rate, room), target)

    def reach(self, source: str, target: str, rate: int, room: Room) -> dict[str, Optional[Link]]:
        """Search breadth first until `target`; gives the link by which each node was reached."""
        came_by: dict[str, Optional[Link]] = {source: None}
        queue = deque([source])
        while queue and target not in came_by:
            for link in self.onward(queue.popleft(), target):
                if link.target not in came_by and room[link.id] >= rate:
                    came_by[link.target] = link
                    queue.append(link.target)
            self.pause()
        return came_by

    def widest_path(self, source: str, target: str, room: Room) -> tuple[Optional[Path], int]:
        """The path with the most room, and that room."""
        width = 0
        done = set()
        heap: list[tuple[float, str]] = [(float("-inf"), source)]
        while heap:
            negated, node = heapq.heappop(heap)
            if node == target:
                width = int(-negated)
                break
            if node not in done:
                done.add(node)
                for link in self.onward(node, target):
                    if link.target not in done and room[link.id] > 0:
                        heapq.heappush(heap, (max(negated, -room[link.id]), link.target))
                self.pause()
        return (trace(self.reach(source, target, width, room), target) if width else None), width

    def path_through(
        self, source: str, target: str, rate: int, room: Room, via: Sequence[Waypoint], hops: int
    ) -> Optional[Path]:
        """A loop-free path of at most `hops` links that passes the waypoints in order."""
        goals = [point.switches for point in via]
        goals.append(tuple(link.source for link in self.network.incoming[target]))
        heap: list[tuple[int, int, int, Path, tuple[str, ...]]] = [(0, 0, 0, (), (source,))]
        for _ in range(_WAYPOINT_STEPS):
            if not heap:
                break
            negated, _, _, path, nodes = heapq.heappop(heap)
            for link in self.onward(nodes[-1], target):
                if room[link.id] < rate or link.target in nodes:
                    continue
                passed, longer = -negated, (*path, link.id)
                while passed < len(via) and link.id in via[passed].links:
                    passed += 1
                if link.target == target:
                    if passed == len(via):
                        return longer
                    continue
                ahead = [goal for goal in goals[passed] if goal == link.target or goal not in nodes]
                to_goal = self._nearest(link.target, ahead, hops)
                if len(longer) + max(to_goal, self._nearest(link.target, goals[-1], hops)) < hops:
                    entry = -passed, len(longer) + to_goal, to_goal, longer, (*nodes, link.target)
                    heapq.heappush(heap, entry)
            self.pause()
        return None

    def onward(self, node: str, target: str) -> list[Link]:
        """The links from `node` to a switch or to `target`; other terminals do not forward."""
        arriving = [link for link in self.network.incoming[target] if link.source == node]
        return arriving + self._trunks(node) if arriving else self._trunks(node)

    def _trunks(self, node: str) -> list[Link]:
        trunks = self._trunks_out.get(node)
        if trunks is None:
            is_switch = self.network.is_switch
            trunks = [link for link in self.network.outgoing[node] if is_switch(link.target)]
            self._trunks_out[node] = trunks
        return trunks

    def _nearest(self, node: str, goals: Sequence[str], far: int) -> int:
        return min((self.distances_to(goal).get(node, far) for goal in goals), default=far)

    def distances_to(self, goal: str) -> dict[str, int]:
        """The hops to a switch from each switch that has a way there, whatever is booked."""
        distances = self._distances.get(goal)
        if distances is not None:
            return distances
        network = self.network
        if not self._feeders:
            self._feeders = {
                switch: [
                    link.source
                    for link in network.incoming[switch]
                    if link.capacity and network.is_switch(link.source)
                ]
                for switch in network.switches()
            }
        distances = {goal: 0}
        level = [goal] if goal in self._feeders else []
        while level:
            hops = distances[level[0]] + 1
            reached = set().union(*[self._feeders[node] for node in level])
            level = [node for node in reached if node not in distances]
            distances.update(dict.fromkeys(level, hops))
        if len(self._distances) * len(self._feeders) > _CACHED_DISTANCES:
            del self._distances[next(iter(self._distances))]
        self._distances[goal] = distances
        return distances

    def _cheapest(self, start: str, goal: str, rate: int, room: Room) -> Optional[Path]:
        distances = self.distances_to(goal)
        if start not in distances:
            return None
        layer: dict[str, tuple[float, Path]] = {start: (0.0, ())}
        for left in range(distances[start] - 1, -1, -1):
            nearer: dict[str, tuple[float, Path]] = {}
            for node, (cost, path) in layer.items():
                for link in self._trunks(node):
                    if distances.get(link.target) == left and (free := room[link.id]) >= rate:
                        total = cost + rate / (free - rate + 1)
                        if link.target not in nearer or total < nearer[link.target][0]:
                            nearer[link.target] = total, (*path, link.id)
            layer = nearer
        return layer[goal][1] if layer else None


def trace(came_by: Mapping[str, Optional[Link]], target: str) -> Optional[Path]:
    """The path that a search took to `target`, if it got there."""
    if target not in came_by:
        return None
    path = []
    while link := came_by[target]:
        path.append(link.id)
        target = link.source
    return tuple(reversed(path))
