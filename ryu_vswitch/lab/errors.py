"""How a lab fails, and how it waits."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Optional, TypeVar

from ryu_vswitch.errors import VSwitchError

Value = TypeVar("Value")


class LabError(VSwitchError):
    """The lab could not be built, a command in it failed, or a wait ran out."""


def wait_for(
    condition: Callable[[], Optional[Value]],
    what: str = "a condition",
    timeout: float = 30.0,
    interval: float = 0.02,
) -> Value:
    """Poll until `condition` returns something true, and return that."""
    deadline = time.monotonic() + timeout
    while True:
        value = condition()
        if value:
            return value
        if time.monotonic() > deadline:
            raise LabError(f"waited {timeout:g} s for {what}")
        time.sleep(interval)
