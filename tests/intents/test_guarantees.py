"""Beyond its figures, the star admits just what takes nothing from another port's guarantee."""

from collections import Counter
from contextlib import suppress

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_vswitch.errors import BadInput, Refused
from ryu_vswitch.intents import place
from ryu_vswitch.network import load_network
from tests.intents.fabrics import Desk, build, fabrics

M = 1_000_000
TREE = load_network("tree,2,2", 10 * M, 10 * M)


@st.composite
def trees(draw):
    size, capacity = draw(st.integers(2, 4)), st.sampled_from([4 * M, 10 * M, 30 * M])
    trunks = [(f"s{draw(st.integers(0, n - 1))}", f"s{n}", draw(capacity)) for n in range(1, size)]
    places = draw(st.lists(st.integers(0, size - 1), min_size=3, max_size=5))
    return build(trunks, [(f"h{n}", f"s{s}", draw(capacity)) for n, s in enumerate(places)])


def requests(data, network, most):
    ends = st.permutations(network.terminals()).map(lambda hosts: hosts[:2])
    rates = st.integers(1, 40).map(lambda n: n * M // 4)
    return data.draw(st.lists(st.tuples(ends, rates), min_size=1, max_size=most))


def refusal(desk, *request, **fields):
    with pytest.raises(Refused) as refused:
        desk.reserve(*request, **{"view": "star", **fields})
    return refused.value


def shortfall(desk):
    """How far the available figures are below the guaranteed ones less bookings."""
    star, ledger = desk.scene.star(), desk.registry.ledger
    available = star.available(ledger.free)
    return sum(
        max(0, guaranteed[port.name] - ledger.booked.get(link, 0)) - now[port.name]
        for port in desk.registry.network.ports()
        for link, guaranteed, now in (
            (port.ingress, star.send, available.send),
            (port.egress, star.receive, available.receive),
        )
    )


@settings(max_examples=40)
@given(trees(), st.data())
def test_on_a_tree_every_cut_keeps_room_for_what_is_guaranteed_across_it(network, data):
    desk = Desk(network)
    for ends, rate in requests(data, network, 8):
        with suppress(Refused):
            desk.reserve(*ends, rate, view="star")
        if desk.registry.intents and data.draw(st.integers(0, 3)) == 0:
            desk.remove(data.draw(st.sampled_from(sorted(desk.registry.intents))))
    star, sent, received = desk.scene.star(), Counter(), Counter()
    for intent in desk.registry.intents.values():
        sent[intent.spec.src] += intent.spec.rate
        received[intent.spec.dst] += intent.spec.rate
    graph = nx.Graph((link.source, link.target) for link in network.links.values())
    for link in network.links.values():
        cut = nx.restricted_view(graph, [], [(link.source, link.target)])
        near, send, receive = nx.node_connected_component(cut, link.source), 0, 0
        for port in network.ports():
            if port.terminal in near:
                send += max(0, star.send[port.name] - sent[port.terminal])
            else:
                receive += max(0, star.receive[port.name] - received[port.terminal])
        assert min(send, receive) <= desk.registry.ledger.free[link.id]


@settings(max_examples=40)
@given(trees(), st.data())
def test_on_an_idle_tree_the_star_admits_just_what_costs_no_figure(network, data):
    desk = Desk(network)
    for ends, rate in requests(data, network, 6):
        harmless = admitted = False
        with suppress(Refused):
            trial = desk.reserve(*ends, rate, view="bandwidth")
            harmless = shortfall(desk) == 0
            desk.remove(trial.id)
        with suppress(Refused):
            desk.remove(desk.reserve(*ends, rate, view="star").id)
            admitted = True
        assert admitted == harmless


@settings(max_examples=25)
@given(fabrics(), st.sampled_from([{}, {"split": "never"}, {"bidirectional": True}]), st.data())
def test_the_rate_that_a_refusal_offers_is_admitted_and_auto_gets_all_there_is(network, how, data):
    desk = Desk(network)
    for ends, rate in requests(data, network, 3):
        most, auto, fabric = (
            refusal(desk, *ends, 10**12, view=view, **how).details["max_rate_bps"]
            for view in ("star", "auto", "bandwidth")
        )
        assert most <= auto == fabric
        for view, offered in (("star", most), ("auto", auto)):
            if offered:
                desk.remove(desk.reserve(*ends, offered, view=view, **how).id)
        with suppress(Refused):
            desk.reserve(*ends, rate // 4, view="star")
        desk.check()


def test_neighbours_get_their_line_rate_and_other_ports_keep_their_figures():
    desk = Desk(TREE)
    assert desk.scene.star().send["s2-eth1"] == 5 * M
    intent = desk.reserve("h1", "h2", 6 * M, view="star", bidirectional=True)
    desk.resize(intent.id, 10 * M)
    assert shortfall(desk) == 0
    error = refusal(desk, "h3", "h4", 11 * M)
    assert (error.details["max_rate_bps"], error.details["other_view"]) == (10 * M, None)
    assert "auto" not in str(error)


def test_a_port_that_is_busy_with_its_neighbour_keeps_its_share_of_the_uplink():
    desk = Desk(TREE)
    desk.reserve("h2", "h1", 5 * M, view="star")
    error = refusal(desk, "h1", "h4", 6 * M)
    assert error.details["max_rate_bps"] == 5 * M
    assert "the star keeps it for other ports" in str(error)
    desk.reserve("h1", "h4", 6 * M, view="auto")


def test_a_share_of_the_uplink_that_is_in_use_is_not_counted_twice():
    desk = Desk(TREE)
    desk.reserve("h2", "h3", 4 * M, view="star")
    desk.reserve("h1", "h2", 5 * M, view="star")
    desk.reserve("h1", "h4", 5 * M, view="star")
    desk.reserve("h2", "h3", 1 * M, view="star")


def test_a_batch_cannot_take_spare_room_twice():
    with pytest.raises(Refused, match=r"intent 3 .*--view auto"):
        Desk(TREE).add(
            *({"src": "h1", "dst": dst, "rate_bps": 3 * M} for dst in ("h2", "h3", "h4"))
        )


def test_the_default_view_is_that_of_an_intent_that_names_none():
    request = {"src": "h1", "dst": "h4", "rate": "8Mbps"}
    assert place(TREE, [request], default_view="auto")[0]["view"] == "auto"
    with pytest.raises(Refused):
        place(TREE, [{**request, "view": "star"}], default_view="auto")
    with pytest.raises(BadInput, match="path needs"):
        place(TREE, [{**request, "path": ["edge"]}], default_view="auto")
    with pytest.raises(BadInput, match="default_view is one of"):
        place(TREE, [request], default_view="any")
