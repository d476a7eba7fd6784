"""Windows in the engine, on the virtual clock."""

import pytest

from ryu_vswitch.control.engine import amendment, operations
from ryu_vswitch.control.engine.timetable import LEAD_SECONDS
from ryu_vswitch.dataplane.pipeline import EGRESS
from ryu_vswitch.errors import BadInput, NotReady, Refused
from tests.control import promises
from tests.control.virtual import Process, World

M = 10**6


@pytest.fixture
def line():
    with World("linear,3") as world:
        yield world


@pytest.fixture
def ring():
    with World("ring,4") as world:
        yield world


def request(id, rate=60, src="h1", dst="h3", **fields):
    return {"id": id, "src": src, "dst": dst, **({"rate": f"{rate}M"} if rate else {}), **fields}


def book(world, id, rate=60, **fields):
    return world.result(world.add(request(id, rate, **fields))).statuses[0]


def refusal(world, call):
    before = dict(world.intents), world.engine.version.free, world.store.load()
    with pytest.raises(Refused) as failure:
        world.result(call)
    assert (world.intents, world.engine.version.free, world.store.load()) == before
    return failure.value


def enforced(world, src="h1", dst="h3"):
    """Mbit/s, by the switches' tables."""
    return sum(promises.reserved_rate(meters) for _, _, meters in world.trace(src, dst)) / 1000


def unreserved(world, switch="s2", towards="s3"):
    table, (_, port) = world.switches[switch].table, world.ends(switch, towards)[0]
    return table["meter", table[EGRESS, 100, (("metadata", port),)].meter].rate / 1000


def tables(world):
    return {name: dict(switch.table) for name, switch in world.switches.items()}


def states(world):
    return {id: status.state for id, status in world.intents.items()}


def run_to(world, wall):
    world.run(wall - world.wall)


def events(world, id):
    told = [data for type, data in world.process.events if type == "intent" and data["id"] == id]
    return [(data["change"], data["state"]) for data in told]


def test_a_booking_costs_the_switches_nothing_until_just_before_its_start(line):
    empty, idle, start = tables(line), unreserved(line), line.wall + 5
    assert book(line, "a", start=start, end=start + 2).state == "scheduled"
    run_to(line, start - LEAD_SECONDS - 0.01)
    assert tables(line) == empty and not line.engine.version.booked

    run_to(line, start - 0.001)
    assert (enforced(line), unreserved(line), states(line)) == (0, idle - 60, {"a": "scheduled"})
    prepared = tables(line)
    assert line.run_until(lambda: enforced(line) == 60) < 0.05
    line.run(0.1)
    assert [name for name in prepared if tables(line)[name] != prepared[name]] == ["s1"]

    run_to(line, start + 1.999)
    assert enforced(line) == 60 and states(line) == {"a": "active"}
    assert line.run_until(lambda: not enforced(line)) < 0.05
    line.settle()
    assert tables(line) == empty and "intent" not in line.store.load()
    assert [state for _, state in events(line, "a")] == ["scheduled", "installing", "active", None]


def test_one_that_ends_is_off_the_switches_before_the_next_takes_its_room(line):
    edge, idle = line.wall + 2, unreserved(line)
    book(line, "a", end=edge)
    book(line, "b", src="h2", start=edge, end=edge + 9)
    run_to(line, edge - 0.1)

    def never_both():
        assert enforced(line) + enforced(line, "h2") <= 60 and unreserved(line) == idle - 60

    line.observe, line.switches["s1"].answers = never_both, False
    run_to(line, edge + 0.5)
    assert states(line) == {"b": "scheduled"}
    line.wake("s1")
    assert line.run_until(lambda: states(line) == {"b": "active"}) < 0.1


@pytest.mark.parametrize("rates", [(60, 50), (10, 20)])
def test_back_to_back_windows_share_a_match(line, rates):
    edge = line.wall + 2
    book(line, "a", rates[0], end=edge)
    error = refusal(line, line.add(request("b", 1, start=edge - 0.5, end=edge + 1)))
    assert (error.details["cause"], error.details["earliest_start"]) == ("overlap", edge)
    book(line, "b", rates[1], start=edge)
    run_to(line, edge - 0.001)
    assert enforced(line) == rates[0]
    run_to(line, edge + 0.1)
    assert enforced(line) == rates[1] and states(line) == {"b": "active"}
    line.settle()
    promises.tables_are_as_stored(line)


def test_slices_take_turns_as_intents_do(line):
    edge, members = line.wall + 2, ["h1", "h2", "h3"]
    line.result(line.add_slice("a", members=members, rate="60M", end=edge))
    late = {"members": members, "rate": "50M", "start": edge - 1, "end": edge + 1}
    for match, cause in ((None, "overlap"), ({"proto": "tcp"}, "bandwidth")):
        details = refusal(line, line.add_slice("b", match=match, **late)).details
        assert (details["cause"], details["earliest_start"]) == (cause, edge)
    line.result(line.add_slice("b", **{**late, "start": edge}))
    error = refusal(line, line.change_slice("a", end=edge + 0.5))
    assert error.details["conflicts_with"] == "b"
    line.kill()
    line.start()
    run_to(line, edge - 0.001)
    assert line.slice("b").state == "scheduled" and line.trace("h1", "h3")[0][2][0].rate == 60_000
    run_to(line, edge + 0.1)
    assert not line.slice("a") and line.trace("h1", "h3")[0][2][0].rate == 50_000
    assert line.slice("b").state == "active"
    line.settle()
    promises.tables_are_as_stored(line)


def test_a_booking_with_no_end_must_fit_beside_later_ones(line):
    start = line.wall + 3600
    book(line, "later", start=start, end=start + 60)
    error = refusal(line, line.add(request("now", src="h2")))
    assert (error.details["max_rate_bps"], error.details["earliest_start"]) == (35 * M, start + 60)
    assert "fits at present" in str(error)
    assert book(line, "now", src="h2", end=start).state == "active"
    error = refusal(line, line.add(request("huge", 96, dst="h2", end="+1m")))
    assert error.details["earliest_start"] is None


def test_a_request_with_relative_times_or_a_volume_is_booked_once(line):
    asked = [
        request("a", start="+10m", end="+1h"),
        request("b", None, "h2", volume="1GB", end="+1d"),
    ]
    first = line.result(line.add(*asked)).statuses
    line.run(1)
    line.kill()
    line.start()
    line.settle()
    assert [s.intent for s in line.result(line.add(*asked)).statuses] == [s.intent for s in first]
    assert refusal(line, line.add({**asked[0], "end": "+2h"})).details["cause"] == "conflict"


def test_a_window_is_moved_extended_and_shortened(line):
    now = line.wall
    book(line, "other", src="h2", start=now + 100, end=now + 200)
    book(line, "a", start=now + 50, end=now + 60)
    assert refusal(line, line.change("a", end=now + 101)).details["earliest_start"] == now + 200
    with pytest.raises(BadInput, match="not after the start"):
        line.result(line.change("a", start=now + 70))
    line.result(line.change("a", end=now + 100))
    assert line.result(line.change("a", start="now")).statuses[0].state == "active"
    assert enforced(line) == 60
    assert refusal(line, line.change("a", end=None)).details["max_rate_bps"] == 35 * M
    line.result(line.change("a", start="+0.5s", end="+2s"))
    assert enforced(line) == 0 and states(line)["a"] == "scheduled"
    line.run(0.6)
    assert enforced(line) == 60
    line.result(line.change("a", end="+0.2s"))
    line.run(0.3)
    assert enforced(line) == 0 and "a" not in line.intents


def test_a_change_that_cannot_be_stored_finds_its_window_still_free(line):
    now = line.wall
    was = book(line, "a", start=now + 50, end=now + 60).intent
    line.store_error, line.store_seconds = NotReady("full"), 0.5
    change = line.change("a", start=now + 70, end=now + 80)
    line.run(0.2)
    rival = line.add(request("b", src="h2", start=now + 50, end=now + 60))
    line.run_until(lambda: change.is_answered and rival.is_answered)
    assert isinstance(rival.error, Refused) and line.intents["a"].intent == was
    assert not line.engine.state.registry.ledger.kept


def test_a_ttl_runs_from_the_start(line):
    start = line.wall + 3
    assert book(line, "a", start=start, ttl=1.0).intent.expires_at == start + 1
    assert line.result(line.change("a", start=start + 1)).statuses[0].intent.expires_at == start + 2
    run_to(line, start + 1.9)
    assert states(line) == {"a": "active"}
    run_to(line, start + 2.01)
    assert events(line, "a")[-1] == ("lapsed", None)


def test_a_fault_places_later_bookings_again_and_says_at_once_which_do_not_fit(ring):
    later = {"start": ring.wall + 3600, "end": ring.wall + 7200}
    book(ring, "moves", 10, dst="h2", match={"proto": "udp"}, **later)
    book(ring, "yields", src="h4", dst="h3", priority=9, **later)
    book(ring, "present", dst="h2")
    ring.link_down("s1", "s2")
    ring.run(0.5)
    assert states(ring) == {"present": "active", "moves": "scheduled", "yields": "suspended"}
    assert len(ring.intents["moves"].intent.legs[0].paths[0]) == 5
    assert "no path has room" in ring.intents["yields"].reason
    assert events(ring, "yields")[-1] == ("changed", "suspended")
    ring.result(ring.remove("present"))
    ring.settle()
    assert states(ring)["yields"] == "scheduled"
    drained = ring.result(ring.ask(operations.drain, "s4", False))
    assert {each["id"] for each in drained["suspended"]} == {"moves", "yields"}


@pytest.mark.parametrize("how", ["restart", "takeover", "clock"])
def test_starts_and_ends_that_passed_unseen_are_caught_up_with(line, how):
    now, standby = line.wall, Process(line)
    for number, id in enumerate("abcd"):
        book(line, id, 60 + number, start=now + 100 * number, end=now + 100 * (number + 1))
    standby.load()
    line.run(0.1)
    if how != "clock":
        line.kill()
    line.clock_error += 250
    if how != "clock":
        line.start(standby if how == "takeover" else None)
    assert line.run_until(lambda: states(line) == {"c": "active", "d": "scheduled"}) < 0.5
    assert enforced(line) == 62
    line.settle()
    promises.tables_are_as_stored(line)


def test_a_clock_that_is_stepped_back_undoes_a_preparation_and_no_start(line):
    now = line.wall
    book(line, "begun", 10, src="h2", start=now + 0.2, end=now + 50)
    line.run(0.5)
    before = tables(line)
    book(line, "near", start="+0.9s")
    line.run(0.3)
    assert tables(line) != before
    line.clock_error -= 3600
    line.run(0.2)
    line.settle()
    assert tables(line) == before and states(line) == {"begun": "active", "near": "scheduled"}
    assert refusal(line, line.add(request("x", 90, end="+1m"))).details["max_rate_bps"] == 85 * M


def test_a_full_table_is_gone_round_before_the_start(ring):
    start = ring.wall + 2
    path = book(ring, "a", start=start).intent.legs[0].paths[0]
    full = ring.switches[ring.engine.version.snapshot.bookable.nodes_along(path)[2]]
    full.refuses = lambda entry: entry.key not in full.table
    run_to(ring, start - 0.1)
    assert ring.intents["a"].intent.legs[0].paths[0] != path
    run_to(ring, start + 0.05)
    assert enforced(ring) == 60


def test_the_number_of_bookings_that_wait_is_limited(line, monkeypatch):
    monkeypatch.setattr(amendment, "MAX_SCHEDULED", 1)
    book(line, "a", 1, start="+1h")
    assert refusal(line, line.add(request("b", 1, "h2", start="+1h"))).details["cause"] == "limit"
    line.result(line.change("a", start="+2h"))
    assert book(line, "b", 1, src="h2", end="+1h").state == "active"


def test_the_room_of_a_scheduled_booking_that_is_removed_is_offered_to_those_that_wait(ring):
    now = ring.wall
    book(ring, "stays", src="h4", start=now + 100, end=now + 200)
    book(ring, "waits", dst="h2", start=now + 150, end=now + 900)
    ring.link_down("s1", "s2")
    ring.settle()
    assert states(ring) == {"stays": "scheduled", "waits": "suspended"}
    ring.result(ring.remove("stays"))
    ring.settle()
    assert states(ring) == {"waits": "scheduled"}


def test_the_earliest_start_fits_as_a_refusal_writes_it(line):
    book(line, "a", end=round(line.wall) + 60.0004)
    error = refusal(line, line.add(request("b", src="h2")))
    assert book(line, "b", src="h2", start=str(error).split()[-1]).state == "scheduled"


def test_the_ttl_of_a_transfer_runs_from_the_start_that_it_is_given(line):
    edge = line.wall + 100
    book(line, "first", 95, src="h2", end=edge)
    transfer = book(line, "t", None, volume="1GB", end="+1h", ttl=30.0).intent
    assert (transfer.window.start, transfer.expires_at) == (edge, edge + 30)


def test_a_later_booking_does_not_get_the_room_of_a_resize_that_is_then_undone(line):
    book(line, "a")
    line.switches["s1"].answers = False
    change = line.change("a", rate="10M")
    line.run(0.2)
    rival = line.add(request("b", src="h2", start="+1h"))
    line.run_until(lambda: rival.is_answered)
    assert isinstance(rival.error, Refused) and not change.is_answered


def test_a_later_booking_does_not_return_ahead_of_one_that_waits_for_the_star(line):
    book(line, "present", 40, view="star")
    line.link_down("s1", "s2")
    line.settle()
    book(line, "later", 70, src="h2", start="+1h")
    line.link_down("s2", "s3")
    line.settle()
    assert set(states(line).values()) == {"suspended"}
    line.link_up("s1", "s2")
    line.settle()
    line.link_up("s2", "s3")
    line.settle()
    assert states(line) == {"present": "active", "later": "suspended"}


def test_a_booking_that_ends_during_its_own_request_sends_no_search_round_in_circles(line):
    line.store_seconds = 1.0
    line.add(request("brief", end=line.wall + 0.1))
    line.run(0.5)
    with pytest.raises(Refused) as refused:
        line.result(line.add(request("next", src="h2")))
    assert refused.value.details["earliest_start"] == pytest.approx(line.wall, abs=0.1)
    transfer = request("transfer", None, src="h2", volume="100MB", end=line.wall + 60)
    assert line.result(line.add(transfer, dry_run=True)).statuses[0].intent.legs


def test_a_transfer_that_is_late_behind_one_of_the_same_traffic_is_told_its_earliest_finish(line):
    first = book(line, "first", None, volume="1GB", end="+2m").intent.window
    second = request("second", None, volume="1GB", end="+2m")
    details = refusal(line, line.add(second)).details
    assert (details["cause"], details["conflicts_with"]) == ("overlap", "first")
    assert details["earliest_start"] == first.end
    booked = line.result(line.add({**second, "end": details["earliest_finish"]})).statuses[0]
    assert booked.intent.window[:2] == (first.end, details["earliest_finish"])


def test_a_transfer_that_can_never_be_made_is_told_the_lasting_cause(line):
    book(line, "brief", 1, end="+1m")
    cut_off = refusal(line, line.add(request("a", None, volume="1GB", end="+1h", avoid=["s2"])))
    assert (cut_off.details["max_rate_bps"], cut_off.details["earliest_finish"]) == (0, None)
    assert cut_off.details["cause"] == "no_path" and "brief" not in str(cut_off)
    book(line, "lasting", 1, start="+1m")
    taken = refusal(line, line.add(request("a", None, volume="1GB", end="+1h")))
    assert (taken.details["conflicts_with"], taken.details["earliest_finish"]) == ("lasting", None)


def test_a_late_transfer_is_told_its_bottleneck_and_whether_auto_would_take_it():
    with World("tree,2,2") as world:
        late = request("a", None, volume="1GB", end="+2m", view="star")
        details = refusal(world, world.add(late)).details
        assert (details["max_rate_bps"], details["other_view"]) == (47_500_000, "bandwidth")
        assert details["bottleneck"]["description"].startswith("the star lets h1 send 47.5 Mbit/s")
        assert refusal(world, world.add({**late, "end": "+1m"})).details["other_view"] is None
        assert world.result(world.add({**late, "view": "auto"})).statuses[0].state == "active"


def test_the_transfers_of_a_batch_are_planned_by_their_deadlines(line):
    patient = request("patient", None, volume="1GB", end="+1h")
    urgent = request("urgent", None, dst="h2", volume="1GB", end="+2m")
    later, sooner = (s.intent for s in line.result(line.add(patient, urgent)).statuses)
    assert (later.id, later.window.start) == ("patient", sooner.window.end)


def test_a_suspended_booking_may_have_its_start_moved(ring):
    book(ring, "a", src="h2", dst="h4", start="+1m", end="+1h")
    ring.result(ring.ask(operations.drain, "s2", False))
    before = ring.intents["a"].intent.window.start
    (status,) = ring.result(ring.change("a", start="+2m")).statuses
    assert status.state == "suspended"
    assert status.intent.window.start == pytest.approx(before + 60, abs=2)


def test_a_booking_that_ends_during_its_own_request_is_announced_as_lapsed(line):
    book(line, "a")
    line.store_seconds = 0.05
    line.result(line.change("a", end="+10ms"))
    line.settle()
    assert events(line, "a")[-1] == ("lapsed", None)
