import contextlib
import gzip

import networkx
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network import from_networkx, read_document
from ryu_vswitch.network.limits import MAX_FILE_BYTES

M = 10**6
SAMPLES = {
    "json": """{"nodes": [{"id": "Zürich"}, {"id": "NO"}, {"id": "New Town"}],
 "edges": [{"source": "Zürich", "target": "NO", "capacity": "2.5Gbps"},
           {"source": "NO", "target": "New Town", "capacity_bps": 1500000}]}
""",
    "yaml": """nodes: [Zürich, NO, New Town]
edges:
  - &first {source: Zürich, target: NO, capacity: 2.5 GBPS}
  - {<<: *first, source: NO, target: New Town, capacity: 1.5}
""",
    "gml": """Creator "a tool"
graph [
  node [ id 0 label "Z&#252;rich" graphics [ x 1.0 ] ]
  node [ id 1 label "NO" Note "Genève" ]
  node [ id 2 label "New Town" ] # a comment
  edge [ source 0 target 1 id "e0" LinkSpeedRaw 2500000000.0 ]
  edge [ source 1 target 2 LinkSpeedRaw 1.5E6 ]
]
""",
    "graphml": """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="l" for="node" attr.name="label" attr.type="string"/>
  <key id="c" for="edge" attr.name="capacity" attr.type="double"><default>1.5</default></key>
  <graph edgedefault="undirected">
    <node id="n0"><data key="l">Zürich</data></node>
    <node id="n1"><data key="l">NO</data></node>
    <node id="n2"><data key="y"><y:Shape><y:NodeLabel>New Town</y:NodeLabel></y:Shape></data></node>
    <edge id="e0" source="n0" target="n1"><data key="c">2500</data></edge>
    <edge source="n1" target="n2"/>
  </graph>
</graphml>
""",
    "csv": "source,target,capacity\nZürich,NO,2500\nNO,New Town,1.5\n",
}
EXPECTED = {
    "Zürich-eth1:NO-eth1": 2500 * M,
    "NO-eth1:Zürich-eth1": 2500 * M,
    "NO-eth2:New Town-eth1": 1_500_000,
    "New Town-eth1:NO-eth2": 1_500_000,
}


@pytest.mark.parametrize("form", SAMPLES)
@pytest.mark.parametrize(
    ("encoding", "newline"),
    [
        ("utf-8", "\n"),
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r\n"),
        ("utf-16-be", "\n"),
        ("utf-32", "\n"),
        ("cp1252", "\r"),
    ],
)
def test_every_format_and_encoding_gives_the_same_network(load, form, encoding, newline):
    content = SAMPLES[form].replace("\n", newline).encode(encoding)
    for name in (f"net.{form.upper()}", "net.txt"):
        network = load(name, content)
        assert network.capacities() == EXPECTED
        assert any("Windows-1252" in note for note in network.notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "text",
    [
        "Links, 2024;;\n;;\nSOURCE;Target;Capacity\nZürich;NO;2.500\n;;\nNO;New Town;1,5\n",
        "sep=;\nFrom;To;Speed [Gbit/s];\nZürich;NO;2,500;\nNO;New Town;0,0015;\n",
        'bw,dst,src\n"2,500",NO,Zürich\n1.5, New Town , NO\n',
        "source\ttarget\tcapacity_kbps\nZürich\tNO\t2 500 000\nNO\tNew Town\t1.5 mbps\n",
        "source,target,rate\n,,(kbit/s)\nZürich,NO,2500000\nNO,New Town,1500\nTotal,,2501500\n",
        "# source,target,bw\nZürich,NO,2500\n# spare\nNO,New Town,1.5",
        "source,target,bw\nZürich,NO,2500\n\ufeffsource,target,bw\nNO,New Town,1.5",
        "Zu\u0308rich;NO;2500\nNO;New\u00a0Town;1,5\n",
    ],
)
def test_edge_lists_as_people_save_them(load, text):
    assert load("net.csv", text).capacities() == EXPECTED


def test_edge_list_kinds_directions_and_likely_slips(load):
    text = "source,source kind,target,bw,directed,cost\nh1,Host,s1,1,,$2\nh2,,S1,1,yes,\n"
    network = load("net.csv", text)
    assert network.terminals() == ["h1"]
    assert len(network.links) == 3
    assert network.link_attributes["host:s1-eth1"] == {"cost": 2}
    assert "'s1' and 'S1'" in network.notes[0]
    assert "'h2' is taken as a switch" in network.notes[1]


def test_repeated_labels_parallel_links_and_missing_speeds(load):
    text = """graph [
      node [ id 0 label "A" ] node [ id 1 label "A" ] node [ id 2 label "A#0" ] node [ id 3 ]
      edge [ source 0 target 1 ] edge [ source 0 target 1 bw 3 ] edge [ source 2 target 2 ] ]"""
    network = load("net.gml", text, default_capacity=M)
    assert list(network.nodes) == ["A#0#0", "A#1", "A#0", "3"]
    assert [link.capacity for link in network.outgoing["A#1"]] == [M, 3 * M]


@pytest.mark.parametrize("graph_type", [networkx.MultiGraph, networkx.MultiDiGraph])
@pytest.mark.parametrize("form", ["gml", "graphml"])
def test_files_written_by_networkx(load, graph_type, form):
    graph = graph_type()
    graph.add_node('a "&" é', kind="host", ip="10.0.0.1")
    for source, target, rate in [('a "&" é', "b", 1), ("b", "c", 2.5), ("b", "c", 1e-3)]:
        graph.add_edge(source, target, capacity=rate)
    network = load(f"net.{form}", "\n".join(getattr(networkx, f"generate_{form}")(graph)))
    assert network.links == from_networkx(graph).links
    assert network.node_attributes == {'a "&" é': {"ip": "10.0.0.1"}}


def test_graphml_in_its_declared_encoding(load):
    text = SAMPLES["graphml"].replace("utf-8", "ISO-8859-2").replace("Zürich", "Łęczna")
    assert "Łęczna" in load("net.graphml", text.encode("iso-8859-2")).nodes


def test_yaml_keeps_addresses_and_names_as_written(tmp_path):
    path = tmp_path / "a.yaml"
    path.write_text("{id: 1.10, mac: 10:00:00:00:00:01, dpid: 0010, x: [yes, 0x1f, 1e3, '1', ~]}")
    assert read_document(path) == {
        "id": "1.10",
        "mac": "10:00:00:00:00:01",
        "dpid": "0010",
        "x": [True, 31, 1000.0, "1", None],
    }


ALIAS_BOMB = "a0: &a0 [x]\n" + "".join(
    f"a{level + 1}: &a{level + 1} [{f'*a{level},' * 9}]\n" for level in range(12)
)
ENTITY_BOMB = '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><graphml>&b;</graphml>'
REFUSED = [
    ("a.json", '{"nodes": [],\n "edges": [,]}', "line 2, column 12"),
    ("a.json", '{"nodes": [], "nodes": []}', "'nodes' is given twice"),
    ("a.json", "[" * 100_000, "nested deeper"),
    ("a.json", "[" * 65 + "]" * 65, "nested deeper"),
    ("a.json", "9" * 5000, "digits"),
    ("a.json", " \n", "empty"),
    ("a.json", gzip.compress(b"{}"), "gzip"),
    ("a.yaml", "nodes: []\nedges: [\n", "line 3"),
    ("a.yaml", "nodes: []\nnodes: []", "line 2: the key 'nodes' is given twice"),
    ("a.yaml", "a: " + "[" * 500, "nested deeper"),
    ("a.yaml", ALIAS_BOMB, "aliases expand"),
    ("a.yaml", "a: &a [*a]", "no finished anchor"),
    ("a.yaml", "a: !!python/name:len ''", "tag"),
    ("a.yaml", "a: 1\n---\na: 2", "line 3: a second document"),
    ("a.graphml", ENTITY_BOMB, "entity"),
    ("a.graphml", "<graphml>" + "<a>" * 100_000, "nested deeper"),
    ("a.graphml", "\n<graphml>\n<graph></graphml>", "line 3, column 10: not valid XML"),
    ("a.graphml", "<html/>", "'html'"),
    ("a.graphml", "<graphml><graph/><graph/></graphml>", "second graph"),
    ("a.graphml", "<graphml><graph><hyperedge/></graph></graphml>", "hyperedge"),
    ("a.gml", "a [ " * 100_000, "nested deeper"),
    ("a.gml", "graph [\n node [ id 0 \n", "line 2: the [ after 'node' is never closed"),
    ("a.gml", 'graph [\n label "x ]', "line 2: the quotation mark"),
    ("a.gml", "graph [ node [ id 0 ]\n edge [ source 0 target 7 ] ]", "line 2: no node has the id"),
    ("a.gml", "graph [ node [ id 0 ]\n node [ id 0 ] ]", "line 2: node '0' is defined twice"),
    ("a.csv", "source,target,bw\na,b,1,5\n", "line 2: 4 cells for 3 columns"),
    ("a.csv", "source;target;bw\na;b;1.500\n", "line 2: '1.500' could mean"),
    ("a.csv", "source;target;bw\na;b;1,500\n", "line 2: '1,500' could mean"),
    ("a.csv", 'source,target,bw,note\na,b,1,"x\nb,c,1,y\n', "line 2: the quotation mark"),
    ("a.csv", "source,target,capacity (Erlang)\na,b,1\n", "unknown unit"),
    ("a.csv", "source,target,bw\na,,1\n", "line 2: target is missing"),
    ("a.csv", "target,capacity\na,1\n", "no header"),
    ("a.csv", b"source,target\n" + "Пермь".encode("cp1251"), "line 2: not valid UTF-8"),
    ("a.txt", "digraph { a -> b }", "this is not"),
]


@pytest.mark.parametrize(("name", "content", "cause"), REFUSED, ids=[row[2] for row in REFUSED])
def test_refusals_give_the_place_and_cause(refusal, name, content, cause):
    assert cause in refusal(name, content)


def test_oversized_files(tmp_path, refusal):
    with open(tmp_path / "big.json", "wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(BadInput, match="limit of 64 MiB"):
        read_document(tmp_path / "big.json")
    assert "limited to 16 MiB" in refusal("big.yaml", "#" * (16 * 2**20 + 1))


@pytest.mark.parametrize("form", SAMPLES)
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.data())
def test_a_damaged_file_is_refused_or_gives_a_consistent_network(load, form, data):
    text = SAMPLES[form]
    start = data.draw(st.integers(0, len(text)))
    patch = data.draw(st.text("[]{}<>\"',;:&*!#-.0e \n/=\\x", max_size=3))
    with contextlib.suppress(BadInput):
        network = load(
            f"a.{form}", text[:start] + patch + text[start + data.draw(st.integers(0, 9)) :]
        )
        for link in network.links.values():
            assert link.capacity >= 0
            assert link.reverse is None or network.links[link.reverse].target == link.source
