"""What keeps a placed intent from being `active`, on a virtual clock."""

import pytest

from ryu_vswitch.control.documents import intent_document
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
