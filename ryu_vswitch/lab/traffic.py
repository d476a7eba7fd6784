"""Test traffic between a lab's hosts, and what arrived of it."""

from __future__ import annotations

import contextlib
import json
import socket
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Optional, Union

from ryu_vswitch.errors import BadInput
from ryu_vswitch.lab.errors import LabError
from ryu_vswitch.lab.layout import Layout
from ryu_vswitch.lab.sandbox import SO_RCVBUFFORCE, SO_SNDBUFFORCE, Sandbox, favour
from ryu_vswitch.network.units import parse_rate

Rate = Union[int, str]

_ETHERNET, _IPV4, _IPV6, _UDP, _TCP_WITH_TIMESTAMPS = 14, 20, 40, 8, 32
_UDP_BUFFER = 64 << 20


def as_bps(rate: Rate) -> int:
    return parse_rate(rate) if isinstance(rate, str) else rate


@dataclass(frozen=True)
class Udp:
    """Datagrams offered at `rate`, in Ethernet frames of `frame` bytes. Port 0 is any free one."""

    src: str
    dst: str
    rate: Rate
    port: int = 0
    frame: int = 1514
    dscp: int = 0
    ipv6: bool = False


@dataclass(frozen=True)
class Tcp:
    """Cubic connections that send all they can. Port 0 is any free one."""

    src: str
    dst: str
    connections: int = 1
    port: int = 0
    dscp: int = 0
    ipv6: bool = False


Flow = Union[Udp, Tcp]


@dataclass(frozen=True)
class Measurement:
    """What arrived of one flow after the warm-up. Rates are in bit/s and times in seconds."""

    seconds: float
    # Whole Ethernet frames, as meters count them.
    rate: int
    # Payload only.
    goodput: int
    # The longest time in which nothing arrived.
    longest_gap: float
    # (time, rate) for each 50 ms.
    samples: list[tuple[float, int]] = field(repr=False)
    # The rest is for UDP. The outage is the longest time in which all that was sent got lost.
    sent: int = 0
    lost: int = 0
    outage: float = 0.0

    @property
    def loss(self) -> float:
        """The share of the datagrams sent that never arrived."""
        return self.lost / self.sent if self.sent else 0.0


class Traffic:
    """Flows that are running. Leaving a `with` block stops them and fills `results`."""

    def __init__(
        self,
        sandbox: Sandbox,
        layout: Layout,
        open_socket: Callable[[str, int, int], socket.socket],
        flows: Sequence[Flow],
        seconds: float,
        warmup: float,
    ) -> None:
        if seconds <= 0 or warmup < 0:
            raise BadInput("a measurement needs a positive length")
        self.results: list[Measurement] = []
        with contextlib.ExitStack() as sockets:
            orders = [
                _order(flow, layout, lambda *what: sockets.enter_context(open_socket(*what)))
                for flow in flows
            ]
            self._process = sandbox.popen(
                [sys.executable, "-I", "-S", str(Path(__file__).with_name("generator.py"))],
                pass_fds=[fd for order in orders for fd in (order["receiver"], *order["senders"])],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                start_new_session=True,
            )
        favour(self._process)
        assert self._process.stdin and self._process.stdout
        self._input, self._output = self._process.stdin, self._process.stdout
        message = {"flows": orders, "seconds": seconds, "warmup": warmup}
        print(json.dumps(message), file=self._input, flush=True)
        self._output.readline()

    def wait(self) -> list[Measurement]:
        """Let the flows run their time, and return a measurement for each."""
        if not self._output.closed:
            with self._process:
                report = self._output.read()
            if self._process.returncode:
                raise LabError("the traffic generator ended early")
            self.results = [
                Measurement(**{**result, "samples": [tuple(pair) for pair in result["samples"]]})
                for result in json.loads(report)
            ]
        return self.results

    def stop(self) -> list[Measurement]:
        """End the flows now, and return a measurement for each."""
        self._input.close()
        return self.wait()

    def __enter__(self) -> Traffic:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def _order(
    flow: Flow, layout: Layout, open_socket: Callable[[str, int, int], socket.socket]
) -> dict[str, Any]:
    """Open a flow's sockets, and describe it for the generator."""
    family = socket.AF_INET6 if flow.ipv6 else socket.AF_INET
    headers = _ETHERNET + (_IPV6 if flow.ipv6 else _IPV4)
    target = layout.node(flow.dst)
    count: Optional[int] = flow.connections if isinstance(flow, Tcp) else None
    if target.is_switch or layout.node(flow.src).is_switch or (count is not None and count < 1):
        raise BadInput(f"{flow} needs two hosts and at least one connection")
    kind = socket.SOCK_STREAM if count else socket.SOCK_DGRAM
    receiver = open_socket(flow.dst, family, kind)
    senders = [open_socket(flow.src, family, kind) for _ in range(count or 1)]

    order: dict[str, Any]
    if isinstance(flow, Udp):
        order = {"rate": as_bps(flow.rate), "frame": flow.frame, "headers": headers + _UDP}
        if order["rate"] <= 0 or not order["headers"] + 8 <= flow.frame <= 1514:
            raise BadInput(
                f"{flow} needs a rate, and frames of {order['headers'] + 8} to 1514 bytes"
            )
        senders[0].setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, _UDP_BUFFER)
        receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, _UDP_BUFFER)
    else:
        order = {"headers": headers + _TCP_WITH_TIMESTAMPS}
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        for sender in senders:
            sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
    for sender in senders:
        if flow.ipv6:
            sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, flow.dscp << 2)
        else:
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, flow.dscp << 2)
    try:
        receiver.bind((target.ipv6 if flow.ipv6 else target.ip, flow.port))
    except OSError as error:
        raise LabError(f"{flow.dst} cannot listen on port {flow.port}: {error.strerror}") from None
    if count:
        receiver.listen(count)
    return {
        **order,
        "address": receiver.getsockname()[:2],
        "receiver": receiver.fileno(),
        "senders": [sender.fileno() for sender in senders],
    }
