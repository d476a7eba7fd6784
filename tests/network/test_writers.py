import os
from xml.etree import ElementTree

import networkx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network import Kind, Network, load_network, save_network, to_node_link
from ryu_vswitch.network.layout import layout
from ryu_vswitch.network.writers import render

SVG = "{http://www.w3.org/2000/svg}"
AWKWARD = '<b>&"\\'
NAMES = ["0", "1", "007", "NO", "yEs", "1e3", "null", "a: b", "s1", "Zürich", AWKWARD]
VALUES = st.sampled_from([*NAMES, 3, 2.5, 1e-7, True, None, [1, "a"], {"x": [0.5]}])


@st.composite
def networks(draw):
    network = Network()
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=5, unique=True))
    for name in names:
        network.add_node(name, draw(st.sampled_from([Kind.SWITCH, Kind.SWITCH, Kind.HOST])))
        extra = draw(st.dictionaries(st.sampled_from(["label", "dpid", "pos"]), VALUES))
        if extra:
            network.node_attributes[name] = extra
    rates = st.integers(0, 10**15)
    for _ in range(draw(st.integers(0, 6))):
        source, target = draw(st.permutations(names))[:2]
        if draw(st.booleans()):
            link, _ = network.add_duplex(source, target, draw(rates), reverse_capacity=draw(rates))
            network.link_attributes[link.id] = {"cost": 1.5}
        else:
            network.add_link(source, target, draw(rates))
    return network


@pytest.mark.parametrize("form", ["json", "yaml", "graphml"])
@given(network=networks())
def test_round_trips_lose_nothing(tmp_path_factory, form, network):
    path = tmp_path_factory.getbasetemp() / f"round-trip.{form}"
    path.write_text(render(to_node_link(network), form), encoding="utf-8")
    assert to_node_link(load_network(path, add_hosts=False)) == to_node_link(network)


def test_networkx_reads_our_graphml(tmp_path):
    save_network(load_network("two-paths"), tmp_path / "a.graphml")
    graph = networkx.read_graphml(tmp_path / "a.graphml")
    assert networkx.maximum_flow_value(graph, "h1", "h2", "capacity_bps") == 80_000_000


def awkward_network():
    network = Network()
    for name in (AWKWARD, "b", "c"):
        network.add_node(name)
    network.add_duplex(AWKWARD, "b", 10**6)
    network.add_duplex("b", "c", 10**6, reverse_capacity=2000)
    return to_node_link(network)


def test_dot_quotes_names_and_joins_equal_directions():
    assert [line for line in render(awkward_network(), "dot").splitlines() if "->" in line] == [
        r'  "<b>&\"\\" -> "b" [label="1 Mbit/s", capacity_bps=1000000, dir=both];',
        '  "b" -> "c" [label="1 Mbit/s", capacity_bps=1000000];',
        '  "c" -> "b" [label="2 kbit/s", capacity_bps=2000];',
    ]


def test_svg_keeps_names_as_text():
    picture = ElementTree.fromstring(render(awkward_network(), "svg"))
    assert {AWKWARD, "1 Mbit/s / 2 kbit/s"} <= {text.text for text in picture.iter(f"{SVG}text")}


@given(networks())
def test_every_node_is_placed_in_the_picture(network):
    positions = layout(to_node_link(network))
    assert positions.keys() == network.nodes.keys()
    assert all(max(abs(at.real - 0.5), abs(at.imag - 0.5)) < 0.501 for at in positions.values())


def test_a_fat_tree_is_drawn_in_tiers():
    positions = layout(to_node_link(load_network("fattree,4")))
    assert len(set(positions.values())) == 36
    assert len({at.imag for at in positions.values()}) == 4
    across = [positions[f"h{number}"].real for number in range(1, 17)]
    assert across == sorted(across)


def test_a_ring_is_drawn_as_a_regular_polygon():
    positions = layout(to_node_link(load_network("ring,8")))
    corners = [positions[f"s{number}"] for number in range(1, 9)]
    sides = [abs(corners[index] - corners[index - 1]) for index in range(8)]
    radii = [abs(corner - sum(corners) / 8) for corner in corners]
    assert sides == pytest.approx([radii[0] * 0.7654] * 8, rel=0.01)
    assert radii == pytest.approx([radii[0]] * 8, rel=0.01)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.json").write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(BadInput, match=r"a\.json: cannot write it: No space"):
        save_network(load_network("linear"), tmp_path / "a.json")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.json", "old")]


def test_writing_keeps_links_and_permissions(tmp_path):
    real, link = tmp_path / "real.json", tmp_path / "link.json"
    real.touch(0o600)
    link.symlink_to(real)
    save_network(load_network("linear"), link)
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o600
    assert load_network(real).switches() == ["s1", "s2"]
