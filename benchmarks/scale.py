"""The controller on fabrics larger than Mininet can hold, with switches that confirm at once.

    python benchmarks/scale.py [--intents 100000] fattree,16 fattree,32 Kdl.gml

All else is real: the engine and its shell, the workers, admission, labels, rules and SQLite. The
fabric comes from the store, and its tables are taken to be as they are wanted.
"""

import argparse
import pickle
import random
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

import eventlet

from ryu_vswitch.control.controller import Controller
from ryu_vswitch.control.engine import records
from ryu_vswitch.control.garbage import keep_collections_short
from ryu_vswitch.control.service import Service
from ryu_vswitch.control.settings import Settings
from ryu_vswitch.dataplane.routes import Routes
from ryu_vswitch.intents.store import SqliteStore
from ryu_vswitch.network import load_network
from ryu_vswitch.openflow import channel as events
from ryu_vswitch.topology.hosts import Host
from ryu_vswitch.topology.inventory import PortReport, Role, Switch, SwitchPort, SwitchReport

BATCH = 1000
# No probes, audits or counters, which would have to be answered; and no solver beside the cuts.
SETTINGS = {"probe_interval": 86400.0, "host_timeout": 86400.0, "solver_timeout": 0.05}
SETTINGS.update(switch_timeout=86400.0, stats_interval=86400.0, startup_grace=86400.0)
results = {}


class Channel:
    address, heard = "", 0

    def __init__(self, controller, switch):
        self.controller, self.dpid = controller, switch.dpid
        ports = [PortReport(p.number, p.name, p.mac, True, p.speed) for p in switch.ports.values()]
        self.report, self.is_read = SwitchReport(switch.dpid, switch.name, ports), False

    def read_tables(self):
        def answer():
            entries = self.controller.engine.state.reconciler.desired(self.dpid)
            self.controller.post(events.TablesRead(self, self.report, entries))

        if not self.is_read:
            self.is_read = True
            eventlet.spawn_n(answer)

    def submit(self, steps):
        self.controller.post(events.Confirmed(self))

    def read_counters(self, meters, ports):
        pass

    def ping(self):
        self.heard += 1

    def send_frames(self, frames):
        pass


def resident_bytes():
    with open("/proc/self/statm") as statm:
        return int(statm.read().split()[1]) * resource.getpagesize()


def discovered(network):
    """The switches and hosts that discovery would find on this network."""
    switches = {name: Switch(dpid, name) for dpid, name in enumerate(network.switches(), 1)}
    ports = {}
    for link in network.links.values():
        if switch := switches.get(link.source):
            number = len(switch.ports) + 1
            name, role = link.source_port, Role.TRUNK if link.target in switches else Role.EDGE
            mac = (switch.dpid << 16 | number | 4 << 40).to_bytes(6, "big").hex(":")
            port = SwitchPort(switch.dpid, number, name, mac, link.capacity, number, role)
            switch.ports[number] = ports[name] = port
    for link in network.links.values():
        if link.source in switches and link.target in switches:
            port = ports[link.source_port]
            port.peer, port.linked = ports[link.target_port].port_id, True
    hosts = [
        Host(number.to_bytes(6, "big").hex(":"), ports[port.name].port_id)
        for number, port in enumerate(network.ports(), 1)
    ]
    return list(switches.values()), hosts


def wait_for(condition):
    while not condition():
        eventlet.sleep(0.02)


@contextmanager
def timed(name):
    started = time.process_time()
    yield
    results[name] = f"{time.process_time() - started:.2f} s"


def start(source, store):
    switches, hosts = discovered(load_network(source, 10**10))
    results.update(switches=f"{len(switches):,}", hosts=f"{len(hosts):,}")
    store.write({(records.HOST, host.mac): records.host_record(host) for host in hosts})
    store.write(
        {(records.SWITCH, records.switch_key(s.dpid)): records.switch_record(s) for s in switches}
    )
    controller = Controller(Settings(**SETTINGS))
    with timed("loading it, with unreserved forwarding"):
        controller.lead(store)
    controller.start()
    keep_collections_short()
    for switch in switches:
        controller.post(events.Connected(Channel(controller, switch)))
        wait_for(
            lambda dpid=switch.dpid: dpid % 20 or dpid in controller.engine.leader.switches.adopted
        )
    wait_for(lambda: controller.engine.is_ready and controller.engine.version.stars)
    return controller, [host.mac for host in hosts]


def largest_table(state):
    return f"{max(map(state.reconciler.size, state.discovery.switches)):,}"


def cut(controller, port_link):
    """Returns the CPU seconds that went into unreserved routes."""
    engine, spent = controller.engine, []
    forwarding = engine.state.forwarding
    update_routes = forwarding.update_routes

    def timed_routes():
        started = time.thread_time()
        update_routes()
        spent.append(time.thread_time() - started)

    forwarding.update_routes = timed_routes
    dpid, number = port_link.source
    channel = engine.connections.by_dpid[dpid].channel
    controller.post(events.PortChanged(channel, number, None, time.monotonic()))
    wait_for(lambda: spent and not forwarding.has_routes_due and engine.version.stars)
    del forwarding.update_routes
    return sum(spent)


def all_routes(controller):
    """The baseline: CPU seconds to work out every destination's ports, even without their rules."""
    started = time.thread_time()
    routes = Routes(controller.engine.state.snapshot, lambda: None)
    for destination in routes.destinations:
        routes.towards(destination)
    return time.thread_time() - started


def measure(source, count, store):
    chance, before = random.Random(1), resident_bytes()
    controller, hosts = start(source, store)
    service, state, empty = Service(controller), controller.engine.state, resident_bytes()
    results["most entries on a switch, no intents"] = largest_table(state)
    results["memory, no intents"] = f"{(empty - before) / 1e6:.0f} MB"

    def request(n):
        match = {"proto": "udp", "src_port": n >> 16, "dst_port": n & 65535}
        return {**dict(zip(("src", "dst"), chance.sample(hosts, 2))), "rate": "1k", "match": match}

    controller.metrics.longest_stall = 0.0
    with timed(f"{count:,} intents admitted, stored and confirmed"):
        for first in range(0, count, BATCH):
            service.add_intents([request(n) for n in range(first, min(first + BATCH, count))])
    results["memory an intent"] = f"{(resident_bytes() - empty) / count / 1000:.1f} kB"
    results["most entries on a switch, with them"] = largest_table(state)

    links = [each for each in state.snapshot.port_links.values() if each.source and each.target]
    routes = [cut(controller, link) for link in chance.sample(links, 5)]
    moves = controller.metrics.registry.get_sample_value
    if moved := moves("vswitch_reroute_seconds_count"):
        took = moves("vswitch_reroute_seconds_sum") / moved
        results["five cuts: moving the intents, mean"] = f"{took:.2f} s"
    service.topology()
    for kind in ("star", "routing", "bandwidth"):
        service.view(kind)
    eventlet.sleep(0.05)
    stall, baseline = controller.metrics.longest_stall, all_routes(controller)
    results["then unreserved routes, the slowest"] = f"{max(routes):.2f} s"
    results["that, over working out all routes"] = f"{max(routes) / baseline:.2f}"
    results["longest stall, in all that and reading the views"] = f"{stall * 1000:.0f} ms"
    controller.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sources", nargs="*", default=["fattree,16", "fattree,32"])
    parser.add_argument("--intents", type=int, default=100_000)
    parser.add_argument("--raw", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.raw:
        with tempfile.TemporaryDirectory() as folder:
            measure(arguments.sources[0], arguments.intents, SqliteStore(folder))
        pickle.dump(results, sys.stdout.buffer)
        return
    # A process for each, so that one's memory is not counted for the next.
    command = [sys.executable, __file__, "--raw", f"--intents={arguments.intents}"]
    columns = [pickle.loads(subprocess.check_output([*command, s])) for s in arguments.sources]
    print("| | " + " | ".join(source.rpartition("/")[2] for source in arguments.sources) + " |")
    print("|---" * (len(columns) + 1) + "|")
    for name in columns[0]:
        print(f"| {name} | " + " | ".join(column.get(name, "") for column in columns) + " |")


if __name__ == "__main__":
    main()
