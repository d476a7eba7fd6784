"""HTTP on one connection: h11 reads and frames the messages, and a WSGI application answers.

eventlet's own WSGI server is not used. It reads a refused body to its end, whatever its size, and
has no deadline for a whole request, and neither can be changed through its public interface.
"""

from __future__ import annotations

import io
import json
import re
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any, Optional
from wsgiref.handlers import format_date_time

import h11

from ryu_vswitch.api import limits
from ryu_vswitch.api.connection import Connection
from ryu_vswitch.api.problems import PROBLEM_JSON, Rejected, problem

Application = Callable[[dict[str, Any], Any], Iterable[bytes]]

_END_OF_HEAD = re.compile(rb"\n\r?\n")


def closing_response(status: int, detail: str) -> bytes:
    """A whole response, for a request that cannot be handed to the application."""
    document = problem(status, detail)
    body = json.dumps(document)
    return (
        f"HTTP/1.1 {status} {document['title']}\r\nContent-Type: {PROBLEM_JSON}\r\n"
        f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n{body}"
    ).encode()


class Protocol:
    """`environ` holds the WSGI variables that all requests of the connection share."""

    def __init__(
        self, connection: Connection, application: Application, environ: dict[str, Any]
    ) -> None:
        self._connection, self._application, self._environ = connection, application, environ
        self._http = h11.Connection(h11.SERVER, max_incomplete_event_size=limits.HEAD_BYTES)

    def serve(self) -> None:
        """Answer one request after another, until either side is done with the connection."""
        try:
            while request := self._read_head():
                self._answer(request)
                if not self._http.our_state is self._http.their_state is h11.DONE:
                    break
                self._http.start_next_cycle()
        except Rejected as error:
            self._connection.send(closing_response(error.status, str(error)))
        self._connection.linger()

    def _read_head(self) -> Optional[h11.Request]:
        connection, http = self._connection, self._http
        connection.waiting_since = time.monotonic()
        if not http.trailing_data[0]:
            connection.allow(limits.IDLE_SECONDS)
            try:
                http.receive_data(connection.receive())
            except Rejected:
                return None
        connection.allow(limits.TRANSFER_SECONDS)
        while True:
            _check_head_size(http.trailing_data[0])
            event = self._next_event()
            if event is not h11.NEED_DATA:
                connection.waiting_since = None
                return event if isinstance(event, h11.Request) else None
            http.receive_data(connection.receive())

    def read_body(self) -> bytes:
        """The next piece of the request's body, or nothing at its end."""
        connection, http = self._connection, self._http
        try:
            if http.they_are_waiting_for_100_continue:
                go_on = h11.InformationalResponse(status_code=100, reason="Continue", headers=[])
                connection.send(http.send(go_on))
            while http.their_state is h11.SEND_BODY:
                event = self._next_event()
                if event is h11.NEED_DATA:
                    http.receive_data(connection.receive())
                elif isinstance(event, h11.Data):
                    return event.data
        except OSError:
            raise Rejected(400, "the body is cut short") from None
        return b""

    def _next_event(self) -> object:
        self._connection.turn()
        try:
            return self._http.next_event()
        except h11.RemoteProtocolError as error:
            raise Rejected(400, f"the request is not valid HTTP: {str(error)[:200]}") from None

    def _answer(self, request: h11.Request) -> None:
        http = self._http
        environ = {**self._environ, **_variables(request), "wsgi.input": _Body(self.read_body)}
        if "HTTP_TRANSFER_ENCODING" not in environ and not int(environ.get("CONTENT_LENGTH", 0)):
            self._next_event()  # There is no body, so this is the request's end.
        started: list[Any] = []
        body = self._application(
            environ, lambda *status_and_headers: started.extend(status_and_headers)
        )
        try:
            unsent = http.send(self._response(*started))
            # A list is complete, and goes out in one write. Anything else is sent as it comes.
            if isinstance(body, list):
                unsent += http.send(h11.Data(b"".join(body)))
            else:
                for piece in filter(None, body):
                    self._connection.send(unsent + http.send(h11.Data(piece)))
                    unsent = b""
            self._connection.send(unsent + http.send(h11.EndOfMessage()))
        finally:
            if hasattr(body, "close"):
                body.close()

    def _response(self, status: str, headers: list[tuple[str, str]]) -> h11.Response:
        fields = [(name.title(), value) for name, value in headers]
        fields.append(("Date", format_date_time(time.time())))
        if self._http.their_state is not h11.DONE:
            # To keep the connection we would have to read the rest of the body, whatever its size.
            fields.append(("Connection", "close"))
        return h11.Response(status_code=int(status[:3]), reason=status[4:], headers=fields)


class _Body(io.RawIOBase):
    """The request's body as a file. Nothing is received until the application asks for it."""

    def __init__(self, next_piece: Callable[[], bytes]) -> None:
        self._next_piece = next_piece
        self._unread = bytearray()

    def read(self, size: int = -1) -> bytes:
        size = sys.maxsize if size < 0 else size
        while len(self._unread) < size and (piece := self._next_piece()):
            self._unread += piece
        data, self._unread = self._unread[:size], self._unread[size:]
        return bytes(data)


def _check_head_size(received: bytes) -> None:
    """Runs before h11 does, since parsing thousands of headers would hold the event loop."""
    head = _END_OF_HEAD.split(received, maxsplit=1)[0]
    request_line, *headers = head.split(b"\n", limits.HEADERS + 1)
    if len(request_line) >= limits.LINE_BYTES:
        raise Rejected(414, f"the request line is over {limits.LINE_BYTES} bytes")
    if len(head) > limits.HEAD_BYTES or len(headers) > limits.HEADERS:
        raise Rejected(
            431, f"the headers are over {limits.HEADERS} lines or {limits.HEAD_BYTES} bytes"
        )
    if any(len(line) >= limits.LINE_BYTES for line in headers):
        raise Rejected(431, f"a header is over {limits.LINE_BYTES} bytes")


def _variables(request: h11.Request) -> dict[str, str]:
    """The request's head as WSGI variables."""
    if not request.http_version.startswith(b"1."):
        raise Rejected(400, "this API speaks HTTP/1.1")
    path, _, query = request.target.decode().partition("?")
    variables = {
        "REQUEST_METHOD": request.method.decode(),
        # Routes match the path as sent, so that a port's name may hold an escaped slash.
        "PATH_INFO": path,
        "QUERY_STRING": query,
        "SERVER_PROTOCOL": f"HTTP/{request.http_version.decode()}",
    }
    for name, value in request.headers:
        # In WSGI's spelling, a name with an underscore could pass for one with a hyphen.
        if b"_" not in name:
            key = name.decode().upper().replace("-", "_")
            key = key if key in ("CONTENT_TYPE", "CONTENT_LENGTH") else f"HTTP_{key}"
            text = value.decode("latin-1")
            variables[key] = f"{variables[key]},{text}" if key in variables else text
    # Where a body ends must not be open to two readings.
    if "CONTENT_LENGTH" in variables and "HTTP_TRANSFER_ENCODING" in variables:
        raise Rejected(400, "give Content-Length or Transfer-Encoding: chunked, but not both")
    return variables
