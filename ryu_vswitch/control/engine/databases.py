"""What the switches' databases last said. A standby knows it too, and so takes over at once."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Optional, Union

from ryu_vswitch.dataplane.queues import PortQueues
from ryu_vswitch.ovsdb.messages import EACH_SWITCH, BridgeRead, Order, PortRow, Unreachable, Watch


class Databases:
    def __init__(
        self, addresses: Sequence[str], send: Callable[[Union[Watch, Order]], None]
    ) -> None:
        # A switch's ports stay as last read when its database is lost, as its queues do.
        self.bridges: dict[int, Mapping[int, PortRow]] = {}
        self.lost: set[int] = set()
        self._addresses, self._send = addresses, send
        self._hosts: dict[int, str] = {}
        self._faults: dict[str, Optional[str]] = {}
        self._watched: frozenset[str] = frozenset()
        self._serials = itertools.count(1)
        self._watch(())

    def reaches(self, dpid: int) -> bool:
        return dpid in self.bridges and dpid not in self.lost

    def why_away(self, dpid: int) -> str:
        said = "no database that `ovsdb` names has answered for it"
        if dpid in self.lost:
            said = "its switch's database is out of reach"
        addresses = (a.replace(EACH_SWITCH, self._hosts.get(dpid, "")) for a in self._addresses)
        fault = next(filter(None, map(self._faults.get, addresses)), None)
        return f"{said}; {fault}" if fault else said

    def connected(self, dpid: int, host: str) -> None:
        """A switch has connected from this IP address."""
        if self._addresses:
            host = host.removeprefix("::ffff:")
            self._hosts[dpid] = f"[{host}]" if ":" in host else host
            self._watch(set(self._hosts.values()))

    def read(self, event: Union[BridgeRead, Unreachable]) -> None:
        if isinstance(event, Unreachable):
            self._faults[event.address] = event.reason
        elif event.ports is None:
            self.lost.add(event.dpid)
        else:
            self.lost.discard(event.dpid)
            self.bridges[event.dpid] = event.ports

    def order(
        self, dpid: int, queues: Mapping[int, Optional[PortQueues]], anew: frozenset[int]
    ) -> int:
        """Returns the serial that its answer will have."""
        serial = next(self._serials)
        self._send(Order(serial, dpid, queues, anew))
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
