"""What `doctor` finds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple, Optional

_NAMES_SHOWN = 6


class Finding(NamedTuple):
    """A `problem` breaks something that users rely on, a `warning` may, and a `note` does not."""

    check: str
    status: Literal["ok", "note", "warning", "problem"]
    detail: str
    remedy: Optional[str] = None


def some_of(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more
