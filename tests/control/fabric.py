"""Simulated switches, cables and hosts, and the walk of a packet through their tables."""

from collections import deque
from functools import cache, partial
from ipaddress import IPv4Address, ip_address

from ryu_vswitch.dataplane.entries import CONTROLLER, INTENT_METER_IDS, Counters, Meter, Rule
from ryu_vswitch.network import load_network
from ryu_vswitch.openflow import channel as events
from ryu_vswitch.topology import frames
from ryu_vswitch.topology.inventory import Limits, PortReport, SwitchReport


def arp_from(mac, address):
    sender = bytes.fromhex(mac.replace(":", ""))
    header = bytes.fromhex("08060001080006040001")
    return b"\xff" * 6 + sender + header + sender + IPv4Address(address).packed + bytes(10)


class Switch:
    """A switch's tables and ports, which outlast its connections."""

    def __init__(self, name, dpid):
        self.name, self.dpid = name, dpid
        self.ports = {}
        self.table = {}
        # Other apps' rules; and the controller's address, if in-band control is on.
        self.foreign, self.in_band = [], None
        self.counters = {}
        self.changes = []
        self.has_meters = True
        self.limits = Limits()
        self.answers = True
        self.refuses = lambda entry: False
        self.channel = None

    def apply(self, change):
        entry = change.new
        self.changes.append(change)
        if entry is None:
            self.table.pop(change.key, None)
            # A meter or a group takes the rules that use it along.
            for rule in [e for e in self.table.values() if change.key in _uses(e)]:
                del self.table[rule.key]
            return None
        if self.refuses(entry):
            return "OFPFMFC_TABLE_FULL(1)"
        if isinstance(entry, Meter) and entry.id > self.limits.max_meter:
            return "OFPMMFC_INVALID_METER(2)"
        if isinstance(entry, Rule):
            if any(key not in self.table for key in _uses(entry)):
                return "OFPMMFC_UNKNOWN_METER(3)"
        elif (change.key in self.table) != (change.old is not None):
            return "OFPMMFC_METER_EXISTS(1)"
        if isinstance(entry, Meter):
            self.counters[entry.id] = Counters()
        self.table[change.key] = entry
        return None


class Channel:
    """Each direction keeps its order, however long the fabric's `later` delays each message."""

    address = "127.0.0.1"

    def __init__(self, fabric, switch, post):
        self.fabric, self.switch, self.post, self.dpid = fabric, switch, post, switch.dpid
        self.heard, self.open = 0, True
        self.asked, self.unsaid, self.said = deque(), deque(), deque()

    def describe(self):
        switch = self.switch
        ports = list(switch.ports.values())
        return SwitchReport(self.dpid, switch.name, ports, switch.has_meters, limits=switch.limits)

    def claim_role(self, master, generation):
        self.ask(self.say, events.RoleReply(self, generation, True))

    def read_tables(self):
        switch, entries, foreign = self.switch, [], []

        def read(rules):
            entries.extend(e for e in switch.table.values() if isinstance(e, Rule) == rules)
            foreign[:] = switch.foreign

        def report():
            self.say(events.TablesRead(self, self.describe(), entries, foreign, switch.in_band))

        self.ask(read, False)
        self.ask(read, True)
        self.ask(report)

    def read_counters(self, meters, ports):
        self.ask(self._read_meters, None, False)
        self.ask(self.say, events.CountersRead(self))

    def submit(self, steps):
        refused = []

        def apply(change):
            if error := self.switch.apply(change):
                refused.append((change, error))

        for step in steps:
            if isinstance(step, events.ReadMeter):
                self.ask(self._read_meters, *step)
            else:
                self.ask(apply, step)
        self.ask(self.say, events.Confirmed(self, refused))

    def ping(self):
        self.ask(self.say, None)

    def send_frames(self, outgoing):
        self.ask(self.fabric.carry, self.dpid, outgoing)

    def probe_queues(self, ports, queue, frame):
        counts = partial(self.fabric.queue_counts, self.dpid, ports)
        self.ask(lambda: self.say(events.QueuesRead(self, counts())))

    def close(self):
        if self.open:
            self.open = False
            self.post(events.Disconnected(self))

    def ask(self, work, *arguments):
        self.asked.append(partial(work, *arguments))
        self.fabric.later(self.serve)

    def serve(self):
        if self.open and self.switch.answers and self.asked:
            self.asked.popleft()()

    def say(self, *events):
        self.unsaid += events
        if not self.switch.answers:
            self.asked.append(self.say)
        while self.unsaid and self.switch.answers:
            self.said.append(self.unsaid.popleft())
            self.fabric.later(self._deliver)

    def _deliver(self):
        event = self.said.popleft()
        if self.open:
            self.heard += 1
            if event:
                self.post(event)

    def _read_meters(self, meter, is_base):
        counters = {id: c for id, c in self.switch.counters.items() if meter in (None, id)}
        self.say(events.MetersRead(self, counters, is_base))


class Fabric:
    """A subclass gives it `now()`, `later(action)`, and `post(event)` to the controller."""

    def __init__(self, source):
        self.network = network = load_network(source) if isinstance(source, str) else source
        self.switches = {n: Switch(n, dpid) for dpid, n in enumerate(network.switches(), 1)}
        self.port_ids, self.cables, self.hosts, self.silent = {}, {}, {}, set()
        # The switches whose tables were harmed since the engine last read them.
        self.tampered = {}
        self._ignores_faults = False
        self._by_dpid = {switch.dpid: switch for switch in self.switches.values()}
        for link in network.links.values():
            if network.is_switch(link.source):
                switch = self.switches[link.source]
                number = len(switch.ports) + 1
                mac = f"02:00:{switch.dpid >> 8:02x}:{switch.dpid & 255:02x}:00:{number:02x}"
                switch.ports[number] = PortReport(number, link.source_port, mac, True, 10**10)
                self.port_ids[link.source_port] = switch.dpid, number
        for link in network.links.values():
            if network.is_switch(link.source) and network.is_switch(link.target):
                self.cables[self.port_ids[link.source_port]] = self.port_ids[link.target_port]
        for number, port in enumerate(network.ports(), 1):
            network.node_attributes[port.terminal] = {
                **network.node_attributes.get(port.terminal, {}),
                "mac": f"00:00:00:00:{number >> 8:02x}:{number & 255:02x}",
                "ip": str(IPv4Address("10.0.0.0") + number),
            }
            self.hosts[self.port_ids[port.name]] = port.terminal

    def connect(self, name):
        switch = self.switches[name]
        switch.channel = Channel(self, switch, self.post)
        self.post(events.Connected(switch.channel))

    def disconnect(self, name):
        self.switches[name].channel.close()

    def wake(self, name):
        """Have a switch that did not answer work off what it was sent meanwhile."""
        switch = self.switches[name]
        switch.answers = True
        for _ in switch.channel.asked:
            self.later(switch.channel.serve)

    def audit(self, name):
        channel = self.switches[name].channel
        channel.say(events.RuleRemoved(channel))

    def ends(self, first, second):
        """The switch ports of the first link between two nodes."""
        link = next(link for link in self.network.outgoing[first] if link.target == second)
        return [self.port_ids[port] for port in link[-2:] if port in self.port_ids]

    def link_down(self, first, second):
        self.set_ports(self.ends(first, second), False)

    def link_up(self, first, second):
        self.silent.difference_update(self.ends(first, second))
        self.set_ports(self.ends(first, second), True)

    def silence(self, first, second):
        self.silent.update(self.ends(first, second))

    def set_ports(self, port_ids, up):
        for dpid, number in port_ids:
            ports = self._by_dpid[dpid].ports
            ports[number] = ports[number]._replace(up=up)
            channel = self._by_dpid[dpid].channel
            channel.say(events.PortChanged(channel, number, ports[number], self.now()))

    def port_of(self, host):
        return next(port_id for port_id, name in self.hosts.items() if name == host)

    def address(self, host, kind="ip"):
        return self.network.node_attributes[host][kind]

    def speak(self, port_id, frame):
        """Have a frame arrive on a port and go to the controller."""
        if channel := self._by_dpid[port_id[0]].channel:
            channel.say(events.FrameArrived(channel, port_id[1], frame, self.now()))

    def carry(self, dpid, outgoing):
        for number, frame in outgoing:
            port_id = dpid, number
            if not self._passes(port_id):
                continue
            if port_id in self.cables and frames.is_link_probe(frame):
                self.speak(self.cables[port_id], frame)
            elif host := self.hosts.get(port_id):
                address = self.address(host)
                if frame == frames.address_probe(address):
                    self.speak(port_id, arp_from(self.address(host, "mac"), address))

    def deliveries(self, src, dst, **fields):
        """The hosts that a packet reaches, by the switches' tables alone."""
        return [host for host, _, _ in self.trace(src, dst, **fields)]

    def trace(self, src, dst, ignore_faults=False, **fields):
        """(host, switches passed, meters passed) for each copy, and each bucket of a group.

        With `ignore_faults` every port counts as up, so that only the tables are judged, and
        only reserved traffic is followed beyond its first switch.
        """
        self._ignores_faults = ignore_faults
        mac = self.address(dst, "mac") if dst else "ff:ff:ff:ff:ff:ff"
        packet = {"eth_src": self.address(src, "mac"), "eth_dst": mac, "eth_type": 0x0800}
        packet = {**packet, "vlan_vid": 0, **fields}
        packet["sent_to"] = packet["eth_dst"]
        return list(self._enter(self.port_of(src), packet, (), ()))

    def _passes(self, port_id):
        return self._by_dpid[port_id[0]].ports[port_id[1]].up and port_id not in self.silent

    def _enter(self, port_id, packet, switches, meters):
        switch = self._by_dpid[port_id[0]]
        is_reserved = meters and meters[0].id in INTENT_METER_IDS
        if self._ignores_faults and switches and not is_reserved:
            return
        assert len(switches) < 64, f"a packet loops: {switches}"
        packet = {**packet, "in_port": port_id[1], "metadata": 0}
        yield from self._look_up(switch, 0, packet, (*switches, switch.name), meters)

    def _look_up(self, switch, table, packet, switches, meters):
        rules = [
            rule
            for rule in (*switch.table.values(), *switch.foreign)
            if isinstance(rule, Rule) and rule.table == table and _matches(rule, packet)
        ]
        rules = _with_conjunctions(switch, rules, packet)
        if not rules:
            return
        rule = max(rules, key=lambda rule: rule.priority)
        assert sum(other.priority == rule.priority for other in rules) == 1, f"ambiguous: {rules}"
        meters = (*meters, switch.table["meter", rule.meter]) if rule.meter else meters
        yield from self.act(switch, rule.actions, packet, switches, meters)
        if rule.goto is not None:
            packet = packet if rule.metadata is None else {**packet, "metadata": rule.metadata}
            yield from self._look_up(switch, rule.goto, packet, switches, meters)

    def act(self, switch, actions, packet, switches, meters):
        for name, *values in actions:
            if name == "set":
                packet = {**packet, values[0]: values[1]}
            elif name == "copy":
                copy = {**packet, "metadata": values[1]}
                yield from self._look_up(switch, values[0], copy, switches, meters)
            elif name == "resubmit":
                yield from self._look_up(switch, values[0], packet, switches, meters)
            elif name == "group":
                group = switch.table["group", values[0]]
                buckets = group.buckets
                if group.type == "ff":
                    buckets = [
                        b for b in buckets if self._ignores_faults or switch.ports[b.watch_port].up
                    ][:1]
                for bucket in buckets:
                    yield from self.act(switch, bucket.actions, packet, switches, meters)
            elif name == "output" and values[0] not in (CONTROLLER, packet["in_port"]):
                port_id = switch.dpid, values[0]
                passes = self._ignores_faults or self._passes(port_id)
                if passes and port_id in self.cables:
                    yield from self._enter(self.cables[port_id], packet, switches, meters)
                elif passes and port_id in self.hosts:
                    macs = packet["sent_to"], self.address(self.hosts[port_id], "mac")
                    # A switch that has lost its rules floods a label, which no host takes.
                    if packet["eth_dst"] not in macs and self.tampered.keys() & set(switches):
                        continue
                    assert packet["eth_dst"] in macs, "a label reached a host"
                    yield self.hosts[port_id], switches, meters


def _with_conjunctions(switch, rules, packet):
    """In place of the clauses that match, the rules for each conjunction that has them all."""
    clauses = [rule for rule in rules if rule.actions and rule.actions[0][0] == "conjunction"]
    if not clauses:
        return rules
    met = {(rule.priority, *rule.actions[0][1:]) for rule in clauses}
    ids = {id for at, id, _, n in met if all((at, id, k + 1, n) in met for k in range(n))}
    return [rule for rule in rules if rule not in clauses] + [
        rule
        for id in ids
        for rule in switch.table.values()
        if isinstance(rule, Rule)
        and ("conj_id", id) in rule.match
        and _matches(rule, {**packet, "conj_id": id})
    ]


def _uses(entry):
    if not isinstance(entry, Rule):
        return []
    groups = [action for action in entry.actions if action[0] == "group"]
    return [*groups, ("meter", entry.meter)] if entry.meter else groups


def _matches(rule, packet):
    for name, value in rule.match:
        if isinstance(value, tuple):
            if name not in packet:
                return False
            if _number(packet[name]) & _number(value[1]) != _number(value[0]):
                return False
        elif packet.get(name) != value:
            return False
    return True


@cache
def _number(value):
    if isinstance(value, str) and ("." in value or "::" in value):
        return int(ip_address(value))
    return int(value.replace(":", ""), 16) if isinstance(value, str) else value
