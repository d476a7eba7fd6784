"""Linear programs that judge a star, written from the definitions."""

import itertools
from collections import Counter, defaultdict

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment, linprog


def worst_load(shares, send, receive):
    """The most that traffic within the figures puts on a link with these shares by pair."""
    pairs = list(shares)
    rows = [[s == name for s, _ in pairs] for name in send]
    rows += [[d == name for _, d in pairs] for name in receive]
    limits = np.array([*send.values(), *receive.values()], dtype=float)
    unit = limits.max() or 1
    gains = [-float(shares[pair]) for pair in pairs]
    return -linprog(gains, A_ub=np.array(rows, dtype=float), b_ub=limits / unit).fun * unit


def assert_template_fits(network, star, figures, free):
    """No traffic within the figures, sent along the template, overloads a link."""
    ports = network.ports()
    send, receive = Counter(), Counter()
    for port in ports:
        send[port.terminal] += figures.send[port.name]
        receive[port.terminal] += figures.receive[port.name]
    shares = defaultdict(Counter)
    for a, b in itertools.product(ports, ports):
        together = a.terminal != b.terminal and star.part_of[a.name] == star.part_of[b.name]
        if together and figures.send[a.name] and figures.receive[b.name]:
            assert sum(share for _, share in star.template(a.terminal, b.terminal)) == 1
    for pair in itertools.permutations(network.terminals(), 2):
        for path, share in star.template(*pair):
            for link in path:
                shares[link][pair] += share
    for link, by_pair in shares.items():
        if sum(share * send[pair[0]] for pair, share in by_pair.items()) > free[link]:
            assert worst_load(by_pair, send, receive) <= free[link] * (1 + 1e-9), link


def best_common_share(network, free, send, receive):
    """The largest multiple of these rates that all ports can have at once under any fixed routing.

    Each pair of switches has its own flow. A link's worst load is a transportation problem, whose
    dual (a weight for each sender and each receiver) keeps the whole program linear.
    """
    links = [x for x in network.links.values() if all(map(network.is_switch, x[1:3]))]
    unit = max(link.capacity for link in links)
    totals = {"send": Counter(), "receive": Counter()}
    for port in network.ports():
        totals["send"][port.switch] += send[port.name] / unit
        totals["receive"][port.switch] += receive[port.name] / unit
    column = defaultdict(itertools.count().__next__)
    share = column["share"]
    equal, below = [], [({share: 1}, 1000)]
    for source, target in itertools.product(+totals["send"], +totals["receive"]):
        if source == target:
            continue
        rows = {switch: Counter() for switch in network.switches()}
        rows[source][share], rows[target][share] = -1, 1
        for link in links:
            flow = column[source, target, link.id]
            rows[link.source][flow] += 1
            rows[link.target][flow] -= 1
            weights = column["send", source, link.id], column["receive", target, link.id]
            below.append(({flow: 1, **dict.fromkeys(weights, -1)}, 0))
        equal += [(row, 0) for switch, row in rows.items() if switch != target]
    if not equal:
        return np.inf
    for link in links:
        row = {column[side, s, link.id]: x for side in totals for s, x in totals[side].items()}
        below.append((row, free[link.id] / unit))

    def system(rows):
        entries = [(x, i, j) for i, (row, _) in enumerate(rows) for j, x in row.items() if x]
        values, *places = zip(*entries)
        matrix = sparse.csr_matrix((values, places), (len(rows), len(column)), dtype=float)
        return matrix, [limit for _, limit in rows]

    cost = -np.eye(1, len(column), share).ravel()
    method = "highs-ipm" if len(column) > 2000 else "highs"
    return -linprog(cost, *system(below), *system(equal), method=method).fun


def ecmp_rate(network):
    """The equal rate that ECMP truly allows, with equal links and one host on each switch.

    The worst traffic on a link is then a permutation, which is an assignment problem.
    """
    links = [x for x in network.links.values() if all(map(network.is_switch, x[1:3]))]
    graph = nx.convert_node_labels_to_integers(nx.DiGraph(link[1:3] for link in links))
    size = len(graph)
    shares = defaultdict(lambda: np.zeros((size, size)))
    for target in graph:
        hops, held = nx.shortest_path_length(graph, target=target), np.eye(size)
        for node in sorted(graph, key=hops.get, reverse=True):
            onward = [peer for peer in graph[node] if hops[peer] < hops[node]]
            for peer in onward:
                shares[node, peer][:, target] = held[node] / len(onward)
                held[peer] += held[node] / len(onward)
    worst = max(x[linear_sum_assignment(x, maximize=True)].sum() for x in shares.values())
    return links[0].capacity / worst
