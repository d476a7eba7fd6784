"""A few seconds of the simulation. `make simulate` runs a million steps."""

import subprocess
import sys
from pathlib import Path

from tests.control.mended import FAULTS


def simulate(*arguments):
    command = [sys.executable, "-m", "tests.control.chaos", *arguments]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_promises_hold_at_every_step():
    assert "no failure" in simulate("--actions", "40", "--runs", "3")


def test_they_hold_with_queues_too():
    assert "no failure" in simulate("--queues", "--actions", "30", "--runs", "2")


def test_a_seed_replays_exactly():
    first, second = (simulate("--actions", "15", "--runs", "1") for _ in range(2))
    assert first == second


def test_each_fault_is_found_when_it_is_put_back():
    lines = simulate("--aim", "--put-back", *FAULTS).splitlines()
    assert len(lines) == len(FAULTS)
    for line, fault in zip(lines, FAULTS.values()):
        assert fault.symptom in line
