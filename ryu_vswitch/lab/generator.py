"""The process that sends and counts a lab's test traffic.

One process serves all flows, on sockets made in the hosts' namespaces. It reads its orders as a
line of JSON, prints a line when the warm-up is over, runs until its time is up or its input
closes, and prints the results. It imports only the standard library, to start quickly.
"""

from __future__ import annotations

import contextlib
import json
import select
import socket
import struct
import sys
import time
from array import array
from collections import Counter
from typing import Any, Union

SAMPLE_SECONDS = 0.05
_TICK_SECONDS = 0.001
# After the last send, wait until nothing has arrived for this long: more than a full queue.
_QUIET_SECONDS, _LONGEST_DRAIN_SECONDS = 0.15, 2.0
_SO_TIMESTAMPNS = 35
_SEQUENCE, _TIMESPEC = struct.Struct("!Q"), struct.Struct("@ll")


class Arrivals:
    """Bytes over time. Times are seconds from the end of the warm-up."""

    def __init__(self) -> None:
        self.samples: Counter[int] = Counter()
        self.total = 0
        self.latest = self.longest_gap = 0.0
        self.end = float("inf")

    def add(self, when: float, size: int) -> None:
        if 0 <= when <= self.end:
            self.samples[int(when / SAMPLE_SECONDS)] += size
            self.total += size
            self.longest_gap = max(self.longest_gap, when - self.latest)
            self.latest = when

    def summary(self, frame: int, payload: int) -> dict[str, Any]:
        bits = 8 * frame / payload
        return {
            "seconds": self.end,
            "rate": round(self.total * bits / self.end),
            "goodput": round(self.total * 8 / self.end),
            "longest_gap": max(self.longest_gap, self.end - self.latest),
            "samples": [
                (index * SAMPLE_SECONDS, round(self.samples[index] * bits / SAMPLE_SECONDS))
                for index in range(int(self.end / SAMPLE_SECONDS))
            ],
        }


class UdpFlow:
    """Numbered datagrams at a steady rate, timed on arrival by the kernel."""

    def __init__(self, order: dict[str, Any], start: float) -> None:
        self.arrivals = Arrivals()
        self._sender = socket.socket(fileno=order["senders"][0])
        self._receiver = socket.socket(fileno=order["receiver"])
        self._receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self._sender.setblocking(False)
        self._receiver.setblocking(False)
        self._address = tuple(order["address"])
        self._frame = order["frame"]
        self._payload = bytearray(order["frame"] - order["headers"])
        self._per_second = order["rate"] / (8 * order["frame"])
        self._start = start
        self._sent_at = array("d")
        self._arrived = bytearray()

    def send(self, now: float) -> None:
        for number in range(len(self._sent_at), int((now - self._start) * self._per_second) + 1):
            _SEQUENCE.pack_into(self._payload, 0, number)
            self._sent_at.append(now)
            self._arrived.append(False)
            try:  # noqa: SIM105 (too slow for every packet)
                self._sender.sendto(self._payload, self._address)
            except OSError:
                pass  # No route or no carrier: the datagram counts as lost.

    def receive(self, now: float, origin: float) -> bool:
        """Count what has arrived, and say whether anything had."""
        any_arrived = False
        with contextlib.suppress(BlockingIOError):
            while True:
                data, stamps, _, _ = self._receiver.recvmsg(_SEQUENCE.size, 64)
                number = int.from_bytes(data, "big")
                if number < len(self._arrived) and not self._arrived[number]:
                    self._arrived[number] = any_arrived = True
                    seconds, nanoseconds = _TIMESPEC.unpack(stamps[0][2])
                    self.arrivals.add(seconds - origin + nanoseconds / 1e9, len(self._payload))
        return any_arrived

    def result(self) -> dict[str, Any]:
        sent = lost = 0
        outage, last_good, losing = 0.0, 0.0, False
        for when, arrived in zip(self._sent_at, self._arrived):
            if when >= 0:
                sent += 1
                lost += not arrived
                if losing or not arrived:
                    outage = max(outage, when - last_good)
                losing = not arrived
                if arrived:
                    last_good = when
        summary = self.arrivals.summary(self._frame, len(self._payload))
        return {**summary, "sent": sent, "lost": lost, "outage": outage}


class TcpFlow:
    """Connections that always have data to send.

    They are read on every tick, since Linux holds back acknowledgements while data lies unread.
    """

    def __init__(self, order: dict[str, Any], start: float) -> None:
        self.arrivals = Arrivals()
        self._headers = order["headers"]
        self._listener = socket.socket(fileno=order["receiver"])
        self._listener.setblocking(False)
        self._senders = {number: socket.socket(fileno=number) for number in order["senders"]}
        self._receivers: dict[int, socket.socket] = {}
        self._buffer = bytearray(1 << 18)
        self._readable, self._writable = select.poll(), select.poll()
        self._readable.register(self._listener, select.POLLIN)
        for sender in self._senders.values():
            sender.setblocking(False)
            # Closing resets the connection, so that no unsent data outlives the measurement.
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            sender.connect_ex(tuple(order["address"]))
            self._writable.register(sender, select.POLLOUT)

    def send(self, now: float) -> None:
        for number, _ in self._writable.poll(0):
            try:
                self._senders[number].send(self._buffer)
            except BlockingIOError:
                pass
            except OSError:
                self._writable.unregister(number)

    def receive(self, now: float, origin: float) -> bool:
        for number, _ in self._readable.poll(0):
            if number == self._listener.fileno():
                receiver = self._listener.accept()[0]
                self._receivers[receiver.fileno()] = receiver
                self._readable.register(receiver, select.POLLIN)
                continue
            receiver = self._receivers[number]
            with contextlib.suppress(OSError):
                while size := receiver.recv_into(self._buffer, 0, socket.MSG_DONTWAIT):
                    self.arrivals.add(now, size)
        return False  # Nothing after the end counts, so there is nothing to wait for.

    def result(self) -> dict[str, Any]:
        sender = next(iter(self._senders.values()))
        segment = sender.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG)
        return self.arrivals.summary(segment + self._headers, segment)


def run(orders: dict[str, Any]) -> list[dict[str, Any]]:
    origin = time.time() + orders["warmup"]  # The kernel stamps packets with the wall clock.
    flows: list[Union[UdpFlow, TcpFlow]] = [
        (UdpFlow if "rate" in order else TcpFlow)(order, -orders["warmup"])
        for order in orders["flows"]
    ]
    now = -orders["warmup"]
    warm = stopped = False
    while now < orders["seconds"] and not stopped:
        stopped = bool(select.select([sys.stdin], [], [], _TICK_SECONDS)[0])
        now = time.time() - origin
        for flow in flows:
            flow.receive(now, origin)
            flow.send(now)
        if now >= 0 and not warm:
            warm = True
            print("warm", flush=True)

    end = last_arrival = now = max(time.time() - origin, _TICK_SECONDS)
    for flow in flows:
        flow.arrivals.end = end
    while now - last_arrival < _QUIET_SECONDS and now - end < _LONGEST_DRAIN_SECONDS:
        if sum(flow.receive(now, origin) for flow in flows):
            last_arrival = now
        time.sleep(_TICK_SECONDS)
        now = time.time() - origin
    return [flow.result() for flow in flows]


if __name__ == "__main__":
    print(json.dumps(run(json.loads(sys.stdin.readline()))))
