"""The entries on an intent's first switch, which classify, meter and label its packets."""

from __future__ import annotations

import ipaddress
from collections.abc import Sequence
from functools import lru_cache
from typing import Optional

from ryu_vswitch.dataplane import pipeline
from ryu_vswitch.dataplane.entries import (
    GROUP_IDS,
    GSO_PACKET_BITS,
    VLAN_PRESENT,
    Action,
    Bucket,
    Entry,
    Fields,
    Group,
    Rule,
    fields,
    rate_meter,
)
from ryu_vswitch.intents.model import PROTOCOL_NUMBERS, Leg, Match
from ryu_vswitch.intents.overlap import claim_of
from ryu_vswitch.intents.splits import SLOTS
from ryu_vswitch.topology import frames

# Open vSwitch caches a split flow in two parts, the way into the group and the way on from it, and
# refreshes them one by one. So a group that traffic has left stays a while, with these buckets,
# which hand packets back to the ingress rule that has taken its place.
HAND_BACK = (Bucket((("resubmit", pipeline.INGRESS),), weight=1),)

_MOST_SLOTS = 256
_PORT_FIELDS = {
    PROTOCOL_NUMBERS[name]: (f"{name}_src", f"{name}_dst") for name in ("tcp", "udp", "sctp")
}


def classifiers(
    in_port: int, leg: Leg, matches: Sequence[Match], target_macs: Sequence[Optional[str]]
) -> list[tuple[int, Fields]]:
    """The priority and the fields of each of a leg's ingress rules."""
    found = []
    for match in matches:
        priority = pipeline.INTENT[claim_of(leg.source, leg.target, match).narrowness]
        found += [(priority, each) for each in _fields_of(in_port, leg, match, target_macs)]
    return found


def _fields_of(
    in_port: int, leg: Leg, match: Match, target_macs: Sequence[Optional[str]]
) -> list[Fields]:
    """The matches for a leg's packets: one, or with IP fields one for each IP version meant."""
    names = _PORT_FIELDS.get(match.proto or 0, ())
    # These names sort after all the others.
    last = tuple(sorted([port for port in zip(names, match[1:3]) if port[1] is not None]))
    if match.vlan is not None:
        last += (("vlan_vid", VLAN_PRESENT | match.vlan),)
    in_ip = match.proto, match.dscp, match.src_ip, match.dst_ip
    return [
        common + last
        for mac in target_macs
        for common in _up_to_ports(in_port, leg.source.mac, mac, *in_ip)
    ]


@lru_cache(maxsize=1024)
def _up_to_ports(
    in_port: int,
    source: Optional[str],
    target: Optional[str],
    proto: Optional[int],
    dscp: Optional[int],
    src_ip: Optional[str],
    dst_ip: Optional[str],
) -> list[Fields]:
    """Remembered, so that intents between the same two hosts share these values."""
    ethernet = fields(in_port=in_port, eth_src=source, eth_dst=target)
    prefix = src_ip or dst_ip
    if proto is None and dscp is None and prefix is None:
        return [ethernet]
    in_ipv6 = frames.ICMPV6 if proto == frames.ICMP else proto
    versions = [(frames.IPV4, proto), (frames.IPV6, in_ipv6)]
    if prefix:
        versions = [versions[":" in prefix]]
    addresses = _prefix_field("src", src_ip) + _prefix_field("dst", dst_ip)
    return [
        tuple(sorted((*ethernet, *_ip_fields(type, number, dscp), *addresses)))
        for type, number in versions
    ]


def _prefix_field(end: str, prefix: Optional[str]) -> Fields:
    """As a switch reports it: with no mask if that is full, and not at all if it is empty."""
    network = ipaddress.ip_network(prefix) if prefix else None
    if network is None or not network.prefixlen:
        return ()
    address, whole = str(network.network_address), network.prefixlen == network.max_prefixlen
    value = address if whole else (address, str(network.netmask))
    return ((f"ipv{network.version}_{end}", value),)


@lru_cache(maxsize=256)
def _ip_fields(type: int, proto: Optional[int], dscp: Optional[int]) -> Fields:
    return fields(eth_type=type, ip_proto=proto, ip_dscp=dscp)


def ingress_entries(
    leg: Leg,
    matches: Sequence[tuple[int, Fields]],
    meters: Sequence[int],
    launches: Sequence[tuple[Action, ...]],
    ports: Sequence[int],
    burst: float,
    meters_gso: bool = False,
) -> tuple[Entry, ...]:
    """`meters` has an id for each branch, and `launches` the actions for each of `leg.paths`.

    `ports` has the port by which each path leaves.
    """
    rates = [branch.rate for branch in leg.branches]
    least_burst = GSO_PACKET_BITS if meters_gso else 0
    entries: list[Entry] = [
        rate_meter(id, rate, burst, least_burst) for id, rate in zip(meters, rates)
    ]
    # A second meter is new with each split. An earlier split's id may still be cached as a drop.
    group_id = GROUP_IDS[meters[1] if len(meters) > 1 else meters[0]]
    meter: Optional[int] = meters[0]
    actions: tuple[Action, ...] = (("group", group_id),)
    if leg.backup:
        buckets = tuple(Bucket(launch, watch_port=port) for launch, port in zip(launches, ports))
        entries.append(Group(group_id, "ff", buckets))
    elif len(rates) > 1:
        # A bucket cannot hold a meter, so it sends the packet to a rule that does.
        meter = None
        buckets = tuple(
            Bucket((("set", "metadata", id), ("resubmit", pipeline.BRANCHES)), weight)
            for id, weight in zip(meters, _weights(rates))
        )
        entries.append(Group(group_id, "select", buckets))
        entries += [
            Rule(pipeline.BRANCHES, pipeline.NORMAL, fields(metadata=id), launch, id)
            for id, launch in zip(meters, launches)
        ]
    else:
        actions = launches[0]
    entries += [Rule(pipeline.INGRESS, *match, actions, meter) for match in matches]
    return tuple(entries)


def _weights(rates: Sequence[int]) -> list[int]:
    """In whole hash slots where the rates allow. Never 0, which would disable the bucket."""
    total = sum(rates)
    whole = all(abs(rate - round(rate * SLOTS / total) * total / SLOTS) < SLOTS for rate in rates)
    slots = SLOTS if whole else _MOST_SLOTS
    return [max(1, round(rate * slots / total)) for rate in rates]
