"""The record of a reduction, from which g, g⁻¹ and the available rates all follow."""

from __future__ import annotations

from collections.abc import Mapping, MutableMapping
from typing import NamedTuple, Optional

from ryu_vswitch.network.model import Network


class Merge(NamedTuple):
    """Two groups of switches became one. Each is named by its root in the merge forest."""

    kept: str
    absorbed: str
    to_absorbed: tuple[str, ...]
    to_kept: tuple[str, ...]


class Trim(NamedTuple):
    """Capacity planning found that these parallel links have `amount` that no path can use."""

    links: tuple[str, ...]
    amount: int

    def apply(self, capacities: MutableMapping[str, int]) -> None:
        left = self.amount
        for link in reversed(self.links):
            taken = min(left, capacities[link])
            capacities[link] -= taken
            left -= taken


class History:
    """A forest of merges. A time is a number of merges done; the forest is O(log E) deep."""

    def __init__(self, fabric: Network) -> None:
        self.fabric = fabric
        self.merges: list[Merge] = []
        self.trims: list[Trim] = []
        self.planning_times: list[int] = []
        # Links that planning left no capacity.
        self.dropped: set[str] = set()
        # Where loops are kept, the one link that each merge removed.
        self.contracted: set[str] = set()
        self._absorbed_at: dict[str, int] = {}
        self._children: dict[str, list[str]] = {}

    def record(self, merge: Merge) -> None:
        self._absorbed_at[merge.absorbed] = len(self.merges)
        self._children.setdefault(merge.kept, []).append(merge.absorbed)
        self.merges.append(merge)

    def root(self, node: str, time: Optional[int] = None) -> str:
        """The group that a node was in at that time, by default at the end."""
        time = len(self.merges) if time is None else time
        while self._absorbed_at.get(node, time) < time:
            node = self.merges[self._absorbed_at[node]].kept
        return node

    def roots(self) -> dict[str, str]:
        """The final group of every node that was absorbed, in one pass."""
        roots: dict[str, str] = {}
        for kept, absorbed, _, _ in reversed(self.merges):
            roots[absorbed] = roots.get(kept, kept)
        return roots

    def crossing(self, start: str, end: str) -> tuple[str, ...]:
        """The links from start's side to end's side of the merge that joined the two nodes."""
        never = len(self.merges)
        links: tuple[str, ...] = ()
        while start != end:
            start_time = self._absorbed_at.get(start, never)
            end_time = self._absorbed_at.get(end, never)
            merge = self.merges[min(start_time, end_time)]
            if start_time < end_time:
                start, links = merge.kept, merge.to_kept
            else:
                end, links = merge.kept, merge.to_absorbed
        return links

    def planned(self, free: Mapping[str, int]) -> dict[str, int]:
        """What is free on each link, less what planning took off."""
        usable = {link: max(free[link], 0) for link in self.fabric.links}
        for trim in self.trims:
            trim.apply(usable)
        return usable

    def keep_sound(self, usable: dict[str, int]) -> None:
        """Lower `usable` until every merge meets the sound rule on it.

        A booking that is loop-free at every stage of the reduction takes as much from both sides
        of the rule, so nothing is lowered. One that wanders in and out of a group can leave a
        hidden link short; the links that feed or drain it then give up the difference. That
        only helps the earlier merges, so one pass does it.
        """
        if not self.merges:
            return
        links = self.fabric.links
        entering = dict.fromkeys(self.fabric.nodes, 0)
        leaving = dict(entering)
        for link in links.values():
            if link.source != link.target:
                entering[link.target] += usable[link.id]
                leaving[link.source] += usable[link.id]

        for time, (kept, absorbed, to_absorbed, to_kept) in enumerate(self.merges):
            down = sum(usable[link] for link in to_absorbed)
            up = sum(usable[link] for link in to_kept)
            for tail, head, width, back in ((kept, absorbed, down, up), (absorbed, kept, up, down)):
                inflow, outflow = entering[tail] - back, leaving[head] - back
                if width >= min(inflow, outflow):
                    continue
                for name in self._boundary(tail, head, time, inward=inflow <= outflow):
                    loss = usable[name] - usable[name] * width // min(inflow, outflow)
                    usable[name] -= loss
                    entering[self.root(links[name].target, time)] -= loss
                    leaving[self.root(links[name].source, time)] -= loss
            entering[kept] += entering[absorbed] - down - up
            leaving[kept] += leaving[absorbed] - down - up

    def _boundary(self, tail: str, head: str, time: int, inward: bool) -> list[str]:
        """The links from other groups into `tail`, or else those from `head` to other groups."""
        members = [tail if inward else head]
        for node in members:
            members += (c for c in self._children.get(node, ()) if self._absorbed_at[c] < time)
        adjacent = self.fabric.incoming if inward else self.fabric.outgoing
        return [
            link.id
            for node in members
            for link in adjacent[node]
            if self.root(link.source if inward else link.target, time) not in (tail, head)
        ]
