"""Each intent's traffic, summed from meters that a switch may reset or replace."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Optional

from ryu_vswitch.dataplane.entries import Counters

_NOTHING = Counters()


class _Tally:
    __slots__ = ("passed_then", "rate", "total")

    def __init__(self) -> None:
        self.total = _NOTHING
        self.rate = self.passed_then = 0


class Usage:
    """Intents that have carried nothing take no room here."""

    def __init__(self) -> None:
        self._tallies: dict[str, _Tally] = {}
        self._last: dict[tuple[int, int], Counters] = {}
        self._sampled_at: Optional[float] = None

    def add(self, dpid: int, readings: Mapping[int, Counters], owners: Mapping[int, str]) -> None:
        for meter, counters in readings.items():
            last = self._last.get((dpid, meter), _NOTHING)
            if meter not in owners or counters == last:
                continue
            self._last[dpid, meter] = counters
            if counters.packets < last.packets:
                last = _NOTHING
            tally = self._tallies.setdefault(owners[meter], _Tally())
            tally.total = Counters(*(t + n - o for t, n, o in zip(tally.total, counters, last)))

    def rebase(self, dpid: int, meter: int, counters: Optional[Counters]) -> None:
        """A meter was modified, and counts on from here; or, with None, it was deleted."""
        self._last.pop((dpid, meter), None)
        if counters and counters.packets:
            self._last[dpid, meter] = counters

    def sample(self, now: float) -> None:
        """Call after reading all meters, to turn the totals into rates."""
        for tally in self._tallies.values():
            passed = tally.total.bytes - tally.total.dropped_bytes
            since = self._sampled_at
            if since is not None and now > since:
                tally.rate = max(0, int((passed - tally.passed_then) * 8 / (now - since)))
            tally.passed_then = passed
        self._sampled_at = now

    def forget(self, id: str) -> None:
        self._tallies.pop(id, None)

    def document(self, id: str) -> dict[str, int]:
        """`bytes` and `packets` are those that passed."""
        tally = self._tallies.get(id)
        total = tally.total if tally else _NOTHING
        return {
            "rate_bps": tally.rate if tally else 0,
            "bytes": total.bytes - total.dropped_bytes,
            "packets": total.packets - total.dropped_packets,
            "dropped_bytes": total.dropped_bytes,
            "dropped_packets": total.dropped_packets,
        }
