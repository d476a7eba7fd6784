"""The OpenAPI document, written from the route table and the models that validate requests."""

from __future__ import annotations

import inspect
import re
from typing import Any, get_args

from pydantic import TypeAdapter

from ryu_vswitch import __version__
from ryu_vswitch.api import documents, examples
from ryu_vswitch.api.media import JSON, MSGPACK
from ryu_vswitch.api.problems import PROBLEM_JSON, problem
from ryu_vswitch.api.routes import ROUTES, Route

_ABOUT = """An OpenFlow fabric as one big switch, with admitted and enforced bandwidth intents.

Rates go in as text with a unit (`50Mbps`) or as integers in fields that end in `_bps`, and come
out as the latter. Every JSON body may be MessagePack instead, by `Content-Type` and `Accept`.
A request that is refused or fails changes nothing."""

_MEANINGS = {
    200: "Done.",
    201: "Stored, and confirmed by the switches.",
    204: "Done.",
    304: "The copy named in If-None-Match is current.",
    400: "The request cannot be read.",
    401: "The token is missing or wrong.",
    403: "The token is read-only, or the request comes from another site's page.",
    404: "No intent, slice, host, port, switch or view has that name.",
    408: "The body did not arrive in time.",
    409: "It does not fit, or conflicts with another intent or slice.",
    412: "The tag in If-Match is not the current one.",
    413: "The body is too large.",
    415: "The body is neither JSON nor MessagePack.",
    422: "A field or query parameter is malformed.",
    503: "The controller is not ready, or is a standby; `leader` then says where to go.",
}
_PATH_PARAMETERS = {
    "id": "The intent's or slice's id.",
    "kind": "Which view.",
    "link": "A port or a host, for both directions; or a link's id, for one.",
    "port": "A switch port's name.",
    "name": "A switch, or a link by its id or one of its ports.",
}
_TEXT = {"type": "string"}


def openapi_document(needs_token: bool) -> dict[str, Any]:
    kinds = [kind for route in ROUTES for kind in (route.body, route.answer)]
    kinds = [kind for kind in (*kinds, documents.Problem) if kind and not isinstance(kind, str)]
    found, definitions = TypeAdapter.json_schemas(
        [(kind, "validation", TypeAdapter(kind)) for kind in dict.fromkeys(kinds)],
        ref_template="#/components/schemas/{model}",
    )
    schemas = {kind: schema for (kind, _), schema in found.items()}
    named = definitions["$defs"]
    for name, example in examples.ANSWERS.items():
        named[name]["examples"] = [example]
    # The models check these in code, which leaves no trace in their schemas.
    named["IntentRequest"]["oneOf"] = _one_of("rate") + _one_of("volume", "bytes")
    named["CapacityRequest"]["oneOf"] = _one_of("capacity")

    paths: dict[str, dict[str, Any]] = {}
    for route in ROUTES:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, schemas)
    return {
        "openapi": "3.1.0",
        "info": {"title": "ryu-vswitch", "version": __version__, "description": _ABOUT},
        "paths": paths,
        "components": {
            "schemas": named,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
        "security": [{"token": []}] if needs_token else [],
    }


def _one_of(field: str, unit: str = "bps") -> list[dict[str, Any]]:
    return [
        {"title": name, "required": [name], "properties": {name: {"type": kind}}}
        for name, kind in ((field, "string"), (f"{field}_{unit}", "integer"))
    ]


def _operation(route: Route, schemas: dict[Any, Any]) -> dict[str, Any]:
    summary, _, description = (inspect.getdoc(route.handler) or "").partition("\n\n")
    operation = {
        "operationId": route.handler.__name__,
        "tags": [route.path.removeprefix("/v1").split("/")[1]],
        "summary": summary,
        "description": description.replace("\n", " "),
        "parameters": _parameters(route),
        "responses": _responses(route, schemas),
    }
    if route.body:
        shown = examples.REQUESTS[route.handler.__name__]
        content = _either_encoding(schemas[route.body])
        content[JSON]["examples"] = {title: {"value": value} for title, value in shown.items()}
        operation["requestBody"] = {"required": True, "content": content}
    return operation


def _either_encoding(schema: Any, json_type: str = JSON) -> dict[str, Any]:
    return {json_type: {"schema": schema}, MSGPACK: {"schema": schema}}


def _parameters(route: Route) -> list[dict[str, Any]]:
    parameters: list[dict[str, Any]] = []
    for name in re.findall(r"{(\w+)}", route.path):
        values = {"enum": get_args(documents.ViewKind)} if name == "kind" else {"minLength": 1}
        parameters.append(
            {
                "name": name,
                "in": "path",
                "required": True,
                "description": _PATH_PARAMETERS[name],
                "schema": {**_TEXT, **values},
                "example": examples.PATH_PARAMETERS[name],
            }
        )
    for name, field in route.query.model_json_schema()["properties"].items():
        about = field.pop("description")
        # A URL has no null: an optional parameter is left out.
        schema = field["anyOf"][0] if "anyOf" in field else field
        parameters.append({"name": name, "in": "query", "description": about, "schema": schema})
        if route.query.model_fields[name].is_required():
            parameters[-1]["required"] = True
    if route.tagged:
        name = "If-None-Match" if route.method == "GET" else "If-Match"
        parameters.append(
            {"name": name, "in": "header", "description": "An ETag.", "schema": _TEXT}
        )
    if route.answer == "text/event-stream":
        about = "Resume after the event with this id."
        parameters.append(
            {"name": "Last-Event-ID", "in": "header", "description": about, "schema": _TEXT}
        )
    return parameters


def _responses(route: Route, schemas: dict[Any, Any]) -> dict[str, Any]:
    success: dict[str, Any] = {}
    if isinstance(route.answer, str):
        success["content"] = {route.answer: {"schema": _TEXT}}
    elif route.answer:
        success["content"] = _either_encoding(schemas[route.answer])
        if route.tagged:
            success["headers"] = {"ETag": {"schema": _TEXT}}
    responses = {200 if route.answer else 204: success}
    problems = [400, 401, 403, 422, 503, *route.problems, *([408, 413, 415] if route.body else [])]
    if route.method == "POST":
        responses[201] = {**success, "links": _links_to_new(route.path)}
        responses[200] = {**success, "description": "A dry run that fits."}
    if route.tagged and route.method == "GET":
        responses[304] = {}
    elif route.tagged:
        problems.append(412)
    for status in problems:
        content = _either_encoding(schemas[documents.Problem], PROBLEM_JSON)
        facts = examples.BANDWIDTH_REFUSAL if status == 409 and route.method == "POST" else {}
        content[PROBLEM_JSON]["example"] = {**problem(status, _MEANINGS[status]), **facts}
        responses[status] = {"content": content}
    return {
        str(status): {"description": _MEANINGS[status], **responses[status]}
        for status in sorted(responses)
    }


def _links_to_new(path: str) -> dict[str, Any]:
    names = [route.handler.__name__ for route in ROUTES if route.path.startswith(f"{path}/")]
    return {
        name: {"operationId": name, "parameters": {"id": "$response.body#/id"}} for name in names
    }
