"""Faults and audits that land in the middle of the controller's own work."""

import eventlet
import pytest

from ryu_vswitch.control import views
from ryu_vswitch.dataplane.entries import Change, Meter, Rule
from ryu_vswitch.dataplane.pipeline import LABEL
from ryu_vswitch.errors import NotReady, Refused
from tests.control.simulated import Channel, Simulation, wait_for


@pytest.fixture
def ring():
    """Neither a periodic audit nor a time-out comes to the rescue within a test."""
    with Simulation("ring,4", audit_interval=30.0, switch_timeout=600.0) as simulation:
        yield simulation


def request(src, dst, **fields):
    return {"src": src, "dst": dst, "rate": "1M", "view": "bandwidth", **fields}


def soon(condition, what):
    wait_for(condition, what, timeout=10)


def test_an_audit_during_a_long_write_takes_nothing_for_missing(ring, monkeypatch):
    switch = ring.switches["s1"]
    apply = switch.apply

    def slowly(change):
        if change.key == ("meter", 15_001):
            ring.controller.switches.audit_soon(switch.dpid)
            eventlet.sleep(0.05)
        return apply(change)

    monkeypatch.setattr(switch, "apply", slowly)
    switch.changes.clear()
    batch = [request("h1", "h2", match={"dscp": dscp}) for dscp in range(4)]
    ring.service.add_intents(batch)
    ring.settle()
    assert [intent["state"] for intent in ring.service.intents()["intents"]] == ["active"] * 4
    assert len(switch.changes) == len(set(switch.changes))


def test_a_request_is_not_answered_while_an_audit_shows_its_rules_missing(ring, monkeypatch):
    ring.service.add_intents([request("h1", "h2")])
    ring.settle()
    far, channel = ring.switches["s2"], ring.switches["s1"].channel
    submit = channel.submit

    def lose_the_shared_rule(steps, done):
        if any(isinstance(step, Change) and isinstance(step.new, Rule) for step in steps):
            monkeypatch.undo()
            far.table = {key: entry for key, entry in far.table.items() if key[1] != LABEL}
            ring.controller.switches.installer.read(ring.controller.state, far.channel)
        submit(steps, done)

    monkeypatch.setattr(channel, "submit", lose_the_shared_rule)
    [intent] = ring.service.add_intents([request("h1", "h2", match={"dscp": 1})])
    assert intent["state"] == "active"
    assert ring.deliveries("h1", "h2", ip_dscp=1) == ["h2"]


def test_a_detour_over_a_switch_that_lost_its_meters_unnoticed_does_not_wait_for_the_audit(ring):
    [intent] = ring.service.add_intents([request("h1", "h2")])
    ring.settle()
    table = ring.switches["s4"].table
    for key in [key for key, entry in table.items() if isinstance(entry, Meter)]:
        del table[key]
    ring.link_down("s1", "s2")

    def detoured():
        now = ring.service.intent(intent["id"])
        return now["state"] == "active" and "s4" in now["paths"][0]["nodes"]

    soon(detoured, "the detour")
    assert ring.deliveries("h1", "h2") == ["h2"]


def test_a_meter_deleted_in_the_middle_of_an_audit_moves_nobody(ring, monkeypatch):
    [intent] = ring.service.add_intents([request("h1", "h3")])
    switch = ring.switches[intent["paths"][0]["nodes"][2]]
    right, read = dict(switch.table), switch.channel.read_entries

    def read_meters_and_then_lose_them():
        monkeypatch.undo()
        meters = [entry for entry in read() if isinstance(entry, Meter)]
        for key, entry in right.items():
            if isinstance(entry, Meter) or entry.meter:
                del switch.table[key]
        return meters + read()

    monkeypatch.setattr(switch.channel, "read_entries", read_meters_and_then_lose_them)
    ring.controller.switches.audit_soon(switch.dpid)
    soon(lambda: ring.controller.settled and switch.table == right, "the repair")
    assert ring.service.intent(intent["id"]) == intent


def test_a_switch_that_keeps_refusing_is_not_audited_without_end(ring):
    ring.switches["s2"].refuses = lambda entry: True
    ring.link_down("s2", "s3")
    with pytest.raises(Refused):
        ring.service.add_intents([request("h1", "h2")])
    ring.settle(timeout=10)


def test_traffic_leaves_a_switch_that_died_with_its_connection_open(ring):
    [intent] = ring.service.add_intents([request("h1", "h3")])
    ring.settle()
    dead = intent["paths"][0]["nodes"][2]
    ring.switches[dead].answers = False
    for neighbour in ("s1", "s3"):
        ring.set_ports(ring.ends(neighbour, dead)[:1], False)
        eventlet.sleep(0.01)
    soon(lambda: ring.deliveries("h1", "h3") == ["h3"], "the detour")
    assert ring.service.intent(intent["id"])["paths"] != intent["paths"]


def test_a_switch_that_is_cut_off_but_answers_keeps_its_connection(ring):
    for neighbour in ("s1", "s3"):
        ring.set_ports(ring.ends(neighbour, "s2")[:1], False)
    ring.settle()
    assert ring.switches["s2"].channel.open


def test_a_request_that_waits_for_the_star_does_not_hold_up_a_fault(ring, monkeypatch):
    ring.service.add_intents([request("h1", "h2")])
    worker, go_on = ring.controller.views._quick, eventlet.Event()
    call = worker.call
    monkeypatch.setattr(worker, "call", lambda *a, **k: go_on.wait() and call(*a, **k))
    ring.service.set_capacity("s3-eth1", 50_000_000)
    waiting = eventlet.spawn(ring.service.add_intents, [request("h3", "h4", view="star")])
    eventlet.sleep(0.05)
    ring.link_down("s1", "s2")
    soon(lambda: ring.deliveries("h1", "h2") == ["h2"], "the detour")
    go_on.send(True)
    assert waiting.wait()[0]["state"] == "active"


def test_a_failed_request_does_not_cancel_the_storing_of_a_detour(ring, monkeypatch):
    def full(changes):
        raise NotReady("the disk is full")

    [intent] = ring.service.add_intents([request("h1", "h2")])
    monkeypatch.setattr(ring.store, "write", full)
    ring.link_down("s1", "s2")
    soon(lambda: ring.deliveries("h1", "h2") == ["h2"], "the detour")
    with pytest.raises(NotReady):
        ring.service.change_intent(intent["id"], {"rate": "2M"})
    monkeypatch.undo()
    ring.settle()
    stored = ring.store.load()["intent"][intent["id"]]
    assert stored["revision"] == ring.service.intent(intent["id"])["revision"]


def test_the_star_is_not_solved_on_what_a_dry_run_has_booked(ring, monkeypatch):
    solved_on = []
    monkeypatch.setattr(views, "_could_rise", lambda _, __, free: solved_on.append(free))
    ring.service.add_intents([request("h1", "h2")])
    with ring.controller.transaction() as state:
        free = dict(state.registry.ledger.free)
        state.registry.drop(*state.registry.intents)
        eventlet.sleep(2 * views._QUIET_SECONDS + 0.1)
    ring.settle()
    assert solved_on and all(each == free for each in solved_on)


def test_audits_that_outlast_their_interval_do_not_keep_the_controller_unsettled(monkeypatch):
    read_entries = Channel.read_entries
    monkeypatch.setattr(Channel, "read_entries", lambda c: eventlet.sleep(0.05) or read_entries(c))
    with Simulation("ring,4", audit_interval=0.05) as ring:
        ring.service.add_intents([request("h1", "h2")])
        ring.settle()
