"""Entity tags, and the preconditions that name them."""

from __future__ import annotations

import zlib
from typing import Any, Optional

import falcon


def intent_tag(intent: dict[str, Any]) -> str:
    """`REVISION.CHECKSUM`: a reader sees new measurements, and a writer is not outdated by them."""
    rest = repr((intent["state"], intent["created_at"], intent["usage"]))
    return f"{intent['revision']}.{zlib.crc32(rest.encode()):08x}"


def required_tags(request: falcon.Request) -> Optional[list[str]]:
    """The tags of which If-Match wants one to be current. None if any will do."""
    if "HTTP_IF_MATCH" not in request.env:
        return None
    tags = request.if_match or []
    if "*" in tags:
        return None
    return [str(tag) for tag in tags if not getattr(tag, "is_weak", False)]


def has_copy(request: falcon.Request, tag: str) -> bool:
    return any(known in (tag, "*") for known in request.if_none_match or [])
