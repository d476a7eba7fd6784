"""Links, switches and hosts fail, return and are drained under a running controller."""

import time

import pytest

from ryu_vswitch.errors import NotFound, Refused
from ryu_vswitch.lab import Controller, Lab, Udp, wait_for
from tests.lab.faults import (
    MBIT,
    MIDDLE,
    bookings,
    carries,
    entries,
    log_shown,
    middle,
    remove_all,
    reserve,
    three_paths,
    wait_intent,
    wait_moved,
)
from tests.lab.relay import Relay, Sent

SETTINGS = {"probe_interval": 0.2, "switch_timeout": 1.5, "stats_interval": 0.05}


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
def lab(shared):
    with log_shown(shared):
        yield shared
    remove_all(shared)
    for name in shared.client.drains():
        shared.client.undrain(name)
    for cable in shared.layout.cables:
        if cable.silent or not cable.up:
            shared.link_up(cable.ends[0].interface)
    shared.wait_discovered()
    assert bookings(shared) == {}


def steer(lab, switch, *arguments, **fields):
    """An intent that goes through `switch` for now, and is free to leave it."""
    others = [other for other in MIDDLE if other != switch]
    for other in others:
        lab.client.drain(other)
    intent = reserve(lab, *arguments, **fields)
    for other in others:
        lab.client.undrain(other)
    assert middle(intent) == switch
    return intent


def standing(lab, intent):
    now = lab.client.intent(intent["id"])
    return now["state"], now["revision"], now["paths"]


def test_a_cut_moves_whom_it_hits_and_touches_nobody_else(lab, record_property):
    hit = steer(lab, "s2", "5Mbps", 5001)
    spared = steer(lab, "s3", "5Mbps", 5002, "h3", "h4")
    lab.wait_settled()
    before = standing(lab, spared), lab.client.explain(spared["id"])["switches"]
    flows = Udp("h1", "h2", "4Mbps", 5001), Udp("h3", "h4", "4Mbps", 5002)
    with lab.traffic(*flows, warmup=0.1) as traffic:
        lab.link_down("s2", "s5")
        moved = wait_moved(lab, hit)
        lab.wait_settled()
    record_property("figures", traffic.results[0].outage)
    assert middle(moved) != "s2"
    assert carries(lab, moved)
    assert traffic.results[1].lost == 0
    assert (standing(lab, spared), lab.client.explain(spared["id"])["switches"]) == before
    assert "priority=50000" not in lab.ofctl("dump-flows", "s2")
    assert lab.pingall() == []

    lab.link_up("s2", "s5")
    lab.wait_discovered()
    assert standing(lab, hit) == ("active", moved["revision"], moved["paths"])


def test_a_silent_link_is_left_and_used_again(lab, record_property):
    intent = steer(lab, "s3", "5Mbps")
    lab.wait_settled()
    with lab.traffic(Udp("h1", "h2", "1Mbps"), warmup=0.1) as traffic:
        lab.silence("s3", "s5")
        moved = wait_moved(lab, intent)
        lab.wait_settled()
    record_property("figures", traffic.results[0].outage)
    assert middle(moved) != "s3"
    assert carries(lab, moved)
    # Taken for host ports, its ends would let floods loop once it carries again.
    assert lab.client.health()["edge_ports"] == 4
    lab.link_up("s3", "s5")
    lab.wait_discovered()
    assert carries(lab, reserve(lab, "5Mbps", 5001, via=["s3"]))


def test_a_switch_that_is_slow_over_a_batch_is_not_taken_for_silent_links(lab, relay):
    intent = reserve(lab, "5Mbps", 5001, protect=True)
    relay.changes.clear()
    ends = {"src": "h3", "dst": "h1", "rate": "1kbps"}
    batch = [{**ends, "match": {"proto": "udp", "dst_port": n + 1}} for n in range(80)]
    # Its probes wait behind 240 changes, for twice as long as a link may be silent.
    relay.slowness["s1"] = 0.007
    try:
        lab.client.add_batch(batch)
    finally:
        relay.slowness.clear()
    lab.wait_discovered()
    assert standing(lab, intent) == ("active", intent["revision"], intent["paths"])
    assert Sent("s1", "group") not in relay.changes


def test_a_split_that_loses_a_branch_is_spread_over_the_rest(lab):
    intent = reserve(lab, "30Mbps")
    lost = intent["paths"][0]["nodes"][2]
    lab.link_down("s1", lost)
    moved = wait_moved(lab, intent)
    assert {path["nodes"][2] for path in moved["paths"]} == set(MIDDLE) - {lost}
    lab.wait_settled()
    ports = range(5001, 5009)
    seen = lab.measure(*(Udp("h1", "h2", "1Mbps", port) for port in ports), seconds=0.2, warmup=0)
    assert [each.lost for each in seen] == [0] * len(ports)


def test_a_switch_that_loses_power_is_left_and_set_up_again(lab):
    lab.wait_settled()
    empty = entries(lab)
    free = steer(lab, "s4", "5Mbps", 5001)
    tied = reserve(lab, "5Mbps", 5002, via=["s4"])
    lab.switch_down("s4")
    try:
        assert carries(lab, wait_moved(lab, free))
        assert wait_intent(lab, tied, state="suspended")["reason"]
        lab.wait_discovered()
    finally:
        lab.switch_up("s4")
    assert carries(lab, wait_intent(lab, tied))
    remove_all(lab)
    lab.wait_discovered()
    assert entries(lab) == empty


def test_lowered_capacity_is_kept_by_priority_and_then_age(lab):
    tied = {"via": ["s2"]}
    oldest, younger = (reserve(lab, "5Mbps", port, **tied) for port in (5001, 5002))
    urgent = reserve(lab, "5Mbps", 5003, priority=1, **tied)
    intents, port = (urgent, oldest, younger), lab.port("s2", "s5")
    try:
        for capacity, kept in ((11, 2), (6, 1), (3, 0), (6, 1), (11, 2)):
            lab.client.set_capacity(port, capacity * MBIT)
            now = [lab.client.intent(intent["id"]) for intent in intents]
            assert [i["state"] for i in now] == ["active"] * kept + ["suspended"] * (3 - kept)
            assert all("5 Mbit/s" in i["reason"] and not i["paths"] for i in now[kept:])
            assert bookings(lab).get(("s2", "s5"), 0) == kept * 5 * MBIT
            assert lab.ofctl("dump-meters", "s1").count("rate=5000 ") == kept
        # Room that another intent gives up counts too.
        lab.client.remove(oldest["id"])
        assert carries(lab, wait_intent(lab, younger))
    finally:
        lab.client.set_capacity(port, None)


def test_when_a_cut_leaves_too_little_the_youngest_waits_and_nobody_is_evicted(lab):
    older = steer(lab, "s4", "6Mbps", 5001, split="never")
    younger = steer(lab, "s4", "6Mbps", 5002, split="never")
    urgent = steer(lab, "s4", "6Mbps", 5003, split="never", priority=2)
    lowly = [
        reserve(lab, "13Mbps", port, via=[switch], priority=-1)
        for port, switch in ((5004, "s2"), (5005, "s3"))
    ]
    before = [standing(lab, intent) for intent in lowly]
    lab.link_down("s1", "s4")
    wait_intent(lab, younger, state="suspended")
    assert {middle(wait_moved(lab, intent)) for intent in (urgent, older)} == {"s2", "s3"}
    assert [standing(lab, intent) for intent in lowly] == before
    lab.link_up("s1", "s4")
    assert carries(lab, wait_intent(lab, younger))


def test_a_host_that_moves_takes_its_intents_along(lab):
    sends = reserve(lab, "5Mbps", 5001, "h4", "h1")
    receives = reserve(lab, "5Mbps", 5002, "h1", "h4")
    lab.move_host("h4", "s3")
    try:
        # It says nothing at its new port, so the controller has to look for it.
        assert wait_moved(lab, sends)["paths"][0]["nodes"] == ["h4", "s3", "s1", "h1"]
        assert wait_moved(lab, receives)["paths"][0]["nodes"] == ["h1", "s1", "s3", "h4"]
        assert carries(lab, sends)
        assert carries(lab, receives)
        assert not any("s5" in link for link in bookings(lab))
    finally:
        lab.move_host("h4", "s5")
    wait_intent(lab, sends, lambda now: now["paths"][0]["nodes"][1] == "s5")


def test_an_unplugged_hosts_intent_books_nothing_until_it_is_back(lab):
    intent = reserve(lab, "5Mbps")
    lab.link_down("h2")
    assert "h2" in wait_intent(lab, intent, state="suspended")["reason"]
    assert bookings(lab) == {}
    lab.link_up("h2")
    assert carries(lab, wait_intent(lab, intent))


def test_protection_is_booked_or_refused(lab):
    intent = reserve(lab, "15Mbps", 5001, protect=True)
    used = middle(intent), middle(intent, "backup_paths")
    assert len(set(used)) == 2
    assert [bookings(lab)["s1", switch] for switch in used] == [15 * MBIT] * 2
    with pytest.raises(Refused, match="backup"):
        reserve(lab, "15Mbps", 5002, protect=True)
    assert reserve(lab, "15Mbps", 5002)["state"] == "active"


def test_a_switch_fails_over_by_itself_where_it_sees_the_cut(lab):
    intent = reserve(lab, "5Mbps", protect=True)
    lab.wait_settled()
    lab.controller.freeze()
    try:
        lab.link_down("s1", middle(intent))
        wait_for(lambda: lab.udp("h1", "h2", "4Mbps", 0.1, warmup=0).lost == 0, "the backup", 5)
    finally:
        lab.controller.resume()
    renewed = wait_moved(lab, intent)
    assert (middle(renewed), renewed["protected"]) == (middle(intent, "backup_paths"), True)


@pytest.mark.parametrize(("fault", "end"), [("link_down", "s5"), ("silence", "s1")])
def test_a_fault_that_the_ingress_cannot_see_takes_one_change(
    lab, relay, fault, end, record_property
):
    intent = reserve(lab, "5Mbps", protect=True)
    lab.wait_settled()
    with lab.traffic(Udp("h1", "h2", "4Mbps"), warmup=0.1) as traffic:
        relay.changes.clear()
        getattr(lab, fault)(middle(intent), end)
        renewed = wait_moved(lab, intent)
        lab.wait_settled()
    record_property("figures", traffic.results[0].outage)
    # Only each connection keeps its order. Placing it again would begin with a port's meter.
    assert next(sent.kind for sent in relay.changes if sent.switch == "s1") == "group"
    assert (middle(renewed), renewed["protected"]) == (middle(intent, "backup_paths"), True)
    assert carries(lab, renewed)


def test_an_intent_that_loses_its_last_backup_says_so_until_it_has_one(lab):
    intent = reserve(lab, "5Mbps", protect=True, avoid=["s4"])
    lab.link_down(middle(intent, "backup_paths"), "s5")
    bare = wait_intent(lab, intent, lambda now: not now["protected"])
    assert "unprotected" in bare["reason"]
    assert bare["paths"] == intent["paths"]
    assert carries(lab, bare)
    lab.link_up(middle(intent, "backup_paths"), "s5")
    assert wait_intent(lab, intent, lambda now: now["protected"])["reason"] is None


@pytest.mark.parametrize("target", ["switch", "link"])
def test_a_drain_does_what_its_dry_run_said_and_loses_no_packet(lab, relay, target):
    free = steer(lab, "s2", "5Mbps", 5001)
    tied = reserve(lab, "5Mbps", 5002, via=["s2"])
    spared = reserve(lab, "5Mbps", 5003, via=["s3"])
    name = "s2" if target == "switch" else lab.port("s5", "s2")
    lab.wait_settled()
    before = [standing(lab, intent) for intent in (free, tied, spared)], bookings(lab)
    relay.changes.clear()
    forecast = lab.client.drain(name, dry_run=True)
    assert forecast["moved"] == [free["id"]]
    assert [intent["id"] for intent in forecast["suspended"]] == [tied["id"]]
    lab.wait_settled()
    assert ([standing(lab, intent) for intent in (free, tied, spared)], bookings(lab)) == before
    assert (relay.changes, lab.client.drains()) == ([], [])

    flows = Udp("h1", "h2", "4Mbps", 5001), Udp("h3", "h4", "1Mbps"), Udp("h4", "h3", "1Mbps")
    with lab.traffic(*flows, warmup=0.1) as traffic:
        assert lab.client.drain(name) == forecast
        lab.wait_settled()
        lab.silence("s2", "s5")
        assert carries(lab, spared)
    assert [seen.lost for seen in traffic.results] == [0, 0, 0]
    assert standing(lab, spared) == before[0][2]
    assert not any("s2" in link for link in bookings(lab))

    lab.link_up("s2", "s5")
    lab.client.undrain(name)
    assert carries(lab, wait_intent(lab, tied))
    with pytest.raises(NotFound):
        lab.client.undrain(name)


def test_a_flapping_link_is_held_down_and_then_trusted_again():
    with Lab(three_paths(), Controller(settings=SETTINGS)) as lab:
        free = steer(lab, "s2", "5Mbps", 5001)
        tied = reserve(lab, "5Mbps", 5002, via=["s2"])
        flaps = 12
        for _ in range(flaps):
            lab.link_down("s2", "s5")
            time.sleep(0.05)
            lab.link_up("s2", "s5")
            time.sleep(0.1)
        back = wait_intent(lab, tied)
        lab.wait_discovered()
        assert carries(lab, back)
        # Following every flap would take two revisions each.
        assert back["revision"] - tied["revision"] <= flaps
        assert lab.client.intent(free["id"])["revision"] == free["revision"] + 1
        assert lab.client.health()["edge_ports"] == 4
        assert lab.pingall() == []
