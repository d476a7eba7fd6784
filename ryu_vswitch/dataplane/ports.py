"""Each switch's rules for its own ports: what may enter, and how unreserved traffic leaves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple, Optional

from ryu_vswitch.dataplane import pipeline
from ryu_vswitch.dataplane.entries import (
    CONTROLLER,
    FLOOD_METER,
    GSO_PACKET_BITS,
    Entry,
    Key,
    Meter,
    Rule,
    fields,
    rate_meter,
)
from ryu_vswitch.dataplane.pipeline import EGRESS, FLOOD, HOSTS, INGRESS, NORMAL, SPECIFIC
from ryu_vswitch.dataplane.tables import pass_on_rules
from ryu_vswitch.topology import frames
from ryu_vswitch.topology.frames import LABEL_MACS, PROBE_MAC
from ryu_vswitch.topology.inventory import Switch, SwitchPort

_TO_CONTROLLER = (("output", CONTROLLER),)
# Bridges must not forward these: spanning tree, LACP, LLDP and the like.
_LINK_LOCAL_GROUPS = ("01:80:c2:00:00:00", "ff:ff:ff:ff:ff:f0")
_PROBES = {"eth_src": PROBE_MAC, "eth_type": frames.LLDP}
_NEIGHBOUR_DISCOVERY = [
    {"eth_type": frames.ARP},
    *(
        {"eth_type": frames.IPV6, "ip_proto": frames.ICMPV6, "icmpv6_type": type}
        for type in (frames.NEIGHBOUR_SOLICITATION, frames.NEIGHBOUR_ADVERTISEMENT)
    ),
]

# A port's meter moves in this many steps, so that most small intents leave it as it is.
_METER_STEPS = 200
_LEAST_FLOOD_RATE = 32_000
# More would not fit in one OpenFlow message.
_MOST_COPIES = 800
# A meter counts the headers of a GSO packet once, and the link carries them in every frame. This
# is the share of a full frame that is sure to be counted: the payload of TCP in IPv6.
_COUNTED_OF_GSO = Fraction(1428, 1514)

PROBE_RULE = Rule(INGRESS, pipeline.PROBE, fields(**_PROBES), _TO_CONTROLLER, watched=True)
# Counts the probes of openflow/in_band.py.
IN_BAND_TARGET = "01:80:c2:00:00:0e"
IN_BAND_RULE = Rule(INGRESS, pipeline.PROBE, fields(eth_dst=IN_BAND_TARGET, eth_type=frames.ARP))


class Policy(NamedTuple):
    forwarding: bool
    isolation: bool
    headroom: Fraction
    burst: float
    packet_in_rate: int
    first_table: int = 0
    unreserved_burst: float = 0.08

    def meters_egress(self, switch: Switch) -> bool:
        return self.forwarding and self.isolation and switch.has_meters


def egress_meter_id(port: SwitchPort) -> int:
    return FLOOD_METER + 1 + 2 * port.slot


def egress_meter(
    port: SwitchPort, capacity: int, booked: int, policy: Policy, meters_gso: bool = False
) -> Meter:
    """Unreserved traffic gets what is not booked, less half of the headroom.

    Of that half, ARP and ND take at most half again; the rest is for probes.
    """
    share = policy.headroom
    kept = capacity * share.numerator // (2 * share.denominator)
    room = capacity - booked - kept
    if booked and meters_gso:
        # Leave space for the uncounted headers, but no less than a fully booked link leaves.
        room = max(int((capacity - kept) * _COUNTED_OF_GSO) - booked, min(room, kept))
    step = max(1, capacity // _METER_STEPS)
    rate = room - room % step or room
    burst, least_burst = policy.burst, GSO_PACKET_BITS if meters_gso else 0
    if booked:
        # The burst waits in the port's buffer, in front of reserved packets, so it must fit there.
        most = int(capacity * policy.unreserved_burst)
        burst, least_burst = min(burst, most / max(rate, 1)), min(least_burst, most)
    return rate_meter(egress_meter_id(port), rate, burst, least_burst)


def probe_reply_key(port: SwitchPort) -> Key:
    return INGRESS, pipeline.PROBE_REPLY, fields(in_port=port.number, eth_dst=PROBE_MAC)


def edge_entries(
    switch: Switch, port: SwitchPort, macs: Sequence[str], policy: Policy
) -> Iterator[Entry]:
    number, rate = port.number, policy.packet_in_rate
    meter: Optional[int] = None
    if switch.has_meters and switch.meters_packets:
        meter = egress_meter_id(port) + 1
        yield Meter(meter, rate, rate, "pktps")

    def punt(priority: int, goto: Optional[int] = None, **match: object) -> Rule:
        return Rule(
            INGRESS, priority, fields(in_port=number, **match), _TO_CONTROLLER, meter, goto=goto
        )

    yield punt(pipeline.EDGE_PROBE, None, **_PROBES)
    yield Rule(INGRESS, pipeline.FORGED_LABEL, fields(in_port=number, eth_dst=LABEL_MACS))
    yield punt(pipeline.PROBE_REPLY, eth_dst=PROBE_MAC)
    if not policy.forwarding:
        return
    # Above the intents, so that a host which overruns its meter keeps its neighbours.
    for match in _NEIGHBOUR_DISCOVERY:
        yield punt(pipeline.NEIGHBOUR_DISCOVERY, HOSTS, **match)
    # Frames from strangers pass only at the packet-in rate.
    yield punt(pipeline.ADMIT, HOSTS)
    for mac in macs:
        known = fields(in_port=number, eth_src=mac)
        yield Rule(INGRESS, pipeline.KNOWN_HOST, known, goto=HOSTS)
        yield Rule(HOSTS, pipeline.SPECIFIC, fields(eth_dst=mac), metadata=number, goto=EGRESS)
    yield from _leaving_rules(switch, port, policy)


def trunk_entries(
    switch: Switch, port: SwitchPort, floods: bool, policy: Policy
) -> Iterator[Entry]:
    if policy.forwarding:
        yield Rule(INGRESS, pipeline.ADMIT, fields(in_port=port.number), goto=HOSTS)
        yield from _leaving_rules(switch, port, policy)
        if not floods:
            yield Rule(FLOOD, NORMAL, fields(in_port=port.number))


def _leaving_rules(switch: Switch, port: SwitchPort, policy: Policy) -> Iterator[Rule]:
    yield egress_rule(switch, port, policy)
    if policy.meters_egress(switch):
        number = port.number
        # Nothing is sent back out of its own port, so it must not be charged to that port's meter.
        yield Rule(EGRESS, SPECIFIC + 1, fields(in_port=number, metadata=number))
        # The way out for unicast ARP and ND; see `_flood_entries`.
        yield Rule(FLOOD, SPECIFIC, fields(metadata=number), (("output", number),), FLOOD_METER)


def egress_rule(switch: Switch, port: SwitchPort, policy: Policy) -> Rule:
    meter = egress_meter_id(port) if policy.meters_egress(switch) else None
    match, output = fields(metadata=port.number), (("output", port.number),)
    return Rule(EGRESS, NORMAL, match, output, meter, goto=pipeline.LOOKOUT)


def switch_entries(switch: Switch, flooding: dict[int, int], policy: Policy) -> Iterator[Entry]:
    """`flooding` has the capacity of each port on which floods leave."""
    yield from (PROBE_RULE, IN_BAND_RULE)
    yield from pass_on_rules(policy.first_table)
    if not policy.forwarding:
        return
    yield Rule(HOSTS, pipeline.SPECIFIC, fields(eth_dst=_LINK_LOCAL_GROUPS))
    # A label that outlives its rule would otherwise be flooded.
    yield Rule(HOSTS, pipeline.SPECIFIC, fields(eth_dst=LABEL_MACS))
    yield Rule(HOSTS, pipeline.MISS, (), metadata=0, goto=FLOOD)
    yield from _flood_entries(switch, flooding, policy)


def _flood_entries(switch: Switch, flooding: dict[int, int], policy: Policy) -> Iterator[Entry]:
    """ARP and ND share a meter in the headroom, so that no data can starve them.

    Each copy of other floods passes its own port's meter, as any unreserved traffic does.
    """
    if switch.has_meters:
        rate = int(min(flooding.values(), default=0) * policy.headroom / 4)
        yield rate_meter(FLOOD_METER, max(rate, _LEAST_FLOOD_RATE), 1.0)
    outputs = tuple(("output", number) for number in sorted(flooding))
    meter = FLOOD_METER if switch.has_meters else None
    # This also takes the data on a switch that refuses the rule for it.
    yield Rule(FLOOD, pipeline.MISS, (), outputs, meter, watched=True)
    is_metered = policy.meters_egress(switch)
    for match in _NEIGHBOUR_DISCOVERY:
        yield Rule(FLOOD, pipeline.FLOODED_DISCOVERY, fields(**match), outputs, meter)
        if is_metered:
            yield Rule(EGRESS, SPECIFIC, fields(**match), goto=FLOOD)
    if not is_metered:
        yield Rule(FLOOD, pipeline.FLOODED_DATA, (), outputs)
    elif len(flooding) <= _MOST_COPIES:
        copies = tuple(("copy", EGRESS, number) for number in sorted(flooding))
        yield Rule(FLOOD, pipeline.FLOODED_DATA, (), copies)
