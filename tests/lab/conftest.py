import os

import pytest

from ryu_vswitch.lab import unavailable


@pytest.fixture(scope="session", autouse=True)
def machine_can_run_labs():
    """A machine without Mininet skips these tests, but CI must not pass without running them."""
    reason = unavailable()
    if reason and os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    if reason:
        pytest.skip(reason)
