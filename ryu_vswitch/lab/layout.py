"""What a lab is made of: nodes and cables with names and addresses that Linux accepts."""

from __future__ import annotations

import ipaddress
import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Optional

from ryu_vswitch.errors import BadInput, NotFound
from ryu_vswitch.lab.sandbox import UPLINK
from ryu_vswitch.network.generators import DEFAULT_CAPACITY
from ryu_vswitch.network.model import Kind, Network
from ryu_vswitch.network.values import shown

# Interface names have 15 characters, and a node's must leave room for "-eth123".
# Mininet's prompt would take a hyphen for the end of the name.
_NODE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,7}")
_INTERFACE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,14}")
_MAC = re.compile(r"[0-9a-f][02468ace](:[0-9a-f]{2}){5}")
# Mininet hands a route to the host's shell.
_ROUTE = re.compile(r"(?:via|dev) [\w.: -]+", re.ASCII)
_RESERVED_NAMES = frozenset({"lo", "all", "default", "ovs-netdev", "ovs-system", UPLINK})
# The values that `tc` takes. A time without a unit is in microseconds.
_TIME = re.compile(r"([0-9]{1,9}(?:\.[0-9]*)?|\.[0-9]+)(?:[mu]?s(?:ecs?)?)?")
_PERCENTAGE = re.compile(r"(100(?:\.0*)?|[0-9]{1,2}(?:\.[0-9]*)?(?:e-[0-9]+)?|\.[0-9]+)%?")
_QUEUE_VALUES = {
    # Mininet passes a delay on as it is, so it may go on with jitter and a distribution.
    "delay": re.compile(rf"{_TIME.pattern}(?: {_TIME.pattern}(?: [a-z0-9.% ]+)?)?"),
    "jitter": _TIME,
    "loss": _PERCENTAGE,
    "max_queue_size": re.compile(r"([0-9]{1,6})(?:\.0)?"),
}
_IPV4_BASE = ipaddress.IPv4Address("10.0.0.0")
_IPV6_BASE = ipaddress.IPv6Address("fd76:73::")


@dataclass(eq=False)
class Node:
    """`label` is the topology's name for it, which the controller uses; `name` is Mininet's."""

    label: str
    name: str
    is_switch: bool
    dpid: int = 0
    mac: str = ""
    ip: str = ""
    ipv6: str = ""
    prefix_length: int = 8
    up: bool = True
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(eq=False)
class End:
    """One end of a cable, with the capacity of the direction that leaves it."""

    node: Node
    number: int
    interface: str
    capacity: int
    # Mininet's `delay`, `jitter`, `loss` and `max_queue_size`, for that direction.
    queue: dict[str, str] = field(default_factory=dict)


@dataclass(eq=False)
class Cable:
    ends: tuple[End, End]
    options: dict[str, Any] = field(default_factory=dict)
    up: bool = True
    silent: bool = False

    @property
    def has_carrier(self) -> bool:
        return self.up and all(end.node.up for end in self.ends)

    @property
    def is_trunk(self) -> bool:
        return all(end.node.is_switch for end in self.ends)


class Layout:
    def __init__(self) -> None:
        self.nodes: dict[str, Node] = {}
        self.cables: list[Cable] = []
        self.notes: list[str] = []
        # What the topology asks for and the lab goes without.
        self.left_out: list[str] = []
        self._by_name: dict[str, Node] = {}
        self._names = set(_RESERVED_NAMES)
        self._addresses: set[object] = set()
        self._port_numbers: dict[Node, set[int]] = {}

    @property
    def switches(self) -> list[Node]:
        return [node for node in self.nodes.values() if node.is_switch]

    @property
    def hosts(self) -> list[Node]:
        return [node for node in self.nodes.values() if not node.is_switch]

    def node(self, name: str) -> Node:
        """Find a node by either of its names."""
        found = self.nodes.get(name) or self._by_name.get(name)
        if not found:
            raise NotFound(f"the lab has no node {name!r}")
        return found

    def between(self, first: str, second: Optional[str] = None) -> list[Cable]:
        """The cables between two nodes; given one name, those of that port or node."""
        if second is None:
            found = [
                cable
                for cable in self.cables
                if any(
                    first in (end.interface, end.node.label, end.node.name) for end in cable.ends
                )
            ]
        else:
            pair = {self.node(first), self.node(second)}
            found = [cable for cable in self.cables if {end.node for end in cable.ends} == pair]
        if not found:
            place = f"at {first!r}" if second is None else f"between {first!r} and {second!r}"
            raise NotFound(f"the lab has no link {place}")
        return found

    def add_nodes(self, entries: Iterable[tuple[str, bool, Mapping[str, Any]]]) -> list[Node]:
        """Add (label, is_switch, facts). Names and addresses given win over those made up."""
        nodes = [self._as_given(*entry) for entry in entries]
        for node in nodes:
            self._complete(node)
        return nodes

    def add_cable(self, first: End, second: End, **options: Any) -> Cable:
        self.cables.append(Cable((first, second), options))
        return self.cables[-1]

    def new_end(
        self, node: Node, capacity: int, interface: str = "", number: Optional[int] = None
    ) -> End:
        """A free port of `node`, with the name and number asked for where they will do."""
        taken = self._port_numbers.setdefault(node, set())
        suffix = re.search(r"-eth([0-9]{1,4})$", interface)
        if number is None and suffix:
            number = int(suffix[1])
        first = 1 if node.is_switch else 0
        if number is None or number < first or number in taken:
            number = next(free for free in itertools.count(first) if free not in taken)
        taken.add(number)
        choices = itertools.chain(
            [interface, f"{node.name}-eth{number}"], (f"port{n}" for n in itertools.count(1))
        )
        return End(node, number, self._claim_name(choices, _INTERFACE_NAME), capacity)

    def network(self) -> Network:
        """The lab as the controller is told of it."""
        network = Network()
        for node in self.nodes.values():
            if node.is_switch:
                network.add_node(node.label, dpid=node.dpid)
            else:
                network.add_node(node.label, Kind.HOST, mac=node.mac, ip=node.ip, ipv6=node.ipv6)
        for near, far in (cable.ends for cable in self.cables):
            labels, ports = (near.node.label, far.node.label), (near.interface, far.interface)
            network.add_duplex(*labels, near.capacity, *ports, far.capacity)
        return network

    def _as_given(self, label: str, is_switch: bool, facts: Mapping[str, Any]) -> Node:
        if label in self.nodes or label in self._by_name:
            raise BadInput(f"the lab already has a node {label!r}")
        node = Node(label, self._claim_name([label], _NODE_NAME), is_switch)
        try:
            _read_addresses(node, facts)
        except ValueError as error:
            raise BadInput(f"node {label!r}: {error}") from None
        for address in filter(None, (node.dpid, node.mac, node.ip, node.ipv6)):
            if address in self._addresses:
                raise BadInput(f"node {label!r} has the address of another node, {address}")
            self._addresses.add(address)
        self.nodes[label] = node
        return node

    def _complete(self, node: Node) -> None:
        if not node.name:
            prefix = "s" if node.is_switch else "h"
            node.name = self._claim_name((f"{prefix}{n}" for n in itertools.count(1)), _NODE_NAME)
        self._by_name[node.name] = node
        # As in Mininet, s7 has dpid 7 and h7 has 10.0.0.7, unless these are taken.
        digits = re.search(r"[0-9]+", node.name)
        numbers = range(max(int(digits[0]), 1) if digits else 1, 1 << 24)
        if node.is_switch:
            node.dpid = node.dpid or self._claim_address(numbers)
            return
        node.ip = node.ip or self._claim_address(str(_IPV4_BASE + n) for n in numbers)
        node.ipv6 = node.ipv6 or self._claim_address(str(_IPV6_BASE + n) for n in numbers)
        node.mac = node.mac or self._claim_address(n.to_bytes(6, "big").hex(":") for n in numbers)

    def _claim_name(self, choices: Iterable[str], valid: re.Pattern[str]) -> str:
        name = next((n for n in choices if valid.fullmatch(n) and n not in self._names), "")
        self._names.add(name)
        return name

    def _claim_address(self, choices: Iterable[Any]) -> Any:
        address = next(choice for choice in choices if choice not in self._addresses)
        self._addresses.add(address)
        return address


def _read_addresses(node: Node, facts: Mapping[str, Any]) -> None:
    if node.is_switch:
        dpid = facts.get("dpid") or 0
        node.dpid = dpid if isinstance(dpid, int) else int(str(dpid).replace(":", ""), 16)
        if not 0 <= node.dpid < 1 << 64:
            raise ValueError(f"dpid {dpid!r} does not fit 64 bits")
        return
    for text in filter(None, (facts.get("ip"), facts.get("ipv6"))):
        address = ipaddress.ip_interface(str(text))
        if address.version == 6:
            node.ipv6 = str(address.ip)
        else:
            node.ip = str(address.ip)
            if "/" in str(text):
                node.prefix_length = address.network.prefixlen
    node.mac = str(facts.get("mac") or "").lower()
    if node.mac and not _MAC.fullmatch(node.mac):
        raise ValueError(f"{node.mac!r} is not a unicast MAC address")


def _read_queue(layout: Layout, end: End, options: Mapping[str, Any]) -> None:
    for name, form in _QUEUE_VALUES.items():
        if not options.get(name):
            continue
        text = re.sub(r" (?=[mu]?s\b|%)", "", " ".join(str(options[name]).lower().split()))
        if not (found := form.fullmatch(text)):
            complaint = f"left out the {name} {shown(options[name])}, which `tc` would not take"
            if complaint not in layout.left_out:
                layout.left_out.append(complaint)
        elif float(found[1]):
            end.queue[name] = text if name in ("delay", "jitter") else found[1]


def from_network(network: Network) -> Layout:
    layout = Layout()
    layout.notes = list(network.notes)
    layout.add_nodes(
        (name, network.is_switch(name), network.node_attributes.get(name, {}))
        for name in network.nodes
    )
    for host in layout.hosts:
        stated = network.node_attributes.get(host.label, {})
        if _ROUTE.fullmatch(str(stated.get("defaultRoute"))):
            host.options["defaultRoute"] = stated["defaultRoute"]
        elif "defaultRoute" in stated:
            layout.left_out.append(f"left out the default route of {shown(host.label)}")
        if stated.get("cls", "Host") != "Host":
            layout.left_out.append(
                f"{shown(host.label)} is a plain host, not a {shown(stated['cls'])}; "
                "a Lab that is given the Topo itself keeps the class"
            )
    laid = set()
    for link in network.links.values():
        if link.reverse is None:
            raise BadInput(
                f"a lab needs full-duplex links, but {link.source!r} to {link.target!r} is one-way"
            )
        if link.reverse not in laid:
            laid.add(link.id)
            ends = []
            for direction in (link, network.links[link.reverse]):
                node = layout.nodes[direction.source]
                interface = direction.source_port if node.is_switch else ""
                ends.append(layout.new_end(node, direction.capacity, interface))
                _read_queue(layout, ends[-1], network.link_attributes.get(direction.id, {}))
            layout.add_cable(*ends)
    return layout


def from_topo(topo: Any, default_capacity: Optional[int], host_rate: Optional[int]) -> Layout:
    """Read a Mininet `Topo`, keeping its nodes' and links' options for Mininet to apply."""
    layout = Layout()
    entries = [(name, topo.isSwitch(name), topo.nodeInfo(name)) for name in topo.nodes()]
    for node in layout.add_nodes(entries):
        node.options = dict(topo.nodeInfo(node.label))
    for first, second, options in topo.links(sort=True, withInfo=True):
        nodes = layout.nodes[first], layout.nodes[second]
        at_host = not all(node.is_switch for node in nodes)
        unstated = (host_rate if at_host else None) or default_capacity or DEFAULT_CAPACITY
        ends = []
        for side, node in enumerate(nodes, 1):
            megabits = options.get("bw") or (options.get(f"params{side}") or {}).get("bw")
            capacity = round(megabits * 10**6) if megabits else unstated
            interface = options.get(f"intfName{side}") or ""
            ends.append(layout.new_end(node, capacity, interface, options[f"port{side}"]))
            _read_queue(layout, ends[-1], {**(options.get(f"params{side}") or {}), **options})
        layout.add_cable(*ends, **options)
    return layout
