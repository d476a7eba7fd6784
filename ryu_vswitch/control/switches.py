"""The connections to the switches: adopting them, watching them, and auditing their tables."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Optional

import eventlet

from ryu_vswitch.control.installer import Installer
from ryu_vswitch.control.metrics import Metrics
from ryu_vswitch.control.sensing import TICK, Sensing
from ryu_vswitch.control.signals import Signal
from ryu_vswitch.control.state import State
from ryu_vswitch.dataplane.ports import PROBE_RULE
from ryu_vswitch.errors import NotReady
from ryu_vswitch.openflow.channel import Channel
from ryu_vswitch.topology.inventory import Switch

logger = logging.getLogger(__name__)

_KEEPALIVES_A_TIMEOUT = 6
_QUERIES_AN_AUDIT = 4
# How long a switch that all its neighbours have lost may take to show that it is alive.
_LAST_CALLS, _LAST_CALL_SECONDS = 5, 0.02
_WARNINGS_KEPT, _WARNING_SECONDS = 20, 60.0
# With many intents, counters are read less often, so that reading them stays a small cost.
_METERS_READ_A_SECOND = 1000


class Switches:
    def __init__(self, state: State, metrics: Metrics, wake: Callable[[], None]) -> None:
        self.channels: dict[int, Channel] = {}
        self.installer = Installer(self.channels, metrics, self.detach, self._query)
        self.sensing = Sensing(state, self.channels, self.installer, metrics, wake, self._suspect)
        # False until the stored switches are back or have had their time.
        self.warm = False
        # Whether a switch has shown that it follows a later leader.
        self.outranked = False
        self.loops = (self._tick, self._keep_alive, self._audit, self._read_counters)
        self._state, self._settings, self._wake = state, state.settings, wake
        # By address: the warning, and when it was last earned.
        self._turned_away: dict[str, tuple[str, float]] = {}
        self._leading = False
        self._generation: Optional[int] = None
        self._led_since = 0.0
        # When no switch at all was last connected, and the switches that are spared for it.
        self._alone_at = float("-inf")
        self._spared: set[int] = set()
        self._adopting = 0
        self._unanswered: dict[Channel, tuple[int, int]] = {}
        self._audit_wanted: set[int] = set()
        self._audit_signal = Signal()
        # How often each switch was audited for a refusal since the last periodic audit.
        self._queried: Counter[int] = Counter()
        self._next_audit = time.monotonic() + self._settings.audit_interval

    @property
    def busy(self) -> bool:
        pending = self._adopting or self._audit_wanted or self._state.discovery.busy
        return bool(pending or self._absent())

    @property
    def warnings(self) -> list[str]:
        since = time.monotonic() - _WARNING_SECONDS
        found = [warning for warning, at in self._turned_away.values() if at > since]
        if self._spared:
            found.append(f"{len(self._spared)} switches are out of reach, and presumed to forward")
        return found

    def lead(self, state: State, generation: Optional[int]) -> None:
        self._take_role(state, True, generation)
        self._led_since = time.monotonic()
        self._check_warm()

    def stand_by(self, state: State, generation: Optional[int]) -> None:
        self._take_role(state, False, generation)

    def attach(self, channel: Channel) -> None:
        """A switch has connected. An older connection with the same dpid is dropped."""
        if old := self.channels.get(channel.dpid):
            self.detach(old)
        self.channels[channel.dpid] = channel
        self._greet(channel)

    def detach(self, channel: Channel) -> None:
        """Takes the channel, not its dpid: an old connection's end can follow a new one's start."""
        if self.channels.get(channel.dpid) is channel:
            del self.channels[channel.dpid]
            self.sensing.listening.discard(channel.dpid)
            self._state.reconciler.forget(channel.dpid)
            self._state.discovery.disconnect(channel.dpid, time.monotonic())
            logger.info("switch %s disconnected", self._state.switch_name(channel.dpid))
        self._unanswered.pop(channel, None)
        channel.close()

    def turn_away(self, address: str, reason: str) -> None:
        warning = f"a switch at {address} {reason}"
        if warning not in self.warnings:
            logger.warning("%s", warning)
        self.pardon(address)
        self._turned_away[address] = warning, time.monotonic()
        if len(self._turned_away) > _WARNINGS_KEPT:
            del self._turned_away[next(iter(self._turned_away))]

    def pardon(self, address: str) -> None:
        """Drop an address's warning. Another switch there that is at fault will soon renew it."""
        self._turned_away.pop(address, None)

    def audit_soon(self, dpid: int) -> None:
        self._audit_wanted.add(dpid)
        self._audit_signal.notify()

    def await_absent(self) -> None:
        """Wait until the switches that have just been lost are back, or are given up on.

        Until then they count as usable, but traffic moved onto them would find no rules.
        """
        absent, ends = self._absent(), time.monotonic() + 2 * self._settings.switch_timeout
        while self.warm and absent & self._absent() and time.monotonic() < ends:
            eventlet.sleep(TICK)

    def _query(self, dpid: int) -> None:
        """A refusal may mean lost entries. Look only so often, as each audit has it sent again."""
        if self._queried[dpid] < _QUERIES_AN_AUDIT and dpid not in self._audit_wanted:
            self._queried[dpid] += 1
            self.audit_soon(dpid)

    def _suspect(self, dpid: int) -> None:
        """A switch without power leaves its connection open, and detours would wait for it."""
        channel, discovery = self.channels.get(dpid), self._state.discovery

        def last_call(channel: Channel) -> None:
            heard = channel.heard
            channel.submit([], lambda _: None)
            for _ in range(_LAST_CALLS):
                eventlet.sleep(_LAST_CALL_SECONDS)
            if channel.heard == heard and discovery.seems_dead(dpid):
                self.detach(channel)

        if channel and discovery.seems_dead(dpid):
            eventlet.spawn_n(last_call, channel)

    def _absent(self) -> set[int]:
        switches = self._state.discovery.switches.values()
        return {s.dpid for s in switches if s.present and s.lost_at is not None}

    def _take_role(self, state: State, leading: bool, generation: Optional[int]) -> None:
        for dpid in self.channels:
            self._state.reconciler.forget(dpid)
        self._state = self.sensing.state = state
        self._leading, self._generation, self.warm = leading, generation, False
        self.outranked, self._spared = False, set()
        self.sensing.listening.clear()
        for channel in self.channels.values():
            self._greet(channel)

    def _greet(self, channel: Channel) -> None:
        self._adopting += 1
        eventlet.spawn_n(self._adopt, channel, self._state, self._leading, self._generation)

    def _adopt(
        self, channel: Channel, state: State, leading: bool, generation: Optional[int]
    ) -> None:
        dpid = channel.dpid

        def still_wanted() -> bool:
            return self._leading and self._state is state and self.channels.get(dpid) is channel

        try:
            if generation is not None and not channel.claim_role(leading, generation) and leading:
                self.outranked |= still_wanted()
                raise NotReady("it has seen a later leader, or does not support controller roles")
            if still_wanted():
                self.installer.read(state, channel)
                report = channel.describe()
            if not still_wanted():
                return
            frames = state.discovery.connect(report, time.monotonic())
            self.sensing.listening.add(dpid)
            state.reconciler.want(dpid, PROBE_RULE)
            self.installer.send(state, dpid, [PROBE_RULE.key])
            channel.send_frames(frames)
            self.sensing.react()
            logger.info("switch %s connected", state.switch_name(dpid))
            self._check_warm()
        except NotReady as error:
            logger.warning("switch %s was not adopted: %s", state.switch_name(dpid), error)
            self.detach(channel)
        finally:
            self._adopting -= 1

    def _check_warm(self) -> None:
        switches = self._state.discovery.switches.values()
        all_back = all(switch.lost_at is None or not switch.present for switch in switches)
        overdue = time.monotonic() - self._led_since > self._settings.startup_grace
        if not self.warm and (all_back or (overdue and not self._adopting)):
            self.warm = True
            self._give_up_on_lost(0)
            self._wake()

    def _give_up_on_lost(self, patience: float) -> None:
        discovery, now = self._state.discovery, time.monotonic()
        spared = set()
        for dpid, switch in list(discovery.switches.items()):
            if switch.lost_at is None or dpid in self.channels or now - switch.lost_at < patience:
                continue
            if switch.present and self._is_only_out_of_reach(switch, now):
                spared.add(dpid)
            elif switch.present:
                logger.warning("switch %s has not returned, and is taken to be down", switch.name)
                discovery.give_up(dpid, now)
            elif now - switch.lost_at > patience + self._settings.host_timeout:
                discovery.forget(dpid, now)
        if spared and not self._spared:
            logger.warning("all switches were lost together; their paths are kept for their return")
        self._state.doubted |= spared - self._spared
        self._spared = spared
        self.sensing.react()

    def _is_only_out_of_reach(self, switch: Switch, now: float) -> bool:
        """When all switches go at once, the control network has failed, and they still forward.

        Once the first is back, the rest get as long as they would after a restart.
        """
        lost_with_all = switch.lost_at is not None and switch.lost_at <= self._alone_at
        in_time = now - self._alone_at < self._settings.startup_grace or not self.channels
        return lost_with_all and in_time and any(port.linked for port in switch.ports.values())

    def _tick(self) -> None:
        eventlet.sleep(TICK)
        if not self.channels:
            self._alone_at = time.monotonic()
        if self._leading and not self.warm:
            self._check_warm()
        elif self._leading:
            self._give_up_on_lost(self._settings.switch_timeout)
            self.sensing.tick()

    def _keep_alive(self) -> None:
        """Counts unanswered barriers and not seconds, so our own stall condemns no switch."""
        eventlet.sleep(self._settings.switch_timeout / _KEEPALIVES_A_TIMEOUT)
        for channel in list(self.channels.values()):
            heard, silent = self._unanswered.get(channel, (-1, 0))
            silent = silent + 1 if heard == channel.heard else 0
            self._unanswered[channel] = channel.heard, silent
            if silent >= _KEEPALIVES_A_TIMEOUT:
                logger.warning("switch %s stopped answering", self._state.switch_name(channel.dpid))
                self.detach(channel)
            elif silent:
                channel.submit([], lambda _: None)
            self._state.pause()

    def _audit(self) -> None:
        self._audit_signal.wait_for(lambda: self._audit_wanted, self._next_audit - time.monotonic())
        state = self._state
        is_periodic = time.monotonic() >= self._next_audit
        routine = set(self.channels) if is_periodic else set()
        if is_periodic:
            self._next_audit = time.monotonic() + self._settings.audit_interval
            self._queried.clear()
        while self._audit_wanted or routine:
            # One that has a cause goes first. The routine never ends, so it is not pending work.
            has_cause = bool(self._audit_wanted)
            dpid = (self._audit_wanted or routine).pop()
            routine.discard(dpid)
            if self.warm and state is self._state and dpid in self.sensing.listening:
                self._adopting += has_cause
                try:
                    with suppress(NotReady):
                        if self.installer.read(state, self.channels[dpid]):
                            state.unbar()
                finally:
                    self._adopting -= has_cause
                self._wake()
        if is_periodic:
            state.unbar()

    def _read_counters(self) -> None:
        state = self._state
        if self.warm:
            self.installer.read_counters(state)
            state.usage.sample(time.monotonic())
        meters = sum(map(len, state.reservations.owners.values()))
        eventlet.sleep(max(self._settings.stats_interval, meters / _METERS_READ_A_SECOND))
