#!/usr/bin/env python3
"""Run telemetry_app.py beside the controller, and plug in a host for it to notice.

sudo .venv/bin/python mininet_scripts/companion.py
"""

from pathlib import Path

from ryu_vswitch.lab import Controller, Lab, wait_for
from ryu_vswitch.network import format_rate


def main():
    app = Path(__file__).with_name("telemetry_app.py")
    with Lab("linear,2", Controller(app)) as lab:
        lab.add_host("h3", "s2")
        lab.wait_discovered()
        lab.pingall()
        wait_for(lambda: len(lab.client.intents(state="active")) == 2, "the app's two intents")
        lab.wait_settled()

        print(
            *(line for line in lab.controller.log().splitlines() if "telemetry:" in line), sep="\n"
        )
        seen = lab.udp("h3", "h1", "4Mbps", port=4317)
        print("h3 offers 4 Mbit/s of telemetry and gets", format_rate(seen.rate))


if __name__ == "__main__":
    main()
