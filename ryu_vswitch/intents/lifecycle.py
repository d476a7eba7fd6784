"""An intent's life, as one table.

Placement decides whether an intent has paths, and only the switches can make it `active`. So
`active` is reached from `installing` alone, and every new placement leads back there. A pair that
is not in the table is a fault in the caller, and raises KeyError.

                PLACED                 CONFIRMED
    (new) ──────────────> installing ─────────────> active
                            │   ^   <─────────────    │
                   UNPLACED │   │    PLACED, DOUBTED  │ UNPLACED
                            v   │ PLACED              │
                          suspended <─────────────────┘
"""

from __future__ import annotations

from enum import Enum, auto
from typing import Optional

INSTALLING, ACTIVE, SUSPENDED = STATES = "installing", "active", "suspended"


class Trigger(Enum):
    # It was given paths, or its entries have changed.
    PLACED = auto()
    # It has no paths, and books nothing.
    UNPLACED = auto()
    # Every switch on its paths has confirmed its entries.
    CONFIRMED = auto()
    # A switch was found without one of its entries, or has long been out of reach.
    DOUBTED = auto()
    REMOVED = auto()


# None is the state of an intent that does not exist.
_NEXT: dict[tuple[Optional[str], Trigger], Optional[str]] = {
    (None, Trigger.PLACED): INSTALLING,
    (None, Trigger.UNPLACED): SUSPENDED,
    (INSTALLING, Trigger.PLACED): INSTALLING,
    (INSTALLING, Trigger.UNPLACED): SUSPENDED,
    (INSTALLING, Trigger.CONFIRMED): ACTIVE,
    (INSTALLING, Trigger.DOUBTED): INSTALLING,
    (INSTALLING, Trigger.REMOVED): None,
    (ACTIVE, Trigger.PLACED): INSTALLING,
    (ACTIVE, Trigger.UNPLACED): SUSPENDED,
    (ACTIVE, Trigger.DOUBTED): INSTALLING,
    (ACTIVE, Trigger.REMOVED): None,
    (SUSPENDED, Trigger.PLACED): INSTALLING,
    (SUSPENDED, Trigger.UNPLACED): SUSPENDED,
    (SUSPENDED, Trigger.REMOVED): None,
}


class Lifecycle:
    def __init__(self) -> None:
        self.states: dict[str, str] = {}
        # The intents of which readers have yet to be told.
        self.changed: set[str] = set()

    def fire(self, id: str, trigger: Trigger) -> None:
        state = _NEXT[self.states.get(id), trigger]
        if state is None:
            del self.states[id]
        else:
            self.states[id] = state
        self.changed.add(id)
