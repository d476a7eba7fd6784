import random

import networkx as nx
import pytest

from ryu_vswitch.errors import BadInput, Refused
from ryu_vswitch.network import from_networkx, load_network
from ryu_vswitch.star import best_star, check_certificate, quick_star
from ryu_vswitch.star.solvers import highs
from tests.star.fabrics import M, assert_simple_path, fabric
from tests.star.oracles import assert_template_fits, best_common_share

# Two hosts on each side of a 60 Mbit/s link.
DUMBBELL = fabric([("a", "b", 60 * M)], [(switch, 100 * M) for switch in "aabb"])


def least(star):
    return min(*star.send.values(), *star.receive.values())


@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("abilene", 0.3333),
        ("polska", 0.65),
        ("nobel-us", 0.5714),
        ("geant", 0.625),
    ],
)
def test_backbones_reach_the_two_phase_optimum(name, share):
    pytest.importorskip("topohub")
    network = load_network(f"sndlib/{name}", 1000 * M)
    star = best_star(network, time_limit=250)
    assert least(check_certificate(network, star.certificate())) / (1000 * M) == pytest.approx(
        share, rel=1e-3
    )
    assert (star.method, star.final) == ("two-phase", True)


@pytest.mark.parametrize("seed", range(20))
def test_small_fabrics_against_the_best_of_all_fixed_routings(seed):
    rng = random.Random(seed)
    size = rng.randint(4, 7)
    pairs = [(n, rng.randrange(n)) for n in range(1, size)]
    pairs += [rng.sample(range(size), 2) for _ in range(size)]
    links = [(f"s{a}", f"s{b}", rng.randint(1, 4) * 100 * M) for a, b in pairs]
    network = fabric(links, [(f"s{n}", 10**5 * M) for n in [*range(size), rng.randrange(size)]])
    star, unit = best_star(network), {port.name: 100 * M for port in network.ports()}
    optimum = 100 * M * best_common_share(network, network.capacities(), unit, unit)
    assert 0.99 * optimum <= least(star) <= optimum * (1 + 1e-9)
    assert star.document()["bound_bps"] >= optimum * (1 - 1e-6)


def test_a_thin_link_holds_down_only_the_port_behind_it():
    ring = [(f"s{n}", f"s{(n + 1) % 6}", 90 * M) for n in range(6)]
    hosts = [(f"s{n}", 1000 * M) for n in range(6)]
    star = best_star(fabric([*ring, ("s0", "far", M)], [*hosts, ("far", 1000 * M)]))
    assert star.send["far-eth1"] == pytest.approx(M, rel=1e-5)
    # Two links cross each halving of the ring, and three hosts lie on either side.
    assert min(star.send[f"s{n}-eth1"] for n in range(6)) > 59 * M


def test_weights_divide_a_bottleneck():
    star = best_star(DUMBBELL, weights={"a-eth1": 3, "b-eth1": 3})
    for switch in "ab":
        rates = [
            min(star.send[port], star.receive[port])
            for port in (f"{switch}-eth1", f"{switch}-eth2")
        ]
        assert rates == [45 * M, 15 * M]


def test_fixed_figures_are_kept_exactly_and_the_others_share_the_rest():
    star = best_star(DUMBBELL, fixed={"a-eth1": 50 * M, "b-eth1": 50 * M})
    assert star.send["a-eth1"] == star.receive["a-eth1"] == 50 * M
    assert least(star) == 10 * M


def test_fixed_figures_that_only_the_solver_can_reach():
    network = fabric(
        [(f"s{n}", f"s{(n + 1) % 5}", 100 * M) for n in range(5)],
        [(f"s{n}", 500 * M) for n in range(5)],
    )
    fixed = {"s0-eth1": 190 * M, "s1-eth1": 190 * M}
    with pytest.raises(Refused):
        best_star(network, fixed=fixed, time_limit=0)
    star = best_star(network, fixed=fixed)
    assert {port: star.send[port] for port in fixed} == fixed
    assert_template_fits(network, star, star, network.capacities())


def test_fixed_figures_that_cannot_be_had_are_refused():
    with pytest.raises(Refused, match="a-eth1, b-eth1"):
        best_star(DUMBBELL, fixed={"a-eth1": 61 * M, "b-eth1": 61 * M})


@pytest.mark.parametrize(
    ("wishes", "message"),
    [
        ({"weights": {"nowhere": 1}}, "no edge port 'nowhere'"),
        ({"weights": {"a-eth1": 0}}, "weight of 'a-eth1'"),
        ({"weights": {"a-eth1": float("nan")}}, "weight of 'a-eth1'"),
        ({"fixed": {"a-eth1": 101 * M}}, "line rate of 100 Mbit/s"),
        ({"fixed": {"a-eth1": 1.5}}, "whole bit/s"),
    ],
)
def test_bad_wishes_are_named(wishes, message):
    with pytest.raises(BadInput, match=message):
        best_star(DUMBBELL, **wishes)


@pytest.mark.parametrize("fault", ["raises", "gives up", "has no time"])
def test_without_the_solver_the_quick_star_stands(fault, monkeypatch):
    network = from_networkx(nx.frucht_graph(), M)
    quick = quick_star(network)
    assert least(best_star(network)) > least(quick)

    def broken(self):
        if fault == "raises":
            raise RuntimeError("the solver broke")
        return False

    if fault != "has no time":
        monkeypatch.setattr(highs.Program, "solve", broken)
    star = best_star(network, time_limit=1e-9 if fault == "has no time" else 60)
    assert (star.send, star.receive, star.final) == (quick.send, quick.receive, False)


def test_the_approximation_brackets_the_optimum(monkeypatch):
    network = from_networkx(nx.random_regular_graph(3, 20, seed=2), 100 * M)
    optimum = least(best_star(network))
    monkeypatch.setattr("ryu_vswitch.star.solvers.optimise.is_solvable", lambda *_: False)
    star = best_star(network, time_limit=3)
    document = star.document()
    assert document["method"] == "two-phase approximation"
    assert least(star) <= optimum <= document["two_phase_bound_bps"]
    assert document["two_phase_gap"] < 0.03
    check_certificate(network, star.certificate())
    source, *_, target = network.terminals()
    for path, _ in star.template(source, target):
        assert_simple_path(network, path, source, target)


def test_a_fat_tree_with_a_link_down_is_solved_by_its_symmetry(monkeypatch):
    def broken(k):
        network = load_network(f"fattree,{k}")
        cut = next(x for x in network.outgoing[network.ports()[0].switch] if x.target[0] != "h")
        return network.with_capacities({cut.id: 0, cut.reverse: 0})

    star = best_star(broken(8), time_limit=250)
    rates = sorted(check_certificate(broken(8), star.certificate()).send.values())
    assert star.final and rates[:4] == pytest.approx([75 * M] * 4, rel=1e-5) and rates[4] > 98 * M
    whole = best_star(broken(4))
    monkeypatch.setattr("ryu_vswitch.star.solvers.two_phase_lp._FLOWS_WORTH_FOLDING", 0)
    assert best_star(broken(4)).send == pytest.approx(whole.send, rel=1e-4)
