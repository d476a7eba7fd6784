"""Unmanaged switches, patch ports and a switch's own address. Each test builds on the last.

h1 ── s1 ── b1 ── s2 ── h2      b1 is a Linux bridge, with a cable for each of s3 and h4 too.
            s3 ── h3
"""

import time

import pytest

from ryu_vswitch.lab import Controller, Lab, Topo, Udp, wait_for
from tests.lab import tables
from tests.lab.faults import MBIT, log_shown, remove_all, reserve, warnings
from tests.lab.wires import datagram, wires

HOSTS = "h1", "h2", "h3", "h4"


@pytest.fixture(scope="module")
def shared():
    topo = Topo()
    for name in ("s1", "s2", "s3"):
        topo.addSwitch(name)
    for name in (*HOSTS, "b1"):
        topo.addHost(name)
    for number in "123":
        topo.addLink(f"h{number}", f"s{number}", bw=50)
    for other, mbit in (("s1", 50), ("s2", 30), ("s3", 50), ("h4", 50)):
        topo.addLink("b1", other, bw=mbit)
    with Lab(topo, Controller(settings={"probe_interval": 0.3})) as lab:
        lab.run("b1", "ip address flush b1-eth0; ip link add br0 up type bridge mcast_snooping 0")
        # Or the machine would answer on every port for an address on a switch's own.
        lab.run("s1", "sysctl -w net.ipv4.conf.all.arp_ignore=1")
        yield lab
        assert "Traceback" not in lab.controller.log()


@pytest.fixture
def lab(shared):
    with log_shown(shared):
        yield shared
    remove_all(shared)


def bridge(lab, *ports):
    lab.run("b1", "; ".join(f"ip link set b1-eth{port} master br0" for port in ports))


def trunks(lab):
    edges = (edge for edge in lab.client.topology()["edges"] if ":host" not in edge["id"])
    return {(e["source"], e["target"]): e for e in edges if e["source_port"] != "host"}


def wait_warning(lab, text, present=True):
    wait_for(lambda: any(text in each for each in warnings(lab)) == present, repr(text), 10)
    lab.wait_settled()


def broadcasts_arrive_once(lab, hosts):
    assert all(lab.ping(host, hosts[0]) and lab.ping(host, hosts[0], True) for host in hosts[1:])
    lab.wait_settled()
    sent = [[datagram(lab, host, ipv6=each) for each in (False, True)] for host in hosts]
    with wires(lab, *hosts) as opened:
        for wire, frames in zip(opened, sent):
            wire.send(*frames)
        wanted = [sorted(f for frames in sent if frames is not own for f in frames) for own in sent]
        wait_for(lambda: all(len(w.marked()) >= len(wanted[0]) for w in opened), "the frames", 5)
        time.sleep(0.1)  # For any copies.
        assert [sorted(wire.marked()) for wire in opened] == wanted


def rates(lab, *flows):
    lab.wait_settled()
    return [seen.rate for seen in lab.measure(*flows, seconds=1)]


def test_an_unmanaged_switch_between_two_of_ours_is_a_link(lab):
    bridge(lab, 0, 1)
    wait_for(lambda: trunks(lab), "the link", timeout=10)
    capacities = {ends: edge["capacity_bps"] for ends, edge in trunks(lab).items()}
    assert capacities == {("s1", "s2"): 30 * MBIT, ("s2", "s1"): 30 * MBIT}
    reserve(lab, "5Mbps", bidirectional=True)
    flows = Udp("h1", "h2", "15Mbps"), Udp("h2", "h1", "15Mbps", ipv6=True)
    assert rates(lab, *flows) == pytest.approx([5 * MBIT] * 2, rel=0.1)


def test_it_also_joins_a_third_switch_and_a_host_of_its_own(lab):
    bridge(lab, 2, 3)
    wait_warning(lab, f"no intent passes {lab.port('s3', 'b1')}")
    broadcasts_arrive_once(lab, HOSTS)
    assert lab.ping("h3", "h2") and lab.ping("h4", "h3")


def test_when_patch_ports_close_a_loop_it_is_blocked_and_reported(lab):
    for one, other in ("12", "21", "23", "32"):
        name, peer = f"p{one}{other}", f"options:peer=p{other}{one}"
        lab.vsctl("add-port", f"s{one}", name, "--", "set", "interface", name, "type=patch", peer)
    blocked = ", ".join(lab.port(switch, "b1") for switch in ("s2", "s3"))
    wait_warning(lab, f"closes a loop, so nothing passes {blocked} ")
    assert {edge["source_port"] for edge in trunks(lab).values()} == {"p12", "p21", "p23", "p32"}
    broadcasts_arrive_once(lab, HOSTS)
    assert reserve(lab, "1Mbps", dst=lab.ip("h4"))["paths"][0]["nodes"][1:-1] == ["s1"]


def test_a_port_without_a_speed_is_not_throttled_to_the_guess(lab):
    edge = trunks(lab)["s1", "s2"]
    assert (edge["capacity_bps"], edge["capacity_source"]) == (10 * MBIT, "guess")
    wait_warning(lab, "the capacity is a guess on p12:p21")
    [warning] = reserve(lab, "2Mbps", 5001)["warnings"]
    assert "a guess on p12:p21" in warning
    flows = Udp("h1", "h2", "6Mbps", 5001), Udp("h1", "h2", "30Mbps", ipv6=True)
    assert rates(lab, *flows) == pytest.approx([2 * MBIT, 30 * MBIT], rel=0.1)
    # One end's word is enough, and from then on it holds.
    lab.client.set_capacity("p21", "20Mbps")
    assert rates(lab, flows[1]) == pytest.approx([17.5 * MBIT], rel=0.1)
    wait_warning(lab, "p12:p21", present=False)


def test_an_address_on_a_switchs_own_port_is_a_host(lab):
    addresses = "10.0.0.200", f"{lab.ip('h1', True).rpartition(':')[0]}:200"
    lab.run(
        "s2",
        "sysctl -w net.ipv6.conf.s2.disable_ipv6=0; ip link set s2 up; "
        f"ip address add {addresses[0]}/8 dev s2; ip address add {addresses[1]}/64 dev s2 nodad",
    )
    wait_for(lambda: "s2-local" in str(lab.client.view()["ports"]), "the port", timeout=5)
    intent = reserve(lab, "2Mbps", dst=addresses[0], bidirectional=True)
    assert intent["paths"][0]["links"][-1] == "s2-local:host"
    lab.wait_settled()
    for address in addresses:
        lab.run("h1", f"ping -c2 -i0.01 -W2 {address}")
    wait_for(lambda: lab.client.intent(intent["id"])["usage"]["packets"] >= 8, "the meters", 5)
    lab.wait_settled()
    # A restart would want the same, of blocked ports too.
    assert tables.differences(tables.desired(lab), tables.installed(lab)) == []


def test_the_blocked_way_opens_when_it_is_needed(lab):
    lab.vsctl("del-port", "p12")
    wait_warning(lab, f"nothing passes {lab.port('s3', 'b1')} ")
    assert trunks(lab)["s1", "s2"]["source_port"] == lab.port("s1", "b1")
    for host in HOSTS:
        # The bridge finds out where hosts now are from what they send.
        lab.run(host, "ip neighbour flush all")
    broadcasts_arrive_once(lab, HOSTS)
