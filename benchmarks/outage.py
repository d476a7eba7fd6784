"""How long traffic stops when a link is cut, and what a controller restart loses.

    python benchmarks/outage.py [--cuts N] [--restarts N] [--others N]      # as root

On a k=4 fat tree that holds other intents too, an intent carries a datagram each millisecond.
The outage is the longest time in which all that was sent got lost, so it is never below the
1 ms between two datagrams unless none was. The exit status is 1 if a restart loses a packet.
"""

from __future__ import annotations

import argparse
import random
import statistics
import sys
import time
from typing import NamedTuple

from ryu_vswitch.lab import Lab, Udp

SOURCE, TARGET, PORT = "h1", "h16", 5001
FRAME_BYTES, FRAMES_A_SECOND = 125, 1000
OFFERED = 8 * FRAME_BYTES * FRAMES_A_SECOND
# Traffic runs this long after a cut; an outage that lasts to the end shows as about as much.
WATCHED_SECONDS = 1.0


class Case(NamedTuple):
    name: str
    protect: bool
    # Which of the path's four links between switches are cut, in turn.
    hops: tuple[int, ...]


CASES = (
    Case("protected, cut next to the ingress", True, (1,)),
    Case("protected, cut further on", True, (2, 3, 4)),
    Case("unprotected", False, (1, 2, 3, 4)),
)


def reserve(lab: Lab, protect: bool, port: int = PORT) -> dict:
    match = {"proto": "udp", "dst_port": port}
    return lab.client.add(SOURCE, TARGET, 10 * OFFERED, match=match, protect=protect)


def flow(port: int = PORT) -> Udp:
    return Udp(SOURCE, TARGET, OFFERED, port, FRAME_BYTES)


def add_others(lab: Lab, count: int) -> None:
    """Older than the measured intent, so those that share the cut link are placed before it."""
    rng = random.Random(0)
    for number in range(count):
        match = {"proto": "tcp", "dst_port": 1024 + number}
        lab.client.add(*rng.sample(lab.hosts, 2), "100kbps", match=match, protect=number % 4 == 0)


def outage_ms(lab: Lab, protect: bool, hop: int) -> float:
    intent = reserve(lab, protect)
    ends = intent["paths"][0]["nodes"][hop : hop + 2]
    lab.wait_settled()
    with lab.traffic(flow(), warmup=0.2) as traffic:
        lab.link_down(*ends)
        time.sleep(WATCHED_SECONDS)
    moved = lab.client.intent(intent["id"])
    if moved["state"] != "active" or moved["paths"] == intent["paths"]:
        sys.exit(f"the intent did not move off the cut link: {moved}")
    lab.client.remove(intent["id"])
    lab.link_up(*ends)
    lab.wait_discovered()
    return 1000 * traffic.results[0].outage


def restart_losses(lab: Lab, restarts: int) -> tuple[list[int], int]:
    """Packets lost in each kill -9 and start, and sent in all: plain, protected and unreserved."""
    reserve(lab, False, PORT)
    reserve(lab, True, PORT + 1)
    lab.wait_settled()
    losses, sent = [], 0
    for _ in range(restarts):
        with lab.traffic(*(flow(PORT + n) for n in range(3)), warmup=0.2) as traffic:
            lab.controller.restart()
            lab.wait_discovered()
        losses.append(sum(result.lost for result in traffic.results))
        sent += sum(result.sent for result in traffic.results)
    return losses, sent


def print_row(name: str, values: list, unit: str) -> None:
    low, median, high = statistics.quantiles(values, method="inclusive")
    spread = f"{low:.0f} to {high:.0f} | {min(values):.0f} to {max(values):.0f}"
    print(f"| {name} | {len(values)} | {median:.0f} {unit} | {spread} |")
    sys.stdout.flush()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cuts", type=int, default=9, help="for each case (default 9)")
    parser.add_argument("--restarts", type=int, default=3, help="default 3")
    parser.add_argument("--others", type=int, default=100, help="other intents (default 100)")
    arguments = parser.parse_args()
    if min(arguments.cuts, arguments.restarts) < 2:
        parser.error("a spread needs at least 2 cuts and 2 restarts")
    with Lab("fattree,4") as lab:
        add_others(lab, arguments.others)
        print("| fault | runs | median | quartiles | range |\n|---|---|---|---|---|")
        for name, protect, hops in CASES:
            times = [outage_ms(lab, protect, hops[n % len(hops)]) for n in range(arguments.cuts)]
            print_row(name, times, "ms")
        losses, sent = restart_losses(lab, arguments.restarts)
        print_row(f"controller restart, {sent:,} packets", losses, "lost")
    return int(any(losses))


if __name__ == "__main__":
    sys.exit(main())
