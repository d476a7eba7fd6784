"""A change of role, on simulated switches."""

import pytest

from ryu_vswitch.errors import NotLeader, NotReady
from tests.control.simulated import Simulation

REQUEST = {"id": "a", "src": "h1", "dst": "h3", "rate": "1M"}


@pytest.fixture
def ring():
    with Simulation("ring,5") as simulation:
        yield simulation


def test_a_takeover_keeps_the_solvers_star(ring):
    controller = ring.controller
    ring.service.add_intents([REQUEST])
    ring.settle()
    solved = controller.views.stars()[-1]
    controller.stand_by("http://other", 1)
    controller.mirror(ring.store.load())
    controller.lead(ring.store, 2)
    ring.settle()
    assert controller.views.stars()[-1] is solved
    assert ring.service.intent("a")["state"] == "active"


def test_a_leader_deposed_between_storing_and_installing_admits_its_doubt(ring, monkeypatch):
    write = ring.store.write

    def write_and_be_deposed(changes):
        write(changes)
        ring.controller.stand_by("http://other", 1)

    monkeypatch.setattr(ring.store, "write", write_and_be_deposed)
    with pytest.raises(NotReady) as failure:
        ring.service.add_intents([REQUEST])
    assert failure.value.details["outcome"] == "unknown"
    assert "a" in ring.store.load()["intent"]
    with pytest.raises(NotLeader, match="http://other"):
        ring.service.add_intents([REQUEST])


def test_a_reading_that_outlasts_the_lead_is_dropped(ring, monkeypatch):
    controller, channel = ring.controller, ring.switches["s1"].channel
    read = channel.read_entries

    def be_deposed_and_read():
        controller.stand_by("http://other", 1)
        return read()

    monkeypatch.setattr(channel, "read_entries", be_deposed_and_read)
    assert controller.switches.installer.read(controller.state, channel) == 0
    assert not controller.state.reconciler.known
