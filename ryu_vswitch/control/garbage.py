"""Keeps Python's full garbage collections short, since each one stops the event loop.

Their cost grows with all that is alive, and 10,000 intents take it past 100 ms. So whatever
survives a slow collection is frozen, which leaves it out of later ones. Intents and rules have no
cycles, so they are still freed as soon as they are dropped.
"""

from __future__ import annotations

import gc
import time
from typing import Any

_OLDEST_GENERATION = 2
_SLOW_SECONDS = 0.01
# Python's own are 700, 10 and 10. The last decides how much gathers for one full collection.
_THRESHOLDS = 700, 10, 3


def keep_collections_short() -> None:
    started = 0.0

    def observe(phase: str, info: dict[str, Any]) -> None:
        nonlocal started
        if info["generation"] != _OLDEST_GENERATION:
            return
        if phase == "start":
            started = time.process_time()
        elif time.process_time() - started > _SLOW_SECONDS:
            gc.freeze()

    gc.freeze()
    gc.set_threshold(*_THRESHOLDS)
    gc.callbacks.append(observe)
    gc.enable()


def reconsider_frozen() -> None:
    """Call on dropping something large that does have cycles, or it would never be freed."""
    gc.unfreeze()
