"""Packets in which a switch cannot see the fields that an intent matches on.

A fragment shows no ports, not even the first, and in IPv6 the later ones show no protocol either.
Behind two VLAN tags, Open vSwitch by default sees no IP at all. Rules for these can only take all
such packets between two hosts. So an intent gets them only once a sample has shown that its own
traffic is among them.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from typing import Optional

from ryu_vswitch.dataplane.entries import CONTROLLER, SAMPLE_METER, Entry, Fields, Rule, fields
from ryu_vswitch.dataplane.pipeline import HIDDEN_FIELDS, INGRESS, LOOKOUT, WATCHED
from ryu_vswitch.dataplane.reconciler import steers
from ryu_vswitch.topology.frames import IPV4, IPV6, IPV6_FRAGMENT, TAGS

FRAGMENTS, STACKED_TAGS = "fragments", "stacked tags"
# The metadata of a sample, and of the packet itself when it comes to the first table again.
SAMPLED = 1 << 63

_SAID = {
    FRAGMENTS: ("its datagrams come in fragments, which show no ports", "send smaller ones"),
    STACKED_TAGS: (
        "its frames have stacked tags, which hide their IP fields",
        "set Open vSwitch's other_config:vlan-limit=2",
    ),
}
_FIRST_FRAGMENT = 1
_PORTS = {f"{name}_{end}" for name in ("tcp", "udp", "sctp") for end in ("src", "dst")}
_OUTSIDE_IP = ("in_port", "eth_src", "eth_dst", "vlan_vid")


def sampling_rule(priority: int, marked: int, **match: object) -> Rule:
    """Sends a copy to the lookout with that metadata, and has the packet looked up again."""
    actions = ("copy", LOOKOUT, marked), ("set", "metadata", SAMPLED), ("resubmit", INGRESS)
    return Rule(INGRESS, priority, fields(**match, metadata=(0, SAMPLED)), actions)


def sampling_rules() -> Iterator[Rule]:
    """They lie above the intents, since a wider intent may be taking a narrower one's packets."""
    for type in (IPV4, IPV6, *TAGS):
        fragment = None if type in TAGS else _FIRST_FRAGMENT
        yield sampling_rule(HIDDEN_FIELDS, SAMPLED, eth_type=type, ip_frag=fragment)
    to_controller = (("output", CONTROLLER),)
    yield Rule(LOOKOUT, WATCHED + 2, fields(metadata=SAMPLED), to_controller, SAMPLE_METER)


def holding_rules(entries: Iterable[Entry], kinds: Collection[str]) -> list[Rule]:
    """The ingress rules among these entries again, for packets of those kinds."""
    rules = {}
    for rule in entries if kinds else ():
        if isinstance(rule, Rule) and steers(rule):
            for match in (match for kind in kinds for match in as_seen(rule.match, kind)):
                rules[rule.priority, match] = rule._replace(match=match)
    return list(rules.values())


def warning(kind: str, holder: Optional[str] = None) -> str:
    """For an intent with such packets. `holder` is another that has the rules for them."""
    (cause, remedy), whose = _SAID[kind], f"intent {holder!r}" if holder else "it"
    return f"{cause}, so all such packets between its hosts count against {whose}; {remedy}"


def as_seen(match: Fields, kind: str) -> list[Fields]:
    """What a switch sees of the matching packets of that kind, where the match would miss them."""
    values = dict(match)
    if kind == STACKED_TAGS:
        outside = {name: values.get(name) for name in _OUTSIDE_IP}
        return [fields(**outside, eth_type=type) for type in TAGS if "eth_type" in values]
    rest = {name: value for name, value in match if name not in _PORTS}
    seen = []
    if port := next((name for name in values if name in _PORTS), None):
        protocol = port.partition("_")[0]
        seen.append(fields(**rest, **{f"{protocol}_src": 0, f"{protocol}_dst": 0}))
    if values.get("eth_type") == IPV6 and values.get("ip_proto", IPV6_FRAGMENT) != IPV6_FRAGMENT:
        seen.append(fields(**{**rest, "ip_proto": IPV6_FRAGMENT}))
    return [each for each in seen if each != match]
