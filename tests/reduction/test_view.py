import gc
import pickle

import networkx
import pytest

from ryu_vswitch.errors import BadInput, Refused
from ryu_vswitch.network.model import Branch, Network
from ryu_vswitch.reduction import reduce
from tests.reduction.oracles import (
    all_paths,
    assert_carried,
    build,
    ends,
    fill,
    five_edges,
    seeded_networks,
)

both_kinds = pytest.mark.parametrize("kind", ["routing", "bandwidth"])
NETWORKS = 800


def assert_lifts(view, allocation, free):
    lifted = view.lift(allocation, free)
    assert_carried(view.fabric, [branch for branches in lifted for branch in branches], free)
    for (path, rate), branches in zip(allocation, lifted):
        assert sum(branch.rate for branch in branches) == rate
        for branch in branches:
            assert ends(view.fabric, branch.links) == ends(view.network, path)
            assert view.project(branch.links) == path
            assert set(branch.links) <= view.corridor(path)
    return lifted


@both_kinds
def test_whatever_fits_a_view_lifts_to_paths_that_fit_the_fabric(kind):
    shrunk = 0
    for rng, network in seeded_networks(NETWORKS):
        view = reduce(network, kind)
        shrunk += len(view.network.nodes) < len(network.nodes)
        assert view.available(network.capacities()) == view.network.capacities()
        allocation = fill(rng, all_paths(view.network), view.network.capacities())
        assert_lifts(view, allocation, network.capacities())
    assert shrunk > NETWORKS / 2


@both_kinds
@pytest.mark.parametrize("bookings", ["paths", "any"])
def test_available_is_true_whatever_is_booked(kind, bookings):
    for rng, network in seeded_networks(NETWORKS):
        view = reduce(network, kind)
        free = network.capacities()
        if bookings == "paths":
            fill(rng, all_paths(network), free, saturate=False)
        else:
            free = {link: rng.randint(0, capacity) for link, capacity in free.items()}
        assert_lifts(view, fill(rng, all_paths(view.network), view.available(free)), free)


@both_kinds
def test_a_view_hides_no_allocation_of_the_fabric(kind):
    for rng, network in seeded_networks(NETWORKS):
        view = reduce(network, kind)
        allocation = fill(rng, all_paths(network), network.capacities())
        projected = view.project_allocation(allocation)
        assert_carried(view.network, projected, view.network.capacities())
        assert sum(rate for _, rate in projected) == sum(rate for _, rate in allocation)
        for path, _ in allocation:
            assert ends(view.network, view.project(path)) == ends(network, path)


@both_kinds
def test_a_booking_through_a_view_costs_its_edges_exactly_its_rate(kind):
    for rng, network in seeded_networks(NETWORKS):
        view = reduce(network, kind)
        expected, free = view.network.capacities(), network.capacities()
        for branches in view.lift(fill(rng, all_paths(view.network), expected, saturate=False)):
            for path, rate in branches:
                for link in path:
                    free[link] -= rate
        assert view.available(free) == expected


def test_theorem_5_each_routing_path_is_one_physical_path():
    for _, network in seeded_networks(NETWORKS):
        view = reduce(network, "routing")
        for path in all_paths(view.network):
            [[branch]] = view.lift([Branch(path, 1)])
            assert view.corridor(path) == set(branch.links)
            assert view.project(branch.links) == path


def test_theorem_5_on_a_dag_g_is_one_to_one():
    for _, network in seeded_networks(300, shapes=["dag"]):
        view = reduce(network, "routing")
        images = [view.project(path) for path in all_paths(network)]
        assert sorted(images) == sorted(all_paths(view.network))


def test_theorem_6_parallel_links_add_up_and_loops_go():
    for rng, network in seeded_networks(200):
        for link in list(network.links.values()):
            network.add_link(link.source, link.target, rng.randint(1, 5))
        network.add_link("x0", "x0", 4)
        view = reduce(network, "bandwidth")
        pairs = [(edge.source, edge.target) for edge in view.network.links.values()]
        assert len(set(pairs)) == len(pairs) and all(tail != head for tail, head in pairs)
        there = fill(rng, all_paths(view.network), view.network.capacities())
        back = [
            branch for each in assert_lifts(view, there, network.capacities()) for branch in each
        ]
        assert_carried(view.network, view.project_allocation(back), view.network.capacities())


def test_observation_7_on_a_forest_the_bandwidth_view_is_routing_equivalent():
    for _, network in seeded_networks(300, extra_links=0):
        view = reduce(network, "bandwidth")
        images = [view.project(path) for path in all_paths(network)]
        assert sorted(images) == sorted(all_paths(view.network))


@both_kinds
def test_nothing_is_left_that_the_sound_rule_allows(kind):
    for _, network in seeded_networks(NETWORKS):
        left = reduce(network, kind, plan_capacity=False).network
        for link in left.links.values():
            u, v = link.source, link.target
            if not (left.is_switch(u) and left.is_switch(v)):
                continue
            allowed = True
            for tail, head in ((u, v), (v, u)):
                across = [e.capacity for e in left.outgoing[tail] if e.target == head]
                inflow = sum(e.capacity for e in left.incoming[tail] if e.source != head)
                outflow = sum(e.capacity for e in left.outgoing[head] if e.target != tail)
                allowed &= sum(across) >= min(inflow, outflow)
                allowed &= kind == "bandwidth" or len(across) <= 1
            assert not allowed


@both_kinds
def test_planning_changes_a_view_only_to_make_it_smaller(kind):
    smaller = 0
    for _, network in seeded_networks(NETWORKS):
        plain, planned = (reduce(network, kind, plan_capacity=plan) for plan in (False, True))
        sizes = [len(view.network.nodes) + len(view.network.links) for view in (planned, plain)]
        smaller += sizes[0] < sizes[1]
        assert sizes[0] < sizes[1] or planned.document() == plain.document()
    assert smaller > NETWORKS / 10


def test_the_published_rule_invents_a_path_that_the_sound_rule_does_not():
    assert len(reduce(five_edges(), "routing").network.switches()) == 2
    view = reduce(five_edges(), "routing", rules="published")
    [invented] = [p for p in all_paths(view.network) if ends(view.network, p) == ("s2", "d1")]
    with pytest.raises(Refused, match="no link does"):
        view.lift([Branch(invented, 1)])


def test_published_routing_views_keep_parallel_links_as_loops():
    network = build([("s", "u", 2), ("u", "v", 1), ("u", "v", 2), ("v", "d", 9)])
    edges = reduce(network, "routing", rules="published").network.links.values()
    assert [edge[1:4] for edge in edges] == [("s", "u", 2), ("u", "u", 1), ("u", "d", 9)]


def two_cables():
    return build([("h1", "u", 10), ("u", "v", 4), ("u", "v", 7), ("v", "h2", 10)], duplex=True)


def test_a_rate_splits_only_when_no_single_path_has_room():
    view = reduce(two_cables(), "bandwidth")
    path = ("host:u-eth1", "v-eth3:host")
    assert [branch.rate for branch in view.lift([Branch(path, 7)])[0]] == [7]
    assert [branch.rate for branch in view.lift([Branch(path, 10)])[0]] == [7, 3]
    with pytest.raises(Refused) as refusal:
        view.lift([Branch(path, 6), Branch(path, 5)])
    assert refusal.value.details["bottleneck"] == "host:u-eth1"


@pytest.mark.parametrize(
    ("path", "fault"),
    [
        ((), "empty"),
        (("nope",), "unknown edge 'nope'"),
        (("host:u-eth1", "v-eth3:host"), "broken"),
        (("host:u-eth1",), "ends at 'u'"),
        (("v-eth3:host",), "starts at 'v'"),
        (("host:u-eth1", "u-eth1:host"), "loop"),
        (("host:u-eth1", "u-eth1:host") * 2, "does not forward"),
    ],
)
def test_a_bad_path_is_refused_with_its_fault(path, fault):
    with pytest.raises(BadInput, match=fault):
        reduce(two_cables(), "routing").corridor(path)


def test_the_document_is_node_link_and_survives_pickling():
    view = pickle.loads(pickle.dumps(reduce(two_cables(), "bandwidth")))
    free = {**view.fabric.capacities(), "host:u-eth1": 3}
    document = view.document(free, names={"h1": "left"})
    graph = networkx.MultiDiGraph((e["source"], e["target"], e) for e in document["edges"])
    assert {"id": "u", "kind": "switch", "members": ["u", "v"]} in document["nodes"]
    assert set(graph) == {node["id"] for node in document["nodes"]} == {"left", "u", "h2"}
    assert (graph["left"]["u"][0]["capacity_bps"], graph["left"]["u"][0]["available_bps"]) == (
        10,
        3,
    )


def test_an_empty_network_and_unknown_options():
    assert reduce(Network(), "routing").document()["nodes"] == []
    with pytest.raises(BadInput, match="routing, bandwidth"):
        reduce(Network(), "star")
    with pytest.raises(BadInput, match="sound, published"):
        reduce(Network(), "routing", rules="paper")


def test_the_collector_runs_again_even_after_a_failure():
    with pytest.raises(BadInput):
        reduce(Network(), "star")
    assert gc.isenabled()
