"""The client's side of the API: repeating requests, finding the leader, and reading errors."""

from __future__ import annotations

import json
import ssl
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Optional
from urllib.parse import urlsplit

import urllib3

from ryu_vswitch.api.pools import NotConnected, open_pool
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

# Several heartbeats of the event stream.
_STREAM_SILENCE_SECONDS = 20.0
_LONGEST_PAUSE = 0.25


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
        self._pools: dict[str, urllib3.HTTPConnectionPool] = {}
        # The addresses whose last request was answered, so that a connection is probably kept.
        self._connected: set[str] = set()
        try:
            self._tls = ssl.create_default_context(cafile=ca_file) if ca_file else None
        except OSError as error:
            raise BadInput(f"cannot read certificates from {ca_file}: {error.strerror}") from None

    def close(self) -> None:
        pools, self._pools = self._pools, {}
        for pool in pools.values():
            pool.close()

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

    def stream(self, target: str) -> Iterator[bytes]:
        """The lines of an answer as they arrive, until its connection ends."""
        response = self._persist(_Request("GET", target, None, {}, streams=True))
        try:
            unfinished = b""
            while data := response.read1(64 * 1024):
                *lines, unfinished = (unfinished + data).split(b"\n")
                yield from lines
        except urllib3.exceptions.HTTPError:
            return
        finally:
            response.close()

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
        if url not in self._pools:
            # Giving up on a silent controller helps only if there is another to try.
            self._pools[url] = open_pool(url, self._tls, watched=len(self._given) > 1)
        pool = self._pools[url]
        try:
            response = pool.urlopen(
                request.method,
                request.target,
                request.body,
                headers,
                redirect=False,
                assert_same_host=False,
                timeout=_STREAM_SILENCE_SECONDS if request.streams else self._timeout,
                preload_content=not request.streams,
            )
            content = b"" if request.streams and response.status == 200 else response.data
        except NotConnected as error:
            self._connected.discard(url)
            if isinstance(error.__cause__, ssl.SSLCertVerificationError):
                raise Denied(
                    f"the certificate of {url} is not trusted ({error.__cause__.verify_message}); "
                    "give the file of its certificate authority"
                ) from None
            raise _unreachable(url, error) from None
        except urllib3.exceptions.HTTPError as error:
            request.maybe_done = request.maybe_done or request.method != "GET"
            was_kept = url in self._connected
            self._connected.discard(url)
            if was_kept and isinstance(_first_cause(error), (ConnectionError, ssl.SSLError)):
                # The controller closed the idle connection just as we used it.
                return self._ask(url, request)
            raise _unreachable(url, error) from None
        self._ever_answered = True
        self._connected.add(url)
        if request.streams and response.status == 200:
            return response
        if response.status == 404 and request.method == "DELETE" and request.maybe_done:
            return {}
        if response.status == 401 and self._token and url not in self._given:
            raise Denied(f"the leader is {url}; add it to the addresses to send it the token")
        try:
            return _read_answer(url, response.status, content)
        except NotReady as error:
            request.maybe_done |= error.details.get("outcome") == "unknown"
            raise


def _unreachable(url: str, error: Exception) -> Unreachable:
    cause = _first_cause(error)
    text = getattr(cause, "strerror", None) or str(cause)[:100].strip() or "no answer"
    return Unreachable(f"{url} ({text})")


def _first_cause(error: BaseException) -> BaseException:
    """The socket's own error, from inside urllib3's."""
    while isinstance(error, (NotConnected, urllib3.exceptions.HTTPError)) and error.__context__:
        error = error.__context__
    return error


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
