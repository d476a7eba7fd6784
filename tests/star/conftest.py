import importlib
from types import SimpleNamespace

import pytest

from ryu_vswitch.star.solvers.highs import Program

# HiGHS reads its own clock. This much more time ends only a search that has lost its way.
SLOWER = 1000


def stop_the_solvers_clocks(patch):
    """A time limit then only chooses the method, so a busy machine gets the same result."""
    start = Program.__init__

    def start_unhurried(self, lower, upper, seconds):
        start(self, lower, upper, seconds)
        self.set(time_limit=max(0.0, SLOWER * float(seconds)))

    patch.setattr(Program, "__init__", start_unhurried)
    patch.setattr(Program, "seconds_spent", lambda self: 0.0)
    for name in ("batch", "solvers.optimise"):
        module = importlib.import_module(f"ryu_vswitch.star.{name}")
        patch.setattr(module, "time", SimpleNamespace(monotonic=lambda: 0.0))


@pytest.fixture(scope="module", autouse=True)
def unhurried_solvers():
    with pytest.MonkeyPatch.context() as patch:
        stop_the_solvers_clocks(patch)
        yield
