import pytest

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.values import read_capacity


@pytest.mark.parametrize(
    ("value", "bps"),
    [
        (10, 10_000_000),
        (0.1 + 0.2, 300_000),
        ("2,5", 2_500_000),
        ("0,125", 125_000),
        ("1.234,5", 1_234_500_000),
        ("1,234.5", 1_234_500_000),
        ("10\u00a0000", 10_000_000_000),
        ("1,000,000 kbps", 1_000_000_000),
        ("1E+3", 1_000_000_000),
        ("2,5 gbit/s", 2_500_000_000),
    ],
)
def test_capacities_in_files(value, bps):
    assert read_capacity(value, 10**6) == bps


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("1,500", "could mean 1500 or 1.5"),
        ("1,2,3", "not a number"),
        (-1, "negative"),
        ("-1M", "negative"),
        (True, "not a rate"),
        (float("nan"), "not a finite"),
        (10**10, "is in Mbit/s"),
        ("5 Mibps", "unknown unit"),
        (1e-9, "below 1 bit/s"),
    ],
)
def test_bad_capacities_in_files(value, cause):
    with pytest.raises(BadInput, match=cause):
        read_capacity(value, 10**6)
