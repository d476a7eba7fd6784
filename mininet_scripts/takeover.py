"""Kill the leading controller under traffic, and watch its standby take over.

sudo .venv/bin/python mininet_scripts/takeover.py        # needs etcd-server and the etcd extra
"""

import sys
import time

from ryu_vswitch.client import Client
from ryu_vswitch.errors import VSwitchError
from ryu_vswitch.lab import Controller, Lab, Udp, wait_for
from ryu_vswitch.lab.etcd import LocalEtcd


def show_takeover(lab: Lab, client: Client) -> bool:
    leader, standby = sorted(lab.controllers, key=lambda each: each.client.health()["role"])
    print(f"{leader.url} leads and {standby.url} stands by")
    lab.pingall()
    client.add("h1", "h3", "20Mbps", id="before")
    wait_for(standby.client.intents, "the standby to list the intent")

    with lab.traffic(Udp("h1", "h3", "10Mbps")) as traffic:
        print("h1 sends to h3 on a reservation of 20 Mbit/s; kill -9 of the leader")
        killed = time.monotonic()
        leader.kill()
        client.add("h2", "h4", "20Mbps", id="after")
        print(f"the standby admitted a new intent {time.monotonic() - killed:.1f} s later")
        leader.start()
        print(f"the old leader is back, as {leader.client.health()['role']}")

    states = {intent["id"]: intent["state"] for intent in standby.client.intents()}
    (arrived,) = traffic.results
    print(f"intents: {states}; {arrived.lost} of {arrived.sent} packets lost")
    return states == {"before": "active", "after": "active"} and not arrived.lost


def main() -> bool:
    with LocalEtcd() as etcd:
        controllers = [Controller("--etcd", etcd.access.urls) for _ in range(2)]
        with (
            Lab("ring,4", controllers) as lab,
            Client([each.url for each in controllers]) as client,
        ):
            return show_takeover(lab, client)


if __name__ == "__main__":
    try:
        sys.exit(0 if main() else 1)
    except VSwitchError as error:
        sys.exit(str(error))
