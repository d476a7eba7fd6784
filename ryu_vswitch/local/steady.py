"""Bridges the moments in which a port's shaping is being replaced.

Mininet changes a rate by deleting the qdisc and adding another. Open vSwitch also deletes it on
taking a port, and Mininet then puts them back one by one, which takes a large network seconds.
"""

from __future__ import annotations

from typing import Optional

from ryu_vswitch.local.reading import Interface, Reading

_QUIET_SECONDS, _LONGEST_HOLD_SECONDS = 2.0, 30.0


class Steadier:
    """A new rate counts at once. A rate that is gone counts until the machine has been quiet."""

    def __init__(self) -> None:
        self._last: Reading = ()
        self._changed_at = 0.0
        # By interface and direction: the last rate, and since when it has been missing.
        self._rates: dict[tuple[str, str, str], tuple[int, Optional[float]]] = {}

    def steady(self, reading: Reading, now: float) -> Reading:
        if reading != self._last:
            self._last, self._changed_at = reading, now
        is_quiet = now - self._changed_at >= _QUIET_SECONDS
        before, self._rates = self._rates, {}

        def held(interface: Interface, direction: str, rate: Optional[int]) -> Optional[int]:
            key = interface.name, interface.mac, direction
            if rate:
                self._rates[key] = rate, None
            elif key in before and not is_quiet:
                last, since = before[key]
                since = now if since is None else since
                if now - since < _LONGEST_HOLD_SECONDS:
                    self._rates[key] = last, since
                    return last
            return rate

        return tuple(
            each._replace(
                send_rate=held(each, "send", each.send_rate),
                receive_rate=held(each, "receive", each.receive_rate),
                policed_rate=held(each, "policed", each.policed_rate),
            )
            for each in reading
        )
