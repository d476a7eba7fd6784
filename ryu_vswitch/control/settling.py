"""Follows what no request asked for: faults, new hosts, lapses and the findings of audits.

These are installed first and stored after, since traffic is waiting and nothing has been promised.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Optional

from ryu_vswitch.control.announcer import Announcer
from ryu_vswitch.control.installer import Installer
from ryu_vswitch.control.metrics import Metrics
from ryu_vswitch.control.saving import Saver
from ryu_vswitch.control.signals import Gate
from ryu_vswitch.control.state import State
from ryu_vswitch.control.views import Views
from ryu_vswitch.errors import VSwitchError
from ryu_vswitch.intents.recovery import recover

# How long a path that traffic has left keeps its rules, for packets and caches to drain.
LINGER_SECONDS = 0.5


@dataclass
class Settler:
    """Whoever calls `settle` or `enact` must hold the controller's lock."""

    _installer: Installer
    _saver: Saver
    _views: Views
    _announcer: Announcer
    _metrics: Metrics
    _gate: Gate

    def is_due(self, state: State) -> bool:
        return bool(
            state.fabric_changed
            or state.stale
            or state.doubted
            or state.room_appeared
            or state.lapse_is_due(time.time())
            or state.reservations.lingering_is_over(time.monotonic())
            or self._saver.is_due(state)
        )

    def settle(self, state: State, reconfigured: bool = False) -> None:
        started = time.monotonic()
        fabric_changed = state.fabric_changed or reconfigured
        with self._gate.closed():
            state.reservations.end_lingering(started)
            news = dict.fromkeys(state.lapse(time.time()), "lapsed")
            if fabric_changed or state.room_appeared:
                state.follow_fabric(started, reconfigured)
            moved = state.registry.changes().keys() - news.keys()
            self._commit_book(state, news)
            if fabric_changed or news:
                self._views.follow(state.registry.network)
            news.update(dict.fromkeys(state.doubt() - news.keys(), "changed"))
        self._gate.open()
        self.enact(state, news, started if moved and fabric_changed else None)
        if fabric_changed:
            self._announcer.topology()

    def _commit_book(self, state: State, news: dict[str, str]) -> None:
        changes = state.registry.changes()
        stale, state.stale = state.stale & state.registry.intents.keys(), set()
        state.registry.commit()
        news.update(dict.fromkeys(changes.keys() - news.keys(), "changed"))
        if failed := state.want_intents([*changes, *(stale - changes.keys())]):
            self._bar(state, failed, news)

    def _bar(
        self,
        state: State,
        reasons: Mapping[str, str],
        news: dict[str, str],
        detours: Optional[Mapping[str, set[str]]] = None,
    ) -> None:
        state.barred.update(reasons)
        with self._gate.closed():
            recover(
                state.registry, state.registry.network, state.resolve, (), state.barred, detours
            )
            for id in detours or ():
                if state.registry.intents[id].legs:
                    del state.barred[id]
                    state.detoured = True
            self._commit_book(state, news)
        self._views.follow(state.registry.network)

    def enact(self, state: State, news: dict[str, str], fault_at: Optional[float] = None) -> None:
        """Bring switches and store in line with the registry.

        What a switch refuses goes round that switch, or is suspended.
        """
        shunned: dict[str, set[str]] = {}
        complete = False
        while not complete:
            complete = self._installer.sync(state)
            confirmed, refused = state.confirm()
            news.update(dict.fromkeys(confirmed - news.keys(), "changed"))
            # The others stay where they are, and wait for the audit that a refusal brings on.
            refused = {id: reason for id, reason in refused.items() if state.refusers(id)}
            if refused:
                # Each round shuns another switch, or else suspends, so this ends.
                detours = {}
                for id in refused:
                    if more := state.refusers(id) - shunned.setdefault(id, set()):
                        detours[id] = shunned[id] = shunned[id] | more
                self._bar(state, refused, news, detours)
                complete = False
        if fault_at is not None:
            self._metrics.reroute.observe(time.monotonic() - fault_at)
        state.reservations.start_lingering(time.monotonic() + LINGER_SECONDS)
        # Reserved traffic has been seen to first.
        state.forwarding.update_routes()
        while not self._installer.sync(state):
            pass
        self._announcer.intents(state, news)
        if self._saver.is_due(state):
            with suppress(VSwitchError):
                self._saver.save(state)
