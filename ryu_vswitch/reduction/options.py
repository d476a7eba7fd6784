"""The choices that the algorithms take."""

from __future__ import annotations

from collections.abc import Callable

from ryu_vswitch.errors import BadInput

KINDS = ("routing", "bandwidth")
RULES = ("sound", "published")
METHODS = ("wpp", "dag-opt", "brute-force")
MEASURES = ("nodes", "edges", "both")

# Called with the work done so far and the most there can be.
Progress = Callable[[int, int], None]


def no_progress(done: int, total: int) -> None:
    """The default `Progress`."""


def check_choice(what: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise BadInput(f"{what} must be one of {', '.join(choices)}, not {value!r}")
