"""Finds out whether Open vSwitch's in-band control is on.

Its rules outrank all others, and no reading shows or counts them. One of them takes every ARP
request from the MAC of the bridge's own port. So we hand the switch's tables one such request and
two from another MAC, and see how many reach a rule of ours. They are addressed to a group that
bridges do not forward, so none leaves the switch.
"""

from __future__ import annotations

from typing import Any, Optional

from ryu_vswitch.dataplane.ports import IN_BAND_RULE, IN_BAND_TARGET
from ryu_vswitch.topology.frames import PROBE_MAC

_ARP_REQUEST = bytes.fromhex("0806 0001 0800 06 04 0001")


def probes(datapath: Any, local_mac: str) -> list[Any]:
    ofp, parser = datapath.ofproto, datapath.ofproto_parser
    actions = [parser.OFPActionOutput(ofp.OFPP_TABLE)]
    return [
        parser.OFPPacketOut(datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, _arp(mac))
        for mac in (local_mac, PROBE_MAC, PROBE_MAC)
    ]


def count_request(datapath: Any) -> Any:
    """Asks how many packets have reached our rule."""
    ofp, parser = datapath.ofproto, datapath.ofproto_parser
    match = parser.OFPMatch(**dict(IN_BAND_RULE.match))
    return parser.OFPAggregateStatsRequest(datapath, 0, 0, ofp.OFPP_ANY, ofp.OFPG_ANY, 0, 0, match)


def verdict(counts: list[int]) -> Optional[bool]:
    """From the counts before and after. None if they prove nothing, as on a slow counter."""
    return {2: True, 3: False}.get(counts[1] - counts[0]) if len(counts) == 2 else None


def _arp(source: str) -> bytes:
    target, sender = (bytes.fromhex(mac.replace(":", "")) for mac in (IN_BAND_TARGET, source))
    return (target + sender + _ARP_REQUEST + sender).ljust(60, b"\0")
