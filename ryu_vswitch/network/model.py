"""A network as a directed multigraph with integer capacities."""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum
from fractions import Fraction
from sys import intern
from typing import Any, NamedTuple, Optional

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.units import less_headroom

# The link ids along a path, from one terminal to another.
Path = tuple[str, ...]


class Kind(str, Enum):
    """Only a switch forwards. The other kinds are terminals, where paths start or end."""

    SWITCH = "switch"
    HOST = "host"
    SOURCE = "source"
    DESTINATION = "destination"


class Link(NamedTuple):
    """One direction of a cable. `reverse` is the other direction's id, if it is full duplex."""

    id: str
    source: str
    target: str
    capacity: int
    reverse: Optional[str] = None
    source_port: str = ""
    target_port: str = ""


class Port(NamedTuple):
    """Where a terminal meets a switch, with the ids of the links into and out of the fabric."""

    name: str
    terminal: str
    switch: str
    ingress: Optional[str]
    egress: Optional[str]


class Branch(NamedTuple):
    """A rate along one path."""

    links: Path
    rate: int


def link_id(source_port: str, target_port: str) -> str:
    """Name a link by its ends, so that a file and the fabric built from it agree."""
    return f"{source_port}:{target_port}"


# A controller cannot see the name of a host's interface, so ids use this for the terminal's end.
HOST_END = "host"
# The link attribute that marks a capacity chosen only so that it can never be the bottleneck.
UNLIMITED = "unlimited"


class Network:
    """Nodes and links in insertion order. Build it once, then treat it as a value.

    >>> network = Network()
    >>> network.add_node("h1", Kind.HOST)
    >>> network.add_node("s1")
    >>> network.add_duplex("h1", "s1", 100)[0].id
    'host:s1-eth1'
    """

    def __init__(self) -> None:
        self.nodes: dict[str, Kind] = {}
        self.links: dict[str, Link] = {}
        self.outgoing: dict[str, list[Link]] = {}
        self.incoming: dict[str, list[Link]] = {}
        # Whatever else a file says: a node's `ip`, `mac` or `dpid`, a link's `cost`.
        self.node_attributes: dict[str, dict[str, Any]] = {}
        self.link_attributes: dict[str, dict[str, Any]] = {}
        # What a reader assumed, for the output to repeat.
        self.notes: list[str] = []
        # The links whose capacity neither the source nor the user stated, so that we chose it.
        self.guessed: set[str] = set()
        self._last_port: dict[str, int] = {}
        self._port_names: set[str] = set()

    def add_node(self, name: str, kind: Kind = Kind.SWITCH, **attributes: Any) -> None:
        if name in self.nodes:
            raise BadInput(f"node {name!r} is defined twice")
        name = intern(name)
        self.nodes[name] = kind
        self.outgoing[name] = []
        self.incoming[name] = []
        if attributes:
            self.node_attributes[name] = attributes

    def add(self, link: Link) -> Link:
        """Add a link exactly as given."""
        for end in (link.source, link.target):
            if end not in self.nodes:
                raise BadInput(f"link {link.id!r} names the unknown node {end!r}")
        if link.id in self.links:
            raise BadInput(f"link {link.id!r} is defined twice")
        self.links[link.id] = link
        self.outgoing[link.source].append(link)
        self.incoming[link.target].append(link)
        return link

    def add_link(
        self, source: str, target: str, capacity: int, source_port: str = "", target_port: str = ""
    ) -> Link:
        """Add a one-way link. Ports left out are numbered as Mininet numbers them."""
        source, target = self._known(source, target)
        near, far = self._end(source, target, source_port), self._end(target, source, target_port)
        return self.add(Link(link_id(near, far), source, target, capacity, None, near, far))

    def add_duplex(
        self,
        source: str,
        target: str,
        capacity: int,
        source_port: str = "",
        target_port: str = "",
        reverse_capacity: Optional[int] = None,
    ) -> tuple[Link, Link]:
        """Add both directions of a cable."""
        source, target = self._known(source, target)
        near, far = self._end(source, target, source_port), self._end(target, source, target_port)
        there, back = link_id(near, far), link_id(far, near)
        back_capacity = capacity if reverse_capacity is None else reverse_capacity
        return (
            self.add(Link(there, source, target, capacity, back, near, far)),
            self.add(Link(back, target, source, back_capacity, there, far, near)),
        )

    def reserve_port(self, name: str) -> None:
        """Keep a port name from being given out by `new_port`."""
        self._port_names.add(name)

    def new_port(self, node: str) -> str:
        """Take the node's next free port name."""
        while True:
            self._last_port[node] = self._last_port.get(node, 0) + 1
            name = f"{node}-eth{self._last_port[node]}"
            if name not in self._port_names:
                self.reserve_port(name)
                return name

    def is_switch(self, node: str) -> bool:
        return self.nodes[node] is Kind.SWITCH

    def switches(self) -> list[str]:
        return [node for node, kind in self.nodes.items() if kind is Kind.SWITCH]

    def terminals(self) -> list[str]:
        return [node for node, kind in self.nodes.items() if kind is not Kind.SWITCH]

    def ports(self) -> list[Port]:
        """Every edge port. A terminal with several links to switches has several."""
        ports = []
        for terminal in self.terminals():
            for link in self.outgoing[terminal]:
                if self.is_switch(link.target):
                    name = link.target_port or link.id
                    ports.append(Port(name, terminal, link.target, link.id, link.reverse))
            for link in self.incoming[terminal]:
                if self.is_switch(link.source) and link.reverse is None:
                    name = link.source_port or link.id
                    ports.append(Port(name, terminal, link.source, None, link.id))
        return ports

    def capacities(self) -> dict[str, int]:
        return {link.id: link.capacity for link in self.links.values()}

    def nodes_along(self, path: Path) -> list[str]:
        return [self.links[path[0]].source, *(self.links[link].target for link in path)]

    def with_capacities(self, capacities: Mapping[str, int]) -> Network:
        """A copy in which the links named have other capacities."""
        copy = Network()
        copy.nodes, copy.links = dict(self.nodes), dict(self.links)
        copy.outgoing = {node: [] for node in self.nodes}
        copy.incoming = {node: [] for node in self.nodes}
        for link in self.links.values():
            capacity = capacities.get(link.id, link.capacity)
            if capacity != link.capacity:
                link = copy.links[link.id] = link._replace(capacity=capacity)
            copy.outgoing[link.source].append(link)
            copy.incoming[link.target].append(link)
        copy.node_attributes = dict(self.node_attributes)
        copy.link_attributes = dict(self.link_attributes)
        copy.notes = list(self.notes)
        copy.guessed = set(self.guessed)
        copy._last_port = dict(self._last_port)
        copy._port_names = set(self._port_names)
        return copy

    def with_headroom(self, headroom: Fraction) -> Network:
        """A copy with only the bookable part of each link."""
        return self.with_capacities(
            {link.id: less_headroom(link.capacity, headroom) for link in self.links.values()}
        )

    def _known(self, source: str, target: str) -> tuple[str, str]:
        """One copy of each name: a dictionary then finds it without comparing text."""
        for end in (source, target):
            if end not in self.nodes:
                raise BadInput(f"a link from {source!r} to {target!r} names unknown node {end!r}")
        return intern(source), intern(target)

    def _end(self, node: str, peer: str, name: str) -> str:
        if not self.is_switch(node) and self.is_switch(peer):
            return HOST_END
        if name in self._port_names:
            raise BadInput(f"port {name!r} is used by two links")
        if not name:
            return self.new_port(node)
        self.reserve_port(name)
        return name


def unlimited_links(network: Network) -> list[str]:
    """The links of hosts that were added with no stated rate. They have no line rate to reach."""
    return [link for link, extra in network.link_attributes.items() if extra.get(UNLIMITED)]
