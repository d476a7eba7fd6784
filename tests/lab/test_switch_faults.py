"""Switches that are tampered with, reconnect, fall silent, fill up or lack what we need."""

import os
import re
import socket
import ssl
import subprocess

import pytest

from ryu_vswitch.client import Client
from ryu_vswitch.errors import NotReady, Refused
from ryu_vswitch.lab import Controller, Lab, Udp, wait_for
from tests.lab.faults import (
    MIDDLE,
    bookings,
    carries,
    entries,
    fabric,
    log_shown,
    metric,
    middle,
    remove_all,
    reserve,
    three_paths,
    wait_intent,
    wait_moved,
    warnings,
)
from tests.lab.relay import Relay

SETTINGS = {"audit_interval": 0.5, "stats_interval": 0.05}
OUR_COOKIE = "0x7673000000000000"


@pytest.fixture(scope="module")
def relay():
    with Relay(Controller(settings=SETTINGS)) as relay:
        yield relay


@pytest.fixture(scope="module")
def shared(relay):
    with Lab(three_paths(), relay.controller) as lab:
        assert lab.pingall() == []
        yield lab
        assert "Traceback" not in lab.controller.log()


@pytest.fixture
def lab(shared, relay):
    with log_shown(shared):
        yield shared
    relay.muted.clear()
    relay.refused.clear()
    shared.wait_discovered()
    remove_all(shared)
    for name in shared.client.drains():
        shared.client.undrain(name)


def node(lab, switch):
    return next((n for n in lab.client.topology()["nodes"] if n["id"] == switch), None)


def disconnect(lab, relay, switch):
    relay.refused.add(switch)
    relay.abandon(switch).close()
    wait_for(lambda: not node(lab, switch)["connected"], f"{switch} to be missed")


def limit_table(lab, switch, rules):
    table = "--id=@table", "create", "flow_table", f"flow_limit={rules}", "overflow_policy=refuse"
    lab.vsctl("--", *table, "--", "set", "bridge", switch, "flow_tables:0=@table")


def fill_table(lab, switch):
    limit_table(lab, switch, lab.ofctl("dump-flows", switch, "table=0").count("priority="))


def test_the_audit_repairs_what_is_ours_and_leaves_the_rest(lab, relay):
    intents = [
        reserve(lab, "2Mbps", 5001),
        reserve(lab, "2Mbps", 5002, protect=True),
        reserve(lab, "24Mbps", 5003),
    ]
    lab.ofctl("add-meter", "s1", "meter=7,kbps,band=type=drop,rate=77")
    lab.ofctl("add-group", "s1", "group_id=7,type=all,bucket=output:1")
    lab.ofctl("add-flow", "s1", "cookie=7,priority=7,udp,tp_dst=7,actions=meter:7,group:7")
    lab.ofctl("add-flow", "s1", "table=9,actions=drop")
    lab.wait_settled()
    right = entries(lab)
    groups = lab.ofctl("dump-groups", "s1")
    failover, select = (re.search(rf"(\d+),type={type}", groups)[1] for type in ("ff", "select"))
    ours = f"cookie={OUR_COOKIE}"
    harms = {
        "missing": [
            ("del-flows", middle(intents[0]), "dl_dst=0e:76:73:01:00:00/ff:ff:ff:ff:00:00"),
            ("del-meters", "s1", "meter=10001"),
            ("del-groups", "s1", f"group_id={select}"),
        ],
        "changed": [
            ("mod-flows", "s1", "udp,tp_dst=5001,actions=drop"),
            ("mod-flows", "s5", "table=3,actions=flood"),
            ("mod-meter", "s5", "meter=10001,pktps,band=type=drop,rate=1"),
            ("mod-meter", "s1", "meter=10003,kbps,burst,stats,band=type=drop,rate=1,burst_size=9"),
            ("mod-group", "s1", f"group_id={failover},type=all,bucket=output:1"),
            ("add-flow", "s2", "table=1,priority=0,actions=drop"),
        ],
        "stale": [
            ("add-meter", "s3", "meter=60000,kbps,band=type=drop,rate=1"),
            ("add-group", "s3", "group_id=0x7673ffff,type=select,bucket=output:1"),
            ("add-flow", "s3", f"{ours},priority=65000,ip,nw_src=10.0.0.0/8,actions=drop"),
            ("add-flow", "s3", f"{ours[:-1]}9,table=7,reg0=1,actions=load:2->reg1,normal"),
            ("add-flow", "s4", f"{ours},priority=40001,dl_vlan=9,hard_timeout=900,actions=drop"),
        ],
        "wiped": [(command, "s5") for command in ("del-flows", "del-groups", "del-meters")],
    }
    for kind, commands in harms.items():
        repairs = metric(lab, "audit_repairs_total")
        for command in commands:
            lab.ofctl(*command)
        wait_for(lambda: entries(lab) == right, f"the {kind} entries to be mended", timeout=10)
        assert metric(lab, "audit_repairs_total") - repairs >= len(commands)
    assert all(carries(lab, wait_intent(lab, intent)) for intent in intents)
    assert [lab.client.intent(i["id"])["paths"] for i in intents] == [i["paths"] for i in intents]

    relay.changes.clear()
    assert lab.udp("h3", "h4", "1Mbps", seconds=2 * SETTINGS["audit_interval"], warmup=0).lost == 0
    assert relay.changes == []
    lab.ofctl("del-flows", "s1", "cookie=7/-1")
    lab.ofctl("del-flows", "s1", "table=9")


def test_a_switch_that_reconnects_outlives_the_end_of_its_old_connection(lab, relay):
    intent = reserve(lab, "5Mbps")
    lab.wait_settled()
    relay.changes.clear()
    with lab.traffic(Udp("h1", "h2", "4Mbps"), warmup=0.1) as traffic:
        old = relay.abandon("s1")
        wait_for(lambda: old.closed, "the controller to drop the old connection")
        lab.wait_discovered()
    assert (traffic.results[0].lost, relay.changes) == (0, [])
    assert lab.client.intent(intent["id"])["revision"] == intent["revision"]
    assert lab.client.change(intent["id"], "6Mbps")["state"] == "active"


def test_a_switch_that_stops_answering_confirms_nothing_and_is_left(lab, relay):
    lab.wait_settled()
    empty = entries(lab)
    intent = reserve(lab, "5Mbps", 5001)
    silent = middle(intent)
    relay.muted.add(silent)
    with Client(lab.url, patience=0) as client, pytest.raises(NotReady, match=silent):
        client.add("h3", "h4", "1Mbps", via=[silent])
    assert [each["id"] for each in lab.client.intents()] == [intent["id"]]
    assert carries(lab, wait_moved(lab, intent))
    wait_for(lambda: node(lab, silent) is None, "the switch to be given up on")
    assert lab.pingall() == []

    relay.muted.clear()
    relay.abandon(silent).close()
    remove_all(lab)
    lab.wait_discovered()
    assert entries(lab) == empty


def test_losing_the_control_network_costs_no_packet(lab, relay):
    intent = reserve(lab, "5Mbps", 5001)
    lab.wait_settled()
    relay.changes.clear()
    flows = Udp("h1", "h2", "2Mbps", 5001), Udp("h3", "h4", "1Mbps")
    with lab.traffic(*flows, warmup=0.1) as traffic:
        for switch in lab.switches:
            disconnect(lab, relay, switch)
        wait_for(lambda: lab.client.intent(intent["id"])["state"] != "active", "the time-out")
        relay.refused.remove("s1")
        wait_for(lambda: (node(lab, "s1") or {}).get("connected"), "s1 to return first")
        relay.refused.clear()
        lab.wait_discovered()
    assert [seen.lost for seen in traffic.results] == [0, 0]
    assert relay.changes == []
    assert wait_intent(lab, intent)["revision"] == intent["revision"]


def test_a_resize_is_not_steered_onto_a_switch_that_is_out_of_reach(lab, relay):
    intent = reserve(lab, "5Mbps", 5001, avoid=["s4"], split="never")
    reserve(lab, "10Mbps", 5002, via=[middle(intent)])
    [other] = {"s2", "s3"} - {middle(intent)}
    lab.wait_settled()
    with lab.traffic(Udp("h1", "h2", "4Mbps", 5001), warmup=0.1) as traffic:
        disconnect(lab, relay, other)
        relay.changes.clear()
        with Client(lab.url, patience=0) as client, pytest.raises(NotReady, match=other):
            client.change(intent["id"], "15Mbps")
        assert "s1" not in {change.switch for change in relay.changes}
    assert traffic.results[0].lost == 0
    assert wait_intent(lab, intent)["rate_bps"] == intent["rate_bps"]


@pytest.fixture
def patient():
    """A lab of its own: each earlier disconnection doubles a switch's wait, to at most 8 s."""
    controller = Controller(settings={"switch_timeout": 10})
    with Relay(controller) as relay, Lab(three_paths(), controller) as lab, log_shown(lab):
        yield lab, relay


def test_a_drain_waits_for_the_switch_that_it_moves_traffic_to(patient):
    lab, relay = patient
    intent = reserve(lab, "5Mbps", avoid=["s4"])
    [other] = {"s2", "s3"} - {middle(intent)}
    lab.wait_settled()
    with lab.traffic(Udp("h1", "h2", "4Mbps"), warmup=0.1) as traffic:
        disconnect(lab, relay, other)
        relay.refused.clear()
        assert lab.client.drain(middle(intent))["moved"] == [intent["id"]]
        assert lab.client.intent(intent["id"])["state"] == "active"
    assert traffic.results[0].lost == 0


@pytest.mark.parametrize("switch", ["s1", "s3"], ids=["ingress", "transit"])
def test_a_full_table_refuses_the_request_and_keeps_nothing_of_it(lab, switch):
    kept = reserve(lab, "2Mbps", 5001, via=["s3"])
    lab.wait_settled()
    before = bookings(lab), entries(lab)
    fill_table(lab, switch)
    try:
        with pytest.raises(Refused, match=f"{switch}.*TABLE_FULL") as refusal:
            reserve(lab, "2Mbps", 5002, "h3", "h4", via=["s3"])
        assert refusal.value.details["cause"] == "switch"
        lab.wait_settled()
        assert (bookings(lab), entries(lab)) == before
        assert lab.client.change(kept["id"], "3Mbps")["state"] == "active"
        assert carries(lab, kept)
    finally:
        lab.vsctl("clear", "bridge", switch, "flow_tables")
    assert carries(lab, reserve(lab, "2Mbps", 5002, "h3", "h4", via=["s3"]))


def test_after_a_cut_intents_go_round_a_full_table_or_wait_for_room(lab):
    lab.client.drain("s3")
    lab.client.drain("s4")
    free, tied = reserve(lab, "2Mbps", 5001), reserve(lab, "2Mbps", 5002, avoid=["s4"])
    lab.client.undrain("s3")
    lab.client.undrain("s4")
    # So that the emptier path, through s3, is the first choice.
    reserve(lab, "10Mbps", None, "h3", "h4", via=["s4"])
    lab.wait_settled()
    fill_table(lab, "s3")
    try:
        lab.link_down("s2", "s5")
        assert "TABLE_FULL" in wait_intent(lab, tied, state="suspended")["reason"]
        detoured = wait_moved(lab, free)
        assert (middle(detoured), detoured["avoid"]) == ("s4", [])
        assert carries(lab, free)
    finally:
        lab.vsctl("clear", "bridge", "s3", "flow_tables")
    assert carries(lab, wait_moved(lab, tied))
    lab.link_up("s2", "s5")


def test_a_backup_that_a_full_table_refuses_leaves_the_intent_running_and_told(lab):
    intent = reserve(lab, "2Mbps", protect=True)
    backup = middle(intent, "backup_paths")
    [spare] = set(MIDDLE) - {middle(intent), backup}
    lab.wait_settled()
    fill_table(lab, spare)
    try:
        with lab.traffic(Udp("h1", "h2", "1Mbps"), warmup=0.1) as traffic:
            lab.client.drain(backup)
            bare = wait_intent(lab, intent, lambda now: not now["protected"])
            assert carries(lab, bare)
        assert "unprotected" in bare["reason"]
        assert traffic.results[0].lost == 0
    finally:
        lab.vsctl("clear", "bridge", spare, "flow_tables")
    assert middle(wait_intent(lab, intent, lambda now: now["protected"]), "backup_paths") == spare
    lab.client.undrain(backup)


def test_a_switch_without_openflow_13_is_named_and_admitted_once_it_has_it(lab):
    lab.vsctl("set", "bridge", "s4", "protocols=OpenFlow10")
    try:
        wait_for(lambda: any("OpenFlow 1.3" in each for each in warnings(lab)), "a warning")
        wait_for(lambda: node(lab, "s4") is None, "s4 to be given up on")
        assert carries(lab, reserve(lab, "5Mbps"))
    finally:
        lab.vsctl("set", "bridge", "s4", "protocols=OpenFlow10,OpenFlow13,OpenFlow15")
    lab.wait_discovered()
    assert warnings(lab) == []


def test_a_switch_without_meters_forwards_but_takes_no_reservation():
    ends = ("h1", "s1", 100), ("h2", "s2", 100), ("h3", "s3", 100)
    triangle = fabric(*ends, ("s1", "s2", 10), ("s1", "s3", 100), ("s3", "s2", 100))
    with Relay(Controller(settings=SETTINGS)) as relay:
        relay.without_meters.add("s3")
        with Lab(triangle, relay.controller) as lab:
            assert (node(lab, "s3")["meters"], warnings(lab)) == (False, [])
            assert lab.pingall() == []
            with pytest.raises(Refused, match="no meters"):
                reserve(lab, "1Mbps", None, "h3", "h1")
            with pytest.raises(Refused):
                reserve(lab, "20Mbps")
            assert carries(lab, reserve(lab, "5Mbps"))


def certify(folder, name, *options):
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    key, certificate = str(folder / f"{name}.key"), str(folder / f"{name}.pem")
    naming = ["-keyout", key, "-out", certificate, "-subj", f"/CN={name}"]
    subprocess.run([*command.split(), *naming, *options], check=True, capture_output=True)
    return key, certificate


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_tls_admits_every_switch_with_a_certificate_and_no_other(tmp_path, framework):
    pytest.importorskip(framework.replace("-", "_"))
    ca_key, ca = certify(tmp_path, "ca")
    signed = "-CA", ca, "-CAkey", ca_key, "-addext", "basicConstraints=CA:FALSE"
    key, certificate = certify(tmp_path, "controller", *signed)
    switch_key, switch_certificate = certify(tmp_path, "switch", *signed)
    config = tmp_path / "ryu.conf"
    config.write_text(f"[DEFAULT]\nctl_privkey={key}\nctl_cert={certificate}\nca_certs={ca}\n")
    controller = Controller("--framework", framework, "--config-file", config, settings=SETTINGS)
    controller.target = controller.target.replace("tcp:", "ssl:")
    listener = "127.0.0.1", controller.openflow_port

    with Lab("linear,2", controller=False) as lab:
        lab.vsctl("set-ssl", *certify(tmp_path, "stranger"), ca)
        lab.connect(controller, wait=False)
        wait_for(lambda: any("TLS" in each for each in warnings(lab)), "a warning", timeout=10)
        assert lab.client.health()["switches"] == 0

        # A client that never begins its handshake holds nobody up.
        with socket.create_connection(listener):
            lab.vsctl("set-ssl", switch_key, switch_certificate, ca)
            lab.wait_discovered(timeout=15)
        # Nor does one whose stream turns to garbage after it.
        context = ssl.create_default_context(cafile=ca)
        context.check_hostname, context.verify_flags = False, ssl.VERIFY_DEFAULT
        context.load_cert_chain(switch_certificate, switch_key)
        with context.wrap_socket(socket.create_connection(listener, timeout=10)) as broken:
            assert broken.recv(8)[:2] == b"\x04\x00"
            os.write(broken.fileno(), b"\x17\x03\x03\x00\x20" + bytes(32))
            wait_for(lambda: controller.connections() == 2, "the broken connection to end", 10)
        ends = {"src": "h1", "dst": "h2", "rate": "1kbps"}
        many = [{**ends, "match": {"proto": "udp", "dst_port": n + 1}} for n in range(300)]
        assert {intent["state"] for intent in lab.client.add_batch(many)} == {"active"}
        assert carries(lab, reserve(lab, "5Mbps"))
        assert "Traceback" not in controller.log()
