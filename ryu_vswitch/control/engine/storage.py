"""Has the store catch up with the state: one write at a time, of all that has changed."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Optional

from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.control.engine.state import RecordKey, State

logger = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5


@dataclass(eq=False)
class Commit:
    """One write, which all requests that arrive before it share."""

    changes: dict[RecordKey, Any] = field(default_factory=dict)
    is_sent: bool = False
    is_done: bool = False
    error: Optional[Exception] = None


class Stored(NamedTuple):
    commit: Commit
    error: Optional[Exception] = None


class Storage:
    """`write` starts a write, and has a Stored event follow."""

    def __init__(self, state: State, clock: Clock, write: Callable[[Commit], None]) -> None:
        self._state, self._clock, self._write = state, clock, write
        self._next: Optional[Commit] = None
        self._writing: Optional[Commit] = None
        self._failed_at: Optional[float] = None

    @property
    def is_busy(self) -> bool:
        return bool(self._state.unsaved or self._next or self._writing)

    def commit(self) -> Commit:
        """The next write. A caller may add changes that the state is to take once they are safe."""
        self._next = self._next or Commit()
        return self._next

    def flush(self, only_requests: bool) -> None:
        """After a failure, what no request waits for is tried again only now and then."""
        state, failed_at = self._state, self._failed_at
        may_retry = failed_at is None or self._clock.now >= failed_at + _RETRY_SECONDS
        if self._writing or not (self._next or (state.unsaved and may_retry and not only_requests)):
            return
        commit, self._next = self.commit(), None
        keys, state.unsaved = state.unsaved, set()
        for key in keys - commit.changes.keys():
            commit.changes[key] = state.record(*key)
            state.pause()
        commit.is_sent, self._writing = True, commit
        self._write(commit)

    def stored(self, event: Stored) -> None:
        commit, error = event
        if commit is not self._writing:
            return
        commit.is_done, commit.error, self._writing = True, error, None
        if error:
            if self._failed_at is None:
                logger.warning("the state could not be stored: %s", error)
            # Writing these keys again also takes back a write whose outcome is unknown.
            self._state.unsaved.update(commit.changes)
        self._failed_at = self._clock.now if error else None
