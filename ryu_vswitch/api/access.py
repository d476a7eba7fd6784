"""Who may call the API: bearer tokens, and the defence against other sites' pages."""

from __future__ import annotations

import hmac
import ipaddress
import socket
from functools import lru_cache
from typing import Optional
from urllib.parse import urlsplit

import falcon

from ryu_vswitch.api.problems import Rejected
from ryu_vswitch.api.tokens import read_tokens
from ryu_vswitch.control.settings import Settings
from ryu_vswitch.errors import BadInput

READING_METHODS = ("GET", "HEAD", "OPTIONS")


@lru_cache(maxsize=64)
def _split(url: str) -> tuple[str, str]:
    """A URL's host with its port, and without."""
    try:
        parts = urlsplit(url.lower())
        return parts.netloc, (parts.hostname or "").rstrip(".")
    except ValueError:
        return "", ""


@lru_cache(maxsize=64)
def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _tokens(path: Optional[str]) -> list[bytes]:
    return [token.encode() for token in read_tokens(path)] if path else []


class Access:
    def __init__(self, settings: Settings) -> None:
        self._writers = _tokens(settings.api_token_file)
        self._readers = _tokens(settings.api_read_token_file)
        if set(self._writers) & set(self._readers):
            raise BadInput("api_token_file and api_read_token_file hold the same token")
        self._public_host, public_name = _split(settings.api_url or "")
        self._names = {"localhost", public_name} - {""}
        if not settings.api.is_loopback:
            self._names.add(socket.gethostname().lower())

    def process_request(self, request: falcon.Request, response: falcon.Response) -> None:
        """Falcon calls this first, whatever the route."""
        response.set_header("X-Content-Type-Options", "nosniff")
        response.set_header("Cache-Control", "no-store")
        self._check_site(request)

    def _check_site(self, request: falcon.Request) -> None:
        """Turn away what a browser sends on behalf of a page that is not ours."""
        headers = request.env
        host, name = _split("//" + headers.get("HTTP_HOST", "localhost"))
        # After DNS rebinding a foreign page shares our origin. Its name gives it away, and
        # where tokens are in use it has none.
        if not (self._writers or name in self._names or _is_address(name)):
            raise Rejected(
                403,
                f"this API does not answer to the name {name[:100]!r}; "
                "use its IP address, or set api_url to the URL that clients use",
            )
        origin = headers.get("HTTP_ORIGIN")
        if origin is not None:
            origin_host = _split(origin)[0]
            foreign = not origin_host or origin_host not in (host, self._public_host)
        else:
            # A link from another site may open a page here, which shows that site nothing.
            foreign = headers.get("HTTP_SEC_FETCH_SITE") in ("cross-site", "same-site") and not (
                request.method == "GET" and headers.get("HTTP_SEC_FETCH_DEST") == "document"
            )
        if foreign:
            raise Rejected(403, "a page from another origin may not use this API")

    def check_token(self, request: falcon.Request) -> None:
        if not self._writers:
            return
        scheme, _, token = request.env.get("HTTP_AUTHORIZATION", "").partition(" ")
        if scheme.lower() != "bearer":
            raise Rejected(401, "this API needs the header 'Authorization: Bearer TOKEN'")
        offered = token.strip().encode(errors="replace")
        if any(hmac.compare_digest(offered, known) for known in self._writers):
            return
        if not any(hmac.compare_digest(offered, known) for known in self._readers):
            raise Rejected(401, "the token is not one of this controller's")
        if request.method not in READING_METHODS:
            raise Rejected(403, "the token is read-only")
