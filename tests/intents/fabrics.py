"""Random fabrics, and a registry to try requests on."""

from collections import Counter
from itertools import count

from hypothesis import strategies as st

from ryu_vswitch.errors import VSwitchError
from ryu_vswitch.intents.admission import Admission
from ryu_vswitch.intents.model import Intent
from ryu_vswitch.intents.offline import scene_of
from ryu_vswitch.intents.recovery import Recovery
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.intents.request import IntentRequest, parse
from ryu_vswitch.intents.timed_request import timed
from ryu_vswitch.network.model import Kind, Network


def build(trunks, hosts):
    """From (switch, switch, capacity) and (host, switch, capacity)."""
    network = Network()
    for switch in sorted({s for trunk in trunks for s in trunk[:2]} | {h[1] for h in hosts}):
        network.add_node(switch)
    for host, switch, capacity in hosts:
        network.add_node(host, Kind.HOST)
        network.add_duplex(host, switch, capacity)
    for trunk in trunks:
        network.add_duplex(*trunk)
    return network


@st.composite
def fabrics(draw, most_hosts=4):
    size = draw(st.integers(2, 6))
    capacity = st.sampled_from([1_000_003, 2_000_000, 3_333_333, 10_000_000])
    pairs = [(draw(st.integers(0, n - 1)), n) for n in range(1, size)]
    switch = st.integers(0, size - 1)
    pairs += [
        pair for pair in draw(st.lists(st.tuples(switch, switch), max_size=6)) if len({*pair}) > 1
    ]
    places = draw(st.lists(switch, min_size=2, max_size=most_hosts))
    return build(
        [(f"s{a}", f"s{b}", draw(capacity)) for a, b in pairs],
        [(f"h{n}", f"s{s}", 2 * draw(capacity)) for n, s in enumerate(places, 1)],
    )


class Desk:
    """Takes requests as the controller does: commits what succeeds, and rolls back the rest."""

    def __init__(self, network):
        self.registry, self.scene = Registry(network), scene_of(network)
        self._serials = count(1)

    def add(self, *requests):
        intents = []
        for request in requests:
            serial = next(self._serials)
            request = {"match": {"proto": "udp", "src_port": serial, "dst_port": serial}, **request}
            spec = parse(IntentRequest, request).to_spec()
            intent = Intent(request.get("id", str(serial)), spec, serial)
            intents.append(timed(intent, self.scene.now))
        self._attempt(lambda admission: admission.add(intents))
        return [self.registry.intents[intent.id] for intent in intents]

    def reserve(self, src, dst, rate, **fields):
        return self.add({"src": src, "dst": dst, "rate_bps": rate, "view": "bandwidth", **fields})[
            0
        ]

    def resize(self, id, rate):
        old = self.registry.intents[id]
        new = old._replace(spec=old.spec._replace(rate=rate))
        self._attempt(lambda admission: admission.change(old, new))
        return self.registry.intents[id]

    def remove(self, id):
        self.registry.drop(id)
        self.registry.commit()

    def recover(self, network):
        recovery = Recovery(self.registry, self.scene.resolve)
        recovery.retry()
        recovery.follow(network)
        while recovery.has_turns:
            recovery.take_turn()

    def switches(self, intent):
        nodes_along = self.registry.network.nodes_along
        return [" ".join(nodes_along(path)[1:-1]) for leg in intent.legs for path in leg.paths]

    def check(self):
        """Add up the intents' paths afresh, and compare with the capacities and the ledger."""
        links, load = self.registry.network.links, Counter()
        for intent in self.registry.intents.values():
            for leg in intent.legs:
                assert sum(rate for _, rate in leg.branches) == intent.spec.rate
                on_leg = Counter()
                for path, rate in leg.branches:
                    assert rate > 0
                    on_leg.update(dict.fromkeys(path, rate))
                load += on_leg | Counter(dict.fromkeys(leg.backup or (), intent.spec.rate))
                for path in leg.paths:
                    nodes = [links[path[0]].source, *(links[id].target for id in path)]
                    assert [links[id].source for id in path] == nodes[:-1]
                    assert (nodes[0], nodes[-1]) == (leg.source.terminal, leg.target.terminal)
                    assert len(set(nodes)) == len(nodes)
        assert all(rate <= links[id].capacity for id, rate in load.items())
        assert self.registry.ledger.booked == dict(load)

    def _attempt(self, action):
        before = dict(self.registry.intents), dict(self.registry.ledger.free)
        try:
            action(Admission(self.registry, self.scene))
        except VSwitchError:
            self.registry.rollback()
            assert (self.registry.intents, self.registry.ledger.free) == before
            raise
        self.registry.commit()
