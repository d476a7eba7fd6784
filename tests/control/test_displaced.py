"""A link's many scheduled bookings are placed again in turns, and the promises hold meanwhile."""

from collections import Counter

import pytest

from ryu_vswitch.control.documents import intent_document
from ryu_vswitch.control.engine import operations
from ryu_vswitch.errors import Refused
from ryu_vswitch.intents import recovery
from ryu_vswitch.intents.ledger import Ledger
from tests.control import promises
from tests.control.fabric import arp_from
from tests.control.test_windows import M, book, enforced, events, request, states
from tests.control.virtual import Process, World

COUNT = 30
LATER = [f"later{number}" for number in range(COUNT)]


@pytest.fixture
def ring(monkeypatch):
    """From h1 to h2: 10 Mbit/s at present, and 60 in each of many windows."""
    monkeypatch.setattr(recovery, "TURN", 10)
    with World("ring,4") as world:
        world.first = world.wall + 3600
        edges = [world.first + 100 * number for number in range(COUNT + 1)]
        windows = zip(LATER, edges, edges[1:])
        world.result(world.add(*(request(id, dst="h2", start=a, end=b) for id, a, b in windows)))
        book(world, "present", 10, dst="h2", match={"proto": "udp"})
        world.settle()
        world.observe = lambda: is_honest(world)
        yield world


def is_honest(world):
    version = world.engine.version
    if version.displaced:
        assert not world.engine.is_settled and not (version.stars and world.engine.leader)
        document = intent_document(version, version.intents[min(version.displaced)])
        assert (document["state"], document["paths"]) == ("scheduled", [])
    if world.steps % 16 == 0:
        promises.never_overbooked(version)


def hops(world):
    """How many of the later ones cross how many links between switches."""
    intents = (world.intents[id].intent for id in LATER if id in world.intents)
    return Counter(len(i.legs[0].paths[0]) - 2 if i.legs else None for i in intents)


def trunk(world, first="s1", second="s2"):
    return next(name for name, id in world.port_ids.items() if id == world.ends(first, second)[0])


def mirroring(world):
    standby = Process(world)
    standby.load()
    world.run(0.1)
    world.delay = lambda: 1e-5
    return standby


def until_half_are_placed(world):
    world.run_until(lambda: 0 < len(world.engine.version.displaced) <= COUNT // 2)


HARMS = {
    "cut": lambda world: world.link_down("s1", "s2"),
    "drain": lambda world: world.ask(operations.drain, trunk(world), False),
    "capacity": lambda world: world.ask(operations.set_capacity, trunk(world), 5 * M),
}


@pytest.fixture
def work(ring, monkeypatch):
    """How often each step of the engine has booked or released something."""
    counts = []
    ring.stepping = lambda *_: counts.append(0)

    def counting(original):
        def wrapped(*arguments):
            counts[-1] += 1
            original(*arguments)

        return wrapped

    for name in ("book", "release"):
        monkeypatch.setattr(Ledger, name, counting(getattr(Ledger, name)))
    return counts


@pytest.mark.parametrize("harm", HARMS)
def test_the_present_goes_first_and_no_step_does_much(ring, work, harm):
    call = HARMS[harm](ring)
    ring.run_until(lambda: ring.engine.version.displaced)
    ring.run_until(lambda: states(ring)["present"] == "active")
    assert [way for _, way, _ in ring.trace("h1", "h2", ip_proto=17)] == [("s1", "s4", "s3", "s2")]
    assert len(ring.engine.version.displaced) == COUNT
    ring.run_until(lambda: call.is_answered if call else ring.engine.is_settled)
    assert hops(ring) == {3: COUNT} and max(work) <= 10 and sum(work) > 2 * COUNT
    assert harm != "drain" or call.result["moved"] == [*LATER, "present"]
    assert {state for id in LATER for _, state in events(ring, id)} == {"scheduled"}


def test_a_dry_run_of_a_drain_takes_turns_too_and_changes_nothing(ring, work):
    book(ring, "in the way", src="h4", start=ring.first, end=ring.first + 1)
    before = dict(ring.intents), ring.engine.version.free
    answer = ring.result(ring.ask(operations.drain, trunk(ring), True))
    assert answer["moved"] == [*LATER[1:], "present"] and max(work) <= 20
    assert (ring.intents, ring.engine.version.free) == before
    assert answer == ring.result(ring.ask(operations.drain, trunk(ring), False))


def test_a_request_for_room_comes_after_them_and_others_do_not_wait(ring):
    ring.link_down("s1", "s2")
    ring.run_until(lambda: ring.engine.version.displaced)
    # With turns this short, a few virtual milliseconds hold them all.
    ring.delay = lambda: 1e-5
    rival = ring.add(request("rival", src="h4", start=ring.first + 100 * (COUNT - 2)))
    moved = ring.change(LATER[-1], start=ring.first - 50, end=ring.first)
    ring.result(ring.change("present", ttl=60.0))
    ring.result(ring.remove(LATER[0]))
    assert ring.engine.version.displaced and not rival.is_answered and not moved.is_answered
    with pytest.raises(Refused):
        ring.result(rival)
    ring.result(moved)
    assert hops(ring) == {3: COUNT - 1}


def test_one_whose_start_comes_meanwhile_goes_first(ring):
    ring.link_down("s1", "s2")
    ring.run_until(lambda: ring.engine.version.displaced)
    begun = ring.first + 100 * (COUNT - 3) + 1
    ring.clock_error, ring.delay = begun - ring.wall, lambda: 1e-5
    ring.run_until(lambda: LATER[-3] not in ring.engine.version.displaced)
    assert ring.engine.version.displaced == set(LATER[-2:])
    ring.run_until(lambda: states(ring)[LATER[-3]] == "active")
    assert enforced(ring, dst="h2") == 60


def test_a_near_one_is_not_suspended_for_room_that_another_is_about_to_give_up(ring):
    now = ring.wall
    book(ring, "far", src="h2", dst="h4", via=["s1"], start=now + 40, end=now + 60)
    book(ring, "near", 45, dst="h2", start=now + 0.9, end=now + 50)
    ring.link_down("s1", "s2")
    ring.run(1)
    assert [state for _, state in events(ring, "near")][-3:] == [
        "scheduled",
        "installing",
        "active",
    ]
    assert ("changed", "suspended") not in events(ring, "near")


def test_priority_decides_who_keeps_a_lowered_link(ring):
    window = {"src": "h3", "dst": "h4", "max_hops": 1, "start": "+1m", "end": "+2m"}
    book(ring, "old", 40, **window)
    book(ring, "vital", 40, priority=1, match={"proto": "tcp"}, **window)
    ring.result(ring.ask(operations.set_capacity, trunk(ring, "s3", "s4"), 50 * M))
    assert (states(ring)["vital"], states(ring)["old"]) == ("scheduled", "suspended")


def test_only_those_in_the_way_of_the_present_lose_their_places(ring, work):
    book(ring, "begun", 50, src="h4", end=ring.first + 250)
    book(ring, "vital", 40, src="h4", priority=9, start=ring.first + 900, end=ring.first + 950)
    was = dict(ring.intents)
    # The way round is by s1 and s2, where the later ones leave 25 Mbit/s.
    ring.link_down("s3", "s4")
    ring.settle()
    assert (states(ring)["begun"], states(ring)["vital"]) == ("active", "suspended")
    assert [id for id in LATER if ring.intents[id] != was[id]] == LATER[:3]
    assert hops(ring) == {None: 3, 1: COUNT - 3} and max(work) <= 10


def test_many_that_are_suspended_are_tried_again_in_turns(ring, work):
    ring.set_ports([ring.port_of("h2")], False)
    ring.settle()
    assert hops(ring) == {None: COUNT}
    ring.set_ports([ring.port_of("h2")], True)
    ring.run_until(lambda: hops(ring) == {1: COUNT})
    assert max(work) <= 10


def test_a_host_that_moves_is_followed_also_by_the_next_leader(ring):
    standby = mirroring(ring)
    first, second = ring.port_of("h2"), ring.port_of("h4")
    ring.hosts[first], ring.hosts[second] = "h4", "h2"
    ring.speak(second, arp_from(ring.address("h2", "mac"), ring.address("h2")))
    until_half_are_placed(ring)
    ring.kill()
    ring.start(standby)
    ring.settle()
    targets = {status.intent.legs[0].target for status in ring.intents.values()}
    assert [ring.port_ids[end.terminal] for end in targets] == [second]


@pytest.mark.parametrize("how", ["restart", "takeover"])
@pytest.mark.parametrize("harm", ["cut", "capacity"])
def test_the_next_leader_finishes_the_work(ring, harm, how):
    standby = mirroring(ring)
    HARMS[harm](ring)
    until_half_are_placed(ring)
    ring.kill()
    assert 0 < sum(r["revision"] > 1 for r in ring.store.load()["intent"].values()) < COUNT
    ring.start(standby if how == "takeover" else None)
    ring.settle()
    assert hops(ring) == {3: COUNT}
    assert all(state != "suspended" for id in LATER for _, state in events(ring, id))
    promises.tables_are_as_stored(ring)
