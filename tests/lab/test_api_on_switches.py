"""What the command line says of real switches: `doctor`, and measured usage."""

import json
import shlex

import pytest

from ryu_vswitch.cli.main import main
from ryu_vswitch.lab import Lab, wait_for


@pytest.fixture(scope="module")
def lab():
    with Lab("linear,2", datapath="user") as lab:
        yield lab


@pytest.fixture
def doctor(lab, capsys):
    def doctor():
        status = main(["doctor", "--json", "--api", lab.url, "--ovs-rundir", str(lab.folder)])
        findings = json.loads(capsys.readouterr().out)["findings"]
        assert status == any(each["status"] == "problem" for each in findings)
        return {each["check"]: each for each in findings if each["status"] not in ("ok", "note")}

    return doctor


def test_usage_shows_rate_and_drops_and_survives_a_resize(lab, capsys):
    lab.client.add("h1", "h2", "5Mbps", id="a", match={"proto": "udp"})
    lab.wait_settled()
    revision = lab.client.intent("a")["revision"]
    lab.udp("h1", "h2", "10Mbps", seconds=1)
    wait_for(lambda: lab.client.intent("a")["usage"]["dropped_packets"] > 200, "drops to show")
    before = lab.client.intent("a")["usage"]
    after = lab.client.change("a", "20Mbps", revision=revision)["usage"]
    assert after["dropped_packets"] >= before["dropped_packets"] and after["bytes"] > 300_000
    assert main(["intent", "show", "a", "--api", lab.url]) == 0
    dropped = next(line for line in capsys.readouterr().out.splitlines() if "dropped" in line)
    assert int(dropped.split()[1].replace(",", "")) >= before["dropped_packets"]


def test_doctor_finds_offloads_and_its_remedy_works(lab, doctor):
    assert doctor() == {}
    lab.run("h2", "ethtool -K h2-eth0 tx on")
    finding = doctor()["offloads"]
    assert "h2-eth0" in finding["detail"] and "h1-eth0" not in finding["detail"]
    lab.run("h2", finding["remedy"].partition(": ")[2])
    assert doctor() == {}


def test_doctor_finds_bridge_settings_and_its_remedies_work(lab, doctor):
    lab.vsctl("set", "bridge", "s2", "fail_mode=standalone", "protocols=OpenFlow10")
    # This is what a plain `set-controller` leaves.
    lab.vsctl("remove", "bridge", "s2", "other_config", "disable-in-band")
    lab.vsctl("clear", "controller", "s2", "connection_mode")
    lab.vsctl("set", "Open_vSwitch", ".", "ovs_version=3.5.1")
    assert "NORMAL" in lab.appctl("bridge/dump-flows", "s2")
    found = doctor()
    for check in ("fail mode", "OpenFlow version", "in-band control"):
        assert "s2" in found[check]["detail"] and "s1" not in found[check]["detail"]
        lab.vsctl(*shlex.split(found[check]["remedy"])[1:])
    assert "NORMAL" not in lab.appctl("bridge/dump-flows", "s2")
    assert "3.5.1" in found["select groups"]["detail"]
    lab.vsctl("set", "Open_vSwitch", ".", "ovs_version=3.5.10")
    wait_for(lambda: doctor() == {}, "a clean bill")


def test_doctor_finds_a_link_left_at_the_speed_of_a_veth(lab, doctor):
    lab.add_switch("s3")
    lab.add_link("s1", "s3")
    for switch, peer in (("s1", "s3"), ("s3", "s1")):
        lab.client.set_capacity(lab.port(switch, peer), None)
    lab.wait_discovered()
    assert "s1-eth3:s3-eth1" in doctor()["capacity"]["detail"]
