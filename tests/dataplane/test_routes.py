"""Unreserved routes that are patched after a change equal those worked out from nothing."""

from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_vswitch.control.engine.state import State
from ryu_vswitch.control.settings import Settings
from ryu_vswitch.dataplane.pipeline import ROUTES
from ryu_vswitch.dataplane.routes import Routes
from ryu_vswitch.topology.declared import Declarations
from ryu_vswitch.topology.inventory import Role, Switch, SwitchPort

SIZE = 7
cables = st.lists(st.tuples(st.integers(1, SIZE), st.integers(1, SIZE)), min_size=4, max_size=14)


def fabric(pairs):
    """Each switch has a host on port 1. Returns the state, and the two ports of each cable."""
    state = State(Settings(), Declarations(), lambda: None)
    switches = {dpid: Switch(dpid, f"s{dpid}") for dpid in range(1, SIZE + 1)}

    def plug(dpid, role):
        ports, number = switches[dpid].ports, len(switches[dpid].ports) + 1
        name, mac = f"s{dpid}-{number}", f"00:00:00:00:{dpid:02x}:{number:02x}"
        ports[number] = SwitchPort(dpid, number, name, mac, 10**8, number, role)
        return ports[number]

    for dpid in switches:
        plug(dpid, Role.EDGE)
    ends = [(plug(a, Role.TRUNK), plug(b, Role.TRUNK)) for a, b in pairs if a != b]
    for one, other in ends:
        one.peer, other.peer, one.linked, other.linked = other.port_id, one.port_id, True, True
    for switch in switches.values():
        state.discovery.restore(switch, 0)
    return state, ends


def routes_after_following(state):
    state.discovery.changed.update(state.discovery.switches)
    state.follow_fabric(0)
    while state.forwarding.has_routes_due:
        state.forwarding.update_routes()
    return {
        (dpid, rule.match[0][1]): rule.metadata
        for dpid in state.discovery.switches
        for rule in state.reconciler.desired(dpid)
        if getattr(rule, "table", None) == ROUTES
    }


@settings(max_examples=60)
@given(cables, st.lists(st.lists(st.integers(0, 99), min_size=1, max_size=3), max_size=5))
def test_patched_routes_are_those_that_a_restart_would_choose(pairs, changes):
    state, ends = fabric(pairs)
    for toggled in [[], *changes]:
        for number in toggled if ends else ():
            for port in ends[number % len(ends)]:
                port.linked = not port.linked
        found = routes_after_following(state)
        afresh = Routes(state.snapshot, lambda: None)
        assert found == {
            (dpid, destination): port
            for destination in afresh.destinations
            for dpid, port in afresh.towards(destination).items()
        }


def test_a_cut_searches_again_only_for_destinations_whose_distances_change(monkeypatch):
    state, ends = fabric([(leaf, spine) for leaf in range(1, 6) for spine in (6, 7)])
    routes_after_following(state)
    searched, towards = [], Routes.towards
    monkeypatch.setattr(Routes, "flooding_ports", lambda self: set())
    monkeypatch.setattr(Routes, "towards", lambda s, to: searched.append(to) or towards(s, to))
    for port in ends[0]:
        port.linked = False
    routes_after_following(state)
    assert sorted(searched) == [1, 6]
