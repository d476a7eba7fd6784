"""The files of MiniEdit, the P4 tutorials, SNDlib and REPETITA."""

import json

import pytest

from ryu_vswitch.network import from_node_link, to_node_link

MBIT = 10**6


def rates(network):
    return {(link.source, link.target): link.capacity / MBIT for link in network.links.values()}


def both_ways(**cables):
    ends = {tuple(name.split("_")): rate for name, rate in cables.items()}
    return {**ends, **{(far, near): rate for (near, far), rate in ends.items()}}


def ports(network):
    return {port.terminal: port.name for port in network.ports()}


MINIEDIT = json.dumps(
    {
        "application": {"ipBase": "192.168.4.0/24"},
        "controllers": [{"opts": {"hostname": "c0"}}],
        "hosts": [
            {"number": "7", "opts": {"hostname": "web", "nodeNum": 7, "defaultRoute": "10.0.0.9"}},
            {"number": "2", "opts": {"ip": "10.0.0.2"}},
        ],
        "switches": [
            {"number": "1", "opts": {"hostname": "s1", "dpid": "0000000000000010"}},
            {"number": "2", "opts": {"hostname": "s2", "dpid": "", "switchType": "legacySwitch"}},
            {"number": "3", "opts": {"hostname": "r3", "switchType": "legacyRouter"}},
        ],
        "links": [
            {"src": "s1", "dest": "s2", "opts": {"bw": 500, "delay": "3ms", "loss": 1}},
            {"src": "web", "dest": "s1", "opts": {"bw": 10}},
            {"src": "s2", "dest": "h2", "opts": {}},
            {"src": "r3", "dest": "s2", "opts": {"bw": 1}},
        ],
    },
    indent=1,
)
OLD_P4 = """{"hosts": ["h1", "h2", "h10"], "switches": {"s1": {"cli_input": "x"}, "s2": {}},
"links": [["s2", "s1", 2, 0.5], ["s1", "h2"], ["h10", "s1", "0"], ["h1", "s2", "1ms", 20]]}"""
NEW_P4 = """{"hosts": {"h1": {"ip": "10.0.1.1/24", "mac": "08:00:00:00:01:11", "commands": ["x"]},
"h2": {"ip": "10.0.2.2/24"}}, "switches": {"s1": {}, "s-p2": {}},
"links": [["h1", "s1-p4"], ["s1-p1", "s-p2-p7", "5ms", 8], ["s-p2", "h2", 0, 30]]}"""
NATIVE = """?SNDlib native format; type: network; version: 1.0
# three towns
META (
  unit = MBITPERSEC
  origin = made up (for a test
)
NODES (
  Ash ( 1.50 -2.00 )
  Elm ( 3.00 4.00 )
  Oak
)
LINKS (
  L1 ( Ash Elm ) 2480.00 0.00 1.00 0.00 ( 40000.00 9.00 )
  L2 ( Elm Oak ) 0.00 0.00 1.00 5.00 ( 622.00 3.00 155.00 1.00 ) # none installed
)
DEMANDS (
  D1 ( Ash Oak ) 1 7.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 L2 )
  )
)
"""
XML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<!-- not <graphml> -->
<network xmlns="http://sndlib.zib.de/network" version="1.0">
<meta><unit>MBITPERSEC</unit></meta>
<networkStructure><nodes>
<node id="Ash"><coordinates><x>1.5</x><y>-2.0</y></coordinates></node>
<node id="Elm"><coordinates><x>3.0</x><y>4.0</y></coordinates></node><node id="Oak"/>
</nodes><links>
<link id="L1"><source>Ash</source><target>Elm</target>
<preInstalledModule><capacity>2480.0</capacity><cost>0.0</cost></preInstalledModule>
<additionalModules><addModule><capacity>40000.0</capacity></addModule></additionalModules></link>
<link id="L2"><source>Elm</source><target>Oak</target><additionalModules>
<addModule><capacity>622.0</capacity></addModule><addModule><capacity>155.0</capacity></addModule>
</additionalModules></link>
</links></networkStructure>
<demands><demand id="D1"><source>Ash</source><target>Oak</target></demand></demands>
</network>
"""
REPETITA = """NODES 3
label x y
Ash 1.5 2.0
Elm 0.0 0.0
Oak 0.0 0.0

EDGES 4
label src dest weight bw delay
edge_0 0 1 10 2500000 120
edge_1 2 1 40 64 7
edge_2 1 0 10 1000000 120
edge_3 1 2 40 64 7
"""


def test_miniedit(load):
    network = load("lan.mn", MINIEDIT)
    assert rates(network) == both_ways(s1_s2=500, web_s1=10, s2_h2=500, r3_s2=1)
    assert ports(network) == {"web": "s1-eth2", "h2": "s2-eth2", "r3": "s2-eth3"}
    assert network.node_attributes == {
        "web": {"ip": "192.168.4.7", "defaultRoute": "via 10.0.0.9"},
        "h2": {"ip": "10.0.0.2"},
        "s1": {"dpid": "0000000000000010"},
    }
    assert network.link_attributes["s2-eth1:s1-eth1"] == {"delay": "3ms", "loss": 1}
    assert network.guessed == {"host:s2-eth2", "s2-eth2:host"}
    legacy, router, assumed = network.notes
    assert "'s2'" in legacy and "'r3'" in router and "500 Mbit/s for 1 link" in assumed


def test_the_older_p4_form_numbers_ports_in_sorted_order_with_hosts_first(load):
    network = load("topology.json", OLD_P4, host_rate=3 * MBIT)
    assert rates(network) == both_ways(s1_s2=0.5, h2_s1=3, h10_s1=3, h1_s2=20)
    assert ports(network) == {"h10": "s1-eth1", "h2": "s1-eth2", "h1": "s2-eth1"}
    assert network.link_attributes["s1-eth3:s2-eth2"] == {"delay": "2ms"}
    assert not network.guessed


def test_the_newer_p4_form_has_ports_and_addresses(load):
    network = load("topology.json", NEW_P4)
    assert ports(network) == {"h1": "s1-eth4", "h2": "s-p2-eth1"}
    assert network.links["s1-eth1:s-p2-eth7"].capacity == 8 * MBIT
    assert network.node_attributes["h1"] == {"ip": "10.0.1.1", "mac": "08:00:00:00:01:11"}


@pytest.mark.parametrize("text", [NATIVE, XML], ids=["native", "xml"])
def test_sndlib_takes_what_is_installed_and_else_the_smallest_module(load, text):
    network = load("towns.txt", text)
    assert rates(network) == both_ways(Ash_Elm=2480, Elm_Oak=155)
    assert network.node_attributes["Ash"] == {"x": 1.5, "y": -2}
    assert ["155 Mbit/s for 1 link with nothing installed" in n for n in network.notes] == [True]
    assert rates(load("a", text, default_capacity=MBIT)) == both_ways(Ash_Elm=2480, Elm_Oak=1)
    assert rates(load("a", text.replace("MBITPER", "KBITPER")))["Ash", "Elm"] == 2.48


def test_sndlib_links_that_all_have_opposites_are_directions(load):
    network = load("a", NATIVE.replace("L2 ( Elm Oak ) 0.00", "L2 ( Elm Ash ) 9.00"))
    assert rates(network) == {("Ash", "Elm"): 2480, ("Elm", "Ash"): 9}
    assert [bool(link.reverse) for link in network.links.values()] == [True, True]


def test_repetita_counts_kilobits_and_microseconds(load):
    network = load("towns.graph", REPETITA)
    assert rates(network) == {
        **both_ways(Oak_Elm=0.064),
        ("Ash", "Elm"): 2500,
        ("Elm", "Ash"): 1000,
    }
    assert all(link.reverse for link in network.links.values())
    assert network.link_attributes["Ash-eth1:Elm-eth1"] == {"weight": 10, "delay": "120us"}


@pytest.mark.parametrize("text", [MINIEDIT, OLD_P4, NEW_P4, NATIVE, XML, REPETITA], ids=range(6))
def test_content_gives_the_format_however_the_file_was_saved(load, text):
    plain = to_node_link(load("plain", text))
    assert to_node_link(load("saved.txt", text.replace("\n", " \r\n").encode("utf-16"))) == plain
    assert to_node_link(from_node_link(plain, add_hosts=False)) == plain


@pytest.mark.parametrize(
    ("name", "text", "old", "new", "cause"),
    [
        ("a.mn", MINIEDIT, '"dest": "h2"', '"dest": "h9"', "links[2]: there is no node 'h9'"),
        ("a.mn", MINIEDIT, '"bw": 10', '"bw": "fast"', "links[1]: bw 'fast' is not a number"),
        ("a.mn", MINIEDIT, '"links"', '"cables"', "no `links` list"),
        ("a.mn", MINIEDIT, '"opts": {}', '"opts": 3', "links[2]: expected an object"),
        ("a.mn", MINIEDIT, "4.0/24", "4.0/30", "hosts[0]: ipBase '192.168.4.0/30' has no address"),
        ("a.mn", "[]", "", "", "a MiniEdit file is an object"),
        ("a.json", OLD_P4, '["s1", "h2"]', '["s1"]', "links[1]: a link is [node, node"),
        ("a.json", OLD_P4, '["s1", "h2"]', '["s1", {}]', "links[1]: the node must be text"),
        ("a.json", OLD_P4, "2, 0.5", '{"bw": 1}', "links[0]: a link is [node, node"),
        ("a.json", OLD_P4, "0.5", "-1", "links[0]: bw -1 is negative"),
        ("a.json", NEW_P4, "s1-p4", "s1-p1", "port 's1-eth1' of 's1' has two links"),
        ("a.json", NEW_P4, '"switches"', '"routers"', "`switches` must be a list"),
        ("a.txt", NATIVE, "( Elm Oak )", "( Elm Yew )", "line 14: there is no node 'Yew'"),
        ("a.txt", NATIVE, "2480.00 0.00", "2480.00", "line 13: a link is written"),
        ("a.txt", NATIVE, "2480.00", "much", "line 13: capacity 'much'"),
        ("a.txt", NATIVE, "622.00 3.00 155.00 1.00", "", "--default-capacity"),
        ("a.txt", NATIVE, "Oak\n)", "Oak", "line 7: the section 'NODES' is never closed"),
        ("a.txt", NATIVE[: NATIVE.index("  L2")], "", "", "'LINKS' is never closed"),
        ("a.txt", NATIVE, "type: network", "type: solution", "an SNDlib solution file"),
        ("a.txt", NATIVE, "MBITPERSEC", "ERLANG", "the unit 'ERLANG'"),
        ("a.xml", XML, "links>", "gone>", "there are no links"),
        ("a.xml", XML, "<source>Elm</source>", "", "line 12: source is missing"),
        ("a.xml", XML, "<!--", '<!DOCTYPE n [<!ENTITY a "b">]><!--', "SNDlib needs none"),
        ("a.graph", REPETITA, "EDGES 4", "EDGES 6", "line 7: EDGES 6 heads 4 rows"),
        ("a.graph", REPETITA, "edge_1 2", "edge_1 3", "line 10: no node has the id '3'"),
        ("a.graph", REPETITA, "2500000 120", "2500000", "line 9: expected `label src dest"),
        ("a.graph", REPETITA, "2500000", "-5", "line 9: bw '-5' is negative"),
        ("a.graph", "DEMANDS 0\n", "", "", "REPETITA's demands"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_refusals_say_where_and_why(refusal, name, text, old, new, cause):
    assert cause in refusal(name, text.replace(old, new))
