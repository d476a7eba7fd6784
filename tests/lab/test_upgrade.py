"""A fabric that the released version programmed, taken over by this one under traffic."""

import subprocess
import sys
from pathlib import Path

import pytest

from ryu_vswitch.lab import Controller, Lab, Tcp, Udp
from tests.lab.faults import MBIT, middle, reserve, three_paths, wait_moved
from tests.lab.tables import desired, differences, installed
from tests.needs import skip_for

RELEASE = "ecdea02"
ROOT = Path(__file__).parents[2]


@pytest.fixture
def release(tmp_path):
    """A folder with the released package, from the project's own history."""
    command = ["git", "-c", "safe.directory=*", "-C", ROOT, "archive", RELEASE, "ryu_vswitch"]
    archive = subprocess.run(command, capture_output=True, timeout=60)
    skip_for(archive.returncode and f"this copy lacks commit {RELEASE}; fetch the whole history")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True, timeout=60)
    return tmp_path


def restart(lab):
    lab.controller.restart()
    for switch in lab.switches:
        lab.appctl("bridge/reconnect", switch)
    lab.wait_discovered()


def kept(intent):
    fields = "id", "state", "rate_bps", "paths", "backup_paths", "revision", "created_at"
    return {field: intent[field] for field in fields}


def test_the_released_versions_intents_stay_enforced(release):
    # Python looks in its own folder first, so the release runs from there.
    run = ("sh", "-c", 'cd "$0" && exec "$@"', release, sys.executable, "-m", "ryu_vswitch", "run")
    options = "--openflow={openflow}", "--api={api}", "--state={state}", "--topology={topology}"
    controller = Controller(command=(*run, *options))
    with Lab(three_paths(), controller) as lab:
        plain = reserve(lab, "2Mbps", 5001)
        protected = reserve(lab, "3Mbps", 5002, protect=True)
        to_a_port = reserve(lab, "1Mbps", 5003, dst=lab.port("s5", "h4"))
        split = reserve(lab, "20Mbps", src="h3", dst="h4", match={"proto": "tcp"})
        assert len(split["paths"]) > 1
        before = [kept(intent) for intent in lab.client.intents()]
        lab.wait_settled()
        # Only the release labels packets with VLAN tags.
        assert "push_vlan" in lab.ofctl("dump-flows", "s1")

        flows = [
            Udp("h1", "h2", "4Mbps", port=5001),
            Udp("h1", "h2", "2.5Mbps", port=5002),
            Udp("h1", "h4", "2Mbps", port=5003),
            Udp("h2", "h1", "1Mbps"),
            Tcp("h3", "h4", connections=16),
        ]
        with lab.traffic(*flows) as traffic:
            controller.command = None
            restart(lab)
            over, within, over_to_a_port, unreserved, spread = traffic.stop()
        assert [kept(intent) for intent in lab.client.intents()] == before
        assert differences(desired(lab), installed(lab)) == []
        assert over.rate == pytest.approx(plain["rate_bps"], rel=0.1)
        assert over_to_a_port.rate == pytest.approx(to_a_port["rate_bps"], rel=0.1)
        assert (within.lost, unreserved.lost) == (0, 0)
        assert 14 * MBIT < spread.rate < 21 * MBIT

        # After a pause a meter passes 0.3 s more than its rate, so the window must be long.
        over, _, _, _, spread = lab.measure(*flows, seconds=4)
        assert over.rate == pytest.approx(plain["rate_bps"], rel=0.15)
        assert 14 * MBIT < spread.rate < 23 * MBIT
        lab.link_down("s1", middle(protected))
        wait_moved(lab, protected)
        lab.wait_settled()
        assert lab.udp("h1", "h2", "1Mbps", seconds=0.1, warmup=0, port=5002).lost == 0
        assert "Traceback" not in controller.log()
