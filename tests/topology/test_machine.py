"""What readings of the machine, and a topology file, make of a discovered fabric."""

import json
import os
import sys
from contextlib import closing
from fractions import Fraction

import pytest

from ryu_vswitch.cli.doctor import check_fabric
from ryu_vswitch.control.engine.records import read_switch, switch_key, switch_record
from ryu_vswitch.local import watch
from ryu_vswitch.local.reading import Interface, MininetHost
from ryu_vswitch.local.steady import Steadier
from ryu_vswitch.network import load_network
from ryu_vswitch.topology.declared import Declarations
from ryu_vswitch.topology.directory import Directory
from ryu_vswitch.topology.discovery import Discovery
from ryu_vswitch.topology.frames import Sender
from ryu_vswitch.topology.hosts import Hosts
from ryu_vswitch.topology.inventory import Role, Switch, SwitchPort
from ryu_vswitch.topology.machine import Machine
from ryu_vswitch.topology.snapshot import Capacities, take_snapshot
from ryu_vswitch.topology.warnings import Warnings

MBIT, VETH = 10**6, 10**10
MACS = {f"s{s}-eth{p}": f"02:00:00:00:0{s}:0{p}" for s in (1, 2) for p in (1, 2)}
TRUNK, BACK, OUT, IN = "s1-eth2:s2-eth2", "s2-eth2:s1-eth2", "s1-eth1:host", "host:s1-eth1"


def two_switches():
    """Mininet's `linear,2`."""
    for dpid in (1, 2):
        edge, trunk = (
            SwitchPort(dpid, n, f"s{dpid}-eth{n}", MACS[f"s{dpid}-eth{n}"], VETH, n) for n in (1, 2)
        )
        edge.role = Role.EDGE
        trunk.role, trunk.peer, trunk.linked = Role.TRUNK, (3 - dpid, 2), True
        yield Switch(dpid, f"s{dpid}", {1: edge, 2: trunk})


def interface(name, mbit=None, **fields):
    return Interface(name, MACS[name], mbit and mbit * MBIT, **fields)


def with_host(port, name, address, number=0):
    return interface(port, host=MininetHost(name, f"{name}-eth{number}", (address,)))


class Fabric:
    def __init__(self, file=None, switches=None, rate=100 * MBIT):
        declarations = Declarations(file and load_network(file, rate, add_hosts=False))
        self.hosts = Hosts(declarations)
        self.discovery = Discovery(declarations.switch_names.get, self.hosts.settled_at)
        self.directory = Directory(self.discovery, self.hosts, declarations)
        self.capacities = Capacities(declarations)
        self.machine = Machine(self.discovery, self.hosts, declarations)
        self.warnings = Warnings(self.discovery, self.capacities)
        for switch in switches or two_switches():
            self.discovery.restore(switch, 0)
        self.read()

    def read(self, *interfaces):
        self.machine.take(interfaces)
        self.machine.follow()
        changed, self.discovery.changed = self.discovery.changed, set()
        self.snapshot = take_snapshot(
            self.discovery, self.capacities, set(), Fraction(0), lambda: None
        )
        return changed

    def figures(self, *links):
        found = (self.snapshot.port_links[link] for link in links)
        return [(each.link.capacity / MBIT, each.capacity_source) for each in found]

    def hear(self, dpid, mac, address):
        self.hosts.observe((dpid, 1), f"s{dpid}-eth1", Sender(mac, address, True), 0)

    def names(self):
        return {name: host.mac for name, host in self.hosts.by_name.items()}

    def mismatches(self):
        texts = self.warnings.current(self.snapshot)
        return [text.removeprefix("the topology file ") for text in texts if "veth" not in text]


def test_shaping_holds_for_its_own_direction():
    fabric = Fabric()
    fabric.read(interface("s1-eth2", 10), interface("s1-eth1", 20))
    assert fabric.figures(TRUNK, BACK) == [(10, "shaping"), (10_000, "port")]
    assert fabric.figures(OUT, IN) == [(20, "shaping"), (20, "mirrored")]
    fabric.read(interface("s1-eth1", 20, receive_rate=3 * MBIT, far_end_seen=True))
    assert fabric.figures(OUT, IN) == [(20, "shaping"), (3, "shaping")]
    fabric.read(interface("s1-eth1", 20, far_end_seen=True))
    assert fabric.figures(IN) == [(10_000, "port")]
    fabric.read(*(interface(port, 20, policed_rate=MBIT) for port in ("s1-eth1", "s1-eth2")))
    assert fabric.figures(IN, BACK, TRUNK) == [(1, "shaping"), (1, "shaping"), (20, "shaping")]


def test_the_api_and_the_file_win_at_either_end():
    shaped = [interface(name, 10) for name in MACS]
    fabric = Fabric("linear,2")
    fabric.read(*shaped)
    assert fabric.figures(TRUNK, BACK, OUT, IN) == [(100, "file")] * 4
    fabric = Fabric()
    fabric.capacities.overrides["s1-eth2"] = 50 * MBIT
    fabric.read(*shaped)
    assert fabric.figures(TRUNK, BACK) == [(50, "api")] * 2


def test_shaping_wins_over_a_capacity_that_the_file_left_to_be_guessed():
    fabric = Fabric("linear,2", rate=None)
    assert fabric.figures(TRUNK, BACK, OUT, IN) == [(100, "file")] * 4
    fabric.read(interface("s1-eth2", 10), interface("s1-eth1", 20))
    assert fabric.figures(TRUNK, OUT, IN) == [(10, "shaping"), (20, "shaping"), (20, "mirrored")]
    assert fabric.figures("s2-eth1:host") == [(100, "file")]
    assert fabric.mismatches() == []


def test_an_interface_counts_only_for_the_port_with_its_mac():
    fabric = Fabric()
    assert not fabric.read(interface("s1-eth2", 10)._replace(mac="02:00:00:00:09:09"))
    fabric.read(interface("s1-eth2", 10))
    fabric.discovery.port((1, 2)).mac = "02:00:00:00:09:09"
    fabric.read()
    assert fabric.figures(TRUNK) == [(10_000, "port")]


def test_a_restart_has_the_same_figures_and_names_before_its_first_reading():
    reading = interface("s1-eth2", 10), with_host("s1-eth1", "h1", "10.0.0.1")
    before = Fabric()
    before.read(*reading)
    stored = {switch_key(d): switch_record(s) for d, s in before.discovery.switches.items()}
    assert "interface" not in str(stored[switch_key(2)]), "as a release stores it"
    after = Fabric(switches=[read_switch(*each) for each in json.loads(json.dumps(stored)).items()])
    assert after.snapshot.port_links == before.snapshot.port_links
    assert after.directory.addresses_to_probe("h1") == ["10.0.0.1"]
    assert not after.read(*reading)


def test_a_silent_host_is_asked_for_and_named_by_its_address():
    fabric = Fabric()
    fabric.read(with_host("s1-eth1", "h1", "10.0.0.1"))
    assert fabric.discovery.new_edges == [(1, 1)]
    assert fabric.directory.label("s1-eth1", fabric.snapshot) == "h1"
    fabric.hear(1, "guest", "10.0.0.9")
    fabric.hear(1, "own", "10.0.0.1")
    assert fabric.names() == {"h1": "own"}
    assert fabric.directory.resolve("h1", fabric.snapshot) == ("s1-eth1", "own")


def test_a_name_leaves_the_port_of_a_network_that_has_gone():
    fabric = Fabric()
    fabric.hear(1, "old", "10.0.0.1")
    fabric.hear(2, "new", "10.0.0.2")
    fabric.read(with_host("s1-eth1", "h1", "10.0.0.1"))
    assert fabric.names() == {"h1": "old"}
    fabric.read(with_host("s2-eth1", "h1", "10.0.0.2"))
    assert fabric.names() == {"h1": "new"}


def test_a_second_interface_goes_by_its_own_name_and_the_files_names_win():
    reading = with_host("s1-eth1", "r", "10.0.1.1", 1), with_host("s2-eth1", "r", "10.0.2.1", 0)
    for file, names in ((None, ["r-eth1", "r"]), ("linear,2", ["h1", "h2"])):
        fabric = Fabric(file)
        fabric.read(*reading)
        assert [fabric.directory.label(f"s{n}-eth1", fabric.snapshot) for n in (1, 2)] == names


def test_a_real_port_of_10_gbit_is_no_veth():
    switches = list(two_switches())
    for switch in switches:
        switch.ports[2].mac = f"00:1b:21:00:00:0{switch.dpid}"
    at_veth_speed = Fabric(switches=switches).snapshot.at_veth_speed
    assert OUT in at_veth_speed and TRUNK not in at_veth_speed


def test_a_warning_is_logged_once_and_only_if_it_lasts():
    fabric = Fabric()
    assert fabric.warnings.to_log(fabric.snapshot, 0) == []
    (warning,) = fabric.warnings.to_log(fabric.snapshot, 5)
    fabric.read(interface("s1-eth1", 10))
    assert fabric.warnings.current(fabric.snapshot) != [warning]
    assert fabric.warnings.to_log(fabric.snapshot, 9) == []
    assert fabric.warnings.to_log(fabric.snapshot, 99) == []


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("linear,2", []),
        (
            "linear,3",
            [
                "has switch s3, which has not connected",
                "has link s2-eth3:s3-eth2 between s2 and s3, which was not discovered",
                "has host h3 on s3-eth1, and no switch has that port",
            ],
        ),
        (
            "tree,1,2",
            [
                f"lacks link {TRUNK}, which was discovered between s1 and s2",
                "has host h2 on s1-eth2, which leads to a switch",
                "has no host on s2-eth1, which is an edge port",
            ],
        ),
    ],
)
def test_a_file_is_compared_link_by_link(file, expected):
    fabric = Fabric(file)
    assert fabric.mismatches() == expected
    warnings = fabric.warnings.current(fabric.snapshot)
    findings = check_fabric({"graph": {"warnings": warnings}, "nodes": [], "edges": []})
    assert len([each for each in findings if each.check == "topology file"]) == len(expected)


def test_a_file_is_compared_with_shaping_and_mininets_names():
    fabric = Fabric("linear,2")
    shaped = [interface(name, 10) for name in ("s1-eth2", "s2-eth2", "s1-eth1")]
    fabric.read(*shaped, with_host("s2-eth1", "web", "10.0.0.2")._replace(send_rate=100 * MBIT))
    assert fabric.mismatches() == [
        f"gives link {TRUNK} 100 Mbit/s, and it is shaped to 10 Mbit/s",
        "gives the link of h1 on s1-eth1 100 Mbit/s, and it is shaped to 10 Mbit/s",
        "has host h2 on s2-eth1, where Mininet has web",
    ]


def test_a_failed_link_is_no_mismatch():
    fabric = Fabric("linear,2")
    fabric.discovery.give_up(2, 0)
    fabric.read()
    assert TRUNK not in fabric.snapshot.port_links and fabric.mismatches() == []


def test_a_rate_that_is_gone_counts_until_the_machine_is_quiet():
    steadier = Steadier()

    def rate(now, mbit, other=None):
        reading = interface("s1-eth1", mbit), interface("s2-eth1", other)
        return steadier.steady(reading, now)[0].send_rate

    assert [rate(0, 10), rate(5, None), rate(5.1, 5)] == [10 * MBIT, 10 * MBIT, 5 * MBIT]
    assert [rate(9, None), rate(10, None), rate(11, None)] == [5 * MBIT, 5 * MBIT, None]
    rate(20, 10)
    held = [rate(now, None, other=now) for now in range(21, 60)]
    assert held == [10 * MBIT] * 30 + [None] * 9


def test_the_machine_is_read_whatever_is_in_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "json.py").write_text("raise SystemExit('a stray file was run')")
    monkeypatch.setattr("sys.path", [os.path.abspath(folder) for folder in sys.path])
    monkeypatch.chdir(tmp_path)
    with closing(watch._from_child(())) as readings:
        assert "lo" in [interface.name for interface in next(filter(None, readings))]
