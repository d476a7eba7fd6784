"""Where our tables lie on a switch, when `first_table` leaves the earlier ones to other apps.

Everything else numbers tables from our first, as in `pipeline`, so the other apps' are negative.
The two numberings map one to one. Rules left by another `first_table` therefore read as rules
that we do not want, and are deleted like any others.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeVar

from ryu_vswitch.dataplane import pipeline
from ryu_vswitch.dataplane.entries import Action, Group, Rule

# These stay in the switch's table 0, so that no firewall hides a link or a host from discovery.
_PROBES = (pipeline.EDGE_PROBE, pipeline.PROBE, pipeline.PROBE_REPLY)

AnyEntry = TypeVar("AnyEntry")


def pass_on_rules(first_table: int) -> Iterator[Rule]:
    """In each of the other apps' tables, what no rule takes goes on to the next."""
    for table in range(-first_table, pipeline.INGRESS):
        yield Rule(table, pipeline.MISS, (), goto=table + 1, watched=True)


def on_switch(entry: AnyEntry, first_table: int) -> AnyEntry:
    """The entry with the switch's table numbers."""
    return _shifted(entry, first_table) if first_table else entry


def from_switch(entry: AnyEntry, first_table: int) -> AnyEntry:
    """Undo `on_switch`."""
    return _shifted(entry, -first_table) if first_table else entry


def _shifted(entry: AnyEntry, by: int) -> AnyEntry:
    if isinstance(entry, Group):
        buckets = tuple(b._replace(actions=_resubmitting(b.actions, by)) for b in entry.buckets)
        return entry._replace(buckets=buckets)  # type: ignore[return-value]
    if not isinstance(entry, Rule) or (entry.table == 0 and entry.priority in _PROBES):
        return entry
    return entry._replace(  # type: ignore[return-value]
        table=entry.table + by,
        actions=_resubmitting(entry.actions, by),
        goto=None if entry.goto is None else entry.goto + by,
    )


def _resubmitting(actions: tuple[Action, ...], by: int) -> tuple[Action, ...]:
    return tuple((a[0], a[1] + by, *a[2:]) if a[0] in ("resubmit", "copy") else a for a in actions)
