import random

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ryu_vswitch.network import load_network
from ryu_vswitch.star import Demand, best_star, quick_star, residual_star, route_batch
from ryu_vswitch.star.solvers import highs, integer_flow
from tests.star.fabrics import M, assert_routed, book_at_random, fabric, fabrics, filling_batch
from tests.star.loads import loaded_desk

TWO_PATHS = fabric(
    [("a", "x", 40 * M), ("x", "b", 40 * M), ("a", "y", 40 * M), ("y", "b", 40 * M)],
    [("a", 100 * M), ("b", 100 * M)],
)


@given(fabrics(), st.integers(0, 2**32))
def test_one_demand_gets_its_maximum_flow_and_not_a_bit_more(network, seed):
    free = book_at_random(network, random.Random(seed), 2)
    graph = nx.DiGraph()
    for link in network.links.values():
        known = graph.get_edge_data(link.source, link.target, {"capacity": 0})
        graph.add_edge(link.source, link.target, capacity=known["capacity"] + free[link.id])
    most = nx.maximum_flow_value(graph, "h1", "h2")
    batch = [Demand("h1", "h2", most)]
    assert_routed(network, free, batch, route_batch(network, free, batch))
    assert route_batch(network, free, [Demand("h1", "h2", most + 1)]) is None


def test_a_flow_that_fits_only_in_halves_of_a_bit_is_not_routed():
    # Each of the two paths from a to c shares a link with each of the two from b to d.
    walks = ["apqtuc", "arsvwc", "bpqrsd", "btuvwd"]
    arcs = sorted({hop for walk in walks for hop in zip(walk, walk[1:])})
    for unit in (1, 2):
        network = fabric([], [(switch, 5) for switch in "abcd"], [(*arc, unit) for arc in arcs])
        free, batch = network.capacities(), [Demand("h1", "h3", unit), Demand("h2", "h4", unit)]
        if unit == 1:
            assert route_batch(network, free, batch) is None
        else:
            assert_routed(network, free, batch, route_batch(network, free, batch))


def test_a_demand_keeps_to_its_allowed_links():
    free, stars = TWO_PATHS.capacities(), [quick_star(TWO_PATHS)]
    allowed = frozenset(link for link in free if "y-" not in link)
    batch = [Demand("h1", "h2", 35 * M), Demand("h1", "h2", 40 * M, allowed)]
    routed = route_batch(TWO_PATHS, free, batch, stars)
    assert_routed(TWO_PATHS, free, batch, routed)
    assert all(allowed.issuperset(branch.links) for branch in routed[1])
    assert route_batch(TWO_PATHS, free, [Demand("h1", "h2", 41 * M, allowed)], stars) is None


def test_hosts_do_not_forward():
    network = fabric([], [("a", M), ("b", M), ("a", M)])
    network.add_duplex("h3", "b", M)
    free = network.capacities()
    assert route_batch(network, free, [Demand("h1", "h2", 1)]) is None
    batch = [Demand("h3", "h2", M), Demand("h3", "h1", M)]
    assert_routed(network, free, batch, route_batch(network, free, batch, [quick_star(network)]))


def test_empty_and_impossible_batches():
    free = TWO_PATHS.capacities()
    assert route_batch(TWO_PATHS, free, []) == []
    assert route_batch(TWO_PATHS, free, [Demand("h1", "h2", 0)]) == [[]]
    for ends in ("h1", "h1"), ("h1", "nobody"):
        assert route_batch(TWO_PATHS, free, [Demand(*ends, 1)]) is None


def test_many_small_demands_share_paths_and_hardly_split():
    batch = [Demand("h1", "h2", 80_000)] * 1000
    routed = route_batch(TWO_PATHS, TWO_PATHS.capacities(), batch)
    assert_routed(TWO_PATHS, TWO_PATHS.capacities(), batch, routed)
    assert sum(map(len, routed)) <= 1001


def test_a_permutation_on_a_fat_tree_takes_few_of_its_sixteen_paths():
    network = load_network("fattree,8")
    star, free = quick_star(network), network.capacities()
    batch = filling_batch(network, star, star.available(free), random.Random(0), "farthest")
    routed = route_batch(network, free, [Demand(*demand) for demand in batch], [star])
    assert_routed(network, free, batch, routed)
    assert sum(map(len, routed)) < 2 * len(batch)


@pytest.mark.parametrize("source", ["leafspine,4,3,3", "ring,6"])
def test_what_is_available_is_routed_though_the_search_for_a_flow_runs_out_of_time(
    source, monkeypatch
):
    network = load_network(source)
    star = best_star(network)
    free = loaded_desk(network, star, 0, 6).registry.ledger.free
    again = residual_star(network, star, free)
    monkeypatch.setattr(integer_flow._Search, "fractional", lambda self: None)
    for style in ("farthest", "random", "scattered"):
        batch = filling_batch(network, again, again.available(free), random.Random(0), style)
        routed = route_batch(network, free, [Demand(*demand) for demand in batch], [again, star])
        assert_routed(network, free, batch, routed)


def test_a_template_that_fits_is_used_if_the_search_for_fewer_paths_fails(monkeypatch):
    def broken(self):
        raise MemoryError

    monkeypatch.setattr(highs.Program, "solve", broken)
    network = fabric([(end, hub, M) for end in "ab" for hub in "xyz"], [("a", 3 * M), ("b", 3 * M)])
    free, batch = network.capacities(), [Demand("h1", "h2", 3 * M)]
    assert_routed(network, free, batch, route_batch(network, free, batch, [quick_star(network)]))
    # With no template, a failure must not pass for a lack of room.
    with pytest.raises(MemoryError):
        route_batch(network, free, batch)
