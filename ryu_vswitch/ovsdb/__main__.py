"""Serves the controller's orders on the socket that is its standard input, until that closes."""

from __future__ import annotations

import socket
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Optional

from ryu_vswitch.ovsdb.database import Database
from ryu_vswitch.ovsdb.framing import Unpacker, pack
from ryu_vswitch.ovsdb.library import POLLIN, Poller
from ryu_vswitch.ovsdb.messages import BridgeRead, Configured, Order, Tls, Watch


class Databases:
    """Each switch is served by the first database that is seen to have its dpid."""

    def __init__(self) -> None:
        self.by_address: dict[str, Database] = {}
        self._homes: dict[int, Database] = {}
        self._tls: Optional[Tls] = None

    def take(self, message: Any) -> Iterator[Any]:
        if isinstance(message, Tls):
            self._tls = message
        elif isinstance(message, Watch):
            for address in message.addresses - self.by_address.keys():
                self.by_address[address] = Database(address, self._tls)
            for address in self.by_address.keys() - message.addresses:
                database = self.by_address.pop(address)
                database.close()
                yield from self.run(database)
        elif isinstance(message, Order):
            if home := self._homes.get(message.dpid):
                home.orders.append(message)
            else:
                yield Configured(message.serial, message.dpid, "no database has this switch")

    def run(self, database: Database) -> Iterator[Any]:
        for event in database.run():
            if not isinstance(event, BridgeRead):
                yield event
            elif self._homes.setdefault(event.dpid, database) is database:
                yield event
                if event.ports is None:
                    del self._homes[event.dpid]
                    yield from self._rehome(event.dpid)

    def _rehome(self, dpid: int) -> Iterator[BridgeRead]:
        for other in self.by_address.values():
            if dpid in other.bridges and self._homes.setdefault(dpid, other) is other:
                yield BridgeRead(dpid, other.bridges[dpid])


def main() -> None:
    databases, unpacker = Databases(), Unpacker()
    with socket.socket(fileno=sys.stdin.fileno()) as controller:
        controller.setblocking(True)
        while True:
            events: list[Any] = []
            with suppress(BlockingIOError):
                if not (data := controller.recv(1 << 20, socket.MSG_DONTWAIT)):
                    return
                for message in unpacker.feed(data):
                    events += databases.take(message)
            poller = Poller()
            poller.fd_wait(controller.fileno(), POLLIN)
            for database in databases.by_address.values():
                events += databases.run(database)
                database.wait(poller)
            if events:
                controller.sendall(b"".join(map(pack, events)))
            poller.block()


if __name__ == "__main__":
    with suppress(ConnectionError):
        main()
