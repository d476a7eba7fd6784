"""Other apps' rules beside ours, judged against a switch that tries every packet."""

from fractions import Fraction
from itertools import product

from hypothesis import given
from hypothesis import strategies as st

from ryu_vswitch.dataplane import pipeline
from ryu_vswitch.dataplane.entries import Rule, fields
from ryu_vswitch.dataplane.foreign import Clash, describe_clashes, find_clashes
from ryu_vswitch.dataplane.ingress import HAND_BACK
from ryu_vswitch.dataplane.ports import PROBE_RULE, Policy, edge_entries, trunk_entries
from ryu_vswitch.dataplane.tables import from_switch, on_switch, pass_on_rules
from ryu_vswitch.topology.inventory import Switch, SwitchPort

A, B, STRANGER, ALL = (*(f"00:00:00:00:00:0{n}" for n in (1, 2, 3)), "ff:ff:ff:ff:ff:ff")
VALUES = {
    "in_port": [1, 2],
    "eth_src": [A, B, STRANGER],
    "eth_dst": [A, B, ALL],
    "eth_type": [0x0800, 0x0806],
}
PACKETS = [dict(zip(VALUES, values), vlan_vid=0) for values in product(*VALUES.values())]
OUTPUT = (("output", 2),)


def our_rules(forwarding=True, first_table=0):
    """Host A on port 1, a trunk on port 2, and an intent from A to B."""
    policy = Policy(forwarding, True, Fraction(1, 20), 0.3, 200, first_table)
    edge, trunk = (SwitchPort(1, n, f"s1-eth{n}", "", 0, n) for n in (1, 2))
    switch = Switch(1, "s1")
    entries = [
        PROBE_RULE,
        *pass_on_rules(first_table),
        *edge_entries(switch, edge, [A], policy),
        *trunk_entries(switch, trunk, True, policy),
        Rule(0, pipeline.INTENT[2], fields(in_port=1, eth_src=A, eth_dst=B), OUTPUT),
    ]
    return [on_switch(entry, first_table) for entry in entries if isinstance(entry, Rule)]


def matches(rule, packet):
    def same(value, wanted):
        if not isinstance(wanted, tuple):
            return value == wanted
        value, wanted, mask = (int(str(v).replace(":", ""), 16) for v in (value, *wanted))
        return value & mask == wanted

    return all(same(packet.get(name), wanted) for name, wanted in rule.match)


@given(
    st.booleans(),
    st.sampled_from([1, 25_000, 35_000, 45_000, 65_535]),
    st.fixed_dictionaries({}, optional={n: st.sampled_from(v) for n, v in VALUES.items()}),
)
def test_a_drop_is_reported_just_when_some_packet_escapes_it(forwarding, priority, match):
    ours, drop = our_rules(forwarding), Rule(0, priority, fields(**match))
    escapes = [
        any(r.table == 0 and r.priority > priority and matches(r, packet) for r in ours)
        for packet in PACKETS
        if matches(drop, packet)
    ]
    found = [finding.clash for finding in find_clashes(ours, [drop])]
    assert found == [Clash.SHADOWED] * all(escapes) + [Clash.BYPASSED] * (len({*escapes}) == 2)
    assert find_clashes(our_rules(forwarding, first_table=1), [drop]) == []


def test_each_warning_names_its_remedy():
    def warnings(ours, *theirs):
        return describe_clashes({"s1": find_clashes(ours, theirs)})

    miss, drop = Rule(0, 0, (), OUTPUT), Rule(0, 5, fields(eth_type=0x0800))
    [warning] = warnings(our_rules(), miss, drop)
    assert "actions=drop (and 1 more), can never match" in warning
    assert "first_table=1" in warning
    assert "forwarding=false" in warnings(our_rules(), miss)[0]
    assert warnings(our_rules(forwarding=False), miss) == []
    assert "no intent is enforced" in warnings(our_rules(first_table=1), miss)[0]
    assert warnings(our_rules(first_table=1), miss, drop._replace(goto=1)) == []


def test_a_rule_that_forwards_past_our_meters_is_reported():
    def clashes(rule, first_table=1, isolates=True):
        found = find_clashes(our_rules(first_table=first_table), [rule], isolates)
        return [finding.clash for finding in found]

    rule = Rule(0, 60_500, fields(eth_src=B), OUTPUT)
    assert clashes(rule) == clashes(rule, first_table=0) == [Clash.UNMETERED]
    assert clashes(rule._replace(priority=5), first_table=0) == [Clash.SHADOWED]
    assert clashes(rule, isolates=False) == clashes(rule._replace(meter=1)) == []
    assert clashes(rule._replace(match=fields(eth_type=0x0806))) == []


@given(st.integers(0, 7), st.integers(0, 7))
def test_rules_of_another_first_table_are_deleted_where_they_are(was, now):
    for rule in [*our_rules(first_table=was), Rule(was, 1, (), HAND_BACK[0].actions)]:
        assert on_switch(from_switch(rule, now), now) == rule
