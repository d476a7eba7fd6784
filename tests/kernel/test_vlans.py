"""Hosts with real 802.1Q interfaces, and multicast, where tags and copies are the kernel's."""

import pytest

from ryu_vswitch.lab import wait_for
from tests.lab.faults import MBIT, reserve
from tests.lab.wires import datagram, offer, wires


@pytest.fixture
def vlan(lab):
    for number, host in ((1, "h1"), (2, "h2")):
        steps = [
            f"link add v100 link {host}-eth0 type vlan id 100 egress-qos-map 0:5",
            f"address add 192.168.100.{number}/24 dev v100",
            f"address add fd00:100::{number}/64 dev v100 nodad",
            "link set v100 up",
        ]
        lab.run(host, "ip -batch - <<END\n" + "\n".join(steps) + "\nEND")
    yield
    for host in ("h1", "h2"):
        lab.run(host, "ip link delete v100")


def test_hosts_in_a_vlan_are_found_carried_at_full_size_and_held_to_their_intent(lab, vlan):
    def full_size_pings():
        lab.wait_settled()
        with wires(lab, "h2") as [h2]:
            lab.run("h1", "ping -c1 -W5 -M do -s 1472 192.168.100.2")
            lab.run("h1", "ping -c1 -W5 -M do -s 1452 fd00:100::2")
            return [frame[12:16].hex() for frame in h2.read() if len(frame) == 1518]

    # Neither host has yet spoken from its address in the VLAN.
    intent = reserve(lab, "1Mbps", src="192.168.100.1", dst="192.168.100.2", match={"vlan": 100})
    # The way there is reserved and the way back is not. Both keep VLAN 100 and priority 5.
    assert full_size_pings() == ["8100a064"] * 2
    wait_for(lambda: lab.client.intent(intent["id"])["usage"]["packets"] >= 2, "the meter", 15)

    tags = bytes.fromhex("8100a064")
    inside, outside = ([datagram(lab, "h1", "h2", each, size=1500)] for each in (tags, b""))
    with wires(lab, "h1", "h2") as (h1, h2):
        span = offer((h1, inside, 3 * MBIT), (h1, outside, 2 * MBIT), seconds=1.5)
        rates = [h2.rate(frames, *span) for frames in (inside, outside)]
    assert rates == pytest.approx([1 * MBIT, 2 * MBIT], rel=0.1)


def test_a_meter_that_drops_one_copy_of_a_multicast_spares_the_others(lab):
    """h2 and h4 are on one switch, and h2's copy is made first."""
    assert lab.ping("h1", "h2")
    slow = lab.port("s4", "h2")
    lab.client.set_capacity(slow, "1Mbps")
    try:
        lab.wait_settled()
        frames = [datagram(lab, "h1", ipv6=each, size=1500) for each in (False, True)]
        with wires(lab, "h1", "h2", "h4") as (h1, h2, h4):
            span = offer((h1, frames, 3 * MBIT), seconds=1.5)
            rates = [wire.rate(frames, *span) for wire in (h2, h4)]
        assert rates == pytest.approx([0.975 * MBIT, 3 * MBIT], rel=0.1)
    finally:
        lab.client.set_capacity(slow, None)
