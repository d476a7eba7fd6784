"""Random requests and faults against the engine, with the promises checked after every step.

    python -m tests.control.chaos --steps 1000000     # or: make simulate
    python -m tests.control.chaos --seed 17 --runs 1 --verbose
    python -m tests.control.chaos --put-back twin_matches

A step is one message, one change of a table, or one step of the engine. A seed replays exactly.
"""

import argparse
import contextlib
import hashlib
import itertools
import logging
import os
import sys
from functools import partial
from unittest.mock import patch

import networkx as nx

from ryu_vswitch.control.engine import operations
from ryu_vswitch.dataplane.entries import Rule, fields
from ryu_vswitch.dataplane.pipeline import LABEL, LOOKOUT, WATCHED
from ryu_vswitch.errors import NotReady, VSwitchError
from ryu_vswitch.intents.slices import slice_id
from ryu_vswitch.openflow.channel import Connected, TablesRead
from ryu_vswitch.topology.inventory import PortReport
from tests.control import promises
from tests.control.chaos_slices import SLICE_WEIGHTS, Slices, members_of
from tests.control.chaos_windows import WINDOW_WEIGHTS, Windows
from tests.control.fabric import Channel, Switch
from tests.control.mended import FAULTS
from tests.control.queued import QueueFaults
from tests.control.routers import RoutedWorld
from tests.control.virtual import Process

FABRICS = ("ring,4", "ring,5", "leafspine,3,2,1")
ACTIONS_A_RUN = 80
# Dozens of the longest delays, and a third of the time in which a hung switch is dropped.
PROMPTLY = 1.0
KINDS = [{}, {}, {"view": "star"}, {"protect": True}, {"bidirectional": True}, {"ttl": 2.0}]
STORE_ERRORS = [NotReady("full"), OSError("gone"), NotReady("silent", outcome="unknown")]


class Chaos(Slices, Windows, RoutedWorld):
    weights = {}  # noqa: RUF012

    def __init__(self, seed, verbose=False):
        super().__init__(FABRICS[seed % len(FABRICS)], seed, audit_interval=2.0, startup_grace=4.0)
        self.names, self.terminals = list(self.switches), self.network.terminals()
        links = self.network.links.values()
        self.trunks = sorted({tuple(sorted(e[1:3])) for e in links if {*e[1:3]} <= {*self.names}})
        self.verbose, self.history = verbose, hashlib.sha256()
        # By id: the rates that the last answer allows, and those of requests not yet answered.
        self.acknowledged, self.asked, self.leased = {}, {}, set()
        self.stored_rates = {}
        # By switch: until when it is excused from answering, and its connection when it was harmed.
        self.troubled, self.tampered = dict.fromkeys(self.names, 0.0), {}
        self.unrepaired = set()
        self.cut_at, self.installing_since, self.calm_since = {}, {}, 0.0
        self.standby, self.healings, self._seen, self._ids = None, [], None, itertools.count(1)
        self.begin_windows()

    # What is checked.

    def observe(self):
        process = self.process
        if not process.is_alive or not process.engine.leader:
            return
        version = process.engine.version
        changes = sum(len(switch.changes) for switch in self.switches.values())
        seen = changes, len(process.events), version.free, tuple(version.counts.values())
        agrees = process.engine.state.reconciler.agrees
        self.unrepaired = {n for n in self.unrepaired if not agrees(self.switches[n].dpid)}
        self.unrepaired.update(self.tampered)
        if seen != self._seen:
            self._seen = seen
            promises.never_overbooked(version)
            walked = {
                id: list(promises.journeys(self, s.intent)) for id, s in version.intents.items()
            }
            promises.active_means_enforced(self, version, walked, self.tampered.keys())
            promises.nothing_is_misdelivered(walked, self.unrepaired)
            self.nothing_begins_early(version, walked)
            promises.no_false_alarm(self, version, self.tampered.keys())
            for id in self.acknowledged:
                status = version.intents.get(id)
                shown = status and status.intent.spec.rate
                if status := version.slices.get(id):
                    shown = members_of(status.intent.spec.members)
                self._is_allowed(id, shown, "is shown")
            self.slices_hold(version)
        if self.steps % 20 == 0:
            self.slices_leave_cut_links(version)
            self._nothing_waits_for_a_bystander(version)
            self.edges_are_on_time(version)

    def stored(self, changes):
        for (kind, id), record in changes.items():
            if kind == "slice":
                id = slice_id(id)
                self.stored_rates[id] = record and members_of(record["spec"]["members"])
                self._is_allowed(id, self.stored_rates[id], "is stored")
            elif kind == "intent":
                self.stored_rates[id] = record and record["spec"]["rate"]
                self._is_allowed(id, self.stored_rates[id], "is stored")

    def stepping(self, process, events):
        self.note_the_time()
        # A start mends nothing until its switches are back, so the excuse lasts until an audit.
        may_mend = process.engine.is_ready and not process.engine.state.reconciler.held_back
        for event in events if may_mend else ():
            if isinstance(event, TablesRead) and process.engine.connections.of(event.channel):
                # The first reading to end after the harm may have begun before it.
                name = event.channel.switch.name
                if self.tampered.pop(name, None) is event.channel:
                    self.tampered[name] = None

    def _is_allowed(self, id, rate, where):
        allowed = {*self.acknowledged[id], *self.asked[id], *([None] if id in self.leased else ())}
        assert rate in allowed, f"{id} {where} at {rate}, and its answers allow only {allowed}"

    def _nothing_waits_for_a_bystander(self, version):
        since, network = self.installing_since, version.snapshot.bookable
        for name in (name for name in self.names if not self.switches[name].channel.open):
            self.troubled[name] = max(self.troubled[name], self.time)
        for id, (intent, state, _, hindrance, *_) in version.intents.items():
            legs = () if id in version.displaced else intent.legs
            ways = [network.nodes_along(path) for leg in legs for path in leg.paths]
            on_the_way = {node for way in ways for node in way} & self.troubled.keys()
            excused = max([self.calm_since, *(self.troubled[name] for name in on_the_way)])
            if state != "installing" or hindrance or since.get(id, (None,))[0] != intent.revision:
                since[id] = intent.revision, self.time
            elif not self.asked[id]:
                waited = self.time - max(since[id][1], excused)
                assert waited < PROMPTLY, f"{id} waits for a switch that is not on its way"
            for hop in (tuple(sorted(hop)) for way in ways for hop in zip(way, way[1:])):
                waited = self.time - max(self.cut_at.get(hop, self.time), excused)
                assert waited < PROMPTLY, f"{id} is still on the link {hop}, which is cut"

    # Requests.

    def track(self, rates, then=None):
        """Returns what takes the answer to a request for these rates by id; None is removal."""
        for id, rate in rates.items():
            self.acknowledged.setdefault(id, {None})
            self.asked.setdefault(id, []).append(rate)

        def answered(call):
            error = call.error
            self.note("answer", rates, repr(error))
            assert error is None or isinstance(error, (VSwitchError, OSError)), repr(error)
            for id, rate in rates.items():
                self.asked[id].remove(rate)
                if error is None:
                    self.acknowledged[id] = {rate}
                elif getattr(error, "details", {}).get("outcome") == "unknown":
                    self.acknowledged[id].add(rate)
                self._is_allowed(id, self.stored_rates.get(id), "is stored")
            self._seen = None
            if then:
                then(call)

        return answered

    def request(self, **fields):
        number, chance = next(self._ids), self.chance
        src, dst = chance.sample(self.terminals, 2)
        match, rate = {"proto": "udp", "dst_port": number}, chance.choice([2, 9, 30, 55, 80])
        request = {"id": f"i{number}", "src": src, "dst": dst, "match": match}
        request = {**request, "rate_bps": rate * 10**6, **fields}
        if "ttl" in request:
            self.leased.add(request["id"])
        return request

    def submit(self, *requests, then=None):
        return self.add(
            *requests, on_answer=self.track({r["id"]: r["rate_bps"] for r in requests}, then)
        )

    def some_intent(self, state=None):
        ids = [id for id, status in self.intents.items() if state in (None, status.state)]
        return self.chance.choice(sorted(ids)) if ids else None

    def add_one(self):
        self.submit(self.request(**self.chance.choice(KINDS)))

    def add_batch(self):
        self.submit(*(self.request() for _ in range(3)))

    def add_icmp(self):
        for proto in self.chance.sample(["icmp", 58], 2):
            self.submit(
                self.request(
                    src="h1", dst="h2", match={"proto": proto}, rate_bps=10**6 * (1 + (proto == 58))
                )
            )

    def some_routers(self, *ends):
        """None, one or two in a row. Two hosts together are one router with two legs."""
        others = [host for host in self.terminals if host not in ends]
        first, second = self.chance.choices(others, k=2)
        ways = [[], [first], [first], [[first, second]], list(dict.fromkeys((first, second)))]
        return self.chance.choice(ways)

    def add_routed(self):
        request = self.request(**self.chance.choice(KINDS))
        self.submit({**request, "gateways": self.some_routers(request["src"], request["dst"])})

    def route_traffic(self):
        if id := self.some_intent():
            ends = self.chance.sample(self.intents[id].intent.spec[:2], 2)
            self.route(*ends, *self.some_routers(*ends))
            self.send(*ends, seconds=0.8)

    def resize(self):
        id = self.some_intent("suspended") or self.some_intent()
        if id and not self.asked[id]:
            rate, was = (
                self.chance.choice([1, 20, 50, 90]) * 10**6,
                self.intents[id].intent.spec.rate,
            )

            def was_admitted(call):
                is_placed = call.error or rate <= was or call.result.statuses[0].intent.legs
                assert is_placed, f"{id} was given a higher rate without admission"

            self.change(id, self.track({id: rate}, was_admitted), rate_bps=rate)

    def remove_one(self):
        if id := self.some_intent():
            self.remove(id, self.track({id: None}))

    def reconfigure(self):
        name, port = self.chance.choice(self.names), self.chance.choice(sorted(self.port_ids))
        if self.chance.random() < 0.5:
            self.ask(operations.drain, name, self.chance.random() < 0.3)
            self.heal_later(lambda: self.ask(operations.undrain, name))
        else:
            self.ask(operations.set_capacity, port, 40 * 10**6)
            self.heal_later(lambda: self.ask(operations.set_capacity, port, None))

    def fill_the_star(self):
        """Promise 2: a batch that takes all that the star shows as available is admitted."""
        version = self.engine.version
        if not version.stars:
            return
        star, requests = version.stars[0], []
        send, receive = map(dict, star.available(version.free))
        # A cable to a switch that is away can pass for an edge port.
        ports = sorted(port for port in send if self.port_ids[port] in self.hosts)
        for src, dst in self.chance.sample(
            list(itertools.permutations(ports, 2)), len(ports) * (len(ports) > 1)
        ):
            rate = min(send[src], receive[dst])
            if rate and star.part_of[src] == star.part_of[dst]:
                send[src], receive[dst] = send[src] - rate, receive[dst] - rate
                hosts = [self.hosts[self.port_ids[port]] for port in (src, dst)]
                requests.append(
                    self.request(src=hosts[0], dst=hosts[1], rate_bps=rate, view="star")
                )

        def answered(call):
            assert _cause(call) != "bandwidth", f"the view lied: {call.error}"

        if requests:
            self.add(*requests, dry_run=True, view_version=version.view_version, on_answer=answered)

    # Faults.

    def heal_later(self, heal, longest=5.0):
        def once():
            if once in self.healings:
                self.healings.remove(once)
                heal()

        self.healings.append(once)
        self.at(self.time + longest * self.chance.random(), once)

    def trouble(self, name):
        """Excuses a switch that is not in trouble yet. Returns what ends that."""
        self.troubled[name] = float("inf")
        return lambda: self.troubled.update({name: self.time})

    def calm_switch(self):
        calm = [name for name in self.names if self.troubled[name] < self.time]
        return self.chance.choice(calm) if calm else None

    def cut(self):
        booked = self.engine.version.booked
        used = [e for e in self.trunks if any(self._link(*ends) in booked for ends in (e, e[::-1]))]
        trunk = self.chance.choice(self.trunks + 3 * used)
        if trunk not in self.cut_at:
            self.cut_at[trunk] = self.time
            self.link_down(*trunk)
            self.heal_later(lambda: (self.cut_at.pop(trunk), self.link_up(*trunk)))

    def unplug_a_host(self):
        port = self.port_of(self.chance.choice(self.terminals))
        self.set_ports([port], False)
        self.heal_later(partial(self.set_ports, [port], True))

    def hang(self):
        if name := self.calm_switch():
            self.switches[name].answers, end = False, self.trouble(name)
            self.heal_later(lambda: (self.wake(name), self.reconnect(name), end()))
        return name

    def drop_connection(self):
        if name := self.calm_switch():
            end = self.trouble(name)
            self.disconnect(name)
            self.heal_later(lambda: (self.reconnect(name), end()))

    def reconnect(self, name):
        if self.process.is_alive and not self.switches[name].channel.open:
            self.connect(name)

    def fill_a_table(self):
        if name := self.calm_switch():
            switch, end = self.switches[name], self.trouble(name)
            switch.refuses = lambda entry: _is_transit(entry) and entry.key not in switch.table
            self.heal_later(lambda: (setattr(switch, "refuses", lambda entry: False), end()))

    def lose_entries(self):
        if name := self.calm_switch():
            switch = self.switches[name]
            rules = [entry.key for entry in switch.table.values() if isinstance(entry, Rule)]
            for key in self.chance.sample(rules, len(rules) // 2):
                del switch.table[key]
            self.tampered[name] = switch.channel

    def add_a_foreign_rule(self):
        """It drops some intent's port, from above our rules or, harmlessly, from below them."""
        id, switch = self.some_intent("active"), self.switches[self.chance.choice(self.names)]
        port = id and self.intents[id].intent.spec.match.dst_port
        priority = self.chance.choice([1, 61_000, 61_000]) + next(self._ids)
        rule = Rule(0, priority, fields(ip_proto=17, udp_dst=port or 65_000))

        def tamper(change):
            change(rule)
            self.tampered[switch.name] = switch.channel

        tamper(switch.foreign.append)
        self.heal_later(partial(tamper, switch.foreign.remove), 12.0)

    def break_the_store(self):
        self.store_error = self.chance.choice(STORE_ERRORS)
        self.heal_later(lambda: setattr(self, "store_error", None), 1.0)

    def ask_beside_a_broken_store(self):
        self.break_the_store()
        self.add_one()

    def resize_a_suspended_one(self):
        self.unplug_a_host()
        self.run(0.2)
        self.resize()

    def slow_down(self):
        name, seconds = self.chance.choice([("solver_seconds", 6.0), ("store_seconds", 0.4)])
        setattr(self, name, seconds)
        self.heal_later(lambda: setattr(self, name, 0.0))

    def step_the_clock(self):
        self.clock_error += self.chance.choice([-5, 5])

    def connect_a_twin(self):
        """Another switch with the same dpid must not cost the first its connection."""
        name = self.calm_switch()
        if name and self.engine.is_ready and self.troubled[name] < self.time - PROMPTLY:
            switch, twin = self.switches[name], Switch("twin", self.switches[name].dpid)
            twin.ports[1] = PortReport(1, "twin-eth1", "02:ff:00:00:00:01", True, 10**10)
            twin.channel = Channel(self, twin, self.post)
            self.post(Connected(twin.channel))
            self.run(1.5)
            assert switch.channel.open, f"{name} answers, and a twin has displaced it"
            twin.channel.close()

    def mirror(self):
        self.standby = self.standby or Process(self)
        self.standby.load()

    def crash(self, meanwhile=lambda: None):
        self.kill()
        self.calm_since = float("inf")
        for id, rates in self.asked.items():
            self.acknowledged[id].update(rates)
            rates.clear()
        meanwhile()
        self.run(self.chance.random())
        standby, self.standby = self.standby, None
        self.start(standby, connect=False)
        for name in self.names:
            if self.troubled[name] <= self.time or not self.switches[name].answers:
                self.at(self.time + 0.3 * self.chance.random(), partial(self.reconnect, name))
        self.run(0.3)
        for name in self.names:
            self.reconnect(name)
        self.run_until(lambda: self.engine.is_ready)
        # A start mends the switches in step, so one that hangs then does hold up the others.
        self.run_until(lambda: not self.engine.state.reconciler.held_back)
        self.calm_since = self.time

    def crash_during_a_detour(self):
        """Its new rules are on the switches and not in the store, and the fabric changes again."""
        self.add_small_ones()
        self.store_error = STORE_ERRORS[0]
        self.cut()
        self.run(0.3)
        self.store_error = None
        self.crash(meanwhile=lambda: (self.end_faults(), self.cut()))

    def cut_beside_a_solver(self):
        """The batch is more than a host can send, which only the solver may say for certain."""
        self.add_small_ones()
        seconds, self.solver_seconds = self.solver_seconds, 3.0
        self.submit(*(self.request(src="h1", dst="h3", rate_bps=60 * 10**6) for _ in range(2)))
        self.run(0.2)
        self.solver_seconds = seconds
        self.cut()
        self.run(2 * PROMPTLY)

    def cut_beside_a_hung_switch(self):
        self.add_small_ones()
        if name := self.hang():
            self.submit(self.request(rate_bps=10**6, via=[name]))
        self.run(0.1)
        self.cut()
        self.run(2 * PROMPTLY)

    def add_small_ones(self):
        self.end_faults()
        self.submit(*(self.request(rate_bps=1000, ttl=8.0) for _ in range(6)))
        self.run(0.3)

    # Faults with a right outcome that is known, tried on a fabric that is otherwise sound.

    def ask_beside_a_full_table(self):
        self.heal()
        request, name = self.request(rate_bps=1000), self.chance.choice(self.names)
        network, free = self.engine.version.snapshot.bookable, self.engine.version.free
        graph = nx.DiGraph(link[1:3] for link in network.links.values() if free[link.id] >= 1000)
        graph.remove_nodes_from([name])
        ends = [
            network.links[f"host:{self._port_name(request[end])}"].source for end in ("src", "dst")
        ]
        has_way = {*ends} <= {*graph} and nx.has_path(graph, *ends)
        switch, end = self.switches[name], self.trouble(name)
        switch.refuses = lambda entry: _is_transit(entry) and entry.key not in switch.table
        call = self.submit(request)
        self.run_until(lambda: call.is_answered)
        assert not (has_way and _cause(call) == "switch"), f"another way had room: {call.error}"
        switch.refuses = lambda entry: False
        end()

    def follow_traffic(self):
        """With room for it, an intent ends up on the way that its traffic takes."""
        self.heal()
        request = self.request(rate_bps=1000)
        id, ends = request["id"], (request["src"], request["dst"])
        routers, call = self.some_routers(*ends), self.submit(request)
        self.run_until(lambda: call.is_answered)
        self.route(*ends, *routers)
        self.send(*ends, seconds=3, port=request["match"]["dst_port"])
        self.run(3)
        self.settle()
        excuses = "no path has room", "neither is the narrower"
        if not call.error and not any(said in str(self.intents[id].reason) for said in excuses):
            hosts = [ends[0], *(h for r in routers for h in ([r, r] if r in self.terminals else r))]
            wanted = list(zip(hosts[::2], [*hosts[1::2], ends[1]]))
            found = self.intents[id].state, self.crossings(id)
            assert found == ("active", wanted), f"{id} has not followed its traffic: {found}"

    def lose_the_switches_to_a_standby(self):
        self.heal()
        ends = [self.trouble(name) for name in self.names]
        for name in self.names:
            self.disconnect(name)
        self.run(self.settings.switch_timeout + PROMPTLY)
        assert self.engine.is_stranded, "a leader without switches does not offer to give way"
        self.mirror()
        for end in ends:
            end()
        self.crash()

    def audit_under_requests(self):
        """An audit that races with changes must find nothing to repair."""
        self.heal()
        repairs = self.process.metrics.repairs._value.get
        before = repairs()
        for _ in range(6):
            self.chance.choice([self.add_one, self.resize, self.remove_one])()
            for name in self.names:
                self.audit(name)
            self.run(0.05 * self.chance.random())
        self.settle()
        assert repairs() == before, "an audit took a change that was under way for damage"

    def end_faults(self):
        while self.healings:
            self.healings[0]()

    def heal(self):
        self.end_faults()
        self.run(0.2)
        for name in self.names:
            self.reconnect(name)
        self.run_until(lambda: not self.tampered)
        self.run_until(lambda: self.time > self.sending_until and not self._is_watching())
        self.settle()
        statuses = promises.statuses(self.engine.version)
        assert all(s.state != "installing" or s.hindrance for s in statuses)
        promises.tables_are_as_stored(self)

    def _is_watching(self):
        """Whether a switch has one of the passing rules that look into a sample."""
        return any(key[:2] == (LOOKOUT, WATCHED) for s in self.switches.values() for key in s.table)

    def _link(self, source, target):
        return next(link.id for link in self.network.outgoing[source] if link.target == target)

    def _port_name(self, host):
        return next(name for name, port in self.port_ids.items() if port == self.port_of(host))

    def note(self, *what):
        line = f"{self.time:9.4f} " + " ".join(map(str, what))
        self.history.update(line.encode())
        if self.verbose:
            print(line)

    def play(self, aim=None, count=ACTIONS_A_RUN):
        self.start()
        self.settle()
        actions, weights = zip(*{**WEIGHTS, **self.weights, **({aim: 100} if aim else {})}.items())
        for action in self.chance.choices(actions, weights, k=count):
            self.note(action)
            getattr(self, action)()
            self.run(0.6 * self.chance.random() ** 3)
        self.heal()


class ChaosWithQueues(QueueFaults, Chaos):
    pass


WEIGHTS = {
    "add_one": 20,
    "add_batch": 5,
    **SLICE_WEIGHTS,
    "add_icmp": 2,
    "add_routed": 4,
    "route_traffic": 5,
    "follow_traffic": 1,
    "resize": 10,
    "remove_one": 14,
    "reconfigure": 3,
    "fill_the_star": 3,
    "cut": 6,
    "unplug_a_host": 2,
    "hang": 3,
    "drop_connection": 2,
    "fill_a_table": 2,
    "lose_entries": 2,
    "add_a_foreign_rule": 3,
    "break_the_store": 3,
    "slow_down": 3,
    "step_the_clock": 1,
    "connect_a_twin": 1,
    "cut_beside_a_solver": 1,
    "cut_beside_a_hung_switch": 1,
    "ask_beside_a_broken_store": 1,
    "resize_a_suspended_one": 1,
    "mirror": 2,
    "crash": 2,
    "crash_during_a_detour": 2,
    "ask_beside_a_full_table": 1,
    "lose_the_switches_to_a_standby": 0.5,
    "audit_under_requests": 1,
    **WINDOW_WEIGHTS,
}


def _cause(call):
    return getattr(call.error, "details", {}).get("cause")


def _is_transit(entry):
    return isinstance(entry, Rule) and entry.priority == LABEL


# With the shortest turns, other events come between those of a few scheduled bookings.
@patch("ryu_vswitch.intents.recovery.TURN", 1)
def simulate(seeds, steps, verbose=False, aim=None, actions=ACTIONS_A_RUN, queues=False):
    """Returns the steps taken, a digest of all that happened, and the failure if there was one."""
    taken, digest = 0, hashlib.sha256()
    for seed in seeds:
        world = (ChaosWithQueues if queues else Chaos)(seed, verbose)
        try:
            world.play(aim, actions)
        except Exception as error:
            if verbose:
                raise
            return taken + world.steps, "", f"seed {seed}, step {world.steps}: {error!r}"
        taken += world.steps
        digest.update(world.history.digest())
        if taken >= steps:
            break
    return taken, digest.hexdigest()[:16], None


def main():
    if os.environ.get("PYTHONHASHSEED") != "0":
        # The order of a set of names is part of what a seed has to decide.
        command = [sys.executable, "-m", __spec__.name, *sys.argv[1:]]
        os.execve(sys.executable, command, {**os.environ, "PYTHONHASHSEED": "0"})
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1, help="of the first run")
    parser.add_argument("--steps", type=int, default=100_000, help="runs go on until this many")
    parser.add_argument("--runs", type=int, default=10**9, help="or until this many")
    parser.add_argument("--actions", type=int, default=ACTIONS_A_RUN, help="in each run")
    parser.add_argument("--verbose", action="store_true", help="print what happens")
    parser.add_argument("--queues", action="store_true", help="on switches that have them")
    parser.add_argument("--put-back", nargs="+", choices=FAULTS, help="and expect to find each")
    parser.add_argument("--aim", action="store_true", help="favour the action that shows the fault")
    arguments = parser.parse_args()
    logging.disable(logging.NOTSET if arguments.verbose else logging.CRITICAL)
    is_right, seeds = True, range(arguments.seed, arguments.seed + arguments.runs)
    for fault in arguments.put_back or [None]:
        aim = FAULTS[fault].action if fault and arguments.aim else None
        with FAULTS[fault].put_back() if fault else contextlib.nullcontext():
            steps, digest, failure = simulate(
                seeds, arguments.steps, arguments.verbose, aim, arguments.actions, arguments.queues
            )
        print(
            f"{fault or 'as it is'}: {steps} steps; {failure or f'no failure; history {digest}'}"[
                :600
            ]
        )
        is_right &= bool(fault) == bool(failure)
    return 0 if is_right else 1


if __name__ == "__main__":
    sys.exit(main())
