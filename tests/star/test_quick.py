import pickle
import subprocess
import sys
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_vswitch.network import Kind, Network, from_networkx, load_network
from ryu_vswitch.star import check_certificate, quick_star
from ryu_vswitch.star.templates.worst_case import least_weights
from tests.star.fabrics import M, fabric
from tests.star.oracles import ecmp_rate, worst_load


def all_figures(star):
    return {*star.send.values(), *star.receive.values()}


@pytest.mark.parametrize("source", ["fattree,4", "fattree,6", "fattree,14", "leafspine,5,17,17"])
def test_a_clos_with_equal_links_is_at_exactly_line_rate(source):
    network = load_network(source, 95_000_001)
    star = quick_star(network)
    assert all_figures(star) == {95_000_001}
    assert (star.method, star.final) == ("ecmp", True)
    assert check_certificate(network, star.certificate()) == (star.send, star.receive)


def test_a_fat_tree_spreads_over_every_shortest_path():
    star = quick_star(load_network("fattree,4"))
    for target, count, length in ("h2", 1, 2), ("h3", 2, 4), ("h16", 4, 6):
        template = [(len(path), share) for path, share in star.template("h1", target)]
        assert template == [(length, Fraction(1, count))] * count


@pytest.mark.parametrize("seed", range(4, 9))
def test_the_quick_star_is_never_below_what_ecmp_truly_allows(seed):
    network = from_networkx(nx.connected_watts_strogatz_graph(14, 4, 0.4, seed=seed), 100 * M)
    star = quick_star(network)
    check_certificate(network, star.certificate())
    assert min(all_figures(star)) >= ecmp_rate(network) * (1 - 1e-5)


@given(st.integers(0, 2**32))
@settings(max_examples=40)
def test_the_least_weights_give_the_worst_load(seed):
    rng = np.random.default_rng(seed)
    shares = rng.integers(0, rng.choice([2, 5, 1000]), rng.integers(1, 8, 2))
    send, receive = (rng.integers(1, 9, size) / 3 for size in shares.shape)
    weights, _ = least_weights(shares, send, receive)
    assert weights.min() >= 0
    assert (weights[: len(send), None] + weights[len(send) :] >= shares).all()
    worst = worst_load(
        dict(np.ndenumerate(shares)), dict(enumerate(send)), dict(enumerate(receive))
    )
    assert weights @ np.append(send, receive) == pytest.approx(worst)


def test_contraction_adds_up_paths_of_unequal_length():
    links = [("a", "b", 30 * M), ("a", "x", 70 * M), ("x", "y", 70 * M), ("y", "b", 70 * M)]
    star = quick_star(fabric(links, [("a", 100 * M), ("b", 100 * M)]))
    assert all_figures(star) == {100 * M}
    assert star.method == "contraction"
    assert [share for _, share in star.template("h1", "h2")] == [Fraction(7, 10), Fraction(3, 10)]


def test_a_single_bottleneck_is_shown_to_the_bit():
    star = quick_star(fabric([("a", "b", 2 * M + 1)], [("a", 100 * M), ("b", 100 * M)]))
    assert all_figures(star) == {2 * M + 1}
    document = star.document()
    assert sorted(document["limiting_links"]) == ["a-eth2:b-eth2", "b-eth2:a-eth2"]
    assert (document["bound_bps"], document["gap"]) == (2 * M + 1, 0)


def test_each_part_of_a_partitioned_fabric_is_a_star():
    links = [("a", "b", 10 * M), ("b", "c", 0), ("c", "d", 100 * M)]
    network = fabric(links, [(switch, 100 * M) for switch in "abcde"])
    star = quick_star(network)
    document = star.document()
    assert document["parts"] == 3
    assert [(port["part"], port["guaranteed_send_bps"] // M) for port in document["ports"]] == [
        (1, 10), (1, 10), (2, 100), (2, 100), (3, 100),
    ]  # fmt: skip
    assert star.template("h1", "h3") == star.template("h1", "h1") == []


def test_one_way_links_never_promise_a_missing_path():
    network = Network()
    for switch in "uv":
        network.add_node(switch)
        network.add_node(f"to-{switch}", Kind.SOURCE)
        network.add_node(f"from-{switch}", Kind.DESTINATION)
        network.add_link(f"to-{switch}", switch, M)
        network.add_link(switch, f"from-{switch}", M)
    network.add_link("u", "v", M)
    star = quick_star(network)
    assert star.template("to-v", "from-u") == []
    assert star.document()["parts"] == 2


def test_a_terminal_uses_its_ports_in_proportion():
    network = fabric([("a", "b", 100 * M)], [("a", 10 * M), ("b", 40 * M)])
    network.add_duplex("h1", "b", 30 * M)
    template = quick_star(network).template("h1", "h2")
    assert [(len(path), share) for path, share in template] == [
        (2, Fraction(3, 4)),
        (3, Fraction(1, 4)),
    ]


def test_an_empty_network_is_an_empty_star():
    star = quick_star(Network())
    assert star.available({}) == ({}, {})
    assert star.document()["ports"] == []
    assert check_certificate(Network(), star.certificate()) == ({}, {})


def test_a_long_chain_is_no_deep_clos():
    links = [(f"s{n}", f"s{n + 1}", M) for n in range(1200)]
    assert all_figures(quick_star(fabric(links, [("s0", M), ("s1200", M)]))) == {M}


def test_a_short_link_lowers_only_the_ports_that_it_concerns():
    network = load_network("fattree,4")
    star, free = quick_star(network), network.capacities()
    free[star.template("h1", "h16")[0][0][1]] = 50 * M
    available = star.available(free)
    assert set(available.receive.values()) == {100 * M}
    lowered = {p.terminal: available.send[p.name] for p in network.ports()}
    assert {h: rate for h, rate in lowered.items() if rate < 100 * M} == {
        "h1": 50 * M,
        "h2": 50 * M,
    }


def test_booking_along_the_template_lowers_no_other_port():
    network = load_network("fattree,4")
    star, free = quick_star(network), network.capacities()
    for path, share in star.template("h1", "h16"):
        for link in path:
            free[link] -= int(60 * M * share)
    available = star.available(free)
    for figures in available:
        assert sorted(figures.values()) == [40 * M] + [100 * M] * 15


def test_the_document_names_hosts_and_shows_what_is_available():
    network = fabric([], [("s1", 10 * M), ("s1", 10 * M)])
    star = quick_star(network)
    available = star.available({**network.capacities(), "host:s1-eth1": 4 * M})
    first, second = star.document(available, {"s1-eth1": ["alpha", "beta"]})["ports"]
    assert second["hosts"] == ["h2"]
    assert first == {
        "port": "s1-eth1",
        "hosts": ["alpha", "beta"],
        "part": 1,
        "line_rate_bps": 10 * M,
        "guaranteed_send_bps": 10 * M,
        "guaranteed_receive_bps": 10 * M,
        "available_send_bps": 4 * M,
        "available_receive_bps": 10 * M,
    }


def test_a_star_survives_pickling_and_grows_with_the_fabric_not_the_pairs():
    small, large = (load_network(f"fattree,{k}") for k in (8, 16))
    stored = [pickle.dumps(quick_star(network)) for network in (small, large)]
    growth = len(large.terminals()) / len(small.terminals())
    assert len(stored[1]) / len(stored[0]) < 2 * growth
    assert pickle.loads(stored[0]).template("h1", "h99") == quick_star(small).template("h1", "h99")


def test_no_solver_is_loaded_to_build_or_check_a_quick_star():
    script = """
import sys
from ryu_vswitch.network import load_network
from ryu_vswitch.star import check_certificate, quick_star
network = load_network("ring,5")
check_certificate(network, quick_star(network).certificate())
sys.exit(", ".join({"scipy", "highspy"} & sys.modules.keys()) or 0)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
