"""Readings for a green thread, from a child process.

pyroute2 runs on asyncio, which does not mix with eventlet's patches, and takes long to import and
to parse. In a process of its own it can neither stall the event loop nor delay the start.
"""

from __future__ import annotations

import json
import logging
import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress

import eventlet
from eventlet.green import select, subprocess

from ryu_vswitch.children import child_options
from ryu_vswitch.local.reading import Reading, interface_from_json

logger = logging.getLogger(__name__)

_REPEAT_SECONDS, _RETRY_SECONDS = 0.25, 30.0
# Open vSwitch's datapaths, and Mininet's ports.
_SIGN_OF_SWITCHES = re.compile(rb"(ovs-system|ovs-netdev|-eth[0-9]+):")


def readings() -> Iterator[Reading]:
    """Yields each new reading at once, and between them the same one a few times a second."""
    reading: Reading = ()
    start_after = 0.0
    while True:
        if time.monotonic() >= start_after and _has_switches():
            try:
                for reading in _from_child(reading):  # noqa: B020
                    yield reading
            except OSError as error:
                logger.warning("this machine's shaping and host names cannot be read: %s", error)
            start_after = time.monotonic() + _RETRY_SECONDS
        yield reading
        eventlet.sleep(_REPEAT_SECONDS)


def _has_switches() -> bool:
    # Netlink would make the event loop wait whenever the kernel is busy removing interfaces.
    with suppress(OSError), open("/proc/net/dev", "rb") as interfaces:
        return bool(_SIGN_OF_SWITCHES.search(interfaces.read()))
    return False


def _from_child(reading: Reading) -> Iterator[Reading]:
    options = child_options("ryu_vswitch.local")
    child = subprocess.Popen(stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options)
    try:
        output, pending = child.stdout.fileno(), b""
        while True:
            if select.select([output], [], [], _REPEAT_SECONDS)[0]:
                if not (more := os.read(output, 1 << 20)):
                    raise OSError("the process that reads them has ended")
                *lines, pending = (pending + more).split(b"\n")
                if lines:
                    reading = tuple(map(interface_from_json, json.loads(lines[-1])))
            yield reading
    finally:
        child.kill()
        child.stdin.close()
        child.stdout.close()
        child.wait()
