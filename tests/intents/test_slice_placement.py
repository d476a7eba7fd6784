"""Slices' trees and bookings, against linear programs and a search of all trees."""

import random
from itertools import combinations, permutations

import networkx as nx
import pytest
from scipy.optimize import linprog

from ryu_vswitch.errors import BadInput, Refused
from ryu_vswitch.intents import place
from ryu_vswitch.network import load_network
from ryu_vswitch.network.model import Kind, Network

M = 10**6


def request(members):
    own = {name: {"send_bps": send, "receive_bps": receive} for name, (send, receive) in members}
    return {"members": own}


def random_case(seed, capacities, is_even=False):
    chance = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(6, 4 if seed % 2 else 2, 0.5, seed=seed)
    network, members = Network(), []
    for switch in graph:
        network.add_node(f"s{switch}")
    for a, b in list(graph.edges)[:9] + list(nx.bfs_edges(graph, 0)):
        if not any(link.target == f"s{b}" for link in network.outgoing[f"s{a}"]):
            network.add_duplex(f"s{a}", f"s{b}", chance.choice(capacities))
    for number in range(chance.randint(2, 5)):
        network.add_node(f"h{number}", Kind.HOST)
        network.add_duplex(f"h{number}", f"s{chance.randrange(6)}", 1000)
        send = chance.randint(1, 40)
        members.append((f"h{number}", (send, send if is_even else chance.randint(1, 40))))
    return network, members


def worst_loads(network, members, slice):
    """By link: the most that any traffic within the members' rates puts on it, as an LP."""
    names = [name for name, _ in members]
    pairs = list(permutations(names, 2))
    shares = {}
    for tree in slice["trees"]:
        graph = nx.DiGraph()
        graph.add_edges_from((*network.links[id][1:3], {"id": id}) for id in tree["links"])
        assert nx.is_tree(graph.to_undirected())
        for index, pair in enumerate(pairs):
            for hop in nx.utils.pairwise(nx.shortest_path(graph, *pair)):
                shares.setdefault(graph.edges[hop]["id"], [0] * len(pairs))[index] -= tree["share"]
    rows = [[pair[way] == name for pair in pairs] for name in names for way in (0, 1)]
    limits = [rate for _, rates in members for rate in rates]
    return {id: -linprog(cost, rows, limits).fun for id, cost in shares.items()}


def cheapest_tree(network, members):
    """The least that any tree with room books, or None."""
    rates = dict(members)
    cables = [link for link in network.links.values() if link.id < link.reverse]
    trunks = [link for link in cables if rates.keys().isdisjoint(link[1:3])]
    ports, costs = [link for link in cables if link not in trunks], []
    for chosen in combinations(trunks, 5):
        graph = nx.Graph((*link[1:3], {"room": link.capacity}) for link in (*chosen, *ports))
        if len(graph) < len(network.nodes) or not nx.is_tree(graph):
            continue
        needs = []
        for parent, child in nx.bfs_edges(graph, "s0"):
            side = nx.node_connected_component(nx.restricted_view(graph, [parent], []), child)
            for here in (rates.keys() & side, rates.keys() - side):
                send = sum(rates[name][0] for name in here)
                receive = sum(rates[name][1] for name in rates.keys() - here)
                needs.append((min(send, receive), graph.edges[parent, child]["room"]))
        if all(need <= room for need, room in needs):
            costs.append(sum(need for need, _ in needs))
    return min(costs, default=None)


def test_four_pods_book_a_third_of_what_their_pairs_would():
    network, hosts = load_network("fattree,4"), ["h1", "h5", "h9", "h13"]
    (slice,) = place(network, [{"members": hosts, "rate": "10M"}])
    pairs = [{"src": a, "dst": b, "rate": "10M"} for a, b in permutations(hosts, 2)]
    paths = [path for intent in place(network, pairs, "bandwidth") for path in intent["paths"]]
    assert slice["booked_bps"] == 240 * M
    assert sum(path["rate_bps"] * len(path["links"]) for path in paths) == 720 * M


@pytest.mark.parametrize("fabric", ["fattree,4", "fattree,8", "leafspine,4,4,4"])
def test_a_fabric_that_does_not_block_holds_all_its_hosts_at_line_rate(fabric):
    network = load_network(fabric)
    (slice,) = place(network, [{"members": network.terminals(), "rate": "100M"}])
    assert len(slice["trees"]) > 1 and sum(tree["share"] for tree in slice["trees"]) == 1


def test_with_room_and_even_rates_no_tree_is_cheaper():
    for seed in range(0, 16, 3):
        network, members = random_case(seed, [1000], is_even=True)
        assert place(network, [request(members)])[0]["booked_bps"] == cheapest_tree(
            network, members
        )


def test_bookings_are_the_worst_case_and_a_refusal_names_a_rate_that_fits():
    outcomes = set()
    for seed in range(24):
        network, members = random_case(seed, [8, 15, 30, 60])
        try:
            (slice,) = place(network, [request(members)])
            outcomes.add("split" if slice["trees"][1:] else "tree")
        except Refused as error:
            most = error.details["max_rate_bps"]
            assert error.details["bottleneck"]["links"] and most
            members = [(name, tuple(min(r, most) for r in rates)) for name, rates in members]
            (slice,) = place(network, [request(members)])
            outcomes.add("refused")
        loads = worst_loads(network, members, slice)
        for link in slice["links"]:
            assert (
                loads[link["id"]] - 1e-6 <= link["booked_bps"] <= network.links[link["id"]].capacity
            )
            assert slice["trees"][1:] or link["booked_bps"] == pytest.approx(loads[link["id"]])
    assert outcomes == {"tree", "split", "refused"}


def test_a_refusal_names_the_bottleneck_and_the_exact_limit():
    members = ["h1", "h2", "h3", "h4"]
    with pytest.raises(Refused, match=r"s1 -> s2.*at most 25 Mbit/s fits") as refused:
        place(load_network("dumbbell"), [{"members": members, "rate": "40M"}])
    assert refused.value.details["max_rate_bps"] == 25 * M
    with pytest.raises(Refused) as refused:
        place(load_network("single,3"), [{"members": {"h1": "150M", "h2": "60M", "h3": "60M"}}])
    assert refused.value.details["max_rate_bps"] == 100 * M
    assert refused.value.details["bottleneck"]["port"] == "s1-eth1"


def test_those_who_only_send_or_only_receive_book_one_way():
    members = [("h1", (5, 0)), ("h2", (7, 0)), ("h3", (0, 9))]
    (slice,) = place(load_network("linear,3"), [request(members)])
    booked = {(link["source"], link["target"]): link["booked_bps"] for link in slice["links"]}
    wanted = {"h1 s1": 5, "h2 s2": 7, "s1 s2": 5, "s2 s3": 9, "s3 h3": 9}
    assert booked == {tuple(ends.split()): rate for ends, rate in wanted.items()}


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"members": ["h1"], "rate": "1M"}, "at least 2"),
        ({"members": ["h1", "h2", "h1"], "rate": "1M"}, "h1 is listed 2 times"),
        ({"members": ["h1", "s1-eth1"], "rate": "1M"}, "are the same"),
        ({"members": ["h1", "h2"]}, "h1 needs a rate"),
        ({"members": {"h1": {"send": "1M"}, "h2": "1M"}}, "h1 needs a receive rate"),
        ({"members": {"h1": {"send": "0M"}, "h2": "1M"}}, "h1 needs a receive rate"),
        ({"members": {"h1": 5, "h2": "1M"}}, "members.h1: a bare number.*send_bps"),
        ({"members": {"h1": {"send": 5}, "h2": "1M"}}, "members.h1.send: a bare number.*send_bps"),
        (request([("h1", (0, 0)), ("h2", (1, 1))]), "neither send nor receive"),
        (request([("h1", (1, 0)), ("h2", (1, 0))]), "no member could send"),
    ],
)
def test_a_faulty_request_is_told_why(fields, said):
    with pytest.raises(BadInput, match=said):
        place(load_network("linear,2"), [fields])
