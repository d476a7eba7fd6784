"""Failures as RFC 9457 problem documents."""

from __future__ import annotations

import logging
from http import HTTPStatus
from typing import Any

import falcon

from ryu_vswitch.errors import (
    BadInput,
    NotFound,
    NotLeader,
    NotReady,
    Outdated,
    Refused,
    VSwitchError,
)

logger = logging.getLogger(__name__)

PROBLEM_JSON = "application/problem+json"
# A subclass comes before its base.
_STATUSES = ((BadInput, 422), (NotFound, 404), (Outdated, 412), (Refused, 409), (NotReady, 503))


class Rejected(VSwitchError):
    """A request that HTTP's own rules turn away, before the service sees it."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def problem(status: int, detail: str) -> dict[str, Any]:
    title = HTTPStatus(status).phrase
    return {"type": "about:blank", "title": title, "status": status, "detail": detail}


def problem_from(error: Exception, request: falcon.Request) -> dict[str, Any]:
    if isinstance(error, Rejected):
        return problem(error.status, str(error))
    if isinstance(error, falcon.HTTPRouteNotFound):
        return problem(404, f"nothing is at {request.path[:200]}; /docs lists the routes")
    if isinstance(error, falcon.HTTPMethodNotAllowed):
        return problem(405, f"this route takes {dict(error.headers or {})['Allow']}")
    if isinstance(error, falcon.HTTPError):
        return problem(error.status_code, error.description or error.title)
    for kind, status in _STATUSES:
        if isinstance(error, kind):
            # Clients know a standby by this field, so it is there even while nobody leads.
            standby = {"leader": None} if isinstance(error, NotLeader) else {}
            return {**standby, **error.details, **problem(status, str(error))}
    logger.error("%s %r failed", request.method, request.path, exc_info=error)
    return problem(500, "the controller failed to answer; its log says why")
