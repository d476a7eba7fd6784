"""Our assembly of a rule's bytes, against the framework's own."""

import struct
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from ryu_vswitch.dataplane.entries import COOKIE, Rule, fields
from ryu_vswitch.openflow.rule_codec import rule_codec

CODEC = rule_codec(ofp, parser)
DATAPATH = SimpleNamespace(ofproto=ofp, ofproto_parser=parser)
ports = st.integers(1, 65535)
matches = st.fixed_dictionaries(
    {},
    optional={
        "in_port": ports,
        "metadata": st.integers(0, 2**64 - 1),
        "eth_dst": st.sampled_from(
            ["0a:00:00:00:00:ff", ("00:00:00:00:00:00", "01:00:00:00:00:00")]
        ),
        "eth_type": st.just(0x0800),
        "vlan_vid": st.sampled_from([0, 0x1005, (0x1000, 0x1000)]),
        "ip_proto": st.just(17),
        "udp_dst": ports,
    },
)
actions = st.sampled_from(
    [("copy", 3, 7), ("set", "eth_dst", "0e:76:73:01:00:07"), ("group", 9), ("resubmit", 5)]
) | st.tuples(st.just("output"), ports)
rules = st.builds(
    Rule,
    st.integers(0, 5),
    ports,
    matches.map(lambda match: fields(**match)),
    st.lists(actions, max_size=4).map(tuple),
    st.none() | ports,
    st.none() | ports,
    st.none() | st.integers(1, 5),
    st.booleans(),
)


def by_the_framework(rule):
    steps = [
        rule.meter and parser.OFPInstructionMeter(rule.meter),
        rule.actions
        and parser.OFPInstructionActions(
            ofp.OFPIT_APPLY_ACTIONS, CODEC.encode_actions(rule.actions)
        ),
        rule.metadata and parser.OFPInstructionWriteMetadata(rule.metadata, 2**64 - 1),
        rule.goto and parser.OFPInstructionGotoTable(rule.goto),
    ]
    message = parser.OFPFlowMod(
        DATAPATH,
        COOKIE,
        table_id=rule.table,
        priority=rule.priority,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
        flags=int(rule.watched),
        match=parser.OFPMatch(**dict(rule.match)),
        instructions=[step for step in steps if step],
    )
    message.set_xid(7)
    message.serialize()
    return bytes(message.buf)


def as_statistics(rule, idle_timeout=0):
    body = by_the_framework(rule)[48:]
    head = 48 + len(body), rule.table, 0, 0, rule.priority, idle_timeout, 0, int(rule.watched)
    return struct.pack(ofp.OFP_FLOW_STATS_0_PACK_STR, *head, COOKIE, 0, 0) + body


@given(st.lists(rules, max_size=4))
def test_rules_are_written_as_the_framework_would_and_read_back(some):
    for rule in some:
        assert CODEC.flow_mod(rule, 7, delete=False) == by_the_framework(rule)
    assert list(CODEC.read_flow_stats(bytes(16) + b"".join(map(as_statistics, some)))) == some


@given(rules)
def test_a_rule_that_was_given_a_time_out_reads_as_changed(rule):
    (read,) = CODEC.read_flow_stats(bytes(16) + as_statistics(rule, idle_timeout=5))
    assert read.key == rule.key
    assert read != rule
