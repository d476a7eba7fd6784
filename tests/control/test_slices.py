"""Slices through the engine, on simulated switches and a virtual clock."""

from itertools import permutations

import pytest

from ryu_vswitch.control.engine import operations
from ryu_vswitch.dataplane.entries import Counters, Rule
from ryu_vswitch.errors import Refused
from ryu_vswitch.intents.slices import slice_id
from tests.control import promises
from tests.control.slice_promises import is_enforced, keeps_others_out
from tests.control.virtual import Process, World

M = 10**6
FOUR = ["h1", "h5", "h9", "h13"]


def check(world, *ids):
    world.settle()
    for id in ids:
        assert world.slice(id).state == "active"
        is_enforced(world, world.slice(id).intent)
        keeps_others_out(world, world.slice(id).intent)
    promises.never_overbooked(world.engine.version)
    promises.tables_are_as_stored(world)


def booked(world):
    return sum(world.engine.version.booked.values())


def entries(world):
    return {name: set(switch.table.values()) for name, switch in world.switches.items()}


def first_meter(world, src, dst, **fields):
    ((_, _, meters),) = world.trace(src, dst, **fields)
    return meters[0].rate


def test_a_slice_through_a_cut_a_drain_and_a_takeover_to_its_removal():
    with World("fattree,4") as world:
        empty = entries(world)
        world.result(world.add_slice("a", members=FOUR, rate="10M"))
        check(world, "a")
        assert booked(world) == 240 * M
        assert not world.intents and not any(world.engine.version.counts.values())

        edge = world.slice("a").intent.legs[0].trees[0].edges[-1]
        world.link_down(edge.child, edge.parent)
        check(world, "a")
        assert booked(world) == 240 * M and world.slice("a").intent.revision == 2

        root = world.slice("a").intent.legs[0].trees[0].edges[-1].parent
        outcome = world.result(world.ask(operations.drain, root, False))
        assert outcome["moved"] == [] and outcome["slices"] == {"moved": ["a"], "suspended": []}
        world.result(world.ask(operations.undrain, root))
        world.link_up(edge.child, edge.parent)

        standby = Process(world)
        standby.load()
        world.result(world.change_slice("a", members={"h2": {"send": "3M", "receive": "30M"}}))
        check(world, "a")
        changes = sum(len(switch.changes) for switch in world.switches.values())
        world.kill()
        world.start(standby)
        check(world, "a")
        assert sum(len(switch.changes) for switch in world.switches.values()) == changes

        assert world.result(world.ask(operations.remove_intents, None)) == []
        world.result(world.remove(slice_id("a")))
        check(world)
        assert booked(world) == 0 and entries(world) == empty


def test_members_come_and_go_and_no_packet_of_the_others_is_lost():
    class Watched(World):
        pairs = ()

        def observe(self):
            for src, dst in self.pairs:
                ((host, _, meters),) = self.trace(src, dst)
                assert host == dst and meters[0].rate >= 5000 and meters[0].id >= 15_000

    with Watched("ring,5") as world:
        world.result(world.add_slice("a", members=["h1", "h2", "h4"], rate="5M"))
        world.pairs = list(permutations(["h1", "h4"]))
        for members in ({"h5": "40M"}, {"h2": None}, {"h1": "30M", "h3": "9M"}, ["h1", "h4"]):
            world.result(world.change_slice("a", members=members))
            check(world, "a")
        assert world.slice("a").intent.spec.members == (
            ("h1", 30 * M, 30 * M),
            ("h4", 5 * M, 5 * M),
        )


def test_the_narrower_wins_and_a_host_may_be_in_several_slices():
    with World("ring,5") as world:
        udp = {"ip_proto": 17, "udp_dst": 7}
        world.result(world.add_slice("a", members=["h1", "h2", "h3"], rate="5M"))
        world.result(world.add_slice("b", members=["h1", "h4"], rate="6M"))
        world.result(world.add_slice("c", members=["h1", "h2"], rate="7M", match={"proto": "udp"}))
        rates = [first_meter(world, "h1", dst, **udp) for dst in ("h3", "h4", "h2")]
        assert rates == [5000, 6000, 7000] and first_meter(world, "h1", "h2") == 5000
        with pytest.raises(Refused, match="h2 to h3 would belong to both this and slice 'a'"):
            world.result(world.add_slice("d", members=["h2", "h3", "h5"], rate="1M"))
        world.result(world.add({"id": "a", "src": "h1", "dst": "h2", "rate": "8M"}))
        assert first_meter(world, "h1", "h2", **udp) == 8000
        assert first_meter(world, "h2", "h1", **udp) == 7000


def test_a_slice_that_no_tree_can_carry_is_split_and_joined_again():
    with World("leafspine,2,2,2") as world:
        world.result(world.add_slice("a", members=["h1", "h2", "h3", "h4"], rate="90M"))
        check(world, "a")
        assert len(world.slice("a").intent.legs[0].trees) == 2
        world.result(world.change_slice("a", rate="20M"))
        check(world, "a")
        assert len(world.slice("a").intent.legs[0].trees) == 1


def test_a_slice_waits_for_a_lost_member_unless_that_one_leaves():
    with World("ring,4") as world:
        world.result(world.add_slice("a", members=["h1", "h2", "h3"], rate="5M", ttl=30.0))
        for returns in (True, False):
            world.set_ports([world.port_of("h3")], False)
            world.settle()
            assert world.slice("a").state == "suspended" and "h3" in world.slice("a").reason
            assert booked(world) == 0
            if returns:
                world.set_ports([world.port_of("h3")], True)
                world.run_until(lambda: world.slice("a").state == "active")
            else:
                world.result(world.change_slice("a", members={"h3": None}))
            check(world, "a")
        world.run_until(lambda: not world.slice("a"))
        told = [data["change"] for type, data in world.process.events if type == "slice"]
        assert (told[0], told[-1]) == ("added", "lapsed")
        assert "intent" not in dict(world.process.events)


def test_a_slice_goes_round_a_switch_with_a_full_table():
    with World("ring,4") as world:
        for full, other in (("s2", "s4"), ("s4", "s2")):
            world.switches[full].refuses = lambda entry: isinstance(entry, Rule)
            world.result(world.add_slice("a", members=["h1", "h3"], rate="5M"))
            assert world.trace("h1", "h3")[0][1] == ("s1", other, "s3")
            world.switches[full].refuses = lambda entry: False
            world.result(world.remove(slice_id("a")))
            check(world)


def test_a_switch_has_rules_for_members_and_not_for_pairs():
    def rules(count):
        with World(f"single,{count}") as world:
            before = len(world.switches["s1"].table)
            world.result(world.add_slice("a", members=world.network.terminals(), rate="1M"))
            return len(world.switches["s1"].table) - before

    assert [rules(count) for count in (4, 8, 16)] == [6 * count + 1 for count in (4, 8, 16)]


def test_what_a_link_meter_drops_is_counted_and_what_it_passes_is_not_counted_twice():
    with World("single,3") as world:
        world.result(world.add_slice("a", members=["h1", "h2", "h3"], rate="1M"))
        counters = world.switches["s1"].counters
        for src in ("h1", "h2"):
            ((_, _, (sender, receiver)),) = world.trace(src, "h3")
            counters[sender.id] = Counters(10, 1000, 1, 100)
        counters[receiver.id] = Counters(18, 1800, 9, 900)
        world.run(3)
        usage = world.engine.state.usage.document(slice_id("a"))
        assert (usage["packets"], usage["dropped_packets"], usage["bytes"]) == (9, 11, 900)


def test_slices_with_the_same_members_take_turns_in_their_windows():
    with World("ring,4") as world:
        start, members = world.wall + 5, ["h1", "h2", "h3"]
        world.result(world.add_slice("a", members=members, rate="60M", start=start, end=start + 5))
        world.result(world.add_slice("b", members=members, rate="70M", start=start + 5))
        assert (world.slice("a").state, booked(world)) == ("scheduled", 0)
        for id, kbps in (("a", 60_000), ("b", 70_000)):
            world.run_until(lambda id=id: world.slice(id).state == "active")
            assert world.wall >= start and first_meter(world, "h1", "h3") == kbps
            check(world, id)
        assert not world.slice("a")
