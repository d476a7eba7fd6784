"""Unmanaged switches between our ports, and what to do with each port that leads to one.

Such a switch swallows LLDP and floods other multicast. So ports that overhear each other's flooded
probes share a segment. As in a spanning tree, a segment joins only what nothing else joins, and its
other ports are blocked. If it joins nothing, one port stays open for the hosts on it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from networkx.utils import UnionFind

from ryu_vswitch.topology.inventory import PortId, Role, Switch, SwitchPort

# How the warnings start, which is how `doctor` knows them.
UNMANAGED = "an unmanaged switch"


class Plan(NamedTuple):
    """One open port is an edge port. Of more, the first two are a link and the rest are spurs.

    A spur carries unreserved traffic only, since a link has just two ends on which to book.
    """

    open: list[SwitchPort]
    blocked: list[SwitchPort]


def segments_of(listeners: Iterable[SwitchPort]) -> dict[PortId, frozenset[PortId]]:
    """Each port's segment. A probe that crosses one way is enough, since a loop needs no more."""
    joined = UnionFind()
    for port in listeners:
        joined.union(port.port_id, *port.overhears)
    return {port_id: ports for ports in map(frozenset, joined.to_sets()) for port_id in ports}


def plan(
    switches: Mapping[int, Switch], segments: Mapping[PortId, frozenset[PortId]]
) -> Iterator[Plan]:
    """A plan for each segment. Ports keep their uses where they can, so a restart moves none."""
    parts, ports = UnionFind(), {}
    for switch in (switch for switch in switches.values() if switch.present):
        for port in switch.ports.values():
            if port.port_id in segments:
                if port.role in (Role.EDGE, Role.TRUNK):
                    ports[port.port_id] = port
            elif port.linked and port.peer:
                parts.union(port.dpid, port.peer[0])
    members = (
        sorted((ports[port_id] for port_id in segment & ports.keys()), key=_in_use_first)
        for segment in set(segments.values())
    )
    for first, *others in sorted(filter(None, members), key=lambda each: _in_use_first(each[0])):
        chosen = Plan([first], [])
        for port in others:
            crosses = first.port_id in port.overhears and port.port_id in first.overhears
            if crosses and parts[port.dpid] != parts[first.dpid]:
                parts.union(port.dpid, first.dpid)
                chosen.open.append(port)
            else:
                chosen.blocked.append(port)
        yield chosen


def describe(ports: Sequence[SwitchPort]) -> Iterator[str]:
    """The warnings for the segment of these ports."""
    start = f"{UNMANAGED} on {', '.join(port.name for port in ports)}"
    unlinked = [port for port in ports if port.role is Role.TRUNK and not port.linked]
    if blocked := ", ".join(port.name for port in unlinked if not port.peer):
        yield (
            f"{start} closes a loop, so nothing passes {blocked} until it is needed; "
            "unplug that cable if it is not meant as a spare"
        )
    if spurs := ", ".join(port.name for port in unlinked if port.peer):
        yield (
            f"{start} joins more than two switches, so no intent passes {spurs}, and what comes "
            "from there can crowd the intents that cross it; cable that switch to another directly"
        )


def _in_use_first(port: SwitchPort) -> tuple[bool, bool, bool, PortId]:
    return not port.linked, not port.peer, port.role is not Role.EDGE, port.port_id
