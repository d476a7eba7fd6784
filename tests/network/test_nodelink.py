import networkx
import numpy
import pytest

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network import (
    Kind,
    from_networkx,
    from_node_link,
    load_network,
    to_networkx,
    to_node_link,
    unlimited_links,
)

M = 10**6
HOST = {"id": "h1", "kind": "host"}


def read(edges, nodes=("s1", "s2", "s3"), directed=False, **options):
    edges = [{"source": source, "target": target, **more} for source, target, more in edges]
    document = {"directed": directed, "nodes": list(nodes), "links": edges}
    return from_node_link(document, **{"add_hosts": False, **options})


@pytest.mark.parametrize(
    "fields",
    [
        {"capacity_bps": 5 * M, "capacity": 1},
        {"capacity": "5Mbps", "bw": 1},
        {"Capacity": 5},
        {"capacity": None, "bw": 5.0},
        {"LinkSpeedRaw": 5e6},
    ],
)
def test_where_a_capacity_comes_from(fields):
    assert read([("s1", "s2", fields)]).capacities() == {
        "s1-eth1:s2-eth1": 5 * M,
        "s2-eth1:s1-eth1": 5 * M,
    }


def test_missing_capacities_take_the_options_and_say_so():
    edges, nodes = [("s1", "s2", {}), ("h1", "s1", {})], ["s1", "s2", HOST]
    with pytest.raises(BadInput, match=r"links\[0\].*1 other.*--default-capacity"):
        read(edges, nodes)
    network = read(edges, nodes, default_capacity=9 * M, host_rate=2 * M)
    assert list(network.capacities().values()) == [9 * M, 9 * M, 2 * M, 2 * M]
    assert "assumed 9 Mbit/s for 1 link" in network.notes[0]


def test_parallel_links_stay_and_loops_go():
    network = read([("s1", "s2", {"bw": 1}), ("s2", "s1", {"bw": 2}), ("s3", "s3", {})])
    assert [link.capacity for link in network.outgoing["s1"]] == [M, 2 * M]
    assert network.outgoing["s3"] == []
    assert network.notes == ["ignored 1 link from a node to itself"]


def test_added_hosts_cannot_be_the_bottleneck():
    edges = [("s1", "s2", {"bw": 1}), ("s3", "s2", {"bw": 2}), ("s2", "s1", {"bw": 1})]
    network = read(edges, directed=True, add_hosts=True)
    assert network.terminals() == ["h1", "h2", "h3"]
    assert [network.links[port.egress].capacity for port in network.ports()] == [M, 3 * M, 2 * M]
    assert len(unlimited_links(network)) == 6
    assert "--host-rate" in network.notes[0]

    limited = from_node_link(to_node_link(network), host_rate=7)
    assert {limited.links[link].capacity for link in unlimited_links(network)} == {7}
    assert unlimited_links(limited) == []


def test_an_added_host_never_takes_a_switchs_name():
    network = read([], ["s1", "h1"], add_hosts=True, host_rate=M)
    assert network.terminals() == ["h1-2", "h-h1"]


def test_stated_ports_are_kept_and_the_rest_numbered_around_them():
    network = read(
        [
            ("s1", "s2", {"bw": 1}),
            ("s1", "s3", {"bw": 1, "port1": 1, "target_port": "Gi0/1"}),
            ("s2", "s3", {"bw": 1, "source_port": "Gi0/1", "target_port": "uplink"}),
        ]
    )
    assert list(network.links)[::2] == ["s1-eth2:s2-eth1", "s1-eth1:s3-Gi0/1", "s2-Gi0/1:uplink"]
    assert network.add_link("s1", "s2", 1).id == "s1-eth3:s2-eth2"


def test_opposite_directed_edges_make_one_port_unless_told_otherwise():
    edges = [("h1", "s1", {"bw": 1}), ("s1", "h1", {"bw": 2})]
    (port,) = read(edges, [HOST, "s1"], directed=True).ports()
    assert (port.ingress, port.egress) == ("host:s1-eth1", "s1-eth1:host")
    edges[0][2]["reverse"] = None
    assert len(read(edges, [HOST, "s1"], directed=True).ports()) == 2


def test_an_undirected_edge_at_a_source_is_one_way():
    network = read([("s1", "a", {"bw": 1})], ["s1", {"id": "a", "kind": "Source"}])
    assert [(link.source, link.reverse) for link in network.links.values()] == [("a", None)]


@pytest.mark.parametrize(
    ("edges", "nodes", "cause"),
    [
        ([("s1", "s9", {})], ["s1"], r"links\[0\]: there is no node 's9'"),
        ([], [1, "1"], r"nodes\[1\]: node '1' is defined twice"),
        ([], [{"id": "a", "kind": "hots"}], "has kind 'hots'"),
        ([], [{"name": "a"}], "id is missing"),
        ([], ["a\x1b[2J"], "control character"),
        ([], ["a" * 300], "longer than 256"),
        ([(1, 2, {"bw": 1, "port1": 1})] * 2, [1, 2], r"links\[1\]: port '1-eth1' .* two links"),
        ([(1, 2, {"bw": 1, "id": "x"})] * 2, [1, 2], "link 'x' is defined twice"),
        ([(1, 2, {"bw": 1, "id": "x", "reverse": "x"})], [1, 2], "other direction"),
        ([(1, 2, {"bw": 1, "cost": -1})], [1, 2], "cost '-1' is negative"),
        ([(1, 2, {})], [1, {"id": 2, "kind": "source"}], "into the source"),
    ],
)
def test_faults_are_named_with_their_place(edges, nodes, cause):
    with pytest.raises(BadInput, match=cause):
        read(edges, nodes, directed=True)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ([], "is an object"),
        ({"nodes": []}, "no `edges`"),
        ({"nodes": {}, "edges": []}, "must be a list"),
        ({"nodes": [], "edges": [], "links": []}, "keep one"),
        ({"nodes": [], "edges": [], "graph": {"format_version": 2}}, "newer"),
        ({"nodes": [0] * 200_001, "edges": []}, "200,000 nodes"),
    ],
)
def test_documents_of_the_wrong_shape(document, cause):
    with pytest.raises(BadInput, match=cause):
        from_node_link(document)


def test_networkx_graphs():
    grid = networkx.grid_2d_graph(2, 2)
    networkx.set_edge_attributes(grid, numpy.float64(2.5), "capacity")
    grid.nodes[0, 0].update(kind=Kind.HOST, name="corner")
    network = from_networkx(grid)
    assert network.switches() == ["0-1", "1-0", "1-1"]
    assert network.node_attributes == {"0-0": {"name": "corner"}}
    graph = to_networkx(network)
    assert networkx.maximum_flow_value(networkx.DiGraph(graph), "0-0", "1-1", "capacity_bps") == 5e6


def test_networkx_round_trip():
    network = load_network("campus")
    again = from_networkx(to_networkx(network))
    assert (again.links, again.link_attributes) == (network.links, network.link_attributes)
