"""Other Ryu apps beside ours, on real switches."""

import json
import socket
import urllib.error
import urllib.request
from pathlib import Path

import pytest

from ryu_vswitch.cli.doctor import check_fabric
from ryu_vswitch.lab import Controller, Lab, Udp, free_port, wait_for
from tests.lab.faults import fabric, reserve, warnings
from tests.lab.tables import desired, differences, installed

FIREWALL = Path(__file__).parents[2] / "mininet_scripts" / "firewall_app.py"
TFTP = 69


def web(port, path, document=None, method=None):
    body = document and json.dumps(document).encode()
    request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", body, method=method)
    with urllib.request.urlopen(request, timeout=10) as answer:
        return json.loads(answer.read() or "null")


def losses(lab, *flows):
    """The share lost of a short, slow flow for each (src, dst, port)."""
    lab.wait_settled()
    udp = [Udp(src, dst, "500kbps", port=port) for src, dst, port in flows]
    return [seen.loss for seen in lab.measure(*udp, seconds=0.2, warmup=0)]


def restart(lab, **settings):
    lab.controller.stop()
    lab.controller.settings.update(settings)
    lab.controller.start()
    for switch in lab.switches:
        lab.appctl("bridge/reconnect", switch)
    lab.wait_discovered()


def test_a_firewall_ahead_of_us_holds_and_first_table_can_change():
    hosts = [("h1", "s1", 100), ("h2", "s2", 100), ("h3", "s3", 100)]
    ring = fabric(*hosts, ("s1", "s2", 10), ("s2", "s3", 10), ("s3", "s1", 10))
    flows = [("h1", "h2", TFTP), ("h2", "h1", TFTP), ("h1", "h2", 5001), ("h2", "h1", 5002)]
    with Lab(ring, Controller(FIREWALL, settings={"audit_interval": 1})) as lab:
        lab.pingall()
        split = reserve(lab, "12Mbps")
        assert len(split["paths"]) == 2
        assert losses(lab, *flows) == [0, 0, 0, 0]
        [warning] = wait_for(lambda: warnings(lab), "a warning that the drops do not hold")
        assert "can never match" in warning and "set first_table=1" in warning
        assert "can never match" in lab.controller.log()
        assert any("first_table=1" in str(each) for each in check_fabric(lab.client.topology()))

        restart(lab, first_table=2)
        assert losses(lab, *flows) == [1, 1, 0, 0]
        assert differences(desired(lab), installed(lab)) == []
        assert warnings(lab) == []
        wait_for(lambda: lab.client.intent(split["id"])["usage"]["packets"], "the meters to count")
        ahead = [
            text for key, text in installed(lab)["s1"].items() if key[0] == "rule" and key[1] < 2
        ]
        assert {text.split(",")[-1].split()[0] for text in ahead} == {
            "CONTROLLER:65535",
            "drop",
            "goto_table:1",
            "goto_table:2",
        }
        first = lab.client.explain(split["id"])["switches"]
        assert {rule[:7] for each in first for rule in each["rules"]} == {"table=2", "table=7"}

        # Another app's last drop is never overwritten by our rule that passes traffic on.
        lab.ofctl("add-flow", "s3", "table=1,priority=0,actions=drop")
        [warning] = wait_for(lambda: warnings(lab), "a warning that s3 is a dead end")
        assert "on s3" in warning and "goto_table:2" in warning
        lab.wait_settled()
        assert "priority=0 actions=drop" in lab.ofctl("dump-flows", "s3", "table=1")
        lab.ofctl("del-flows", "s3", "table=1")
        wait_for(lambda: "goto_table:2" in lab.ofctl("dump-flows", "s3", "table=1"), "our rule")

        lab.controller.arguments.append("--fresh")
        restart(lab, first_table=1)
        assert lab.client.intents() == []
        assert f"is kept in {lab.controller.state}/before-" in lab.controller.log()
        assert set(lab.pingall(timeout=1)) == {("h1", "h3"), ("h3", "h1")}
        lab.wait_settled()
        assert differences(desired(lab), installed(lab)) == []
        assert "Traceback" not in lab.controller.log()


def test_ryus_rest_apps_and_firewall_run_beside_ours():
    pytest.importorskip("ryu")
    port = free_port()
    apps = ["ofctl_rest", "rest_topology", "gui_topology.gui_topology", "rest_firewall"]
    flags = ["--observe-links", "--wsapi-host", "127.0.0.1", "--wsapi-port", port]
    controller = Controller(
        *flags, *(f"ryu.app.{app}" for app in apps), settings={"first_table": 1}
    )
    # The firewall starts by dropping everything, and our discovery must work all the same.
    with Lab("linear,2", controller) as lab:
        assert sorted(web(port, "/stats/switches")) == [1, 2]
        wait_for(lambda: len(web(port, "/v1.0/topology/links")) == 2, "Ryu to find the link")
        with socket.create_connection(("127.0.0.1", port), timeout=10) as page:
            page.sendall(
                b"GET /v1.0/topology/ws HTTP/1.1\r\nHost: here\r\nUpgrade: websocket\r\n"
                b"Connection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
                b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
            )
            assert page.recv(1000).startswith(b"HTTP/1.1 101")

        web(port, "/firewall/module/enable/all", method="PUT")
        udp = {"nw_proto": "UDP", "dl_type": "IPv4"}
        web(port, "/firewall/rules/all", udp)
        web(port, "/firewall/rules/all", {**udp, "tp_dst": TFTP, "actions": "DENY", "priority": 9})
        for switch in web(port, "/firewall/rules/all"):
            [rules] = switch["access_control_list"]
            listed = {(rule["priority"], rule["actions"]) for rule in rules["rules"]}
            assert listed == {(1, "ALLOW"), (9, "DENY")}
        assert {each["status"] for each in web(port, "/firewall/module/status")} == {"enable"}
        intent = reserve(lab, "2Mbps")
        flows = [("h1", "h2", TFTP), ("h2", "h1", TFTP), ("h1", "h2", 5001), ("h2", "h1", 5002)]
        assert losses(lab, *flows) == [1, 1, 0, 0]
        assert not lab.ping("h1", "h2", timeout=1)
        assert lab.udp("h1", "h2", "10Mbps", seconds=0.5).rate < 4e6
        assert any(rule["table_id"] == 1 for rule in web(port, "/stats/flow/1")["1"])

        web(port, "/firewall/rules/all", {"rule_id": "all"}, "DELETE")
        assert differences(desired(lab), installed(lab)) == []
        assert lab.client.intent(intent["id"])["state"] == "active"
        assert warnings(lab) == []
        log = lab.controller.log()
        assert "Traceback" not in log
        assert "ryu-vswitch'" not in log, "our probes were logged as blocked"


def test_a_learning_switch_forwards_what_no_intent_claims():
    pytest.importorskip("ryu")
    controller = Controller("ryu.app.simple_switch_13", settings={"forwarding": False})
    with Lab("linear,2", controller) as lab:
        assert lab.pingall() == []
        assert "priority=1,in_port" in lab.ofctl("dump-flows", "s1")
        reserve(lab, "2Mbps", port=5001)
        lab.wait_settled()
        flows = (Udp("h1", "h2", "10Mbps", port=port) for port in (5001, 5002))
        reserved, other = lab.measure(*flows, seconds=0.5)
        assert (0 < reserved.rate < 4e6, other.loss) == (True, 0)
        assert warnings(lab) == []
        assert "Traceback" not in lab.controller.log()
