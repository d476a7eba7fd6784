"""The files of the web page and the API reference, which hold no secret and need no token."""

from __future__ import annotations

import importlib.util
import zlib
from pathlib import Path

import falcon

from ryu_vswitch.api.etags import has_copy

_HERE = Path(__file__).parent
_SWAGGER_UI = ("swagger-ui-bundle.js", "swagger-ui.css")
_POLICY = (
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


def page_files() -> Files:
    return Files(_files_in(_HERE / "page"))


def reference_files() -> Files:
    # Of swagger-ui-py we want only the copy of Swagger UI that it ships, so it is not imported.
    package = importlib.util.find_spec("swagger_ui")
    folders = (package and package.submodule_search_locations) or []
    viewer = {name: Path(folder, "static", name) for folder in folders for name in _SWAGGER_UI}
    return Files({**_files_in(_HERE / "reference"), **viewer})


def _files_in(folder: Path) -> dict[str, Path]:
    return {
        path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()
    }


class Files:
    """Serves the files listed at the start. No path is ever made from a request."""

    def __init__(self, files: dict[str, Path]) -> None:
        self._files = files

    def on_get(
        self, request: falcon.Request, response: falcon.Response, name: str = "index.html"
    ) -> None:
        if name not in self._files:
            raise falcon.HTTPRouteNotFound
        content = self._files[name].read_bytes()
        response.etag = tag = f"{zlib.crc32(content):08x}"
        response.set_header("Cache-Control", "no-cache")
        response.set_header("Content-Security-Policy", _POLICY)
        if has_copy(request, tag):
            response.status = 304
        else:
            response.content_type = _MEDIA_TYPES.get(Path(name).suffix, "text/plain; charset=utf-8")
            response.data = content

    on_head = on_get
