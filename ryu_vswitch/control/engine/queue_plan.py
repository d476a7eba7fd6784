"""Which ports may have our queues, and which queues the bookings ask of each."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Optional

from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.control.engine.timetable import LEAD_SECONDS
from ryu_vswitch.dataplane.queues import PortQueues, port_queues
from ryu_vswitch.intents.ledger import totals_of
from ryu_vswitch.intents.slices import Reservation
from ryu_vswitch.local.reading import OUR_QDISC, OVS_QDISC
from ryu_vswitch.ovsdb.messages import CONSENT, PortRow
from ryu_vswitch.topology.inventory import PortId, SwitchPort
from ryu_vswitch.topology.snapshot import Snapshot

# Before 3.3, Open vSwitch gives HTB its rates as 32 bits of bytes a second.
_FASTEST = 8 * (2**32 - 1)
_TO_CONSENT = f"external_ids:{CONSENT}=true on the port or its bridge lets ours replace it"


def has_other_qdisc(port: SwitchPort, row: Optional[PortRow]) -> bool:
    is_other = port.local.qdisc not in (None, "", OUR_QDISC, OVS_QDISC)
    return is_other and not (row and row.has_consent)


def why_not(state: State, port: SwitchPort, row: Optional[PortRow]) -> Optional[str]:
    """Why the port must not have our queues, as far as is known."""
    link = state.snapshot.leaving[port.port_id].link
    if not (state.settings.forwarding and state.settings.isolation):
        return "queues need forwarding and isolation"
    if not state.discovery.switches[port.dpid].has_meters:
        return "the switch has no meters"
    if has_other_qdisc(port, row):
        return f"it has a qdisc that is not ours ({port.local.qdisc})"
    if link.id in state.snapshot.at_veth_speed:
        return "its capacity is only what a veth claims"
    if link.id in state.snapshot.guessed:
        return "its capacity is a guess"
    if link.capacity > _FASTEST:
        return "it is faster than Open vSwitch's queues can be set"
    if row and row.kind:
        return f"a port of its type ({row.kind}) has no queues"
    if row and not row.has_consent and not row.queues:
        if row.other_qos is not None:
            return f"it has a QoS that is not ours ({row.other_qos})"
        if port.local.qdisc is None:
            return f"its qdisc cannot be seen from the controller's machine; {_TO_CONSENT}"
    return None


class QueuePlan:
    def __init__(self, state: State, clock: Clock) -> None:
        self.wanted: dict[PortId, PortQueues] = {}
        self._clock = clock
        self._state, self._snapshot, self._seen = state, Snapshot(), (-1, -1, -1)
        # By link: what is booked in the shared queue, and in intents' own queues.
        self._shared: dict[str, int] = {}
        self._own: dict[str, dict[int, int]] = {}

    def follow(self) -> set[int]:
        """Take in the fabric and its bookings. Returns the switches that need another look."""
        state, snapshot = self._state, self._state.snapshot
        ledger, borrowers = state.registry.ledger, state.reservations.borrowers
        seen = ledger.changes, state.booking_changes, borrowers.changes
        if snapshot is self._snapshot and seen == self._seen:
            return set()
        was_shared, was_own, self._seen = self._shared, self._own, seen
        self._share_out()
        links = {link for link, _ in was_shared.items() ^ self._shared.items()}
        links.update(k for k in {*was_own, *self._own} if was_own.get(k) != self._own.get(k))
        dpids: set[int] = set()
        if snapshot is not self._snapshot:
            self._snapshot, self.wanted = snapshot, {}
            links, dpids = set(snapshot.port_links), set(snapshot.dpids.values())
        for link in links & snapshot.port_links.keys():
            port_link = snapshot.port_links[link]
            if port_link.source:
                bookings = self._shared.get(link, 0), self._own.get(link, {})
                queues = port_queues(port_link.link.capacity, *bookings, state.settings.headroom)
                if self.wanted.get(port_link.source) != queues:
                    self.wanted[port_link.source] = queues
                    dpids.add(port_link.source[0])
            state.pause()
        return dpids

    def _share_out(self) -> None:
        """The ledger's holds count, so a queue is lowered only once its traffic has left.

        So does what is about to start, which then finds its queue raised.
        """
        registry, borrowers = self._state.registry, self._state.reservations.borrowers
        shared, own = Counter(registry.ledger.expected), defaultdict[str, dict[int, int]](dict)
        for id, queue in borrowers.queues.items():
            intent, held = registry.intents.get(id), registry.ledger.holds.get(id, {})
            rates = totals_of([*(intent.bookings() if intent else ()), *held.items()])
            for link, rate in rates.items():
                own[link][queue] = rate
            if id not in borrowers.in_both and not self._is_at_an_edge(intent):
                shared.subtract(rates)
        self._shared, self._own = shared, own

    def _is_at_an_edge(self, borrower: Optional[Reservation]) -> bool:
        """Just before its start and after its end, its room may be that of a shared booking."""
        if borrower is None:
            return self._state.registry.ledger.has_windows
        return borrower.window.is_scheduled or borrower.window.end < self._clock.wall + LEAD_SECONDS
