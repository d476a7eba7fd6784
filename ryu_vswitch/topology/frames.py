"""The frames that the controller sends and reads: link probes, ARP and neighbour discovery.

Any host can have its bytes parsed here, and a few fixed offsets are all we need of them. The
framework's general packet parser would be a far larger and slower thing to expose.
"""

from __future__ import annotations

import hmac
import struct
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple, Optional, Union

ARP, IPV4, IPV6, LLDP = 0x0806, 0x0800, 0x86DD, 0x88CC
# The EtherTypes of 802.1Q's and 802.1ad's tags.
TAGS = 0x8100, 0x88A8
ICMP, ICMPV6, IPV6_FRAGMENT = 1, 58, 44
NEIGHBOUR_SOLICITATION, NEIGHBOUR_ADVERTISEMENT = 135, 136

# Locally administered. Probes come from it, and hosts answer to it.
PROBE_MAC = "0e:76:73:00:00:01"
_PROBE_MAC = bytes.fromhex(PROBE_MAC.replace(":", ""))
# The addresses that stand for labels, and their mask. The fourth byte is odd: 1 for an intent's
# path, and higher for a slice's tree. There, the last 12 bits name the receiver.
LABEL_MACS = "0e:76:73:01:00:00", "ff:ff:ff:01:00:00"
TREE_LABELS, RECEIVER_LABELS, TREE_MASK = 127 * 16, 4096, "ff:ff:ff:ff:f0:00"
_LABEL_START = bytes.fromhex("0e767301")
_PROBE_LINK_LOCAL = IPv6Address("fe80::c76:73ff:fe00:1").packed
_LLDP_HEADER = bytes.fromhex("0180c200000e") + _PROBE_MAC + LLDP.to_bytes(2, "big")
# A probe to this group, which is locally administered too, passes a switch that swallows LLDP.
_FLOODED_HEADER = bytes.fromhex("0f7673000001") + _LLDP_HEADER[6:]
# To an address that no bridge forwards, with the EtherType that is set aside for experiments.
QUEUE_PROBE = _LLDP_HEADER[:12] + b"\x88\xb5" + bytes(46)
_ARP_FOR_IPV4 = struct.pack("!HHBB", 1, IPV4, 6, 4)
_ARP_OPERATIONS = (b"\x00\x01", b"\x00\x02")

_PROBE = struct.Struct("!QIQ")
_SIGNATURE_SIZE = 16
_LOCALLY_ASSIGNED = b"\x07"


def _tlv(type: int, size: int) -> bytes:
    return (type << 9 | size).to_bytes(2, "big")


# A valid LLDP frame, so that other LLDP readers pass over it. Its system description is ours.
_PROBE_START = b"".join(
    [
        _LLDP_HEADER,
        _tlv(1, 12) + _LOCALLY_ASSIGNED + b"ryu-vswitch",
        _tlv(2, 6) + _LOCALLY_ASSIGNED + b"probe",
        _tlv(3, 2) + b"\x00\x05",
        _tlv(6, _PROBE.size + _SIGNATURE_SIZE),
    ]
)


Tags = tuple[tuple[int, int], ...]
_TAG, _MOST_TAGS = struct.Struct("!HH"), 4


class Probe(NamedTuple):
    dpid: int
    port: int
    sequence: int


class Sender(NamedTuple):
    """Who a frame says it is from. `declared` is set if the address comes from ARP or ND."""

    mac: str
    address: Optional[str]
    declared: bool
    # The frame's tags, outermost first: the EtherType and the VLAN id of each.
    tags: Tags = ()


def label_mac(label: int) -> str:
    return (_LABEL_START + label.to_bytes(2, "big")).hex(":")


def tree_label_mac(tree: int, receiver: int) -> str:
    block, rest = divmod(tree * RECEIVER_LABELS + receiver, 65_536)
    return (_LABEL_START[:3] + bytes([3 + 2 * block]) + rest.to_bytes(2, "big")).hex(":")


def link_probe(key: bytes, probe: Probe) -> bytes:
    body = _PROBE.pack(*probe)
    return _PROBE_START + body + _sign(key, body) + _tlv(0, 0)


def is_link_probe(frame: bytes) -> bool:
    return frame.startswith((_LLDP_HEADER, _FLOODED_HEADER))


def flooded_probe(key: bytes, probe: Probe) -> bytes:
    """Its key differs, so that neither kind of probe can be made into the other."""
    return _FLOODED_HEADER + link_probe(key[::-1], probe)[len(_LLDP_HEADER) :]


def read_flooded_probe(key: bytes, frame: bytes) -> Optional[Probe]:
    if not frame.startswith(_FLOODED_HEADER):
        return None
    return read_link_probe(key[::-1], _LLDP_HEADER + frame[len(_FLOODED_HEADER) :])


def read_link_probe(key: bytes, frame: bytes) -> Optional[Probe]:
    """The probe in a frame, if it is signed with this key."""
    start, end = len(_PROBE_START), len(_PROBE_START) + _PROBE.size
    body, signature = frame[start:end], frame[end : end + _SIGNATURE_SIZE]
    if frame.startswith(_PROBE_START) and hmac.compare_digest(signature, _sign(key, body)):
        return Probe(*_PROBE.unpack(body))
    return None


def address_probe(address: str, tags: Tags = ()) -> bytes:
    """Ask whoever has this address to answer. It teaches hosts no address in their subnets."""
    frame = _untagged_address_probe(address)
    return frame[:12] + b"".join(_TAG.pack(*tag) for tag in tags) + frame[12:]


def _untagged_address_probe(address: str) -> bytes:
    target = ip_address(address).packed
    if len(target) == 4:
        arp = _ARP_FOR_IPV4 + b"\x00\x01" + _PROBE_MAC + bytes(10) + target
        return (b"\xff" * 6 + _PROBE_MAC + ARP.to_bytes(2, "big") + arp).ljust(60, b"\0")
    group = IPv6Address("ff02::1:ff00:0").packed[:13] + target[13:]
    ends = _PROBE_LINK_LOCAL + group
    body = bytes(4) + target + b"\x01\x01" + _PROBE_MAC
    size, start = 4 + len(body), bytes([NEIGHBOUR_SOLICITATION, 0])
    checksum = _checksum(ends + struct.pack("!II", size, ICMPV6) + start + body)
    ethernet = b"\x33\x33" + group[12:] + _PROBE_MAC + IPV6.to_bytes(2, "big")
    header = struct.pack("!IHBB", 6 << 28, size, ICMPV6, 255) + ends
    return ethernet + header + start + checksum + body


def unwrap(frame: bytes) -> tuple[Tags, int, bytes]:
    """A frame's tags, and the EtherType and the payload within them."""
    tags: Tags = ()
    at = 12
    while len(frame) >= at + _TAG.size and len(tags) < _MOST_TAGS:
        type, control = _TAG.unpack_from(frame, at)
        if type not in TAGS:
            break
        tags, at = (*tags, (type, control & 0xFFF)), at + _TAG.size
    return tags, int.from_bytes(frame[at : at + 2], "big"), frame[at + 2 :]


def read_sender(frame: bytes) -> Optional[Sender]:
    """None unless the frame is whole ARP, IPv4 or IPv6 from a possible host."""
    mac, (tags, type, payload) = frame[6:12], unwrap(frame)
    if not payload or mac[0] & 1 or mac in (bytes(6), _PROBE_MAC) or _is_label(mac):
        return None
    address: Union[IPv4Address, IPv6Address]
    declared = True
    if type == ARP and len(payload) >= 28 and payload.startswith(_ARP_FOR_IPV4):
        if payload[8:14] != mac or payload[6:8] not in _ARP_OPERATIONS:
            return None
        address = IPv4Address(payload[14:18])
    elif type == IPV4 and _is_ipv4(payload):
        address, declared = IPv4Address(payload[12:16]), False
    elif type == IPV6 and _is_ipv6(payload):
        icmp_type = payload[40] if payload[6] == ICMPV6 and len(payload) >= 64 else None
        advertised = icmp_type == NEIGHBOUR_ADVERTISEMENT
        address = IPv6Address(payload[48:64] if advertised else payload[8:24])
        declared = advertised or icmp_type == NEIGHBOUR_SOLICITATION
    else:
        return None
    usable = not (address.is_unspecified or address.is_multicast or address.is_loopback)
    return Sender(mac.hex(":"), str(address) if usable else None, declared, tags)


def _is_label(mac: bytes) -> bool:
    return mac[:3] == _LABEL_START[:3] and bool(mac[3] & 1)


def _is_ipv4(packet: bytes) -> bool:
    header, size = packet[: 4 * (packet[0] & 15)], int.from_bytes(packet[2:4], "big")
    is_whole = 20 <= len(header) <= size <= len(packet)
    return packet[0] >> 4 == 4 and is_whole and _checksum(header) == bytes(2)


def _is_ipv6(packet: bytes) -> bool:
    return packet[0] >> 4 == 6 and 40 + int.from_bytes(packet[4:6], "big") <= len(packet)


def _sign(key: bytes, body: bytes) -> bytes:
    return hmac.digest(key, body, "sha256")[:_SIGNATURE_SIZE]


def _checksum(data: bytes) -> bytes:
    # The ones' complement sum of 16-bit words is the whole number modulo 0xffff.
    return (-int.from_bytes(data, "big") % 0xFFFF).to_bytes(2, "big")
