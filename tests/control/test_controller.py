"""The controller as a whole, judged by walking packets through simulated switches' tables."""

import random
import time
from contextlib import suppress
from itertools import permutations

import eventlet
import networkx as nx
import pytest

from ryu_vswitch.dataplane.entries import INTENT_METER_IDS, Counters, Group, Meter, Rule
from ryu_vswitch.errors import NotFound, NotReady, Outdated, Refused
from ryu_vswitch.intents.store import MemoryStore
from ryu_vswitch.star import quick_star
from tests.control.fabric import arp_from
from tests.control.simulated import Simulation, wait_for

UDP = {"ip_proto": 17}


@pytest.fixture
def ring():
    with Simulation("ring,4", switch_timeout=0.6, audit_interval=0.5) as simulation:
        yield simulation


def add(simulation, src, dst, rate, **fields):
    request = {"src": src, "dst": dst, "rate": rate, "view": "bandwidth", **fields}
    return simulation.service.add_intents([request])[0]


def tables(simulation):
    return {name: dict(switch.table) for name, switch in simulation.switches.items()}


def reserved(simulation, src, dst, **fields):
    """The kbit/s of the intent meters that a packet can pass on its way."""
    trace = simulation.trace(src, dst, **fields)
    assert {host for host, _, _ in trace} == {dst}
    return sum(m.rate for _, _, meters in trace for m in meters if m.id in INTENT_METER_IDS)


def test_unreserved_traffic_takes_shortest_paths_and_a_broadcast_arrives_once():
    with Simulation("fattree,4") as simulation:
        simulation.link_down("s1", "s9")
        simulation.settle()
        graph = nx.Graph(link[1:3] for link in simulation.network.links.values())
        graph.remove_edge("s1", "s9")
        hosts = simulation.network.terminals()
        for src, dst in permutations(hosts, 2):
            ((host, switches, _),) = simulation.trace(src, dst)
            assert (host, len(switches) + 1) == (dst, nx.shortest_path_length(graph, src, dst))
        for src in hosts:
            assert sorted(simulation.deliveries(src, None)) == sorted({*hosts} - {src})


def test_the_narrower_intent_wins_in_both_ip_versions_and_directions(ring):
    add(ring, "h1", "h3", "10M")
    add(ring, "10.0.0.1", "h3", "2M", match={"proto": "udp", "dst_port": 53}, bidirectional=True)
    assert reserved(ring, "h1", "h3", **UDP, udp_dst=54) == 10_000
    assert reserved(ring, "h1", "h3", **UDP, udp_dst=53, eth_type=0x86DD) == 2_000
    assert reserved(ring, "h3", "h1", **UDP, udp_src=53) == 2_000
    assert reserved(ring, "h3", "h1", **UDP, udp_dst=53) == 0
    assert len(ring.service.intents(src="h1", dst="10.0.0.3")["intents"]) == 2


def test_an_intent_to_a_port_covers_hosts_that_appear_later(ring):
    add(ring, "s1-eth1", "s2-eth1", "7M")
    ring.speak(ring.port_of("h2"), arp_from("02:aa:00:00:00:01", "10.0.0.99"))
    ring.settle()
    assert reserved(ring, "h1", "h2", eth_dst="02:aa:00:00:00:01") == 7_000


@pytest.mark.parametrize("culprit", ["s1", "s2"])
def test_a_refusal_by_any_switch_changes_nothing(ring, culprit):
    before, stored = tables(ring), ring.store.load()
    ring.switches[culprit].refuses = lambda entry: isinstance(entry, Rule)
    with pytest.raises(Refused, match=f"switch {culprit} refused a rule"):
        add(ring, "h1", "h2", "10M")
    ring.settle()
    assert (tables(ring), ring.store.load()) == (before, stored)


def test_a_refused_resize_keeps_the_old_rate(ring):
    intent = add(ring, "h1", "h2", "10M")
    ring.switches["s1"].refuses = lambda entry: isinstance(entry, Meter) and entry.rate == 20_000
    with pytest.raises(Refused, match="refused a meter"):
        ring.service.change_intent(intent["id"], {"rate": "20M"})
    assert ring.service.intent(intent["id"]) == intent
    assert reserved(ring, "h1", "h2") == 10_000


def test_a_cached_way_into_a_splits_group_works_at_every_step_of_leaving_it(monkeypatch):
    with Simulation("two-paths") as simulation:
        ingress = simulation.switches["s1"]
        id = add(simulation, "h1", "h2", "60M")["id"]
        [group] = (entry for entry in ingress.table.values() if isinstance(entry, Group))
        apply, passed = ingress.apply, []

        def apply_and_trace(change):
            error = apply(change)
            packet = {
                "eth_src": simulation.address("h1", "mac"),
                "eth_dst": simulation.address("h2", "mac"),
                "in_port": simulation.port_of("h1")[1],
                "sent_to": simulation.address("h2", "mac"),
            }
            if group.key in ingress.table:
                copies = simulation.act(ingress, [("group", group.id)], packet, (), ())
                passed.append({(host, len(meters)) for host, _, meters in copies})
            return error

        monkeypatch.setattr(ingress, "apply", apply_and_trace)
        monkeypatch.setattr("ryu_vswitch.control.engine.rollouts.LINGER_SECONDS", 3600)
        for rate in ("24M", "12M", "60M", "12M"):
            simulation.service.change_intent(id, {"rate": rate})
            assert group.key in ingress.table
        assert sum(isinstance(entry, Group) for entry in ingress.table.values()) == 2
        assert len(passed) > 10
        assert all(outcome == {("h2", 1)} for outcome in passed)


@pytest.mark.parametrize(("old", "new"), [(12, 60), (60, 12)])
def test_a_refused_resize_into_or_out_of_a_split_changes_nothing(old, new):
    with Simulation("two-paths") as simulation:
        empty, ingress = tables(simulation), simulation.switches["s1"]
        id = add(simulation, "h1", "h2", f"{old}M")["id"]
        before = tables(simulation)
        ingress.refuses = lambda entry: (
            isinstance(entry, Meter)
            and entry.id in INTENT_METER_IDS
            and entry != before["s1"].get(entry.key)
        )
        with pytest.raises(Refused, match="refused a meter"):
            simulation.service.change_intent(id, {"rate": f"{new}M"})
        simulation.settle()
        assert tables(simulation) == before

        ingress.refuses = lambda entry: False
        simulation.service.change_intent(id, {"rate": f"{new}M"})
        simulation.service.remove_intent(id)
        simulation.settle()
        assert tables(simulation) == empty


def test_a_switch_that_stops_answering_gives_no_active_intent(ring):
    ring.switches["s2"].answers = False
    with pytest.raises(NotReady, match="s2 is not answering"):
        add(ring, "h1", "h2", "10M")
    assert ring.service.intents()["intents"] == []
    assert "intent" not in ring.store.load()


class FailingStore(MemoryStore):
    full = False

    def write(self, changes):
        if self.full:
            raise NotReady("the disk is full")
        super().write(changes)


def test_with_a_full_disk_requests_fail_and_faults_are_still_routed_around():
    with Simulation("ring,4", FailingStore()) as ring:
        id = add(ring, "h1", "h2", "10M")["id"]
        before, ring.store.full = tables(ring), True
        for request in (
            lambda: add(ring, "h1", "h3", "1M"),
            lambda: ring.service.remove_intent(id),
            lambda: ring.service.set_capacity("s1-eth2", 1000),
            lambda: ring.service.drain("s1"),
        ):
            with pytest.raises(NotReady, match="disk is full"):
                request()
            assert tables(ring) == before
        ring.link_down("s1", "s2")
        wait_for(lambda: ring.deliveries("h1", "h2"), "the new path")
        ring.store.full = False
        ring.settle()
        ring.restart()
        assert len(ring.service.intent(id)["paths"][0]["nodes"]) == 6


def test_counters_survive_a_resize(ring):
    id, switch = add(ring, "h1", "h2", "10M")["id"], ring.switches["s1"]
    switch.counters[INTENT_METER_IDS[0]] = Counters(10, 1000, 2, 200)
    ring.service.change_intent(id, {"rate": "20M"})
    switch.counters[INTENT_METER_IDS[0]] = Counters(30, 3000, 0, 0)
    wait_for(lambda: ring.service.intent(id)["usage"]["packets"] == 38, "a reading")
    assert ring.service.intent(id)["usage"]["dropped_bytes"] == 200


def test_ttl_lapses_unless_renewed(ring, monkeypatch):
    now = time.time()
    monkeypatch.setattr("time.time", lambda: now)
    cursor = ring.service.events.last_id
    add(ring, "h1", "h3", "1M", id="kept", ttl=0.5)
    ring.service.change_intent("kept", {"ttl": 60})
    add(ring, "h1", "h2", "1M", id="brief", ttl=0.5)
    now += 1
    wait_for(lambda: ring.service.health()["intents"] == 1, "the lapse")
    ring.settle()
    events = [e.data for e in ring.service.events.after(cursor) if e.type == "intent"]
    assert (events[-1]["id"], events[-1]["change"]) == ("brief", "lapsed")
    assert (reserved(ring, "h1", "h2"), reserved(ring, "h1", "h3")) == (0, 1000)


def test_repeats_dry_runs_and_outdated_requests_book_nothing(ring):
    service, version = ring.service, ring.service.view("star")["version"]
    first = add(ring, "h1", "h2", "10M", id="x")
    before = tables(ring)
    assert add(ring, "h1", "h2", "10M", id="x") == first
    with pytest.raises(Refused, match="other content"):
        add(ring, "h1", "h2", "11M", id="x")
    other = {"src": "h2", "dst": "h3", "rate": "5M"}
    assert service.add_intents([other], dry_run=True)[0]["paths"]
    with pytest.raises(Outdated):
        service.add_intents([other], view_version=version)
    with pytest.raises(Outdated):
        service.remove_intent("x", revision=2)
    with pytest.raises(NotFound, match=r"no host answers to '10\.9\.9\.9'"):
        add(ring, "h1", "10.9.9.9", "1M")
    assert (tables(ring), service.intents()["intents"]) == (before, [first])


def test_more_headroom_at_a_restart_suspends_what_no_longer_fits(ring):
    id = add(ring, "h1", "h2", "90M")["id"]
    ring.restart(headroom=ring.settings.headroom * 4)
    assert ring.service.intent(id)["state"] == "suspended"
    assert reserved(ring, "h1", "h2") == 0


def test_a_solver_that_dies_leaves_the_quick_star_and_the_controller_answering(monkeypatch):
    monkeypatch.setattr("ryu_vswitch.control.engine.views.best_star", divmod)
    with Simulation("ring,5") as simulation:
        quick = quick_star(simulation.network)
        assert not quick.final
        assert simulation.service.view("star")["method"] == quick.method
        assert add(simulation, "h1", "h3", "1M", view="star")["state"] == "active"


def test_after_any_history_a_restart_changes_no_entry_and_nothing_leaks():
    chance = random.Random(7)
    with Simulation("leafspine,4,3") as simulation:
        service, empty = simulation.service, tables(simulation)
        hosts, switches = simulation.network.terminals(), simulation.network.switches()
        trunks = [e[1:3] for e in simulation.network.links.values() if {*e[1:3]} <= {*switches}]
        cut = chance.sample(trunks, 4)
        kinds = [{}, {"protect": True}, {"split": "always"}, {"bidirectional": True}]
        for step in range(160):
            ids = [intent["id"] for intent in service.intents()["intents"]]
            rate = f"{chance.randint(1, 30)}M"
            with suppress(Refused):
                if step % 40 == 39:
                    simulation.link_down(*cut[step // 40])
                elif ids and step % 4 == 0:
                    service.change_intent(chance.choice(ids), {"rate": rate})
                elif ids and step % 4 == 1:
                    service.remove_intent(chance.choice(ids))
                else:
                    match = {"proto": "udp", "dst_port": step}
                    add(
                        simulation,
                        *chance.sample(hosts, 2),
                        rate,
                        match=match,
                        **chance.choice(kinds),
                    )
            eventlet.sleep(0)
        simulation.settle()
        intents = service.intents()["intents"]
        active = [intent for intent in intents if intent["state"] == "active"]
        assert len(active) > 5
        for intent in active:
            fields = {**UDP, "udp_dst": intent["match"]["dst_port"]}
            passed = reserved(simulation, intent["src"], intent["dst"], **fields)
            assert passed == pytest.approx(intent["rate_bps"] / 1000, abs=len(intent["paths"]))

        for switch in simulation.switches.values():
            switch.changes.clear()
        simulation.restart()
        assert not any(switch.changes for switch in simulation.switches.values())
        assert simulation.service.intents()["intents"] == intents

        for intent in intents:
            simulation.service.remove_intent(intent["id"])
        for link in cut:
            simulation.link_up(*link)
        wait_for(lambda: tables(simulation) == empty, "the tables of an empty fabric")
