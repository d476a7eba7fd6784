"""The client's side of HTTP: kept connections, retries, and finding the leader."""

from __future__ import annotations

import contextlib
import http.client
import json
import selectors
import ssl
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Optional
from urllib.parse import urlsplit

from ryu_vswitch.api.tokens import is_token
from ryu_vswitch.errors import (
    BadInput,
    NotFound,
    NotLeader,
    NotReady,
    Outdated,
    Refused,
    VSwitchError,
)

_CONNECT_SECONDS = 3.0
# With another address to try, how long a controller may be silent before it is checked on.
_SILENCE_SECONDS = 2.0
# Several heartbeats of the event stream.
_STREAM_SILENCE_SECONDS = 20.0
_LONGEST_PAUSE = 0.25
_BROKEN = (OSError, http.client.HTTPException)


class Unreachable(NotReady):
    """No controller answered. A request that was sent may have been carried out."""


class Denied(Refused):
    """The token is missing, wrong or read-only, or the controller's certificate is not trusted."""


_ERRORS: dict[int, type[VSwitchError]] = {
    401: Denied,
    403: Denied,
    404: NotFound,
    409: Refused,
    412: Outdated,
    503: NotReady,
}


def base_url(address: str) -> str:
    """Complete `HOST:PORT` or `:PORT`, so that two spellings of an address compare equal."""
    address = address.strip()
    try:
        parts = urlsplit(address if "://" in address else f"http://{address}")
        port = parts.port or (
            {"http": 80, "https": 443}[parts.scheme] if "://" in address else 8080
        )
        host = (parts.hostname or "127.0.0.1").encode("idna").decode()
        plain = parts.path in ("", "/") and not (parts.query or parts.username) and is_token(host)
        if plain and parts.netloc and parts.scheme in ("http", "https"):
            return f"{parts.scheme}://{f'[{host}]' if ':' in host else host}:{port}"
    except (ValueError, KeyError):
        pass
    raise BadInput(f"{address!r} is not a controller's address, like http://127.0.0.1:8080")


@dataclass
class _Request:
    method: str
    target: str
    body: Optional[bytes]
    headers: dict[str, str]
    streams: bool = False
    # Whether an attempt whose answer was lost may have changed something.
    maybe_done: bool = False


class Transport:
    def __init__(
        self,
        urls: Sequence[str],
        token: Optional[str],
        ca_file: Optional[str],
        timeout: float,
        patience: float,
    ) -> None:
        if not urls:
            raise BadInput("give the address of a controller")
        if token and not is_token(token):
            raise BadInput("a token is printable ASCII with no spaces")
        self._given = [base_url(url) for url in urls]
        self._token, self._timeout, self._patience = token, timeout, patience
        self._current = self._given[0]
        self._ever_answered = False
        self._idle: dict[str, list[http.client.HTTPConnection]] = defaultdict(list)
        try:
            self._tls = ssl.create_default_context(cafile=ca_file) if ca_file else None
        except OSError as error:
            raise BadInput(f"cannot read certificates from {ca_file}: {error.strerror}") from None

    def close(self) -> None:
        for connections in list(self._idle.values()):
            while connections:
                connections.pop().close()

    def call(self, method: str, target: str, body: Any, tag: Optional[int]) -> dict[str, Any]:
        headers = {} if tag is None else {"If-Match": f'"{tag}"'}
        if body is not None:
            headers["Content-Type"] = "application/json"
            try:
                body = json.dumps(body, separators=(",", ":")).encode()
            except (TypeError, ValueError) as error:
                raise BadInput(f"the request cannot be sent as JSON: {error}") from None
        document: dict[str, Any] = self._persist(_Request(method, target, body, headers))
        return document

    def stream(self, target: str) -> http.client.HTTPResponse:
        request = _Request("GET", target, None, {"Connection": "close"}, streams=True)
        response: http.client.HTTPResponse = self._persist(request)
        return response

    def _persist(self, request: _Request) -> Any:
        """Try each address, and any leader that they name, until one answers or time is up."""
        deadline, pause = time.monotonic() + self._patience, 0.02
        while True:
            failures: dict[str, NotReady] = {}
            untried = [self._current, *self._given]
            while untried:
                url = untried.pop(0)
                if url in failures:
                    continue
                try:
                    answer = self._ask(url, request)
                except NotReady as error:
                    failures[url] = error
                    leader = self._leader_named(url, error)
                    if leader:
                        # It gets no token unless the user gave it, so those given come first.
                        stranger = self._token and leader not in self._given
                        untried.insert(len(untried) if stranger else 0, leader)
                else:
                    self._current = url
                    return answer
            # Where there never was a controller, saying so at once is more use than waiting.
            if not (self._ever_answered or request.maybe_done) or time.monotonic() >= deadline:
                raise _most_telling(failures, request.maybe_done)
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _leader_named(self, url: str, error: NotReady) -> Optional[str]:
        try:
            leader = base_url(str(error.details.get("leader") or ""))
        except BadInput:
            return None
        drops_tls = url.startswith("https:") and not leader.startswith("https:")
        return None if drops_tls and leader not in self._given else leader

    def _ask(self, url: str, request: _Request) -> Any:
        headers = dict(request.headers)
        if self._token and url in self._given:
            headers["Authorization"] = f"Bearer {self._token}"
        kept = self._take_idle(url)
        connection = kept or self._connect(url)
        try:
            connection.request(request.method, request.target, request.body, headers)
            self._await_answer(url, connection)
            if request.streams:
                connection.sock.settimeout(_STREAM_SILENCE_SECONDS)
            response = connection.getresponse()
            if request.streams and response.status == 200:
                self._ever_answered = True
                return response
            content = response.read()
        except _BROKEN as error:
            connection.close()
            request.maybe_done = request.maybe_done or request.method != "GET"
            if kept and isinstance(error, (ConnectionError, ssl.SSLError)):
                # The controller closed the idle connection just as we used it.
                return self._ask(url, request)
            raise _unreachable(url, error) from None
        if not response.will_close:
            self._idle[url].append(connection)
        self._ever_answered = True
        if response.status == 404 and request.method == "DELETE" and request.maybe_done:
            return {}
        if response.status == 401 and self._token and url not in self._given:
            raise Denied(f"the leader is {url}; add it to the addresses to send it the token")
        try:
            return _read_answer(url, response.status, content)
        except NotReady as error:
            request.maybe_done |= error.details.get("outcome") == "unknown"
            raise

    def _take_idle(self, url: str) -> Optional[http.client.HTTPConnection]:
        with contextlib.suppress(IndexError):
            while _has_input(connection := self._idle[url].pop(), 0):
                connection.close()  # as the controller has
            return connection
        return None

    def _connect(self, url: str, timeout: float = _CONNECT_SECONDS) -> http.client.HTTPConnection:
        scheme, _, host = url.partition("://")
        timeout = min(timeout, self._timeout)
        connection = (
            http.client.HTTPSConnection(host, timeout=timeout, context=self._tls)
            if scheme == "https"
            else http.client.HTTPConnection(host, timeout=timeout)
        )
        try:
            connection.connect()
        except ssl.SSLCertVerificationError as error:
            raise Denied(
                f"the certificate of {url} is not trusted ({error.verify_message}); "
                "give the file of its certificate authority"
            ) from None
        except _BROKEN as error:
            raise _unreachable(url, error) from None
        connection.sock.settimeout(self._timeout)
        return connection

    def _await_answer(self, url: str, connection: http.client.HTTPConnection) -> None:
        """Tell a controller that is busy with our request from one that is frozen or gone."""
        if len(self._given) == 1:
            return
        deadline = time.monotonic() + self._timeout
        while not _has_input(connection, _SILENCE_SECONDS):
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
            with contextlib.closing(self._connect(url, _SILENCE_SECONDS)) as check:
                check.sock.settimeout(_SILENCE_SECONDS)
                check.request("HEAD", "/v1/health")
                check.getresponse().close()


def _has_input(connection: http.client.HTTPConnection, timeout: float) -> bool:
    with selectors.DefaultSelector() as selector:
        selector.register(connection.sock, selectors.EVENT_READ)
        return bool(selector.select(timeout))


def _unreachable(url: str, error: Exception) -> Unreachable:
    cause = getattr(error, "strerror", None) or str(error)[:100].strip() or "no answer"
    return Unreachable(f"{url} ({cause})")


def _most_telling(failures: dict[str, NotReady], maybe_done: bool) -> NotReady:
    for error in failures.values():
        if not isinstance(error, Unreachable):
            return error
    advice = (
        "the request was sent, and may have been carried out"
        if maybe_done
        else "start one with `ryu-vswitch run`, or give its address"
    )
    return Unreachable(
        f"no controller answers at {', '.join(map(str, failures.values()))}; {advice}"
    )


def _read_answer(url: str, status: int, content: bytes) -> dict[str, Any]:
    if status == 204:
        return {}
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or (status >= 300 and "detail" not in document):
        if status in (502, 503, 504):
            raise Unreachable(f"{url} (HTTP {status})")
        raise VSwitchError(f"{url} does not answer like a ryu-vswitch controller (HTTP {status})")
    if status < 300:
        return document
    kind = _ERRORS.get(status, BadInput if 400 <= status < 500 else VSwitchError)
    error = (NotLeader if kind is NotReady and "leader" in document else kind)(document["detail"])
    envelope = ("type", "title", "status", "detail")
    error.details = {name: value for name, value in document.items() if name not in envelope}
    raise error
