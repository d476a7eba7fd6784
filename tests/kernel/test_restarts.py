"""Restarts of the controller and of Open vSwitch. They come last, as they leave most behind."""

import re
import socket
import struct

import pytest

from ryu_vswitch.cli.doctor import check_fabric
from ryu_vswitch.lab import Udp, wait_for
from tests.lab.faults import MBIT, entries, reserve, wait_intent


def test_a_restart_of_the_controller_changes_no_entry_and_loses_no_packet(lab):
    intent = reserve(lab, "1Mbps")
    lab.wait_settled()
    before = entries(lab, "s1")
    with lab.traffic(Udp("h1", "h2", "200kbps")) as traffic:
        lab.controller.restart()
        lab.wait_discovered()
    [seen] = traffic.results
    assert (seen.sent > 0, seen.lost) == (True, 0)
    assert entries(lab, "s1") == before
    assert lab.client.intent(intent["id"])["state"] == "active"
    assert lab.udp("h1", "h2", "2Mbps", seconds=1, warmup=0.7).rate == pytest.approx(MBIT, rel=0.05)


def add_foreign_meters(lab, switch, count):
    """ovs-ofctl would take a process for each."""
    hello, barrier, barrier_reply = (struct.pack("!BBHI", 4, type, 8, 0) for type in (0, 20, 21))
    meter_mod = struct.Struct("!BBHI HHI HHII4x")
    meters = [meter_mod.pack(4, 29, 32, id, 0, 1, id, 1, 16, 100, 0) for id in range(1, count + 1)]
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(lab.folder / f"{switch}.mgmt"))
        connection.sendall(b"".join([hello, *meters, barrier]))
        received = b""
        while barrier_reply not in received:
            received += connection.recv(4096) or pytest.fail("the switch hung up")


def test_doctors_remedy_mends_the_meters_that_a_killed_vswitchd_broke(lab):
    def meters_finding(status):
        findings = check_fabric(lab.client.topology())
        return next((f for f in findings if (f.check, f.status) == ("meters", status)), None)

    intent = reserve(lab, "1Mbps")
    add_foreign_meters(lab, "s1", 1100)
    ovs = lab._ovs
    ovs.process.kill()
    ovs.process.wait()
    ovs.start_vswitchd()
    finding = wait_for(lambda: meters_finding("problem"), "doctor to miss the meters", interval=0.2)
    wait_intent(lab, intent, state="suspended")

    symptom, command = re.findall("`(.*?)`", finding.remedy)
    assert symptom in (lab.folder / "ovs-vswitchd.log").read_text()
    lab.appctl(*command.split()[1:])
    ovs.process.wait()
    ovs.start_vswitchd()
    wait_intent(lab, intent)
    lab.wait_discovered()
    assert meters_finding("ok")
    assert lab.udp("h1", "h2", "2Mbps", seconds=1, warmup=0.7).rate == pytest.approx(MBIT, rel=0.05)
