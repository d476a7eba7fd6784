#!/usr/bin/env python3
"""Your own Mininet Topo under the controller: `bw` becomes the capacity that it admits against.

sudo .venv/bin/python mininet_scripts/own_topo.py [--prompt]
"""

import sys

from ryu_vswitch.errors import Refused
from ryu_vswitch.lab import Lab, Topo
from ryu_vswitch.network import format_rate


class BranchOffice(Topo):
    """Two desks behind a 10 Mbit/s line to the head office's server."""

    def build(self):
        branch, head = self.addSwitch("branch"), self.addSwitch("head")
        self.addLink(branch, head, bw=10)
        self.addLink(self.addHost("alice"), branch, bw=100)
        self.addLink(self.addHost("bob"), branch, bw=100)
        self.addLink(self.addHost("server", ip="10.0.0.100/8"), head, bw=100)


def main():
    with Lab(BranchOffice()) as lab:
        lab.net.pingAll()  # `lab.net` is the usual Mininet object.

        # The star divides the line among all ports; the bandwidth view lets one take most of it.
        lab.client.add("alice", "server", "8Mbps", view="bandwidth")
        seen = lab.udp("alice", "server", "16Mbps", warmup=1.5)  # Let the line's queue drain.
        print("alice offers 16 Mbit/s and gets", format_rate(seen.rate))
        try:
            lab.client.add("bob", "server", "8Mbps", view="bandwidth")
        except Refused as refusal:
            print("bob is refused:", refusal)

        if "--prompt" in sys.argv:
            lab.prompt()


if __name__ == "__main__":
    main()
