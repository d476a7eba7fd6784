"""Where our meters lie on a switch that has too few ids for the usual ranges.

Everything else, the store included, numbers meters as in `entries`. On a small switch, the ports'
meters count down from its highest id and the intents' count up, so no id moves when the border
between them does.
"""

from __future__ import annotations

from typing import NamedTuple, Optional

from ryu_vswitch.dataplane.entries import (
    INTENT_METER_IDS,
    LOOKOUT_METERS,
    METER_IDS,
    Entry,
    Meter,
    Rule,
)

# From this many meters on, the usual ids leave room for a thousand intents, and are kept.
_ENOUGH = INTENT_METER_IDS.start + 1000
# Other apps count their meters from 1, so they are left this part of a small switch's.
_LEFT_TO_OTHERS = 16
# The meters that are no intent's, in the order in which they get a small switch's ids.
COMMON_METERS = (*LOOKOUT_METERS, *range(METER_IDS.start, LOOKOUT_METERS.start))
_COMMON_INDEX = {id: index for index, id in enumerate(COMMON_METERS)}


def fitted_ids(max_meter: int) -> range:
    """The ids that we take in place of the usual ones. Empty if the usual ones fit.

    Some switches count from 0, and so have no meter with the id `max_meter`.
    """
    return range(max_meter // _LEFT_TO_OTHERS + 1, max_meter) if max_meter < _ENOUGH else range(0)


def is_ours(id: int, max_meter: int) -> bool:
    return id in METER_IDS or id in fitted_ids(max_meter)


class MeterIds(NamedTuple):
    max_meter: int = METER_IDS.stop
    # How many of a small switch's ids are set aside for ports and flooding.
    for_ports: int = 0

    @property
    def is_small(self) -> bool:
        return self.max_meter < _ENOUGH

    @property
    def for_intents(self) -> range:
        if self.is_small:
            return INTENT_METER_IDS[: max(0, len(fitted_ids(self.max_meter)) - self.for_ports)]
        return range(INTENT_METER_IDS.start, min(INTENT_METER_IDS.stop, self.max_meter))

    def on_switch(self, id: int) -> Optional[int]:
        """The small switch's id for one of ours, or None if it has no room for that one."""
        ids, port_index = fitted_ids(self.max_meter), _COMMON_INDEX.get(id, -1)
        if id < 0:
            return -id
        if id in self.for_intents:
            return ids[id - INTENT_METER_IDS.start]
        return ids[-1 - port_index] if 0 <= port_index < min(self.for_ports, len(ids)) else None

    def from_switch(self, id: int) -> int:
        """Undo `on_switch`. Any other id is made negative, so that it is never one that we want."""
        ids = fitted_ids(self.max_meter)
        if id not in ids:
            return -id
        if ids[-1] - id < self.for_ports:
            return COMMON_METERS[ids[-1] - id]
        return INTENT_METER_IDS[id - ids[0]]

    def entry_on_switch(self, entry: Entry) -> Optional[Entry]:
        id = _meter_of(entry)
        if id is None:
            return entry
        return _with_meter(entry, there) if (there := self.on_switch(id)) else None

    def entry_from_switch(self, entry: Entry) -> Entry:
        id = _meter_of(entry)
        return entry if id is None else _with_meter(entry, self.from_switch(id))


def _meter_of(entry: Entry) -> Optional[int]:
    return entry.id if isinstance(entry, Meter) else getattr(entry, "meter", None)


def _with_meter(entry: Entry, id: int) -> Entry:
    return entry._replace(meter=id) if isinstance(entry, Rule) else entry._replace(id=id)
