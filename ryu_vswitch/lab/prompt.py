"""Mininet's prompt on a lab."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ryu_vswitch.lab.sandbox import Sandbox

if TYPE_CHECKING:
    from ryu_vswitch.lab.lab import Lab


def run_prompt(lab: Lab, sandbox: Sandbox) -> None:
    from mininet.cli import CLI
    from mininet.log import setLogLevel

    class Prompt(CLI):
        @classmethod
        def initReadline(cls) -> None:
            """Keep no history file."""

        def do_sh(self, line: str) -> None:
            """Run a shell command beside the switches: sh ryu-vswitch view"""
            variables = {"RYU_VSWITCH_API": lab.url} if lab.controllers else {}
            sandbox.popen(["bash", "-c", line], variables).wait()

    setLogLevel("output")
    Prompt(lab.net)
