import pytest

from ryu_vswitch.control.engine.records import read_switch, switch_key, switch_record
from ryu_vswitch.topology.discovery import Discovery
from ryu_vswitch.topology.inventory import PortReport, Role, SwitchReport

A, B = (1, 1), (2, 1)


def report(dpid, up=True):
    return PortReport(1, f"s{dpid}-eth1", f"02:00:00:00:00:0{dpid}", up, 10**9)


@pytest.fixture
def discovery():
    found = Discovery(lambda dpid: None, lambda port_id, now: False)
    for dpid in (1, 2):
        found.connect(SwitchReport(dpid, f"s{dpid}", [report(dpid)]), 0)
    for _ in range(5):
        found.quick_round(0)
    assert found.port(A).role is Role.EDGE
    return found


def exchange(discovery, now, delay=0.0):
    frames = {dpid: discovery.round(dpid, now)[0][1] for dpid in (1, 2)}
    discovery.hear(B, frames[1], now + delay)
    discovery.hear(A, frames[2], now + delay)
    return frames


def test_a_link_needs_a_fresh_probe_each_way(discovery):
    for now in range(5):
        discovery.hear(B, discovery.round(1, now)[0][1], now)
    exchange(discovery, 10, delay=0.9)
    assert discovery.port(A).role is discovery.port(B).role is Role.EDGE
    exchange(discovery, 11)
    assert (discovery.port(A).linked, discovery.port(A).peer) == (True, B)


def test_replays_do_not_keep_a_silent_link_alive_and_it_stays_a_trunk(discovery):
    old = exchange(discovery, 1)
    for now in range(2, 6):
        assert discovery.port(A).linked
        for dpid in (1, 2):
            discovery.round(dpid, now)
        discovery.hear(B, old[1], now)
        discovery.hear(A, old[2], now)
    assert (discovery.port(A).linked, discovery.port(A).role) == (False, Role.TRUNK)
    assert sorted(discovery.lost) == [A, B]


def test_a_stalled_controller_cuts_no_link(discovery):
    exchange(discovery, 1)
    discovery.round(1, 1000)
    assert discovery.port(A).linked


def test_a_flapping_link_is_held_down_longer_each_time(discovery):
    now, waits = 1.0, []
    exchange(discovery, now)
    for _ in range(7):
        for up in (False, True):
            for dpid in (1, 2):
                discovery.update_port(dpid, report(dpid, up), now)
        went_down = now
        while True:
            for dpid, frames in discovery.quick_round(now).items():
                discovery.hear(B if dpid == 1 else A, frames[0][1], now)
            if discovery.port(A).role is Role.TRUNK:
                exchange(discovery, now)
            if discovery.port(A).linked:
                break
            now += 0.25
        waits.append(now - went_down)
    assert waits == [0, 0.5, 1, 2, 4, 8, 8]


def test_switches_and_ports_with_equal_names_are_told_apart(discovery):
    discovery.connect(SwitchReport(3, "s1", [report(1)]), 0)
    switch = discovery.switches[3]
    assert (switch.name, switch.ports[1].name) == ("0000000000000003", "0000000000000003-s1-eth1")


def test_a_link_stored_with_only_one_end_up_is_found_again(discovery):
    """A kill can come between the storing of a link's two switches."""
    exchange(discovery, 1)
    stored = {switch_key(dpid): switch_record(s) for dpid, s in discovery.switches.items()}
    stored[switch_key(1)]["ports"][0].update(role="down", linked=False)
    restarted = Discovery(lambda dpid: None, lambda port_id, now: False)
    for key, record in stored.items():
        restarted.restore(read_switch(key, record), 2)
    sent = [restarted.connect(SwitchReport(dpid, "", [report(dpid)]), 2) for dpid in (1, 2)]
    restarted.hear(B, sent[0][0][1], 2)
    restarted.hear(A, sent[1][0][1], 2)
    assert restarted.port(A).linked and restarted.port(B).linked
    assert not restarted.busy


def test_a_port_that_only_hears_does_not_stay_undecided(discovery):
    exchange(discovery, 1)
    for up in (False, True):
        discovery.update_port(1, report(1, up), 2)
    for tick in range(20):
        discovery.hear(A, discovery.round(2, 2 + tick / 10)[0][1], 2 + tick / 10)
        discovery.quick_round(2 + tick / 10)
    assert (discovery.port(A).role, discovery.port(A).linked) == (Role.TRUNK, False)
