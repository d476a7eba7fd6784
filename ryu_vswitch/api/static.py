"""The web page's files. They hold nothing of the fabric, so they need no token."""

from __future__ import annotations

import zlib
from pathlib import Path

import falcon

from ryu_vswitch.api.etags import has_copy

PAGE = Path(__file__).parent / "page"

PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "font-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)
_MEDIA_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".mjs": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".json": "application/json",
    ".svg": "image/svg+xml",
    ".png": "image/png",
}


class Files:
    """Serves the files that a folder held at the start. No path is ever made from a request."""

    def __init__(self, folder: Path) -> None:
        files = (path for path in folder.rglob("*") if path.is_file())
        self._files = {path.relative_to(folder).as_posix(): path for path in files}

    def on_get(
        self, request: falcon.Request, response: falcon.Response, name: str = "index.html"
    ) -> None:
        if name not in self._files:
            raise falcon.HTTPRouteNotFound
        content = self._files[name].read_bytes()
        response.etag = tag = f"{zlib.crc32(content):08x}"
        response.set_header("Cache-Control", "no-cache")
        response.set_header("Content-Security-Policy", PAGE_POLICY)
        if has_copy(request, tag):
            response.status = 304
        else:
            response.content_type = _MEDIA_TYPES.get(Path(name).suffix, "text/plain; charset=utf-8")
            response.data = content

    on_head = on_get
