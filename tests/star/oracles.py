"""Linear programs that judge a star, written from the definitions."""

import itertools
from collections import Counter, defaultdict

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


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


def best_equal_figure(network):
    """The largest figure that all hosts can have at once under any fixed routing.

    Each pair has its own unit flow. A link's worst load is a transportation problem, whose dual
    (a weight for each sender and each receiver) keeps the whole program linear.
    """
    hosts = {port.terminal: port.switch for port in network.ports()}
    links = [x for x in network.links.values() if not hosts.keys() & {x.source, x.target}]
    unit = max(link.capacity for link in links)
    column = defaultdict(itertools.count().__next__)
    figure = column["figure"]
    equal, below = [], []
    for source, target in itertools.permutations(hosts, 2):
        for switch in network.switches():
            row = {figure: (switch == hosts[target]) - (switch == hosts[source])}
            for link in links:
                sign = (link.source == switch) - (link.target == switch)
                row[column[source, target, link.id]] = sign
            equal.append((row, 0))
        for link in links:
            weights = column["send", source, link.id], column["receive", target, link.id]
            below.append(({column[source, target, link.id]: 1, **dict.fromkeys(weights, -1)}, 0))
    for link in links:
        row = {column[side, host, link.id]: 1 for side in ("send", "receive") for host in hosts}
        below.append((row, link.capacity / unit))

    def system(rows):
        entries = [(x, i, j) for i, (row, _) in enumerate(rows) for j, x in row.items() if x]
        values, *places = zip(*entries)
        matrix = sparse.csr_matrix((values, places), (len(rows), len(column)), dtype=float)
        return matrix, [limit for _, limit in rows]

    cost = -np.eye(1, len(column), figure).ravel()
    return -linprog(cost, *system(below), *system(equal)).fun * unit
