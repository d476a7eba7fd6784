"""The experiments in mininet_scripts run, and show what they claim."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "mininet_scripts"


def run(script, *arguments):
    done = subprocess.run(
        [sys.executable, SCRIPTS / script, *arguments], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def figure(pattern, output):
    """The number that stands in place of # in the pattern."""
    found = re.search(pattern.replace("#", "([0-9.]+)"), output, re.MULTILINE)
    assert found, output
    return float(found[1])


def test_own_topo():
    output = run("own_topo.py")
    assert figure("gets # Mbit/s", output) == pytest.approx(8, rel=0.05)
    assert figure("bob is refused.* at most # Mbit/s", output) == 1.5


def test_only_the_reserved_transfer_meets_its_deadline():
    output = run("reserve_transfer.py")
    assert figure("^unreserved: #%", output) < 100
    assert figure("^reserved: +#%", output) == 100
    assert figure("intents left: #", output) == 0


def test_the_companion_app_reserves_for_a_new_host():
    output = run("companion.py")
    assert "telemetry-00:00:00:00:00:03 added, active" in output
    assert figure("gets # Mbit/s", output) == pytest.approx(2, rel=0.05)


def test_isolation_decides_whether_a_flood_hurts(tmp_path):
    output = run("isolation.py", "--plot", tmp_path / "plot.png")
    assert figure("isolation on: the intent lost #%", output) < 1
    assert figure("isolation off: the intent lost #%", output) > 5
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_traffic_outlives_a_cut(tmp_path):
    output = run("failover.py", "--plot", tmp_path / "plot.svg")
    moves = re.findall("^(.*)  became  (.*)$", output, re.MULTILINE)
    assert [before != after for before, after in moves] == [True, True]
    for kind in ("unprotected", "protected"):
        # An outage that never ended would last the second that follows the cut.
        assert figure(f"^{kind}: outage # ms", output) < 900
    assert "link cut" in (tmp_path / "plot.svg").read_text()


def test_the_shuffle_is_on_time_only_inside_a_slice():
    output = run("shuffle.py")
    assert figure("^unreserved: #%", output) < 100
    assert figure("^in a slice: #%", output) == 100
    assert figure("slices left: #", output) == 0
