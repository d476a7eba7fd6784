"""Finding trees that join a slice's members, over links that have room.

With equal send and receive rates and room everywhere, the cheapest tree is the shortest-path tree
of the most central switch (Gupta et al., "Provisioning a virtual private network", 2001). With
limited room the problem is NP-hard, so such trees of many hubs are the candidates.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple, Optional

from ryu_vswitch.intents.paths import Room, Router
from ryu_vswitch.intents.slices import Edge, Tree
from ryu_vswitch.intents.splits import SLOTS

# A send and a receive rate.
Rates = tuple[int, int]

# This many hubs are compared. Further ones are tried only until one of them has a tree.
_HUBS_COMPARED, _HUBS_TRIED = 24, 96
# How often a hub's tree is grown again, without the links at which it got stuck.
_REGROWTHS = 4


class _Candidate(NamedTuple):
    tree: Tree
    needs: Mapping[str, int]
    cost: int


class _Left(dict[str, int]):
    """Room in sixteenths of a bit/s, so that a tree's share of a rate is a whole number."""

    def __init__(self, room: Room) -> None:
        self._room = room

    def __missing__(self, link: str) -> int:
        self[link] = self._room[link] * SLOTS
        return self[link]


class TreeSearch:
    """Searches for the terminals in `rates`, on `room`. It books nothing."""

    def __init__(self, router: Router, rates: dict[str, Rates], room: Room) -> None:
        self._router, self._rates, self._room = router, rates, room
        self._all_send, self._all_receive = map(sum, zip(*rates.values()))
        self._left = _Left(room)
        self._cables: dict[str, list[Edge]] = {}

    def trees(self, may_split: bool) -> Optional[list[Tree]]:
        """The cheapest tree that has room, or else several that share the slice."""
        if self.cramped_port():
            return None
        if whole := self._candidates(SLOTS):
            return [min(whole, key=lambda each: (each.cost, self._crowding(each, SLOTS))).tree]
        shares = self._candidates(1) if may_split else []
        # Few trees cost few rules. Even shares fit where the first trees would block the rest.
        return (self._pack(shares, SLOTS) or self._pack(shares, 1)) if shares else None

    def cramped_port(self) -> Optional[str]:
        """A terminal whose own link is too small, whatever the tree."""
        return next((terminal for terminal, edge in self._leaves.items() if edge is None), None)

    @cached_property
    def _leaves(self) -> dict[str, Optional[Edge]]:
        return {
            terminal: next((e for e in self._from(terminal) if self._fits(e, rates, SLOTS)), None)
            for terminal, rates in self._rates.items()
        }

    @cached_property
    def _homes(self) -> dict[str, Rates]:
        """The switches that have members, with the sums of their rates."""
        homes: dict[str, Rates] = {}
        for edge in filter(None, self._leaves.values()):
            homes[edge.parent] = _plus(homes.get(edge.parent), self._rates[edge.child])
        return homes

    @cached_property
    def _hubs(self) -> list[str]:
        """The switches that all members reach, the most central first."""
        weight: Counter[str] = Counter()
        reached: Counter[str] = Counter()
        for home, rates in self._homes.items():
            for switch, hops in self._router.distances_to(home).items():
                weight[switch] += hops * sum(rates)
                reached[switch] += 1
            self._router.pause()
        hubs = [switch for switch in weight if reached[switch] == len(self._homes)]
        return sorted(hubs, key=lambda switch: (weight[switch], switch))[:_HUBS_TRIED]

    def _pack(self, candidates: list[_Candidate], most: int) -> Optional[list[Tree]]:
        """Give out the sixteen slots, up to `most` at a time."""
        self._left = _Left(self._room)
        slots: dict[tuple[Edge, ...], int] = defaultdict(int)
        while unplaced := SLOTS - sum(slots.values()):
            candidates = [c for c in candidates if self._slots_for(c)] or self._candidates(1)
            if not candidates:
                return None
            takes = min(most, unplaced)
            best = min(
                candidates,
                key=lambda c: (c.cost, -min(takes, self._slots_for(c)), self._crowding(c, 1)),
            )
            takes = min(takes, self._slots_for(best))
            slots[best.tree.edges] += takes
            for link, need in best.needs.items():
                self._left[link] -= need * takes
            self._router.pause()
        return [Tree(edges, count) for edges, count in slots.items()]

    def _slots_for(self, candidate: _Candidate) -> int:
        return min(self._left[link] // need for link, need in candidate.needs.items())

    def _crowding(self, candidate: _Candidate, slots: int) -> float:
        """As for an intent's path: a link that keeps 1/n of its room costs n - 1."""
        taken = ((link, need * slots) for link, need in candidate.needs.items())
        return sum(rate / (self._left[link] - rate + 1) for link, rate in taken)

    def _candidates(self, slots: int) -> list[_Candidate]:
        found: dict[frozenset[str], _Candidate] = {}
        # Every cable of a tree has a member on each side, so it needs at least the least rate.
        least = slots * min(min(rates) for rates in self._rates.values())
        for number, hub in enumerate(self._hubs):
            if found and (number >= _HUBS_COMPARED or len(self._homes) == 1):
                break
            barred: set[str] = set()
            for _ in range(_REGROWTHS):
                depths = self._depths(hub, least, barred)
                tree = depths and self._grow(depths, slots, barred)
                if tree:
                    needs = {link: need for link, need in tree.needs(self._rates).items() if need}
                    found.setdefault(frozenset(needs), _Candidate(tree, needs, sum(needs.values())))
                if tree or not depths:
                    break
        return list(found.values())

    def _depths(self, hub: str, least: int, barred: Container[str]) -> Optional[dict[str, int]]:
        """Hops from the hub, as far as the furthest member. None if one is out of reach."""
        depths, level, left = {hub: 0}, [hub], self._left
        missing = self._homes.keys() - depths.keys()
        while missing and level:
            further = []
            for switch in level:
                # These edges lead away from the hub, so their links have changed places.
                for _, neighbour, down, up in self._from(switch):
                    if neighbour in depths or up in barred:
                        continue
                    if left[up] >= least and left[down] >= least:
                        depths[neighbour] = depths[switch] + 1
                        further.append(neighbour)
            missing.difference_update(level := further)
            self._router.pause()
        return None if missing else depths

    def _grow(self, depths: Mapping[str, int], slots: int, barred: set[str]) -> Optional[Tree]:
        """Join the members from the furthest inwards. Where that fails, adds to `barred`."""
        edges, below = list(filter(None, self._leaves.values())), dict(self._homes)

        def inwards(switch: str) -> Iterator[Edge]:
            for edge in self._from(switch):
                if depths.get(edge.parent) == depths[switch] - 1 and edge.up not in barred:
                    yield edge

        def preference(edge: Edge) -> tuple[bool, bool, int]:
            # Branches that meet early share links, if the way on can carry both.
            merged = _plus(below.get(edge.parent), rates)
            can_go_on = not depths[edge.parent] or any(
                self._fits(onward, merged, slots) for onward in inwards(edge.parent)
            )
            room = min(self._left[edge.up], self._left[edge.down])
            return not can_go_on, edge.parent not in below, -room

        while len(below) > 1:
            switch = max(below, key=depths.__getitem__)
            rates, options = below.pop(switch), list(inwards(switch))
            fitting = [edge for edge in options if self._fits(edge, rates, slots)]
            if not fitting:
                barred.update(edge.up for edge in options)
                return None
            edges.append(edge := min(fitting, key=preference) if fitting[1:] else fitting[0])
            below[edge.parent] = _plus(below.get(edge.parent), rates)
            self._router.pause()
        return Tree(tuple(edges))

    def _fits(self, edge: Edge, below: Rates, slots: int) -> bool:
        send, receive = below
        up, down = min(send, self._all_receive - receive), min(self._all_send - send, receive)
        return up * slots <= self._left[edge.up] and down * slots <= self._left[edge.down]

    def _from(self, node: str) -> list[Edge]:
        """The full-duplex cables from a node to switches."""
        if node not in self._cables:
            network = self._router.network
            self._cables[node] = [
                Edge(node, link.target, link.id, link.reverse)
                for link in network.outgoing[node]
                if link.reverse and link.reverse in network.links and network.is_switch(link.target)
            ]
        return self._cables[node]


def pruned(tree: Tree, terminals: Container[str]) -> Tree:
    """The tree without the cables that have all of these terminals on one side."""
    below: Counter[str] = Counter()
    for child, parent, _, _ in tree.edges:
        below[child] += child in terminals
        below[parent] += below[child]
    everyone = below[tree.edges[-1].parent]
    return tree._replace(edges=tuple(e for e in tree.edges if 0 < below[e.child] < everyone))


def _plus(sums: Optional[Rates], rates: Rates) -> Rates:
    return (sums[0] + rates[0], sums[1] + rates[1]) if sums else rates
