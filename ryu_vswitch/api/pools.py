"""The client's connections to one controller: a urllib3 pool that notices a frozen peer."""

from __future__ import annotations

import contextlib
import ssl
from typing import Any, Optional
from urllib.parse import urlsplit

import urllib3
from urllib3.util import wait_for_read

from ryu_vswitch.api import limits

_CONNECT_SECONDS = 3.0
# How long a controller may be silent before it is checked on.
_SILENCE_SECONDS = 2.0


class NotConnected(Exception):
    """Nothing was sent. `__cause__` says why."""


def open_pool(url: str, tls: Optional[ssl.SSLContext], watched: bool) -> urllib3.HTTPConnectionPool:
    """With `watched`, a request fails early if the controller answers nothing else either."""
    address = urlsplit(url)
    options: dict[str, Any] = {"maxsize": limits.CONNECTIONS, "retries": False}
    if address.scheme == "https":
        # Under eventlet 0.30, urllib3 recurses without end when it makes a context itself.
        options["ssl_context"] = tls = tls or ssl.create_default_context()
    pool = urllib3.connection_from_url(url, **options)
    plain: Any = pool.ConnectionCls

    def check_health() -> None:
        secure = {"ssl_context": tls} if address.scheme == "https" else {}
        check = plain(pool.host, pool.port, timeout=_SILENCE_SECONDS, **secure)
        with contextlib.closing(check):
            check.request("HEAD", "/v1/health")
            check.getresponse()

    class Connection(plain):
        def connect(self) -> None:
            # urllib3 would apply a short limit to sending the request too, and its errors do not
            # tell a failed TLS handshake from a request that may have arrived.
            timeout: float = self.timeout
            self.timeout: float = min(timeout, _CONNECT_SECONDS)
            try:
                super().connect()
            except (OSError, urllib3.exceptions.HTTPError) as error:
                raise NotConnected from error
            self.sock.settimeout(timeout)

        def getresponse(self) -> Any:
            waited = 0.0
            while watched and not wait_for_read(self.sock, _SILENCE_SECONDS):
                waited += _SILENCE_SECONDS
                if waited >= self.timeout:
                    raise TimeoutError("timed out")
                check_health()
            return super().getresponse()

    pool.ConnectionCls = Connection
    return pool
