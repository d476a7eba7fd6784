"""Frames as a host puts them on its wire, and as another finds them there, tags included."""

import contextlib
import select
import socket
import struct
import time
from ipaddress import ip_address

from ryu_vswitch.lab.sandbox import SO_RCVBUFFORCE, SO_SNDBUFFORCE
from ryu_vswitch.topology.frames import unwrap
from tests.lab.pauses import ahead_of_all_work

BROADCAST = "ff:ff:ff:ff:ff:ff"
GROUPS = {False: ("01:00:5e:04:05:06", "239.4.5.6"), True: ("33:33:00:00:04:05", "ff05::405")}
MARK = b"sent by a test"
_SOL_PACKET, _PACKET_AUXDATA, _SO_TIMESTAMP, _HAS_TAG = 263, 8, 29, 0x10


def tag(vlan, priority=0, type=0x8100):
    return struct.pack("!HH", type, priority << 13 | vlan)


def ethernet(dst, src, rest):
    return bytes.fromhex((dst + src).replace(":", "")) + rest


def udp(src, dst, port=9, size=100):
    """The EtherType and an IP packet of `size` bytes, from and to `port`, with no UDP checksum."""
    ends, is_ipv6 = ip_address(src).packed + ip_address(dst).packed, ":" in src
    length = size - (40 if is_ipv6 else 20)
    datagram = (struct.pack("!HHHH", port, port, length, 0) + MARK).ljust(length, b"\0")
    if is_ipv6:
        return struct.pack("!HIHBB", 0x86DD, 6 << 28, length, 17, 64) + ends + datagram
    start = struct.pack("!BBHIBB", 0x45, 0, size, 0, 64, 17)
    checksum = -int.from_bytes(start + ends, "big") % 0xFFFF
    return b"\x08\x00" + start + checksum.to_bytes(2, "big") + ends + datagram


def datagram(lab, src, dst=None, tags=b"", ipv6=False, **more):
    """A frame from one host to another, or without `dst` to a multicast group."""
    mac, address = (lab.mac(dst), lab.ip(dst, ipv6)) if dst else GROUPS[ipv6]
    return ethernet(mac, lab.mac(src), tags + udp(lab.ip(src, ipv6), address, **more))


class Wire:
    """A host's interface. `arrived` has (time, frame) for all that has come in."""

    def __init__(self, lab, host):
        self.arrived = []
        self.socket = lab.socket(host, socket.AF_PACKET, socket.SOCK_RAW)
        self.socket.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        for buffer in (SO_RCVBUFFORCE, SO_SNDBUFFORCE):
            self.socket.setsockopt(socket.SOL_SOCKET, buffer, 64 << 20)
        self.socket.bind((f"{host}-eth0", 3))

    def send(self, *frames):
        for frame in frames:
            self.socket.send(frame)

    def read(self):
        while select.select([self.socket], [], [], 0)[0]:
            frame, notes, _, (_, _, direction, *_) = self.socket.recvmsg(2000, 200)
            notes = {level: data for level, _, data in notes}
            # The kernel takes the outer tag off, and hands it over beside the frame.
            status, *_, control, type = struct.unpack("IIIHHHH", notes[_SOL_PACKET])
            if status & _HAS_TAG:
                frame = frame[:12] + struct.pack("!HH", type, control) + frame[12:]
            seconds, microseconds = struct.unpack("ll", notes[socket.SOL_SOCKET])
            if direction != socket.PACKET_OUTGOING:
                self.arrived.append((seconds + microseconds / 1e6, frame))
        return [frame for _, frame in self.arrived]

    def marked(self):
        """What tests have sent. An ICMP error quotes the mark too, but further in."""
        inside = ((frame, *unwrap(frame)[1:]) for frame in self.read())
        return [f for f, type, ip in inside if ip.startswith(MARK, 28 if type == 0x0800 else 48)]

    def rate(self, frames, start, end):
        """The bit/s at which these frames arrived between two times."""
        self.read()
        sizes = (len(f) for at, f in self.arrived if start <= at < end and f in frames)
        return 8 * sum(sizes) / (end - start)


@contextlib.contextmanager
def wires(lab, *hosts):
    opened = [Wire(lab, host) for host in hosts]
    try:
        yield opened
    finally:
        for wire in opened:
            wire.socket.close()


@ahead_of_all_work()
def offer(*streams, seconds=1.0, warmup=0.5):
    """Send each (wire, frames in turn, bit/s). Returns when the measured time began and ended."""
    start, counts, bits = time.time(), [0] * len(streams), [0] * len(streams)
    while (elapsed := time.time() - start) < warmup + seconds + 0.05:
        for index, (wire, frames, rate) in enumerate(streams):
            while bits[index] < rate * elapsed:
                frame = frames[counts[index] % len(frames)]
                wire.send(frame)
                counts[index] += 1
                bits[index] += 8 * len(frame)
        time.sleep(0.001)
    return start + warmup, start + warmup + seconds
