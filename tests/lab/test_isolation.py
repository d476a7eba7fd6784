"""What hosts cannot do to a reservation, or to the controller, whatever they send."""

import random
import socket
import struct
import time

import pytest

from ryu_vswitch.lab import Controller, Lab, Udp, wait_for
from ryu_vswitch.topology.frames import PROBE_MAC, Probe, link_probe
from tests.lab.faults import MBIT, entries, fabric, metric, remove_all, reserve

# h1, h3 and h4 on one switch, h2 and h5 on the other.
DUMBBELL = fabric(
    ("s1", "s2", 20),
    *((host, "s1", 40) for host in ("h1", "h3", "h4")),
    *((host, "s2", capacity) for host, capacity in (("h2", 20), ("h5", 40))),
)
PACKET_IN_RATE = 100
IPV4, ARP, IPV6, LLDP = 0x0800, 0x0806, 0x86DD, 0x88CC
SOL_PACKET, PACKET_QDISC_BYPASS = 263, 20
MARK = b"sent by a test"


@pytest.fixture(scope="module")
def dumbbell():
    settings = {"packet_in_rate": PACKET_IN_RATE, "probe_interval": 0.3}
    with Lab(DUMBBELL, Controller(settings=settings)) as lab:
        assert lab.pingall() == []
        yield lab
        assert "Traceback" not in lab.controller.log()


@pytest.fixture
def lab(dumbbell):
    yield dumbbell
    remove_all(dumbbell)


def under_flood(lab):
    """h3 floods the trunk and h5 the receiver's own link, each at twice its capacity."""
    reserve(lab, "12Mbps")
    lab.wait_settled()
    floods = Udp("h3", "h5", "40Mbps"), Udp("h5", "h2", "40Mbps")
    return lab.measure(Udp("h1", "h2", "12Mbps"), *floods, seconds=2, warmup=0)


def frame(dst, src, type, payload):
    return bytes.fromhex((dst + src).replace(":", "")) + type.to_bytes(2, "big") + payload


def ipv4(src, dst, data=MARK):
    datagram = struct.pack("!HHHH", 9, 9, 8 + len(data), 0) + data
    ends = socket.inet_aton(src) + socket.inet_aton(dst)
    start = struct.pack("!BBHIBB", 0x45, 0, 20 + len(datagram), 0, 64, socket.IPPROTO_UDP)
    checksum = -int.from_bytes(start + ends, "big") % 0xFFFF
    return start + checksum.to_bytes(2, "big") + ends + datagram


def arp(mac, ip, operation=2):
    sender = bytes.fromhex(mac.replace(":", "")) + socket.inet_aton(ip)
    return struct.pack("!HHBBH", 1, IPV4, 6, 4, operation) + sender * 2


def send(lab, host, frames, per_second):
    with lab.socket(host, socket.AF_PACKET, socket.SOCK_RAW) as wire:
        started = time.monotonic()
        for number, each in enumerate(frames):
            time.sleep(max(0, started + number / per_second - time.monotonic()))
            wire.sendto(each, (f"{host}-eth0", 0))
        return time.monotonic() - started


def tap(lab, node, type):
    listener = lab.socket(node, socket.AF_PACKET, socket.SOCK_RAW, socket.htons(type))
    listener.settimeout(10)
    return listener


def whereabouts(lab):
    topology = lab.client.topology()
    hosts = {
        (node["port"], host["mac"], *sorted(a for a in host["addresses"] if "." in a))
        for node in topology["nodes"]
        for host in node.get("hosts", ())
    }
    return hosts, {edge["id"] for edge in topology["edges"]}


def test_an_intent_keeps_its_rate_while_others_flood_its_links(lab, record_property):
    reserved, *floods = under_flood(lab)
    record_property("figures", (reserved.loss, reserved.sent, [flood.rate for flood in floods]))
    assert reserved.loss < 0.01
    # What is not booked is not wasted.
    assert [flood.rate for flood in floods] == pytest.approx([7.5 * MBIT] * 2, rel=0.15)


def test_the_same_flood_hurts_with_isolation_off(record_property):
    with Lab(DUMBBELL, Controller(settings={"isolation": False})) as lab:
        assert lab.pingall() == []
        reserved, *_ = under_flood(lab)
    record_property("figures", reserved.loss)
    assert reserved.loss > 0.1


def test_unreserved_tcp_gets_most_of_what_is_not_booked(lab, record_property):
    reserve(lab, "10Mbps")
    lab.wait_settled()
    rate = lab.tcp("h3", "h5", seconds=3, warmup=0.7).rate
    record_property("figures", rate)
    assert rate >= 0.75 * 10 * MBIT


def test_unreserved_traffic_gets_the_room_back(lab, record_property):
    def unreserved():
        lab.wait_settled()
        return lab.udp("h3", "h5", "40Mbps", seconds=1, warmup=0.4).rate

    intent = reserve(lab, "15Mbps")
    beside = unreserved()
    lab.client.remove(intent["id"])
    alone = unreserved()
    record_property("figures", (beside, alone))
    assert (beside, alone) == pytest.approx((4.5 * MBIT, 19.5 * MBIT), rel=0.1)


def test_forged_addresses_neither_use_a_reservation_nor_move_its_host(lab):
    intent = reserve(lab, "5Mbps")
    lab.wait_settled()
    before = whereabouts(lab), entries(lab)
    h1, h2, h3 = (lab.mac(host) for host in ("h1", "h2", "h3"))
    data = ipv4(lab.ip("h1"), lab.ip("h2"))
    forged = [
        frame(h2, h1, IPV4, data),
        frame(h2, h3, IPV4, data),
        frame(PROBE_MAC, h1, ARP, arp(h1, lab.ip("h1"))),
        frame(PROBE_MAC, h2, ARP, arp(h2, lab.ip("h2"))),
        frame(PROBE_MAC, h3, ARP, arp(h3, lab.ip("h2"))),
    ]
    heard = metric(lab, 'packet_ins_total{kind="host"}')
    # For twice as long as a silent host would keep its addresses.
    send(lab, "h3", forged * 40, per_second=PACKET_IN_RATE)
    lab.wait_settled()
    assert metric(lab, 'packet_ins_total{kind="host"}') - heard > 100
    assert (whereabouts(lab), entries(lab)) == before
    assert lab.client.intent(intent["id"])["revision"] == intent["revision"]
    assert "packet_in_count:0 " in lab.ofctl("meter-stats", "s1", f"meter={meter_of(lab, intent)}")


def meter_of(lab, intent):
    [meter] = lab.client.explain(intent["id"])["switches"][0]["meters"]
    return int(meter.split(",")[0].removeprefix("meter="))


@pytest.mark.parametrize("host", ["h1", "h3"])
def test_a_host_never_rides_a_label(lab, host):
    intent = reserve(lab, "5Mbps")
    lab.wait_settled()
    [rule] = lab.client.explain(intent["id"])["switches"][1]["rules"]
    label = rule.split("eth_dst=")[1].split(",")[0]
    ends = lab.mac("h2"), lab.mac(host)
    inner = IPV4.to_bytes(2, "big") + ipv4(lab.ip(host), lab.ip("h2"), MARK + b" with a label")
    forged = [
        frame(label, ends[1], IPV4, inner[2:]),
        frame(label, ends[1], 0x8100, b"\x00\x07" + inner),
        frame(label, ends[1], ARP, arp(ends[1], lab.ip(host)) + MARK),
    ]
    plain = frame(*ends, IPV4, ipv4(lab.ip(host), lab.ip("h2"), MARK + b" without"))
    with tap(lab, "h2", 3) as listener:
        send(lab, host, [*forged, plain], per_second=100)
        first = next(seen for seen in iter(lambda: listener.recv(2000), None) if MARK in seen)
    assert first == plain


def test_packet_ins_are_held_to_their_rate_and_other_ports_keep_theirs(lab, record_property):
    def heard():
        return sum(metric(lab, f'packet_ins_total{{kind="{k}"}}') for k in ("host", "excess"))

    before, mac = heard(), lab.mac("h4")
    storm = [frame("ff:ff:ff:ff:ff:ff", mac, ARP, arp(mac, lab.ip("h4"), 1))] * 5000
    lab.run("h1", "ip neighbour flush all")
    started = time.monotonic()
    ping = lab.popen("h1", f"sleep 0.5; ping -c1 -W1 {lab.ip('h2')}")
    send(lab, "h4", storm, per_second=5000)
    ping.communicate()
    count, took = heard() - before, time.monotonic() - started
    record_property("figures", (count, took))
    assert ping.returncode == 0
    # The meter starts with one second's worth.
    assert PACKET_IN_RATE <= count <= PACKET_IN_RATE * (took + 1) + 20


def test_malformed_frames_change_nothing(lab):
    before = whereabouts(lab), entries(lab)
    stranger, everyone, seeded = "02:00:00:00:00:99", "ff:ff:ff:ff:ff:ff", random.Random(5)
    whole = {
        ARP: arp(stranger, "10.0.0.99"),
        IPV4: ipv4("10.0.0.99", lab.ip("h2")),
        IPV6: struct.pack("!IHBB", 6 << 28, 24, 58, 255) + b"\xfd" * 32 + b"\x88" + b"\xfd" * 23,
    }
    payloads = [(type, data[:size]) for type, data in whole.items() for size in (0, 1, 19, 27, -1)]
    payloads += [
        (ARP, arp(lab.mac("h1"), "10.0.0.99")),
        (ARP, arp(stranger, "10.0.0.99", operation=77)),
        (IPV4, b"\x41" + whole[IPV4][1:]),
        (IPV4, whole[IPV4][:10] + b"\x12\x34" + whole[IPV4][12:]),
    ]
    for type in (*whole, LLDP, 0, 0x8847):
        payloads += [(type, seeded.randbytes(seeded.randrange(1500))) for _ in range(8)]
    frames = [frame(everyone, stranger, *payload) for payload in payloads]
    frames += [frame(everyone, src, ARP, arp(src, "10.0.0.99")) for src in (everyone, PROBE_MAC)]
    heard = metric(lab, 'packet_ins_total{kind="host"}')
    send(lab, "h5", frames, per_second=PACKET_IN_RATE)
    wait_for(lambda: metric(lab, 'packet_ins_total{kind="host"}') - heard >= 50, "the frames")
    lab.wait_settled()
    assert (whereabouts(lab), entries(lab)) == before


def test_replayed_and_forged_probes_make_no_link_and_keep_none_alive(lab):
    before = whereabouts(lab)
    trunk = {lab.port("s1", "s2"): None, lab.port("s2", "s1"): None}
    with tap(lab, "s1", 3) as listener:
        while not all(trunk.values()):
            seen, (port, type, direction, *_) = listener.recvfrom(2000)
            if port in trunk and type == LLDP and direction == socket.PACKET_OUTGOING:
                trunk[port] = seen
    numbers = {host: int(lab.port(s, host)[-1]) for host, s in (("h1", "s1"), ("h2", "s2"))}
    forged = {
        "h1": link_probe(bytes(32), Probe(2, numbers["h2"], 1)),
        "h2": link_probe(bytes(32), Probe(1, numbers["h1"], 1)),
    }
    for host in forged:
        send(lab, host, [forged[host], *trunk.values()] * 5, per_second=PACKET_IN_RATE)
    lab.wait_settled()
    assert whereabouts(lab) == before

    def link_is_gone_despite_replays():
        for port, probe in trunk.items():
            wire.sendto(probe, (port, 0))
        return lab.client.health()["links"] == 0

    with lab.socket("s1", socket.AF_PACKET, socket.SOCK_RAW) as wire:
        # A link is silenced by its queue, which this socket goes round.
        wire.setsockopt(SOL_PACKET, PACKET_QDISC_BYPASS, 1)
        lab.silence("s1", "s2")
        heard = metric(lab, 'packet_ins_total{kind="probe"}')
        try:
            wait_for(link_is_gone_despite_replays, "the silent link to go", timeout=10)
            assert metric(lab, 'packet_ins_total{kind="probe"}') - heard > 4
        finally:
            lab.link_up("s1", "s2")
    lab.wait_discovered()
    assert whereabouts(lab) == before
