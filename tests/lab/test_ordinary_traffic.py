"""A looped fabric carries unreserved traffic, by rules on the switches and without storms."""

import contextlib
import socket
from collections import defaultdict

import pytest

from ryu_vswitch.lab import Controller, Lab
from ryu_vswitch.lab.sandbox import SO_RCVBUFFORCE

ALL_PROTOCOLS = socket.htons(3)


@pytest.fixture(scope="module")
def lab():
    with Lab("fattree,4") as lab:
        assert lab.pingall() == []
        yield lab


@contextlib.contextmanager
def capture(lab, node):
    """Yields a dict, filled afterwards with the frames that each interface received or sent."""
    frames = defaultdict(list)
    with lab.socket(node, socket.AF_PACKET, socket.SOCK_RAW, ALL_PROTOCOLS) as tap:
        tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)
        yield frames
        tap.setblocking(False)
        with contextlib.suppress(BlockingIOError):
            while True:
                frame, (interface, *_) = tap.recvfrom(1 << 16)
                frames[interface].append(frame)


def arp_request(lab, host, address):
    """How that host's request for that address ends."""
    mac = bytes.fromhex(lab.mac(host).replace(":", ""))
    return mac + socket.inet_aton(lab.ip(host)) + bytes(6) + socket.inet_aton(address)


def test_a_fat_tree_is_a_star_at_full_line_rate(lab):
    ports = lab.client.view("star")["ports"]
    assert sorted(host for port in ports for host in port["hosts"]) == sorted(lab.hosts)
    figures = ("line_rate_bps", "guaranteed_send_bps", "guaranteed_receive_bps")
    assert {port[figure] for port in ports for figure in figures} == {95_000_000}


def test_hosts_are_where_they_are_plugged_in_and_never_on_a_trunk(lab):
    nodes = [node for node in lab.client.topology()["nodes"] if node["kind"] == "host"]
    found = {node["port"]: [host["mac"] for host in node["hosts"]] for node in nodes}
    assert found == {port.name: [lab.mac(port.terminal)] for port in lab.network.ports()}


def test_pingall_passes_in_ipv6(lab):
    assert lab.pingall(ipv6=True) == []


def test_arp_for_an_absent_address_causes_no_storm_and_few_packet_ins(lab):
    request = arp_request(lab, "h1", "10.0.0.99")
    with capture(lab, "s1") as frames:  # All switches share one namespace.
        lab.run("h1", "ping -c1 -W5 10.0.0.99", check=False)
    copies = {port: sum(frame.count(request) for frame in frames[port]) for port in list(frames)}
    asked = copies[lab.port("s1", "h1")]
    assert asked == 3
    assert {copies[port.name] for port in lab.network.ports()} == {asked}
    assert max(copies.values()) == asked
    assert copies["uplink"] <= asked  # The switches' way to the controller.


def test_pingall_needs_no_controller_once_hosts_are_known(lab):
    lab.wait_settled()
    lab.controller.kill()
    try:
        for host in lab.hosts:
            lab.run(host, "ip neighbour flush all")
        assert lab.pingall() == lab.pingall(ipv6=True) == []
    finally:
        lab.controller.start()
        lab.wait_discovered()


def test_with_forwarding_off_only_intents_are_carried():
    with Lab("linear,3", Controller(settings={"forwarding": False})) as lab:
        for host in lab.hosts:
            for peer in set(lab.hosts) - {host}:
                lab.net[host].setARP(lab.ip(peer), lab.mac(peer))
        assert not lab.ping("h1", "h3", timeout=1)
        lab.client.add("h1", "h3", "5Mbps", bidirectional=True)
        lab.wait_settled()
        assert lab.ping("h1", "h3")
        assert not lab.ping("h1", "h2", timeout=1)
