"""What the switches' databases last said. A standby knows it too, and so takes over at once."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Optional, Union

from ryu_vswitch.dataplane.queues import PortQueues
from ryu_vswitch.ovsdb.messages import EACH_SWITCH, BridgeRead, Order, PortRow, Watch


class Databases:
    def __init__(
        self, addresses: Sequence[str], send: Callable[[Union[Watch, Order]], None]
    ) -> None:
        # A switch's ports stay as last read when its database is lost, as its queues do.
        self.bridges: dict[int, Mapping[int, PortRow]] = {}
        self.lost: set[int] = set()
        self._addresses, self._send = addresses, send
        self._hosts: dict[int, str] = {}
        self._watched: frozenset[str] = frozenset()
        self._serials = itertools.count(1)
        self._watch(())

    def reaches(self, dpid: int) -> bool:
        return dpid in self.bridges and dpid not in self.lost

    def connected(self, dpid: int, host: str) -> None:
        """A switch has connected from this IP address."""
        if self._addresses:
            host = host.removeprefix("::ffff:")
            self._hosts[dpid] = f"[{host}]" if ":" in host else host
            self._watch(set(self._hosts.values()))

    def read(self, event: BridgeRead) -> None:
        if event.ports is None:
            self.lost.add(event.dpid)
        else:
            self.lost.discard(event.dpid)
            self.bridges[event.dpid] = event.ports

    def order(self, dpid: int, queues: Mapping[int, Optional[PortQueues]]) -> int:
        """Returns the serial that its answer will have."""
        serial = next(self._serials)
        self._send(Order(serial, dpid, queues))
        return serial

    def _watch(self, hosts: Iterable[str]) -> None:
        watched = frozenset(
            address.replace(EACH_SWITCH, host)
            for address in self._addresses
            for host in (hosts if EACH_SWITCH in address else [""])
        )
        if watched != self._watched:
            self._watched = watched
            self._send(Watch(watched))
