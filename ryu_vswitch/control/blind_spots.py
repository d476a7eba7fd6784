"""Warnings of traffic that may miss an intent's rules where no sample would show it."""

from __future__ import annotations

from ryu_vswitch.control.engine.versions import Version
from ryu_vswitch.intents.model import Intent

# How the shared MACs of VRRP and HSRP begin, for IPv4 and for IPv6.
_VIRTUAL_ROUTER_MACS = (
    *("00:00:5e:00:01:", "00:00:5e:00:02:"),
    *("00:00:0c:07:ac:", "00:00:0c:9f:f", "00:05:73:a0:0"),
)


def blind_spots(version: Version, intent: Intent) -> list[str]:
    finders = _unseen_routers, _routers_alongside, _left_out, _virtual_senders
    return [warning for find in finders for warning in find(version, intent)]


def _unseen_routers(version: Version, intent: Intent) -> list[str]:
    spec, state = intent.spec, version.live
    if state.settings.forwarding or intent.ways or spec.match.src_ip or spec.match.dst_ip:
        return []
    if not state.onlooker.seem_apart(spec.src, spec.dst):
        return []
    return [
        f"{spec.src} and {spec.dst} seem to be in different subnets, and with forwarding=false no "
        "router is learned: if one lies between them, name it in gateways, or nothing is enforced"
    ]


def _routers_alongside(version: Version, intent: Intent) -> list[str]:
    """A router on the sender's own port takes its packets before any switch has seen them."""
    hosts, said = version.live.hosts, []
    ends = intent.spec.src, intent.spec.dst
    for index, leg in enumerate(intent.legs):
        is_back, _ = intent.crossing(index)
        sender = hosts.by_mac.get(leg.source.mac or "")
        if not (sender and sender.port_id) or (intent.ways and intent.ways[is_back].routers):
            continue
        is_shared = any(host.addresses for host in hosts.at(sender.port_id) if host is not sender)
        if is_shared and version.live.onlooker.seem_apart(*ends):
            said.append(
                f"{ends[0]} and {ends[1]} seem to be in different subnets: if their router is on "
                f"{ends[is_back]}'s own port, nothing is enforced, so name the router or the port"
            )
    return said


def _left_out(version: Version, intent: Intent) -> list[str]:
    return [
        f"{name} has several interfaces, and its name stands for one: traffic by "
        f"{', '.join(host.label for host in others)} is not covered, and needs an intent of its own"
        for name in (intent.spec.src, intent.spec.dst)
        if (others := version.live.onlooker.other_interfaces(name))
    ]


def _virtual_senders(version: Version, intent: Intent) -> list[str]:
    spec = intent.spec
    return [
        f"{name} is a virtual router, and what it forwards from another MAC is not covered: "
        "name its edge port"
        for name in (spec.src, spec.dst)[: 1 + spec.bidirectional]
        if (end := version.live.endpoints.get(name))
        and (end.mac or "").startswith(_VIRTUAL_ROUTER_MACS)
    ]
