"""Intents are admitted against real links, and real traffic is held to them."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from ryu_vswitch.client import Client
from ryu_vswitch.errors import Refused
from ryu_vswitch.lab import Lab, Udp
from tests.lab.faults import MBIT, RATE_SECONDS, bookings, entries, remove_all

# 1,000 Mbit/s less the headroom.
BOOKABLE = 950 * MBIT


@pytest.fixture(scope="module")
def line():
    """h1 and h2 on s1, then s2, then h5 and h6 on s3. Only meters can hold traffic back."""
    with Lab("linear,3,2", default_capacity="1Gbps", shape=False) as lab:
        assert lab.pingall() == lab.pingall(ipv6=True) == []
        yield lab


@pytest.fixture
def lab(line):
    yield line
    remove_all(line)
    line.wait_settled()


@pytest.mark.parametrize("rate", [2 * MBIT, 20 * MBIT, 100 * MBIT])
def test_udp_and_tcp_get_the_reserved_rate(lab, rate):
    assert lab.client.add("h1", "h5", rate)["state"] == "active"
    lab.wait_settled()
    assert lab.udp("h1", "h5", 2 * rate, RATE_SECONDS).rate == pytest.approx(rate, rel=0.05)
    assert 0.85 * rate <= lab.tcp("h1", "h5", seconds=4, warmup=1).rate <= 1.1 * rate


def test_full_size_packets_pass_inside_a_label(lab):
    intent = lab.client.add("h1", "h5", "10Mbps", bidirectional=True)
    lab.wait_settled()
    assert intent["paths"][0]["nodes"] == ["h1", "s1", "s2", "s3", "h5"]
    lab.run("h1", f"ping -c1 -W2 -M do -s 1472 {lab.ip('h5')}")
    lab.run("h1", f"ping -c1 -W2 -M do -s 1452 {lab.ip('h5', ipv6=True)}")
    lab.wait_settled()  # Which also brings the rules' counters up to date.
    labelled = re.findall(r"n_bytes=(\d+).*dl_dst=0e:76:73:01:", lab.ofctl("dump-flows", "s2"))
    assert sum(map(int, labelled)) >= 4 * 1514


def test_intents_of_equal_rate_each_get_it_and_other_traffic_is_not_held(lab):
    for port in (5001, 5002):
        lab.client.add("h1", "h5", "5Mbps", match={"proto": "udp", "dst_port": port})
    lab.wait_settled()
    flows = [Udp("h1", "h5", "10M", 5001), Udp("h1", "h5", "10M", 5002, ipv6=True)]
    seen = lab.measure(*flows, Udp("h1", "h5", "10M", 5003), seconds=RATE_SECONDS)
    assert [each.rate for each in seen] == pytest.approx([5 * MBIT, 5 * MBIT, 10 * MBIT], rel=0.05)


def test_a_resize_is_enforced(lab):
    intent = lab.client.add("h1", "h5", "5Mbps")
    lab.client.change(intent["id"], "15Mbps")
    lab.wait_settled()
    assert lab.udp("h1", "h5", "30Mbps", RATE_SECONDS).rate == pytest.approx(15 * MBIT, rel=0.05)


def test_a_refused_raise_leaves_the_old_rate(lab):
    intent = lab.client.add("h1", "h5", "900Mbps", view="routing")
    lab.wait_settled()
    booked, installed = bookings(lab), entries(lab)
    with pytest.raises(Refused):
        lab.client.change(intent["id"], "1100Mbps")
    after = lab.client.intent(intent["id"])
    assert (after["state"], after["rate_bps"]) == ("active", 900 * MBIT)
    assert set(booked.values()) == {900 * MBIT}
    assert any("rate=900000 " in entry for switch, entry in installed if switch == "s1")
    assert (bookings(lab), entries(lab)) == (booked, installed)


def test_twenty_racing_clients_never_overbook(lab):
    rate, start = 150 * MBIT, threading.Barrier(20)

    def race(number):
        with Client(lab.url) as client:
            client.health()
            start.wait()
            try:
                match = {"proto": "udp", "dst_port": 6000 + number}
                ends = ("h1", "h5") if number % 2 else ("h2", "h6")
                return client.add(*ends, rate, match=match, view="bandwidth")["id"]
            except Refused:
                return None

    with ThreadPoolExecutor(20) as pool:
        winners = set(pool.map(race, range(20))) - {None}
    assert len(winners) == BOOKABLE // rate
    assert {intent["id"] for intent in lab.client.intents()} == winners
    assert max(bookings(lab).values()) == len(winners) * rate


def test_deleting_everything_leaves_no_booking_rule_or_meter(lab):
    empty = entries(lab)
    intents = lab.client.add_batch(
        [
            {"src": "h1", "dst": "h5", "rate": "10Mbps", "bidirectional": True},
            {"src": "h2", "dst": "h3", "rate": "10Mbps", "view": "routing"},
            {"src": "h6", "dst": "h5", "rate": "7Mbps", "view": "bandwidth"},
        ]
    )
    assert bookings(lab)
    assert len(entries(lab)) > len(empty)
    for intent in intents:
        lab.client.remove(intent["id"])
    lab.wait_settled()
    assert bookings(lab) == {}
    assert entries(lab) == empty


def test_a_2_mbit_mininet_link_refuses_3():
    from ryu_vswitch.lab import Topo

    class Narrow(Topo):
        def build(self):
            self.addLink(self.addHost("h1"), self.addSwitch("s1"), bw=10)
            self.addLink(self.addHost("h2"), self.addSwitch("s2"), bw=10)
            self.addLink("s1", "s2", bw=2)

    with Lab(Narrow()) as lab:
        with pytest.raises(Refused) as refusal:
            lab.client.add("h1", "h2", "3Mbps")
        assert refusal.value.details["max_rate_bps"] == 1_900_000
        assert lab.client.add("h1", "h2", 1_900_000)["state"] == "active"
