"""A bonded host, a link with delay and loss, and a link that is cut."""

import re

import pytest

from ryu_vswitch.lab import Udp
from tests.lab.faults import MBIT, middle, reserve, wait_intent, wait_moved, warnings


def test_an_intent_follows_a_bonded_host_to_its_other_link(lab):
    def is_enforced_both_ways():
        lab.wait_settled()
        flows = [Udp("h6", "h2", "4Mbps"), Udp("h2", "h6", "4Mbps")]
        rates = [seen.rate for seen in lab.measure(*flows, seconds=1, warmup=0.5)]
        assert rates == pytest.approx([2 * MBIT] * 2, rel=0.05)

    intent = reserve(lab, "2Mbps", src="h6", bidirectional=True)
    first = intent["paths"][0]["nodes"][1]
    is_enforced_both_ways()
    lab.link_down("h6", first)
    wait_intent(lab, intent, lambda now: now["paths"][0]["nodes"][1] != first)
    is_enforced_both_ways()
    # The link returns as the backup, and must not draw the host back.
    lab.link_up("h6", first)
    lab.wait_discovered()
    assert lab.ping("h6", "h2")
    assert lab.client.intent(intent["id"])["paths"][0]["nodes"][1] != first


def test_a_link_with_delay_and_loss_stays_a_link_and_carries_its_intent(lab):
    intent = reserve(lab, "4Mbps", dst="h5")
    lab.wait_settled()
    said = lab.run("h1", "ping", "-c5", "-i0.1", lab.ip("h5"))
    assert 40 <= float(re.search(r"= ([\d.]+)/", said)[1]) < 50
    within = lab.udp("h1", "h5", "3.9Mbps", seconds=3)
    assert 0.003 < within.loss < 0.04 and within.outage < 0.1
    assert lab.udp("h1", "h5", "8Mbps", seconds=1).rate == pytest.approx(0.98 * 4 * MBIT, rel=0.04)
    now = lab.client.intent(intent["id"])
    assert (now["state"], now["revision"]) == ("active", intent["revision"])
    assert warnings(lab) == []


def test_a_protected_intent_survives_a_cut_without_the_controller(lab):
    intent = reserve(lab, "2Mbps", protect=True)
    lab.wait_settled()
    lab.controller.freeze()
    try:
        with lab.traffic(Udp("h1", "h2", "4Mbps"), seconds=1.5) as traffic:
            lab.link_down("s1", middle(intent))
            [seen] = traffic.wait()
    finally:
        lab.controller.resume()
    assert seen.longest_gap < 0.25
    assert seen.rate == pytest.approx(2 * MBIT, rel=0.1)
    assert middle(wait_moved(lab, intent)) == middle(intent, "backup_paths")
