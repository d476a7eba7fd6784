#!/usr/bin/env python3
"""An application reserves the bandwidth that a transfer needs to meet its deadline.

Another host floods the link that the transfer must cross. The transfer runs twice, first as
ordinary traffic and then inside `Client.reserve`.

sudo .venv/bin/python mininet_scripts/reserve_transfer.py
"""

import contextlib
import socket
import threading
import time

from ryu_vswitch.lab import Lab, Udp
from ryu_vswitch.network import format_rate

SIZE, DEADLINE, PORT = 6_000_000, 3.0, 9000
# Room for headers, and for what TCP leaves unused under a meter.
MARGIN = 1.4


def transfer(lab):
    """Send SIZE bytes from h1 to h3, and report how far that got by the deadline."""
    with lab.socket("h3") as server, lab.socket("h1") as sender:
        server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        server.bind(("", PORT))
        server.listen()
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
        started, received = time.monotonic(), 0

        def send():
            with contextlib.suppress(OSError):
                sender.connect((lab.ip("h3"), PORT))
                sender.sendall(bytes(SIZE))

        def time_left():
            return max(started + DEADLINE - time.monotonic(), 0.001)

        threading.Thread(target=send, daemon=True).start()
        server.settimeout(DEADLINE)
        with contextlib.suppress(socket.timeout), server.accept()[0] as receiver:
            while received < SIZE and time.monotonic() < started + DEADLINE:
                receiver.settimeout(time_left())
                received += len(receiver.recv(1 << 20))
        with contextlib.suppress(OSError):
            sender.shutdown(socket.SHUT_RDWR)
    return f"{received / SIZE:.0%} after {time.monotonic() - started:.1f} s"


def main():
    rate = round(8 * SIZE / DEADLINE * MARGIN)
    print(f"{SIZE / 1e6:g} MB in {DEADLINE:g} s calls for {format_rate(rate)}")
    with Lab("dumbbell") as lab, lab.traffic(Udp("h2", "h4", "100Mbps")):
        print("unreserved:", transfer(lab))

        with lab.client.reserve("h1", "h3", rate, match={"proto": "tcp", "dst_port": PORT}):
            print("reserved:  ", transfer(lab))
        print("intents left:", len(lab.client.intents()))


if __name__ == "__main__":
    main()
