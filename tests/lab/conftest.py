import contextlib
import time

import pytest

from ryu_vswitch.lab import unavailable
from tests.lab.pauses import MachinePaused, Pauses
from tests.needs import skip_for


@pytest.fixture(scope="session", autouse=True)
def machine_can_run_labs():
    skip_for(unavailable())


@pytest.fixture(scope="session", autouse=True)
def machine_pauses(machine_can_run_labs):
    with contextlib.closing(Pauses()) as pauses:
        yield pauses


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Name a pause of the machine as a failure's likely cause; see `addopts` in pyproject.toml."""
    start = time.monotonic()
    try:
        return (yield)
    except AssertionError as error:
        longest = item.funcargs["machine_pauses"].longest_since(start)
        if longest and not item.get_closest_marker("measures_no_rate"):
            raise MachinePaused(f"the machine stood still for {longest * 1000:.0f} ms") from error
        raise
