#!/usr/bin/env python3
"""A reservation holds while another host floods its link, and does not with isolation off.

sudo .venv/bin/python mininet_scripts/isolation.py [--plot FILE]
"""

import time

from plotting import plot_file, plot_rates

from ryu_vswitch.lab import Controller, Lab, Udp

RESERVED, FLOOD = 20_000_000, 100_000_000
CALM_SECONDS, FLOOD_SECONDS = 1, 3


def experiment(isolation):
    """h1 sends at its reserved rate over a 50 Mbit/s link; then h2 floods that link too."""
    with Lab("dumbbell", Controller(settings={"isolation": isolation})) as lab:
        lab.pingall()
        lab.client.add("h1", "h3", RESERVED)
        with lab.traffic(Udp("h1", "h3", RESERVED)) as traffic:
            time.sleep(CALM_SECONDS)
            flood = lab.udp("h2", "h3", FLOOD, seconds=FLOOD_SECONDS, warmup=0)
    return traffic.results[0], flood


def main():
    path = plot_file(__doc__, "isolation.png")
    panels = {}
    for name, isolation in (("isolation on", True), ("isolation off", False)):
        intent, flood = experiment(isolation)
        title = f"{name}: the intent lost {intent.loss:.1%}"
        print(title)
        later = [(CALM_SECONDS + when, rate) for when, rate in flood.samples]
        panels[title] = {"intent": intent.samples, "flood": later}
    plot_rates(path, panels, RESERVED, ("flood starts", CALM_SECONDS))


if __name__ == "__main__":
    main()
