"""Which of another app's rules take an intent's packets."""

from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_vswitch.dataplane.entries import CONTROLLER, Rule, fields
from ryu_vswitch.dataplane.outranking import Rivals, Stop
from ryu_vswitch.dataplane.packets import packets_of

NORMAL, OUT, MIRROR = (("output", 0xFFFFFFFA),), (("output", 2),), (("output", 9),)
LOG = (("output", CONTROLLER),)
OURS = fields(in_port=1, eth_dst="00:00:00:00:00:02")
SENT = packets_of((*OURS, *fields(eth_type=0x800, ipv4_dst="10.0.0.2")))


def rule(table, priority, actions=(), goto=None, **match):
    return Rule(table, priority, fields(**match), actions, goto=goto)


def clause(number, **match):
    return rule(0, 65_000, (("conjunction", 7, number, 2),), **match)


def taker(first_table, rules, packets=SENT):
    rivals = Rivals(rules, first_table)
    stop = Stop(Rule(first_table, 40_002, OURS), frozenset({2}))
    return rivals.taker(stop, packets) if rivals else None


@pytest.mark.parametrize(
    ("first_table", "rules"),
    [
        (0, [rule(0, 65_000, NORMAL)]),
        (0, [rule(0, 40_002, OUT, in_port=1)]),
        (0, [rule(0, 65_000, ip_proto=17, udp_dst=69)]),
        (0, [rule(0, 65_000, LOG)]),
        (0, [rule(0, 65_000, MIRROR, goto=1)]),
        (0, [rule(0, 65_000, OUT, ipv4_dst=("10.0.0.0", "255.0.0.0"))]),
        (0, [clause(1, in_port=1), clause(2, ip_proto=6), rule(0, 65_000, conj_id=7)]),
        (1, [rule(0, 1, NORMAL)]),
        (1, [rule(0, 1, OUT, goto=1)]),
        (1, [rule(0, 1, goto=2)]),
        (1, [rule(0, 0, LOG)]),
        (1, [rule(0, 1, (("set", "eth_dst", "00:00:00:00:00:03"),), goto=1)]),
        (1, [rule(0, 9, goto=1, ip_proto=6), rule(0, 1, NORMAL)]),
        (1, [rule(0, 9, (("track", 0),), ct_state=(0, 32)), rule(0, 5, NORMAL, ct_state=(32, 32))]),
        (2, [rule(0, 9, goto=1), rule(1, 1, MIRROR)]),
    ],
)
def test_the_last_rule_takes_them(first_table, rules):
    assert taker(first_table, rules) == rules[-1]


@pytest.mark.parametrize(
    ("first_table", "rules"),
    [
        (0, [rule(0, 40_001, NORMAL)]),
        (0, [rule(0, 65_000, NORMAL, in_port=3)]),
        (0, [rule(0, 65_000, NORMAL, ipv4_dst="10.0.0.3")]),
        (0, [rule(0, 65_000, LOG, eth_type=0x88CC), rule(0, 65_000, LOG, ip_proto=17, udp_dst=67)]),
        (0, [rule(0, 65_000, (*MIRROR, ("foreign",), ("resubmit", 0)), reg0=0)]),
        (0, [rule(0, 65_000, NORMAL, metadata=5)]),
        (0, [clause(1, in_port=3), clause(2, ip_proto=6), rule(0, 65_000, conj_id=7)]),
        (1, [rule(0, 9), rule(0, 8, LOG, ip_proto=6)]),
        (1, [rule(0, 9, MIRROR, goto=1)]),
        (1, [rule(0, 9, (("set", "ip_dscp", 46),), goto=1)]),
        (1, [rule(0, 9, goto=1, ipv4_dst=("10.0.0.0", "255.0.0.0")), rule(0, 1, NORMAL)]),
        (1, [rule(0, 9, (("track", 0),), ct_state=(0, 32)), rule(0, 5, goto=1, ct_state=(32, 32))]),
        (2, [rule(0, 9, goto=2), rule(1, 1, NORMAL)]),
        (2, [rule(0, 9, ip_proto=6), rule(1, 1, NORMAL, ip_proto=6)]),
    ],
)
def test_no_rule_takes_them(first_table, rules):
    assert taker(first_table, rules) is None


VALUES = {"ip_dscp": (0, 1, 2), "ip_ecn": (0, 1, 2)}
RULES = st.lists(
    st.tuples(
        st.integers(0, 1),
        st.sampled_from(["drop", "forward", "next", "ours"]),
        st.fixed_dictionaries({}, optional={n: st.sampled_from(v[:2]) for n, v in VALUES.items()}),
    ),
    max_size=6,
)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(RULES)
def test_the_verdict_is_that_of_sending_each_packet_through_the_tables(drawn):
    rules = [
        rule(table, 99 - n, NORMAL * (does == "forward"), gotos.get(does), **match)
        for n, (table, does, match) in enumerate(drawn)
        for gotos in [{"next": table + 1, "ours": 2}]
    ]

    def escapes(packet, table=0):
        hit = next((r for r in rules if r.table == table and {*r.match} <= packet), None)
        following = hit.goto if hit else table + 1
        return bool(hit and hit.actions) or (following == 1 and escapes(packet, 1))

    packets = [set(zip(VALUES, values)) for values in product(*VALUES.values())]
    assert bool(taker(2, rules)) == any(map(escapes, packets))
