"""`available` is fair under load: near the exact program, certified, and admitted."""

import random

import pytest

from ryu_vswitch.intents.splits import SLOTS
from ryu_vswitch.network import load_network
from ryu_vswitch.star import best_star, check_certificate, quick_star, residual_star
from ryu_vswitch.star.solvers import highs
from tests.intents.fabrics import Desk
from tests.star.fabrics import M, beyond_hubs, fabric
from tests.star.loads import admit_full_batches, loaded_desk, shares, unbooked
from tests.star.oracles import assert_template_fits, best_common_share


def solved(network, star, free, **options):
    again = residual_star(network, star, free, **options)
    assert (again.send, again.receive) == (star.send, star.receive)
    assert again.available(network.capacities()) == (star.send, star.receive)
    proven = check_certificate(network.with_capacities(free), again.certificate(free))
    assert proven == again.available(free)
    return again


def exact_share(network, star, free):
    return min(1, best_common_share(network, free, *unbooked(network, star, free)))


@pytest.mark.parametrize(
    ("source", "seed"), [("leafspine,4,3,3", 0), ("leafspine,5,2,2", 1), ("ring,6", 3)]
)
def test_the_worst_port_has_the_exact_programs_share_and_full_batches_are_admitted(source, seed):
    network = load_network(source)
    star = best_star(network)
    desk = loaded_desk(network, star, seed, 6)
    free = desk.registry.ledger.free
    again, exact = solved(network, star, free), exact_share(network, star, free)
    assert shares(network, star, free)[0] < 0.95 * exact
    assert 0.98 * exact <= shares(network, again, free)[0] <= exact + 1e-6
    assert_template_fits(network, again, again.available(free), free)
    admit_full_batches(desk, again, ["farthest", "scattered"])
    admit_full_batches(desk, again, ["random"], split="always")


def test_five_intents_on_a_fat_tree_leave_every_port_nine_tenths():
    network = load_network("fattree,4", 95 * M)
    desk = Desk(network)
    for source, target, rate in (1, 16, 50), (3, 9, 30), (5, 12, 40), (7, 2, 20), (10, 4, 60):
        desk.reserve(f"h{source}", f"h{target}", rate * M, view="star")
    star, free = desk.scene.star(), desk.registry.ledger.free
    assert shares(network, star, free)[0] < 0.5
    # `best_common_share` gives 0.897.
    assert shares(network, solved(network, star, free), free)[0] == pytest.approx(0.897, abs=0.002)


def test_a_small_core_gets_the_exact_program_where_hubs_fall_short():
    network, free = beyond_hubs("paths")
    star = quick_star(network)
    again, exact = solved(network, star, free), exact_share(network, star, free)
    assert again.residuals[0].method == "per pair"
    assert shares(network, again, free)[0] == pytest.approx(exact, rel=1e-4)
    assert_template_fits(network, again, again.available(free), free)


def test_shortcuts_give_a_larger_core_more_than_hubs_alone(monkeypatch):
    network, free = beyond_hubs("shortcut")
    star = best_star(network)
    again = solved(network, star, free, time_limit=5)
    assert_template_fits(network, again, again.available(free), free)
    monkeypatch.setattr("ryu_vswitch.star.solvers.optimise.with_shortcuts", lambda *given: given[2])
    plain = residual_star(network, star, free, time_limit=5)
    assert sum(shares(network, again, free)) > 1.01 * sum(shares(network, plain, free))


@pytest.mark.parametrize("method", ["two-phase", "two-phase approximation"])
def test_a_starved_switch_holds_down_only_its_own_ports(method, monkeypatch):
    if method != "two-phase":
        monkeypatch.setattr("ryu_vswitch.star.solvers.optimise.is_solvable", lambda *_: False)
    network = load_network("leafspine,6,3,3")
    star = quick_star(network)
    free = dict(loaded_desk(network, star, 0, 6).registry.ledger.free)
    for link in network.outgoing[network.ports()[0].switch]:
        free[link.id] //= 5 if network.is_switch(link.target) else 1
    again = solved(network, star, free, time_limit=3)
    assert again.residuals[0].method == method
    found = shares(network, again, free)
    assert found[:3] == pytest.approx([0.2] * 3, rel=0.03)
    assert found[3] > shares(network, star, free)[3] + 0.05


def test_full_links_cost_only_the_ports_that_they_cut_off():
    network = load_network("leafspine,4,2,2")
    star, free, cut_off = quick_star(network), network.capacities(), network.ports()[0].switch
    for link in network.outgoing[cut_off]:
        free[link.id] *= not network.is_switch(link.target)
    # One more leaf loses an uplink, which would stop it if it had to use every spine.
    last = network.ports()[-1].switch
    free[next(x.id for x in network.outgoing[last] if network.is_switch(x.target))] = 0
    assert shares(network, star, free)[:4] == [0] * 4
    assert shares(network, solved(network, star, free), free)[:4] == pytest.approx(
        [0, 0, 0.5, 0.5], abs=1e-4
    )


def test_later_bookings_lower_the_solved_rates_at_once_and_truly():
    network = load_network("leafspine,4,3,3")
    star = quick_star(network)
    desk = loaded_desk(network, star, 0, 6)
    free = desk.registry.ledger.free
    again = residual_star(network, star, free)
    assert residual_star(network, again, free) is again
    for source, target in random.Random(0).sample([(1, 4), (5, 9), (12, 2), (7, 3)], 3):
        desk.reserve(f"h{source}", f"h{target}", 3 * M, view="star")
        proven = check_certificate(network.with_capacities(free), again.certificate(free))
        assert proven == again.available(free)
        assert shares(network, again, free)[0] > shares(network, star, free)[0]
    admit_full_batches(desk, again, ["farthest"])


def test_without_the_solver_the_rates_stay_true(monkeypatch):
    def broken(self):
        raise RuntimeError("the solver broke")

    monkeypatch.setattr(highs.Program, "solve", broken)
    network = load_network("leafspine,4,3,3")
    star = quick_star(network)
    free = loaded_desk(network, star, 0, 6).registry.ledger.free
    assert shares(network, solved(network, star, free), free)[0] >= shares(network, star, free)[0]


def test_with_nothing_to_win_back_the_star_is_returned():
    network = load_network("fattree,4")
    star = best_star(network)
    assert residual_star(network, star, network.capacities()) is star


def test_a_loaded_large_fat_tree_keeps_most_of_its_star_and_splits_stay_small():
    network = load_network("fattree,8")
    star = quick_star(network)
    desk = loaded_desk(network, star, 0, 50)
    free = desk.registry.ledger.free
    again = solved(network, star, free, time_limit=3)
    assert shares(network, again, free)[0] > 0.8 > 0.5 > shares(network, star, free)[0]
    admit_full_batches(desk, again, ["farthest"])
    assert len(again.template("h1", "h128")) > SLOTS
    assert len(desk.reserve("h1", "h128", M, view="star", split="always").legs[0].paths) == SLOTS


def test_placement_avoids_the_link_that_it_would_all_but_fill():
    # By the share of room that it takes, 0.95 + 0.1 would beat 0.6 + 0.6.
    links = [("a", "x", 63 * M), ("x", "b", 600 * M), ("a", "y", 100 * M), ("y", "b", 100 * M)]
    desk = Desk(fabric(links, [("a", 100 * M), ("b", 100 * M)]))
    assert desk.switches(desk.reserve("h1", "h2", 60 * M)) == ["a y b"]
