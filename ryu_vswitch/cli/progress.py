"""A line on the terminal that shows long work is going on."""

from __future__ import annotations

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Optional

from ryu_vswitch.cli.common import printable

_QUIET_SECONDS, _REFRESH_SECONDS = 0.7, 0.2
_ERASE_LINE = "\r\x1b[K"


@contextlib.contextmanager
def working(task: str, time_limit: Optional[float] = None) -> Iterator[Callable[[str], None]]:
    """Show the task and the time it has taken. Yields a function that replaces the text.

    Nothing shows for quick work, or when standard error is not a terminal.
    """
    started, done = time.monotonic(), threading.Event()
    limit = "" if time_limit is None else f" of at most {time_limit:g} s"

    def update(text: str) -> None:
        nonlocal task
        task = text

    def show() -> None:
        if done.wait(_QUIET_SECONDS):
            return
        while True:
            clock = f": {time.monotonic() - started:.0f} s{limit}"
            room = max(shutil.get_terminal_size().columns - len(clock) - 1, 0)
            print(_ERASE_LINE + printable(task)[:room] + clock, end="", file=sys.stderr, flush=True)
            if done.wait(_REFRESH_SECONDS):
                print(_ERASE_LINE, end="", file=sys.stderr, flush=True)
                return

    if not sys.stderr.isatty():
        yield update
        return
    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield update
    finally:
        done.set()
        thread.join()
