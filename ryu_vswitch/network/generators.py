"""Regular topologies, named as on Mininet's command line: `fattree,4` or `tree,depth=2`."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import Optional

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.limits import MAX_DEPTH, check_size
from ryu_vswitch.network.model import Kind, Network
from ryu_vswitch.network.values import shown

DEFAULT_CAPACITY = 100_000_000
_LARGEST_FAT_TREE = 32


class _Wiring:
    """Numbers switches s1, s2... and hosts h1, h2... in the order they are made."""

    def __init__(self, capacity: int, host_rate: int) -> None:
        self.network = Network()
        self._capacity, self._host_rate = capacity, host_rate
        self._switches = self._hosts = 0

    def switch(self) -> str:
        self._switches += 1
        self.network.add_node(f"s{self._switches}")
        return f"s{self._switches}"

    def switches(self, count: int) -> list[str]:
        return [self.switch() for _ in range(count)]

    def attach_hosts(self, switch: str, count: int) -> None:
        for _ in range(count):
            self._hosts += 1
            self.network.add_node(f"h{self._hosts}", Kind.HOST)
            self.network.add_duplex(f"h{self._hosts}", switch, self._host_rate)

    def cable(self, source: str, target: str) -> None:
        self.network.add_duplex(source, target, self._capacity)


def _linear(wiring: _Wiring, switches: int = 2, hosts: int = 1) -> None:
    check_size(switches * (hosts + 1), switches * (hosts + 1))
    row = wiring.switches(switches)
    for switch in row:
        wiring.attach_hosts(switch, hosts)
    for left, right in zip(row, row[1:]):
        wiring.cable(left, right)


def _ring(wiring: _Wiring, switches: int = 4, hosts: int = 1) -> None:
    if switches < 3:
        raise BadInput("a ring needs at least 3 switches")
    _linear(wiring, switches, hosts)
    wiring.cable(f"s{switches}", "s1")


def _tree(wiring: _Wiring, depth: int = 1, fanout: int = 2) -> None:
    if depth > MAX_DEPTH:
        raise BadInput(f"a tree's depth is at most {MAX_DEPTH}")
    nodes = sum(fanout**level for level in range(depth + 1))
    check_size(nodes, nodes)

    def subtree(levels: int) -> str:
        root = wiring.switch()
        if levels == 1:
            wiring.attach_hosts(root, fanout)
        else:
            for _ in range(fanout):
                wiring.cable(root, subtree(levels - 1))
        return root

    subtree(depth)


def _leaf_spine(wiring: _Wiring, leaves: int = 4, spines: int = 2, hosts: int = 2) -> None:
    check_size(leaves * (hosts + 1) + spines, leaves * (hosts + spines))
    lower, upper = wiring.switches(leaves), wiring.switches(spines)
    for leaf in lower:
        wiring.attach_hosts(leaf, hosts)
        for spine in upper:
            wiring.cable(leaf, spine)


def _fat_tree(wiring: _Wiring, k: int = 4) -> None:
    if k % 2 or k > _LARGEST_FAT_TREE:
        raise BadInput(f"a fat tree's k is even and at most {_LARGEST_FAT_TREE}")
    half = k // 2
    edge = [wiring.switches(half) for _ in range(k)]
    aggregation = [wiring.switches(half) for _ in range(k)]
    core = [wiring.switches(half) for _ in range(half)]
    for pod_edge, pod_aggregation in zip(edge, aggregation):
        for lower in pod_edge:
            wiring.attach_hosts(lower, half)
            for upper in pod_aggregation:
                wiring.cable(lower, upper)
        for lower, group in zip(pod_aggregation, core):
            for upper in group:
                wiring.cable(lower, upper)


GENERATORS: dict[str, Callable[..., None]] = {
    "linear": _linear,
    "tree": _tree,
    "ring": _ring,
    "leafspine": _leaf_spine,
    "fattree": _fat_tree,
}


def is_generator(text: str) -> bool:
    return text.partition(",")[0].strip().casefold() in GENERATORS


def generate(
    text: str, default_capacity: Optional[int] = None, host_rate: Optional[int] = None
) -> Network:
    """Build the topology that `text` names.

    >>> len(generate("fattree,4").terminals())
    16
    """
    name, *arguments = (part.strip() for part in text.casefold().split(","))
    names = list(inspect.signature(GENERATORS[name]).parameters)[1:]
    usage = f"the form is {','.join([name, *map(str.upper, names)])}"
    if len(arguments) > len(names):
        raise BadInput(f"too many parameters; {usage}")
    values: dict[str, int] = {}
    for position, argument in zip(names, arguments):
        key, _, number = (part.strip() for part in argument.rpartition("="))
        key = key or position
        if key not in names or key in values:
            raise BadInput(f"unknown or repeated parameter {shown(key)}; {usage}")
        if not re.fullmatch(r"[1-9][0-9]{0,8}", number):
            raise BadInput(f"{key} must be a positive whole number, not {shown(number)}; {usage}")
        values[key] = int(number)
    capacity = DEFAULT_CAPACITY if default_capacity is None else default_capacity
    wiring = _Wiring(capacity, capacity if host_rate is None else host_rate)
    GENERATORS[name](wiring, **values)
    return wiring.network
