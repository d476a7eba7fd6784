"""Requests to whichever etcd member answers, over etcd's JSON gateway."""

from __future__ import annotations

import base64
import contextlib
import json
import os
import ssl
from dataclasses import dataclass
from http.client import IncompleteRead
from pathlib import Path
from typing import Any, NamedTuple, Optional
from urllib.parse import unquote, urlsplit

import urllib3

from ryu_vswitch.errors import BadInput, NotReady

Message = dict[str, Any]

# Seconds to wait for each member in turn. Together they outlast an election within etcd.
_PATIENCE = (1.0, 1.0, 2.0)
_ROUNDS = 3
_STALE_TOKEN = ("invalid auth token", "user name is empty", "revision of auth store is old")
_DENIED = ("authentication", "permission denied", "CommonName", *_STALE_TOKEN)
_NO_GATEWAY = "no JSON gateway at /v3"
NEEDED_VERSION = "etcd 3.4 or later"
_TLS_HINT = "check the CA, the client certificate, and that the member speaks TLS"


@dataclass(frozen=True)
class EtcdAccess:
    """How to reach etcd. `urls` is comma-separated; their path, if any, is the key prefix."""

    urls: str
    ca: Optional[str] = None
    cert: Optional[str] = None
    key: Optional[str] = None
    user: Optional[str] = None
    password_file: Optional[str] = None


class Entry(NamedTuple):
    """A key's value, and the revision that last changed it. A missing key has revision 0."""

    value: bytes
    revision: int


class Answer(NamedTuple):
    succeeded: bool
    revision: int
    found: list[list[Entry]]  # for each operation of the branch that ran
    repeated: bool  # an earlier attempt went unanswered, and may have taken effect


class Unanswered(NotReady):
    """No member gave a verdict, so the request may yet take effect."""


class Denied(BadInput):
    """etcd and this process do not accept each other's credentials, or versions."""


class _Fault(Exception):
    """Why one member did not carry out a request."""


class _Member:
    def __init__(self, url: str, tls: ssl.SSLContext) -> None:
        self.url = url
        self.token: Optional[str] = None
        # Under eventlet 0.30, urllib3 recurses without end when it makes a context itself.
        self.pools = urllib3.PoolManager(maxsize=8, retries=False, ssl_context=tls)

    def open(self, path: str, request: Message, seconds: float) -> urllib3.BaseHTTPResponse:
        # Without Accept, etcd takes the name in its own certificate for the user's.
        headers = {"Accept": "application/json"}
        if self.token:
            headers["Authorization"] = self.token
        return self.pools.request(
            "POST",
            f"{self.url}/v3/{path}",
            json=request,
            headers=headers,
            timeout=seconds,
            redirect=False,
            preload_content=False,
        )

    def post(self, path: str, request: Message, seconds: float) -> Message:
        try:
            response = self.open(path, request, seconds)
            content = response.data
        except urllib3.exceptions.HTTPError as error:
            raise _Fault(_describe(error)) from None
        try:
            reply = json.loads(content)
            # A streaming call, such as a lease's renewal, wraps its reply or its error.
            reply = reply.get("result", reply)
            if response.status == 200 and "header" in reply:
                return dict(reply)
            text = str(reply.get("message") or reply["error"]["message"])
        except (ValueError, KeyError, TypeError, AttributeError):
            if response.status == 404:
                raise _Fault(_NO_GATEWAY) from None
            text = content.decode(errors="replace") if response.status != 200 else ""
        raise _Fault(" ".join(text.split())[-160:] or "its answer is not etcd's")


class Gateway:
    """Sends a request to one member after another, so each must be safe to repeat.

    Keys are relative to the deployment's prefix.
    """

    def __init__(self, access: EtcdAccess) -> None:
        urls, self._prefix = _parse_urls(access.urls)
        tls = _tls_context(access, {url.partition(":")[0] for url in urls})
        self._login = _read_login(access)
        self._members = [_Member(url, tls) for url in urls]
        self._current = 0
        self.name = f"{','.join(urls)}{self._prefix[:-1]}"

    def get(self, key: str, end: Optional[str] = None, revision: int = 0) -> Message:
        return {"request_range": {**self._span(key, end), "revision": revision}}

    def put(self, key: str, value: bytes, lease: int = 0) -> Message:
        return {"request_put": {**self._span(key), "value": _base64(value), "lease": lease}}

    def delete(self, key: str, end: Optional[str] = None) -> Message:
        return {"request_delete_range": self._span(key, end)}

    def holds(self, key: str, value: bytes) -> Message:
        return {**self._span(key), "target": "VALUE", "value": _base64(value)}

    def unchanged(self, key: str, revision: int) -> Message:
        return {**self._span(key), "target": "MOD", "mod_revision": revision}

    def read(self, *keys: str) -> tuple[int, list[Entry]]:
        """Return etcd's revision and those keys as of it. This needs a quorum."""
        answer = self.transact([], [self.get(key) for key in keys], [])
        return answer.revision, [only(found) for found in answer.found]

    def transact(
        self, when: list[Message], then: list[Message], otherwise: list[Message]
    ) -> Answer:
        reply, repeated = self._send(
            "kv/txn", {"compare": when, "success": then, "failure": otherwise}
        )
        found = [
            [
                Entry(base64.b64decode(pair.get("value", "")), int(pair["mod_revision"]))
                for pair in response.get("response_range", {}).get("kvs", [])
            ]
            for response in reply.get("responses", [])
        ]
        return Answer("succeeded" in reply, int(reply["header"]["revision"]), found, repeated)

    def call(self, path: str, request: Message) -> Message:
        return self._send(path, request)[0]

    def watch(self, key: str, end: str, after: int, seconds: float) -> None:
        """Return when a key in that range changes after a revision, or on any doubt.

        The caller reads again, so a lost connection or a compacted history loses nothing.
        """
        member = self._members[self._current]
        request = {"create_request": {**self._span(key, end), "start_revision": after + 1}}
        with (
            contextlib.suppress(urllib3.exceptions.HTTPError, ValueError),
            contextlib.closing(member.open("watch", request, seconds)) as stream,
        ):
            for line in stream:
                if line.strip() and set(json.loads(line).get("result", ())) != {
                    "header",
                    "created",
                }:
                    return

    def close(self) -> None:
        for member in self._members:
            member.pools.clear()

    def _span(self, key: str, end: Optional[str] = None) -> Message:
        span = {"key": _base64((self._prefix + key).encode())}
        if end is not None:
            span["range_end"] = _base64((self._prefix + end).encode())
        return span

    def _send(self, path: str, request: Message) -> tuple[Message, bool]:
        faults: dict[str, str] = {}
        patience = list(_PATIENCE)
        for _ in range(_ROUNDS * len(self._members)):
            index = self._current
            member = self._members[index]
            try:
                return self._post(member, path, request, patience[0]), bool(faults)
            except _Fault as error:
                fault = str(error)
                if any(text in fault for text in _DENIED):
                    raise Denied(f"etcd at {member.url} denies access: {fault}") from None
                if not faults and _is_verdict(fault):
                    raise NotReady(f"etcd at {member.url} refused: {fault}") from None
                faults[member.url] = fault
            self._current = (index + 1) % len(self._members)
            if "timed out" in fault:
                del patience[0]
                if not patience:
                    break
        listing = "; ".join(f"{url}: {fault}" for url, fault in faults.items())
        if set(faults.values()) == {_NO_GATEWAY}:
            raise Denied(
                f"cannot use etcd ({listing}): it must be {NEEDED_VERSION}, with "
                "enable-grpc-gateway on. Ubuntu 22.04's package is 3.3; see `etcd --version`"
            )
        if all(fault.startswith("TLS") for fault in faults.values()):
            raise Denied(f"cannot reach etcd securely ({listing}): {_TLS_HINT}")
        if "https://" in listing and set(faults.values()) == {"connection closed"}:
            # In TLS 1.3 a member may hang up before its reason for refusing us is read.
            listing += f"; {_TLS_HINT}"
        raise Unanswered(f"etcd is out of reach or has no quorum ({listing})")

    def _post(self, member: _Member, path: str, request: Message, seconds: float) -> Message:
        try:
            return member.post(path, request, seconds)
        except _Fault as fault:
            if not self._login or not any(text in str(fault) for text in _STALE_TOKEN):
                raise
        member.token = None
        member.token = member.post("auth/authenticate", self._login, seconds).get("token")
        return member.post(path, request, seconds)


def only(found: list[Entry]) -> Entry:
    return found[0] if found else Entry(b"", 0)


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _is_verdict(fault: str) -> bool:
    """Whether etcd itself turned the request down, as every other member would."""
    return fault.startswith("etcdserver: mvcc:") or "too large" in fault or "not found" in fault


def _describe(error: BaseException) -> str:
    """Name the socket's own error, from inside urllib3's."""
    while isinstance(error, urllib3.exceptions.HTTPError) and error.__context__:
        error = error.__context__
    if "timed out" in str(error):
        return "timed out"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused"
    if isinstance(error, (ConnectionError, IncompleteRead)) or "EOF" in str(error):
        return "connection closed"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed with {getattr(error, 'reason', None) or error}"
    return getattr(error, "strerror", None) or str(error)[-160:]


def _parse_urls(urls: str) -> tuple[list[str], str]:
    if "@" in urls:
        raise BadInput("an etcd URL takes no user or password: they have their own settings")
    members, prefixes = [], set()
    for url in (part.strip() for part in urls.split(",")):
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.query:
                raise ValueError
            host = f"[{parts.hostname}]" if ":" in parts.hostname else parts.hostname
            members.append(f"{parts.scheme}://{host}:{parts.port or 2379}")
            urllib3.util.parse_url(members[-1])
        except ValueError:
            raise BadInput(f"{url!r} is not an etcd URL such as http://10.0.0.1:2379") from None
        prefixes.add(unquote(parts.path).strip("/"))
    prefixes.discard("")
    if len(prefixes) > 1:
        raise BadInput(f"the etcd URLs name different key prefixes: {', '.join(sorted(prefixes))}")
    return members, f"/{prefixes.pop() if prefixes else 'ryu-vswitch'}/"


def _read_login(access: EtcdAccess) -> Optional[Message]:
    if bool(access.user) != bool(access.password_file):
        raise BadInput("an etcd user and a password file go together")
    if not access.password_file:
        return None
    try:
        password = Path(access.password_file).read_text(encoding="utf-8-sig").strip("\r\n")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", "it is not UTF-8")
        raise BadInput(f"cannot read {access.password_file}: {reason}") from None
    return {"name": access.user, "password": password}


def _tls_context(access: EtcdAccess, schemes: set[str]) -> ssl.SSLContext:
    if access.key and not access.cert:
        raise BadInput("an etcd client key needs its certificate")
    if "http" in schemes and (access.ca or access.cert):
        raise BadInput("certificates for etcd need https:// URLs")
    for path in (access.ca, access.cert, access.key):
        if path and not os.access(path, os.R_OK):
            raise BadInput(f"cannot read {path}")
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if access.ca:
            context.load_verify_locations(access.ca)
        elif "https" in schemes:
            context.load_default_certs()
        if access.cert:
            context.load_cert_chain(access.cert, access.key, password="")
    except OSError as error:
        raise BadInput(
            f"etcd's CA, certificate and key must be matching, unencrypted PEM files: {error}"
        ) from None
    return context
