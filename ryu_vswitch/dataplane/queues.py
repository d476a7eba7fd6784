"""A port's queues as plain values, and the rules that use them. docs/queues.md has the design.

Reserved traffic takes the default queue, so its rules are the same on every port. It is unreserved
traffic that is sent aside, by a queue in place of its meter.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from ryu_vswitch.dataplane.entries import Entry, Rule
from ryu_vswitch.dataplane.ports import egress_meter_id
from ryu_vswitch.local.reading import UNRESERVED_QUEUE
from ryu_vswitch.topology.inventory import Switch

RESERVED, UNRESERVED = 0, UNRESERVED_QUEUE
# For intents with a `max_rate`, each of which has one id on all its ports.
OWN_QUEUE_IDS = range(UNRESERVED + 1, 60_000)

# The reserved queue's minimum moves in this many steps, so that most small intents leave it alone.
_STEPS = 200


class PortQueues(NamedTuple):
    """In bit/s. Each queue has its minimum, and may borrow what is idle up to the ceiling."""

    ceiling: int
    minimums: tuple[tuple[int, int], ...]

    def covers(self, wanted: PortQueues) -> bool:
        """Whether it has every queue wanted, and gives each reservation at least as much."""
        has = dict(self.minimums)
        return self.ceiling == wanted.ceiling and all(
            id in has and (id == UNRESERVED or has[id] >= rate) for id, rate in wanted.minimums
        )


def port_queues(
    capacity: int, shared: int, own: Mapping[int, int], headroom: Fraction
) -> PortQueues:
    """`shared` is what is booked in the reserved queue, and `own` what is in others, by queue.

    Half of the headroom goes with the reserved queue, which also carries probes, ARP and ND. A
    quarter goes with the other intents' queues, so that one at its full rate still drains.
    """
    step = max(1, capacity // _STEPS)
    reserved = shared + int(capacity * headroom / 2)
    minimums = {id: int(rate * (1 + headroom / 4)) for id, rate in own.items()}
    minimums[RESERVED] = min(capacity, max(step, reserved + -reserved % step))
    minimums[UNRESERVED] = max(1, capacity - sum(minimums.values()))
    return PortQueues(capacity, tuple(sorted(minimums.items())))


def with_queues(switch: Switch, entries: Iterable[Entry]) -> Iterator[Entry]:
    """The entries, with a queue in place of the meter for unreserved traffic where a port lends.

    That meter stays and follows the bookings, so that going back to it is one change of a rule.
    """
    meters = {egress_meter_id(port) for port in switch.ports.values() if port.lends}
    for entry in entries:
        if isinstance(entry, Rule) and entry.meter in meters:
            entry = entry._replace(meter=None, actions=(("set_queue", UNRESERVED), *entry.actions))
        yield entry
