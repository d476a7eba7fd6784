"""An intent's life, as one table.

Placement decides whether an intent has paths, and only the switches can make it `active`. So
every new placement leads back to `installing`. A pair that is not in the table is a fault in the
caller, and raises KeyError.

                PLACED                 CONFIRMED            HINDERED
    (new) ──────────────> installing ─────────────> active ─────────> hindered
                            │   ^   <─────────────    │    <─────────
                   UNPLACED │   │    PLACED, DOUBTED  │     RELIEVED
                            v   │ PLACED              │ UNPLACED
                          suspended <─────────────────┘

A hindered intent has its booking and its entries, but something keeps them from its traffic. It
leaves that state as an active one does. Callers see it as `installing`.

An intent that has paths before its start is `scheduled`: BOOKED leads there from every state, and
its start is a PLACED like any other.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple, Optional

from ryu_vswitch.intents.slices import Reservation

STATES = "installing", "active", "suspended", "scheduled"
INSTALLING, ACTIVE, SUSPENDED, SCHEDULED = STATES
_HINDERED = "hindered"


class Hindrance(NamedTuple):
    """Why an intent is not enforced. A request is placed round `switch`, or else refused."""

    reason: str
    switch: Optional[str] = None
    # The `cause` of that refusal. None if the request may be repeated, since this should pass.
    cause: Optional[str] = "switch"


class Trigger(Enum):
    # It was given paths, or its entries have changed.
    PLACED = auto()
    # It was given paths for a window that has not begun.
    BOOKED = auto()
    # It has no paths, and books nothing.
    UNPLACED = auto()
    # Every switch on its paths has confirmed its entries.
    CONFIRMED = auto()
    # A switch was found without one of its entries, or has long been out of reach.
    DOUBTED = auto()
    # It has a hindrance, or has lost its last. Only `Lifecycle` fires these two.
    HINDERED = auto()
    RELIEVED = auto()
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
    (ACTIVE, Trigger.HINDERED): _HINDERED,
    (ACTIVE, Trigger.REMOVED): None,
    (_HINDERED, Trigger.PLACED): INSTALLING,
    (_HINDERED, Trigger.UNPLACED): SUSPENDED,
    (_HINDERED, Trigger.DOUBTED): INSTALLING,
    (_HINDERED, Trigger.RELIEVED): ACTIVE,
    (_HINDERED, Trigger.REMOVED): None,
    (SUSPENDED, Trigger.PLACED): INSTALLING,
    (SUSPENDED, Trigger.UNPLACED): SUSPENDED,
    (SUSPENDED, Trigger.REMOVED): None,
    (SCHEDULED, Trigger.PLACED): INSTALLING,
    (SCHEDULED, Trigger.UNPLACED): SUSPENDED,
    (SCHEDULED, Trigger.DOUBTED): SCHEDULED,
    (SCHEDULED, Trigger.REMOVED): None,
    **{(state, Trigger.BOOKED): SCHEDULED for state in (None, *STATES, _HINDERED)},
}


def trigger_for(intent: Optional[Reservation]) -> Trigger:
    """What it means that the registry now has this."""
    if intent is None:
        return Trigger.REMOVED
    if not intent.legs:
        return Trigger.UNPLACED
    return Trigger.BOOKED if intent.window.is_scheduled else Trigger.PLACED


class Lifecycle:
    def __init__(self) -> None:
        self.states: dict[str, str] = {}
        # The intents of which readers have yet to be told.
        self.changed: set[str] = set()
        # For placed intents that have any: each hindrance, by the name of the part that found it.
        self.hindrances: dict[str, dict[str, Hindrance]] = {}

    def fire(self, id: str, trigger: Trigger) -> None:
        state = _NEXT[self.states.get(id), trigger]
        if state is None:
            del self.states[id]
        else:
            self.states[id] = state
        self.changed.add(id)
        if id in self.hindrances:
            if state == ACTIVE:
                self.fire(id, Trigger.HINDERED)
            elif state in (None, SUSPENDED):
                del self.hindrances[id]

    def hinder(self, id: str, finder: str, hindrance: Optional[Hindrance]) -> None:
        """Keep an intent from `active` until the same finder gives None, or it is unplaced."""
        state, found = self.states.get(id), self.hindrances.get(id, {})
        if state in (None, SUSPENDED) or found.get(finder) == hindrance:
            return
        self.changed.add(id)
        if hindrance:
            self.hindrances[id] = {**found, finder: hindrance}
            if state == ACTIVE:
                self.fire(id, Trigger.HINDERED)
            return
        del found[finder]
        if not found:
            del self.hindrances[id]
            if state == _HINDERED:
                self.fire(id, Trigger.RELIEVED)

    def shown(self, id: str) -> tuple[str, Optional[str]]:
        """The state as callers know it, and what hinders the intent, if anything."""
        if found := self.hindrances.get(id):
            state = SCHEDULED if self.states[id] == SCHEDULED else INSTALLING
            return state, "; ".join(found[finder].reason for finder in sorted(found))
        return self.states[id], None
