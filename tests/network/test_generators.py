import sys
from collections import Counter

import networkx
import pytest

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network import load_network, to_networkx
from ryu_vswitch.network.generators import as_mininet_means
from ryu_vswitch.network.loading import fixture_names


@pytest.mark.parametrize(
    ("name", "hosts", "switch_degrees", "diameter"),
    [
        ("linear,4", 4, {2: 2, 3: 2}, 5),
        ("linear,1,3", 3, {3: 1}, 2),
        ("ring,6", 6, {3: 6}, 5),
        ("Tree, fanout=3, depth=2", 9, {3: 1, 4: 3}, 4),
        ("leafspine,4,2,3", 12, {5: 4, 4: 2}, 4),
        ("fattree", 16, {4: 20}, 6),
        ("fattree,6", 54, {6: 45}, 6),
    ],
)
def test_shapes(name, hosts, switch_degrees, diameter):
    network = load_network(name)
    assert network.terminals() == [f"h{number + 1}" for number in range(hosts)]
    assert Counter(len(network.outgoing[switch]) for switch in network.switches()) == switch_degrees
    assert networkx.diameter(to_networkx(network)) == diameter
    assert set(network.capacities().values()) == {10**8}


def test_a_fat_tree_has_a_path_through_every_core_switch():
    paths = list(networkx.all_shortest_paths(to_networkx(load_network("fattree,6")), "h1", "h54"))
    assert len({path[3] for path in paths}) == len(paths) == 9


@pytest.mark.parametrize(
    "topo",
    [
        "minimal",
        "single",
        "single,3",
        "single,k=12",
        "reversed",
        "reversed,4",
        "linear",
        "linear,4",
        "linear,3,2",
        "linear,2,n=3",
        "linear,n=2,k=11",
        "tree",
        "tree,3",
        "tree,depth=2,fanout=3",
        "torus,3,3",
        "torus,4,3,2",
        "torus,y=17,x=3",
    ],
)
def test_built_in_topologies_have_mininets_names_ports_and_dpids(mininet, topo):
    from mininet import topo as simple
    from mininet import topolib, util

    classes = {
        "minimal": simple.MinimalTopo,
        "single": simple.SingleSwitchTopo,
        "reversed": simple.SingleSwitchReversedTopo,
        "linear": simple.LinearTopo,
        "tree": topolib.TreeTopo,
        "torus": topolib.TorusTopo,
    }
    real, ours = util.buildTopo(classes, topo), load_network(as_mininet_means(topo))
    assert ours.terminals() == real.hosts()
    assert sorted(ours.switches()) == sorted(real.switches())
    assert {
        (link.source_port, link.target)
        for link in ours.links.values()
        if ours.is_switch(link.source)
    } == {
        (f"{switch}-eth{port}", peer)
        for switch in real.switches()
        for port, (peer, _) in real.ports[switch].items()
    }
    for switch in real.switches():
        dpid = ours.node_attributes.get(switch, {}).get("dpid", "0")
        assert int(dpid, 16) == int(real.nodeInfo(switch).get("dpid", "0"), 16)


def test_linear_keeps_its_own_host_names_and_says_how_to_get_mininets():
    network = load_network("linear,2,2")
    assert network.terminals() == ["h1", "h2", "h3", "h4"]
    assert "linear,k=2,n=2" in network.notes[0]


def test_only_rates_that_nobody_gave_are_guesses():
    assert len(load_network("linear,2").guessed) == 6
    assert len(load_network("linear,2", host_rate=5).guessed) == 2
    assert not load_network("linear,2", 5).guessed


def test_rates():
    assert list(load_network("linear,2", 7, 3).capacities().values()) == [3, 3, 3, 3, 7, 7]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("fattree,5", "even"),
        ("fattree,34", "at most 32"),
        ("ring,2", "at least 3"),
        ("linear,0", "positive"),
        ("linear,1,2,3", "linear,SWITCHES,HOSTS"),
        ("tree,width=2", "unknown"),
        ("tree,60,9999", "limit"),
        ("leafspine,9999,9999", "limit"),
        ("torus,3", "y is missing; the form is torus,X,Y,N"),
        ("torus,2,3", "at least 3 by 3"),
        ("minimal,2", "too many"),
        ("single,999999", "limit"),
        ("hypercube,3", "no such file, fixture .*two-paths.* or generator"),
        ("absent.json", "No such file"),
        (".", "folder"),
    ],
)
def test_bad_names(name, cause):
    with pytest.raises(BadInput, match=cause):
        load_network(name)


def test_fixtures_are_found_from_any_folder_and_a_file_wins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "dumbbell" in fixture_names()
    for name in fixture_names():
        assert len(load_network(name).ports()) >= 2
    (tmp_path / "dumbbell").write_text('{"nodes": ["mine"], "edges": []}')
    assert load_network("dumbbell").switches() == ["mine"]


def test_topohub_names():
    pytest.importorskip("topohub")
    network = load_network("sndlib/Polska", 10**6)
    assert (len(network.switches()), len(network.links)) == (12, 2 * (18 + 12))
    assert "Warsaw" in network.nodes
    with pytest.raises(BadInput, match="did you mean sndlib/polska"):
        load_network("sndlib/polsak")


def test_topohub_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "topohub", None)
    with pytest.raises(BadInput, match=r"ryu-vswitch\[topohub\]"):
        load_network("sndlib/polska")
