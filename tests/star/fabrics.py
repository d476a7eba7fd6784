"""Fabrics, traffic and a checker for the star's tests. None of it uses the star's code."""

import random
from collections import Counter

import networkx as nx
from hypothesis import strategies as st

from ryu_vswitch.network.model import Kind, Network

M = 10**6


def fabric(links, hosts, one_way=()):
    """Links are (switch, switch, capacity); hosts are (switch, line rate), named h1, h2 and on."""
    network = Network()
    for name in [*(s for s, _ in hosts), *(s for link in (*links, *one_way) for s in link[:2])]:
        if name not in network.nodes:
            network.add_node(name)
    for number, (switch, rate) in enumerate(hosts, 1):
        network.add_node(f"h{number}", Kind.HOST)
        network.add_duplex(f"h{number}", switch, rate)
    for link in links:
        network.add_duplex(*link)
    for link in one_way:
        network.add_link(*link)
    return network


@st.composite
def fabrics(draw, most_switches=7, awkward=True):
    """Unequal odd capacities and parallel links; if awkward, one-way, dead and missing ones too."""
    rng = random.Random(draw(st.integers(0, 2**32)))
    names = [f"s{number}" for number in range(rng.randint(2, most_switches))]
    unit = rng.choice([101, M + 1, 10**10 + 7]) if awkward else M
    sizes = rng.choice([[1], [1, 2, 3], [1, 1, 4, 10, 40]])
    pairs = [(name, rng.choice(names[:i])) for i, name in enumerate(names) if i]
    pairs += [rng.sample(names, 2) for _ in range(rng.randint(0, len(names) + 2))]
    links = [(*pair, unit * rng.choice(sizes)) for pair in pairs]
    hosts = [(rng.choice(names), unit * rng.choice(sizes)) for _ in range(rng.randint(2, 8))]
    if not awkward or rng.random() < 0.6:
        return fabric(links, hosts)
    rng.shuffle(links)
    cut = rng.randint(0, len(links))
    links = [(a, b, capacity * (rng.random() > 0.15)) for a, b, capacity in links]
    return fabric(links[:cut], [*hosts, (names[0], 0)], links[cut:])


def book_at_random(network, rng, count):
    """What is free after bookings on arbitrary simple paths, which follow no template."""
    free = network.capacities()
    for _ in range(count):
        source, target = rng.sample(network.terminals(), 2)
        graph = nx.DiGraph()
        graph.add_nodes_from(network.nodes)
        for link in rng.sample(list(network.links.values()), len(free)):
            if free[link.id] and (link.source == source or network.is_switch(link.source)):
                graph.add_edge(link.source, link.target, id=link.id, weight=rng.random() ** 4)
        if nx.has_path(graph, source, target):
            nodes = nx.shortest_path(graph, source, target, "weight")
            path = [graph.edges[hop]["id"] for hop in zip(nodes, nodes[1:])]
            room = min(free[link] for link in path)
            rate = room if rng.random() < 0.1 else rng.randint(0, room // 2)
            for link in path:
                free[link] -= rate
    return free


def filling_batch(network, star, figures, rng, style):
    """(source, target, rate) until no pair of one part has anything left at both ends."""
    send, receive = dict(figures.send), dict(figures.receive)
    ports = network.ports()
    pairs = [
        (a, b)
        for a in ports
        for b in ports
        if a.terminal != b.terminal and star.part_of[a.name] == star.part_of[b.name]
    ]
    rng.shuffle(pairs)
    if style == "farthest":
        graph = nx.DiGraph((link.source, link.target) for link in network.links.values())
        hops = dict(nx.all_pairs_shortest_path_length(graph))
        pairs.sort(key=lambda pair: -hops[pair[0].switch].get(pair[1].switch, 0))
    batch = []
    for partly in [True, False] if style == "scattered" else [False]:
        for a, b in pairs[: 3 * len(ports)] if partly else pairs:
            rate = min(send[a.name], receive[b.name])
            rate = rng.randint(0, rate) if partly else rate
            if rate:
                send[a.name] -= rate
                receive[b.name] -= rate
                batch.append((a.terminal, b.terminal, rate))
    return batch


def assert_simple_path(network, path, source, target):
    links = [network.links[link] for link in path]
    nodes = [links[0].source, *(link.target for link in links)]
    assert [link.source for link in links] == nodes[:-1]
    assert (nodes[0], nodes[-1]) == (source, target)
    assert len(set(nodes)) == len(nodes)
    assert all(network.is_switch(node) for node in nodes[1:-1])


def assert_routed(network, free, batch, routed):
    assert routed is not None
    assert len(routed) == len(batch)
    load = Counter()
    for (source, target, rate, *_), branches in zip(batch, routed):
        assert sum(branch.rate for branch in branches) == rate
        for branch in branches:
            assert type(branch.rate) is int and branch.rate > 0
            assert_simple_path(network, branch.links, source, target)
            load.update(dict.fromkeys(branch.links, branch.rate))
    assert {link: rate for link, rate in load.items() if rate > free[link]} == {}


def beyond_hubs(routing):
    """A fabric, and what is free on it, where this routing is fairer than one set of hubs."""
    if routing == "shortcut":
        rings = [(f"{s}{n}", f"{s}{(n + 1) % 10}", 100 * M) for s in "ab" for n in range(10)]
        network = fabric([*rings, ("a0", "b0", 200 * M)], [(ring[0], 100 * M) for ring in rings])
        return network, book_at_random(network, random.Random(2), 10)
    links = [
        (*ends, n * M) for ends, n in zip(["ab", "ad", "bc", "bd", "cd"], [20, 10, 10, 10, 30])
    ]
    network = fabric(links, [(switch, n * M) for switch, n in zip("abcd", [20, 30, 10, 30])])
    left = {"d-eth4:c-eth3": 6, "a-eth2:b-eth2": 10, "host:d-eth1": 3, "c-eth2:b-eth3": 1}
    return network, {**network.capacities(), **{link: n * M for link, n in left.items()}}
