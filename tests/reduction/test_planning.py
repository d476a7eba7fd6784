import pytest

from ryu_vswitch.errors import BadInput, Refused
from ryu_vswitch.network import Branch, load_network
from ryu_vswitch.reduction import attach_terminals, check_allocation, minimize, paper_dag
from tests.reduction.oracles import (
    all_paths,
    build,
    fill,
    most_load,
    seeded_networks,
)


def total(network):
    return sum(network.capacities().values())


def is_duplex(network):
    return any(link.reverse for link in network.links.values())


def test_theorems_1_and_2_brute_force_dag_opt_and_a_linear_program_agree_on_dags():
    lowered = 0
    for _, network in seeded_networks(60, ["dag"], most_switches=4, extra_links=3):
        expected = {link: round(most_load(network, link)) for link in network.links}
        assert minimize(network, "brute-force").capacities() == expected
        assert minimize(network, "dag-opt").capacities() == expected
        assert not minimize(network, "dag-opt").notes
        lowered += 0 < sum(expected.values()) < total(network)
    assert lowered > 20


def test_theorem_2_dag_opt_matches_networkx_on_a_large_dag():
    import networkx

    network = paper_dag("hypercube-32")
    graph = networkx.DiGraph()
    for link in network.links.values():
        tail = "S" if link.source.startswith("src") else link.source
        head = "D" if link.target.startswith("dst") else link.target
        so_far = graph.get_edge_data(tail, head, {"capacity": 0})["capacity"]
        graph.add_edge(tail, head, capacity=so_far + link.capacity)
    into = {n: networkx.maximum_flow_value(graph, "S", n) for n in network.switches()}
    out_of = {n: networkx.maximum_flow_value(graph, n, "D") for n in network.switches()}
    for link in minimize(network).links.values():
        width = network.links[link.id].capacity
        bounds = width, into.get(link.source, width), out_of.get(link.target, width)
        assert link.capacity == min(bounds)


def test_theorem_1_with_cycles_brute_force_is_the_least_and_the_others_are_safe():
    shapes = ["duplex", "lopsided", "directed"]
    for _, network in seeded_networks(24, shapes, most_switches=4, extra_links=3):
        least, optimal, local = (minimize(network, m) for m in ("brute-force", "dag-opt", "wpp"))
        for name in network.links:
            load = most_load(network, name, loops=not is_duplex(network))
            assert load - 1e-6 <= least.links[name].capacity < load + 1 - 1e-6
            assert least.links[name].capacity <= optimal.links[name].capacity
            assert optimal.links[name].capacity <= local.links[name].capacity


@pytest.mark.parametrize("method", ["wpp", "dag-opt"])
def test_theorem_3_every_allocation_still_fits(method):
    for rng, network in seeded_networks(500):
        planned = minimize(network, method).capacities()
        assert all(planned[name] <= link.capacity for name, link in network.links.items())
        paths = all_paths(network, loops=not is_duplex(network))
        room = network.capacities()
        fill(rng, paths, room)
        assert all(
            link.capacity - room[name] <= planned[name] for name, link in network.links.items()
        )


def test_theorem_3_wpp_reaches_the_same_fixed_point_as_propagating_at_random():
    for rng, network in seeded_networks(500, most_switches=10):
        width, duplex, before = network.capacities(), is_duplex(network), None
        while width != before:
            before = dict(width)
            for name, u, v, *_ in rng.sample(list(network.links.values()), len(width)):
                into = [e.id for e in network.incoming[u] if not (duplex and e.source == v)]
                out = [e.id for e in network.outgoing[v] if not (duplex and e.target == u)]
                for node, links in ((u, into), (v, out)):
                    if network.is_switch(node):
                        width[name] = min(width[name], sum(width[link] for link in links))
        assert minimize(network, "wpp").capacities() == width


def test_theorem_4_wpp_is_minimal_on_forests():
    for _, network in seeded_networks(60, extra_links=0, capacities=(1, 2, 3, 5, 9)):
        expected = {link: round(most_load(network, link)) for link in network.links}
        assert minimize(network, "wpp").capacities() == expected


@pytest.mark.parametrize("k", [2, 3, 10])
def test_rate_5b_wpp_can_be_arbitrarily_far_from_minimal(k):
    links = [("v", "d", 1)]
    for at in range(k):
        links += [(f"s{at}", "u", k), ("u", f"m{at}", 1), (f"m{at}", "v", 1)]
    assert total(minimize(build(links), "wpp")) == k * k + 2 * k + 1
    assert total(minimize(build(links), "dag-opt")) == 3 * k + 1


def test_dag_opt_keeps_a_link_that_one_maximum_flow_leaves_empty():
    network = build([("s", "u", 1), ("u", "v", 1), ("v", "d", 1), ("s", "v", 1)])
    assert total(minimize(network, "dag-opt")) == 4


def test_dag_opt_says_when_it_may_not_be_minimal_and_leaves_its_input_alone():
    network = load_network("ring,4", 10**12, 3)
    assert "may not be minimal" in minimize(network, "dag-opt").notes[-1]
    assert not network.notes and max(network.capacities().values()) == 10**12


@pytest.mark.parametrize(
    ("network", "limit"), [(paper_dag("swdc-16"), "18 links"), (load_network("fattree,4"), "5,000")]
)
def test_brute_force_states_its_limit(network, limit):
    with pytest.raises(BadInput, match=limit):
        minimize(network, "brute-force")


def test_footnote_1_a_source_or_destination_inside_the_network_still_forwards():
    inner = build([("a", "b", 2), ("b", "c", 9), ("c", "e", 4)])
    network = attach_terminals(inner, sources=["a", "b"], destinations=["c"])
    assert [minimize(network).links[name].capacity for name in inner.links] == [2, 9, 0]
    with pytest.raises(BadInput, match="'z' is not a switch"):
        attach_terminals(inner, ["z"])


def test_an_allocation_may_revisit_a_switch_but_not_a_link_and_must_fit():
    network = build([("s", "u", 5), ("u", "v", 2), ("v", "u", 5), ("u", "d", 5)])
    start, there, back, end = network.links
    looped, direct = Branch((start, there, back, end), 2), Branch((start, end), 3)
    check_allocation(network, [looped, direct])
    with pytest.raises(Refused, match="6 bit/s"):
        check_allocation(network, [direct, direct])
    with pytest.raises(BadInput, match="node 'u' twice"):
        check_allocation(network, [looped], loop_free=True)
    with pytest.raises(BadInput, match="twice"):
        check_allocation(network, [Branch((start, there, back, there, back, end), 1)])
    with pytest.raises(BadInput, match="zero or more"):
        check_allocation(network, [direct._replace(rate=-1)])
