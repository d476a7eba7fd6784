#!/usr/bin/env python3
"""A shuffle meets its deadline under a flood only inside a slice.

Four workers each send a part to every other, as between the stages of MapReduce. Other hosts flood
the link between them. The job says only who its workers are and how fast each may be.

sudo .venv/bin/python mininet_scripts/shuffle.py
"""

import contextlib
import selectors
import socket
import struct
import time
from itertools import permutations

from ryu_vswitch.lab import Lab, Udp
from ryu_vswitch.network import format_rate, from_node_link

WORKERS, PART, DEADLINE = ["h1", "h2", "h3", "h4"], 600_000, 2.0
# Room for headers and acknowledgements, and for what TCP leaves unused under a meter.
MARGIN = 2


def two_racks():
    racks = {"s1": ["h1", "h2", "h5"], "s2": ["h3", "h4", "h6"]}
    cables = [("s1", "s2", 35), *((host, rack, 100) for rack in racks for host in racks[rack])]
    nodes = [{"id": rack} for rack in racks]
    nodes += [{"id": host, "kind": "host"} for host, _, _ in sorted(cables[1:])]
    edges = [{"source": a, "target": b, "capacity": mbit} for a, b, mbit in cables]
    return from_node_link({"nodes": nodes, "edges": edges})


def shuffle(lab):
    """Send PART bytes between each two workers, and report how far that got by the deadline."""
    pairs = list(permutations(WORKERS, 2))
    with contextlib.ExitStack() as stack, selectors.DefaultSelector() as waiting:

        def watch(sock, event, role):
            stack.enter_context(sock).setblocking(False)
            waiting.register(sock, event, role)

        unsent = {}
        for src, dst in pairs:
            server, sender = lab.socket(dst), lab.socket(src)
            server.bind((lab.ip(dst), 0))
            server.listen()
            watch(server, selectors.EVENT_READ, "server")
            sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
            # Closing resets the connection, so that no unsent data outlives the deadline.
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            watch(sender, selectors.EVENT_WRITE, "sender")
            sender.connect_ex(server.getsockname())
            unsent[sender] = PART

        started, received, total = time.monotonic(), 0, PART * len(pairs)
        while received < total and (left := started + DEADLINE - time.monotonic()) > 0:
            for (sock, _, _, role), _ in waiting.select(left):
                if role == "server":
                    watch(sock.accept()[0], selectors.EVENT_READ, "receiver")
                elif role == "receiver":
                    received += len(sock.recv(1 << 20))
                else:
                    unsent[sock] -= sock.send(bytes(unsent[sock]))
                    if not unsent[sock]:
                        waiting.unregister(sock)
        return f"{received / total:.0%} after {time.monotonic() - started:.1f} s"


def main():
    rate = round(8 * PART * (len(WORKERS) - 1) / DEADLINE * MARGIN)
    print(f"{PART / 1e6:g} MB to each other in {DEADLINE:g} s calls for {format_rate(rate)} each")
    with Lab(two_racks()) as lab:
        lab.pingall()
        with lab.traffic(Udp("h5", "h6", "80Mbps"), Udp("h6", "h5", "80Mbps")):
            print("unreserved:", shuffle(lab))
            with lab.client.reserve_slice(WORKERS, rate):
                print("in a slice:", shuffle(lab))
        print("slices left:", len(lab.client.slices()))


if __name__ == "__main__":
    main()
