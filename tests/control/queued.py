"""Simulated switches with databases and queues, and the simulation's faults and promises for them.

python -m tests.control.chaos --queues
"""

import math
from collections import Counter, deque
from functools import partial

from ryu_vswitch.dataplane.entries import Meter
from ryu_vswitch.dataplane.pipeline import EGRESS, NORMAL
from ryu_vswitch.dataplane.queues import RESERVED, UNRESERVED
from ryu_vswitch.ovsdb.messages import BridgeRead, Configured, Order, PortRow, Watch
from tests.control.promises import loads

TIMEOUT = 0.3


class Database:
    """One switch's. `rows` is what it says, and `queues` what the ports really have."""

    def __init__(self, world, switch):
        self.world, self.switch = world, switch
        self.rows = {number: PortRow(has_consent=True) for number in switch.ports}
        self.queues, self.writes = {}, []
        self.is_up = self.answers = self.queues_work = True
        self._orders, self._said = deque(), deque()

    def take(self, process, order):
        self._orders.append((process, order))
        self.world.later(self.serve)

    def serve(self):
        if self.answers and self._orders:
            process, order = self._orders.popleft()
            if self.is_up:
                self.writes.append(order.queues)
                self.edit(order.queues)
            self._say(process, Configured(order.serial, order.dpid, None if self.is_up else "lost"))

    def edit(self, queues):
        for number, each in queues.items():
            # Open vSwitch does not notice that a qdisc has gone, until it is to make a new one.
            if number in self.queues or not self.rows[number].queues:
                self.queues[number] = each
            if each is None:
                self.queues.pop(number, None)
            self.rows[number] = self.rows[number]._replace(queues=each)
        self.report()

    def set(self, is_up=True, answers=True):
        self.is_up, self.answers = is_up, answers
        self.report()
        for _ in self._orders:
            self.world.later(self.serve)

    def report(self, processes=None):
        for process in processes or self.world.watchers:
            self._say(
                process, BridgeRead(self.switch.dpid, dict(self.rows) if self.is_up else None)
            )

    def _say(self, process, event):
        self._said.append(partial(process.post, event))
        self.world.later(lambda: self._said.popleft()())


class WithQueues:
    """A mixin for a World."""

    def __init__(self, *arguments, **settings):
        super().__init__(*arguments, **settings)
        more = {"ovsdb": ("unix:/simulated",), "ovsdb_timeout": TIMEOUT}
        self.settings = self.settings.model_copy(update=more)
        self.databases = {s.dpid: Database(self, s) for s in self.switches.values()}
        self.watchers = []
        # By port: until when harm to its queues may go unnoticed.
        self.harmed = {}

    def configure(self, process, message):
        if isinstance(message, Order):
            self.databases[message.dpid].take(process, message)
        elif isinstance(message, Watch):
            self.watchers = [*(each for each in self.watchers if each.is_alive), process]
            for database in self.databases.values():
                database.report([process])

    def queue_counts(self, dpid, ports):
        database = self.databases[dpid]
        return {
            port: {id: int(database.queues_work) for id, _ in database.queues[port].minimums}
            for port in ports
            if port in database.queues
        }

    def lends(self, port_id):
        table = self.databases[port_id[0]].switch.table
        rule = table.get((EGRESS, NORMAL, (("metadata", port_id[1]),)))
        return bool(rule and not rule.meter and rule.actions[0] == ("set_queue", UNRESERVED))

    def queues_keep_their_promises(self, version, tampered=()):
        """No active intent counts on a queue that is missing or too small."""
        needed, port_links = Counter(), version.snapshot.port_links
        for intent, state, circuits, *_ in version.intents.values():
            if state != "active":
                continue
            table = self.databases[circuits[0].dpid].switch.table
            meters = [table.get(e.key) for e in circuits[0].entries if isinstance(e, Meter)]
            queue = getattr(circuits[0], "queue", RESERVED)
            borrows = (
                queue
                and sum(1000 * each.rate for each in meters if each) > intent.spec.rate + 10_000
            )
            for link, rate in loads([intent]).items():
                port_id = port_links[link].source
                if port_id and (borrows or self.lends(port_id)):
                    needed[link, queue] += rate
                if port_id:
                    needed[link, None] += rate
        for (link, queue), rate in needed.items():
            port_link = port_links[link]
            if port_link.link.source in tampered or self.time < self.harmed.get(
                port_link.source, 0
            ):
                continue
            database = self.databases[port_link.source[0]]
            queues = database.queues.get(port_link.source[1])
            if queue is None:
                assert not queues or queues.ceiling >= rate, f"{link} is shaped below its bookings"
            else:
                assert queues and database.queues_work, f"{link} has no working queues"
                has = dict(queues.minimums).get(queue, 0)
                assert has >= rate, f"queue {queue} of {link} has {has} for {rate} that are active"
                assert RESERVED in dict(queues.minimums)


class QueueFaults(WithQueues):
    """A mixin for Chaos."""

    weights = {"lose_a_database": 4, "hang_a_database": 3, "harm_queues": 3, "set_a_maximum": 5}  # noqa: RUF012

    def __init__(self, seed, verbose=False):
        super().__init__(seed, verbose)
        # Paths then mix queues and meters.
        self.databases[1].queues_work = bool(seed % 2)

    def observe(self):
        super().observe()
        if self.process.is_alive and self.engine.leader and self.intents:
            self.queues_keep_their_promises(self.engine.version, self.tampered)

    def request(self, **fields):
        request = super().request(**fields)
        if self.chance.random() < 0.3:
            request["max_rate_bps"] = 200 * 10**6
        return request

    def set_a_maximum(self):
        if (id := self.some_intent()) and not self.asked[id]:
            most, rate = self.chance.choice([None, 300 * 10**6]), self.intents[id].intent.spec.rate
            self.change(id, self.track({id: rate}), max_rate_bps=most)

    def lose_a_database(self, **how):
        database = self.chance.choice(list(self.databases.values()))
        database.set(**(how or {"is_up": False}))
        self.heal_later(database.set)

    def hang_a_database(self):
        self.lose_a_database(answers=False)

    def harm_queues(self):
        database = self.chance.choice(list(self.databases.values()))
        if (
            database.queues
            and database.is_up
            and (name := database.switch.name) == self.calm_switch()
        ):
            number, end = self.chance.choice(sorted(database.queues)), self.trouble(name)
            port_id = database.switch.dpid, number
            self.harmed[port_id] = math.inf
            self.end_faults()
            if self.chance.random() < 0.5:
                database.edit({number: None})
            else:
                del database.queues[number]
            end()
            self.run(self.settings.audit_interval + 1)
            del self.harmed[port_id]
