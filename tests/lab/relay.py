"""Stands between real switches and their controller, to watch and spoil their connections."""

import contextlib
import socket
import struct
import threading
import time
from typing import NamedTuple

_HEADER = struct.Struct("!BBHI")
_ERROR, _FEATURES_REPLY, _MULTIPART_REQUEST, _MULTIPART_REPLY = 1, 6, 18, 19
_CHANGES = {14: "rule", 15: "group", 29: "meter"}
_METER_QUERIES = (9, 10, 11)
_BAD_REQUEST, _BAD_TYPE, _BAD_MULTIPART = 1, 1, 2
_GROUP_FEATURES, _METER_FEATURES = 8, 11
_METER_MOD_FAILED, _INVALID_METER = 12, 2


class Sent(NamedTuple):
    switch: str
    kind: str


class Relay:
    """The controller's switches connect through it. The switch with dpid 7 is called s7."""

    def __init__(self, controller):
        self.controller = controller
        # Each change of a rule, group or meter that the controller has sent, in order.
        self.changes = []
        # All that passes between these switches and the controller is lost.
        self.muted = set()
        # These are cut off as soon as they say who they are.
        self.refused = set()
        # The seconds that a switch takes over each change, as hardware does.
        self.slowness = {}
        # These answer as a switch without meters does.
        self.without_meters = set()
        # These report that many meters, and refuse a higher id.
        self.max_meter = {}
        # These report that many tables; and these, no type of group.
        self.tables, self.without_groups = {}, set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._connections = []
        controller.target = f"tcp:127.0.0.1:{self._listener.getsockname()[1]}"
        _in_background(self._accept)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        _end(self._listener)
        for connection in self._connections:
            connection.close()

    def abandon(self, switch):
        """End the switch's side of its connection, and leave the controller's side open."""
        connection = [each for each in self._connections if each.name == switch][-1]
        connection.abandoned = True
        _end(connection.switch)
        return connection

    def _accept(self):
        address = "127.0.0.1", self.controller.openflow_port
        with contextlib.suppress(OSError):
            while True:
                switch, _ = self._listener.accept()
                try:
                    connection = _Connection(switch, socket.create_connection(address))
                except OSError:
                    switch.close()
                    continue
                self._connections.append(connection)
                _in_background(self._from_switch, connection)
                _in_background(self._from_controller, connection)

    def _from_switch(self, connection):
        for kind, message in _messages(connection.switch):
            if kind == _FEATURES_REPLY:
                connection.name = f"s{int.from_bytes(message[8:16], 'big')}"
            if connection.name in self.refused:
                break
            if connection.name not in self.muted:
                connection.send(connection.controller, self._limited(connection.name, message))
        if not connection.abandoned:
            connection.close()

    def _from_controller(self, connection):
        for kind, message in _messages(connection.controller):
            if kind in _CHANGES:
                self.changes.append(Sent(connection.name, _CHANGES[kind]))
                time.sleep(self.slowness.get(connection.name, 0))
            if connection.name in self.without_meters and (error := _refusal(kind, message)):
                connection.send(connection.controller, error)
            elif self._is_beyond_max_meter(connection.name, kind, message):
                error = _error(_METER_MOD_FAILED, _INVALID_METER, message)
                connection.send(connection.controller, error)
            elif connection.name not in self.muted:
                connection.send(connection.switch, message)
        connection.close()

    def _limited(self, switch, message):
        kind, message = message[1], bytearray(message)
        part = int.from_bytes(message[8:10], "big") if kind == _MULTIPART_REPLY else None
        if kind == _FEATURES_REPLY and switch in self.tables:
            message[20] = self.tables[switch]
        elif part == _METER_FEATURES and switch in self.max_meter:
            struct.pack_into("!I", message, 16, self.max_meter[switch])
        elif part == _GROUP_FEATURES and switch in self.without_groups:
            struct.pack_into("!I", message, 16, 0)
        return message

    def _is_beyond_max_meter(self, switch, kind, message):
        is_limited = _CHANGES.get(kind) == "meter" and switch in self.max_meter
        return is_limited and int.from_bytes(message[12:16], "big") > self.max_meter[switch]


class _Connection:
    def __init__(self, switch, controller):
        self.switch, self.controller = switch, controller
        self.name = None
        self.abandoned = self.closed = False
        self._sending = {end: threading.Lock() for end in (switch, controller)}
        for end in self._sending:
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, end, message):
        with self._sending[end], contextlib.suppress(OSError):
            end.sendall(message)

    def close(self):
        self.closed = True
        _end(self.switch)
        _end(self.controller)


def _refusal(kind, message):
    """The error for a message about meters; None for any other."""
    is_query = kind == _MULTIPART_REQUEST and int.from_bytes(message[8:10], "big") in _METER_QUERIES
    if not is_query and _CHANGES.get(kind) != "meter":
        return None
    return _error(_BAD_REQUEST, _BAD_MULTIPART if is_query else _BAD_TYPE, message)


def _error(type, code, message):
    body = struct.pack("!HH", type, code) + message
    version, _, _, xid = _HEADER.unpack_from(message)
    return _HEADER.pack(version, _ERROR, _HEADER.size + len(body), xid) + body


def _messages(end):
    with contextlib.suppress(OSError), end.makefile("rb") as stream:
        while len(header := stream.read(_HEADER.size)) == _HEADER.size:
            _, kind, size, _ = _HEADER.unpack(header)
            yield kind, header + stream.read(size - _HEADER.size)


def _end(end):
    with contextlib.suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
    end.close()


def _in_background(function, *arguments):
    threading.Thread(target=function, args=arguments, daemon=True).start()
