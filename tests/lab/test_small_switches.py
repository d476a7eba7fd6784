"""Real switches that a relay makes smaller than Open vSwitch is."""

import re

import pytest

from ryu_vswitch.errors import Refused
from ryu_vswitch.lab import Controller, Lab, Udp, wait_for
from tests.lab.faults import MBIT, fabric, reserve, warnings
from tests.lab.relay import Relay


def test_switches_with_256_meters_enforce_as_many_intents_as_fit():
    hosts = [("h1", "s1", 100), ("h2", "s2", 100), ("h3", "s3", 100), ("h4", "s4", 100)]
    ring = fabric(*hosts, ("s1", "s2", 10), ("s2", "s3", 10), ("s3", "s1", 10), ("s3", "s4", 10))
    controller = Controller(settings={"stats_interval": 0.2})
    with Relay(controller) as relay:
        relay.max_meter = dict.fromkeys(("s1", "s2", "s3"), 256)
        relay.without_groups, relay.tables = {"s3"}, {"s4": 5}
        with Lab(ring, controller) as lab:
            lab.ofctl("add-meter", "s1", "meter=1,kbps,band=type=drop,rate=1")
            assert lab.pingall() == []
            assert sorted(warning.split(",")[0] for warning in warnings(lab)) == [
                "switch s3 lacks fast-failover groups",
                "switch s3 lacks select groups",
                "switch s4 lacks tables: it has 5",
            ]
            with pytest.raises(Refused, match="s3 lacks fast-failover groups"):
                reserve(lab, "1Mbps", src="h3", protect=True)
            with pytest.raises(Refused, match="s4 lacks tables"):
                reserve(lab, "1Mbps", src="h4")

            first = reserve(lab, "2Mbps", 5001, protect=True)
            small = {"src": "h1", "dst": "h2", "rate": "1kbps", "view": "bandwidth"}
            ports = range(1, 201)
            lab.client.add_batch(
                [{**small, "match": {"proto": "udp", "dst_port": n}} for n in ports]
            )
            with pytest.raises(Refused, match="no meter id left") as refusal:
                for port in range(201, 256):
                    reserve(lab, "1kbps", port)
            room = int(re.search(r"room for (\d+)", str(refusal.value))[1])
            assert len(lab.client.intents()) == room > 200

            lab.wait_settled()
            relay.changes.clear()
            for switch in lab.switches:
                lab.appctl("bridge/reconnect", switch)
            wait_for(lambda: controller.log().count(" connected") == 8, "the switches to be read")
            lab.wait_discovered()
            assert relay.changes == []
            assert {intent["state"] for intent in lab.client.intents()} == {"active"}
            assert "meter=1 " in lab.ofctl("dump-meters", "s1")

            flows = Udp("h1", "h2", "4Mbps", port=5001), Udp("h1", "h2", "20Mbps", port=5002)
            reserved, other = lab.measure(*flows, seconds=1)
            assert reserved.rate == pytest.approx(2 * MBIT, rel=0.15)
            assert 6 * MBIT < other.rate < 8 * MBIT
            wait_for(
                lambda: (
                    lab.client.intent(first["id"])["usage"]["packets"]
                    >= reserved.sent - reserved.lost
                ),
                "the intent's meter to be read",
            )
            assert "refused" not in controller.log()
