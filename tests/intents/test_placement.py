from contextlib import suppress
from itertools import combinations
from unittest.mock import Mock, patch

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ryu_vswitch.errors import BadInput, NotFound, Refused
from ryu_vswitch.intents.placement import Placer
from ryu_vswitch.network import load_network
from tests.intents.fabrics import Desk, build, fabrics

M = 1_000_000
HUGE = 10**12


def two_ways(upper=40 * M, lower=40 * M):
    trunks = [("a", "u", upper), ("u", "z", upper), ("a", "l", lower), ("l", "z", lower)]
    return Desk(build(trunks, [("h1", "a", 100 * M), ("h2", "z", 100 * M)]))


def all_paths(network):
    """Every loop-free path from h1 to h2, as lists of links."""
    graph = nx.MultiDiGraph((e.source, e.target, e.id, {}) for e in network.links.values())
    paths = nx.all_simple_edge_paths(graph, "h1", "h2")
    return [[network.links[id] for _, _, id in path] for path in paths]


def width(links):
    return min(link.capacity for link in links)


def check_limit(network, most, **fields):
    """The refusal names exactly `most`, and that much is then admitted."""
    desk = Desk(network)
    with pytest.raises(Refused) as refused:
        desk.reserve("h1", "h2", HUGE, **fields)
    assert refused.value.details["max_rate_bps"] == most
    intent = desk.reserve("h1", "h2", most, **fields) if most else None
    desk.check()
    return intent


@given(fabrics(2))
def test_a_split_gets_the_maximum_flow(network):
    graph = nx.DiGraph()
    for link in network.links.values():
        known = graph.get_edge_data(link.source, link.target, {"capacity": 0})["capacity"]
        graph.add_edge(link.source, link.target, capacity=known + link.capacity)
    check_limit(network, nx.maximum_flow_value(graph, "h1", "h2"))


@given(fabrics(2))
def test_one_path_gets_the_widest(network):
    intent = check_limit(network, max(map(width, all_paths(network))), split="never")
    assert len(intent.legs[0].branches) == 1


@given(fabrics(2), st.integers(0, 3))
def test_hop_limits(network, hops):
    short = [path for path in all_paths(network) if len(path) - 2 <= hops]
    intent = check_limit(network, max(map(width, short), default=0), max_hops=hops)
    assert not intent or len(intent.legs[0].paths[0]) - 2 <= hops


@given(fabrics(2), st.data())
def test_waypoints_are_passed_in_order_and_avoided_switches_are_not(network, data):
    switches = data.draw(st.permutations(network.switches()))
    via, avoid = switches[: data.draw(st.integers(1, 2))], switches[2:3]

    def obeys(links):
        nodes = [link.target for link in links]
        return [node for node in nodes if node in via] == via and not {*avoid} & {*nodes}

    most = max(map(width, filter(obeys, all_paths(network))), default=0)
    intent = check_limit(network, most, via=via, avoid=avoid)
    assert not intent or obeys([network.links[id] for id in intent.legs[0].paths[0]])


@given(fabrics(2))
def test_protection_is_found_whenever_two_disjoint_paths_exist(network):
    def cables(links):
        return {frozenset((link.id, link.reverse)) for link in links[1:-1]}

    paths = all_paths(network)
    pairs = [(a, b) for a, b in combinations(paths, 2) if not cables(a) & cables(b)]
    widths = [width(a + b) for a, b in pairs] + [width(path) for path in paths if len(path) == 2]
    intent = check_limit(network, max(widths, default=0), protect=True)
    if intent and intent.legs[0].backup:
        first, second = ([network.links[id] for id in path] for path in intent.legs[0].paths)
        assert not cables(first) & cables(second)


def test_protection_escapes_a_shortest_path_that_blocks_every_backup():
    cables = ["ab", "bc", "cz", "ad", "de", "ec", "bf", "fg", "gz"]
    desk = Desk(build([(*c, M) for c in cables], [("h1", "a", M), ("h2", "z", M)]))
    intent = desk.reserve("h1", "h2", M, protect=True)
    assert sorted(desk.switches(intent)) == ["a b f g z", "a d e c z"]


def test_one_path_is_used_while_one_has_room_and_a_split_is_even():
    desk = two_ways()
    intent = desk.reserve("h1", "h2", 40 * M)
    assert len(intent.legs[0].branches) == 1
    intent = desk.resize(intent.id, 60 * M)
    assert [rate for _, rate in intent.legs[0].branches] == [30 * M, 30 * M]


def test_the_emptier_of_two_short_paths_is_taken():
    desk = two_ways()
    first, second = (desk.reserve("h1", "h2", M) for _ in range(2))
    assert desk.switches(first) != desk.switches(second)


def test_a_resize_moves_only_when_it_must():
    desk = two_ways(upper=20 * M)
    blocker = desk.reserve("h1", "h2", 35 * M)
    intent = desk.reserve("h1", "h2", 10 * M)
    desk.remove(blocker.id)
    assert desk.switches(desk.resize(intent.id, 20 * M)) == ["a u z"]
    assert desk.switches(desk.resize(intent.id, 21 * M)) == ["a l z"]


def test_a_link_can_be_avoided_or_required_by_its_port():
    desk = two_ways()
    port = next(e.source_port for e in desk.registry.network.outgoing["u"] if e.target == "z")
    assert desk.switches(desk.reserve("h1", "h2", M, avoid=[port])) == ["a l z"]
    both_ways = desk.reserve("h1", "h2", M, via=[port], bidirectional=True)
    assert desk.switches(both_ways) == ["a u z", "z u a"]
    with pytest.raises(NotFound, match="nowhere"):
        desk.reserve("h1", "h2", M, avoid=["nowhere"])


def test_the_star_refuses_what_another_view_would_take():
    desk = Desk(load_network("linear,4", 10 * M, 100 * M))
    star = desk.scene.star()
    guaranteed = min(star.send["s2-eth1"], star.receive["s3-eth1"])
    assert guaranteed < 10 * M
    with pytest.raises(Refused, match='add --view auto, or "view": "auto"') as refused:
        desk.reserve("h2", "h3", 10 * M, view="star")
    assert refused.value.details["max_rate_bps"] == guaranteed
    desk.reserve("h2", "h3", 10 * M, view="bandwidth")


def test_following_the_template_costs_other_ports_nothing():
    desk = Desk(load_network("fattree,4"))
    desk.reserve("h1", "h16", 80 * M, view="star", split="always")
    send, receive = desk.scene.star().available(desk.registry.ledger.free)
    assert sorted(send.values()) == sorted(receive.values()) == [20 * M] + [100 * M] * 15


def test_a_batch_is_all_or_nothing_and_names_its_culprit():
    desk = two_ways()
    batch = [{"src": "h1", "dst": "h2", "rate_bps": rate * M} for rate in (50, 31)]
    with pytest.raises(Refused, match="intent 2") as refused:
        desk.add(*batch)
    assert refused.value.details["index"] == 1
    assert refused.value.details["max_rate_bps"] <= 30 * M
    assert not desk.registry.intents


def test_a_view_path_must_join_the_two_ends():
    desk = two_ways()
    view = desk.scene.view("routing")
    back = desk.reserve("h2", "h1", M).legs[0].paths[0]
    with pytest.raises(BadInput, match="leads from h2 to h1"):
        desk.reserve("h1", "h2", M, view="routing", path=list(view.project(back)))


matches = st.fixed_dictionaries(
    {}, optional={"dscp": st.integers(0, 1), "proto": st.sampled_from(["tcp", "udp"])}
) | st.fixed_dictionaries(
    {"proto": st.just("udp")},
    optional={name: st.integers(0, 1) for name in ("src_port", "dst_port", "dscp")},
)


@given(st.lists(matches, max_size=6))
def test_an_intent_is_refused_just_when_a_packet_would_have_two_equal_owners(asked):
    desk = two_ways()
    packets = [
        {"proto": proto, "src_port": a, "dst_port": b, "dscp": dscp}
        for proto in ("tcp", "udp", "icmp")
        for a in range(3)
        for b in range(3)
        for dscp in range(3)
    ]
    admitted = []
    for match in asked:
        mine = {n for n, packet in enumerate(packets) if match.items() <= packet.items()}
        if all(not mine & other or mine < other or other < mine for other in admitted):
            admitted.append(mine)
        with suppress(Refused):
            desk.reserve("h1", "h2", 1, match=match)
        assert len(desk.registry.intents) == len(admitted)


@pytest.mark.parametrize("split", ["auto", "never"])
def test_a_bottleneck_leaves_out_full_links_that_are_not_on_the_way(split):
    desk = Desk(build([("a", "aside", M)], [("h1", "a", 100 * M), ("h2", "a", 10 * M)]))
    desk.registry.move_to(desk.registry.network.with_capacities({"a-eth3:aside-eth1": 0}))
    desk.registry.commit()
    with pytest.raises(Refused) as refused:
        desk.reserve("h1", "h2", 20 * M, split=split)
    assert refused.value.details["bottleneck"]["links"] == ["a-eth2:host"]


def test_when_a_solver_saves_a_batch_its_unsplittable_intents_are_placed_too():
    desk = Desk(build([("a", "z", 10**7)], [("h1", "a", 10**7), ("h2", "z", 10**7)]))
    # Where a star was solved again on what is left, a template that fails is not the last word.
    desk.scene.templates = lambda: [Mock(residuals=[0], template=desk.scene.star().template)]
    both = {"src": "h1", "dst": "h2", "view": "bandwidth", "rate_bps": 4 * 10**6}
    with patch.object(Placer, "_by_template", return_value=None):
        desk.add({**both, "split": "always"}, {**both, "split": "never"})
        desk.check()
        with pytest.raises(Refused, match="intent 2"):
            desk.add({**both, "split": "always", "rate_bps": 1}, {**both, "split": "never"})
