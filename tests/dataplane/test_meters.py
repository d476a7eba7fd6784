from fractions import Fraction

import pytest

from ryu_vswitch.dataplane.ports import Policy, egress_meter
from ryu_vswitch.topology.inventory import SwitchPort

MBIT = 10**6
PORT = SwitchPort(1, 1, "s1-eth1", "02:00:00:00:00:01", 0, 0)
POLICY = Policy(True, True, Fraction(5, 100), 0.3, 200)


def meter(capacity, booked, gso):
    return egress_meter(PORT, capacity * MBIT, booked * MBIT, POLICY, gso)


@pytest.mark.parametrize("booked", [1, 50, 89])
def test_offloaded_tcp_fits_the_link_though_its_headers_are_not_counted(booked):
    counted = meter(100, booked, gso=True).rate * 1000 + booked * MBIT
    assert 96 * MBIT < counted * 1514 / 1428 <= 97.5 * MBIT
    assert meter(100, booked, gso=False).rate == (97.5 - booked) * 1000


@pytest.mark.parametrize("booked", [0, 95])
def test_an_empty_or_full_link_leaves_the_same_on_either_datapath(booked):
    assert meter(100, booked, gso=True).rate == meter(100, booked, gso=False).rate


def test_only_the_kernels_burst_grows_and_never_into_a_long_queue_before_intents():
    assert meter(1, 0, gso=False).burst < 64 * 1024 * 8 / 1000 < meter(1, 0, gso=True).burst
    assert meter(2, 1, gso=True).burst == 0.08 * 2000


@pytest.mark.parametrize(("booked", "kilobits"), [(1, 8000), (50, 8000), (90, 0.3 * 7500)])
def test_the_burst_beside_bookings_is_time_on_the_link(booked, kilobits):
    assert meter(100, booked, gso=False).burst == pytest.approx(kilobits, abs=1)
