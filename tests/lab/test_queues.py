"""Queues on the userspace datapath, where the database takes them and the probe fails."""

import json
import subprocess
import sys
from contextlib import closing

import pytest

from ryu_vswitch.dataplane.queues import UNRESERVED, PortQueues
from ryu_vswitch.errors import BadInput
from ryu_vswitch.lab import Controller, Lab, wait_for
from ryu_vswitch.local.reading import OUR_QDISC, OVS_QDISC, interface_from_json
from ryu_vswitch.ovsdb.database import Database
from ryu_vswitch.ovsdb.messages import CONSENT, Configured, Order
from tests.lab.faults import MBIT, entries, fabric, metric, reserve, wait_intent

QUEUES = PortQueues(20 * MBIT, ((0, 5 * MBIT), (UNRESERVED, 15 * MBIT)))
PROBE_FAILED = "a probe did not take its queue, as on the userspace datapath"


@pytest.fixture(scope="module")
def lab():
    """The controller starts late, once three of the ports have been given to others."""
    hosts = [(f"h{number}", "s1", 20) for number in range(1, 6)]
    with Lab(
        fabric(*hosts, ("s1", "s2", 20), ("h6", "s2", 20)), False, datapath="user", queues=True
    ) as lab:
        for port in ("s1-eth3", "s1-eth4", "s1-eth5"):
            lab.vsctl("remove", "port", port, "external_ids", CONSENT)
        lab.vsctl("clear", "port", "s1-eth4", "qos", "--", "clear", "port", "s1-eth5", "qos")
        lab.run("s1", "tc qdisc replace dev s1-eth4 root tbf rate 20mbit burst 9k limit 90k")
        lab.before = qos(lab), qdiscs(lab)
        lab.connect(Controller(settings={"ovsdb": f"unix:{lab.folder}/db.sock"}))
        yield lab
        assert "Traceback" not in lab.controller.log()


def qos(lab):
    return [
        sorted(lab.vsctl("--format=csv", f"--columns={columns}", "list", table).splitlines())
        for table, columns in [
            ("port", "name,qos"),
            ("qos", "_uuid,other_config"),
            ("queue", "_uuid"),
        ]
    ]


def qdiscs(lab):
    found = json.loads(lab.run("s1", "tc -json qdisc"))
    return {each["dev"]: (each["kind"], each["handle"]) for each in found if each.get("root")}


def reasons(lab):
    edges = lab.client.topology()["edges"]
    assert {edge["guard"] for edge in edges} == {"meter", None}
    return {edge["source_port"]: edge["guard_reason"] for edge in edges if edge["guard"]}


def command(lab, *words):
    run = [sys.executable, "-m", "ryu_vswitch", *words, "--json"]
    env = {"RYU_VSWITCH_API": lab.url, "OVS_RUNDIR": str(lab.folder)}
    return json.loads(subprocess.run(run, env=env, capture_output=True, timeout=60).stdout)


def carry_out(database, *orders):
    def answered():
        answers.extend(event for event in database.run() if isinstance(event, Configured))
        return len(answers) == len(orders)

    answers = []
    wait_for(lambda: not answered() and database.is_up, "the database")
    database.orders += orders
    wait_for(answered, "the answers")
    assert [answer.error for answer in answers] == [None] * len(orders)


def test_the_probe_picks_meters_and_every_port_is_left_as_it_was(lab):
    unseen = "its qdisc cannot be seen from the controller's machine"
    assert {port: reason.partition(";")[0] for port, reason in reasons(lab).items()} == {
        "s1-eth1": PROBE_FAILED,
        "s1-eth2": PROBE_FAILED,
        "s1-eth3": "it has a QoS that is not ours (linux-htb)",
        "s1-eth4": unseen,
        "s1-eth5": unseen,
        **dict.fromkeys(("s1-eth6", "s2-eth1", "s2-eth2"), PROBE_FAILED),
    }
    assert (qos(lab), qdiscs(lab)) == lab.before
    assert not [line for _, line in entries(lab) if "set_queue" in line]


def test_the_commands_say_why(lab):
    assert {
        each["port"]: each["guard_reason"] for each in command(lab, "queues", "list")
    } == reasons(lab)
    findings = [each["detail"] for each in command(lab, "doctor")["findings"]]
    [finding] = [each for each in findings if each.endswith(PROBE_FAILED)]
    assert finding.startswith("meters, which lend nothing, guard s1-eth1, s1-eth2, ")


def test_a_maximum_is_not_in_force_without_queues_and_the_answer_says_so(lab):
    intent = reserve(lab, "4Mbps", max_rate=15 * MBIT)
    assert (intent["state"], intent["max_rate_bps"], intent["borrows"]) == (
        "active",
        15 * MBIT,
        False,
    )
    said = f"it is held to 4 Mbit/s, since port s1-eth2 has no working queues: {PROBE_FAILED}"
    assert intent["warnings"] == [said]
    [meter] = lab.client.explain(intent["id"])["switches"][0]["meters"]
    assert "rate=4000," in meter
    assert lab.ping("h1", "h2")
    with pytest.raises(BadInput, match=r"max_rate \(15 Mbit/s\) is below rate \(16 Mbit/s\)"):
        lab.client.change(intent["id"], "16Mbps")
    plain = command(lab, "intent", "set", intent["id"], "--max-rate", "none")
    assert (plain["max_rate_bps"], plain["warnings"]) == (None, [])


def test_an_intent_keeps_its_path_and_entries_while_the_database_is_down(lab):
    """ovs-vswitchd does nothing meanwhile, and on this datapath that includes forwarding."""
    intent = reserve(lab, "4Mbps", dst="h6")
    assert lab.ping("h1", "h6")
    lab.wait_settled()
    before = entries(lab), metric(lab, "switch_changes_total")
    lab._ovs.database.kill()
    lab._ovs.database.wait()
    try:
        wait_intent(lab, intent, state="installing")
    finally:
        lab._ovs.start_database()
    lab.vsctl("set", "open_vswitch", ".", "external_ids:restarted=true")
    assert lab.udp("h1", "h6", "3Mbps", seconds=0.5, warmup=0).lost == 0
    assert wait_intent(lab, intent)["revision"] == intent["revision"]
    assert (entries(lab), metric(lab, "switch_changes_total")) == before
    wait_for(lambda: reasons(lab)["s1-eth6"] == PROBE_FAILED, "the database to be used again")
    lab.wait_settled()


def test_a_deleted_qdisc_is_made_anew_for_the_qos_that_ours_had_replaced(lab):
    lab.controller.kill()
    with closing(Database(f"unix:{lab.folder}/db.sock")) as database:
        carry_out(database, Order(1, 1, {2: QUEUES}))
        lab.run("s1", "tc qdisc del dev s1-eth2 root")
        carry_out(database, Order(2, 1, {2: None}, anew=frozenset({2})))
        assert (qos(lab), qdiscs(lab)) == lab.before
        carry_out(database, Order(3, 1, {2: QUEUES}))
        assert "rate 5Mbit ceil 20Mbit" in lab.run("s1", "tc class show dev s1-eth2 classid 1:1")
        carry_out(database, Order(4, 1, {2: None}))


def test_only_our_own_rows_are_written_and_one_command_removes_them(lab):
    lab.controller.kill()
    database = Database(f"unix:{lab.folder}/db.sock")
    try:
        carry_out(database, Order(1, 1, dict.fromkeys((1, 3, 5), QUEUES)))
        found = {number: row.queues for number, row in database.bridges[1].items() if row.queues}
        assert found == {1: QUEUES, 5: QUEUES}
        assert "rate 5Mbit ceil 20Mbit" in lab.run("s1", "tc class show dev s1-eth5 classid 1:1")
        read = json.loads(lab.run("s1", sys.executable, "-m", "ryu_vswitch.local"))
        kinds = {each.name: each.qdisc for each in map(interface_from_json, read)}
        assert [kinds[f"s1-eth{n}"] for n in (1, 2, 4)] == [OUR_QDISC, OVS_QDISC, "tbf"]
        assert kinds["lo"] == ""

        queue = lab.vsctl("--bare", "--columns=_uuid", "list", "queue").split()[0]
        lab.vsctl("set", "queue", queue, "other_config:priority=7")

        def altered():
            list(database.run())
            return [row for row in database.bridges[1].values() if row.queues == (0, ())]

        wait_for(altered, "the change to be noticed")
        carry_out(database, Order(2, 1, {1: QUEUES}), Order(3, 1, {5: QUEUES}))
        assert not altered()
    finally:
        database.close()
    assert command(lab, "queues", "rm") == {"removed": ["s1-eth1", "s1-eth5"]}
    assert (qos(lab), qdiscs(lab)) == lab.before
