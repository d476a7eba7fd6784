"""What takes an intent's traffic on real switches, and what only seems to."""

import socket
import struct
from itertools import product

import pytest

from ryu_vswitch.cli.doctor import check_fabric
from ryu_vswitch.errors import Refused
from ryu_vswitch.lab import Controller, Lab, free_port, wait_for
from tests.lab.faults import MBIT, fabric, reserve, wait_intent, warnings

# Table 0 is the other apps', and table 1 is our first. Hosts have port 1 of each switch.
SETTINGS = {"first_table": 1, "stats_interval": 0.1, "audit_interval": 30, "switch_timeout": 30}
CAPPED, OFFERED = 4 * MBIT, 10 * MBIT


@pytest.fixture(scope="module")
def lab():
    hosts = [("h1", "s1", 100), ("h2", "s3", 100), ("h3", "s2", 100)]
    line = fabric(*hosts, ("s1", "s2", 100), ("s2", "s3", 100))
    with Lab(line, Controller(settings=SETTINGS)) as lab:
        assert lab.pingall() == []
        yield lab
        assert "Traceback" not in lab.controller.log()


@pytest.fixture
def intent(lab):
    yield reserve(lab, "1Mbps", 5001)
    lab.client.remove_all()


def rate(lab):
    lab.wait_settled()
    return lab.udp("h1", "h2", OFFERED, seconds=0.3, warmup=0.1, port=5001).rate


def remove_rules(lab):
    for switch, table in product(("s1", "s2"), (0, 1)):
        lab.ofctl("del-flows", switch, f"table={table},cookie=0/-1")


def test_a_rule_that_takes_the_traffic_is_named_and_one_that_watches_is_not(lab, intent):
    bystander = reserve(lab, "1Mbps", 5002)
    harmless = [
        f"table=0,priority=9,udp,actions=output:{lab.port('s2', 'h3')},goto_table:1",
        "table=0,priority=10,tcp,actions=clear_actions",
        f"table=1,priority=65000,ip,nw_dst={lab.ip('h3')},actions=normal",
        "table=1,priority=65000,udp,tp_dst=53,actions=drop",
        "table=1,priority=65001,udp,reg0=0,actions=load:1->reg0,resubmit(,1)",
    ]
    lab.ofctl("add-flows", "s2", "-", stdin="\n".join(harmless))
    taken = "udp,tp_dst=5001,actions"
    lab.ofctl("add-flow", "s2", f"table=1,priority=65000,{taken}=drop")
    assert "rule on s2" in wait_intent(lab, intent, state="installing")["reason"]
    assert lab.client.intent(bystander["id"])["state"] == "active"
    assert rate(lab) == 0
    wait_for(lambda: "past our meters" in str(warnings(lab)), "a warning of those that forward")
    lab.ofctl("del-flows", "s2", "table=1,cookie=0/-1,udp,tp_dst=5001")
    assert wait_intent(lab, intent)["reason"] is None
    assert 0 < rate(lab) < CAPPED

    # Ahead of our tables a drop is the user's wish, and forwarding is not.
    lab.ofctl("add-flow", "s1", "table=0,priority=9,udp,tp_dst=5002,actions=drop")
    past = f"write_actions(output:{lab.port('s1', 's2')})"
    lab.ofctl("add-flow", "s1", f"table=0,priority=9,{taken}={past}")
    reason = wait_intent(lab, intent, state="installing")["reason"]
    assert "rule on s1" in reason and "udp_dst=5001" in reason and "goto_table:1" in reason
    assert lab.client.intent(bystander["id"])["state"] == "active"
    assert rate(lab) > CAPPED
    with pytest.raises(Refused, match="would not be enforced: another app's rule on s1"):
        reserve(lab, "1Mbps", 5001, dst="h3")
    remove_rules(lab)
    wait_intent(lab, intent)
    wait_for(lambda: not warnings(lab), "both switches to be read again")


def control_frames_that_arrive(lab):
    """Of 20 frames from h1 to h2 that look like the controller's connection. No host takes them."""
    addresses = socket.inet_aton(lab.ip("h1")) + socket.inet_aton("127.0.0.1")
    tcp = struct.pack("!HH8xBB6x", 40_000, lab.controller.openflow_port, 0x50, 0x10)
    macs = bytes.fromhex((lab.mac("h2") + lab.mac("h1")).replace(":", ""))
    frame = macs + struct.pack("!HBxH4xBB2x", 0x800, 0x45, 1400, 64, 6) + addresses + tcp
    raw = socket.AF_PACKET, socket.SOCK_RAW, socket.htons(0x800)
    lab.wait_settled()
    with lab.socket("h1", *raw) as sender, lab.socket("h2", *raw) as receiver:
        for _ in range(20):
            sender.sendto(frame.ljust(1414, b"\0"), ("h1-eth0", 0))
        receiver.settimeout(0.3)
        arrived = 0
        try:
            while True:
                arrived += receiver.recv(2000).startswith(frame)
        except socket.timeout:
            return arrived


def test_in_band_control_is_found_and_hinders_only_the_traffic_that_it_takes(lab, intent):
    def set_in_band(is_on):
        lab.vsctl("set", "controller", "s1", "connection_mode=in-band")
        lab.vsctl("set", "bridge", "s1", f"other_config:disable-in-band={str(not is_on).lower()}")
        lab.appctl("bridge/reconnect", "s1")
        wait_for(lambda: any("in-band" in each for each in warnings(lab)) == is_on, "the probe")

    control = reserve(lab, "1kbps", match={"proto": "tcp", "dst_ip": "127.0.0.0/8"})
    assert warnings(lab) == []
    assert 0 < control_frames_that_arrive(lab) < 10
    set_in_band(True)
    assert "in-band control is on at s1," in str(list(check_fabric(lab.client.topology())))
    assert "disable-in-band=true" in wait_intent(lab, control, state="installing")["reason"]
    assert control_frames_that_arrive(lab) == 20
    wait_intent(lab, intent)
    assert 0 < rate(lab) < CAPPED
    set_in_band(False)
    wait_intent(lab, control)


def test_a_switch_that_has_failed_open_has_no_active_intent(lab, intent):
    for switch in lab.switches:
        lab.vsctl("set-fail-mode", switch, "standalone")
        lab.vsctl("set", "controller", switch, "inactivity_probe=1000")
    assert lab.client.intent(intent["id"])["state"] == "active"
    nobody = f"tcp:127.0.0.1:{free_port()}"
    lab.vsctl("set", "controller", "s1", f'target="{nobody}"')
    wait_for(lambda: "cookie" not in lab.ofctl("dump-flows", "s1"), "s1 to fail open")
    now = lab.client.intent(intent["id"])
    assert now["state"] == "installing"
    assert "s1 is out of reach" in now["reason"] and "fail_mode" in now["reason"]
    assert lab.udp("h1", "h2", OFFERED, seconds=0.3, warmup=0.1, port=5001).rate > CAPPED

    lab.vsctl("set", "controller", "s1", f'target="{lab.controller.target}"')
    wait_intent(lab, intent)
    assert 0 < rate(lab) < CAPPED
    assert "set its fail_mode to secure" in lab.controller.log()
