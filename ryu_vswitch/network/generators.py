"""Regular topologies, named as on Mininet's command line: `fattree,4` or `tree,depth=2`."""

from __future__ import annotations

import inspect
import itertools
import re
from collections.abc import Callable
from typing import Optional

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.limits import MAX_DEPTH, check_size
from ryu_vswitch.network.model import HOST_END, Kind, Network
from ryu_vswitch.network.values import shown

DEFAULT_CAPACITY = 100_000_000
_LARGEST_FAT_TREE = 32
# The column is the last byte of a dpid.
_WIDEST_TORUS = 255


class _Wiring:
    """Numbers switches s1, s2... and hosts h1, h2... in the order they are made."""

    def __init__(self, capacity: int, host_rate: int) -> None:
        self.network = Network()
        self._capacity, self._host_rate = capacity, host_rate
        self._switches = self._hosts = 0

    def switch(self, name: str = "", **attributes: str) -> str:
        self._switches += 1
        name = name or f"s{self._switches}"
        self.network.add_node(name, Kind.SWITCH, **attributes)
        return name

    def switches(self, count: int) -> list[str]:
        return [self.switch() for _ in range(count)]

    def attach_host(self, switch: str, name: str = "", port: str = "") -> None:
        self._hosts += 1
        name = name or f"h{self._hosts}"
        self.network.add_node(name, Kind.HOST)
        self.network.add_duplex(name, switch, self._host_rate, target_port=port)

    def attach_hosts(self, switch: str, count: int) -> None:
        for _ in range(count):
            self.attach_host(switch)

    def cable(self, source: str, target: str) -> None:
        self.network.add_duplex(source, target, self._capacity)


def _single(wiring: _Wiring, k: int = 2) -> None:
    check_size(k + 1, k)
    wiring.attach_hosts(wiring.switch(), k)


def _minimal(wiring: _Wiring) -> None:
    _single(wiring)


def _reversed(wiring: _Wiring, k: int = 2) -> None:
    check_size(k + 1, k)
    switch = wiring.switch()
    for port in range(k, 0, -1):
        wiring.attach_host(switch, port=f"{switch}-eth{port}")


def _torus(wiring: _Wiring, x: int, y: int, n: int = 1) -> None:
    if min(x, y) < 3 or y > _WIDEST_TORUS:
        raise BadInput(f"a torus is at least 3 by 3, and its y at most {_WIDEST_TORUS}")
    check_size(x * y * (n + 1), x * y * (n + 2))
    places = list(itertools.product(range(1, x + 1), range(1, y + 1)))
    for row, column in places:
        place = f"{row}x{column}"
        switch = wiring.switch(f"s{place}", dpid=f"{row << 8 | column:016x}")
        for host in range(1, n + 1):
            wiring.attach_host(switch, f"h{place}x{host}" if n > 1 else f"h{place}")
    for row, column in places:
        wiring.cable(f"s{row}x{column}", f"s{row}x{column % y + 1}")
        wiring.cable(f"s{row}x{column}", f"s{row % x + 1}x{column}")


def _mininet_linear(wiring: _Wiring, k: int = 2, n: int = 1) -> None:
    """The network of `_linear`, with the names that Mininet gives to several hosts on a switch."""
    check_size(k * (n + 1), k * (n + 1))
    row = wiring.switches(k)
    # In this order Mininet hands out addresses.
    for host, switch in itertools.product(range(1, n + 1), row):
        wiring.attach_host(switch, f"h{host}{switch}" if n > 1 else "")
    for left, right in zip(row, row[1:]):
        wiring.cable(left, right)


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
    "minimal": _minimal,
    "single": _single,
    "reversed": _reversed,
    "linear": _linear,
    "tree": _tree,
    "torus": _torus,
    "ring": _ring,
    "leafspine": _leaf_spine,
    "fattree": _fat_tree,
}


def is_generator(text: str) -> bool:
    return text.partition(",")[0].strip().casefold() in GENERATORS


def as_mininet_means(topo: str) -> str:
    """The generator for Mininet's `--topo`. Only `linear` differs, in its names for hosts.

    >>> as_mininet_means("linear,3,2")
    'linear,k=3,n=2'
    """
    name, *arguments = topo.split(",")
    if name != "linear":
        return topo
    keys = iter(("k=", "n="))
    return ",".join([name, *(a if "=" in a else next(keys, "") + a for a in arguments)])


def generate(
    text: str, default_capacity: Optional[int] = None, host_rate: Optional[int] = None
) -> Network:
    """Build the topology that `text` names.

    >>> len(generate("fattree,4").terminals())
    16
    """
    name, *arguments = (part.strip() for part in text.casefold().split(","))
    generator = GENERATORS[name]
    if name == "linear" and any(re.match(r"[kn]\s*=", argument) for argument in arguments):
        generator = _mininet_linear
    parameters = list(inspect.signature(generator).parameters.values())[1:]
    names = [parameter.name for parameter in parameters]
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
    for parameter in parameters:
        if parameter.default is parameter.empty and parameter.name not in values:
            raise BadInput(f"{parameter.name} is missing; {usage}")
    capacity = DEFAULT_CAPACITY if default_capacity is None else default_capacity
    wiring = _Wiring(capacity, capacity if host_rate is None else host_rate)
    generator(wiring, **values)
    network = wiring.network
    if generator is _linear and values.get("hosts", 1) > 1:
        network.notes.append(
            "the hosts are h1, h2...; for Mininet's names, h1s1, h2s1..., write "
            f"linear,k={values.get('switches', 2)},n={values['hosts']}"
        )
    if default_capacity is None:
        network.guessed = {
            link.id
            for link in network.links.values()
            if host_rate is None or HOST_END not in (link.source_port, link.target_port)
        }
    return network
