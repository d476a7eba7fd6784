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
    """Poll until `condition` returns something true, and return that.

    A long wait slows to five intervals between polls, which take the CPU from what is awaited.
    """
    started = time.monotonic()
    while True:
        value = condition()
        if value:
            return value
        waited = time.monotonic() - started
        if waited > timeout:
            raise LabError(f"waited {timeout:g} s for {what}")
        time.sleep(min(max(interval, waited / 10), 5 * interval))
