"""The WSGI application: access checks, then a route, then its answer or a problem."""

from __future__ import annotations

from collections import defaultdict
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import falcon

from ryu_vswitch.api import media
from ryu_vswitch.api.access import READING_METHODS, Access
from ryu_vswitch.api.etags import has_copy
from ryu_vswitch.api.openapi import openapi_document
from ryu_vswitch.api.problems import PROBLEM_JSON, problem_from
from ryu_vswitch.api.routes import ROUTES, Answer, Call, Handlers, Route
from ryu_vswitch.api.static import page_files, reference_files
from ryu_vswitch.intents.request import parse

if TYPE_CHECKING:
    from ryu_vswitch.control.service import Service


def build_application(service: Service) -> falcon.App:
    access, handlers = Access(service.settings), Handlers(service)
    description = openapi_document(needs_token=bool(service.settings.api_token_file))

    def respond(
        route: Route, request: falcon.Request, response: falcon.Response, **names: str
    ) -> None:
        access.check_token(request)
        call = Call(request, parse(route.query, request.params, "query parameter "))
        names = {field: unquote(name) for field, name in names.items()}
        _send(route.handler(handlers, call, **names), request, response)

    def describe(request: falcon.Request, response: falcon.Response) -> None:
        _send(Answer(description), request, response)

    responders: dict[str, dict[str, Any]] = defaultdict(dict)
    for route in ROUTES:
        responders[route.path][f"on_{route.method.lower()}"] = partial(respond, route)
        if route.method == "GET":
            responders[route.path]["on_head"] = partial(respond, route)

    application = falcon.App(middleware=[access])
    for path, methods in responders.items():
        application.add_route(path, SimpleNamespace(**methods))
    application.add_route("/openapi.json", SimpleNamespace(on_get=describe, on_head=describe))
    page, reference = page_files(), reference_files()
    application.add_route("/", page)
    application.add_route("/static/{name:path}", page)
    application.add_route("/docs", reference)
    application.add_route("/docs/{name}", reference, compile=True)
    application.add_error_handler(Exception, _send_problem)
    application.add_error_handler(falcon.HTTPError, _send_problem)
    return application


def _send(answer: Answer, request: falcon.Request, response: falcon.Response) -> None:
    response.status = answer.status
    if answer.location:
        response.set_header("Location", answer.location)
    if answer.tag:
        response.set_header("ETag", f'"{answer.tag}"')
        if request.method in READING_METHODS and has_copy(request, answer.tag):
            response.status = 304
            return
    media_type, content = answer.media_type, answer.content
    if answer.document is not None:
        media_type = media.preferred(request.accept)
        content = media.encode(answer.document, media_type)
    if content is not None:
        response.content_type, response.stream = media_type, content
        if isinstance(content, list):
            response.content_length = sum(map(len, content))


def _send_problem(
    request: falcon.Request, response: falcon.Response, error: Exception, params: Any
) -> None:
    document = problem_from(error, request)
    _send(Answer(document, document["status"]), request, response)
    if response.content_type == media.JSON:
        response.content_type = PROBLEM_JSON
    if isinstance(error, falcon.HTTPError) and error.headers:
        response.set_headers(error.headers)
    if document["status"] == 401:
        response.set_header("WWW-Authenticate", 'Bearer realm="ryu-vswitch"')
    elif document["status"] == 503:
        response.set_header("Retry-After", "1")
