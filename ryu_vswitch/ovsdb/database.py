"""One connection to an ovsdb-server. The `ovs` library keeps a replica, and reconnects."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, Optional, Union

from ryu_vswitch.errors import NotReady
from ryu_vswitch.ovsdb import rows
from ryu_vswitch.ovsdb.diagnosis import why_unreachable
from ryu_vswitch.ovsdb.library import Idl, Poller, SchemaHelper, Stream, Transaction
from ryu_vswitch.ovsdb.messages import BridgeRead, Configured, Order, PortRow, Tls, Unreachable

_PATIENCE_SECONDS = 10.0
# A database that stays away is asked why: soon, and then now and then.
_FIRST_ASKING_SECONDS, _ASKING_SECONDS = 0.3, 10.0
_LONGEST_BACKOFF_MS = 1000
_LOST = "the database is out of reach"


class _Change:
    """A transaction, which has ended once ovs-vswitchd has caught up with it."""

    def __init__(self, idl: Any, make: Callable[[Any], object]) -> None:
        self._idl, self._transaction = idl, Transaction(idl)
        self.deadline = time.monotonic() + _PATIENCE_SECONDS
        self.error: Optional[str] = None
        make(self._transaction)
        rows.delete_unused(idl)
        for root in rows.rows(idl, "Open_vSwitch"):
            root.increment("next_cfg")
        self._transaction.commit()

    def has_ended(self) -> bool:
        status = self._transaction.commit()
        if status in (Transaction.SUCCESS, Transaction.UNCHANGED):
            is_new = status == Transaction.SUCCESS
            for root in rows.rows(self._idl, "Open_vSwitch"):
                goal = self._transaction.get_increment_new_value() if is_new else root.next_cfg
                if root.cur_cfg >= goal:
                    return True
        elif status != Transaction.INCOMPLETE:
            self.error = f"the database refused: {self._transaction.get_error()}"
        if not self.error and time.monotonic() > self.deadline:
            self.error = "Open vSwitch did not act on its database in time"
            if status == Transaction.INCOMPLETE:
                # It may yet be carried out, so the replica is not to be believed until read again.
                self._idl.force_reconnect()
        return bool(self.error)


class _Outage:
    """Finds out why a database is away, in a thread, since that may take seconds."""

    def __init__(self, address: str, tls: Optional[Tls]) -> None:
        self.reason: Optional[str] = None
        self._address, self._tls = address, tls
        self._ask_at = time.monotonic() + _FIRST_ASKING_SECONDS

    def run(self) -> None:
        if time.monotonic() >= self._ask_at:
            self._ask_at = time.monotonic() + _ASKING_SECONDS
            threading.Thread(target=self._ask, daemon=True).start()

    def _ask(self) -> None:
        self.reason = why_unreachable(self._address, self._tls)


class Database:
    """Nothing here blocks, except `remove_all`. Call `run` whenever `wait` has woken a poller."""

    def __init__(self, address: str, tls: Optional[Tls] = None) -> None:
        if tls:
            Stream.ssl_set_private_key_file(tls.key)
            Stream.ssl_set_certificate_file(tls.cert)
            Stream.ssl_set_ca_cert_file(tls.ca)
        schema = SchemaHelper(schema_json=rows.SCHEMA)
        schema.register_all()
        self.address, self._tls, self._idl = address, tls, Idl(address, schema)
        self._idl._session.reconnect.set_backoff(_LONGEST_BACKOFF_MS, _LONGEST_BACKOFF_MS)
        # As last reported.
        self.bridges: dict[int, dict[int, PortRow]] = {}
        self._reason: Optional[str] = None
        self._outage: Optional[_Outage] = None
        self.orders: list[Order] = []
        self._under_way: list[Order] = []
        self._change: Optional[_Change] = None
        # What the orders under way still need, a transaction each.
        self._steps: list[Callable[[Any], None]] = []
        self._is_closed = False

    @property
    def is_up(self) -> bool:
        # The library has no public word for whether its replica is current.
        is_connected = not self._is_closed and self._idl._session.is_connected()
        return bool(is_connected and self._idl.state == Idl.IDL_S_MONITORING)

    def close(self) -> None:
        self._is_closed = True
        self._idl.close()

    def wait(self, poller: Any) -> None:
        self._idl.wait(poller)
        if self._outage:
            poller.timer_wait(int(1000 * _FIRST_ASKING_SECONDS))
        if self._change:
            poller.timer_wait(int(1000 * (self._change.deadline - time.monotonic())) + 1)

    def run(self) -> Iterator[Union[BridgeRead, Configured, Unreachable]]:
        """An order's answer comes after the reading that shows its outcome."""
        has_changed = not self._is_closed and self._idl.run()
        if has_changed or not (self.is_up and self.bridges):
            yield from self._read()
        yield from self._follow_outage()
        while self._under_way or self.orders:
            if not self._under_way:
                self._under_way, self.orders = self.orders, []
                is_anew = any(order.anew for order in self._under_way)
                self._steps = [self._forget_qdiscs, self._write] if is_anew else [self._write]
            if self.is_up and self._change and not self._change.has_ended():
                return
            error = self._change.error if self._change else None
            error, self._change = error if self.is_up else _LOST, None
            if self._steps and not error:
                self._change = _Change(self._idl, self._steps.pop(0))
            else:
                yield from (Configured(each.serial, each.dpid, error) for each in self._under_way)
                self._under_way = []

    def remove_all(self) -> list[str]:
        """Remove our queues from every port, and return the names of those that had any."""
        if reason := why_unreachable(self.address, self._tls):
            raise NotReady(reason)
        self._block_until(lambda: self.is_up)
        ports = [port for port in rows.rows(self._idl, "Port") if rows.our_qos(port)]
        names = sorted(port.name for port in ports)

        def remove(_: object) -> None:
            for port in ports:
                port.verify("qos")
                rows.remove(self._idl, port)

        change = _Change(self._idl, remove)
        self._block_until(change.has_ended)
        if change.error:
            raise NotReady(f"{self.address}: {change.error}")
        return names

    def _block_until(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            self._idl.run()
            if condition():
                return
            if time.monotonic() > deadline:
                raise NotReady(f"the database at {self.address} does not answer in time")
            poller = Poller()
            self._idl.wait(poller)
            poller.timer_wait(100)
            poller.block()

    def _follow_outage(self) -> Iterator[Unreachable]:
        if self.is_up or self._is_closed:
            self._outage = None
        else:
            self._outage = self._outage or _Outage(self.address, self._tls)
            self._outage.run()
        reason = self._outage.reason if self._outage else None
        if reason != self._reason:
            self._reason = reason
            yield Unreachable(self.address, reason)

    def _read(self) -> Iterator[BridgeRead]:
        found = rows.bridges(self._idl) if self.is_up else {}
        old, self.bridges = self.bridges, {d: rows.read_bridge(b) for d, b in found.items()}
        for dpid in old.keys() | self.bridges.keys():
            if old.get(dpid) != self.bridges.get(dpid):
                yield BridgeRead(dpid, self.bridges.get(dpid))

    def _write(self, change: Any) -> None:
        bridges = rows.bridges(self._idl)
        wanted: dict[int, dict[int, Any]] = {}
        for order in self._under_way:
            wanted.setdefault(order.dpid, {}).update(order.queues)
        for dpid in wanted.keys() & bridges.keys():
            rows.write_bridge(change, bridges[dpid], wanted[dpid])

    def _forget_qdiscs(self, _: Any) -> None:
        bridges = rows.bridges(self._idl)
        for order in self._under_way:
            if order.dpid in bridges:
                rows.forget_qdiscs(bridges[order.dpid], order.anew)
