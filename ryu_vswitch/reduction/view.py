"""A reduced network, with the maps between its paths and the fabric's."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Optional

from ryu_vswitch.errors import BadInput, Refused
from ryu_vswitch.network.model import Branch, Link, Network, Path
from ryu_vswitch.reduction.allocation import check_allocation, check_path
from ryu_vswitch.reduction.collector import collector_paused
from ryu_vswitch.reduction.contraction import Contraction
from ryu_vswitch.reduction.history import History
from ryu_vswitch.reduction.lifting import corridor, lift_path


@collector_paused()
def reduce(network: Network, kind: str, rules: str = "sound", plan_capacity: bool = True) -> View:
    """Shrink a network to its `routing` or `bandwidth` view, in close to linear time.

    With `plan_capacity`, capacity that no loop-free path can use is left out wherever that makes
    the view smaller. The `published` rules are the paper's as worded: they never plan, and their
    views can promise what the network cannot carry.

    >>> from ryu_vswitch.network import load_network
    >>> reduce(load_network("linear,2"), "bandwidth").members["s1"]
    ('s1', 's2')
    """
    contraction = Contraction(network, kind, rules)
    contraction.contract()
    if plan_capacity and contraction.sound:
        contraction.plan_and_contract()
    return View(kind, rules, contraction.history)


class View:
    """What `reduce` returns. A node is named after its first member, an edge after its first link.

    `network` is the reduced network and `fabric` the original. `members` gives the physical
    nodes in each node, and `links` the physical links in each edge. Links without capacity are
    in no edge. Wherever `free` is taken, it is the unbooked bit/s of every physical link.
    """

    def __init__(self, kind: str, rules: str, history: History) -> None:
        self.kind = kind
        self.rules = rules
        self.fabric = history.fabric
        self.network = Network()
        self.members: dict[str, tuple[str, ...]] = {}
        self.links: dict[str, tuple[str, ...]] = {}
        self._history = history
        self._edge_of: dict[str, str] = {}
        self._add_edges(self._add_nodes())

    def available(self, free: Mapping[str, int]) -> dict[str, int]:
        """What each edge can still take: all that fits these rates lifts within `free`."""
        return self._by_edge(self._usable(free))

    def project(self, path: Path) -> Path:
        """g: the loop-free view path that stands for a physical path."""
        check_path(self.fabric, path, loop_free=False)
        links = [self.fabric.links[name] for name in path]
        for link in links:
            if link.capacity <= 0:
                raise BadInput(f"link {link.id!r} has no capacity, so it is in no view")
        if links[0].source == links[-1].target:
            raise BadInput(f"the path ends where it starts, at {links[0].source!r}")
        # A round of planning holds for the paths that were loop-free at the time.
        for time in (*self._history.planning_times, len(self._history.merges)):
            links = self._without_loops(links, time)
        return tuple(self._edge_of[link.id] for link in links)

    def project_allocation(self, allocation: Iterable[Branch]) -> list[Branch]:
        """g for a whole allocation. Paths with the same image add up."""
        rates: dict[Path, int] = {}
        for path, rate in allocation:
            image = self.project(path)
            rates[image] = rates.get(image, 0) + rate
        return [Branch(path, rate) for path, rate in rates.items()]

    def corridor(self, view_path: Path) -> frozenset[str]:
        """The physical links that a loop-free view path may use."""
        check_path(self.network, view_path)
        return corridor(self._history, [self.links[edge] for edge in view_path])

    def lift(
        self, allocation: Sequence[Branch], free: Optional[Mapping[str, int]] = None
    ) -> list[list[Branch]]:
        """g⁻¹: for each loop-free view path, loop-free physical paths that share its rate.

        Raises Refused if the allocation does not fit `available(free)`.
        """
        free = self.fabric.capacities() if free is None else free
        usable = self._usable(free)
        check_allocation(self.network, allocation, self._by_edge(usable), loop_free=True)
        room = {link: max(free[link], 0) for link in usable}
        if room != usable:
            # All that is free needs fewer splits, but only `usable` is certain to work.
            try:
                return self._lift(allocation, room)
            except Refused:
                pass
        return self._lift(allocation, usable)

    def document(
        self, free: Optional[Mapping[str, int]] = None, names: Optional[Mapping[str, str]] = None
    ) -> dict[str, Any]:
        """The view as directed node-link. `names` relabels terminals."""
        available = self.network.capacities() if free is None else self.available(free)
        label = {node: (names or {}).get(node, node) for node in self.fabric.nodes}
        return {
            "kind": self.kind,
            "rules": self.rules,
            "directed": True,
            "multigraph": True,
            "graph": {},
            "nodes": [
                {
                    "id": label[node],
                    "kind": kind.value,
                    "members": [label[member] for member in self.members[node]],
                }
                for node, kind in self.network.nodes.items()
            ],
            "edges": [
                {
                    "id": edge.id,
                    "source": label[edge.source],
                    "target": label[edge.target],
                    "capacity_bps": edge.capacity,
                    "available_bps": available[edge.id],
                    "reverse": edge.reverse,
                    "links": list(self.links[edge.id]),
                }
                for edge in self.network.links.values()
            ],
        }

    def _usable(self, free: Mapping[str, int]) -> dict[str, int]:
        usable = self._history.planned(free)
        if self.rules == "sound":
            self._history.keep_sound(usable)
        return usable

    def _by_edge(self, rates: Mapping[str, int]) -> dict[str, int]:
        totals = dict.fromkeys(self.links, 0)
        for link, edge in self._edge_of.items():
            totals[edge] += rates[link]
        return totals

    def _lift(self, allocation: Sequence[Branch], room: dict[str, int]) -> list[list[Branch]]:
        lifted: list[list[Branch]] = [[] for _ in allocation]
        # The largest go first, while single links still have room for them.
        for index in sorted(range(len(allocation)), key=lambda index: -allocation[index][1]):
            path, rate = allocation[index]
            choices = [self.links[edge] for edge in path]
            lifted[index] = lift_path(self._history, choices, rate, room)
        return lifted

    def _without_loops(self, links: list[Link], time: int) -> list[Link]:
        kept: list[Link] = []
        reached = {self._history.root(links[0].source, time): 0}
        for link in links:
            group = self._history.root(link.target, time)
            if group not in reached:
                kept.append(link)
                reached[group] = len(kept)
            while len(kept) > reached[group]:
                kept.pop()
                reached.popitem()
        return kept

    def _add_nodes(self) -> dict[str, str]:
        groups: dict[str, list[str]] = {}
        roots, node_of = self._history.roots(), {}
        for node, kind in self.fabric.nodes.items():
            group = groups.setdefault(roots.get(node, node), [])
            if not group:
                self.network.add_node(node, kind)
            group.append(node)
            node_of[node] = group[0]
        self.members = {group[0]: tuple(group) for group in groups.values()}
        for node, attributes in self.fabric.node_attributes.items():
            if len(self.members.get(node, ())) == 1:
                self.network.node_attributes[node] = attributes
        return node_of

    def _add_edges(self, node_of: Mapping[str, str]) -> None:
        history = self._history
        keeps_loops = self.kind == "routing" and self.rules == "published"
        hidden = history.dropped | history.contracted
        edges: dict[object, tuple[tuple[str, str], list[Link]]] = {}
        for link in self.fabric.links.values():
            ends = node_of[link.source], node_of[link.target]
            if link.capacity > 0 and link.id not in hidden and (keeps_loops or ends[0] != ends[1]):
                _, parallel = edges.setdefault(
                    link.id if self.kind == "routing" else ends, (ends, [])
                )
                parallel.append(link)
                self._edge_of[link.id] = parallel[0].id
        planned = history.planned(self.fabric.capacities()) if history.trims else {}
        for ends, parallel in edges.values():
            capacity, reverse = 0, None
            for link in parallel:
                capacity += planned.get(link.id, link.capacity)
                reverse = reverse or self._edge_of.get(link.reverse or "")
            first = parallel[0]
            self.links[first.id] = tuple(link.id for link in parallel)
            ports = first.source_port, first.target_port
            self.network.add(Link(first.id, *ends, capacity, reverse, *ports))
