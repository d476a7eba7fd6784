from collections import Counter
from itertools import combinations

import numpy
import pytest

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network import load_network
from ryu_vswitch.reduction import braess_edges, reduce, verify
from ryu_vswitch.reduction.checking.extreme_points import _maximal_points, unproven_extreme_points
from ryu_vswitch.reduction.checking.proofs import has_fixed_routing
from tests.reduction.oracles import (
    all_paths,
    assert_carried,
    build,
    can_carry,
    fill,
    five_edges,
    seeded_networks,
)


def assert_right(network, verdict, rng):
    view = verdict.view
    if verdict.outcome == "refuted":
        allocation, _, needed, capacity = verdict.counterexample
        assert_carried(view, allocation, view.capacities())
        assert needed > capacity and not can_carry(network, view, allocation)
    elif verdict.outcome == "confirmed":
        for _ in range(2):
            assert can_carry(network, view, fill(rng, all_paths(view), view.capacities()))


@pytest.mark.parametrize("kind", ["routing", "bandwidth"])
def test_every_sound_view_is_confirmed_from_its_document(kind):
    for _, network in seeded_networks(150):
        assert verify(network, reduce(network, kind).document()).outcome == "confirmed"


def test_verdicts_on_published_and_inflated_views_agree_with_a_linear_program():
    outcomes = Counter()
    for rng, network in seeded_networks(100, most_switches=5, capacities=(2, 4, 6, 10, 18)):
        inflated = reduce(network, "bandwidth").document()
        rng.choice(inflated["edges"])["capacity_bps"] += 2
        for view in (reduce(network, "bandwidth", "published"), inflated):
            verdict = verify(network, view)
            outcomes[verdict.outcome] += 1
            assert_right(network, verdict, rng)
    assert min(outcomes["confirmed"], outcomes["refuted"]) > 40 and outcomes["undecided"] <= 2


def test_the_published_rule_is_caught_on_five_edges():
    verdict = verify(five_edges(), reduce(five_edges(), "routing", "published"))
    [branch] = verdict.document()["allocation"]
    assert (branch["nodes"], branch["rate_bps"]) == (["s2", "u", "d1"], 1)


def star_of(network, rate):
    rates = {"guaranteed_send_bps": rate, "guaranteed_receive_bps": rate}
    return {"kind": "star", "ports": [{"port": port.name, **rates} for port in network.ports()]}


def test_a_star_one_bit_too_large_is_refuted_though_every_pair_fits():
    ring = load_network("ring,6", 300)
    assert verify(ring, star_of(ring, 200)).outcome == "confirmed"
    verdict = verify(ring, star_of(ring, 201))
    assert verdict.outcome == "refuted" and len(verdict.counterexample.allocation) > 1
    assert_right(ring, verdict, None)


def test_a_star_is_known_by_its_ports_and_may_write_whole_numbers_with_a_point():
    ring = load_network("ring,4", 300)
    assert (
        verify(ring, {"ports": star_of(ring, 301.0)["ports"]}).view.links["s1-eth1:send"][3] == 301
    )


def test_no_proof_accepts_a_star_one_bit_too_large():
    ring = load_network("ring,4", 10**9, 10**10)
    true, false = (verify(ring, star_of(ring, 10**9 + extra)).view for extra in (0, 1))
    assert has_fixed_routing(ring, true) and unproven_extreme_points(ring, true) == []
    assert not has_fixed_routing(ring, false) and unproven_extreme_points(ring, false)


def test_extreme_points_match_solving_every_choice_of_tight_constraints():
    compared = 0
    for _, network in seeded_networks(40, most_switches=3, extra_links=1, capacities=(1, 2, 3, 5)):
        paths = all_paths(network)
        if not 2 <= len(paths) <= 4:
            continue
        uses = numpy.array([[name in path for path in paths] for name in network.links], float)
        rows = numpy.vstack([uses, -numpy.eye(len(paths))])
        limits = numpy.array([*network.capacities().values()] + [0] * len(paths))
        expected = set()
        for tight in map(list, combinations(range(len(rows)), len(paths))):
            if abs(numpy.linalg.det(rows[tight])) > 0.5:
                point = numpy.linalg.solve(rows[tight], limits[tight])
                slack = limits - rows @ point
                if slack.min() > -1e-9 and uses[slack[: len(uses)] < 1e-9].any(axis=0).all():
                    expected.add(tuple(point.round(6)))
        found = {
            tuple(round(float(c.get(p, 0)), 6) for p in paths) for c in _maximal_points(network)
        }
        assert found == expected
        compared += 1
    assert compared > 10


def test_members_are_not_taken_on_trust():
    document = reduce(five_edges(), "routing", "published").document()
    for members in (["v"], ["s1"], [["u"]], "u", None):
        next(node for node in document["nodes"] if node["id"] == "u")["members"] = members
        assert verify(five_edges(), document).outcome == "refuted"


@pytest.mark.parametrize(
    ("document", "fault"),
    [
        ({"kind": "star"}, "`ports` list"),
        ({"kind": "star", "ports": [{"port": "nope"}]}, "no edge port 'nope'"),
        ({"kind": "star", "ports": ["u-eth1"]}, r"ports\[0\]"),
        ({"kind": "star", "ports": [{"port": "u-eth1"}]}, "guaranteed_send_bps"),
        ({"nodes": [{"id": "h9", "kind": "host"}], "edges": []}, "host 'h9'"),
        ({"nodes": [{"id": "s1"}], "edges": []}, "no host, source or destination"),
    ],
)
def test_a_view_of_something_else_is_bad_input(document, fault):
    with pytest.raises(BadInput, match=fault):
        verify(five_edges(), document)


def test_a_braess_edge_that_costs_nothing():
    links = [("s", "a", 2), ("s", "b", 2), ("a", "b", 1), ("a", "c", 2), ("b", "c", 2)]
    network = build([*links, ("b", "e", 1), ("a", "e", 1), ("c", "d", 3), ("e", "d", 1)])
    free = [edge for edge in braess_edges(network) if edge.verdict.outcome == "confirmed"]
    assert free and all(edge.most_lost == 0 for edge in free)


def test_braess_edges_shrink_the_view_and_state_their_cost():
    outcomes = Counter()
    for rng, network in seeded_networks(120, most_switches=5, capacities=(2, 4, 6)):
        for links, saved, verdict, most_lost in braess_edges(network):
            rest = network.with_capacities(dict.fromkeys(links, 0))
            sizes = [len(reduce(each, "bandwidth").network.nodes) for each in (network, rest)]
            assert sizes[0] - sizes[1] == saved > 0
            assert (most_lost == 0) == (verdict.outcome == "confirmed")
            assert_right(rest, verdict, rng)
            outcomes[verdict.outcome] += 1
    assert outcomes["confirmed"] > 5 and outcomes["refuted"] > 5
