#!/usr/bin/env python3
"""Meters waste an idle reservation, and queues lend it until its owner starts.

sudo .venv/bin/python mininet_scripts/lending.py [--plot FILE]

It needs Open vSwitch's kernel module.
"""

import sys
import time

from bursts import LINK, dumbbell
from plotting import plot_file, plot_rates

from ryu_vswitch.lab import Lab, LabError, Tcp

RESERVED = LINK // 2
IDLE_SECONDS, OWNER_SECONDS = 3, 3


def experiment(queues):
    """h2 sends unreserved TCP beside h1's idle reservation; then h1 sends at its full rate."""
    with Lab(dumbbell(), datapath="kernel", queues=queues) as lab:
        lab.pingall()
        lab.client.add("h1", "h3", RESERVED, view="bandwidth")
        lab.wait_settled()
        with lab.traffic(Tcp("h2", "h4"), warmup=1) as traffic:
            time.sleep(IDLE_SECONDS)
            owner = lab.udp("h1", "h3", RESERVED, seconds=OWNER_SECONDS, warmup=0)
    return owner, traffic.results[0]


def main():
    path, panels = plot_file(__doc__, "lending.png"), {}
    for name, queues in (("meters", False), ("queues", True)):
        try:
            owner, tcp = experiment(queues)
        except LabError as error:
            sys.exit(f"lending.py: {error}")
        idle = [rate for when, rate in tcp.samples if when < IDLE_SECONDS]
        share = sum(idle) / len(idle) / LINK
        title = f"{name}: TCP had {share:.0%} of the link, the owner lost {owner.loss:.1%}"
        print(title)
        later = [(IDLE_SECONDS + when, rate) for when, rate in owner.samples]
        panels[title] = {"intent": later, "unreserved TCP": tcp.samples}
    plot_rates(path, panels, RESERVED, ("the owner starts", IDLE_SECONDS))


if __name__ == "__main__":
    main()
