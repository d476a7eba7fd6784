"""Rebuilding the state from the store's records."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Optional

from ryu_vswitch.control.engine import records
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.dataplane.circuits import Ids
from ryu_vswitch.errors import BadInput, Refused
from ryu_vswitch.intents.lifecycle import Trigger, trigger_for
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.intents.slices import Reservation
from ryu_vswitch.intents.store import Records


def restore(state: State, stored: Records, now: float) -> None:
    """Presume the fabric is as stored, so that what is wanted equals what the switches hold."""
    for key, record in stored.get(records.CAPACITY, {}).items():
        with _reading(records.CAPACITY, key):
            state.capacities.overrides[key] = int(record["capacity_bps"])
    state.drains = frozenset(stored.get(records.DRAIN, ()))
    for key, record in stored.get(records.SWITCH, {}).items():
        with _reading(records.SWITCH, key):
            switch = records.read_switch(key, record)
            for port in () if state.settings.ovsdb else switch.ports.values():
                port.lends, port.ceiling = False, 0
            state.discovery.restore(switch, now)
        state.pause()
    restore_hosts(state, stored.get(records.HOST, {}), now)
    state.follow_fabric(now)
    state.registry.move_to(state.snapshot.bookable)
    while state.forwarding.has_routes_due:
        state.forwarding.update_routes()
    state.unsaved.clear()
    intents, slices = (stored.get(kind, {}) for kind in (records.INTENT, records.SLICE))
    restore_intents(state, records.intents_among(intents, slices))
    # Have the next leader check that each name still means the same host.
    state.discovery.changed.update(state.discovery.switches)


def restore_hosts(state: State, stored: Mapping[str, Optional[Any]], now: float) -> None:
    """Put these hosts as they are stored; None removes one."""
    # All go first, since an address or a name may have passed from one to another.
    for mac in stored:
        state.hosts.remove(mac)
    for mac, record in stored.items():
        if record is not None:
            with _reading(records.HOST, mac):
                state.hosts.restore(records.read_host(mac, record, now))


def restore_intents(state: State, stored: Mapping[str, Optional[Any]]) -> None:
    """Put these intents as they are stored, `active` on the writer's word; None removes one."""
    registry, reservations, fire = state.registry, state.reservations, state.lifecycle.fire
    found = []
    for id, record in stored.items():
        if id in registry.intents:
            registry.drop(id)
            reservations.drop(id)
            fire(id, Trigger.REMOVED)
        if record is not None:
            with _reading(*records.key_of(id)):
                found.append(records.read_intent(id, record))
        state.pause()
    for intent, ids in sorted(found, key=lambda pair: pair[0].rank):
        with _reading(*records.key_of(intent.id)):
            intent = _enter(state, intent, ids)
        fire(intent.id, trigger_for(intent))
        for name, endpoint in intent.endpoints():
            if state.endpoints.get(name, endpoint) != endpoint:
                state.disputed.add(name)
            state.endpoints[name] = endpoint
        if intent.legs and not intent.window.is_scheduled:
            fire(intent.id, Trigger.CONFIRMED)
        state.pause()
    for id in sorted(registry.displaced, key=lambda id: registry.intents[id].rank):
        registry.book_again(id)
        state.pause()
    registry.commit()
    state.follow_bookings()


def _enter(state: State, intent: Reservation, ids: list[Ids]) -> Reservation:
    """Returns the intent as the registry now has it."""
    try:
        _put(state.registry, intent)
        if not intent.window.is_scheduled:
            state.reservations.restore(intent, state.snapshot, ids)
        # They differ for one prepared ahead of its start, and for a whole port in format 1.
        if state.reservations.ids(intent.id) == ids:
            return intent
    except Refused as error:
        # The headroom or the topology file is not what it was, or two matches have one rule.
        is_short = error.details["cause"] == "bandwidth"
        reason = "its path no longer has room" if is_short else str(error)
        intent = intent._replace(legs=(), reason=reason, revision=intent.revision + 1)
        state.registry.put(intent)
    state.unsaved.add(records.key_of(intent.id))
    return intent


def _put(registry: Registry, intent: Reservation) -> None:
    """A displaced booking is stored where it was, and others may have that room by now."""
    is_scheduled, ledger = intent.window.is_scheduled, registry.ledger
    if (is_scheduled or registry.scheduled) and not ledger.fits(intent.bookings(), intent.window):
        if is_scheduled:
            registry.displaced.add(intent.id)
        else:
            registry.make_way(intent)
    try:
        registry.put(intent)
    except Refused:
        registry.displaced.discard(intent.id)
        raise


@contextmanager
def _reading(kind: str, key: str) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise BadInput(
            f"the stored {kind} {key!r} is damaged ({error!r}); nothing was overwritten"
        ) from None
