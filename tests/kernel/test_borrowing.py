"""Idle reservations are lent, and taken back at once, on a lab whose ports have queues.

    h1 ─┐ ┌──────┐ ┌─ h2
        s1 ─ s3 ─ s2 ─ h4
    h3 ─┘          └─ s4 ── h5

Trunks carry 10 Mbit/s. The one to s4 has a delay, so it keeps the lab's qdisc, and meters.
The last two tests leave their faults in place.
"""

import contextlib
import re
import statistics
import time

import pytest

from ryu_vswitch.dataplane.queues import OWN_QUEUE_IDS
from ryu_vswitch.lab import Controller, Lab, LabError, Topo, Udp, unavailable, wait_for
from tests.lab.faults import MBIT, entries, log_shown, reserve, wait_intent
from tests.needs import skip_for

LINK, FLOOD = 10 * MBIT, Udp("h3", "h4", 15 * MBIT)
BORROWERS = {"a": 5001, "b": 5002}


@pytest.fixture(scope="module")
def queued_lab():
    skip_for(unavailable())
    topo = Topo()
    for number in range(1, 5):
        topo.addSwitch(f"s{number}")
    for host, switch in [("h1", "s1"), ("h3", "s1"), ("h2", "s2"), ("h4", "s2"), ("h5", "s4")]:
        topo.addLink(topo.addHost(host), switch, bw=100)
    for ends in [("s1", "s2"), ("s1", "s3"), ("s3", "s2")]:
        topo.addLink(*ends, bw=10)
    topo.addLink("s2", "s4", bw=10, delay="1ms")
    # The guest has one slow processor, for the switches, the traffic and the controller.
    controller = Controller(settings={"switch_timeout": 30, "ovsdb_timeout": 20})
    try:
        lab = Lab(topo, controller, datapath="kernel").start()
    except LabError as error:
        skip_for("no Open vSwitch module" in str(error) and f"{error}: run `make test-kernel`")
        raise
    try:
        wait_lending(lab)
        reserve(lab, 4 * MBIT, id="owner")
        for (id, port), rate in zip(BORROWERS.items(), (1, 3)):
            reserve(lab, rate * MBIT, port, "h3", "h4", id=id, max_rate=LINK)
        assert lab.ping("h1", "h2", timeout=5) and lab.ping("h3", "h4", timeout=5)
        yield lab
    finally:
        lab.stop()


@pytest.fixture
def lab(queued_lab):
    with log_shown(queued_lab):
        yield queued_lab
    assert "Traceback" not in queued_lab.controller.log()


def metered(lab):
    edges = lab.client.topology()["edges"]
    return {e["source_port"]: e["guard_reason"] for e in edges if e["guard"] == "meter"}


def wait_lending(lab):
    delayed = {lab.port("s2", "s4"), lab.port("s4", "s2")}
    wait_for(lambda: metered(lab).keys() == delayed, "the ports to lend", timeout=90, interval=0.5)
    lab.wait_settled()


def rate_of(lab, id):
    return lab.client.intent(id)["rate_bps"]


def ping_ms(lab):
    said = lab.run("h1", "ping", "-nc11", "-i0.05", "-W2", lab.ip("h2"), check=False)
    return statistics.median([*map(float, re.findall(r"time=([0-9.]+)", said)), *[2000] * 11][:11])


@contextlib.contextmanager
def kept_awake(lab):
    """An idle guest wakes late when its host is busy, and HTB never makes up for a late timer."""
    spinner = lab.popen("s1", "chrt", "--idle", "0", "sh", "-c", "while :; do :; done")
    try:
        yield
    finally:
        spinner.kill()
        spinner.communicate()


def idle_is_lent(lab):
    with kept_awake(lab):
        rate = lab.tcp("h3", "h4", seconds=1.5, warmup=1).rate
    return rate >= 0.9 * LINK, rate


def the_owner_is_served_at_once(lab):
    calm, rate = ping_ms(lab), rate_of(lab, "owner")
    with lab.traffic(FLOOD) as flood:
        owner = lab.udp("h1", "h2", rate, seconds=1.5, warmup=0)
        flooded = ping_ms(lab)
    is_full = flood.results[0].loss > 0.2
    return is_full and owner.loss < 0.01 and flooded < calm + 10, (owner.loss, calm, flooded)


def borrowers_keep_their_minimums(lab):
    """Each sends far more than its minimum, and the owner leaves nothing idle."""
    owner = Udp("h1", "h2", rate_of(lab, "owner"))
    flows = [Udp("h3", "h4", 5 * MBIT, port) for port in BORROWERS.values()]
    kept, *seen, _ = lab.measure(owner, *flows, Udp("h3", "h4", LINK), seconds=1.5, warmup=0.5)
    shares = [each.rate / rate_of(lab, id) for each, id in zip(seen, BORROWERS)]
    return min(shares) >= 0.97 and kept.loss < 0.01, (shares, kept.loss)


def borrowers_fill_the_link(lab):
    flows = [Udp("h3", "h4", 8 * MBIT, port) for port in BORROWERS.values()]
    with kept_awake(lab):
        rate = sum(each.rate for each in lab.measure(*flows, seconds=1, warmup=0.3))
    return 0.9 * LINK <= rate <= 1.05 * LINK, rate


def holds(lab, check):
    """Other work on the machine can spoil a measurement, so one is taken up to three times."""
    for _ in range(3):
        is_met, figures = check(lab)
        print(check.__name__, figures)
        if is_met:
            return True
    return False


def all_holds(lab):
    wait_lending(lab)
    assert [(i["state"], i["borrows"]) for i in lab.client.intents()] == [
        ("active", id in BORROWERS) for id in ("owner", *BORROWERS)
    ]
    assert holds(lab, idle_is_lent)
    assert holds(lab, the_owner_is_served_at_once)
    assert holds(lab, borrowers_keep_their_minimums)
    assert holds(lab, borrowers_fill_the_link)


def test_our_queues_are_not_taken_for_capacities(lab):
    assert {edge["capacity_source"] for edge in lab.client.topology()["edges"]} == {"file"}


def test_a_path_may_mix_queues_and_meters(lab):
    assert set(metered(lab).values()) == {"it has a QoS that is not ours (linux-noop)"}
    assert "netem" in lab.run("s2", "tc", "qdisc", "show", "dev", lab.port("s2", "s4"))
    intent = reserve(lab, MBIT, None, "h1", "h5", max_rate=LINK)
    try:
        assert not intent["borrows"]
        assert f"port {lab.port('s2', 's4')} has no working queues" in intent["warnings"][0]
        lab.wait_settled()

        def is_held_and_kept(lab):
            flows = Udp("h1", "h5", 3 * MBIT), Udp("h3", "h5", 15 * MBIT)
            rate = lab.measure(*flows, seconds=1.5, warmup=1)[0].rate
            return rate == pytest.approx(MBIT, rel=0.05), rate

        assert holds(lab, is_held_and_kept)
    finally:
        lab.client.remove(intent["id"])


def test_a_flood_starves_neither_probes_nor_arp(lab):
    """It lasts for longer than a link may be silent."""
    version = lab.client.topology()["graph"]["version"]
    with lab.traffic(FLOOD, warmup=0.3):
        said = lab.run("h1", f"ip neighbour flush all; ping -nc4 {lab.ip('h2')}")
    assert " 0% packet loss" in said
    assert lab.client.topology()["graph"]["version"] == version


def test_a_split_borrows_through_its_own_queue_on_both_paths(lab):
    def sent_by_own_queues(peer):
        said = lab.ofctl("queue-stats", "s1", lab.port("s1", peer))
        counts = re.findall(r"queue (\d+): bytes=\d+, pkts=(\d+)", said)
        return sum(int(count) for queue, count in counts if int(queue) in OWN_QUEUE_IDS)

    intent = reserve(lab, MBIT, None, "h1", "h4", max_rate=LINK, split="always")
    try:
        assert intent["borrows"] and len(intent["paths"]) == 2
        lab.wait_settled()
        before = [sent_by_own_queues(peer) for peer in ("s2", "s3")]
        flows = lab.measure(*[Udp("h1", "h4", "200kbps")] * 24, seconds=0.5, warmup=0)
        sent = [sent_by_own_queues(peer) - was for peer, was in zip(("s2", "s3"), before)]
        assert sum(each.lost for each in flows) == 0
        assert min(sent) > 0 and sum(sent) >= sum(each.sent for each in flows)
    finally:
        lab.client.remove(intent["id"])


def test_a_slice_has_its_queue_from_the_start_of_its_window(lab):
    """The owner and the borrowers use all of their rates, so nothing is left to borrow."""
    slice = lab.client.add_slice(["h1", "h4"], MBIT, avoid=["s3"], start=time.time() + 2)
    try:
        assert slice["state"] == "scheduled"
        wait_for(lambda: lab.client.slice(slice["id"])["state"] == "active", "its start")
        others = [Udp("h3", "h4", 4 * MBIT, port) for port in BORROWERS.values()]
        flows = Udp("h1", "h4", MBIT), Udp("h1", "h2", 4 * MBIT), FLOOD, *others
        member, owner, flood, *_ = lab.measure(*flows, seconds=1, warmup=0)
        assert (member.lost, owner.lost, flood.loss > 0.5) == (0, 0, True)
    finally:
        lab.client.remove_slice(slice["id"])


def test_a_deleted_qdisc_is_made_again(lab):
    port = lab.port("s1", "s2")
    lab.run("s1", "tc", "qdisc", "del", "dev", port, "root")

    def classes():
        return lab.run("s1", "tc", "class", "show", "dev", port).count("class htb")

    # The root, the two common queues, and one for each borrower.
    wait_for(lambda: classes() == 3 + len(BORROWERS), "the queues", timeout=60, interval=0.5)
    wait_lending(lab)


def test_all_holds_after_a_cut_a_resize_and_a_restart_of_the_database(lab):
    lab.link_down("s1", "s2")
    for id in ("owner", *BORROWERS):
        wait_intent(lab, {"id": id}, lambda now: "s3" in now["paths"][0]["nodes"])
    lab.client.change("b", 2 * MBIT)
    lab.wait_settled()
    # For longer than a link may be silent.
    with lab.traffic(Udp("h1", "h2", 4 * MBIT), FLOOD, seconds=4, warmup=0.3) as traffic:
        lab._ovs.database.kill()
        lab._ovs.database.wait()
        owner, flood = traffic.wait()
    lab._ovs.start_database()
    assert (owner.lost, flood.rate > 0.4 * LINK) == (0, True)
    # This waits for ovs-vswitchd, which serves no controller until it has its database again.
    lab.vsctl("set", "open_vswitch", ".", "external_ids:restarted=true")
    lab.wait_discovered()
    wait_intent(lab, {"id": "owner"})
    lab.client.change("owner", 6 * MBIT)
    all_holds(lab)


def test_all_holds_after_a_kill_which_changes_nothing(lab):
    def installed():
        return entries(lab, "s1"), lab.vsctl("list", "qos"), lab.vsctl("list", "queue")

    before = installed()
    with lab.traffic(Udp("h1", "h2", "200kbps")) as traffic:
        lab.controller.kill()
        lab.controller.start()
        lab.wait_discovered()
    [seen] = traffic.results
    assert (seen.sent > 0, seen.lost) == (True, 0)
    all_holds(lab)
    assert installed() == before
