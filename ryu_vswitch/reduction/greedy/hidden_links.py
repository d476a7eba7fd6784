"""What forced merges really cost under the sound rule.

Widening a link to force a merge lets more traffic into the groups at its ends, so links hidden
in them earlier may have to grow too. Those only affect merges earlier still, so one pass from
the last merge to the first finds every capacity.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ryu_vswitch.network.model import Link, Network


class _Boundary(NamedTuple):
    """The links of an absorbed group at its merge. The first across is the one to widen."""

    kept: str
    absorbed: str
    to_absorbed: list[str]
    to_kept: list[str]
    other_incoming: list[str]
    other_outgoing: list[str]


class HiddenLinks:
    """Follows a contraction's merges. A link of capacity 0 here is one that may be built."""

    def __init__(self, network: Network, links: Iterable[Link]) -> None:
        self._links = {link.id: link for link in links}
        self._network = network
        self._boundaries: list[_Boundary] = []
        self._group = {node: node for node in network.nodes}
        self._members = {node: [node] for node in network.nodes}
        # Roughly how many hidden links lie behind a switch, and must grow with its own links.
        self._depth = dict.fromkeys(network.nodes, 0)

    def __len__(self) -> int:
        return len(self._boundaries)

    def record(self, kept: str, absorbed: str) -> None:
        boundary = self._boundary(kept, absorbed)
        self._boundaries.append(boundary)
        deeper = 1 + min(
            [self._depth[self._links[name].source] for name in boundary.to_absorbed]
            + [self._depth[self._links[name].target] for name in boundary.to_kept]
        )
        for node in self._members[absorbed]:
            self._group[node] = kept
            self._depth[node] += deeper
        self._members[kept] += self._members.pop(absorbed)

    def additions(self, kept: str, absorbed: str) -> dict[str, int]:
        """All that each link needs added, if these two groups merge next."""
        capacity = {name: link.capacity for name, link in self._links.items()}
        entering = dict.fromkeys(self._members, 0)
        leaving = dict(entering)
        for link in self._links.values():
            ends = self._group[link.source], self._group[link.target]
            tail, head = (kept if end == absorbed else end for end in ends)
            if tail != head:
                leaving[tail] += link.capacity
                entering[head] += link.capacity

        added = {}
        for boundary in reversed([*self._boundaries, self._boundary(kept, absorbed)]):
            inner, outer = boundary.absorbed, boundary.kept
            entering[inner] = sum(capacity[name] for name in boundary.other_incoming)
            leaving[inner] = sum(capacity[name] for name in boundary.other_outgoing)
            entering[outer] -= entering[inner]
            leaving[outer] -= leaving[inner]
            for tail, head, links, traffic in (
                (outer, inner, boundary.to_absorbed, min(entering[outer], leaving[inner])),
                (inner, outer, boundary.to_kept, min(entering[inner], leaving[outer])),
            ):
                width = sum(capacity[name] for name in links)
                if traffic > width:
                    added[links[0]] = traffic - width
                    capacity[links[0]] += traffic - width
                leaving[tail] += max(width, traffic)
                entering[head] += max(width, traffic)
        return added

    def _boundary(self, kept: str, absorbed: str) -> _Boundary:
        group, depth = self._group, self._depth
        members = self._members[absorbed]

        def split(adjacent: dict[str, list[Link]]) -> tuple[list[str], list[str]]:
            across, others = [], []
            for link in (link for node in members for link in adjacent[node]):
                ends = group[link.source], group[link.target]
                if link.id not in self._links or ends[0] == ends[1]:
                    continue
                if kept in ends:
                    # Both directions pick the same cable.
                    cable = min(link.id, link.reverse or link.id)
                    behind = depth[link.source] + depth[link.target]
                    across.append((link.capacity == 0, behind, cable, link.id))
                else:
                    others.append(link.id)
            return [name for *_, name in sorted(across)], others

        to_absorbed, incoming = split(self._network.incoming)
        to_kept, outgoing = split(self._network.outgoing)
        return _Boundary(kept, absorbed, to_absorbed, to_kept, incoming, outgoing)
