"""Writes what the state has changed to the store, all in one commit."""

from __future__ import annotations

import logging
import time
from typing import Optional

from eventlet import tpool

from ryu_vswitch.control.state import State
from ryu_vswitch.errors import NotLeader, VSwitchError
from ryu_vswitch.intents.store import Changes, SqliteStore, Store

logger = logging.getLogger(__name__)

_RETRY_SECONDS = 2.0
_RECORDS_WRITTEN_INLINE = 500


class Saver:
    def __init__(self) -> None:
        # A standby has no store to write to, and may know who has.
        self.store: Optional[Store] = None
        self.leader_url: Optional[str] = None
        self._save_after = 0.0

    def is_due(self, state: State) -> bool:
        """After a failure, what is unsaved waits a while or for the next request."""
        return bool(state.unsaved) and time.monotonic() >= self._save_after

    def save(self, state: State) -> None:
        store = self.store
        if not state.unsaved:
            return
        keys, changes = list(state.unsaved), {}
        for key in keys:
            changes[key] = state.record(*key)
            state.pause()
        try:
            if store is None:
                raise NotLeader("this controller has just lost the lead", leader=self.leader_url)
            if isinstance(store, SqliteStore) and len(changes) > _RECORDS_WRITTEN_INLINE:
                if error := tpool.execute(_attempt, store, changes):
                    raise error
            else:
                store.write(changes)
        except VSwitchError as error:
            logger.warning("the state could not be stored: %s", error)
            self._save_after = time.monotonic() + _RETRY_SECONDS
            raise
        self._save_after = 0.0
        state.unsaved.difference_update(keys)


def _attempt(store: Store, changes: Changes) -> Optional[VSwitchError]:
    """Returns the error, since the thread pool would print a traceback for it."""
    try:
        store.write(changes)
    except VSwitchError as error:
        return error
    return None
