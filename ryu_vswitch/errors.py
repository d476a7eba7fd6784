"""Every failure that a caller is expected to handle."""

from __future__ import annotations

from typing import Any


class VSwitchError(Exception):
    """A failure whose message is fit to show. `details` holds its machine-readable facts."""

    def __init__(self, message: str, **details: Any) -> None:
        super().__init__(message)
        self.details = details


class BadInput(VSwitchError, ValueError):
    """A file, setting or request is malformed."""


class NotFound(VSwitchError):
    """No intent, host, port or switch has that name."""


class Refused(VSwitchError):
    """A well-formed request does not fit, or conflicts with another. Nothing changed."""


class Outdated(Refused):
    """The caller's copy is not the current one. Nothing changed."""


class NotReady(VSwitchError):
    """The request cannot be served now, and may be repeated."""


class NotLeader(NotReady):
    """This controller is a standby. `details["leader"]` is the leader's URL, when known."""
