"""Starts and changes of role, on a virtual clock."""

import pytest

from ryu_vswitch.control.engine import operations
from ryu_vswitch.control.engine.engine import Lead, StandBy
from ryu_vswitch.errors import NotLeader, NotReady
from tests.control.virtual import Process, World

REQUEST = {"id": "a", "src": "h1", "dst": "h3", "rate": "1M"}


@pytest.fixture
def ring():
    with World("ring,5") as world:
        yield world


def test_a_takeover_keeps_the_standbys_state_and_star_and_rewrites_nothing(ring):
    standby = Process(ring)
    standby.load()
    ring.run(1)
    state, star = standby.engine.state, standby.engine.version.stars[-1]
    ring.result(ring.add(REQUEST))
    ring.settle()
    ring.kill()
    for switch in ring.switches.values():
        switch.changes.clear()
    ring.start(standby)
    ring.settle()
    assert ring.engine.state is state and ring.engine.version.stars[-1] is star
    assert ring.intents["a"].state == "active"
    assert not any(switch.changes for switch in ring.switches.values())


def test_a_leader_deposed_between_storing_and_installing_admits_its_doubt(ring):
    ring.stored = lambda changes: ring.post(StandBy("http://other", 2))
    with pytest.raises(NotReady) as failure:
        ring.result(ring.add(REQUEST))
    assert failure.value.details["outcome"] == "unknown"
    assert "a" in ring.store.load()["intent"]
    with pytest.raises(NotLeader, match="http://other"):
        ring.result(ring.add(REQUEST))


@pytest.mark.parametrize(
    "call",
    [
        (operations.remove_intents, ["a"]),
        (operations.set_capacity, "s1-eth1", 1000),
        (operations.drain, "s2", False),
    ],
)
def test_a_leader_deposed_before_the_switches_confirm_does_not_say_that_nothing_changed(ring, call):
    ring.result(ring.add(REQUEST))
    ring.settle()
    before, ring.switches["s1"].answers = ring.store.load(), False
    asked = ring.ask(*call)
    ring.run(0.3)
    assert ring.store.load() != before and not asked.is_answered
    ring.post(StandBy("http://other", 2))
    with pytest.raises(NotReady) as failure:
        ring.result(asked)
    assert failure.value.details.get("outcome") == "unknown"


def test_a_slice_that_was_stored_just_before_its_start_stays_removed(ring):
    ring.result(ring.add_slice("job", members=["h1", "h3"], rate="1M", start="+2s"))
    ring.run_until(lambda: ring.engine.state.reservations.circuits)
    ring.result(ring.change_slice("job", priority=1))
    ring.kill()
    ring.start()
    ring.settle()
    ring.result(ring.remove("slices/job"))
    ring.kill()
    ring.start()
    ring.settle()
    assert ring.slice("job") is None


def test_a_reading_that_outlasts_the_lead_is_not_believed_in_the_next(ring):
    switch = ring.switches["s1"]
    right = dict(switch.table)
    ring.audit("s1")
    ring.run_until(lambda: any(work.args == (True,) for work in list(switch.channel.asked)[:1]))
    ring.run_until(lambda: all(work.args != (True,) for work in switch.channel.asked))
    switch.answers, switch.table = False, {}
    ring.post(StandBy("http://other", 2))
    ring.process.load()
    ring.post(Lead(3))
    ring.run(0.2)
    ring.wake("s1")
    ring.settle()
    assert switch.table == right


def after_another_network(old, source):
    """A controller on the old network's store, before new switches with new interfaces."""
    new = World(source)
    new.store = old.store
    for switch in new.switches.values():
        switch.ports = {n: p._replace(mac="06" + p.mac[2:]) for n, p in switch.ports.items()}
    new.start()
    return new


@pytest.mark.parametrize("source", ["linear,3", "ring,5", "linear,7"])
def test_a_new_network_forwards_as_soon_as_it_is_discovered_and_names_what_it_inherits(
    ring, source
):
    ring.result(ring.add(REQUEST))
    new = after_another_network(ring, source)
    new.run_until(lambda: new.deliveries("h1", "h2") == ["h2"] and new.engine.is_ready, seconds=1.5)
    new.settle()
    assert new.engine.version.snapshot.dpids.keys() == new.switches.keys()
    assert any("rm --all" in warning for warning in new.engine.warnings())
    new.result(new.remove("a"))
    assert new.engine.warnings() == []


def test_a_switch_that_restarted_with_the_controller_costs_the_others_nothing(ring):
    ring.result(ring.add(REQUEST))
    ring.settle()
    ring.kill()
    tables = {name: dict(switch.table) for name, switch in ring.switches.items()}
    for switch in ring.switches.values():
        switch.changes.clear()
    ring.switches["s2"].table = {}
    ring.start(connect=False)
    ring.connect("s2")
    ring.run(1)
    assert ring.switches["s2"].table == tables["s2"]
    for name in ("s1", "s3", "s4", "s5"):
        ring.connect(name)
        ring.run(1)
    ring.settle()
    assert [name for name, switch in ring.switches.items() if switch.changes] == ["s2"]
    assert ring.intents["a"].intent.revision == 1
