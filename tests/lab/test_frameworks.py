"""The app under each framework's own manager. scripts/setup.sh makes the environments."""

from pathlib import Path

import pytest

from ryu_vswitch.lab import Controller, Lab, wait_for
from tests.lab.faults import RATE_SECONDS

ROOT = Path(__file__).parents[2]
BYSTANDER = """
from {package}.base import app_manager
from {package}.controller import handler, ofp_event

class Bystander(app_manager.{base}):
    @handler.set_ev_cls(ofp_event.EventOFPSwitchFeatures, handler.CONFIG_DISPATCHER)
    def connected(self, event):
        print("bystander saw switch", event.msg.datapath_id)
"""


@pytest.mark.parametrize(
    ("python", "manager", "package", "base", "framework"),
    [
        ("3.9", "ryu-manager", "ryu", "RyuApp", "ryu"),
        ("3.13", "osken-manager", "os_ken", "OSKenApp", "os-ken"),
    ],
)
def test_the_stock_manager_enforces_an_intent_beside_another_app(
    tmp_path, python, manager, package, base, framework
):
    program = ROOT / f".venv-{python}" / "bin" / manager
    if not program.exists():
        pytest.skip(f"{manager} on Python {python} is NOT tested: `make test` found no such Python")
    app = tmp_path / "bystander.py"
    app.write_text(BYSTANDER.format(package=package, base=base))
    command = [program, "--config-file", "{config}", "ryu_vswitch.app", app]

    with Lab("ring,3", Controller(command=command)) as lab:
        assert lab.client.health()["framework"].startswith(framework)
        wait_for(lambda: "bystander saw switch 3" in lab.controller.log())
        assert lab.client.add("h1", "h2", "10Mbps")["state"] == "active"
        lab.wait_settled()
        assert lab.udp("h1", "h2", "20Mbps", RATE_SECONDS).rate == pytest.approx(10e6, rel=0.05)
        assert "Traceback" not in lab.controller.log()
