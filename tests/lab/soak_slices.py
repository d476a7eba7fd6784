"""The soak's slices: its steps for them, and what must hold of them when the fabric has settled."""

import contextlib
import socket
from collections import Counter
from itertools import permutations
from math import ceil

import networkx

from tests.lab import tables

SLICE_DECK = {"add_slice": 6, "change_slice": 5, "remove_slice": 1}
MOST_SLICES = 3


class SliceSteps:
    """A part of Soak. `slices` has the members of each slice that must exist."""

    def add_slice(self):
        if len(self.slices) >= MOST_SLICES:
            self.remove_slice()
        names = self.rng.sample(self.lab.hosts, self.rng.randint(3, 6))
        like_an_intent = self.request(*names[:2], 1)
        fields = {name: like_an_intent[name] for name in ("id", "match")}
        self._attempt(self._add_slice, {name: self._member() for name in names}, fields)

    def change_slice(self):
        if self.slices:
            id = self.rng.choice(sorted(self.slices))
            leaving = self.rng.choice(sorted(self.slices[id]))
            change = {leaving: None} if len(self.slices[id]) > 3 else {}
            change[self.rng.choice(self.lab.hosts)] = self._member()
            self._attempt(self._change_slice, id, change)

    def remove_slice(self):
        if self.slices:
            self._attempt(self._remove_slice, self.rng.choice(sorted(self.slices)))

    def _member(self):
        return {"send_bps": self._rate(25_000_000), "receive_bps": self._rate(25_000_000)}

    def _add_slice(self, members, fields):
        slice = self.client.add_slice(members, priority=self.rng.randint(0, 3), **fields)
        assert slice["state"] == "active", f"acknowledged, but not enforced: {slice}"
        self.slices[slice["id"]] = members

    def _change_slice(self, id, change):
        self.client.change_slice(id, change)
        members = {**self.slices[id], **change}
        self.slices[id] = {name: rates for name, rates in members.items() if rates}

    def _remove_slice(self, id):
        self.client.remove_slice(id)
        del self.slices[id]


def booked_by_slices(soak):
    """Worked out afresh, by cutting each tree at each of its links."""
    booked = Counter()
    for slice in soak.client.slices():
        members, own = slice["members"], Counter()
        for tree in slice["trees"]:
            ends = {id: soak.network.links[id][1:3] for id in tree["links"]}
            graph = networkx.Graph(list(ends.values()))
            assert networkx.is_tree(graph) and members.keys() <= set(graph), f"no tree: {slice}"
            for id, (source, target) in ends.items():
                without = networkx.restricted_view(graph, [target], [])
                behind = networkx.node_connected_component(without, source)
                send = sum(members[name]["send_bps"] for name in members.keys() & behind)
                receive = sum(members[name]["receive_bps"] for name in members.keys() - behind)
                own[id] += tree["share"] * min(send, receive)
        assert sum(tree["share"] for tree in slice["trees"]) == (slice["state"] != "suspended")
        booked.update({id: ceil(rate) for id, rate in own.items()})
    return booked


def check_slices(soak, intents, records):
    slices = soak.client.slices()
    assert {s["id"]: s["members"] for s in slices} == soak.slices, f"not as acknowledged: {slices}"
    assert records.get("slice", {}).keys() == soak.slices.keys(), "the store has other slices"
    # An intent for all traffic between two members wins, so its own meter would count.
    ways = [path["nodes"] for intent in intents if not intent["match"] for path in intent["paths"]]
    taken = {frozenset([nodes[0], nodes[-1]]) for nodes in ways}
    for slice in slices:
        assert slice["state"] == "active" or (slice["state"] == "suspended" and slice["reason"])
        soak.tally[f"seen {slice['state']} slice"] += 1
        if slice["state"] == "active":
            pairs = [p for p in permutations(slice["members"], 2) if frozenset(p) not in taken]
            _check_packets(soak.lab, slice, pairs, records["slice"][slice["id"]])


def _check_packets(lab, slice, pairs, record, size=200):
    """One datagram for each pair arrives, having passed one of the slice's senders' meters."""
    port, before = slice["match"]["dst_port"], tables.meter_bytes(lab)
    with contextlib.ExitStack() as stack:
        sockets = {}
        for name in slice["members"]:
            sockets[name] = stack.enter_context(lab.socket(name, kind=socket.SOCK_DGRAM))
            sockets[name].bind((lab.ip(name), port))
            sockets[name].settimeout(5)
        for src, dst in pairs:
            sockets[src].sendto(bytes(size - 42), (lab.ip(dst), port))
        for _, dst in pairs:
            try:
                sockets[dst].recv(size)
            except socket.timeout:
                raise AssertionError(f"a packet for {dst} did not arrive in {slice}") from None
    counted = Counter(tables.meter_bytes(lab))
    counted.subtract(before)
    ours = {meter for meters, _ in record["ids"] for meter in meters}
    for src, sent in Counter(src for src, _ in pairs).items():
        switch = lab.network.outgoing[src][0].target
        is_metered = any(counted[switch, meter] == sent * size for meter in ours)
        assert is_metered, f"no meter of {slice['id']} counted the {sent} packets of {src}"
