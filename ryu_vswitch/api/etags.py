"""Entity tags, and the preconditions that name them."""

from __future__ import annotations

import zlib
from typing import Any, Optional

import falcon


def intent_tag(intent: dict[str, Any]) -> str:
    """The last part lets a reader see new measurements or warnings, which outdate no writer."""
    return f"{_identity(intent)}.{zlib.crc32(repr(intent).encode()):08x}"


def names_revision(tag: str, intent: dict[str, Any]) -> bool:
    return tag == str(intent["revision"]) or tag.rpartition(".")[0] == _identity(intent)


def _identity(intent: dict[str, Any]) -> str:
    # An intent that is removed and made again counts its revisions anew.
    return f"{intent['revision']}.{int(intent['created_at'] * 1e6):x}"


def required_tags(request: falcon.Request) -> Optional[list[str]]:
    """The tags of which If-Match wants one to be current. None if any will do."""
    if "HTTP_IF_MATCH" not in request.env:
        return None
    tags = request.if_match or []
    if "*" in tags:
        return None
    return [str(tag) for tag in tags if not getattr(tag, "is_weak", False)]


def required_version(request: falcon.Request) -> Optional[int]:
    """The version of the views that If-Match names. They rise, so only the last can be current."""
    tags = required_tags(request)
    if tags is None:
        return None
    return max((int(tag) for tag in tags if tag.isdecimal() and len(tag) < 20), default=-1)


def has_copy(request: falcon.Request, tag: str) -> bool:
    return any(known in (tag, "*") for known in request.if_none_match or [])
