"""The controller follows a fabric that changes while it runs."""

import socket

import pytest

from ryu_vswitch.lab import Lab, wait_for
from tests.lab.faults import RATE_SECONDS

MBIT = 10**6


@pytest.fixture(scope="module")
def ring():
    with Lab("ring,4") as lab:
        assert lab.pingall() == []
        yield lab


@pytest.fixture
def lab(ring):
    yield ring
    for intent in ring.client.intents():
        ring.client.remove(intent["id"])


def links(lab, source, target):
    edges = lab.client.topology()["edges"]
    return [edge for edge in edges if (edge["source"], edge["target"]) == (source, target)]


def port_of(lab, host):
    for node in lab.client.topology()["nodes"]:
        if any(seen["mac"] == lab.mac(host) for seen in node.get("hosts", ())):
            return node["port"]
    return None


def star(lab):
    return {port["port"]: port for port in lab.client.view("star")["ports"]}


def test_a_switch_and_a_link_added_while_running_show_in_every_view(lab):
    versions = {kind: lab.client.view(kind)["version"] for kind in ("routing", "bandwidth", "star")}
    lab.add_switch("s5")
    lab.add_link("s5", "s1", "30Mbps")
    lab.add_host("h5", "s5")
    lab.wait_discovered()

    assert [edge["capacity_bps"] for edge in links(lab, "s5", "s1")] == [30 * MBIT]
    assert 0 < star(lab)[lab.port("s5", "h5")]["guaranteed_send_bps"] <= 30 * MBIT
    for kind in ("routing", "bandwidth"):
        assert "s5" in [member for n in lab.client.view(kind)["nodes"] for member in n["members"]]
    assert all(lab.client.view(kind)["version"] > old for kind, old in versions.items())
    assert lab.ping("h5", "h3")


def test_parallel_links_are_told_apart(lab):
    first = lab.port("s2", "s3")
    lab.add_link("s2", "s3", "40Mbps")
    lab.wait_discovered()
    assert sorted(edge["capacity_bps"] for edge in links(lab, "s2", "s3")) == [40e6, 100e6]

    lab.link_down(first)
    lab.wait_discovered()
    assert [edge["capacity_bps"] for edge in links(lab, "s2", "s3")] == [40 * MBIT]
    assert lab.pingall() == []
    lab.link_up(first)
    lab.wait_discovered()


def test_capacity_comes_from_the_api_else_the_file_else_the_port(lab):
    def figure(source, target):
        [edge] = links(lab, source, target)
        return edge["capacity_bps"], edge["capacity_source"]

    assert figure("s1", "s2") == (100 * MBIT, "file")
    lab.client.set_capacity(lab.port("s1", "s2"), "60Mbps")
    assert figure("s1", "s2") == figure("s2", "s1") == (60 * MBIT, "api")
    lab.client.set_capacity(lab.port("s1", "s2"), None)
    assert figure("s1", "s2") == (100 * MBIT, "file")

    lab.add_link("s1", "s3")
    lab.wait_discovered()
    for port in (lab.port("s1", "s3"), lab.port("s3", "s1")):
        lab.client.set_capacity(port, None)
    assert figure("s1", "s3") == (10_000 * MBIT, "port")
    lab.link_down("s1", "s3")
    lab.wait_discovered()


def test_a_host_that_moves_is_followed(lab):
    lab.move_host("h2", "s4")
    wait_for(lambda: lab.ping("h2", "h1", timeout=1), "h2 to be reached at its new port")
    assert port_of(lab, "h2") == lab.port("s4", "h2")
    assert lab.client.add("h1", "h2", "1Mbps")["paths"][0]["nodes"][-2:] == ["s4", "h2"]


def test_a_host_that_leaves_is_dropped_and_found_again(lab):
    port = port_of(lab, "h3")
    lab.link_down("h3")
    wait_for(lambda: port_of(lab, "h3") is None and port not in star(lab), "h3 to go")
    lab.link_up("h3")
    wait_for(lambda: lab.ping("h3", "h1", timeout=1), "h3 to be back")
    assert port_of(lab, "h3") == port


def test_a_silent_host_behind_static_arp_is_found_when_an_intent_names_it(lab):
    lab.add_host("h7", "s3")
    lab.net["h7"].setARP(lab.ip("h1"), lab.mac("h1"))
    lab.net["h1"].setARP(lab.ip("h7"), lab.mac("h7"))
    # Not even IPv6's greetings may give it away.
    lab.run("h7", "echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6")
    lab.wait_discovered()
    assert lab.ip("h7") not in str(lab.client.topology())

    intent = lab.client.add("h1", lab.ip("h7"), "2Mbps")
    assert intent["state"] == "active"
    lab.wait_settled()
    assert lab.udp("h1", "h7", "4Mbps", RATE_SECONDS).rate == pytest.approx(2 * MBIT, rel=0.05)


def test_a_host_cannot_invent_a_link_from_real_probes(lab):
    """Not even given the probes that cross a trunk, and sending them as they are or altered."""
    before = {edge["id"] for edge in lab.client.topology()["edges"]}
    trunk = lab.port("s1", "s2")
    probes = []
    with lab.socket("s1", socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3)) as tap:
        tap.settimeout(10)
        while len(probes) < 2:
            frame, (interface, protocol, *_) = tap.recvfrom(2000)
            if (interface, protocol) == (trunk, 0x88CC):
                probes.append(frame)
    altered = [p[:at] + bytes([p[at] ^ 1]) + p[at + 1 :] for p in probes for at in range(44, 70, 2)]
    for host in ("h1", "h4"):
        with lab.socket(host, socket.AF_PACKET, socket.SOCK_RAW) as wire:
            for frame in probes + altered:
                wire.sendto(frame, (f"{host}-eth0", 0))
    assert lab.ping("h1", "h4")
    lab.wait_settled()
    assert {edge["id"] for edge in lab.client.topology()["edges"]} == before


def test_each_part_of_a_partitioned_fabric_is_a_star():
    with Lab("linear,2,2", default_capacity="10Mbps", host_rate="100Mbps") as lab:
        assert len({port["part"] for port in star(lab).values()}) == 1
        assert min(port["guaranteed_send_bps"] for port in star(lab).values()) < 10 * MBIT
        lab.link_down("s1", "s2")
        lab.wait_discovered()
        assert len({port["part"] for port in star(lab).values()}) == 2
        assert {port["guaranteed_send_bps"] for port in star(lab).values()} == {95 * MBIT}
