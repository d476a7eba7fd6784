#!/usr/bin/env python3
"""Cut the link under an intent, with and without a booked backup, and measure the outage.

sudo .venv/bin/python mininet_scripts/failover.py [--plot FILE]
"""

import time

from plotting import plot_file, plot_rates

from ryu_vswitch.lab import Lab, Udp

RESERVED = 10_000_000
SECONDS_EACH_SIDE = 1


def experiment(lab, protect):
    with lab.client.reserve("h1", "h2", RESERVED, protect=protect) as intent:
        before = intent["paths"][0]["nodes"]
        with lab.traffic(Udp("h1", "h2", RESERVED)) as traffic:
            time.sleep(SECONDS_EACH_SIDE)
            lab.link_down(*before[1:3])
            time.sleep(SECONDS_EACH_SIDE)
        after = lab.client.intent(intent["id"])["paths"][0]["nodes"]
    lab.link_up(*before[1:3])
    lab.wait_discovered()
    print(f"{' > '.join(before)}  became  {' > '.join(after)}")
    return traffic.results[0]


def main():
    path = plot_file(__doc__, "failover.png")
    panels = {}
    with Lab("two-paths") as lab:
        for name, protect in (("unprotected", False), ("protected", True)):
            seen = experiment(lab, protect)
            title = f"{name}: outage {seen.outage * 1000:.0f} ms, {seen.lost} of {seen.sent} lost"
            print(title)
            panels[title] = {"intent": seen.samples}
    plot_rates(path, panels, RESERVED, ("link cut", SECONDS_EACH_SIDE))


if __name__ == "__main__":
    main()
