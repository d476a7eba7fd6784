"""Switches that have less than Open vSwitch has, on a virtual clock."""

import pytest

from ryu_vswitch.control.engine.operations import set_capacity
from ryu_vswitch.dataplane.entries import METER_IDS, Meter
from ryu_vswitch.dataplane.meter_ids import MeterIds
from ryu_vswitch.errors import Refused
from ryu_vswitch.openflow.channel import PortChanged
from ryu_vswitch.topology.inventory import Limits, PortReport
from tests.control.test_races import add, way
from tests.control.virtual import World


def ring(forwarding=True, **limits):
    world = World("ring,4", forwarding=forwarding)
    for name, each in limits.items():
        world.switches[name].limits = each
    return world


def fill(world):
    """Add intents from h1 until one is refused. Each has its port number for its kbit/s."""
    for port in range(1, 1000):
        try:
            add(world, "h1", "h2", port * 1000, match={"proto": "udp", "dst_port": port})
        except Refused as error:
            return error
    raise AssertionError("none was refused")


def enforced(world):
    """How many are active, having checked that each passes a meter of its own rate."""
    active = [status.intent.spec for status in world.intents.values() if status.state == "active"]
    for spec in active:
        [(host, _, [meter])] = world.trace("h1", "h2", ip_proto=17, udp_dst=spec.match.dst_port)
        assert (host, meter.rate * 1000) == ("h2", spec.rate)
    return len(active)


def restart(world):
    world.kill()
    for switch in world.switches.values():
        switch.changes.clear()
    world.start()
    world.settle()


@pytest.mark.parametrize("most", [2, 16, 256, 4096, 12_000, 15_999])
@pytest.mark.parametrize("for_ports", [1, 13, 105])
def test_no_two_meters_share_an_id_and_none_is_beyond_the_switch(most, for_ports):
    ids = MeterIds(most, for_ports)
    fitted = {id: there for id in METER_IDS[:21_000] if (there := ids.on_switch(id))}
    assert sorted(fitted.values()) == list(range(most // 16 + 1, most))
    assert all(ids.from_switch(there) == id for id, there in fitted.items())


def test_a_small_switch_is_filled_and_a_restart_rewrites_nothing():
    with ring(s1=Limits(max_meter=40), s2=Limits(max_meter=16)) as world:
        error = fill(world)
        assert error.details["cause"] == "limit"
        assert f"room for {len(world.intents)} meters" in str(error)
        assert enforced(world) == len(world.intents) > 20
        assert world.deliveries("h2", "h1") == ["h1"]
        restart(world)
        assert not any(switch.changes for switch in world.switches.values())
        assert enforced(world) == len(world.intents)
        assert not [warning for warning in world.engine.warnings() if "s1 " in warning]


def test_new_ports_take_meters_from_intents_and_leave_none_with_the_wrong_one():
    with ring(s1=Limits(max_meter=40)) as world:
        fill(world)
        before, switch = enforced(world), world.switches["s1"]
        for number in (4, 5, 6):
            port = PortReport(number, f"s1-eth{number}", f"02:aa:00:00:00:0{number}", True, 10**8)
            switch.ports[number] = port
            switch.channel.say(PortChanged(switch.channel, number, port, world.time))
        world.run(3)
        world.settle()
        assert before - 8 <= enforced(world) < before
        for status in world.intents.values():
            assert status.state == "active" or "no meter id left" in status.reason
        assert world.engine.state.reconciler.agrees(switch.dpid)
        restart(world)
        assert not switch.changes


@pytest.mark.parametrize("most", [40, 16_000])
def test_stored_ids_that_a_switch_lacks_are_replaced(most):
    with ring() as world:
        world.engine.state.reservations.limit_meters(1, range(60_000, 65_000))
        add(world, "h1", "h2", 7000, match={"proto": "udp", "dst_port": 7})
        switch = world.switches["s1"]
        assert ("meter", 60_000) in switch.table
        switch.limits = Limits(max_meter=most)
        restart(world)
        assert enforced(world) == 1
        assert max(e.id for e in switch.table.values() if isinstance(e, Meter)) < most


def test_a_switch_with_too_few_meters_for_its_ports_forwards_and_says_so():
    with ring(s2=Limits(max_meter=4)) as world:
        assert world.deliveries("h1", "h2") == ["h2"]
        assert way(world, add(world, "h1", "h3").id) == ["s1", "s4", "s3"]
        assert "s2 lacks meters: it has 4, and its 3 ports" in " ".join(world.engine.warnings())


@pytest.mark.parametrize("dry_run", [False, True])
@pytest.mark.parametrize(
    ("limits", "fields", "lack"),
    [
        (Limits(group_types=frozenset({"select"})), {"protect": True}, "fast-failover groups"),
        (Limits(group_types=frozenset({"ff"})), {"rate": "150M"}, "select groups"),
        (Limits(tables=1), {"rate": "150M"}, "tables: it has 1"),
        (Limits(tables=6), {}, "tables: it has 6"),
    ],
)
def test_a_refusal_names_what_the_switch_lacks(limits, fields, lack, dry_run):
    with ring(limits.tables > 1, s1=limits) as world:
        for host in ("h1", "h3"):
            port = next(n for n, id in world.port_ids.items() if id == world.port_of(host))
            world.result(world.ask(set_capacity, port, 10**9))
        request = {"src": "h1", "dst": "h3", "rate": "1M", **fields}
        with pytest.raises(Refused, match=f"switch s1 lacks {lack}"):
            world.result(world.add(request, dry_run=dry_run))
        assert f"switch s1 lacks {lack}" in " ".join(world.engine.warnings())
        if fields:
            assert world.intents[add(world, "h1", "h3").id].state == "active"
