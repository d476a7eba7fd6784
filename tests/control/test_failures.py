"""The shell and the engine when something goes wrong in them. Steps are taken by hand."""

import pytest

from ryu_vswitch.control.controller import Controller
from ryu_vswitch.control.engine import engine
from ryu_vswitch.control.engine.rollouts import Rollouts
from ryu_vswitch.control.service import Service
from ryu_vswitch.control.settings import read_settings
from ryu_vswitch.errors import BadInput, NotReady
from ryu_vswitch.intents.admission import Admission
from ryu_vswitch.intents.store import MemoryStore
from tests.control.virtual import World


@pytest.fixture
def controller(monkeypatch):
    monkeypatch.setattr(Controller, "solve", lambda self, job: None)
    return Controller(read_settings({}))


@pytest.fixture
def timers(monkeypatch):
    due = []
    monkeypatch.setattr("eventlet.spawn_after", lambda _, *call: due.append(call))
    return due


def fail_once(monkeypatch, owner, name, error):
    working = getattr(owner, name)

    def fail(*_, **__):
        monkeypatch.setattr(owner, name, working)
        raise error

    monkeypatch.setattr(owner, name, fail)


def run_out(timers):
    for _ in range(5):
        if timers:
            function, *arguments = timers.pop()
            function(*arguments)
    assert not timers


def test_a_failed_engine_leads_again_even_if_the_store_fails_at_first(
    controller, timers, monkeypatch
):
    controller.lead(store := MemoryStore())
    failed = controller.engine.leader
    controller.post("no event that the engine knows")
    controller._step_when_due()
    fail_once(monkeypatch, store, "load", NotReady("disk I/O error"))
    run_out(timers)
    assert controller.engine.leader not in (None, failed)


def test_an_engine_that_fails_while_it_takes_the_lead_tries_again(controller, timers, monkeypatch):
    controller.lead(MemoryStore())
    controller.post(engine.StandBy())
    controller.post(engine.Load({}, {}, lambda *_: None))
    controller.post(engine.Lead())
    fail_once(monkeypatch, engine, "Leader", RuntimeError())
    with pytest.raises(RuntimeError):
        controller._step_when_due()
    run_out(timers)
    assert controller.engine.leader


def test_a_failed_engine_that_has_lost_the_lead_stays_a_standby(controller, timers):
    controller.lead(MemoryStore())
    controller.post("no event that the engine knows")
    controller._step_when_due()
    controller.stand_by("http://other", 2)
    run_out(timers)
    controller.look(lambda version: None)
    assert controller.engine.leader is None


def test_a_reading_that_fails_is_answered_and_does_not_stop_the_engine(controller):
    answers = []
    controller.post(engine.Look(lambda version: 1 / 0, lambda _, error: answers.append(error)))
    controller.lead(MemoryStore())
    assert [type(error) for error in answers] == [ZeroDivisionError]


@pytest.mark.parametrize("damage", [{"ids": [7]}, {"expires_at": "soon"}, {"legs": [[]]}])
def test_a_damaged_intent_is_named_and_not_a_traceback(controller, damage):
    with World("linear,2") as world:
        world.result(world.add({"id": "a", "src": "h1", "dst": "h2", "rate": "1M"}))
    world.store.write({("intent", "a"): {**world.store.load()["intent"]["a"], **damage}})
    with pytest.raises(BadInput, match="intent 'a' is damaged"):
        controller.lead(world.store)


def test_a_load_that_fails_in_any_way_is_answered(controller, monkeypatch):
    answers = []
    fail_once(monkeypatch, engine, "restore", RuntimeError())
    controller.post(engine.Load({}, {}, lambda _, error: answers.append(error)))
    controller.look(lambda version: None)
    assert [type(error) for error in answers] == [RuntimeError]


def test_the_service_takes_no_capacity_that_the_api_would_refuse(controller):
    with pytest.raises(BadInput, match="a capacity is"):
        Service(controller).set_capacity("s1-eth1", 10**30)


@pytest.mark.parametrize("verb", ["add", "remove"])
def test_a_request_that_fails_half_way_leaves_only_what_is_stored(verb, monkeypatch):
    with World("linear,2") as world:
        world.result(world.add({"id": "a", "src": "h1", "dst": "h2", "rate": "1M"}))
        fail_once(monkeypatch, Rollouts, "start", KeyError())
        new = {"id": "b", "src": "h2", "dst": "h1", "rate": "1M"}
        call = world.add(new) if verb == "add" else world.remove("a")
        with pytest.raises(KeyError):
            world.result(call)
        # What the shell does after a step that failed.
        world.post(engine.StandBy())
        world.start(world.process, connect=False)
        world.settle()
        assert call.error.details == {"outcome": "unknown"}
        assert list(world.intents) == (["a"] if verb == "add" else [])


def test_a_request_that_fails_in_admission_does_not_stop_the_engine(monkeypatch):
    with World("linear,2") as world:
        fail_once(monkeypatch, Admission, "add", KeyError())
        call = world.add({"src": "h1", "dst": "h2", "rate": "1M"})
        world.settle()
        assert (type(call.error), list(world.intents)) == (KeyError, [])
