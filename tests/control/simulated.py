"""A real Controller on simulated switches, for what needs no Open vSwitch and no root.

with Simulation("fattree,4") as simulation:
    simulation.service.add_intents([{"src": "h1", "dst": "h16", "rate": "5M"}])
    assert simulation.deliveries("h1", "h16") == ["h16"]

It runs on eventlet's hub, so it only advances while the calling thread waits through eventlet.
"""

import time
from ipaddress import IPv4Address

import eventlet

from ryu_vswitch.control.controller import Controller
from ryu_vswitch.control.service import Service
from ryu_vswitch.control.settings import read_settings
from ryu_vswitch.control.worker import Worker
from ryu_vswitch.dataplane.entries import CONTROLLER, Counters, Meter, Rule
from ryu_vswitch.errors import NotReady
from ryu_vswitch.intents.store import MemoryStore
from ryu_vswitch.network import load_network
from ryu_vswitch.openflow.channel import ReadCounters
from ryu_vswitch.topology import frames
from ryu_vswitch.topology.declared import Declarations
from ryu_vswitch.topology.inventory import PortReport, SwitchReport

# Starting a worker takes longer than most tests, so idle ones pass to the next controller.
IDLE_WORKERS = {}


def wait_for(condition, what, timeout=30):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        eventlet.sleep(0.005)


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
        self.counters = {}
        self.changes = []
        self.has_meters = True
        self.answers = True
        self.refuses = lambda entry: False
        self.channel = None

    def apply(self, change):
        entry = change.new
        self.changes.append(change)
        if entry is None:
            self.table.pop(change.key, None)
            return None
        if self.refuses(entry):
            return "OFPFMFC_TABLE_FULL(1)"
        if isinstance(entry, Rule):
            used = [action for action in entry.actions if action[0] == "group"]
            used += [("meter", entry.meter)] if entry.meter else []
            if any(key not in self.table for key in used):
                return "OFPMMFC_UNKNOWN_METER(3)"
        elif (change.key in self.table) != (change.old is not None):
            return "OFPMMFC_METER_EXISTS(1)"
        if isinstance(entry, Meter):
            self.counters[entry.id] = Counters()
        self.table[change.key] = entry
        return None


class Channel:
    def __init__(self, simulation, switch):
        self.simulation, self.switch, self.dpid = simulation, switch, switch.dpid
        self.heard, self.open, self.waiting = 0, True, []

    def describe(self):
        self._round_trip()
        switch = self.switch
        return SwitchReport(self.dpid, switch.name, list(switch.ports.values()), switch.has_meters)

    def read_entries(self):
        self._round_trip()
        return list(self.switch.table.values())

    def submit(self, steps, done):
        if not self.open:
            done(None)
            return
        self.waiting.append(done)
        if not self.switch.answers:
            return
        refused = []
        for step in steps:
            if isinstance(step, ReadCounters):
                counters = self.switch.counters
                step.receive({id: c for id, c in counters.items() if step.meter in (None, id)})
            elif error := self.switch.apply(step):
                refused.append((step, error))
            self.simulation.controller.pause()

        def answer():
            if done in self.waiting:
                self.waiting.remove(done)
                self.heard += 1
                done(refused)

        eventlet.spawn_n(answer)

    def send_frames(self, outgoing):
        if self.switch.answers:
            eventlet.spawn_n(self.simulation.carry, self.dpid, outgoing)

    def claim_role(self, master, generation):
        return True

    def close(self):
        self.open = False
        waiting, self.waiting = self.waiting, []
        for done in waiting:
            done(None)

    def _round_trip(self):
        eventlet.sleep(0)
        if not self.open:
            raise NotReady("the connection was lost")


class Simulation:
    def __init__(self, source, store=None, **settings):
        self.network = network = load_network(source) if isinstance(source, str) else source
        self.store = store or MemoryStore()
        self.settings = read_settings(settings)
        self.switches = {n: Switch(n, dpid) for dpid, n in enumerate(network.switches(), 1)}
        self.port_ids, self.cables, self.hosts, self.silent = {}, {}, {}, set()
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

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self, settle=True):
        self.controller = Controller(self.settings, Declarations(self.network))
        vars(self.controller.views).update(IDLE_WORKERS)
        IDLE_WORKERS.clear()
        self.service = Service(self.controller, "simulated")
        self.controller.lead(self.store)
        self.controller.start()
        for name in self.switches:
            self.connect(name)
        if settle:
            self.settle()

    def stop(self):
        views = vars(self.controller.views)
        for name in ("_quick", "_solver"):
            if views[name]._process and not views[name]._turn.locked():
                IDLE_WORKERS[name], views[name] = views[name], Worker()
        self.controller.close()
        for switch in self.switches.values():
            switch.channel.close()

    def restart(self, **settings):
        """A new controller on the records and the switches that the old one leaves."""
        records = self.store.load()
        self.stop()
        self.store = MemoryStore()
        self.store.write({(k, key): doc for k in records for key, doc in records[k].items()})
        self.settings = self.settings.model_copy(update=settings)
        self.start()

    def settle(self, timeout=30):
        calm = 0

        def calm_for_a_while():
            nonlocal calm
            calm = calm + 1 if self.controller.settled else 0
            return calm > 2

        wait_for(calm_for_a_while, "the controller to settle", timeout)

    def connect(self, name):
        switch = self.switches[name]
        switch.channel = Channel(self, switch)
        self.controller.switches.attach(switch.channel)

    def disconnect(self, name):
        self.controller.switches.detach(self.switches[name].channel)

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
        for dpid, number in port_ids:
            self.controller.switches.sensing.port_changed(dpid, self._by_dpid[dpid].ports[number])

    def port_of(self, host):
        return next(port_id for port_id, name in self.hosts.items() if name == host)

    def address(self, host, kind="ip"):
        return self.network.node_attributes[host][kind]

    def speak(self, port_id, frame):
        """Have a frame arrive on a port and go to the controller."""
        switch = self._by_dpid[port_id[0]]
        if switch.channel and switch.channel.open and switch.answers:
            self.controller.switches.sensing.frame_arrived(*port_id, frame)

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
            self.controller.pause()

    def deliveries(self, src, dst, **fields):
        """The hosts that a packet reaches, by the switches' tables alone."""
        return [host for host, _, _ in self.trace(src, dst, **fields)]

    def trace(self, src, dst, **fields):
        """(host, switches passed, meters passed) for each copy, and each bucket of a group."""
        mac = self.address(dst, "mac") if dst else "ff:ff:ff:ff:ff:ff"
        packet = {"eth_src": self.address(src, "mac"), "eth_dst": mac, "eth_type": 0x0800}
        return list(self._enter(self.port_of(src), {**packet, "vlan_vid": 0, **fields}, (), ()))

    def _passes(self, port_id):
        return self._by_dpid[port_id[0]].ports[port_id[1]].up and port_id not in self.silent

    def _enter(self, port_id, packet, switches, meters):
        switch = self._by_dpid[port_id[0]]
        assert len(switches) < 64, f"a packet loops: {switches}"
        packet = {**packet, "in_port": port_id[1], "metadata": 0}
        yield from self._look_up(switch, 0, packet, (*switches, switch.name), meters)

    def _look_up(self, switch, table, packet, switches, meters):
        rules = [
            rule
            for rule in switch.table.values()
            if isinstance(rule, Rule) and rule.table == table and _matches(rule, packet)
        ]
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
            elif name == "pop_vlan":
                packet = {**packet, "vlan_vid": 0}
            elif name == "resubmit":
                yield from self._look_up(switch, values[0], packet, switches, meters)
            elif name == "group":
                group = switch.table["group", values[0]]
                buckets = group.buckets
                if group.type == "ff":
                    buckets = [b for b in buckets if switch.ports[b.watch_port].up][:1]
                for bucket in buckets:
                    yield from self.act(switch, bucket.actions, packet, switches, meters)
            elif name == "output" and values[0] not in (CONTROLLER, packet["in_port"]):
                port_id = switch.dpid, values[0]
                if self._passes(port_id) and port_id in self.cables:
                    yield from self._enter(self.cables[port_id], packet, switches, meters)
                elif self._passes(port_id) and port_id in self.hosts:
                    assert not packet["vlan_vid"], "a label reached a host"
                    yield self.hosts[port_id], switches, meters


def _matches(rule, packet):
    def number(value):
        return int(value.replace(":", ""), 16) if isinstance(value, str) else value

    return all(
        number(packet[name]) & number(value[1]) == number(value[0])
        if isinstance(value, tuple)
        else packet.get(name) == value
        for name, value in rule.match
    )
