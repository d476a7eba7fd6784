"""Bandwidth allocations: paths between terminals, with rates that fit the links."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterable, Mapping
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


def senders(network: Network) -> list[str]:
    return [node for node, kind in network.nodes.items() if kind in SENDERS]


def receivers(network: Network) -> list[str]:
    return [node for node, kind in network.nodes.items() if kind in RECEIVERS]


def path_ends(network: Network, path: Path) -> tuple[str, str]:
    return network.links[path[0]].source, network.links[path[-1]].target


def list_paths(network: Network, most: int, loop_free: bool = True) -> Optional[list[Path]]:
    """Every path over links with capacity, or None if there are too many to list."""
    paths: list[Path] = []
    stack: list[tuple[Path, tuple[str, ...]]] = [((), (node,)) for node in senders(network)]
    # Dead ends count too, or a search that finds few paths could still take exponential time.
    for _ in range(20 * most):
        if not stack:
            return paths
        path, nodes = stack.pop()
        for link in network.outgoing[nodes[-1]]:
            if not link.capacity or (link.target in nodes if loop_free else link.id in path):
                continue
            if network.is_switch(link.target):
                stack.append(((*path, link.id), (*nodes, link.target)))
            elif network.nodes[link.target] in RECEIVERS:
                paths.append((*path, link.id))
        if len(paths) > most:
            break
    return None


def attach_terminals(
    network: Network, sources: Iterable[str] = (), destinations: Iterable[str] = ()
) -> Network:
    """Let traffic start or end at switches, as in the paper's footnote 1.

    Switch v gains a source `from-v` or a destination `to-v`, on a link that stands for an
    infinite one: it has the capacity of all the switch's links on the other side.
    """
    copy = network.with_capacities({})
    for switches, prefix, kind, adjacent in (
        (sources, "from", Kind.SOURCE, network.outgoing),
        (destinations, "to", Kind.DESTINATION, network.incoming),
    ):
        for switch in dict.fromkeys(switches):
            if network.nodes.get(switch) is not Kind.SWITCH:
                raise BadInput(f"the {kind.value} {switch!r} is not a switch of this network")
            terminal = f"{prefix}-{switch}"
            copy.add_node(terminal, kind)
            ends = (terminal, switch) if kind is Kind.SOURCE else (switch, terminal)
            copy.add_link(*ends, sum(link.capacity for link in adjacent[switch]))
    return copy


def without(network: Network, links: Container[str], nodes: Container[str] = ()) -> Network:
    """A copy that lacks these links, and these nodes with their links."""
    copy = Network()
    for node, kind in network.nodes.items():
        if node not in nodes:
            copy.add_node(node, kind)
            if node in network.node_attributes:
                copy.node_attributes[node] = network.node_attributes[node]
    for link in network.links.values():
        if link.id not in links and link.source in copy.nodes and link.target in copy.nodes:
            copy.add(link)
            copy.reserve_port(link.source_port)
            copy.reserve_port(link.target_port)
            if link.id in network.link_attributes:
                copy.link_attributes[link.id] = network.link_attributes[link.id]
    return copy
