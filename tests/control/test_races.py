"""Faults and audits that land in the middle of the engine's own work, on a virtual clock."""

import pytest

from ryu_vswitch.control.engine import operations
from ryu_vswitch.dataplane.entries import Meter, Rule
from ryu_vswitch.dataplane.pipeline import LABEL
from ryu_vswitch.errors import NotReady, Refused
from ryu_vswitch.intents import overlap
from ryu_vswitch.intents.slices import slice_id
from ryu_vswitch.openflow.channel import Connected
from tests.control.fabric import Channel, Switch
from tests.control.virtual import World

M = 10**6


@pytest.fixture
def ring():
    """Neither a periodic audit nor a time-out comes to the rescue within a test."""
    with World("ring,4", audit_interval=30.0, switch_timeout=600.0) as world:
        yield world


def ask(world, src, dst, rate=M, **fields):
    return world.add({"src": src, "dst": dst, "rate_bps": rate, **fields})


def add(world, *arguments, **fields):
    return world.result(ask(world, *arguments, **fields)).statuses[0].intent


def way(world, id):
    (leg,) = world.intents[id].intent.legs
    return world.engine.version.snapshot.bookable.nodes_along(leg.paths[0])[1:-1]


def soon(world, condition):
    world.run_until(condition, seconds=1)


def test_an_audit_during_a_write_takes_nothing_for_missing(ring):
    switch = ring.switches["s1"]
    switch.changes.clear()
    call = ring.add(
        *({"src": "h1", "dst": "h2", "rate": "1M", "match": {"dscp": n}} for n in range(4))
    )
    soon(ring, lambda: switch.changes)
    ring.audit("s1")
    assert [status.state for status in ring.result(call).statuses] == ["active"] * 4
    ring.settle()
    assert len(switch.changes) == len(set(switch.changes))


def test_a_request_is_not_answered_while_an_audit_shows_its_rules_missing(ring):
    add(ring, "h1", "h2")
    near, far = ring.switches["s1"], ring.switches["s2"]
    near.answers = False
    call = ask(ring, "h1", "h2", match={"dscp": 1})
    ring.run(0.2)
    far.table = {key: entry for key, entry in far.table.items() if key[1] != LABEL}
    far.refuses = lambda entry: setattr(far, "answers", False)
    ring.audit("s2")
    soon(ring, lambda: not far.answers)
    ring.wake("s1")
    ring.run(0.5)
    assert not call.is_answered
    assert {status.state for status in ring.intents.values()} == {"installing"}
    far.refuses = lambda entry: False
    ring.wake("s2")
    assert ring.result(call).statuses[0].state == "active"
    assert ring.deliveries("h1", "h2", ip_dscp=1) == ["h2"]


def test_a_detour_over_a_switch_that_lost_its_meters_unnoticed_does_not_wait_for_the_audit(ring):
    id, table = add(ring, "h1", "h2").id, ring.switches["s4"].table
    for key in [key for key, entry in table.items() if isinstance(entry, Meter)]:
        del table[key]
    ring.link_down("s1", "s2")
    soon(ring, lambda: ring.intents[id].state == "active" and "s4" in way(ring, id))
    assert ring.deliveries("h1", "h2") == ["h2"]


def test_a_meter_deleted_in_the_middle_of_an_audit_moves_nobody(ring):
    intent = add(ring, "h1", "h3")
    ring.settle()
    switch = ring.switches[way(ring, intent.id)[1]]
    right = dict(switch.table)
    ring.audit(switch.name)
    # The meters have been read, and the rules are next.
    soon(ring, lambda: any(work.args == (True,) for work in list(switch.channel.asked)[:1]))
    switch.table = {k: e for k, e in right.items() if isinstance(e, Rule) and not e.meter}
    soon(ring, lambda: ring.engine.is_settled and switch.table == right)
    assert ring.intents[intent.id][:2] == (intent, "active")


def test_a_switch_that_keeps_refusing_is_not_audited_without_end(ring):
    ring.switches["s2"].refuses = lambda entry: True
    ring.link_down("s2", "s3")
    with pytest.raises(Refused):
        add(ring, "h1", "h2")
    soon(ring, lambda: ring.engine.is_settled)


def test_traffic_leaves_a_switch_that_died_with_its_connection_open(ring):
    id = add(ring, "h1", "h3").id
    dead = way(ring, id)[1]
    ring.switches[dead].answers = False
    for neighbour in ("s1", "s3"):
        ring.set_ports(ring.ends(neighbour, dead)[:1], False)
    soon(ring, lambda: not ring.switches[dead].channel.open and ring.intents[id].state == "active")
    assert dead not in way(ring, id)
    assert ring.deliveries("h1", "h3") == ["h3"]


def test_a_switch_that_is_cut_off_but_answers_keeps_its_connection(ring):
    for neighbour in ("s1", "s3"):
        ring.set_ports(ring.ends(neighbour, "s2")[:1], False)
    ring.run(1)
    assert ring.switches["s2"].channel.open


@pytest.mark.parametrize("obstacle", ["a hung switch", "a solver", "the store"])
def test_a_request_that_waits_holds_up_neither_a_fault_nor_another_request(obstacle):
    with World("leafspine,3,2,1", switch_timeout=600.0) as world:
        id = add(world, "h1", "h2").id
        leaf, spine, _ = way(world, id)
        requests = [{"src": "h3", "dst": "h1", "rate": "60M", "match": {"dscp": 1}}]
        if obstacle == "a hung switch":
            world.switches[world.network.outgoing["h3"][0].target].answers = False
        elif obstacle == "a solver":
            world.solver_seconds = 9.0
            requests.append({**requests[0], "match": {"dscp": 2}})
        else:
            world.store_seconds = 9.0
        waiting = world.add(*requests)
        world.run(0.3)
        world.link_down(leaf, spine)
        soon(world, lambda: spine not in way(world, id) and world.intents[id].state == "active")
        assert world.deliveries("h1", "h2") == ["h2"]
        if obstacle != "the store":
            other = ask(world, "h2", "h1")
            soon(world, lambda: other.is_answered)
            assert other.error is None
        assert not waiting.is_answered


def test_the_time_to_reroute_counts_the_wait_for_a_slow_switch(ring):
    add(ring, "h1", "h2")
    ring.switches["s4"].answers = False
    ring.link_down("s1", "s2")
    ring.run(0.8)
    ring.wake("s4")
    ring.settle()
    assert ring.process.metrics.registry.get_sample_value("vswitch_reroute_seconds_sum") > 0.8


def test_room_that_a_change_gives_up_is_not_promised_until_the_switch_confirms(ring):
    big = add(ring, "h1", "h2", 90 * M)
    ring.switches["s1"].answers = False
    shrinking = ring.change(big.id, rate="10M")
    ring.run(0.3)
    with pytest.raises(Refused, match="at most 5 Mbit/s"):
        add(ring, "h3", "h2", 50 * M)
    ring.wake("s1")
    ring.result(shrinking)
    assert add(ring, "h3", "h2", 50 * M).legs


def test_requests_that_arrive_together_share_a_commit_and_fail_alone(ring):
    add(ring, "h1", "h2")
    ring.settle()
    commits, ring.stored = [], lambda changes: commits.append(changes)
    ring.switches["s1"].refuses = lambda entry: isinstance(entry, Meter) and entry.rate == 3
    calls = [ask(ring, "h1", "h2", 1000 * n, id=str(n), match={"dscp": n}) for n in range(1, 6)]
    ring.settle()
    assert [bool(call.error) for call in calls] == [False, False, True, False, False]
    assert {id for _, id in commits[0]} == set("12345")
    assert ring.store.load()["intent"].keys() >= set("1245")
    assert "3" not in ring.store.load()["intent"]


@pytest.mark.parametrize("error", [NotReady("the disk is full"), OSError("the disk is gone")])
def test_a_failed_request_leaves_nothing_and_does_not_cancel_the_storing_of_a_detour(ring, error):
    id = add(ring, "h1", "h2").id
    ring.store_error, ring.store_seconds = error, 0.2
    ring.link_down("s1", "s2")
    ring.run(1)
    before = {name: dict(switch.table) for name, switch in ring.switches.items()}
    for request in (lambda: ring.change(id, rate="2M"), lambda: ask(ring, "h2", "h3")):
        with pytest.raises(type(error)):
            ring.result(request())
    assert {name: switch.table for name, switch in ring.switches.items()} == before
    ring.store_error = None
    ring.settle()
    assert {name: switch.table for name, switch in ring.switches.items()} == before
    assert ring.store.load()["intent"][id]["revision"] == ring.intents[id].intent.revision == 2


def test_a_request_goes_round_a_full_table(ring):
    full = way(ring, (first := add(ring, "h1", "h3")).id)[1]
    ring.result(ring.remove(first.id))
    ring.switches[full].refuses = lambda entry: isinstance(entry, Rule)
    intent = add(ring, "h1", "h3")
    assert (full in way(ring, intent.id), intent.spec.avoid) == (False, ())
    assert ring.deliveries("h1", "h3") == ["h3"]


@pytest.mark.parametrize("protos", [("icmp", 58), (58, "icmp"), (1, 58)])
@pytest.mark.parametrize("known_to_admission", [True, False])
def test_two_matches_with_one_rule_are_refused(ring, monkeypatch, protos, known_to_admission):
    if not known_to_admission:
        monkeypatch.setattr(overlap, "ICMPV6", -1)
    first = add(ring, "h1", "h2", match={"proto": protos[0]})
    with pytest.raises(Refused) as refusal:
        add(ring, "h1", "h2", 2 * M, match={"proto": protos[1]})
    assert refusal.value.details == {"cause": "overlap", "conflicts_with": first.id}
    [(_, _, meters)] = ring.trace("h1", "h2", eth_type=0x86DD, ip_proto=58)
    assert [meter.rate for meter in meters] == [1000]


def test_a_suspended_intent_is_admitted_like_any_other_when_it_grows_or_returns():
    with World("ring,6") as world:
        guaranteed, port = world.engine.version.stars[0].send["s1-eth1"], world.port_of("h4")
        id = add(world, "h1", "h4", guaranteed - M, view="star").id
        world.set_ports([port], False)
        world.settle()
        with pytest.raises(Refused, match="not attached"):
            world.result(world.change(id, rate="90M"))
        other = add(world, "h1", "h3", 94 * M - guaranteed)
        world.set_ports([port], True)
        world.run(3)
        assert "the star has no room" in world.intents[id].intent.reason
        world.result(world.remove(other.id))
        soon(world, lambda: world.intents[id].state == "active")


def test_a_lower_capacity_takes_back_active_until_unreserved_traffic_is_held_to_it(ring):
    id = add(ring, "h1", "h2").id
    ring.switches["s2"].answers = False
    ring.ask(operations.set_capacity, "s2-eth1", 10 * M)
    ring.run(0.3)
    assert ring.intents[id].state == "installing"
    ring.wake("s2")
    soon(ring, lambda: ring.intents[id].state == "active")


@pytest.mark.parametrize("is_the_same_switch", [False, True])
def test_of_two_connections_with_one_dpid_the_first_stays_while_it_answers(
    ring, is_the_same_switch
):
    id, first = add(ring, "h1", "h2").id, ring.switches["s1"]
    second = Channel(ring, first if is_the_same_switch else Switch("twin", first.dpid), ring.post)
    ring.post(Connected(second))
    ring.run(5)
    assert (first.channel.open, second.open, ring.intents[id].state) == (True, True, "active")
    assert ["twin" in warning for warning in ring.engine.warnings()] == [True][is_the_same_switch:]

    first.channel.close()
    ring.run(0.5)
    assert bool(ring.engine.connections.of(second)) == is_the_same_switch


@pytest.mark.parametrize("slow", ["s1", "s2", "s3", "s4"])
def test_a_flood_goes_round_at_no_moment_while_the_spanning_tree_changes(ring, slow):
    def arrives_at_most_once():
        reached = ring.deliveries("h1", None)
        assert len(reached) == len(set(reached))

    ring.observe = arrives_at_most_once
    for operation in ((operations.drain, "s2-eth2", False), (operations.undrain, "s2-eth2")):
        ring.switches[slow].answers = False
        ring.ask(*operation)
        ring.run(0.3)
        ring.wake(slow)
        ring.settle()
        assert sorted(ring.deliveries("h1", None)) == ["h2", "h3", "h4"]


@pytest.mark.parametrize("kind", ["intent", "slice"])
def test_a_label_that_an_absent_switch_still_sends_is_not_taken_after_a_restart(kind):
    def book(id, dst):
        if kind == "slice":
            return world.add_slice(id, members=["h1", dst], rate="1M")
        return ask(world, "h1", dst, id=id)

    with World("linear,3", switch_timeout=1.0) as world:
        world.result(book("old", "h3"))
        world.result(book("kept", "h2"))
        world.disconnect("s1")
        world.run(3)
        world.result(world.remove(slice_id("old") if kind == "slice" else "old"))
        world.settle()
        world.kill()
        reached = set()
        world.observe = lambda: reached.update(world.deliveries("h1", "h3"))
        # s1's link is found while the start waits for s3, so "kept" is placed before s1 is tidied.
        world.start(connect=False)
        for name in ("s1", "s2", "s3"):
            world.connect(name)
            world.run(1)
        world.settle()
        assert (world.slice("kept") or world.intents["kept"]).state == "active"
        assert reached == {"h3"}


def test_a_request_whose_backup_is_cut_meanwhile_is_not_answered_as_if_protected(ring):
    ring.store_seconds = 0.3
    call = ask(ring, "h1", "h3", protect=True)
    ring.run(0.1)
    ring.link_down("s1", "s2")
    with pytest.raises(NotReady, match="failed during the request, and left it unprotected"):
        ring.result(call)
    ring.settle()
    assert not ring.intents
