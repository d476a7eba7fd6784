"""One client's connection: eventlet's HTTP, with deadlines and one write for each response."""

from __future__ import annotations

import contextlib
import io
import json
import socket
import time
from collections.abc import Iterable
from typing import Any, Optional

from eventlet import wsgi

from ryu_vswitch.api import limits
from ryu_vswitch.api.problems import PROBLEM_JSON, Rejected, problem
from ryu_vswitch.control.signals import Turns

_BUFFER_BYTES = 32 * 1024
_LONGEST_LINE = 16 * 1024
_LINGER_SECONDS = 2.0


def closing_response(status: int, detail: str) -> bytes:
    """A whole response, for a request that cannot be handed to the application."""
    document = problem(status, detail)
    body = json.dumps(document)
    return (
        f"HTTP/1.1 {status} {document['title']}\r\nContent-Type: {PROBLEM_JSON}\r\n"
        f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n{body}"
    ).encode()


class Connection(io.RawIOBase):
    """A socket on which a whole request or response has a deadline, and not just each call."""

    def __init__(self, client: Any, turn: Turns) -> None:
        self.socket = client
        # Since when we have waited for a request's head. None while one is being served.
        self.waiting_since: Optional[float] = time.monotonic()
        self._deadline = 0.0
        self._turn = turn
        self._unsent: list[bytes] = []

    def allow(self, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds

    def _transfer(self, operation: Any, data: Any) -> int:
        # A socket that is always ready would never let another green thread run.
        self._turn()
        left = self._deadline - time.monotonic()
        if left <= 0:
            raise socket.timeout
        self.socket.settimeout(left)
        count: int = operation(data)
        self._deadline += count / limits.SLOWEST_BYTES_PER_SECOND
        return count

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            return self._transfer(self.socket.recv_into, buffer)
        except OSError:
            if time.monotonic() < self._deadline:
                raise
            raise Rejected(408, "the request did not arrive in time") from None

    def write(self, data: Any) -> int:
        self._unsent.append(data)
        return len(data)

    def writelines(self, lines: Iterable[Any]) -> None:
        self._unsent.extend(lines)

    def flush(self) -> None:
        if self._unsent:
            data, self._unsent = memoryview(b"".join(self._unsent)), []
            self.allow(limits.TRANSFER_SECONDS)
            while data:
                data = data[self._transfer(self.socket.send, data) :]

    def linger(self) -> None:
        """Read on for a moment: closing with data unread would reset our last answer away."""
        with contextlib.suppress(OSError):
            self.flush()
            self.socket.shutdown(socket.SHUT_WR)
            scrap, end = bytearray(_BUFFER_BYTES), time.monotonic() + _LINGER_SECONDS
            while True:
                self._deadline = end
                if not self._transfer(self.socket.recv_into, scrap):
                    return

    def hang_up(self) -> None:
        """End the connection from another green thread; the one that serves it then closes it."""
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)


class _Reader(io.BufferedReader):
    def readline(self, size: Optional[int] = -1) -> bytes:
        # eventlet would read the line before a chunk to any length.
        return super().readline(size if size and size > 0 else _LONGEST_LINE)


class Protocol(wsgi.HttpProtocol):
    """Serves the requests of a `Connection`, which eventlet takes for the socket."""

    request: Any

    def setup(self) -> None:
        self.wfile = self.client = self.request
        self.connection = self.request = self.client.socket
        self.rfile = _Reader(self.client, _BUFFER_BYTES)

    def handle_one_request(self) -> None:
        self.client.waiting_since = time.monotonic()
        try:
            super().handle_one_request()
        except Rejected as error:
            self.send_error(error.status, str(error))

    def _read_request_line(self) -> bytes:
        self.client.allow(limits.IDLE_SECONDS)
        try:
            self.rfile.peek(1)
        except Rejected:
            return b""
        self.client.allow(limits.TRANSFER_SECONDS)
        return self.rfile.readline(self.server.url_length_limit)

    def parse_request(self) -> bool:
        if not super().parse_request():
            return False
        # Where a body ends must not be open to two readings.
        lengths = self.headers.get_all("Content-Length", [])
        codings = self.headers.get_all("Transfer-Encoding", [])
        if len(lengths) + len(codings) > 1 or (codings and codings[0].lower() != "chunked"):
            raise Rejected(400, "give one Content-Length, or Transfer-Encoding: chunked")
        if lengths and not (lengths[0].strip().isdecimal() and len(lengths[0]) < 20):
            raise Rejected(400, "Content-Length is not a number of bytes")
        self._has_body = bool(codings or (lengths and int(lengths[0])))
        return True

    def handle_expect_100(self) -> bool:
        # eventlet answers once the body is wanted.
        return True

    def get_environ(self) -> dict[str, Any]:
        environ: dict[str, Any] = super().get_environ()
        # Routes match the path as sent, so that a port's name may hold an escaped slash.
        environ["PATH_INFO"] = environ["RAW_PATH_INFO"]
        return environ

    def handle_one_response(self) -> None:
        self.client.waiting_since = None
        self.application = self._respond
        super().handle_one_response()

    def _respond(self, environ: dict[str, Any], start_response: Any) -> Any:
        body = self.server.app(environ, start_response)
        if self._has_body and "vswitch.body_read" not in environ:
            # To keep the connection eventlet would read the rest, whatever its size.
            self.close_connection = 1
            environ["eventlet.input"].discard = lambda: None
        return body

    def send_error(self, code: int, message: Optional[str] = None, explain: Any = None) -> None:
        self.close_connection = 1
        # A request line that we cannot read is the client's fault, whatever version it names.
        status = 400 if code >= 500 else int(code)
        self.wfile.write(closing_response(status, (message or "malformed request")[:200]))

    def finish(self) -> None:
        self.client.linger()
