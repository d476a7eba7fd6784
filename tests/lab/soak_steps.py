"""The soak's steps, and its own account of what was acknowledged and what is broken."""

import os
import random
import re
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import networkx

from ryu_vswitch.client import Client, Unreachable
from ryu_vswitch.errors import BadInput, NotFound, NotReady, Refused
from ryu_vswitch.lab import wait_for
from tests.lab.soak_routers import routed_match
from tests.lab.soak_slices import SLICE_DECK, SliceSteps

# Steps are dealt from a shuffled deck, so that every 200 have each kind.
DECK = {
    **SLICE_DECK,
    "add": 58,
    "add_routed": 12,
    "add_batch": 14,
    "resize": 23,
    "reprioritize": 6,
    "delete": 34,
    "repeat": 3,
    "cut": 8,
    "double_cut": 4,
    "silence": 1,
    "power_off": 1,
    "repair": 12,
    "wipe": 5,
    "set_capacity": 3,
    "drain": 2,
    "kill": 1,
    "kill_in_request": 1,
}
MOST_INTENTS, MOST_FAULTS = 40, 5
WIPES = (
    ("del-flows", "del-groups", "del-meters"),
    ("del-flows",),
    ("del-groups",),
    ("del-meters",),
)
DEFAULTS = {
    "match": {},
    "bidirectional": False,
    "view": "star",
    "path": None,
    "split": "auto",
    "protect": False,
    "priority": 0,
    "ttl": None,
    "avoid": [],
}


class Soak(SliceSteps):
    def __init__(self, lab, seed):
        self.lab, self.seed, self.rng = lab, seed, random.Random(seed)
        # It repeats nothing, so each request has one outcome.
        self.client = Client(lab.url, patience=0)
        self.network = lab.network
        self.trunks = sorted(
            (link.source, link.target)
            for link in self.network.links.values()
            if link.source < link.target and {link.source, link.target} <= set(lab.switches)
        )
        # The request of each intent that must exist, and when the last with a ttl has to be gone.
        self.acknowledged, self.lapsed_by = {}, 0.0
        self.broken, self.off, self.drained, self.capacities = set(), set(), set(), {}
        # The switches wiped since the last check, and how much of the log that check had read.
        self.wiped, self.log_read = set(), 0
        self.history, self.tally = [], Counter()
        # The host over which each routed intent's traffic is sent.
        self.routers = {}
        self._serial, self.slices = 0, {}

    def steps(self, count):
        """Take steps, yielding the number of each."""
        deck = []
        for number in range(1, count + 1):
            # Timing can change what one step finds; the later ones draw the same numbers anyway.
            self.rng = random.Random(f"{self.seed}/{number}")
            if not deck:
                deck = list(Counter(DECK).elements())
                self.rng.shuffle(deck)
            kind = deck.pop()
            self.note(f"step {number}: {kind}")
            self.tally[kind] += 1
            getattr(self, kind)()
            yield number

    def note(self, text):
        self.history.append(f"{time.strftime('%X')} {text}")

    def working_links(self):
        dead = self.off
        return {
            link.id: link
            for link in self.network.links.values()
            if not dead & {link.source, link.target}
            and tuple(sorted((link.source, link.target))) not in self.broken
        }

    def reachable_from(self, host):
        graph = networkx.Graph(link[1:3] for link in self.working_links().values())
        return networkx.node_connected_component(graph, host) if host in graph else set()

    def restore_all(self):
        for id in list(self.slices):
            self._remove_slice(id)
        for id in list(self.acknowledged):
            self.client.remove(id)
            del self.acknowledged[id]
        while self.broken or self.off or self.drained or self.capacities:
            self.repair()

    # Requests

    def request(self, src, dst, rate, **fields):
        """Each has a UDP port of its own, so that its packets can be told from all others."""
        self._serial += 1
        port = 1024 + self._serial % 30_000
        match = {"proto": "udp", "src_port": port, "dst_port": port}
        id = f"soak-{self._serial}"
        return {"id": id, "src": src, "dst": dst, "rate_bps": rate, "match": match, **fields}

    def admit(self, requests):
        for intent in self.client.add_batch(requests):
            assert intent["state"] == "active", f"acknowledged, but not enforced: {intent}"
            assert intent["protected"] == intent["protect"], f"quietly unprotected: {intent}"
        for request in requests:
            if request.get("ttl"):
                self.lapsed_by = max(self.lapsed_by, time.time() + request["ttl"])
            else:
                self.acknowledged[request["id"]] = request

    def add(self):
        self._make_room()
        request = self._random_request(45_000_000)
        if self.rng.random() < 0.05:
            request["ttl"] = self.rng.uniform(0.2, 1.0)
        self._attempt(self.admit, [request])

    def add_routed(self):
        self._make_room()
        rng = self.rng
        src, router, dst = rng.sample(self.lab.hosts, 3)
        request = self.request(src, dst, self._rate(10_000_000), protect=rng.random() < 0.2)
        request["view"] = rng.choice(("star", "bandwidth"))
        request["match"].update(routed_match(self.lab, src, self._serial, rng.random() < 0.5))
        request["gateways"] = rng.choice(([], [router]))
        self.routers[request["id"]] = router
        self._attempt(self.admit, [request])

    def add_batch(self):
        self._make_room()
        self._attempt(self.admit, self._random_batch())

    def resize(self):
        if id := self._any_intent():
            self._attempt(self._change, id, {"rate_bps": self._rate(70_000_000)})

    def reprioritize(self):
        if id := self._any_intent():
            self._attempt(self._change, id, {"priority": self.rng.randint(-2, 5)})

    def delete(self):
        if id := self._any_intent():
            self._attempt(self._remove, id)

    def repeat(self):
        if id := self._any_intent():
            assert self.client.add_batch([self.acknowledged[id]])[0]["id"] == id

    def set_capacity(self):
        link = self.network.links[self._busy_link() or self.rng.choice(sorted(self.network.links))]
        port = link.target_port if link.source_port == "host" else link.source_port
        self._attempt(self._set_capacity, port, self.rng.randint(10_000_000, 90_000_000))

    def drain(self):
        self._attempt(self._drain, self.rng.choice(self._inner_switches()))

    # Faults

    def cut(self):
        self._limit_faults()
        if self.rng.random() < 0.15:
            link = self.network.outgoing[self.rng.choice(self.lab.hosts)][0]
            self._break(self.lab.link_down, (link.source, link.target))
        else:
            self._break(self.lab.link_down, self._busy_trunk())

    def double_cut(self):
        """Cut a protected intent's primary path and its backup, one right after the other."""
        self._limit_faults()
        for _ in range(20):
            if protected := [i for i in self.client.intents() if i["backup_paths"]]:
                break
            ends = self.rng.sample(self.lab.hosts, 2)
            self._attempt(self.admit, [self.request(*ends, 500_000, protect=True)])
        if protected:
            intent = self.rng.choice(protected)
            self.tally["primary and backup cut"] += 1
            for path in self.rng.sample([intent["paths"][0], intent["backup_paths"][0]], 2):
                link = self.network.links[self.rng.choice(path["links"][1:-1])]
                self._break(self.lab.link_down, (link.source, link.target))

    def silence(self):
        self._limit_faults()
        self._break(self.lab.silence, self._busy_trunk())

    def power_off(self):
        if not self.off:
            switch = self.rng.choice(self.lab.switches)
            self.note(f"  {switch}")
            self.off.add(switch)
            self.wiped.add(switch)
            self.lab.switch_down(switch)

    def repair(self):
        """Mend a cable or two, and perhaps all else."""
        for pair in self.rng.sample(sorted(self.broken), min(len(self.broken), 2)):
            self.note(f"  {pair}")
            self.broken.remove(pair)
            self.lab.link_up(*pair)
        if self.off and self.rng.random() < 0.7:
            self.note(f"  {self.off}")
            self.wiped |= self.off
            self.lab.switch_up(self.off.pop())
        if self.drained and self.rng.random() < 0.5:
            self._attempt(self._undrain, min(self.drained))
        if self.capacities and self.rng.random() < 0.5:
            self._attempt(self._set_capacity, min(self.capacities), None)

    def wipe(self):
        switch = self.rng.choice(sorted(set(self.lab.switches) - self.off))
        commands = self.rng.choice((*WIPES, WIPES[0], WIPES[0]))
        self.note(f"  {switch} {commands}")
        self.wiped.add(switch)
        for command in commands:
            self.lab.ofctl(command, switch)

    def kill(self):
        """kill -9 just after a cut, and more trouble while the controller is away."""
        self.cut()
        time.sleep(self.rng.uniform(0, 0.03))
        self.lab.controller.kill()
        if self.rng.random() < 0.5:
            self.wipe()
        else:
            self._break(self.lab.link_down, self.rng.choice(self.trunks))
        self._restart()

    def kill_in_request(self):
        self._make_room()
        before = dict(self.acknowledged)
        id, choice = self._any_intent(), self.rng.random()
        if id and choice < 0.2:
            action, after = (self._remove, id), {k: v for k, v in before.items() if k != id}
        elif id and choice < 0.4:
            change = {"rate_bps": before[id]["rate_bps"] // 2 + 1}
            action, after = (self._change, id, change), {**before, id: {**before[id], **change}}
        else:
            pairs = [self.rng.sample(self._reachable_hosts(), 2) for _ in range(12)]
            batch = [self.request(*pair, self._rate(100_000), view="bandwidth") for pair in pairs]
            action, after = (self.admit, batch), {**before, **{r["id"]: r for r in batch}}

        log = self.lab.controller.state / next(
            name for name in os.listdir(self.lab.controller.state) if name.endswith("-wal")
        )
        written = log.stat().st_mtime_ns
        with ThreadPoolExecutor(1) as pool:
            answer = pool.submit(self._attempt, *action)
            if self.rng.random() < 0.7:
                # From the store's write on, the request is stored but not yet installed.
                wait_for(lambda: answer.done() or log.stat().st_mtime_ns != written, interval=2e-4)
            time.sleep(self.rng.uniform(0, 0.004))
            self.lab.controller.kill()
        self._restart()
        try:
            answer.result()
        except Unreachable:
            found = {i["id"]: i["rate_bps"] for i in self.client.intents() if not i["ttl"]}
            outcomes = [
                (name, option)
                for name, option in (("gone", before), ("there", after))
                if found == {id: request["rate_bps"] for id, request in option.items()}
            ]
            assert outcomes, f"a request is neither wholly there nor wholly gone: {action[1:]}"
            self.acknowledged = outcomes[0][1]
            self.tally[f"unanswered, wholly {outcomes[0][0]}"] += 1

    def _restart(self):
        self.lab.controller.start()
        wait_for(lambda: self.lab.client.health()["ready"], "the controller to be ready", 60, 0.2)

    def _attempt(self, action, *arguments):
        """A request may be turned down; the account then stays as it was."""
        self.note(f"  {action.__name__.strip('_')} {arguments}"[:600])
        try:
            action(*arguments)
        except Unreachable:
            raise
        except (Refused, NotReady, NotFound, BadInput) as error:
            self.note(f"  {type(error).__name__}: {error}")
            # A port, a switch or a view's edge can be out of service; nothing else is unknown.
            if isinstance(error, (NotFound, BadInput)):
                has_path = "'path'" in str(arguments)
                assert has_path or re.search(r"'s\d+(-eth\d+)?'", str(error)), error
            self.tally[f"turned down: {error.details.get('cause', type(error).__name__)}"] += 1
        else:
            self.tally["acknowledged"] += 1

    def _change(self, id, change):
        self.client.change(id, **change)
        self.acknowledged[id] = {**self.acknowledged[id], **change}

    def _remove(self, id):
        self.client.remove(id)
        del self.acknowledged[id]

    def _set_capacity(self, port, bps):
        self.client.set_capacity(port, bps)
        self.capacities.pop(port, None)
        self.capacities.update({port: bps} if bps else {})

    def _drain(self, switch):
        self.client.drain(switch)
        self.drained.add(switch)

    def _undrain(self, switch):
        self.client.undrain(switch)
        self.drained.remove(switch)

    def _break(self, how, pair):
        self.note(f"  {how.__name__} {pair}")
        self.broken.add(tuple(sorted(pair)))
        how(*pair)

    def _limit_faults(self):
        while len(self.broken) >= MOST_FAULTS:
            pair = self.rng.choice(sorted(self.broken))
            self.note(f"  link_up {pair}")
            self.broken.remove(pair)
            self.lab.link_up(*pair)

    def _make_room(self):
        for _ in range(len(self.acknowledged) - MOST_INTENTS):
            self.delete()

    def _any_intent(self):
        return self.rng.choice(sorted(self.acknowledged)) if self.acknowledged else None

    def _rate(self, most):
        return self.rng.randint(most // 50, most)

    def _inner_switches(self):
        edge = {self.network.outgoing[host][0].target for host in self.lab.hosts}
        return sorted(set(self.lab.switches) - edge)

    def _reachable_hosts(self):
        graph = networkx.Graph(link[1:3] for link in self.working_links().values())
        return sorted(max(networkx.connected_components(graph), key=len) & set(self.lab.hosts))

    def _busy_link(self):
        paths = [path for intent in self.client.intents() for path in intent["paths"]]
        links = [link for path in paths for link in path["links"][1:-1]]
        return self.rng.choice(links) if links else None

    def _busy_trunk(self):
        link = self._busy_link()
        return self.network.links[link][1:3] if link else self.rng.choice(self.trunks)

    def _random_batch(self):
        return [self._random_request(15_000_000) for _ in range(self.rng.randint(2, 6))]

    def _random_request(self, most):
        rng = self.rng
        src, dst = rng.sample(self.lab.hosts, 2)
        view = rng.choice(("star", "star", "routing", "bandwidth"))
        request = self.request(src, dst, self._rate(most), view=view, priority=rng.randint(0, 3))
        request["bidirectional"] = rng.random() < 0.2
        kind = rng.random()
        if kind < 0.25:
            request["protect"] = True
        elif kind < 0.4:
            request["split"] = "always"
        elif kind < 0.5:
            request["split"] = "never"
        elif kind < 0.55:
            request["avoid"] = [rng.choice(self._inner_switches())]
        elif kind < 0.75 and view != "star":
            path = random_path(self.client.view(view), src, dst, rng)
            request.update({"path": path} if path else {})
        naming = rng.random()
        if naming < 0.1:
            request["match"] = {}
        elif naming < 0.2:
            request["src"], request["dst"] = self.lab.ip(src), self.lab.mac(dst)
        elif naming < 0.3:
            ports = (self.network.outgoing[host][0].target_port for host in (src, dst))
            request["src"], request["dst"] = ports
        return request


def random_path(view, src, dst, rng):
    """The edge ids of a loop-free path in a view, often not a shortest one; or None."""
    graph = networkx.DiGraph()
    for edge in view["edges"]:
        graph.add_edge(edge["source"], edge["target"], id=edge["id"], weight=rng.random() ** 3)
    try:
        nodes = networkx.dijkstra_path(graph, src, dst)
    except networkx.NetworkXException:
        return None
    return [graph.edges[pair]["id"] for pair in zip(nodes, nodes[1:])]
