"""Reachability between hosts, by the real `ping`."""

from __future__ import annotations

import subprocess
from collections.abc import Callable, Mapping, Sequence
from typing import Any

_PING_EACH = 'for to; do ping -nqc1 -W"$0" "$to" >/dev/null 2>&1 || echo "$to"; done'
_SOURCES_AT_ONCE = 16


def unanswered(
    start_on: Callable[..., subprocess.Popen[Any]],
    sources: Sequence[str],
    host_at: Mapping[str, str],
    timeout: int,
) -> list[tuple[str, str]]:
    """Ping each address once from each source, and return the (source, host) pairs that fail."""
    failed = []
    for first in range(0, len(sources), _SOURCES_AT_ONCE):
        pings = {
            source: start_on(source, "bash", "-c", _PING_EACH, timeout, *host_at)
            for source in sources[first : first + _SOURCES_AT_ONCE]
        }
        for source, process in pings.items():
            failed += [(source, host_at[address]) for address in process.communicate()[0].split()]
    return failed
