import json
import random
from fractions import Fraction

import pytest
from hypothesis import given, settings

from ryu_vswitch.cli.main import main
from ryu_vswitch.errors import BadInput
from ryu_vswitch.network import load_network, to_node_link
from ryu_vswitch.reduction import paper_fabric
from ryu_vswitch.star import Demand, best_star, check_certificate, plan_upgrades, route_batch
from tests.star.fabrics import M, assert_routed, fabric, fabrics, filling_batch


def at_line_rate(network, figures):
    return all(
        figures.send[port.name] == network.links[port.ingress].capacity
        and figures.receive[port.name] == network.links[port.egress].capacity
        for port in network.ports()
    )


def least(star):
    return min(*star.send.values(), *star.receive.values())


def run(capsys, *arguments):
    assert main(["plan", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("name", "extra"), [("abilene", 18), ("polska", 6.083), ("nobel-us", 9.836)]
)
def test_backbones_need_the_known_least_capacity(name, extra):
    pytest.importorskip("topohub")
    plan = plan_upgrades(load_network(f"sndlib/{name}", M, M))
    assert plan.optimal
    assert plan.document()["extra_bps"] / M == pytest.approx(extra, rel=1e-3)
    assert at_line_rate(plan.network, best_star(plan.network))
    assert plan_upgrades(plan.network).added == {}
    assert all(plan.added[plan.network.links[x].reverse] == more for x, more in plan.added.items())


@settings(max_examples=30)
@given(fabrics())
def test_any_fabric_reaches_line_rate_and_keeps_to_a_budget(network):
    plan = plan_upgrades(network)
    assert at_line_rate(network, check_certificate(plan.network, plan.star.certificate()))
    if all(link.reverse for link in network.links.values()):
        assert at_line_rate(network, best_star(plan.network))
    budget = sum(plan.added.values()) // 2
    half = plan_upgrades(network, budget)
    assert sum(half.added.values()) <= budget
    check_certificate(half.network, half.star.certificate())


@pytest.mark.parametrize("name", ["swdc-16", "powerlaw-50"])
def test_a_fabric_that_contracts_to_one_switch_has_exactly_line_rate(name):
    plan = plan_upgrades(paper_fabric(name), method="greedy", time_limit=0)
    assert at_line_rate(plan.network, check_certificate(plan.network, plan.star.certificate()))
    free, rng = plan.network.capacities(), random.Random(0)
    batch = filling_batch(plan.network, plan.star, plan.star, rng, "scattered")
    routed = route_batch(plan.network, free, [Demand(*demand) for demand in batch], [plan.star])
    assert_routed(plan.network, free, batch, routed)


def test_a_tree_needs_exactly_its_smaller_sides():
    network = fabric([("a", "b", 10 * M), ("b", "c", 10 * M)], [(s, 10 * M) for s in "abbbcc"])
    assert plan_upgrades(network).added == {"b-eth5:c-eth3": 10 * M, "c-eth3:b-eth5": 10 * M}


def test_a_fat_tree_needs_nothing():
    document = plan_upgrades(load_network("fattree,4")).document()
    assert (document["extra_bps"], document["upgrades"], document["line_rate"]) == (0, [], True)


def test_a_larger_budget_buys_a_larger_star():
    network = load_network("ring,6")
    stars = [plan_upgrades(network, budget * M).star for budget in (0, 200, 400, 700)]
    figures = [least(star) / M for star in stars]
    # Every halving of the ring has two links for three hosts, so the figure is a ninth of the
    # capacity one way round.
    assert figures == pytest.approx([600 / 9, 700 / 9, 800 / 9, 100], rel=1e-4)


def test_costs_steer_the_purchase():
    links = [("a", "x", M), ("x", "b", M), ("a", "y", M), ("y", "b", M)]
    network = fabric(links, [("a", 3 * M), ("b", 3 * M)])
    for dear, cheap in "xy", "yx":
        plan = plan_upgrades(network, costs={x: 5 for x in network.links if f"{dear}-" in x})
        assert all(f"{cheap}-" in link for link in plan.added)
        assert plan.cost == pytest.approx(4 * M, rel=1e-3)
    network.link_attributes.update({x: {"cost": 5} for x in network.links if "x-" in x})
    assert all("y-" in link for link in plan_upgrades(network).added)


def test_headroom_is_bought_too():
    network, headroom = load_network("ring,5", 100 * M + 1), Fraction(1, 20)
    plan = plan_upgrades(network, headroom=headroom)
    bookable = plan.network.with_headroom(headroom)
    assert at_line_rate(bookable, check_certificate(bookable, plan.star.certificate()))
    assert sum(plan_upgrades(network, 77 * M, headroom=headroom).added.values()) <= 77 * M


def test_without_time_the_plan_is_still_true():
    plan = plan_upgrades(load_network("ring,7"), time_limit=0)
    assert not plan.optimal
    assert at_line_rate(plan.network, check_certificate(plan.network, plan.star.certificate()))


@pytest.mark.parametrize(
    "options", [{"budget": -1}, {"costs": {"nowhere": 1}}, {"costs": {"host:s1-eth1": -1}}]
)
def test_bad_options_are_named(options):
    with pytest.raises(BadInput, match=r"budget|nowhere|cost of"):
        plan_upgrades(load_network("ring,4"), **options)


def test_the_command_writes_a_topology_that_needs_nothing_more(capsys, tmp_path):
    output = tmp_path / "upgraded.json"
    optimal = run(capsys, "ring,6", "--output", output)
    assert optimal["extra_bps"] == sum(upgrade["extra_bps"] for upgrade in optimal["upgrades"])
    assert optimal["extra_bps"] == pytest.approx(600 * M, rel=1e-4)
    assert run(capsys, output)["upgrades"] == []
    greedy = run(capsys, "ring,6", "--method", "greedy")
    assert greedy["line_rate"] and greedy["extra_bps"] > optimal["extra_bps"]
    assert main(["plan", "ring,6", "--budget", "100Mbps", "--cost", "s1,s2=9"]) == 0
    assert "The lowest figure below line rate is" in capsys.readouterr().out


def test_the_command_plans_the_running_fabric_with_its_headroom(capsys, monkeypatch):
    network = load_network("linear,2,2")
    topology = {**to_node_link(network), "graph": {"headroom": 0.05}}
    monkeypatch.setattr("ryu_vswitch.client.Client.topology", lambda self: topology)
    plan = run(capsys)
    assert [upgrade["new_capacity_bps"] for upgrade in plan["upgrades"]] == [200 * M] * 2
    assert {port["guaranteed_send_bps"] for port in plan["star"]["ports"]} == {95 * M}


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        (["ring,4", "--cost", "s1,s3=2"], "not a link"),
        (["ring,4", "--cost", "s1,s2=2", "--method", "greedy"], "ignores costs"),
        (["--host-rate", "1Mbps"], "needs FILE"),
        (["switches.csv"], "--host-rate or --budget"),
        (["switches.csv", "--output", "switches.csv", "--format", "json"], "overwritten"),
    ],
)
def test_the_command_names_bad_input(arguments, fault, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "switches.csv").write_text("source,target,capacity\na,b,1Mbps\n")
    assert main(["plan", *arguments]) == 2
    assert fault in capsys.readouterr().err
