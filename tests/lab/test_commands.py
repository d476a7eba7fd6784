"""`ryu-vswitch demo` and `ryu-vswitch lab`, as a user runs them."""

import importlib.util
import json
import subprocess
import sys

import pytest

from ryu_vswitch.cli.main import main
from ryu_vswitch.client import Client
from ryu_vswitch.lab import Lab, free_port

COMMAND = [sys.executable, "-m", "ryu_vswitch"]


def test_the_demo_passes_under_real_ryu_where_it_is_installed():
    done = subprocess.run([*COMMAND, "demo", "--json"], capture_output=True, text=True, timeout=90)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert report["passed"]
    expected = "ryu" if importlib.util.find_spec("ryu") else "os-ken"
    assert report["fabric"]["framework"].startswith(expected)
    assert report["measured"]["udp_bps"] == pytest.approx(20e6, rel=0.05)
    assert " > ".join(report["intent"]["paths"][0]["nodes"]) in done.stderr
    assert report["refusal"]["detail"] in done.stderr


def test_the_demo_fails_when_the_switches_do_not_hold_the_rate(monkeypatch, capsys):
    measure = Lab.udp

    def after_sabotage(lab, *arguments, **options):
        switch = lab.network.outgoing["h1"][0].target
        for line in lab.ofctl("dump-meters", switch).replace("bands=\n", "bands=").splitlines():
            if "rate=20000 " in line:
                lab.ofctl("mod-meter", switch, line.replace("rate=20000 ", "rate=10000 "))
        return measure(lab, *arguments, **options)

    monkeypatch.setattr(Lab, "udp", after_sabotage)
    assert main(["demo"]) == 1
    assert "[FAILED] UDP is within 5%" in capsys.readouterr().out


def test_the_prompt_drives_the_lab_while_the_api_answers_on_loopback():
    port = free_port()
    with subprocess.Popen(
        [*COMMAND, "lab", "ring,3", "--api-port", str(port), "--headroom", "10%"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        assert any(f"http://127.0.0.1:{port}/" in line for line in process.stdout)
        with Client(f"http://127.0.0.1:{port}") as client:
            assert client.view("star")["ports"][0]["line_rate_bps"] == 90_000_000
        script = [
            "pingall",
            "link s1 nowhere down",
            "link s1 s2 down",
            "wait",
            "sh ryu-vswitch intent add h1 h2 5Mbps",
            "h1 ping -c1 h2",
            "dpctl dump-meters",
            "iperfudp 1M h3 h1",
        ]
        output = process.communicate("\n".join(script) + "\n", timeout=60)[0]
    assert process.returncode == 0
    assert "0% dropped (6/6 received)" in output
    assert "no node 'nowhere'" in output
    assert "h1 > s1 > s3 > s2 > h2" in output
    assert "1 received" in output
    assert "rate=5000 " in output
    assert "bit/s, 0.0% lost" in output
