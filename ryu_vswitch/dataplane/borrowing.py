"""What an intent with a `max_rate` has beyond others: a queue of its own, and higher meters.

A meter cannot mark what is over a rate. In a shared queue, one intent's excess would therefore
take from another's minimum.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, Optional

from ryu_vswitch.dataplane.entries import Entry, Meter, Rule, rate_meter
from ryu_vswitch.dataplane.labels import IdPool
from ryu_vswitch.dataplane.queues import OWN_QUEUE_IDS, RESERVED
from ryu_vswitch.dataplane.reconciler import steers
from ryu_vswitch.intents.model import Intent
from ryu_vswitch.intents.slices import Reservation
from ryu_vswitch.topology.snapshot import PortLink, Snapshot


class Terms(NamedTuple):
    """An intent's queue, and by how much its meters are above its rate."""

    queue: int = RESERVED
    factor: Fraction = Fraction(1)

    def applied_to(self, entries: Sequence[Entry], burst: float) -> tuple[Entry, ...]:
        """The entries of an intent's first switch, under these terms."""

        def applied(entry: Entry) -> Entry:
            if isinstance(entry, Meter) and self.factor > 1:
                bps = int(1000 * entry.rate * self.factor)
                return rate_meter(entry.id, bps, burst, 1000 * entry.burst)
            if isinstance(entry, Rule) and steers(entry):
                return entry._replace(actions=(("set_queue", self.queue), *entry.actions))
            return entry

        return tuple(map(applied, entries))


PLAIN = Terms()


def max_rate_of(reservation: Optional[Reservation]) -> Optional[int]:
    return reservation.spec.max_rate if isinstance(reservation, Intent) else None


def metered_link(intent: Reservation, snapshot: Snapshot) -> Optional[PortLink]:
    """A link of the intent's paths whose port has no working queues, if there is one."""
    for link, _ in intent.bookings():
        port_link = snapshot.port_links[link]
        if port_link.source and port_link.source not in snapshot.lending:
            return port_link
    return None


def repeated_link(intent: Intent, snapshot: Snapshot) -> Optional[PortLink]:
    """A link from a port that two of the intent's legs take, as towards a router, if there is one.

    They would share its queue there, and the excess of one would take from the other's minimum.
    """
    uses = Counter(link for leg in intent.legs for link in dict(leg.bookings()))
    repeated = (snapshot.port_links[link] for link, count in uses.items() if count > 1)
    return next((port_link for port_link in repeated if port_link.source), None)


class Borrowers:
    """Gives out the queues. Unless `is_allowed`, every intent is treated as having no maximum."""

    def __init__(self, is_allowed: bool) -> None:
        # By intent, for as long as any of its rules uses the queue.
        self.queues: dict[str, int] = {}
        # Those that are moving between their own queue and the shared one, and need room in both.
        self.in_both: set[str] = set()
        self.changes = 0
        self._is_allowed, self._pool = is_allowed, IdPool(OWN_QUEUE_IDS)

    def terms(
        self, intent: Optional[Reservation], snapshot: Snapshot, stored_ids: Sequence[Sequence[Any]]
    ) -> Terms:
        if not (self._is_allowed and isinstance(intent, Intent) and intent.legs):
            return PLAIN
        spec = intent.spec
        if not spec.max_rate:
            return PLAIN
        wish = next((queue for ids in stored_ids for queue in ids[3:]), None)
        queue = self.queues.get(intent.id) or self._pool.take(wish, lambda _: False)
        if queue is None:
            return PLAIN
        self.queues[intent.id] = queue
        if metered_link(intent, snapshot) or repeated_link(intent, snapshot):
            return Terms(queue)
        # Meters count in whole kbit/s, and the rounding of a small rate must not be multiplied.
        return Terms(queue, Fraction(spec.max_rate, max(1000, round(spec.rate, -3))))

    def keep(self, id: str, in_use: Collection[int]) -> None:
        """Take note of the queues that the intent's rules now use."""
        self.changes += 1
        self.in_both.discard(id)
        if self.queues[id] not in in_use:
            self._pool.give_back(self.queues.pop(id))
        elif RESERVED in in_use:
            self.in_both.add(id)
