"""Which switches count as part of the fabric while they are not connected.

A start presumes the stored fabric. While some switches are back with our entries and others are
awaited, nothing is changed, so that no path is judged dead too soon. A switch that holds nothing of
ours has nothing to preserve, and is served at once.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Collection
from typing import NamedTuple, Optional

from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.control.engine.rollouts import LINGER_SECONDS, Rollouts
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.dataplane.reconciler import Phase
from ryu_vswitch.topology.inventory import Switch, SwitchReport

logger = logging.getLogger(__name__)

_REMEDY = "`ryu-vswitch intent rm --all` removes intents, and `run --fresh` starts with nothing"


class _Arrival(NamedTuple):
    at: float
    had_entries: bool


class Presence:
    """`connected` has the dpids that have a connection, adopted or not."""

    def __init__(
        self, state: State, clock: Clock, rollouts: Rollouts, connected: Collection[int]
    ) -> None:
        self.ready = False
        self._state, self._clock, self._rollouts, self._connected = (
            state,
            clock,
            rollouts,
            connected,
        )
        self._arrivals: dict[int, _Arrival] = {}
        self._grace_ends: Optional[float] = None
        self._drained_at: Optional[float] = None
        # When no switch at all was last connected, and the switches that are spared for it.
        self._alone_at = -math.inf
        self._spared: set[int] = set()
        # The intents that an earlier network left behind.
        self._inherited: set[str] = set()

    @property
    def absent(self) -> set[int]:
        """The switches that are lost and not yet given up on."""
        switches = self._state.discovery.switches.values()
        return {s.dpid for s in switches if s.present and s.lost_at is not None}

    def warnings(self) -> list[str]:
        found = []
        if self._spared:
            found.append(f"{len(self._spared)} switches are out of reach, and presumed to forward")
        if inherited := len(self._inherited & self._state.lifecycle.states.keys()):
            found.append(
                f"this is a new network, and {inherited} intent(s) made for the one before it "
                f"still limit its hosts; {_REMEDY}"
            )
        return found

    def begin(self) -> None:
        """Call on taking the lead."""
        state, now = self._state, self._clock.now
        for switch in state.discovery.switches.values():
            switch.lost_at = now
        for host in state.hosts.by_mac.values():
            host.seen_at = now
        self._grace_ends = now + state.settings.startup_grace
        self.check()

    def arrive(self, report: SwitchReport, has_entries: bool) -> None:
        """Call when a switch has been read, before discovery hears of it."""
        known = self._state.discovery.switches.get(report.dpid)
        if known and not has_entries and self._is_new_network(known, report):
            self._forget_old_network()
        if has_entries and self._grace_ends is not None:
            self._state.reconciler.held_back.add(report.dpid)
        self._arrivals[report.dpid] = _Arrival(self._clock.now, has_entries)

    def leave(self, dpid: int) -> None:
        self._arrivals.pop(dpid, None)
        self._state.discovery.disconnect(dpid, self._clock.now)

    def check(self) -> None:
        """Call on every tick, and when a switch has arrived."""
        if not self._connected:
            self._alone_at = self._clock.now
        if self._grace_ends is None:
            self._give_up_on_lost(self._state.settings.switch_timeout)
            return
        is_overdue = self._clock.now > self._grace_ends and len(self._arrivals) == len(
            self._connected
        )
        if is_overdue or not self.absent:
            self._grace_ends, self.ready = None, True
            self._give_up_on_lost(0)
        else:
            self.ready = bool(self._arrivals) and not self._state.reconciler.held_back

    def catch_up(self) -> bool:
        """Allow the next phase of mending what a start has found, if the last is confirmed."""
        reconciler = self._state.reconciler
        if self._grace_ends is not None or not reconciler.held_back or not reconciler.is_idle:
            return False
        if reconciler.ceiling == Phase.STEER and self._is_draining():
            return False
        for dpid in reconciler.held_back:
            self._rollouts.review(dpid)
        reconciler.raise_ceiling()
        return True

    def _is_draining(self) -> bool:
        """Packets may still be on paths that the start has left, as all are after an upgrade."""
        reconciler, now = self._state.reconciler, self._clock.now
        if self._drained_at is None:
            has_left_overs = not all(
                reconciler.agrees(dpid) for dpid in reconciler.held_back if reconciler.is_read(dpid)
            )
            self._drained_at = now + LINGER_SECONDS * has_left_overs
        return now < self._drained_at

    def _is_new_network(self, known: Switch, report: SwitchReport) -> bool:
        """As when Mininet is started again: a known dpid, new interfaces, no old neighbour."""
        lost_at = known.lost_at if known.lost_at is not None else math.inf
        has_stayed = any(had or at < lost_at for at, had in self._arrivals.values())
        macs = {port.mac for port in known.ports.values()}
        return not has_stayed and macs.isdisjoint(port.mac for port in report.ports)

    def _forget_old_network(self) -> None:
        state = self._state
        for dpid in state.discovery.switches.keys() - self._arrivals.keys():
            state.discovery.forget(dpid, self._clock.now)
        self._spared, self._inherited = set(), set(state.registry.intents)
        if kept := state.summary():
            logger.warning("this is a new network, to which the %s still apply; %s", kept, _REMEDY)

    def _give_up_on_lost(self, patience: float) -> None:
        state, now = self._state, self._clock.now
        spared = set()
        for dpid, switch in list(state.discovery.switches.items()):
            if switch.lost_at is None or dpid in self._connected or now - switch.lost_at < patience:
                continue
            if switch.present and self._is_only_out_of_reach(switch):
                spared.add(dpid)
            elif switch.present:
                logger.warning("switch %s has not returned, and is taken to be down", switch.name)
                state.discovery.give_up(dpid, now)
            elif now - switch.lost_at > patience + state.settings.host_timeout:
                state.discovery.forget(dpid, now)
        if spared and not self._spared:
            logger.warning("all switches were lost together; their paths are kept for their return")
        for dpid in spared - self._spared:
            self._rollouts.doubt(state.crossing(dpid) & state.reservations.circuits.keys())
        self._spared = spared

    def _is_only_out_of_reach(self, switch: Switch) -> bool:
        """When all switches go at once, the control network has failed, and they still forward.

        Once the first is back, the rest get as long as they would after a restart.
        """
        lost_with_all = switch.lost_at is not None and switch.lost_at <= self._alone_at
        grace = self._state.settings.startup_grace
        in_time = self._clock.now - self._alone_at < grace or not self._connected
        return lost_with_all and in_time and any(port.linked for port in switch.ports.values())
