"""Sampled IP packets, and the tracer: a datagram that shows where a router sends it on."""

from __future__ import annotations

import struct
from ipaddress import ip_address
from typing import Any, NamedTuple, Optional

from ryu_vswitch.topology.frames import IPV4, IPV6, IPV6_FRAGMENT, unwrap

UDP = 17
_VLAN = 0x8100
_PORT_NAMES = {6: "tcp", UDP: "udp", 132: "sctp"}
# Hop-by-hop options, routing, and destination options.
_EXTENSIONS = (0, 43, 60)
_HOP_LIMIT = 64


class Datagram(NamedTuple):
    """What a frame's headers say. Any host can have chosen all of it."""

    src_mac: str
    dst_mac: str
    source: str
    target: str
    proto: int
    src_port: Optional[int] = None
    dst_port: Optional[int] = None
    dscp: int = 0
    vlan: Optional[int] = None


def read_datagram(frame: bytes) -> Optional[Datagram]:
    """None unless the frame holds IPv4 or IPv6 between addresses that a router would forward."""
    tags, type, packet = unwrap(frame)
    found = ip_fields(type, packet)
    if not found:
        return None
    family, proto = "ipv4" if type == IPV4 else "ipv6", found["ip_proto"]
    source, target = found[f"{family}_src"], found[f"{family}_dst"]
    if not (is_routable(source) and is_routable(target)):
        return None
    src_port, dst_port = (found.get(f"{_PORT_NAMES.get(proto)}_{end}") for end in ("src", "dst"))
    macs = frame[6:12].hex(":"), frame[:6].hex(":")
    vlan = next((id for _, id in tags if id), None)
    return Datagram(*macs, source, target, proto, src_port, dst_port, found["ip_dscp"], vlan)


def ip_fields(type: int, packet: bytes) -> dict[str, Any]:
    """What intents match on, by OpenFlow's names, in a whole packet or a first fragment."""
    if type == IPV4 and len(packet) >= 20:
        family, ends = "ipv4", (packet[12:16], packet[16:20])
        proto, dscp, at = packet[9], packet[1] >> 2, 4 * (packet[0] & 15)
        is_later = _number(packet, 6) & 0x1FFF
    elif type == IPV6 and len(packet) >= 40:
        family, ends = "ipv6", (packet[8:24], packet[24:40])
        proto, dscp, at, is_later = packet[6], _number(packet, 0) >> 6 & 63, 40, 0
        while proto in (*_EXTENSIONS, IPV6_FRAGMENT) and at + 8 <= len(packet) and not is_later:
            is_later = _number(packet, at + 2) >> 3 if proto == IPV6_FRAGMENT else 0
            proto, at = packet[at], at + 8 + (8 * packet[at + 1] if proto in _EXTENSIONS else 0)
    else:
        return {}
    found: dict[str, Any] = {"ip_proto": proto, "ip_dscp": dscp}
    for index, end in enumerate(("src", "dst")):
        found[f"{family}_{end}"] = str(ip_address(ends[index]))
        if proto in _PORT_NAMES and not is_later and at + 4 <= len(packet):
            found[f"{_PORT_NAMES[proto]}_{end}"] = _number(packet, at + 2 * index)
    return found


def is_routable(text: str) -> bool:
    address = ip_address(text)
    return not (address.is_link_local or address.is_multicast or address.is_unspecified)


def udp_frame(datagram: Datagram, payload: bytes) -> bytes:
    """`payload` has an even length."""
    ends = ip_address(datagram.source).packed + ip_address(datagram.target).packed
    size = 8 + len(payload)
    start = struct.pack("!HHH", datagram.src_port, datagram.dst_port, size)
    summed = _checksum(ends + struct.pack("!HH", UDP, size) + start + payload)
    udp = start + (summed or 0xFFFF).to_bytes(2, "big") + payload
    if len(ends) == 8:
        header = struct.pack("!BBHIBB", 0x45, datagram.dscp << 2, 20 + size, 0, _HOP_LIMIT, UDP)
        packet = struct.pack("!H10sH", IPV4, header, _checksum(header + ends))
    else:
        packet = struct.pack("!HIHBB", IPV6, 6 << 28 | datagram.dscp << 22, size, UDP, _HOP_LIMIT)
    macs = bytes.fromhex((datagram.dst_mac + datagram.src_mac).replace(":", ""))
    tag = struct.pack("!HH", _VLAN, datagram.vlan) if datagram.vlan else b""
    return (macs + tag + packet + ends + udp).ljust(60, b"\0")


def _number(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2], "big")


def _checksum(data: bytes) -> int:
    return -int.from_bytes(data, "big") % 0xFFFF
