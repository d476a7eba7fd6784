"""One client's socket, with deadlines."""

from __future__ import annotations

import contextlib
import socket
import time
from typing import Any, Optional

from ryu_vswitch.api import limits
from ryu_vswitch.api.problems import Rejected
from ryu_vswitch.control.signals import Turns

_BUFFER_BYTES = 32 * 1024
_LINGER_SECONDS = 2.0


class Connection:
    """A socket on which a whole request or response has a deadline, and not just each call."""

    def __init__(self, client: Any, turn: Turns) -> None:
        self.socket = client
        # Since when we have waited for a request's head. None while one is being served.
        self.waiting_since: Optional[float] = time.monotonic()
        self.turn = turn
        self._deadline = 0.0

    def allow(self, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds

    def receive(self) -> bytes:
        """The next bytes to arrive, or none if the client has finished sending."""
        try:
            self._prepare()
            data: bytes = self.socket.recv(_BUFFER_BYTES)
        except OSError:
            if time.monotonic() < self._deadline:
                raise
            raise Rejected(408, "the request did not arrive in time") from None
        self._deadline += len(data) / limits.SLOWEST_BYTES_PER_SECOND
        return data

    def send(self, data: bytes) -> None:
        self.allow(limits.TRANSFER_SECONDS)
        unsent = memoryview(data)
        while unsent:
            self._prepare()
            count = self.socket.send(unsent)
            self._deadline += count / limits.SLOWEST_BYTES_PER_SECOND
            unsent = unsent[count:]

    def linger(self) -> None:
        """Read on for a moment: closing with data unread would reset our last answer away."""
        with contextlib.suppress(OSError, Rejected):
            self.socket.shutdown(socket.SHUT_WR)
            end = self._deadline = time.monotonic() + _LINGER_SECONDS
            while self.receive():
                self._deadline = end

    def hang_up(self) -> None:
        """End the connection from another green thread; the one that serves it then closes it."""
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)

    def _prepare(self) -> None:
        # A socket that is always ready would never let another green thread run.
        self.turn()
        left = self._deadline - time.monotonic()
        if left <= 0:
            raise socket.timeout
        self.socket.settimeout(left)
