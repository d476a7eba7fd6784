"""The one connection that speaks for each dpid, and whether it still answers."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Optional

from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.openflow.channel import Channel, Connected, TurnedAway

logger = logging.getLogger(__name__)

# Silence is counted in turns and not seconds, so that a stall of ours condemns no switch.
_TURNS = 6
# How long a connection has to show that it is alive when another claims its dpid.
_CHALLENGE_SECONDS = 1.0
_WARNINGS_KEPT, _WARNING_SECONDS = 20, 60.0


@dataclass(eq=False)
class Connection:
    channel: Channel
    # What the switch has been asked and has not answered: when, and its `heard` then.
    tasks: dict[str, tuple[float, int]] = field(default_factory=dict)
    silent_turns: int = 0
    last_heard: int = -1


class Connections:
    """`opened` and `closed` are told when a dpid gains or loses its connection."""

    def __init__(
        self,
        clock: Clock,
        timeout: float,
        opened: Callable[[Connection], None],
        closed: Callable[[Connection], None],
    ) -> None:
        self.by_dpid: dict[int, Connection] = {}
        self._opened, self._closed = opened, closed
        # When a switch was last connected.
        self.had_any_at = clock.now
        self._clock, self._timeout = clock, timeout
        # Later connections with a dpid that is taken. They stay open and unused, since a switch
        # that is dropped only comes back.
        self._rivals: dict[int, list[Channel]] = defaultdict(list)
        # By address: the warning, and when it was last earned.
        self._turned_away: dict[str, tuple[str, float]] = {}
        self._twins: dict[Channel, str] = {}
        clock.every(timeout / _TURNS, self._keep_alive)

    def warnings(self) -> list[str]:
        since = self._clock.now - _WARNING_SECONDS
        recent = [warning for warning, at in self._turned_away.values() if at > since]
        return [*recent, *self._twins.values()]

    def of(self, channel: Channel) -> Optional[Connection]:
        """By identity, since an old connection's events can follow a new one's start."""
        connection = self.by_dpid.get(channel.dpid)
        return connection if connection and connection.channel is channel else None

    def connected(self, event: Connected) -> None:
        channel = event.channel
        # Another switch at that address that is at fault will soon renew its warning.
        self._turned_away.pop(channel.address, None)
        self._rivals[channel.dpid].append(channel)
        if holder := self.by_dpid.get(channel.dpid):
            self.challenge(
                holder, _CHALLENGE_SECONDS, on_answer=lambda: self._report(holder, channel)
            )
        else:
            self._promote(channel.dpid)

    def drop(self, channel: Channel) -> None:
        dpid = channel.dpid
        if connection := self.of(channel):
            del self.by_dpid[dpid]
            self._closed(connection)
            self._promote(dpid)
            # A twin takes over only if the switch itself stays away.
            self._clock.after(self._timeout, lambda: self._promote(dpid, even_a_twin=True))
        elif channel in self._rivals.get(dpid, ()):
            self._rivals[dpid].remove(channel)
            self._twins.pop(channel, None)
        channel.close()

    def challenge(
        self,
        connection: Connection,
        seconds: float,
        seems_dead: Callable[[], bool] = lambda: True,
        on_answer: Callable[[], None] = lambda: None,
    ) -> None:
        """Drop the connection unless it is heard from within about that long."""
        channel, heard = connection.channel, connection.channel.heard

        def turn(left: int) -> None:
            if channel.heard != heard:
                on_answer()
            elif left:
                self._clock.after(seconds / _TURNS, lambda: turn(left - 1))
            elif seems_dead():
                self.drop(channel)

        channel.ping()
        turn(_TURNS)

    def behind(self, seconds: float) -> set[int]:
        """The switches that answer, but have been at one task for this long. Probes wait there."""
        before = self._clock.now - seconds
        return {
            dpid
            for dpid, each in self.by_dpid.items()
            if any(at < before and each.channel.heard != heard for at, heard in each.tasks.values())
        }

    def turned_away(self, event: TurnedAway) -> None:
        warning = f"a switch at {event.address} {event.reason}"
        if warning not in self.warnings():
            logger.warning("%s", warning)
        self._turned_away.pop(event.address, None)
        self._turned_away[event.address] = warning, self._clock.now
        if len(self._turned_away) > _WARNINGS_KEPT:
            del self._turned_away[next(iter(self._turned_away))]

    def _promote(self, dpid: int, even_a_twin: bool = False) -> None:
        rivals = [each for each in self._rivals[dpid] if even_a_twin or each not in self._twins]
        if rivals and dpid not in self.by_dpid:
            self._rivals[dpid].remove(rivals[-1])
            self._twins.pop(rivals[-1], None)
            connection = self.by_dpid[dpid] = Connection(rivals[-1])
            self.had_any_at = self._clock.now
            self._opened(connection)

    def _report(self, holder: Connection, rival: Channel) -> None:
        """Both answer. With the same ports, it is one switch that has connected twice."""
        kept, other = holder.channel.describe(), rival.describe()
        macs = {port.mac for port in kept.ports}
        if rival in self._rivals[rival.dpid] and macs.isdisjoint(port.mac for port in other.ports):
            self._twins[rival] = (
                f"switch {other.name} at {rival.address} is ignored, since it has the datapath id "
                f"of {kept.name}, {rival.dpid:016x}; give it its own other-config:datapath-id"
            )
            logger.warning("%s", self._twins[rival])

    def _keep_alive(self) -> None:
        for connection in list(self.by_dpid.values()):
            channel, self.had_any_at = connection.channel, self._clock.now
            is_silent = connection.last_heard == channel.heard
            connection.silent_turns = connection.silent_turns + 1 if is_silent else 0
            connection.last_heard = channel.heard
            if connection.silent_turns >= _TURNS:
                logger.warning(
                    "switch %s stopped answering", channel.describe().name or channel.dpid
                )
                self.drop(channel)
            elif is_silent:
                channel.ping()
