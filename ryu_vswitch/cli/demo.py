"""`ryu-vswitch demo`: a tour on real switches that checks what it shows."""

from __future__ import annotations

import argparse
import contextlib
import sys
from typing import TYPE_CHECKING, Any

from ryu_vswitch.cli.common import add_command, print_json, print_table
from ryu_vswitch.errors import Refused, VSwitchError
from ryu_vswitch.network.units import format_rate

if TYPE_CHECKING:
    from ryu_vswitch.lab import Lab

_FABRIC, _SRC, _DST = "fattree,4", "h1", "h16"
_RATE, _TOO_MUCH = 20_000_000, 90_000_000
_UDP_TOLERANCE, _LEAST_TCP_SHARE = 0.05, 0.85


def register(commands: Any) -> None:
    summary = "take a self-checking tour on a fat tree of real switches (needs root)"
    add_command(commands, "demo", _demo, summary, ["demo", "demo --json"])


def _demo(arguments: argparse.Namespace) -> int:
    from ryu_vswitch.lab import Lab

    with contextlib.redirect_stdout(sys.stderr if arguments.json else sys.stdout):
        print(f"Starting {_FABRIC} in Mininet, with its own Open vSwitch ...", flush=True)
        with Lab(_FABRIC) as lab:
            report = Tour(lab).take()
    failed = [name for name, passed in report["checks"].items() if not passed]
    if failed:
        raise VSwitchError(f"the demo failed: {'; '.join(failed)}", passed=False, **report)
    if arguments.json:
        print_json({"passed": True, **report})
    else:
        print(f"\nAll {len(report['checks'])} checks passed. To explore: ryu-vswitch lab {_FABRIC}")
    return 0


class Tour:
    def __init__(self, lab: Lab) -> None:
        self._lab, self._client = lab, lab.client
        self._report: dict[str, Any] = {"checks": {}}

    def take(self) -> dict[str, Any]:
        steps = [self.fabric, self.star, self.intent, self.traffic, self.refusal, self.release]
        if self._lab.queues:
            steps.insert(-1, self.lending)
        for number, step in enumerate(steps, 1):
            print(f"\n{number}. ", end="")
            step()
        return self._report

    def fabric(self) -> None:
        health = self._report["fabric"] = self._client.health()
        print(f"The fabric, as discovered under {health['framework']} ({self._lab.url}/)")
        print(
            f"{health['switches']} switches, {health['links']} links between them and "
            f"{health['edge_ports']} edge ports, on the {self._lab.datapath} datapath."
        )
        self._check("every host reaches every other", not self._lab.pingall())

    def star(self) -> None:
        print("The same fabric as one big switch")
        ports = self._report["star"] = self._client.view("star")["ports"]
        figures = ("line_rate_bps", "guaranteed_send_bps", "guaranteed_receive_bps")
        print_table(
            ["PORT", "HOST", "LINE RATE", "SEND", "RECEIVE"],
            (
                [port["port"], ", ".join(port["hosts"]), *(format_rate(port[f]) for f in figures)]
                for port in ports
            ),
        )
        print("Any traffic within these figures fits. Each link keeps 5% as headroom.")
        full = [len({port[figure] for figure in figures}) == 1 for port in ports]
        self._check("every port has its full line rate", sum(full) == len(self._lab.hosts))

    def intent(self) -> None:
        print(f"An intent: ryu-vswitch intent add {_SRC} {_DST} {_RATE // 10**6}Mbps")
        intent = self._report["intent"] = self._client.add(_SRC, _DST, _RATE, id="demo")
        for path in intent["paths"]:
            print(f"{' > '.join(path['nodes'])}  ({format_rate(path['rate_bps'])})")
        self._check("the switches have confirmed it", intent["state"] == "active")
        self._lab.wait_settled()

    def traffic(self) -> None:
        print("Real traffic against the promise", flush=True)
        udp = self._lab.udp(_SRC, _DST, 2 * _RATE, seconds=3).rate
        tcp = self._lab.tcp(_SRC, _DST, seconds=5).rate
        self._report["measured"] = {"promised_bps": _RATE, "udp_bps": udp, "tcp_bps": tcp}
        flows = ((f"UDP, offered {format_rate(2 * _RATE)}", udp), ("one TCP connection", tcp))
        print_table(
            ["FLOW", "PROMISED", "MEASURED", "SHARE"],
            ([name, format_rate(_RATE), format_rate(r), f"{r / _RATE:.1%}"] for name, r in flows),
        )
        self._check(f"UDP is within {_UDP_TOLERANCE:.0%}", abs(udp / _RATE - 1) <= _UDP_TOLERANCE)
        self._check(f"TCP gets at least {_LEAST_TCP_SHARE:.0%}", tcp / _RATE >= _LEAST_TCP_SHARE)

    def refusal(self) -> None:
        print(f"One too many: ryu-vswitch intent add h2 {_DST} {_TOO_MUCH // 10**6}Mbps")
        port = next(p for p in self._report["star"] if _DST in p["hosts"])
        try:
            self._client.add("h2", _DST, _TOO_MUCH)
        except Refused as refusal:
            print(f"Refused: {refusal}")
            self._report["refusal"] = {**refusal.details, "detail": str(refusal)}
        offered = self._report.get("refusal", {}).get("max_rate_bps")
        left = port["guaranteed_receive_bps"] - _RATE
        self._check(f"it is refused, and offered the {format_rate(left)} left", offered == left)

    def lending(self) -> None:
        print(f"Idle, and lent: ryu-vswitch intent set demo {_TOO_MUCH // 10**6}Mbps", flush=True)
        self._client.change("demo", _TOO_MUCH)
        self._lab.wait_settled()
        rate = self._report["lent_bps"] = self._lab.udp("h2", _DST, _RATE).rate
        print(f"While {_SRC} is silent, h2 gets {format_rate(rate)} to {_DST} with no intent.")
        claim = f"it gets all its {format_rate(_RATE)}, which is more than is unbooked"
        self._check(claim, abs(rate / _RATE - 1) <= _UDP_TOLERANCE)

    def release(self) -> None:
        print("Giving it back: ryu-vswitch intent rm demo")
        self._client.remove("demo")
        booked = sum(edge["booked_bps"] for edge in self._client.topology()["edges"])
        self._check("nothing stays booked", booked == 0)

    def _check(self, claim: str, holds: bool) -> None:
        self._report["checks"][claim] = holds
        print(f"[{'ok' if holds else 'FAILED'}] {claim}", flush=True)
