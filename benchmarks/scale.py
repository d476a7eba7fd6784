"""The controller's core with no switches, on fabrics larger than Mininet can hold.

    python benchmarks/scale.py [--intents 100000] fattree,16 fattree,32 Kdl.gml

Everything but the sending is real: views, admission, labels, rules, meters and SQLite.
"""

import argparse
import pickle
import random
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager

from ryu_vswitch.control.engine.state import State
from ryu_vswitch.control.jobs import quick_views
from ryu_vswitch.control.settings import Settings
from ryu_vswitch.intents.admission import Admission, Scene
from ryu_vswitch.intents.model import Intent, Match, Spec
from ryu_vswitch.intents.store import SqliteStore
from ryu_vswitch.network import load_network
from ryu_vswitch.topology.declared import Declarations
from ryu_vswitch.topology.hosts import Host
from ryu_vswitch.topology.inventory import Role, Switch, SwitchPort

BATCH = 1000
capacity_of = {}


@contextmanager
def timed(name):
    started = time.process_time()
    yield
    capacity_of[name] = f"{time.process_time() - started:.2f} s"


def resident_bytes():
    with open("/proc/self/statm") as statm:
        return int(statm.read().split()[1]) * resource.getpagesize()


def discovered(network):
    """The state that discovery would reach on this network."""
    state = State(Settings(), Declarations(), lambda: None)
    switches = {name: Switch(dpid, name) for dpid, name in enumerate(network.switches(), 1)}
    ports = {}
    for link in network.links.values():
        if switch := switches.get(link.source):
            number = len(switch.ports) + 1
            name, role = link.source_port, Role.TRUNK if link.target in switches else Role.EDGE
            port = SwitchPort(switch.dpid, number, name, name, link.capacity, number, role)
            switch.ports[number] = ports[name] = port
    for link in network.links.values():
        if link.source in switches and link.target in switches:
            port = ports[link.source_port]
            port.peer, port.linked = ports[link.target_port].port_id, True
    for switch in switches.values():
        state.discovery.restore(switch, 0)
    for number, port in enumerate(network.ports(), 1):
        state.hosts.restore(Host(number.to_bytes(6, "big").hex(":"), ports[port.name].port_id))
    return state


def commit(state, store):
    changes = state.registry.changes()
    state.registry.commit()
    if failed := state.want_intents(changes):
        raise SystemExit(next(iter(failed.values())))
    store.write({key: state.record(*key) for key in state.unsaved})
    state.unsaved.clear()
    state.unconfirmed.clear()
    return len(changes)


def largest_table(state):
    return f"{max(map(state.reconciler.size, state.discovery.switches)):,}"


def measure(source, count, store):
    chance, start = random.Random(1), resident_bytes()
    state = discovered(load_network(source, 10**10))
    hosts = list(state.hosts.by_mac)
    capacity_of.update(switches=f"{len(state.discovery.switches):,}", hosts=f"{len(hosts):,}")
    with timed("unreserved forwarding worked out"):
        state.follow_fabric(0)
        state.forwarding.update_routes()
    capacity_of["most entries on a switch, no intents"] = largest_table(state)
    with timed("all three views"):
        views, star = quick_views(state.registry.network)
    capacity_of["views as sent by the worker"] = f"{len(pickle.dumps((views, star))) / 1e6:.1f} MB"
    commit(state, store)
    empty = resident_bytes()
    capacity_of["memory, no intents"] = f"{(empty - start) / 1e6:.0f} MB"

    scene = Scene(state.resolve, state.label, views.get, lambda: star, lambda: [star])
    with timed(f"{count:,} intents admitted, compiled and stored"):
        for first in range(0, count, BATCH):
            batch = [
                Intent(
                    f"i{n}", Spec(*chance.sample(hosts, 2), 1000, Match(17, n >> 16, n & 65535)), n
                )
                for n in range(first, min(first + BATCH, count))
            ]
            Admission(state.registry, scene).add(batch)
            commit(state, store)
    capacity_of["memory an intent"] = f"{(resident_bytes() - empty) / count / 1000:.1f} kB"
    capacity_of["most entries on a switch, with them"] = largest_table(state)
    with timed("`available` of the star"):
        star.available(state.registry.ledger.free)

    trunks = [
        port_link
        for port_link in state.snapshot.port_links.values()
        if port_link.source and port_link.target
    ]
    trunks.sort(key=lambda port_link: state.registry.ledger.booked.get(port_link.link.id, 0))
    with timed("a cut of the median link: intents moved"):
        state.discovery.remove_port(trunks[len(trunks) // 2].source, 0)
        state.follow_fabric(0)
        capacity_of["intents on that link"] = f"{commit(state, store):,}"
    with timed("and unreserved routes"):
        state.forwarding.update_routes()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sources", nargs="*", default=["fattree,16", "fattree,32"])
    parser.add_argument("--intents", type=int, default=100_000)
    parser.add_argument("--raw", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.raw:
        with tempfile.TemporaryDirectory() as folder, closing(SqliteStore(folder)) as store:
            measure(arguments.sources[0], arguments.intents, store)
        pickle.dump(capacity_of, sys.stdout.buffer)
        return
    # A process for each, so that one's memory is not counted for the next.
    command = [sys.executable, __file__, "--raw", f"--intents={arguments.intents}"]
    columns = [pickle.loads(subprocess.check_output([*command, s])) for s in arguments.sources]
    print("| | " + " | ".join(source.rpartition("/")[2] for source in arguments.sources) + " |")
    print("|---" * (len(columns) + 1) + "|")
    for name in columns[0]:
        print(f"| {name} | " + " | ".join(column[name] for column in columns) + " |")


if __name__ == "__main__":
    main()
