"""Simulated switches with databases and queues, and the simulation's faults and promises for them.

python -m tests.control.chaos --queues
"""

from collections import Counter, defaultdict, deque
from functools import partial

from ryu_vswitch.control.engine import operations
from ryu_vswitch.dataplane.pipeline import EGRESS, NORMAL
from ryu_vswitch.dataplane.queues import RESERVED, UNRESERVED
from ryu_vswitch.ovsdb.messages import BridgeRead, Configured, Order, PortRow, Watch
from tests.control.promises import loads, statuses

TIMEOUT = 0.3


class Database:
    """One switch's. `rows` is what it says, and `queues` what the ports really have."""

    def __init__(self, world, switch):
        self.world, self.switch = world, switch
        self.rows = {number: PortRow(has_consent=True) for number in switch.ports}
        self.queues, self.writes = {}, []
        # Ports whose qdisc has gone. Open vSwitch does not notice, and makes no other by itself.
        self.deleted = set()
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
                self.deleted -= order.anew
                self.edit(order.queues)
            self._say(process, Configured(order.serial, order.dpid, None if self.is_up else "lost"))

    def edit(self, queues):
        for number, each in queues.items():
            self.queues[number] = each
            if each is None or number in self.deleted:
                del self.queues[number]
            self.rows[number] = self.rows[number]._replace(queues=each)
        self.report()

    def delete_qdisc(self, number):
        del self.queues[number]
        self.deleted.add(number)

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
        # The ports whose queues have been harmed, for as long as that may go unnoticed.
        self.harmed = set()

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
        """No active intent or slice counts on a queue that is missing or too small."""
        booked = defaultdict(Counter)
        for intent, state, circuits, *_ in statuses(version):
            if state == "active":
                for link, rate in loads([intent]).items():
                    queue = getattr(circuits[0], "queue", RESERVED)
                    booked[link][queue, bool(queue) and self._borrows(circuits[0])] += rate
        for link, rates in booked.items():
            port_link = version.snapshot.port_links[link]
            is_harmed = port_link.source in self.harmed or port_link.link.source in tampered
            if port_link.source and not is_harmed:
                self._port_keeps(port_link, rates)

    def _borrows(self, circuit):
        table = self.databases[circuit.dpid].switch.table
        return any(table.get(meter.key, meter).rate > meter.rate for meter in circuit.plain_meters)

    def _port_keeps(self, port_link, rates):
        """`rates` are by queue, and by whether their meters let in more."""
        (dpid, number), link = port_link.source, port_link.link.id
        database, lends = self.databases[dpid], self.lends(port_link.source)
        queues, total = database.queues.get(number), sum(rates.values())
        for (queue, borrows), rate in rates.items():
            if lends or borrows:
                assert queues and database.queues_work, f"{link} has no working queues"
                has = dict(queues.minimums).get(queue, 0)
                assert has >= rate, f"queue {queue} of {link} has {has} for {rate} that are active"
        if lends:
            assert queues.ceiling <= port_link.link.capacity, f"{link} lends more than it has"
            unreserved = dict(queues.minimums)[UNRESERVED]
        else:
            table = database.switch.table
            rule = table[EGRESS, NORMAL, (("metadata", number),)]
            unreserved = 1000 * table["meter", rule.meter].rate
        assert not queues or unreserved + total <= queues.ceiling, f"{link} is shaped too low"


class QueueFaults(WithQueues):
    """A mixin for Chaos."""

    weights = {  # noqa: RUF012
        "lose_a_database": 4,
        "hang_a_database": 3,
        "harm_queues": 3,
        "set_a_maximum": 5,
        "raise_capacities_without_a_database": 2,
    }

    def __init__(self, seed, verbose=False):
        super().__init__(seed, verbose)
        # Paths then mix queues and meters.
        self.databases[1].queues_work = bool(seed % 2)

    def observe(self):
        super().observe()
        if self.process.is_alive and self.engine.leader:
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

    def raise_capacities_without_a_database(self):
        database = self.chance.choice(list(self.databases.values()))
        database.set(**{self.chance.choice(["is_up", "answers"]): False})
        self.heal_later(database.set)
        for port in database.switch.ports.values():
            self.ask(operations.set_capacity, port.name, 300 * 10**6)
            self.heal_later(partial(self.ask, operations.set_capacity, port.name, None), 8.0)
        self.add_one()

    def harm_queues(self):
        """Perhaps while its switch is away, or its database, or the controller."""
        self.end_faults()
        self.run(0.2)
        database = self.chance.choice(list(self.databases.values()))
        if not database.queues:
            return
        name, number = database.switch.name, self.chance.choice(sorted(database.queues))
        end = self.trouble(name)
        self.harmed.add((database.switch.dpid, number))
        harm = self.chance.choice(
            [partial(database.edit, {number: None}), partial(database.delete_qdisc, number)]
        )
        database.set(is_up=self.chance.random() < 0.7)
        if (away := self.chance.random()) < 0.2:
            self.crash(meanwhile=harm)
        else:
            harm()
        if away > 0.7:
            self.disconnect(name)
            self.reconnect(name)
        end()
        self.run(self.settings.audit_interval + 1)
        self.harmed.clear()
        self.heal_later(database.set)

    def heal(self):
        """In the end every port that can lend does."""
        super().heal()
        snapshot = self.engine.version.snapshot
        for port_id, port_link in snapshot.leaving.items():
            # A cable that passes for an edge port has no capacity in the file.
            has_capacity = port_link.link.id not in snapshot.at_veth_speed
            can_lend = has_capacity and self.databases[port_id[0]].queues_work
            assert self.lends(port_id) == can_lend, f"{port_id} has the wrong guard"
