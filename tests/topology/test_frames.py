import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from os_ken.lib.packet import arp, ethernet, icmpv6, ipv6, lldp, packet, udp

from ryu_vswitch.topology.datagrams import ip_fields
from ryu_vswitch.topology.frames import (
    Probe,
    address_probe,
    link_probe,
    read_link_probe,
    read_sender,
    unwrap,
)

KEY, MAC = b"k" * 32, "00:00:00:00:00:07"
PROBE = link_probe(KEY, Probe(2**64 - 1, 7, 99))


def serialized(*protocols):
    built = packet.Packet()
    for protocol in protocols:
        built.add_protocol(protocol)
    built.serialize()
    return bytes(built.data)


ARP = serialized(
    ethernet.ethernet(src=MAC, ethertype=0x0806), arp.arp(src_mac=MAC, src_ip="10.0.0.7")
)
ADVERTISEMENT = serialized(
    ethernet.ethernet(src=MAC, ethertype=0x86DD),
    ipv6.ipv6(nxt=58, src="fe80::7"),
    icmpv6.icmpv6(136, data=icmpv6.nd_neighbor(dst="fd00::7")),
)


def test_a_probe_is_lldp_and_reads_back_only_with_its_key():
    assert packet.Packet(PROBE).get_protocol(lldp.lldp).tlvs[0].chassis_id == b"ryu-vswitch"
    assert read_link_probe(KEY, PROBE) == (2**64 - 1, 7, 99)
    assert read_link_probe(b"x" * 32, PROBE) is None


def test_no_changed_or_shortened_probe_is_believed():
    signed = len(PROBE) - 2
    for bit in range(8 * signed):
        changed = bytearray(PROBE)
        changed[bit // 8] ^= 1 << bit % 8
        assert read_link_probe(KEY, bytes(changed)) is None
    assert not any(read_link_probe(KEY, PROBE[:size]) for size in range(signed))


@pytest.mark.parametrize(("frame", "address"), [(ARP, "10.0.0.7"), (ADVERTISEMENT, "fd00::7")])
def test_senders(frame, address):
    assert read_sender(frame) == (MAC, address, True, ())
    stacked = frame[:12] + bytes.fromhex("88a8e00781000fff") + frame[12:]
    assert read_sender(stacked) == (MAC, address, True, ((0x88A8, 7), (0x8100, 4095)))
    assert read_sender(frame.replace(frame[6:12], bytes.fromhex("0e7673010007"))) is None


@pytest.mark.parametrize(("offset", "ports"), [(0, {"udp_src": 7, "udp_dst": 5001}), (181, {})])
def test_only_the_first_fragment_has_ports_behind_its_extension_headers(offset, ports):
    headers = [ipv6.dst_opts(nxt=44), ipv6.fragment(nxt=17, offset=offset, more=1)]
    ip = ipv6.ipv6(traffic_class=46 << 2, nxt=60, src="fd00::1", dst="fd00::2", ext_hdrs=headers)
    frame = serialized(ethernet.ethernet(ethertype=0x86DD), ip, udp.udp(7, 5001))
    wanted = {"ip_proto": 17, "ip_dscp": 46, "ipv6_src": "fd00::1", "ipv6_dst": "fd00::2"}
    assert ip_fields(*unwrap(frame)[1:]) == {**wanted, **ports}


@given(st.ip_addresses(v=6))
def test_a_solicitation_is_what_the_packet_library_would_build(address):
    frame = address_probe(str(address))
    link, network, solicitation = packet.Packet(frame).protocols
    solicitation.csum = 0
    assert serialized(link, network, solicitation) == frame
    assert frame[62:78] == address.packed


@settings(max_examples=1500)
@given(
    st.sampled_from([PROBE, ARP, ADVERTISEMENT, ARP[:12] + b"\x08\x00\x45" + bytes(30)]),
    st.integers(0, 90),
    st.binary(max_size=40),
    st.integers(0, 130),
)
def test_fuzzed_frames_crash_nothing_and_invent_no_probe(seed, start, noise, size):
    frame = (seed[:start] + noise + seed[start + len(noise) :])[:size]
    assert read_link_probe(KEY, frame) in (None, read_link_probe(KEY, PROBE))
    assert ip_fields(*unwrap(frame)[1:]).get("ip_dscp", 0) < 64
    sender = read_sender(frame)
    assert sender is None or (sender.mac == frame[6:12].hex(":") and not frame[6] & 1)
