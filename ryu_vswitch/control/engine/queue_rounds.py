"""Puts queues on a switch's ports, and proves them.

Each switch has one round at a time: a write to its database if one is needed, and then a probe.
"""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Optional

from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.control.engine.databases import Databases
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.dataplane.queues import UNRESERVED, PortQueues
from ryu_vswitch.openflow.channel import Channel, QueuesRead
from ryu_vswitch.ovsdb.messages import BridgeRead, Configured
from ryu_vswitch.topology.frames import QUEUE_PROBE
from ryu_vswitch.topology.inventory import PortId

logger = logging.getLogger(__name__)

# A queue counts a probe only as it leaves, and a port that has just come up may lose one.
_PROBES, _PROBE_SECONDS = 5, 0.1
_RETRY_SECONDS = 1.0
_MISSING = "the switch does not have the queues it was given"
_UNUSED = "a probe did not take its queue, as on the userspace datapath"

# By port number. None removes our queues.
Writes = Mapping[int, Optional[PortQueues]]


@dataclass
class Known:
    """What is known of a port's queues, while its link and its switch's connection last."""

    proven: Optional[PortQueues] = None
    # Why the last probe failed. The queues are then removed and made again, unless they were new.
    failure: Optional[str] = None
    is_new: bool = False
    is_hopeless: bool = False
    is_audit_due: bool = False
    qdisc: Optional[str] = None
    # Since when it has lacked what is wanted, and since when nothing has spoken against queues.
    short_since: float = math.inf
    free_since: float = math.inf


@dataclass
class _Round:
    queues: dict[int, Optional[PortQueues]]
    # The order that is awaited; None once it is the probe's turn.
    serial: Optional[int]
    unproven: set[int]
    probes: int = 0


class Rounds:
    """Events only leave notes: in `ports`, and in `due` the switches that need another look."""

    def __init__(
        self, state: State, clock: Clock, databases: Databases, adopted: Mapping[int, Channel]
    ) -> None:
        self.ports: dict[PortId, Known] = defaultdict(Known)
        self.due: set[int] = set()
        self.under_way: dict[int, _Round] = {}
        # By switch, if its last write failed: when to try again, and the error.
        self.failed_writes: dict[int, tuple[float, str]] = {}
        self._state, self._clock, self._databases, self._adopted = state, clock, databases, adopted
        # The connection through which each switch's queues were proven.
        self._channels: dict[int, Channel] = {}
        clock.every(state.settings.audit_interval, self._audit)

    def coming(self, port_id: PortId) -> Optional[PortQueues]:
        """What the port will have once the round under way has ended."""
        proven, round = self.ports[port_id].proven, self.under_way.get(port_id[0])
        return round.queues.get(port_id[1], proven) if round else proven

    def covers(self, port_id: PortId, wanted: PortQueues) -> bool:
        both = self.ports[port_id].proven, self.coming(port_id)
        return all(each and each.covers(wanted) for each in both)

    def can_write(self, dpid: int) -> bool:
        retry_at, _ = self.failed_writes.get(dpid, (0.0, ""))
        return self._databases.reaches(dpid) and self._clock.now >= retry_at

    def begin(self, dpid: int, writes: Writes, audits: Mapping[int, PortQueues]) -> None:
        anew = frozenset(n for n in writes if self.ports[dpid, n].failure == _MISSING)
        serial = self._databases.order(dpid, writes, anew) if writes else None
        queues = {**audits, **writes}
        round = self.under_way[dpid] = _Round(queues, serial, {n for n in queues if queues[n]})
        if not writes:
            self._probe(dpid, round)

    def forget(self, port_id: PortId) -> None:
        """The port may come back as another interface, of which this round would say nothing."""
        self.ports.pop(port_id, None)
        if round := self.under_way.get(port_id[0]):
            round.unproven.discard(port_id[1])

    def follow_connections(self) -> None:
        """A switch that has connected anew may have restarted, so nothing of it is proven."""
        if self._channels == self._adopted:
            return
        changed = {dpid for dpid, _ in self._channels.items() ^ self._adopted.items()}
        self._channels = dict(self._adopted)
        for port_id in [port_id for port_id in self.ports if port_id[0] in changed]:
            del self.ports[port_id]
        for dpid in changed:
            self.under_way.pop(dpid, None)
        self.due |= changed

    def look_again(self, seconds: float, dpid: int) -> None:
        self._clock.after(seconds, partial(self.due.add, dpid))

    def bridge_read(self, event: BridgeRead) -> None:
        self.due.add(event.dpid)
        round = self.under_way.get(event.dpid)
        if event.ports is None and round and round.serial:
            self._abandon(event.dpid)

    def configured(self, event: Configured) -> None:
        round = self.under_way.get(event.dpid)
        if not round or round.serial != event.serial:
            return
        if event.error:
            name = self._state.switch_name(event.dpid)
            if event.dpid not in self.failed_writes:
                logger.warning("the queues of %s could not be set: %s", name, event.error)
            self.failed_writes[event.dpid] = self._clock.now + _RETRY_SECONDS, event.error
            self.look_again(_RETRY_SECONDS, event.dpid)
            self._abandon(event.dpid)
        else:
            self.failed_writes.pop(event.dpid, None)
            self._probe(event.dpid, round)

    def queues_read(self, event: QueuesRead) -> None:
        dpid, round = event.channel.dpid, self.under_way.get(event.channel.dpid)
        if not round or round.serial or self._channels.get(dpid) is not event.channel:
            return
        for number in list(round.unproven):
            known, queues = self.ports[dpid, number], round.queues[number]
            sent = event.packets.get(number, {})
            assert queues
            if not all(id in sent for id, _ in queues.minimums):
                known.proven, known.failure = None, _MISSING
            elif sent[UNRESERVED]:
                if queues != known.proven:
                    # More may be wanted by now, and that has its own time to come.
                    known.short_since = math.inf
                known.proven, known.is_new = queues, False
            elif round.probes < _PROBES:
                continue
            else:
                known.proven, known.failure = None, _UNUSED
            round.unproven.discard(number)
        self.due.add(dpid)
        if round.unproven:
            self._clock.after(_PROBE_SECONDS, partial(self._probe, dpid, round))
        else:
            del self.under_way[dpid]

    def _probe(self, dpid: int, round: _Round) -> None:
        if self.under_way.get(dpid) is not round:
            return
        round.serial, round.probes = None, round.probes + 1
        if round.unproven:
            self._channels[dpid].probe_queues(sorted(round.unproven), UNRESERVED, QUEUE_PROBE)
        else:
            del self.under_way[dpid]
            self.due.add(dpid)

    def _abandon(self, dpid: int) -> None:
        """A write that was not answered may or may not have been made."""
        for number, queues in self.under_way.pop(dpid).queues.items():
            known = self.ports[dpid, number]
            known.is_audit_due = True
            if queues != known.proven:
                known.proven = None
        self.due.add(dpid)

    def _audit(self) -> None:
        for known in self.ports.values():
            known.is_audit_due = True
        self.due.update(self._channels)
