"""The kernel's meters, which see what a host hands over before it is cut into frames."""

import json
import socket
import sys

import pytest

from ryu_vswitch.lab import Udp, wait_for
from tests.lab.faults import MBIT, reserve

UDP_SEGMENT = 103
# Six seconds of packets that each become twenty frames of the size that QUIC sends.
FLOOD = f"""
import socket, sys, time
sender = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
sender.setsockopt(socket.IPPROTO_UDP, {UDP_SEGMENT}, 1200)
end = time.monotonic() + 6
while time.monotonic() < end:
    sender.sendto(bytes(20 * 1200), (sys.argv[1], 9))
    time.sleep(0.005)
"""


def settled(lab, *arguments, **fields):
    intent = reserve(lab, *arguments, **fields)
    assert intent["state"] == "active"
    lab.wait_settled()
    return intent


@pytest.mark.parametrize(("rate", "ipv6"), [(MBIT, False), (8 * MBIT, True)])
def test_udp_gets_the_reserved_rate(lab, rate, ipv6):
    settled(lab, rate)
    seen = lab.udp("h1", "h2", 2 * rate, seconds=1, warmup=1, ipv6=ipv6)
    assert seen.rate == pytest.approx(rate, rel=0.02)


@pytest.mark.parametrize("rate", [MBIT, 8 * MBIT])
def test_tcp_with_offloads_gets_the_reserved_rate(lab, rate):
    intent = settled(lab, rate)
    seen = lab.tcp("h1", "h2", seconds=4, warmup=1)
    assert 0.85 * rate <= seen.rate <= 1.1 * rate

    def usage():
        now = lab.client.intent(intent["id"])["usage"]
        return now if now["packets"] > 10 else None

    counted = wait_for(usage, "the meter to be read")
    assert counted["bytes"] / counted["packets"] > 1514, "the meter saw no offloaded packet"


def test_the_largest_offloaded_packet_passes_a_small_intent(lab):
    settled(lab, "200kbps", 5001)
    kind = socket.AF_INET, socket.SOCK_DGRAM
    with lab.socket("h1", *kind) as sender, lab.socket("h2", *kind) as receiver:
        receiver.bind((lab.ip("h2"), 5001))
        receiver.settimeout(2)
        sender.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 1400)
        # The first packet of a flow goes up to ovs-vswitchd, which would cut it into frames.
        for count in (1, 44):
            sender.sendto(bytes(count * 1400), (lab.ip("h2"), 5001))
            assert [len(receiver.recv(2000)) for _ in range(count)] == [1400] * count
            lab.wait_settled()


def test_a_flood_of_offloaded_packets_takes_nothing_from_an_intent(lab):
    """The meter counts such a packet's headers once, and the link carries them in every frame."""

    def dropped_by_queues():
        queues = json.loads(lab.run("s1", "tc", "-json", "-stats", "qdisc"))
        return sum(queue["drops"] for queue in queues if queue["dev"].startswith("s1-"))

    # The flood takes one of the two paths.
    settled(lab, "1Mbps", 5001, via=["s2"])
    settled(lab, "1Mbps", 5002, via=["s3"])
    before = dropped_by_queues()
    flows = [Udp("h1", "h2", "1Mbps", port) for port in (5001, 5002)]
    target = lab.socket("h4", socket.AF_INET6, socket.SOCK_DGRAM)
    with target, lab.traffic(*flows) as traffic:
        target.bind(("::", 9))
        lab.run("h3", sys.executable, "-IS", "-c", FLOOD, lab.ip("h4", ipv6=True))
        assert len(target.recv(2000, socket.MSG_DONTWAIT)) == 1200
    assert dropped_by_queues() == before
    assert [(seen.sent > 400, seen.lost) for seen in traffic.results] == [(True, 0)] * 2


def test_a_split_spreads_tcp_and_udp_between_two_hosts(lab):
    intent = settled(lab, "16Mbps")
    assert [path["rate_bps"] for path in intent["paths"]] == [8 * MBIT] * 2
    seen = lab.tcp("h1", "h2", connections=16, seconds=2, warmup=1)
    assert 0.85 * 16 * MBIT <= seen.rate <= 1.1 * 16 * MBIT
    # The kernel hashes UDP's ports too, so enough flows fill both branches, and no more.
    flows = lab.measure(*[Udp("h1", "h2", "2Mbps")] * 24, seconds=0.7, warmup=0.7)
    assert sum(seen.rate for seen in flows) == pytest.approx(16 * MBIT, rel=0.05)
