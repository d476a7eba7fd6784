"""How much a network would shrink if two groups merged, found without changing or copying it."""

from __future__ import annotations

from typing import NamedTuple

from ryu_vswitch.reduction.contraction import NO_LINKS, Bundle, Contraction


class Shrinkage(NamedTuple):
    nodes: int
    edges: int


# The capacity, widest link and number of edges from one group to another.
_Way = tuple[int, int, int]


class Lookahead:
    """Valid until the contraction changes, which must have nothing left to merge.

    Only the merged group can merge further, so the knock-on is one group swallowing neighbours.
    It costs the degrees of those swallowed, not that of the hub they join.
    """

    def __init__(self, state: Contraction) -> None:
        self._state = state
        self._heaviest: dict[str, int] = {}

    def merging(self, tail: str, head: str) -> Shrinkage:
        """What goes if the links from tail to head are widened until the two merge."""
        state = self._state
        neighbours = state.neighbours
        base, first = (
            (tail, head) if len(neighbours[tail]) >= len(neighbours[head]) else (head, tail)
        )
        self._base = base
        self._group = {base}
        self._entering, self._leaving = state.entering[base], state.leaving[base]
        self._edges_gone = 0
        # The ways to and from those neighbours that a swallowed group also had.
        self._to: dict[str, _Way] = {}
        self._from: dict[str, _Way] = {}
        self._swallow(first, outward=base == tail)
        size = 0
        while size < len(self._group):
            size = len(self._group)
            candidates = [*self._to, *self._from]
            # The base's other neighbours were turned down, and only smaller totals change that.
            if min(self._entering, self._leaving) <= self._heaviest_neighbour(base):
                candidates += neighbours[base]
            for other in candidates:
                if other in neighbours and other not in self._group:
                    self._swallow_if_allowed(other)
        return Shrinkage(size - 1, self._edges_gone)

    def _swallow_if_allowed(self, other: str) -> None:
        state = self._state
        (there, widest_there, edges_there), (back, widest_back, edges_back) = self._ways(other)
        outward = min(self._entering, state.leaving[other])
        inward = min(state.entering[other], self._leaving)
        if state.sound:
            if there + back >= max(outward, inward) and max(edges_there, edges_back) <= 1:
                self._swallow(other, outward=True)
            return
        if state.keeps_parallels:
            there, back = widest_there, widest_back
        if there and there >= outward:
            self._swallow(other, outward=True)
        elif back and back >= inward:
            self._swallow(other, outward=False)

    def _swallow(self, other: str, outward: bool) -> None:
        state = self._state
        there, back = self._ways(other)
        if state.keeps_loops:
            hidden = (there if outward else back)[1]
            self._edges_gone += 1
        else:
            hidden = there[0] + back[0]
            self._edges_gone += there[2] + back[2]
        self._entering += state.entering[other] - hidden
        self._leaving += state.leaving[other] - hidden
        self._group.add(other)
        for ways, bundles in ((self._to, state.successors), (self._from, state.predecessors)):
            of_base = bundles[self._base]
            for node, bundle in bundles[other].items():
                if node in self._group:
                    continue
                if node not in ways and node not in of_base:
                    ways[node] = self._way(bundle)
                    continue
                capacity, widest, edges = ways.get(node) or self._way(of_base[node])
                if state.keeps_parallels:
                    edges += len(bundle.links)
                else:
                    self._edges_gone += 1
                ways[node] = capacity + bundle.capacity, max(widest, bundle.widest), edges

    def _ways(self, other: str) -> tuple[_Way, _Way]:
        state, base = self._state, self._base
        return (
            self._to.get(other) or self._way(state.successors[base].get(other, NO_LINKS)),
            self._from.get(other) or self._way(state.predecessors[base].get(other, NO_LINKS)),
        )

    def _way(self, bundle: Bundle) -> _Way:
        edges = len(bundle.links)
        return bundle.capacity, bundle.widest, edges if self._state.keeps_parallels else edges > 0

    def _heaviest_neighbour(self, node: str) -> int:
        if node not in self._heaviest:
            to, back = self._state.successors[node], self._state.predecessors[node]
            self._heaviest[node] = max(
                to.get(other, NO_LINKS).capacity + back.get(other, NO_LINKS).capacity
                for other in self._state.neighbours[node]
            )
        return self._heaviest[node]
