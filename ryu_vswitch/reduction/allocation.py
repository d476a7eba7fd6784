"""Bandwidth allocations: paths between terminals, with rates that fit the links."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Optional

from ryu_vswitch.errors import BadInput, Refused
from ryu_vswitch.network.model import Branch, Kind, Network, Path
from ryu_vswitch.network.units import format_rate

SENDERS = (Kind.HOST, Kind.SOURCE)
RECEIVERS = (Kind.HOST, Kind.DESTINATION)


def check_path(network: Network, path: Path, loop_free: bool = True) -> None:
    """Raise BadInput unless the links lead from one terminal through switches to another."""
    if not path:
        raise BadInput("the path is empty")
    for name in path:
        if name not in network.links:
            raise BadInput(f"the path names the unknown edge {name!r}")
    nodes = network.nodes_along(path)
    for name, node in zip(path, nodes):
        if network.links[name].source != node:
            raise BadInput(
                f"the path is broken: it reaches {node!r}, "
                f"but edge {name!r} starts at {network.links[name].source!r}"
            )
    for verb, node, kinds in (("starts", nodes[0], SENDERS), ("ends", nodes[-1], RECEIVERS)):
        if network.nodes[node] not in kinds:
            raise BadInput(f"the path {verb} at {node!r}, which is a {network.nodes[node].value}")
    for node in nodes[1:-1]:
        if not network.is_switch(node):
            raise BadInput(f"the path passes through {node!r}, which does not forward")
    what, visited = ("node", nodes) if loop_free else ("edge", list(path))
    if len(set(visited)) < len(visited):
        repeated = Counter(visited).most_common(1)[0][0]
        raise BadInput(f"the path has a loop: it passes {what} {repeated!r} twice")


def check_allocation(
    network: Network,
    allocation: Iterable[Branch],
    free: Optional[Mapping[str, int]] = None,
    loop_free: bool = False,
) -> None:
    """Raise BadInput for a malformed path or rate, and Refused for an overloaded link.

    As in the paper, a path may revisit a switch but not a link, unless `loop_free` is set.
    """
    loads: Counter[str] = Counter()
    for path, rate in allocation:
        check_path(network, path, loop_free)
        if not isinstance(rate, int) or rate < 0:
            raise BadInput(f"a rate must be a whole number of bit/s, zero or more, not {rate!r}")
        for name in path:
            loads[name] += rate
    for name, load in loads.items():
        room = network.links[name].capacity if free is None else free[name]
        if load > room:
            raise Refused(
                f"edge {name!r} would carry {format_rate(load)}, "
                f"but has room for {format_rate(room)}",
                bottleneck=name,
                load_bps=load,
                available_bps=room,
            )
