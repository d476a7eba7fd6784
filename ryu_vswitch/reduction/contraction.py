"""Transformations 1 to 4: contract links that are no bottleneck, merge parallels, drop loops."""

from __future__ import annotations

from collections import deque
from typing import Optional

from ryu_vswitch.network.model import Network
from ryu_vswitch.reduction.history import History, Merge, Trim
from ryu_vswitch.reduction.options import KINDS, RULES, check_choice
from ryu_vswitch.reduction.propagation import propagate

# Planning and contraction feed each other, but seldom for more than three rounds.
_MOST_PLANNING_ROUNDS = 8


class Bundle:
    """All the links from one group to another."""

    __slots__ = ("capacity", "links", "widest")

    def __init__(self, links: list[str], capacity: int, widest: int) -> None:
        self.links = links
        self.capacity = capacity
        self.widest = widest

    def absorb(self, other: Bundle) -> None:
        if len(other.links) > len(self.links):
            self.links, other.links = other.links, self.links
        self.links += other.links
        self.capacity += other.capacity
        self.widest = max(self.widest, other.widest)


NO_LINKS = Bundle([], 0, 0)


class Contraction:
    """A network part-way through its reduction. The smaller group always moves into the larger."""

    def __init__(self, fabric: Network, kind: str, rules: str) -> None:
        check_choice("the kind of view", kind, KINDS)
        check_choice("the rules", rules, RULES)
        self.history = History(fabric)
        self.sound = rules == "sound"
        self.keeps_parallels = kind == "routing"
        self.keeps_loops = self.keeps_parallels and not self.sound
        self.capacities = fabric.capacities()
        self.successors: dict[str, dict[str, Bundle]] = {node: {} for node in fabric.nodes}
        self.predecessors: dict[str, dict[str, Bundle]] = {node: {} for node in fabric.nodes}
        self.entering = dict.fromkeys(fabric.nodes, 0)
        self.leaving = dict.fromkeys(fabric.nodes, 0)
        # The switches next to each switch; a dict, for its fixed order.
        self.neighbours: dict[str, dict[str, None]] = {node: {} for node in fabric.switches()}
        self.size = {
            node: 1 + len(fabric.outgoing[node]) + len(fabric.incoming[node])
            for node in self.neighbours
        }
        for link in fabric.links.values():
            if link.capacity > 0:
                self._add(link.id, link.source, link.target, link.capacity)

    def contract(self, changed: Optional[str] = None) -> None:
        """Merge until the rule allows no more. A merge changes only its own group's chances."""
        queue = deque(self.neighbours if changed is None else [changed])
        queued = set(queue)
        while queue:
            node = queue.popleft()
            queued.discard(node)
            candidates = deque(self.neighbours.get(node, ()))
            grown = False
            while candidates:
                other = candidates.popleft()
                if other in self.neighbours[node] and self._may_merge(node, other):
                    if self.size[other] > self.size[node]:
                        node, other = other, node
                        candidates.clear()
                    candidates += self.neighbours[other]
                    self.merge(node, other)
                    grown = True
            if grown and node not in queued:
                queued.add(node)
                queue.append(node)

    def plan_and_contract(self) -> None:
        """Lower capacities by WPP wherever that lets the network shrink. This is the last step."""
        history = self.history
        for _ in range(_MOST_PLANNING_ROUNDS):
            if not any(self.neighbours.values()):
                return
            time = len(history.merges)
            trims, dropped_links = self._plan()
            if trims:
                self.contract()
            if len(history.merges) == time and not dropped_links:
                return
            history.trims += trims
            history.planning_times.append(time)

    def by_size(self, one: str, other: str) -> tuple[str, str]:
        """The two groups in the order that `merge` takes them."""
        return (other, one) if self.size[other] > self.size[one] else (one, other)

    def count_edges(self) -> int:
        if self.keeps_loops:
            links = sum(capacity > 0 for capacity in self.capacities.values())
            return links - len(self.history.merges)
        return sum(
            len(bundle.links) if self.keeps_parallels else 1
            for bundles in self.successors.values()
            for bundle in bundles.values()
        )

    def merge(self, kept: str, absorbed: str) -> None:
        down, up = self._detach(kept, absorbed), self._detach(absorbed, kept)
        self.history.record(Merge(kept, absorbed, tuple(down.links), tuple(up.links)))
        if self.keeps_loops:
            hidden = self._contracted_width(kept, absorbed, down, up)
        else:
            hidden = down.capacity + up.capacity
        self.entering[kept] += self.entering.pop(absorbed) - hidden
        self.leaving[kept] += self.leaving.pop(absorbed) - hidden
        self.size[kept] += self.size.pop(absorbed)
        for near, far in (
            (self.successors, self.predecessors),
            (self.predecessors, self.successors),
        ):
            for other, bundle in near.pop(absorbed).items():
                del far[other][absorbed]
                if other in near[kept]:
                    near[kept][other].absorb(bundle)
                else:
                    near[kept][other] = far[other][kept] = bundle
        for other in self.neighbours.pop(absorbed):
            del self.neighbours[other][absorbed]
            if other != kept:
                self.neighbours[kept][other] = self.neighbours[other][kept] = None

    def shortfall(self, tail: str, head: str) -> int:
        """What the links from tail to head lack to meet the rule."""
        bundle = self.successors[tail].get(head, NO_LINKS)
        traffic = min(self.entering[tail], self.leaving[head])
        if self.sound:
            traffic -= self.successors[head].get(tail, NO_LINKS).capacity
        return max(0, traffic - (bundle.widest if self.keeps_loops else bundle.capacity))

    def widen(self, tail: str, head: str, extra: int) -> None:
        """Add capacity to the widest link from tail to head."""
        bundle = self.successors[tail][head]
        link = max(bundle.links, key=self.capacities.__getitem__)
        self.capacities[link] += extra
        bundle.capacity += extra
        bundle.widest += extra
        self.leaving[tail] += extra
        self.entering[head] += extra

    def _may_merge(self, one: str, other: str) -> bool:
        there = self.successors[one].get(other, NO_LINKS)
        back = self.successors[other].get(one, NO_LINKS)
        if not self.sound:
            return self._as_worded(one, other, there) or self._as_worded(other, one, back)
        if self.keeps_parallels and (len(there.links) > 1 or len(back.links) > 1):
            return False
        # The sound rule, with the links between the two added to both of its sides.
        both = there.capacity + back.capacity
        return (both >= self.entering[one] or both >= self.leaving[other]) and (
            both >= self.entering[other] or both >= self.leaving[one]
        )

    def _as_worded(self, tail: str, head: str, bundle: Bundle) -> bool:
        width = bundle.widest if self.keeps_parallels else bundle.capacity
        return width > 0 and width >= min(self.entering[tail], self.leaving[head])

    def _contracted_width(self, kept: str, absorbed: str, down: Bundle, up: Bundle) -> int:
        """Transformations 1 and 2 remove one link. Its parallels and reverses stay, as loops."""
        bundle = down if self._as_worded(kept, absorbed, down) else up
        self.history.contracted.add(max(bundle.links, key=self.capacities.__getitem__))
        return bundle.widest

    def _plan(self) -> tuple[list[Trim], bool]:
        parallel = {
            (tail, head): (
                [self.capacities[link] for link in bundle.links]
                if self.keeps_parallels
                else [bundle.capacity]
            )
            for tail, bundles in self.successors.items()
            for head, bundle in bundles.items()
        }
        trims, dropped_links = [], False
        for (tail, head), bound in propagate(parallel, self.neighbours, loop_free=True).items():
            # A terminal with nobody to talk to still shows where it is plugged in.
            if bound == 0 and not (tail in self.neighbours and head in self.neighbours):
                continue
            bundle = self.successors[tail][head]
            edges = [[link] for link in bundle.links] if self.keeps_parallels else [bundle.links]
            for links, capacity in zip(edges, parallel[tail, head]):
                if capacity > bound:
                    trims.append(Trim(tuple(links), capacity - bound))
                    trims[-1].apply(self.capacities)
                    bundle.capacity -= capacity - bound
                    self.leaving[tail] -= capacity - bound
                    self.entering[head] -= capacity - bound
            if bound == 0:
                dropped_links = True
                self.history.dropped.update(self._detach(tail, head).links)
                if tail not in self.successors[head]:
                    del self.neighbours[tail][head], self.neighbours[head][tail]
        return trims, dropped_links

    def _add(self, link: str, tail: str, head: str, capacity: int) -> None:
        if tail == head and not self.keeps_loops:
            return
        self.leaving[tail] += capacity
        self.entering[head] += capacity
        if tail == head:
            return
        bundle = Bundle([link], capacity, capacity)
        if head in self.successors[tail]:
            self.successors[tail][head].absorb(bundle)
            return
        self.successors[tail][head] = self.predecessors[head][tail] = bundle
        if tail in self.neighbours and head in self.neighbours:
            self.neighbours[tail][head] = self.neighbours[head][tail] = None

    def _detach(self, tail: str, head: str) -> Bundle:
        self.predecessors[head].pop(tail, None)
        return self.successors[tail].pop(head, NO_LINKS)
