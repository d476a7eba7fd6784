"""The lab itself, with Open vSwitch's own learning switch in place of a controller."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from ryu_vswitch.errors import BadInput, NotFound
from ryu_vswitch.lab import Controller, Lab, LabError, Tcp, Udp, wait_for
from ryu_vswitch.network import Kind, Network

MBIT = 10**6
LISTENER = (
    "import socket, time; kept = socket.create_server(('127.0.0.1', {openflow_port}));"
    "print('listening'); time.sleep(100)"
)


def learn(lab, *switches):
    for switch in switches or lab.switches:
        lab.ofctl("add-flow", switch, "actions=normal")


@pytest.fixture(scope="module")
def lab():
    with Lab("linear,2,3", controller=False, default_capacity="20M", host_rate="50M") as lab:
        learn(lab)
        yield lab


def test_hosts_reach_each_other_only_while_links_carry(lab):
    assert lab.pingall() == lab.pingall(ipv6=True) == []
    for fault in (lab.link_down, lab.silence):
        fault("s1", "s2")
        carrier = "LOWER_UP" in lab.run("s1", "ip", "link", "show", lab.port("s1", "s2"))
        assert carrier == (fault == lab.silence)
        assert not lab.ping("h1", "h6", timeout=1)
        lab.link_up("s1", "s2")
        wait_for(lambda: lab.ping("h1", "h6", timeout=1))


def test_a_full_queue_holds_its_link_to_capacity_and_spares_other_ports(lab):
    flood, bystander = lab.measure(Udp("h1", "h4", "40M"), Udp("h2", "h3", "10M"), seconds=1.5)
    assert flood.rate == pytest.approx(20 * MBIT, rel=0.05)
    assert flood.loss == pytest.approx(0.5, abs=0.05)
    assert bystander.rate == pytest.approx(10 * MBIT, rel=0.05)
    assert bystander.sent > 1000
    assert bystander.lost == 0


def test_tcp_figures_agree_with_iperf3(lab):
    [ours] = lab.measure(Tcp("h1", "h4", connections=2), seconds=1.5)
    with lab.popen("h4", "iperf3", "--server", "--one-off"):
        wait_for(lambda: ":5201" in lab.run("h4", "ss -ltn"))
        report = lab.run("h1", f"iperf3 --client {lab.ip('h4')} --time 2 --congestion cubic --json")
    theirs = json.loads(report)["end"]["sum_received"]["bits_per_second"]
    assert ours.goodput == pytest.approx(theirs, rel=0.1)
    assert ours.rate == pytest.approx(ours.goodput * 1514 / 1448, rel=0.001)


def test_an_outage_is_as_long_as_the_datagrams_it_lost(lab):
    with lab.traffic(Udp("h1", "h4", 800_000, frame=100), warmup=0.1) as traffic:
        lab.silence("s1", "s2")
        assert not lab.ping("h2", "h5", timeout=1)
        lab.link_up("s1", "s2")
    [seen] = traffic.results
    assert seen.outage > 1
    assert seen.outage == pytest.approx(seen.lost / 1000, abs=0.1)
    assert seen.longest_gap == pytest.approx(seen.outage, abs=0.1)


def test_mistakes_are_named(lab):
    with pytest.raises(NotFound, match="no node 'h9'"):
        lab.run("h9", "true")
    with pytest.raises(NotFound, match="no link between 'h1' and 'h2'"):
        lab.link_down("h1", "h2")
    with pytest.raises(LabError, match="failed: no luck"):
        lab.run("h1", "echo no luck >&2; false")
    with pytest.raises(BadInput, match="1514"):
        lab.udp("h1", "h2", "1M", frame=9000)
    with pytest.raises(LabError, match="no such thing"):
        Lab("linear,1", Controller(command=["sh", "-c", "echo no such thing"])).start()
    one_way = Network()
    one_way.add_node("a")
    one_way.add_node("b")
    one_way.add_link("a", "b", MBIT)
    with pytest.raises(BadInput, match="one-way"):
        Lab(one_way)


def test_a_second_lab_grows_and_changes_beside_the_first(lab):
    with Lab("linear,2", controller=False) as other:
        other.add_switch("s3")
        other.add_link("s2", "s3")
        other.add_host("h3", "s3")
        other.move_host("h1", "s3")
        other.switch_down("s1")
        learn(other, "s2", "s3")
        assert other.vsctl("list-br").split() == ["s2", "s3"]
        assert other.pingall() == []
        other.switch_up("s1")
        assert "actions" not in other.ofctl("dump-flows", "s1")
        assert lab.ping("h1", "h6")


def test_switches_follow_a_controller_through_its_restart():
    first, second = (Controller(command=[sys.executable, "-c", LISTENER]) for _ in range(2))
    with Lab("linear,2", [first, second]) as lab:
        wait_for(lambda: second.connections() == 2)
        first.restart()
        lab.wait_discovered()
        assert first.log().count("listening") == 2
        status = Path(f"/proc/{second.process.pid}/status")
        second.freeze()
        wait_for(lambda: "stopped" in status.read_text())
        second.stop()
        assert not status.exists()


def test_names_that_linux_would_refuse_are_mapped():
    network = Network()
    for switch in ("New York; true", "s1", "lo"):
        network.add_node(switch)
    network.add_node("web server", Kind.HOST, ip="10.0.0.2", mac="02:00:00:00:00:aa")
    network.add_node("h2", Kind.HOST)
    for pair in zip(["web server", *network.switches()], [*network.switches(), "h2"]):
        network.add_duplex(*pair, MBIT)
    with Lab(network, controller=False) as lab:
        learn(lab)
        assert lab.pingall() == []
        assert lab.vsctl("list-br").split() == ["s1", "s2", "s3"]
        assert "02:00:00:00:00:aa" in lab.run("web server", "ip link")
        assert lab.ip("web server") == "10.0.0.2" != lab.ip("h2")
        assert lab.network.node_attributes["New York; true"] == {"dpid": 2}


def test_a_users_topo_keeps_its_options():
    from ryu_vswitch.lab import Topo

    class Office(Topo):
        def build(self):
            self.addSwitch("core", dpid="00000000000000ab")
            self.addLink(self.addHost("alice", ip="10.7.0.1/24"), "core", port2=7, bw=2.5)
            self.addLink(self.addHost("bob", ip="10.7.0.2/24", defaultRoute="via 10.7.0.1"), "core")

    with Lab(Office(), controller=False) as lab:
        learn(lab)
        assert "dpid:00000000000000ab" in lab.ofctl("show", "core")
        assert "7(core-eth7)" in lab.ofctl("show", "core")
        assert lab.network.links["host:core-eth7"].capacity == 2_500_000
        assert "rate 2500Kbit" in lab.run("alice", "tc qdisc")
        assert "default via 10.7.0.1" in lab.run("bob", "ip route")
        assert lab.net.pingAll() == 0


CUSTOM_FILE = """
from mininet.node import CPULimitedHost
from mininet.topo import Topo

class Far(Topo):
    def build(self, bw):
        s1 = self.addSwitch("s1")
        self.addLink(self.addHost("h1", cls=CPULimitedHost), s1, bw=bw, delay="20ms", loss=0)
        self.addLink(self.addHost("h2", defaultRoute="via 10.0.0.1"), s1, loss=0.0001)
        self.addLink(self.addHost("h3"), s1, delay="0ms", jitter="1ms\\nqdisc del dev lo root")
"""


def test_a_custom_file_with_delay_and_loss_starts_with_or_without_netem(tmp_path, caplog):
    (tmp_path / "far.py").write_text(CUSTOM_FILE)
    with Lab(f"{tmp_path}/far.py:Far,7", controller=False) as lab:
        learn(lab)
        assert lab.pingall() == []
        assert "default via 10.0.0.1" in lab.run("h2", "ip route")
        queues = lab.run("h1", "tc qdisc") + lab.run("s1", "tc qdisc show dev s1-eth1")
        assert queues.count("rate 7Mbit") == 2
        plain_host, bad_jitter, *others = lab.left_out
        assert "'h1' is a plain host" in plain_host and "left out the jitter" in bad_jitter
        if lab.run("h3", "tc qdisc add dev lo root netem 2>/dev/null && echo yes", check=False):
            assert (queues.count("delay 20ms"), others) == (2, [])
        else:
            assert others == [
                "the kernel lacks netem (sch_netem), so the lab left out "
                "the delay of 1 link and the loss of 1 link"
            ]
        assert caplog.messages[-len(lab.left_out) :] == lab.left_out


OWNER = """
import sys, time
from ryu_vswitch.lab import Controller, Lab
with Lab("linear,2", Controller(command=[sys.executable, "-c", sys.argv[1]])) as lab:
    lab.run("h1", "setsid sleep 100 </dev/null >/dev/null 2>&1 &")
    print(lab.folder, lab.controller.process.pid, flush=True)
    time.sleep(100)
"""


def processes_in(namespace):
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if os.readlink(process / "ns/pid") == namespace and (process / "cmdline").read_bytes():
                found.append((process / "comm").read_text().strip())
        except OSError:
            continue
    return found


def lab_interfaces():
    return {path.name for path in Path("/sys/class/net").glob("vslab*")}


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_nothing_is_left_however_the_owner_ends(ending):
    with subprocess.Popen(
        [sys.executable, "-c", OWNER, LISTENER],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as owner:
        folder, controller = owner.stdout.readline().split()
        # Held open, so that no later namespace is given its number.
        with open(f"/proc/{controller}/ns/pid") as held:
            namespace = os.readlink(f"/proc/self/fd/{held.fileno()}")
            children = Path(f"/proc/{owner.pid}/task/{owner.pid}/children").read_text().split()
            [interface] = lab_interfaces() & {f"vslab{child}" for child in children}
            running = {"ovs-vswitchd", "ovsdb-server", "sleep"}
            wait_for(lambda: running <= set(processes_in(namespace)), "the lab's processes")

            os.killpg(owner.pid, ending)
            wait_for(lambda: not processes_in(namespace), "the lab's processes to end")
    assert not Path(folder).exists()
    assert interface not in lab_interfaces()
