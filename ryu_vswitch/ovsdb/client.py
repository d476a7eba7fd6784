"""The databases for a green thread, through a child process.

The `ovs` library parses in Python, and a large database takes it long. In a process of its own it
cannot stall the event loop.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Optional, Union

import eventlet
from eventlet.green import socket, subprocess
from eventlet.queue import LightQueue

from ryu_vswitch.children import child_options
from ryu_vswitch.ovsdb.framing import Unpacker, pack
from ryu_vswitch.ovsdb.messages import BridgeRead, Order, Tls, Unreachable, Watch

logger = logging.getLogger(__name__)

_RESTART_SECONDS = 1.0


class DatabaseClient:
    """`post` takes its events. An order that a lost database leaves unanswered has failed."""

    def __init__(self, post: Callable[[Any], None], tls: Optional[Tls]) -> None:
        self._post, self._tls = post, tls
        self._watch, self._outbox = Watch(frozenset()), LightQueue()

    def send(self, message: Union[Watch, Order]) -> None:
        if isinstance(message, Watch):
            self._watch = message
        self._outbox.put(message)

    def serve(self) -> None:
        """Run one child process, until it ends."""
        ours, theirs = socket.socketpair()
        with theirs:
            child = subprocess.Popen(stdin=theirs.fileno(), **child_options("ryu_vswitch.ovsdb"))
        self._outbox = LightQueue()
        for message in filter(None, (self._tls, self._watch)):
            self._outbox.put(message)
        writer, unpacker, dpids = eventlet.spawn(self._write, ours), Unpacker(), set[int]()
        try:
            with suppress(ConnectionError):
                while data := ours.recv(1 << 16):
                    for event in unpacker.feed(data):
                        if not isinstance(event, Unreachable):
                            dpids.add(event.dpid)
                        elif event.reason:
                            logger.warning("%s", event.reason)
                        self._post(event)
        finally:
            writer.kill()
            ours.close()
            child.kill()
            child.wait()
            for dpid in dpids:
                self._post(BridgeRead(dpid, None))
        logger.warning("the process that talks to the switches' databases has ended")
        eventlet.sleep(_RESTART_SECONDS)

    def _write(self, child: Any) -> None:
        with suppress(ConnectionError):
            while True:
                child.sendall(pack(self._outbox.get()))
