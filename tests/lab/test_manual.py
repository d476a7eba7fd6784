"""Runs every command of the README and the tutorial, and looks for the output shown under it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from ryu_vswitch.lab import wait_for

ROOT = Path(__file__).parents[2]
ADDRESS = "127.0.0.1:8080"
STEP = re.compile(r"^(\$|mininet>) (.*)\n((?:\.\.\..*\n)?)", re.MULTILINE)


def steps(page):
    for kind, block in re.findall(
        r"```(console|python)\n(.*?)```", (ROOT / page).read_text(), re.S
    ):
        if "$ sudo mn " in block:
            continue  # test_plain_mininet.py runs it, on a machine of its own.
        if kind == "python":
            yield kind, block, ""
        else:
            assert not STEP.sub("", block), "a line is neither a command nor its output"
            yield from STEP.findall(block)


class Reader:
    """Someone with the lab's prompt in one terminal and a shell in another."""

    def __init__(self, folder):
        self.log, self.lab, self.address = folder / "lab.log", None, ADDRESS
        self.environment = {**os.environ, "PYTHONUNBUFFERED": "1"}
        self.environment["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"

    def start_lab(self, command):
        # `make test` has done the set-up, and may have done it as another user.
        with self.log.open("w") as log:
            self.lab = subprocess.Popen(
                [*command.split(), "--assume-old=setup", f"BIN={Path(sys.executable).parent}"],
                cwd=ROOT,
                env=self.environment,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                text=True,
            )
        wait_for(lambda: "mininet>" in self.log.read_text(), "the prompt", 90)
        # The lab takes another port if the usual one is busy.
        self.address = re.search(r"Page and API: +http://([\d.:]+)", self.log.read_text())[1]
        self.environment["RYU_VSWITCH_API"] = self.address
        return self.log.read_text()

    def type(self, command):
        seen = len(self.log.read_text())
        print(command, file=self.lab.stdin, flush=True)
        if command == "exit":
            assert self.lab.wait(60) == 0
        else:
            wait_for(lambda: "mininet>" in self.log.read_text()[seen:], command, 60)
        return self.log.read_text()[seen:]

    def run(self, command, refusal):
        done = subprocess.run(
            command,
            cwd=ROOT,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=90,
        )
        assert done.returncode == refusal, done.stdout
        return done.stdout


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_page_works_as_written(page, tmp_path):
    reader = Reader(tmp_path)
    try:
        for prompt, command, shown in steps(page):
            command = command.replace(ADDRESS, reader.address)
            if command.startswith("make lab"):
                output = reader.start_lab(command)
            elif prompt == "mininet>":
                output = reader.type(command)
            else:
                program = sys.executable if prompt == "python" else "bash"
                output = reader.run([program, "-c", command], refusal="at most" in shown)
            pattern = ".*".join(re.escape(part.strip()) for part in shown.split("..."))
            assert re.search(pattern, output, re.S), f"{command}\n{output}"
        assert reader.lab.returncode == 0
    finally:
        if reader.lab:
            reader.lab.stdin.close()
            reader.lab.wait(60)
