"""The tracers that are sent to routers, and the reading of sampled frames."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ryu_vswitch.topology.datagrams import Datagram, read_datagram, udp_frame

MACS = "02:00:00:00:00:01", "02:00:00:00:00:02"
SECRET = bytes(range(16))


def sum_of_words(data):
    total = sum(int.from_bytes(data[at : at + 2], "big") for at in range(0, len(data), 2))
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return total


@pytest.mark.parametrize("vlan", [None, 4094])
@pytest.mark.parametrize("ends", [("10.1.0.9", "10.2.0.9"), ("fd01::9", "fd02::9")])
def test_a_tracer_has_right_checksums_and_reads_back(ends, vlan):
    tracer = Datagram(*MACS, *ends, 17, 50_000, 65_535, 46, vlan)
    frame = udp_frame(tracer, SECRET)
    assert read_datagram(frame) == tracer
    packet, is_ipv6 = frame[18 if vlan else 14 :], ":" in ends[0]
    addresses, udp = (packet[8:40], packet[40:64]) if is_ipv6 else (packet[12:20], packet[20:44])
    assert udp.endswith(SECRET)
    assert sum_of_words(addresses + bytes([0, 17, 0, 24]) + udp) == 0xFFFF
    assert is_ipv6 or sum_of_words(packet[:20]) == 0xFFFF


@given(st.sampled_from(["0800", "86dd", "8100", "810000050800"]), st.binary(max_size=70))
def test_no_frame_breaks_the_reader(type, rest):
    seen = read_datagram(bytes(12) + bytes.fromhex(type) + rest)
    assert seen is None or read_datagram(udp_frame(seen._replace(src_port=1, dst_port=2), SECRET))


def test_ports_are_read_in_a_first_fragment_of_ipv6_and_behind_a_service_tag():
    whole = Datagram(*MACS, "fd01::9", "fd02::9", 17, 7, 5001, 0, 10)
    frame = udp_frame(whole, SECRET)
    assert read_datagram(frame[:12] + b"\x88\xa8" + frame[14:]) == whole
    fragment_header = bytes([17, 0, 0, 1, 0, 0, 0, 9])
    first = frame[:24] + bytes([44]) + frame[25:58] + fragment_header + frame[58:]
    assert read_datagram(first) == whole
