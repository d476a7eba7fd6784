import json

import pytest

from ryu_vswitch.cli.doctor import check_fabric, check_frameworks
from ryu_vswitch.cli.main import main
from tests.control.simulated import Simulation


@pytest.mark.parametrize(
    ("python", "ryu", "os_ken", "eventlet", "expected"),
    [
        ((3, 9), "4.34", "3.1.1", "0.30.2", {"os-ken": "ok", "Ryu": "ok"}),
        ((3, 11), "4.34", "3.1.1", "0.40.0", {"os-ken": "ok", "Ryu": "note"}),
        ((3, 13), None, "4.2.0", "0.40.0", {"os-ken": "problem", "Ryu": "note"}),
        (
            (3, 11),
            "4.34",
            None,
            "0.30.2",
            {"os-ken": "warning", "Ryu": "ok", "eventlet": "problem"},
        ),
    ],
)
def test_framework_versions(python, ryu, os_ken, eventlet, expected):
    findings = list(check_frameworks(python, {"ryu": ryu, "os-ken": os_ken, "eventlet": eventlet}))
    assert {finding.check: finding.status for finding in findings} == expected
    assert all(finding.remedy for finding in findings if finding.status in ("warning", "problem"))


def test_a_switch_without_meters_is_named():
    simulation = Simulation("linear,2")
    simulation.switches["s2"].has_meters = False
    with simulation:
        findings = check_fabric(simulation.service.topology())
    (problem,) = [finding for finding in findings if finding.status == "problem"]
    assert problem.check == "meters" and problem.detail.endswith("on s2")


def test_a_controller_that_was_named_must_answer(dead_url, tmp_path, capsys):
    assert main(["doctor", "--api", dead_url, "--ovs-rundir", str(tmp_path), "--json"]) == 1
    findings = json.loads(capsys.readouterr().out)["findings"]
    assert [each["check"] for each in findings if each["status"] == "problem"] == ["controller"]
