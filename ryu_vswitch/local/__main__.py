"""Prints a reading as a line of JSON whenever it changes, until standard input is closed."""

from __future__ import annotations

import json
import select
import socket
import sys
import time
from contextlib import suppress
from typing import Optional

from pyroute2 import IPRoute, NetlinkDumpInterrupted
from pyroute2.netlink.rtnl import RTMGRP_LINK, RTMGRP_TC

from ryu_vswitch.local.interfaces import read_devices, read_far_ends
from ryu_vswitch.local.reading import Reading
from ryu_vswitch.local.steady import Steadier

# The kernel announces changes to our own interfaces, but those inside hosts must be looked for.
_POLL_SECONDS, _SHORTEST_REST_SECONDS = 0.5, 0.05
# Rests as multiples of a reading's CPU time, so that a large network is read less often.
_IDLE_REST, _BUSY_REST = 30, 2


def main() -> None:
    with (
        socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as announcements,
        IPRoute(groups=0) as netlink,
    ):
        announcements.bind((0, RTMGRP_LINK | RTMGRP_TC))
        announcements.setblocking(False)
        steadier, devices = Steadier(), None
        printed: Optional[Reading] = None
        while True:
            started = time.process_time()
            if _drain(announcements) or devices is None:
                try:
                    devices = read_devices(netlink)
                except NetlinkDumpInterrupted:
                    devices = None
                    continue
            polled = time.process_time()
            reading = steadier.steady(read_far_ends(netlink, devices), time.monotonic())
            if reading != printed:
                print(json.dumps(reading), flush=True)
                printed = reading
            ended = time.process_time()
            time.sleep(max(_SHORTEST_REST_SECONDS, _BUSY_REST * (ended - started)))
            rest = max(_POLL_SECONDS, _IDLE_REST * (ended - polled))
            if sys.stdin in select.select([sys.stdin, announcements], [], [], rest)[0]:
                return


def _drain(announcements: socket.socket) -> bool:
    """Whether there were any. All is then read again, so it is no matter if some were lost."""
    found = False
    while True:
        try:
            announcements.recv(1)
        except BlockingIOError:
            return found
        except OSError:
            return True
        found = True


if __name__ == "__main__":
    with suppress(BrokenPipeError):
        main()
