import json
from xml.etree import ElementTree

import networkx
import pytest

from ryu_vswitch.cli.main import main
from ryu_vswitch.network import from_node_link, load_network, save_network, to_networkx
from ryu_vswitch.reduction import PAPER_GRAPHS, paper_dag, paper_fabric, reduce
from tests.reduction.oracles import build


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(line.split()) == status
        printed = capsys.readouterr()
        return json.loads(printed.out) if "--json" in line else printed.out + printed.err

    return run


def save(document, name="view.json"):
    with open(name, "w") as file:
        json.dump(document, file)


@pytest.mark.parametrize("method", ["wpp", "dag-opt", "brute-force"])
def test_minimize_prints_node_link(run, method):
    least = from_node_link(run(f"minimize linear,3 --host-rate 1Mbps --method {method} --json"))
    assert least.links.keys() == load_network("linear,3").links.keys()
    assert set(least.capacities().values()) == {10**6}


def test_minimize_with_inner_terminals_in_place_of_added_hosts(run):
    save_network(build([("a", "b", 9), ("b", "c", 4)]), "line.json")
    least = from_node_link(run("minimize line.json --source a --destination c --json"))
    assert least.terminals() == ["from-a", "to-c"] and set(least.capacities().values()) == {4}
    assert "--destination" in run("minimize line.json --source a", 2)
    assert "overwrite" in run("minimize line.json --output line.json", 2)
    assert "may not be minimal" in run("minimize ring,4")


def test_tradeoff_writes_a_topology_whose_view_is_a_star(run):
    answer = run("tradeoff ring,6 --output up.json --json")
    assert answer["star"] and answer["extra_bps"] == sum(u["extra_bps"] for u in answer["upgrades"])
    assert len(reduce(load_network("up.json"), "bandwidth").network.switches()) == 1
    assert 0 < run("tradeoff ring,6 --budget 500Mbps --json")["extra_bps"] <= 500 * 10**6
    assert "--new-links" in run("tradeoff five-edges")


def test_verify_catches_the_published_rules(run):
    save(run("view five-edges --kind routing --rules published --json"))
    assert "s2 -> u -> d1" in run("verify five-edges view.json", 1)
    save(run("view five-edges --kind routing --json"))
    assert run("verify five-edges view.json --json")["verdict"] == "confirmed"


@pytest.mark.parametrize("source", ["fattree,4", "ring,9"])
def test_verify_takes_a_star_and_its_certificate(run, source):
    save(run(f"view {source} --certificate proof.json --json"))
    for name in ("view.json", "proof.json"):
        assert run(f"verify {source} {name}").startswith("confirmed")
        assert run(f"verify {source} {name} --headroom 1%", 1).startswith("refuted")


def test_verify_refutes_a_star_that_joins_two_parts(run):
    save_network(
        build([("h1", "a", 5), ("h2", "a", 5), ("h3", "b", 5), ("h4", "b", 5)], True), "n.json"
    )
    star = run("view n.json --json")
    save(star)
    run("verify n.json view.json")
    save({**star, "ports": [{**port, "part": 1} for port in star["ports"]]})
    assert "no path" in run("verify n.json view.json", 1)
    save([])
    assert "view.json: this is neither" in run("verify n.json view.json", 2)


def test_braess_states_the_cost(run):
    [edge] = run("braess ring,4 --limit 1 --json")["edges"]
    assert edge["free"] is False and edge["lost_allocation"] and edge["switches_saved"] == 2
    assert "no smaller" in run("braess linear,2")


def test_the_experiment_prints_both_tables_and_repeats_exactly(run):
    printed = run("experiment swdc-8 --save-graphs graphs")
    assert printed.count("Table I,") == printed.count("Table II,") == 2
    assert load_network("graphs/swdc-8-dag.json").links == paper_dag("swdc-8").links
    first = run("experiment swdc --json")
    assert first == run("experiment swdc --json") != run("experiment swdc --seed 1 --json")
    assert all(row["sound"]["bandwidth"]["tradeoff"]["star"] for row in first["graphs"])
    assert "no graph 'torus'" in run("experiment torus", 2)


def test_the_experiment_plots(run):
    pytest.importorskip("matplotlib")
    run("experiment swdc-8 --plot curve.svg")
    assert "swdc" in ElementTree.parse("curve.svg").getroot().itertext()


@pytest.mark.parametrize("name", PAPER_GRAPHS)
def test_each_family_is_a_dag_and_a_connected_fabric_of_its_size(name):
    dag, fabric = paper_dag(name), paper_fabric(name)
    assert networkx.is_directed_acyclic_graph(to_networkx(dag))
    assert networkx.is_strongly_connected(to_networkx(fabric))
    assert len(dag.switches()) == len(fabric.switches()) == int(name.split("-")[1].rstrip("b"))
    assert len(dag.terminals()) == 10


@pytest.mark.parametrize(
    ("name", "degree"), [("dragonfly-55", 6), ("hypercube-128", 7), ("jellyfish-40", 13)]
)
def test_regular_families_are_regular(name, degree):
    fabric = paper_fabric(name)
    peers = [{link.target for link in fabric.outgoing[switch]} for switch in fabric.switches()]
    assert {len(each) for each in peers} == {degree + 1}


def test_the_fat_tree_is_a_fat_tree():
    fabric = paper_fabric("fattree-320")
    peers = [{link.target for link in fabric.outgoing[switch]} for switch in fabric.switches()]
    # An edge switch has eight uplinks and its host; every other switch has sixteen neighbours.
    assert sorted(map(len, peers)) == [9] * 128 + [16] * 192
