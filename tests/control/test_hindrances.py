"""What keeps a placed intent from being `active`, on a virtual clock."""

import pytest

from ryu_vswitch.control.documents import intent_document
from ryu_vswitch.dataplane.entries import Rule, fields
from ryu_vswitch.errors import Refused
from ryu_vswitch.intents.lifecycle import Hindrance
from tests.control.test_races import add, ask, way
from tests.control.virtual import World


@pytest.fixture
def ring():
    with World("ring,4") as world:
        yield world


def shown(world, id):
    world.settle()
    world.run(0.3)
    document = intent_document(world.engine.version, world.intents[id])
    event = [data for type, data in world.process.events if type == "intent"][-1]
    assert (event["state"], event["reason"]) == (document["state"], document["reason"])
    return document["state"], document["reason"]


def test_a_hindered_intent_keeps_its_rules_and_is_active_once_every_cause_is_gone(ring):
    id, hinder = add(ring, "h1", "h2").id, ring.engine.state.lifecycle.hinder
    booked = ring.engine.version.booked
    hinder(id, "first", Hindrance("one thing"))
    hinder(id, "second", Hindrance("another"))
    assert shown(ring, id) == ("installing", "one thing; another")
    assert ring.engine.version.booked == booked
    assert ring.trace("h1", "h2")[0][2][0].rate == 1000
    hinder(id, "first", None)
    ring.link_down("s1", "s2")
    assert shown(ring, id) == ("installing", "another")
    assert ring.result(ring.change(id, rate="2M")).statuses[0].state == "installing"
    hinder(id, "second", None)
    assert shown(ring, id) == ("active", None)


@pytest.mark.parametrize("dry_run", [False, True])
@pytest.mark.parametrize("switch", [None, "s1"])
def test_a_request_that_would_be_hindered_is_refused(ring, switch, dry_run):
    ring.engine.state.inspectors["test"] = lambda *_: Hindrance("it is in the way", switch)
    with pytest.raises(Refused, match="would not be enforced: it is in the way"):
        ring.result(ring.add({"src": "h1", "dst": "h2", "rate": "1M"}, dry_run=dry_run))
    ring.settle()
    assert not ring.intents
    assert not any(ring.engine.version.booked.values())


@pytest.mark.parametrize(("bad", "good"), [("s2", "s4"), ("s4", "s2")])
def test_a_request_goes_round_a_switch_that_would_hinder_it(ring, bad, good):
    def inspector(intent, _):
        nodes = ring.engine.state.registry.network.nodes_along(intent.legs[0].paths[0])
        return Hindrance("it is in the way", bad) if bad in nodes else None

    ring.engine.state.inspectors["test"] = inspector
    (status,) = ring.result(ask(ring, "h1", "h3")).statuses
    assert (status.state, status.reason) == ("active", None)
    assert good in way(ring, status.intent.id)


def states(world, *names):
    for name in names:
        world.audit(name)
    world.settle()
    return [status.state for status in world.intents.values()]


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_rule_on_a_backup_path_hinders_only_the_intent_whose_packets_it_matches(ring, dry_run):
    hit = add(ring, "h1", "h2", protect=True).id
    add(ring, "h1", "h3", via=["s4"])
    ring.switches["s4"].foreign.append(
        Rule(0, 65_000, fields(eth_type=0x800, ipv4_dst=ring.address("h2")))
    )
    assert sorted(states(ring, "s4")) == ["active", "installing"]
    assert "another app's rule on s4" in ring.intents[hit].reason
    with pytest.raises(Refused, match="rule on s4 takes its traffic"):
        ring.result(ring.add({"src": "h4", "dst": "h2", "rate": "1M"}, dry_run=dry_run))

    ring.kill()
    ring.start()
    ring.run_until(lambda: ring.engine.leader)
    while not ring.engine.is_settled:
        assert ring.intents[hit].state == "installing"
        ring.step()
    ring.switches["s4"].foreign.clear()
    assert states(ring, "s4") == ["active", "active"]


def test_in_band_control_hinders_only_what_carries_the_controllers_connection(ring):
    hit = add(ring, "h1", "h2").id
    add(ring, "h1", "h2", match={"proto": "udp"})
    add(ring, "h1", "h3")
    ring.switches["s1"].in_band = ring.address("h2"), 6653
    assert sorted(states(ring, "s1")) == ["active", "active", "installing"]
    assert "in-band control is on at s1" in ring.intents[hit].reason
    ring.switches["s1"].in_band = None
    assert states(ring, "s1") == ["active"] * 3


def test_an_intent_is_not_active_once_its_switch_may_have_failed_open():
    with World("ring,4", switch_timeout=60.0) as world:
        hit, spared = add(world, "h1", "h2").id, add(world, "h3", "h4").id
        world.disconnect("s2")
        assert world.run_until(lambda: world.intents[hit].state != "active") < 3
        assert "s2 is out of reach" in world.intents[hit].reason
        assert "fail_mode" in world.intents[hit].reason
        assert world.intents[spared].state == "active"
        world.connect("s2")
        world.run_until(lambda: world.intents[hit].state == "active", 1)


def test_a_slice_is_hindered_only_by_a_rule_for_packets_between_its_members(ring):
    ring.result(ring.add_slice("a", members=["h1", "h2", "h3"], rate="1M"))

    def reason_with(switch, priority, **hosts):
        match = {f"ipv4_{end}": ring.address(host) for end, host in hosts.items()}
        ring.switches[switch].foreign = [Rule(0, priority, fields(eth_type=0x800, **match))]
        states(ring, switch)
        return ring.slice("a").reason

    assert "rule on s1" in reason_with("s1", 39_999, dst="h3")
    assert reason_with("s1", 65_000, src="h1", dst="h4") is None
    assert reason_with("s2", 65_000, src="h4") is None
    assert "rule on s2" in reason_with("s2", 65_000, src="h3", dst="h2")
    assert reason_with("s2", 31_000) is None
    ring.switches["s1"].in_band = ring.address("h3"), 6653
    states(ring, "s1")
    assert "in-band" in ring.slice("a").reason
