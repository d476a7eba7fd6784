"""Overlaps and rule priorities with prefixes, against the packets that each match stands for."""

import itertools
from ipaddress import ip_address, ip_network

from hypothesis import given
from hypothesis import strategies as st

from ryu_vswitch.dataplane.ingress import classifiers
from ryu_vswitch.intents.model import Endpoint, Leg
from ryu_vswitch.intents.overlap import Claims, claim_of
from ryu_vswitch.intents.request import MatchRequest

PREFIXES = [
    ["0.0.0.0/0", "10.0.0.0/8", "10.0.0.0/9", "10.128.0.0/10", "10.0.0.1/32"],
    ["::/0", "fd00::/8", "fd00::/64", "fd00::1/128"],
]
# One in each prefix, and in none that is narrower.
ADDRESSES = [
    ["9.0.0.1", "10.0.0.1", "10.0.0.2", "10.128.0.1", "10.192.0.1"],
    ["2001:db8::1", "fd01::1", "fd00::1", "fd00::2"],
]
PACKETS = [
    dict(zip(("src_ip", "dst_ip", "proto", "vlan"), values))
    for addresses in ([*map(ip_address, each)] for each in ADDRESSES)
    for values in itertools.product(addresses, addresses, (6, 17), (None, 5))
]
LEG = Leg(Endpoint("a"), Endpoint("b"), ())

matches = st.sampled_from(PREFIXES).flatmap(
    lambda prefixes: st.fixed_dictionaries(
        {},
        optional={
            **dict.fromkeys(("src_ip", "dst_ip"), st.sampled_from(prefixes)),
            "proto": st.sampled_from([6, 17]),
            "vlan": st.just(5),
        },
    )
)


def selected(asked):
    prefixes = {name: ip_network(value) for name, value in asked.items() if name.endswith("ip")}
    return {
        number
        for number, packet in enumerate(PACKETS)
        if all(packet[n] in prefixes[n] if n in prefixes else packet[n] == asked[n] for n in asked)
    }


def taken(fields):
    """The packets that a switch would give to a rule with these fields."""
    fields, asked = dict(fields), {}
    for name, value in fields.items():
        if name.startswith("ipv"):
            address, mask = map(ip_address, value) if isinstance(value, tuple) else (value, None)
            asked[f"{name[-3:]}_ip"] = f"{address}/{bin(int(mask)).count('1')}" if mask else address
    if "eth_type" in fields:
        asked.setdefault("src_ip", {0x0800: "0.0.0.0/0", 0x86DD: "::/0"}[fields["eth_type"]])
    asked.update({"proto": fields["ip_proto"]} if "ip_proto" in fields else {})
    asked.update({"vlan": fields["vlan_vid"] & 0xFFF} if "vlan_vid" in fields else {})
    return selected(asked)


@given(st.lists(matches, max_size=6))
def test_each_packet_goes_to_the_narrowest_intent_and_only_ambiguity_is_refused(asked):
    claims, admitted = Claims(), []
    for fields in asked:
        match, mine = MatchRequest(**fields).to_match(), selected(fields)
        claim = claim_of(LEG.source, LEG.target, match)
        is_clear = all(not mine & other or mine < other or other < mine for other, _ in admitted)
        conflict = claims.conflict(claim)
        assert (conflict is None) == is_clear, (fields, conflict)
        if is_clear:
            claims.add(claim, str(fields))
            rules = classifiers(1, LEG, [match], ["00:00:00:00:00:02"])
            assert set().union(*(taken(rule) for _, rule in rules)) == mine
            [priority] = {priority for priority, _ in rules}
            admitted.append((mine, priority))
    for (inner, higher), (outer, lower) in itertools.permutations(admitted, 2):
        assert higher > lower or not inner < outer
