"""Mininet's prompt on a lab."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

from ryu_vswitch.errors import VSwitchError
from ryu_vswitch.lab.sandbox import Sandbox
from ryu_vswitch.lab.traffic import Measurement
from ryu_vswitch.network.units import format_rate


class RunningLab(Protocol):
    """What the prompt's commands use of a Lab."""

    @property
    def net(self) -> Any: ...
    @property
    def url(self) -> str: ...
    @property
    def hosts(self) -> list[str]: ...
    @property
    def controllers(self) -> Sequence[object]: ...
    def link_down(self, first: str, second: str) -> None: ...
    def silence(self, first: str, second: str) -> None: ...
    def link_up(self, first: str, second: str) -> None: ...
    def switch_down(self, name: str) -> None: ...
    def switch_up(self, name: str) -> None: ...
    def tcp(self, src: str, dst: str) -> Measurement: ...
    def udp(self, src: str, dst: str, rate: str) -> Measurement: ...
    def wait_discovered(self) -> None: ...


def run_prompt(lab: RunningLab, sandbox: Sandbox) -> None:
    from mininet.cli import CLI
    from mininet.log import error, output, setLogLevel

    class Prompt(CLI):
        def getLocals(self) -> dict[str, Any]:
            return {**super().getLocals(), "lab": lab}

        def onecmd(self, line: str) -> Any:
            try:
                return super().onecmd(line)
            except VSwitchError as failure:
                return error(f"{failure}\n")

        def waitForNode(self, node: Any) -> None:
            # Mininet would feed the rest of a piped script to the running command.
            if self.isatty():
                super().waitForNode(node)
            else:
                output(node.waitOutput())

        def do_sh(self, line: str) -> None:
            """Run a shell command beside the switches.
            Usage: sh ryu-vswitch view, sh ovs-vsctl show"""
            variables = {"RYU_VSWITCH_API": lab.url} if lab.controllers else {}
            sandbox.popen(["bash", "-c", line], variables).wait()

        def do_link(self, line: str) -> None:
            """Cut the links between two nodes, make them lose all frames, or restore them.
            Usage: link node1 node2 down|silent|up"""
            actions = {"down": lab.link_down, "silent": lab.silence, "up": lab.link_up}
            _dispatch(line, 2, actions, "link node1 node2 down|silent|up")

        def do_switch(self, line: str) -> None:
            """Turn a switch off or on.
            Usage: switch name stop|start"""
            actions = {"stop": lab.switch_down, "start": lab.switch_up}
            _dispatch(line, 1, actions, "switch name stop|start")

        # Mininet's own wait for ever for a line that iperf 2.1 no longer prints.
        def do_iperf(self, line: str) -> None:
            """Measure one TCP connection, by default from the first host to the last.
            Usage: iperf [src dst]"""
            output(f"{format_rate(lab.tcp(*_two_hosts(lab, line)).rate)}\n")

        def do_iperfudp(self, line: str) -> None:
            """Offer UDP at a rate, and measure what arrives.
            Usage: iperfudp [rate [src dst]]"""
            rate, _, hosts = line.partition(" ")
            seen = lab.udp(*_two_hosts(lab, hosts), rate or "10Mbps")
            output(f"{format_rate(seen.rate)}, {seen.loss:.1%} lost\n")

        def do_wait(self, _: str) -> None:
            """Wait until the controller has caught up with the fabric."""
            lab.wait_discovered()

    setLogLevel("output")
    Prompt(lab.net)


def _two_hosts(lab: RunningLab, line: str) -> tuple[str, str]:
    names = line.split() or lab.hosts[:1] + lab.hosts[1:][-1:]
    if len(names) != 2:
        raise VSwitchError("name two hosts")
    return names[0], names[1]


def _dispatch(line: str, nodes: int, actions: dict[str, Any], usage: str) -> None:
    words = line.split()
    if len(words) != nodes + 1 or words[-1] not in actions:
        raise VSwitchError(f"usage: {usage}")
    actions[words[-1]](*words[:-1])
