"""Measured traffic: each link's, and each intent's from meters that may be reset or replaced."""

from __future__ import annotations

from collections.abc import Container, Mapping
from typing import Optional

from ryu_vswitch.dataplane.entries import Counters
from ryu_vswitch.topology.inventory import PortId
from ryu_vswitch.topology.snapshot import PortLink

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
        # For each port, received and then sent: its last byte counts with their time, and bit/s.
        self._port_bytes: dict[PortId, tuple[float, tuple[int, int]]] = {}
        self._port_rates: dict[PortId, list[int]] = {}

    def add_ports(self, dpid: int, readings: Mapping[int, tuple[int, int]], at: float) -> None:
        for number, counts in readings.items():
            then, last = self._port_bytes.get((dpid, number), (at, counts))
            self._port_bytes[dpid, number] = at, counts
            if at > then:
                rates = [max(0, int(8 * (n - o) / (at - then))) for n, o in zip(counts, last)]
                self._port_rates[dpid, number] = rates

    def forget_ports(self, dpid: int) -> None:
        for by_port in (self._port_bytes, self._port_rates):
            for port in [port for port in by_port if port[0] == dpid]:
                del by_port[port]

    def load(self, link: PortLink) -> Optional[int]:
        """The bit/s on a link, or None until its port has been read twice."""
        rates = self._port_rates.get(link.source or link.target or (0, 0))
        return rates[link.source is not None] if rates else None

    def add(
        self,
        dpid: int,
        readings: Mapping[int, Counters],
        owners: Mapping[int, str],
        downstream: Container[int] = (),
    ) -> None:
        """What comes to a meter in `downstream` has passed another, so only its drops count."""
        for meter, counters in readings.items():
            last = self._last.get((dpid, meter), _NOTHING)
            if meter not in owners or counters == last:
                continue
            self._last[dpid, meter] = counters
            if counters.packets < last.packets:
                last = _NOTHING
            if meter in downstream:
                last = last._replace(packets=counters.packets, bytes=counters.bytes)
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
