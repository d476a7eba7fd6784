"""Sends the reconciler's changes to the switches, and reads back what they hold."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

from ryu_vswitch.control.metrics import Metrics
from ryu_vswitch.control.signals import Signal
from ryu_vswitch.control.state import State
from ryu_vswitch.dataplane.entries import INTENT_METER_IDS, Change, Counters, Key, Meter
from ryu_vswitch.dataplane.reconciler import Phase
from ryu_vswitch.openflow.channel import Channel, Outcome, ReadCounters, Step

logger = logging.getLogger(__name__)


class Installer:
    """It needs no time-outs: a switch that stops answering is closed, which ends all waits."""

    def __init__(
        self,
        channels: Mapping[int, Channel],
        metrics: Metrics,
        drop: Callable[[Channel], None],
        query: Callable[[int], None],
    ) -> None:
        """`drop` is told of a connection that was lost, and `query` of a switch that refused."""
        self._channels, self._metrics, self._drop, self._query = channels, metrics, drop, query
        self._answered = Signal()
        self._awaited = 0
        self._faults = 0
        # A switch is here once for each batch that is still being written to it.
        self._writing: list[Channel] = []
        # Unfinished work: its switch, when it began, and the switch's `heard` then.
        self._work: dict[object, tuple[Channel, float, int]] = {}

    def behind(self, seconds: float) -> set[int]:
        """The switches that answer, but have been at one task for this long. Probes wait there."""
        before = time.monotonic() - seconds
        return {c.dpid for c, at, heard in self._work.values() if at < before and c.heard != heard}

    def sync(self, state: State) -> bool:
        """Send what is due, phase by phase. False if a fault in preparing stopped it short."""
        prepare, steer, clean = state.reconciler.plan()
        if all(
            isinstance(c.new, Meter) and not c.old for changes in prepare.values() for c in changes
        ):
            # A switch refuses a rule whose meter it lacks, so these need no round of their own.
            for dpid, changes in prepare.items():
                steer[dpid] = changes + steer.get(dpid, [])
            prepare = {}
        for phase, plan in zip(Phase, (prepare, steer, clean)):
            faults = self._faults
            for dpid, changes in plan.items():
                self.send(state, dpid, [change.key for change in changes])
                state.pause()
            self._wait()
            if self._faults != faults and phase is not Phase.CLEAN:
                return False
        return True

    def send(self, state: State, dpid: int, keys: Iterable[Key]) -> None:
        """Send the changes that are due for these keys at once, without waiting for the answer."""
        channel = self._channels.get(dpid)
        changes = state.reconciler.sending(dpid, keys) if channel else []
        if not channel or not changes:
            return

        def done(refused: Outcome) -> None:
            if refused is None:
                self._drop(channel)
            elif refused:
                change, error = refused[0]
                name, entry = state.switch_name(dpid), change.new or change.old
                logger.warning(
                    "%s refused %d changes; the first, %s: %s", name, len(refused), entry, error
                )
                for change, error in refused:
                    state.reconciler.refuse(dpid, change, error)
                self._query(dpid)
            self._faults += refused != []

        self._metrics.changes.inc(len(changes))
        self._submit(channel, list(_with_readings(state, dpid, changes)), done)

    def read(self, state: State, channel: Channel) -> int:
        """Learn what a switch holds, and return how many entries were not as believed.

        Raises NotReady if the connection is lost meanwhile.
        """
        # The unwritten rest of a batch counts as installed, and would be found missing.
        self._answered.wait_for(lambda: channel not in self._writing)
        if self._channels.get(channel.dpid) is not channel:
            return 0
        dpid, reconciler = channel.dpid, state.reconciler
        is_audit = dpid in reconciler.known
        reconciler.begin_reading(dpid)
        end = self._begin_work(channel)
        try:
            entries = channel.read_entries()
        finally:
            end()
        if self._channels.get(dpid) is not channel:
            return 0
        surprises = reconciler.adopt(dpid, entries)
        if surprises and is_audit:
            logger.warning("%s: repairing %d entries", state.switch_name(dpid), surprises)
            self._metrics.repairs.inc(surprises)
        if dpid in reconciler.unsettled():
            state.doubted.add(dpid)
        return surprises

    def read_counters(self, state: State) -> None:
        pending = {dpid for dpid, owners in state.reservations.owners.items() if owners}
        pending &= self._channels.keys() & state.reconciler.known

        def done(dpid: int, end: Callable[[], object], _: Outcome) -> None:
            end()
            pending.discard(dpid)
            self._answered.notify()

        for dpid in list(pending):
            receive = partial(state.usage.add, dpid, owners=state.reservations.owners[dpid])
            channel = self._channels[dpid]
            finished = partial(done, dpid, self._begin_work(channel))
            channel.submit([ReadCounters(None, receive)], finished)
        self._answered.wait_for(lambda: not pending)

    def _submit(self, channel: Channel, steps: list[Step], done: Callable[[Outcome], None]) -> None:
        end = self._begin_work(channel)

        def finished(outcome: Outcome) -> None:
            end()
            done(outcome)
            self._awaited -= 1
            if not self._awaited:
                self._answered.notify()

        self._writing.append(channel)
        try:
            channel.submit(steps, finished)
            self._awaited += 1
        finally:
            self._writing.remove(channel)
            self._answered.notify()

    def _begin_work(self, channel: Channel) -> Callable[[], object]:
        """Returns what to call at its end."""
        token = object()
        self._work[token] = channel, time.monotonic(), channel.heard
        return partial(self._work.pop, token)

    def _wait(self) -> None:
        self._answered.wait_for(lambda: not self._awaited)


def _with_readings(state: State, dpid: int, changes: Iterable[Change]) -> Iterator[Step]:
    """Modifying a meter may zero its counters, so they are read just before and just after."""
    usage, owners = state.usage, state.reservations.owners[dpid]

    def rebase(readings: Mapping[int, Counters]) -> None:
        for meter, counters in readings.items():
            usage.rebase(dpid, meter, counters)

    for change in changes:
        old = change.old
        if not isinstance(old, Meter) or old.id not in INTENT_METER_IDS:
            yield change
        elif change.new is None:
            usage.rebase(dpid, old.id, None)
            yield change
        else:
            yield ReadCounters(old.id, partial(usage.add, dpid, owners=owners))
            yield change
            yield ReadCounters(old.id, rebase)
