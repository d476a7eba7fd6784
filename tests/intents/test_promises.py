"""Nothing is ever overbooked, and whatever fits a view's `available` figures is admitted."""

from contextlib import suppress
from itertools import islice

import networkx as nx
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from ryu_vswitch.errors import Refused
from ryu_vswitch.network import load_network
from ryu_vswitch.star import residual_star
from tests.intents.fabrics import Desk, fabrics

randoms = st.randoms(use_true_random=False)
rates = st.integers(1, 6_000_000)


class Promises(RuleBasedStateMachine):
    @initialize(network=fabrics(5) | st.just(load_network("fattree,4", 5_000_001)))
    def start(self, network):
        self.desk, self.network, self.hosts = Desk(network), network, network.terminals()
        self.star = self.desk.scene.star()
        self.desk.scene.templates = lambda: [self.star, self.desk.scene.star()]

    @rule(
        random=randoms,
        rate=rates,
        view=st.sampled_from(["star", "routing", "bandwidth", "auto"]),
        extra=st.sampled_from(
            [
                {},
                {"split": "never"},
                {"split": "always"},
                {"protect": True},
                {"bidirectional": True},
            ]
        ),
    )
    def add(self, random, rate, view, extra):
        with suppress(Refused):
            self.desk.reserve(*random.sample(self.hosts, 2), rate, view=view, **extra)

    @precondition(lambda self: self.desk.registry.intents)
    @rule(random=randoms, rate=rates)
    def resize(self, random, rate):
        intent = random.choice(list(self.desk.registry.intents.values()))
        try:
            self.desk.resize(intent.id, rate)
        except Refused:
            assert rate > intent.spec.rate

    @precondition(lambda self: self.desk.registry.intents)
    @rule(random=randoms)
    def delete(self, random):
        self.desk.remove(random.choice(list(self.desk.registry.intents)))

    @rule()
    def solve_again(self):
        self.star = residual_star(self.network, self.star, self.desk.registry.ledger.free)

    @rule(random=randoms, permutation=st.booleans(), keep=st.booleans())
    def fill_the_star(self, random, permutation, keep):
        figures = self.star.available(self.desk.registry.ledger.free)
        send = {port.terminal: figures.send[port.name] for port in self.network.ports()}
        receive = {port.terminal: figures.receive[port.name] for port in self.network.ports()}
        pairs = [(a, b) for a in self.hosts for b in self.hosts if a != b]
        random.shuffle(pairs)
        if permutation:
            # Each port sends all it may to one other, the farthest first: the hardest matrix.
            hops = dict(nx.all_pairs_shortest_path_length(_graph(self.network)))
            pairs.sort(key=lambda pair: -hops[pair[0]][pair[1]])
        batch = []
        for share in (1,) if permutation else (random.randint(2, 5), 1):
            for src, dst in pairs[: 20 if share > 1 else None]:
                if rate := min(send[src], receive[dst]) // share:
                    send[src] -= rate
                    receive[dst] -= rate
                    batch.append({"src": src, "dst": dst, "rate_bps": rate})
        self._must_admit(batch, keep)

    @rule(
        random=randoms,
        kind=st.sampled_from(["routing", "bandwidth"]),
        pinned=st.booleans(),
        keep=st.booleans(),
    )
    def fill_a_view(self, random, kind, pinned, keep):
        view = self.desk.scene.view(kind)
        left, graph, batch = (
            view.available(self.desk.registry.ledger.free),
            _graph(view.network),
            [],
        )
        for attempt in range(12):
            src, dst = random.sample(self.hosts, 2)
            paths = list(islice(nx.all_simple_edge_paths(graph, src, dst, cutoff=7), 20))
            path = [id for _, _, id in random.choice(paths)]
            if rate := min(left[id] for id in path) // (1 if attempt > 3 else 3):
                left.update({id: left[id] - rate for id in path})
                request = {"src": src, "dst": dst, "rate_bps": rate, "view": kind}
                batch.append({**request, "path": path} if pinned else request)
        for request, intent in zip(batch, self._must_admit(batch, keep)):
            for path in intent.legs[0].paths if pinned else ():
                assert list(view.project(path)) == request["path"]

    def _must_admit(self, batch, keep):
        intents = self.desk.add(*batch)
        self.desk.check()
        for intent in () if keep else intents:
            self.desk.remove(intent.id)
        return intents

    @invariant()
    def nothing_is_overbooked(self):
        self.desk.check()


def _graph(network):
    return nx.MultiDiGraph(
        (link.source, link.target, link.id, {}) for link in network.links.values()
    )


TestPromises = Promises.TestCase
TestPromises.settings = settings(max_examples=30, stateful_step_count=15)
