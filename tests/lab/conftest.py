import pytest

from ryu_vswitch.lab import unavailable
from tests.needs import skip_for


@pytest.fixture(scope="session", autouse=True)
def machine_can_run_labs():
    skip_for(unavailable())
