"""Takes `active` from intents on a switch that may have fallen back on its fail mode.

Unless that mode is `secure`, Open vSwitch drops all rules and forwards like a plain switch once it
has heard no controller for three of its probe intervals: 15 s by default, and 3 s at the least.
OpenFlow does not show the mode, and the fallback ends as soon as a controller is heard.
"""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Optional

from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.dataplane.reservations import Circuits
from ryu_vswitch.intents.lifecycle import Hindrance
from ryu_vswitch.intents.slices import Reservation
from ryu_vswitch.openflow.channel import Channel

logger = logging.getLogger(__name__)

_FINDER = "fail mode"
_PING_SECONDS, _TRUSTED_SECONDS, _FALLBACK_SECONDS = 1.5, 2.5, 3.0


class FailMode:
    """`adopted` has the switches that are listened to."""

    def __init__(self, state: State, clock: Clock, adopted: Mapping[int, Channel]) -> None:
        self._state, self._clock, self._adopted = state, clock, adopted
        # When each switch was last heard, and its channel's count then.
        self._heard: dict[int, tuple[float, int]] = {}
        self._doubted: set[int] = set()
        self._checked_at = clock.now
        state.inspectors[_FINDER] = self._inspect

    def returned(self, dpid: int, has_rules: bool) -> None:
        """Call when a switch has been read for the first time on its connection."""
        now = self._clock.now
        away = now - self._heard.get(dpid, (now, 0))[0]
        if away >= _FALLBACK_SECONDS and not has_rules:
            logger.warning(
                "switch %s is back after %.0f s without its rules; if it was not restarted, "
                "set its fail_mode to secure",
                self._state.switch_name(dpid),
                away,
            )
        self.answered(dpid)

    def answered(self, dpid: int) -> None:
        self._heard[dpid] = self._clock.now, self._adopted[dpid].heard
        if dpid in self._doubted:
            self._judge(self._doubted - {dpid})

    def check(self) -> None:
        """Call on every tick, once the switches that are down have been given up on."""
        state, now, doubted = self._state, self._clock.now, set()
        was_at, self._checked_at = self._checked_at, now
        for dpid, switch in state.discovery.switches.items():
            channel = self._adopted.get(dpid)
            at, heard = self._heard.setdefault(dpid, (now, -1))
            if channel and channel.heard != heard:
                self._heard[dpid] = now, channel.heard
            elif channel and was_at < at + _PING_SECONDS <= now:
                channel.ping()
            elif switch.present and now - at >= _TRUSTED_SECONDS:
                doubted.add(dpid)
        self._judge(doubted)

    def _judge(self, doubted: set[int]) -> None:
        state, changed, self._doubted = self._state, doubted ^ self._doubted, doubted
        for id in {id for dpid in changed for id in state.crossing(dpid)}:
            state.lifecycle.hinder(id, _FINDER, self._inspect(state.registry.intents[id], ()))
            state.pause()

    def _inspect(self, intent: Reservation, _: Circuits) -> Optional[Hindrance]:
        if not self._doubted:
            return None
        for link, _rate in intent.bookings():
            port_link = self._state.snapshot.port_links.get(link)
            if port_link and port_link.source and port_link.source[0] in self._doubted:
                name = port_link.link.source
                said = f"switch {name} is out of reach, and drops its rules unless its fail_mode"
                return Hindrance(f"{said} is secure", name, cause=None)
        return None
