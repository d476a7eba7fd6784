from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.units import MAX_RATE, format_rate, parse_rate, parse_share


@pytest.mark.parametrize(
    ("text", "bps"),
    [
        ("50Mbps", 50_000_000),
        ("50M", 50_000_000),
        ("50 MBPS", 50_000_000),
        ("1.5 Gbit/s", 1_500_000_000),
        (" 800\N{NO-BREAK SPACE}kbps ", 800_000),
        ("6 MB/s", 48_000_000),
        ("6MBps", 48_000_000),
        ("7 bit/s", 7),
    ],
)
def test_rates(text, bps):
    assert parse_rate(text) == bps


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("50", "no unit"),
        ("-5M", "not a rate"),
        ("5 MiB/s", "not a rate"),
        ("0.5bps", "whole number"),
        ("5000Tbps", "largest"),
    ],
)
def test_bad_rates_name_the_cause(text, cause):
    with pytest.raises(BadInput, match=cause):
        parse_rate(text)


@given(st.integers(0, MAX_RATE))
def test_a_rate_shown_is_close_and_never_higher(bps):
    assert bps * 0.999 <= parse_rate(format_rate(bps)) <= bps


def test_shares():
    assert parse_share("5%") == parse_share("0.05") == Fraction(1, 20)
    with pytest.raises(BadInput, match="like 5%"):
        parse_share("5")
