"""The big switch carries what a plain one does: multicast, VLANs and fragments.

h1 ─┐                 ┌─ h2
    s1 ── s2 ── s3 ── ┼─ h4, on a link of 4 Mbit/s
h3 ─┘└──── s4 ───┘    └─ h5
"""

import contextlib
import socket
import struct
import time

import pytest

from ryu_vswitch.lab import Controller, Lab, wait_for
from ryu_vswitch.topology.frames import address_probe
from tests.lab import tables
from tests.lab.faults import MBIT, fabric, log_shown, metric, remove_all, reserve
from tests.lab.wires import BROADCAST, datagram, ethernet, offer, tag, udp, wires

HOSTS = [("h1", "s1", 100), ("h3", "s1", 100), ("h4", "s3", 4), ("h2", "s3", 50), ("h5", "s3", 50)]
TRUNKS = [(end, middle, 20) for middle in ("s2", "s4") for end in ("s1", "s3")]
# Every low id, since labels count from there, with each priority; then the odd ones.
TAGS = [
    b"",
    *(tag(vlan, priority=vlan % 8) for vlan in range(1, 17)),
    tag(0, priority=5),
    tag(4094),
    tag(100, type=0x88A8),
]
STACKED = tag(100, 3, 0x88A8) + tag(200, 6)


@pytest.fixture(scope="module")
def shared():
    with Lab(fabric(*HOSTS, *TRUNKS), Controller(settings={"stats_interval": 0.2})) as lab:
        assert lab.pingall() == []
        yield lab
        assert "Traceback" not in lab.controller.log()
        assert "refused" not in lab.controller.log()


@pytest.fixture
def lab(shared):
    with log_shown(shared):
        yield shared
    remove_all(shared)


def usage(lab, intent):
    return lab.client.intent(intent["id"])["usage"]


def test_multicast_and_broadcast_get_the_unreserved_rate_of_each_link(lab):
    lab.wait_settled()
    broadcast = ethernet(BROADCAST, lab.mac("h1"), udp(lab.ip("h1"), "10.255.255.255", size=1500))
    kinds = [broadcast, *(datagram(lab, "h1", ipv6=each, size=1500) for each in (False, True))]
    heard = metric(lab, 'packet_ins_total{kind="host"}')
    with wires(lab, "h1", "h2", "h3", "h4", "h5") as (h1, h2, h3, h4, h5):
        span = offer((h1, kinds, 12 * MBIT))
        rates = [wire.rate([kind], *span) for wire in (h2, h3, h5) for kind in kinds]
        assert rates == pytest.approx([4 * MBIT] * 9, rel=0.1)
        # The slow port is held to its own rate, and costs the others on its switch nothing.
        assert h4.rate(kinds, *span) == pytest.approx(3.9 * MBIT, rel=0.1)
        assert h1.marked() == []
    assert metric(lab, 'packet_ins_total{kind="host"}') - heard < 20


def test_a_multicast_flood_takes_nothing_from_an_intent_or_from_arp(lab):
    reserve(lab, "3Mbps", dst="h4")
    lab.wait_settled()
    reserved = [datagram(lab, "h1", "h4", size=1500)]
    # Small frames leave no crumbs in a meter's bucket for ARP to live on.
    flood = [datagram(lab, "h3", size=50), datagram(lab, "h3", ipv6=True, size=1500)]
    flood = flood[:1] * 10 + flood[1:]
    sender = bytes.fromhex(lab.mac("h3").replace(":", "")) + socket.inet_aton(lab.ip("h3"))
    arp = struct.pack("!HHHBBH", 0x0806, 1, 0x0800, 6, 4, 1) + sender + bytes(10)
    solicitation = address_probe("fd00::99")[12:]
    discovery = [
        ethernet(dst, lab.mac("h3"), message)
        for dst in (BROADCAST, lab.mac("h4"))
        for message in (arp, solicitation.replace(solicitation[10:26], bytes(16)))
    ]
    with wires(lab, "h1", "h3", "h4") as (h1, h3, h4):
        streams = (h1, reserved, 2.9 * MBIT), (h3, flood, 8 * MBIT), (h3, discovery, 25_000)
        # The flood's first burst waits in h4's queue, and all rates are high while that drains.
        span = offer(*streams, seconds=2, warmup=1.5)
        assert h4.rate(reserved, *span) == pytest.approx(2.9 * MBIT, rel=0.05)
        assert h4.rate(flood, *span) == pytest.approx(0.9 * MBIT, rel=0.15)
        assert h4.rate(discovery, *span) == pytest.approx(25_000, rel=0.1)


@pytest.mark.parametrize(
    "how",
    [None, {}, {"protect": True}, {"split": "always"}],
    ids=["unreserved", "reserved", "protected", "split"],
)
def test_tags_arrive_as_sent_at_full_size(lab, how):
    intent = how is not None and reserve(lab, "16Mbps", **how)
    # Another intent's labels lie on the way, and its meter would show a frame that took them.
    other = reserve(lab, "1Mbps", src="h3", dst="h5")
    lab.wait_settled()
    sent = [
        datagram(lab, "h1", "h2", tags, ipv6, size=1500 if tags[:1] != b"\x88" else 1492)
        for tags in (*TAGS, STACKED)
        for ipv6 in (False, True)
    ]
    to_all = [datagram(lab, "h1", None, tags, size=1496) for tags in TAGS]
    with wires(lab, "h1", "h2", "h5") as (h1, h2, h5):
        for frame in sent + to_all:
            h1.send(frame)
            time.sleep(0.001)
        wait_for(lambda: len(h2.marked()) >= len(sent + to_all), "the frames", timeout=5)
        assert sorted(h2.marked()) == sorted(sent + to_all)
        assert sorted(h5.marked()) == sorted(to_all)
    if intent:
        wait_for(lambda: usage(lab, intent)["packets"] >= len(sent), "the meter's count", 5)
    assert usage(lab, other)["packets"] == 0


def test_tagging_escapes_no_intent_and_a_vlan_selects_one(lab):
    reserve(lab, "2Mbps")
    reserve(lab, "4Mbps", match={"vlan": 100})
    reserve(lab, "3Mbps", 5001, src="h3")
    lab.wait_settled()

    def frames(src, *tags):
        versions = False, True
        return [
            datagram(lab, src, "h2", t, v, port=5001, size=1400) for t in tags for v in versions
        ]

    streams = [
        frames("h1", b"", tag(7), tag(0, 1), tag(7) + tag(100)),
        frames("h1", tag(100), tag(100, 6)),
        frames("h3", b"", tag(100), tag(0, 1)),
    ]
    with wires(lab, "h1", "h3", "h2") as (h1, h3, h2):
        span = offer(*((wire, each, 8 * MBIT) for wire, each in zip((h1, h1, h3), streams)))
        rates = [h2.rate(each, *span) for each in streams]
    assert rates == pytest.approx([2 * MBIT, 4 * MBIT, 3 * MBIT], rel=0.1)


def test_a_host_is_learned_in_its_vlan_and_asked_for_there(lab):
    """It shares h2's port, so an intent to that port has two hosts to deliver to."""
    mac, addresses, port = "02:00:00:00:01:00", ("10.9.0.2", "fd09::2"), lab.port("s3", "h2")
    hello = [ethernet(BROADCAST, mac, tag(100, 2) + udp(each, each)) for each in addresses]

    def known():
        nodes = lab.client.topology()["nodes"]
        hosts = [(n["port"], h) for n in nodes for h in n.get("hosts", ()) if h["mac"] == mac]
        return [(at, sorted(host["addresses"])) for at, host in hosts] == [(port, [*addresses])]

    with wires(lab, "h1", "h2", "h5") as (h1, h2, h5):
        h2.send(*hello)
        wait_for(known, "the host", timeout=5)
        intent = reserve(lab, "5Mbps", dst=port, protect=True)
        lab.wait_settled()
        assert tables.differences(tables.desired(lab), tables.installed(lab)) == []
        sent = [datagram(lab, "h1", "h2"), datagram(lab, "h1", "h2", tag(100))]
        sent.append(ethernet(mac, lab.mac("h1"), tag(100) + udp("10.9.0.1", addresses[0])))
        h1.send(*sent)
        wait_for(lambda: usage(lab, intent)["packets"] >= 3, "the meter's count", timeout=5)
        assert sorted(h2.marked()) == sorted(sent)

        # A claim to its MAC from another port has it asked whether it is still there.
        h5.send(hello[0])
        asked = {address_probe(each, ((0x8100, 100),)) for each in addresses}
        wait_for(lambda: asked <= set(h2.read()), "tagged probes", timeout=5)
        h2.send(*hello)


def large_datagrams(lab, *flows):
    """Offer 8 Mbit/s in 8 kB datagrams for each (sender, port, IPv6). Returns the bit/s at h2."""
    with contextlib.ExitStack() as stack:
        [h2], senders = stack.enter_context(wires(lab, "h2")), []
        for src, port, ipv6 in flows:
            family = socket.AF_INET6 if ipv6 else socket.AF_INET
            sender, receiver = (
                stack.enter_context(lab.socket(host, family, socket.SOCK_DGRAM))
                for host in (src, "h2")
            )
            receiver.bind((lab.ip("h2", ipv6), port))
            sender.connect(receiver.getsockname())
            senders.append(sender)
        start, end = offer(*((each, [bytes(8000)], 8 * MBIT) for each in senders), warmup=0.8)
        frames = set(h2.read())
        macs = (bytes.fromhex(lab.mac(src).replace(":", "")) for src, _, _ in flows)
        return [h2.rate({f for f in frames if f[6:12] == mac}, start, end) for mac in macs]


def said(lab, intent):
    return " ".join(lab.client.intent(intent["id"])["warnings"])


def test_fragments_are_held_to_their_intent(lab):
    """Even from a wider intent; and one that has no fragments gets no rules for them."""
    by_port, idle = reserve(lab, "2Mbps", 5001), reserve(lab, "1Mbps", 5002)
    in_ipv6, wider = reserve(lab, "3Mbps", 5003, src="h3"), reserve(lab, "9Mbps", src="h3")
    lab.wait_settled()
    rates = large_datagrams(lab, ("h1", 5001, False), ("h3", 5003, True))
    assert rates == pytest.approx([2 * MBIT, 3 * MBIT], rel=0.1)
    assert all("in fragments" in said(lab, intent) for intent in (by_port, in_ipv6))
    assert said(lab, idle) == said(lab, wider) == ""
    assert len(lab.client.explain(idle["id"])["switches"][0]["rules"]) == 2

    # Within its rate, a sender's datagrams arrive whole.
    with (
        lab.socket("h2", socket.AF_INET6, socket.SOCK_DGRAM) as receiver,
        lab.socket("h3", socket.AF_INET6, socket.SOCK_DGRAM) as sender,
    ):
        receiver.bind((lab.ip("h2", ipv6=True), 5003))
        receiver.settimeout(5)
        for _ in range(3):
            time.sleep(0.05)
            sender.sendto(bytes(8000), receiver.getsockname())
            assert len(receiver.recv(9000)) == 8000

    def is_told():
        sender.sendto(bytes(8000), (lab.ip("h2"), 5002))
        return f"count against intent {by_port['id']!r}" in said(lab, idle)

    with lab.socket("h1", socket.AF_INET, socket.SOCK_DGRAM) as sender:
        wait_for(is_told, "the other intent to be named", timeout=5)
        # A change keeps the rules, and a restart would want them too.
        lab.client.change(by_port["id"], rate="1Mbps")
        lab.wait_settled()
        assert "tp_src=0,tp_dst=0" in lab.ofctl("dump-flows", "s1", f"dl_src={lab.mac('h1')}")
        assert tables.differences(tables.desired(lab), tables.installed(lab)) == []
        lab.client.remove(by_port["id"])
        wait_for(lambda: not is_told() and "against it;" in said(lab, idle), "its turn", timeout=5)


def test_fragments_are_held_to_their_slice(lab):
    match = {"proto": "udp", "dst_port": 5001}
    id = lab.client.add_slice(["h1", "h2", "h3"], "2Mbps", match=match)["id"]
    try:
        rates = large_datagrams(lab, ("h1", 5001, False))
        assert rates == pytest.approx([2 * MBIT], rel=0.1)
        assert "in fragments" in lab.client.slice(id)["warnings"][0]
        # A change keeps the rules, and a restart would want them too.
        lab.client.change_slice(id, rate="1Mbps")
        lab.wait_settled()
        assert "tp_src=0,tp_dst=0" in lab.ofctl("dump-flows", "s1", f"dl_src={lab.mac('h1')}")
        assert tables.differences(tables.desired(lab), tables.installed(lab)) == []
    finally:
        lab.client.remove_slice(id)


def test_stacked_tags_do_not_hide_a_packet_from_its_intent(lab):
    intent = reserve(lab, "2Mbps", 5001)
    lab.wait_settled()
    frames = [
        datagram(lab, "h1", "h2", tags, ipv6, port=5001, size=1400)
        for tags in (STACKED, tag(0) + tag(0))
        for ipv6 in (False, True)
    ]
    with wires(lab, "h1", "h2") as (h1, h2):
        span = offer((h1, frames, 8 * MBIT), warmup=0.8)
        assert h2.rate(frames, *span) == pytest.approx(2 * MBIT, rel=0.1)
    assert "vlan-limit=2" in said(lab, intent)
