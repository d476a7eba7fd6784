"""Queues through an intent's life and through faults, on a virtual clock."""

import pytest

from ryu_vswitch.control.documents import intent_document, topology_document
from ryu_vswitch.control.engine import operations
from ryu_vswitch.control.engine.databases import Databases
from ryu_vswitch.control.engine.engine import MachineRead
from ryu_vswitch.control.settings import read_settings
from ryu_vswitch.dataplane.queues import RESERVED, UNRESERVED
from ryu_vswitch.errors import BadInput, NotReady
from ryu_vswitch.local.reading import OUR_QDISC, Interface
from ryu_vswitch.openflow.channel import PortChanged
from ryu_vswitch.ovsdb.messages import PortRow, Watch
from tests.control import promises
from tests.control.queued import TIMEOUT, WithQueues
from tests.control.virtual import World

M = 10**6


class Pair(WithQueues, World):
    """h1 on s1 and h2 on s2, with links of 100 Mbit/s. `trunk` is s1's port towards s2."""

    def __init__(self, source="linear,2", **settings):
        super().__init__(source, audit_interval=2.0, **settings)
        self.trunk = self.ends("s1", "s2")[0]
        self.port, self.database = self.switches["s1"].ports[self.trunk[1]], self.databases[1]

    def observe(self):
        if self.process.is_alive and self.engine.leader:
            self.queues_keep_their_promises(self.engine.version)

    def reserve(self, rate, id="a", **fields):
        match = {"proto": "udp", "dst_port": ord(id)}
        request = {"id": id, "src": "h1", "dst": "h2", "rate_bps": rate * M, "match": match}
        return self.add({**request, **fields})

    def minimums(self):
        return dict(self.database.queues[self.trunk[1]].minimums)

    def kbps(self, id="a"):
        [(_, _, meters)] = self.trace("h1", "h2", ip_proto=17, udp_dst=ord(id))
        return promises.reserved_rate(meters)

    def shown(self, id="a"):
        return intent_document(self.engine.version, self.intents[id])

    def edge(self):
        edges = topology_document(self.engine.version, [])["edges"]
        return next(edge for edge in edges if edge["source_port"] == self.port.name)

    def see(self, qdisc, rate=None):
        self.post(MachineRead((Interface(self.port.name, self.port.mac, rate, qdisc=qdisc),)))
        self.settle()


@pytest.fixture
def pair():
    with Pair() as world:
        assert world.lends(world.trunk)
        yield world


def test_a_queue_is_raised_before_traffic_is_steered_and_lowered_after_it_has_left(pair):
    pair.database.set(answers=False)
    call = pair.reserve(30)
    pair.run(TIMEOUT / 2)
    assert not call.is_answered and pair.kbps() == 0
    pair.database.set()
    pair.result(call)
    assert pair.minimums() == {RESERVED: 32.5 * M, UNRESERVED: 67.5 * M}
    assert pair.lends(pair.trunk)

    pair.switches["s1"].answers = False
    pair.change("a", rate_bps=10 * M)
    pair.run(1)
    assert pair.minimums()[RESERVED] == 32.5 * M
    pair.wake("s1")
    pair.settle()
    assert pair.minimums() == {RESERVED: 12.5 * M, UNRESERVED: 87.5 * M}


def test_a_borrower_has_a_queue_of_its_own_for_as_long_as_it_has_a_maximum(pair):
    pair.result(pair.reserve(20, max_rate="80Mbps"))
    queue = pair.intents["a"].circuits[0].queue
    assert pair.minimums() == {RESERVED: 2.5 * M, queue: 20.25 * M, UNRESERVED: 77.25 * M}
    assert (pair.kbps(), pair.shown()["borrows"]) == (80_000, True)
    for switch in pair.switches.values():
        assert any(("set_queue", queue) in getattr(e, "actions", ()) for e in switch.table.values())
    pair.result(pair.change("a", max_rate=None))
    pair.settle()
    assert (pair.kbps(), pair.minimums().keys()) == (20_000, {RESERVED, UNRESERVED})


@pytest.mark.parametrize("how", [{"is_up": False}, {"answers": False}])
def test_without_its_database_a_port_lends_until_it_needs_more_and_then_has_its_meter(pair, how):
    pair.result(pair.reserve(20, max_rate="80Mbps"))
    pair.database.set(**how)
    pair.run(5)
    assert pair.lends(pair.trunk) and pair.kbps() == 80_000

    call = pair.reserve(50, "b")
    assert pair.run_until(lambda: call.is_answered) < TIMEOUT + 0.3
    assert pair.intents["b"].state == "active"
    assert not pair.lends(pair.trunk) and pair.kbps() == 20_000
    assert "held to 20 Mbit/s" in pair.shown()["warnings"][0]

    pair.database.set()
    pair.settle()
    assert pair.lends(pair.trunk) and pair.kbps() == 80_000
    assert pair.minimums()[RESERVED] == 52.5 * M


def test_nothing_is_promised_beyond_a_ceiling_that_cannot_be_raised(pair):
    pair.database.set(is_up=False)
    for name in pair.port_ids:
        pair.result(pair.ask(operations.set_capacity, name, 500 * M))
    with pytest.raises(NotReady, match="is held to 100 Mbit/s by its queues"):
        pair.result(pair.reserve(200))
    pair.database.set()
    pair.settle()
    assert pair.result(pair.reserve(200)).statuses[0].state == "active"


def test_a_meter_leaves_room_under_a_ceiling_that_cannot_be_raised(pair):
    pair.database.set(is_up=False)
    pair.result(pair.ask(operations.set_capacity, pair.port.name, 500 * M))
    pair.result(pair.ask(operations.set_capacity, "s2-eth2", 500 * M))
    pair.result(pair.reserve(30))
    assert pair.edge()["capacity_bps"] == 500 * M
    [(_, _, meters)] = pair.trace("h1", "h2")
    assert meters[0].rate == 67_500


def test_a_qdisc_that_went_while_the_controller_was_down_is_made_again(pair):
    """Meanwhile the plain intent is not `active` before the other has stopped borrowing."""
    pair.result(pair.reserve(20))
    pair.result(pair.reserve(10, "b", max_rate="90Mbps"))
    pair.settle()
    pair.kill()
    pair.database.delete_qdisc(pair.trunk[1])
    pair.start()
    pair.run_until(lambda: pair.engine.leader and pair.intents["a"].state == "active")
    assert pair.kbps("b") == 10_000
    pair.settle()
    assert pair.lends(pair.trunk) and pair.minimums()[RESERVED] == 22.5 * M


@pytest.mark.parametrize("how", [{"is_up": False}, {"answers": False}])
def test_a_switch_that_returns_without_its_database_does_not_lend_unproven(pair, how):
    pair.result(pair.reserve(20))
    pair.harmed.add(pair.trunk)
    pair.database.set(**how)
    pair.disconnect("s1")
    pair.database.delete_qdisc(pair.trunk[1])
    pair.connect("s1")
    pair.run(TIMEOUT + 0.3)
    assert pair.intents["a"].state == "active" and not pair.lends(pair.trunk)


def test_a_restart_steers_what_was_only_stored_once_its_queue_is_raised(pair):
    pair.database.set(answers=False)
    pair.reserve(20, max_rate="80Mbps")
    pair.run(TIMEOUT / 2)
    pair.kill()
    pair.start()
    pair.run_until(pair.kbps)
    assert pair.kbps() == 20_000 and not pair.lends(pair.trunk)


def test_a_port_that_is_added_again_is_not_judged_by_a_probe_for_the_old_one(pair):
    number, channel = pair.trunk[1], pair.switches["s1"].channel
    pair.database.set(answers=False)
    pair.reserve(20)
    pair.run(TIMEOUT / 2)
    channel.say(PortChanged(channel, number, None, pair.time))
    pair.run(0.1)
    pair.set_ports([pair.trunk], True)
    pair.run_until(lambda: pair.trunk in pair.engine.version.snapshot.leaving)
    # The write was made before the port went, and its answer comes only now.
    pair.database.answers = True
    pair.database.serve()
    pair.database.edit({number: None})
    pair.database.set()
    pair.settle()
    assert pair.lends(pair.trunk)


def test_new_rows_that_someone_removes_before_their_probe_are_made_again():
    pair = Pair()
    pair.start()
    pair.run_until(lambda: pair.trunk[1] in pair.database.queues)
    pair.database.edit({pair.trunk[1]: None})
    pair.settle()
    assert pair.lends(pair.trunk)


@pytest.mark.parametrize("first", [{}, {"max_rate": "80Mbps"}])
@pytest.mark.parametrize("second", [{}, {"max_rate": "80Mbps"}])
def test_a_window_finds_its_queue_raised_though_another_has_the_room_until_then(
    pair, first, second
):
    edge = pair.wall + 3
    pair.result(pair.reserve(60, end=edge, **first))
    pair.result(pair.reserve(60, "b", start=edge, **second))
    pair.run(edge - pair.wall - 0.1)
    pair.database.set(answers=False)
    pair.run(0.1 + TIMEOUT / 2)
    assert pair.intents["b"].state == "active" and pair.lends(pair.trunk)


def test_a_window_is_on_time_though_its_database_hangs(pair):
    pair.result(pair.reserve(60, start=pair.wall + 3))
    pair.database.set(answers=False)
    pair.run(3 + TIMEOUT / 2)
    assert pair.intents["a"].state == "active" and not pair.lends(pair.trunk)


def test_a_slice_is_in_the_reserved_queue(pair):
    pair.result(pair.add_slice("job", members=["h1", "h2"], rate_bps=30 * M))
    assert pair.minimums() == {RESERVED: 32.5 * M, UNRESERVED: 67.5 * M}


def test_a_borrower_that_leaves_a_port_as_that_stops_lending_borrows_on_its_new_path():
    with Pair("ring,4") as ring:
        ring.result(ring.reserve(20, max_rate="80Mbps"))
        ring.result(ring.reserve(70, "b"))
        for name in ("s1", "s2"):
            port = ring.switches[name].ports[ring.ends(name, f"h{name[1]}")[0][1]]
            ring.result(ring.ask(operations.set_capacity, port.name, 200 * M))
        ring.settle()
        ring.harmed.add(ring.trunk)
        ring.change("a", rate_bps=40 * M)
        ring.run_until(lambda: "s4" in ring.trace("h1", "h2", ip_proto=17, udp_dst=ord("a"))[0][1])
        ring.switches["s1"].answers = False
        ring.database.edit({ring.trunk[1]: None})
        ring.run(0.1)
        ring.wake("s1")
        ring.settle()
        assert (ring.shown()["borrows"], ring.kbps()) == (True, 80_000)


def test_an_intent_that_leaves_twice_by_one_port_is_held_to_its_rate():
    """Both directions would share its queue towards the router, and one could starve the other."""
    with Pair("linear,3") as line:
        line.result(line.reserve(10, max_rate="80Mbps", gateways=["h3"], bidirectional=True))
        meters = [line.switches[name].table.values() for name in line.switches]
        rates = {e.rate for each in meters for e in each if e.key[0] == "meter" and e.id >= 15_000}
        assert rates == {10_000} and not line.shown()["borrows"]
        assert "more than once by port" in line.shown()["warnings"][0]


@pytest.mark.parametrize("switch_timeout", [3, 30])
def test_no_entry_changes_when_all_switches_stop_answering_with_their_database(switch_timeout):
    """ovs-vswitchd serves no controller without its database, while the kernel goes on."""
    with Pair(switch_timeout=switch_timeout) as pair:
        pair.result(pair.reserve(20, max_rate="80Mbps"))
        pair.settle()
        for database in pair.databases.values():
            database.set(is_up=False)
            database.switch.answers, database.switch.changes = False, []
        pair.run(20)
        assert pair.intents["a"].state != "suspended"
        for name, switch in pair.switches.items():
            pair.databases[switch.dpid].set()
            pair.wake(name)
            if not switch.channel.open:
                pair.connect(name)
        pair.settle()
        assert pair.intents["a"].state == "active"
        assert [switch.changes for switch in pair.switches.values()] == [[], []]


def test_the_only_link_still_counts_as_silent_while_its_switches_answer():
    with Pair(switch_timeout=30, stats_interval=60, probe_interval=0.2) as pair:
        pair.result(pair.reserve(20))
        pair.silence("s1", "s2")
        assert pair.run_until(lambda: pair.intents["a"].state == "suspended") < 1.2


def test_a_restart_adopts_the_queues_and_changes_no_entry(pair):
    pair.result(pair.reserve(20, max_rate="80Mbps"))
    pair.settle()
    before = dict(pair.database.queues)
    pair.kill()
    for switch in pair.switches.values():
        switch.changes.clear()
    pair.database.writes.clear()
    pair.start()
    pair.settle()
    assert pair.intents["a"].state == "active"
    assert [switch.changes for switch in pair.switches.values()] == [[], []]
    assert all(written == before for written in pair.database.writes)


@pytest.mark.parametrize("has_setting", [True, False])
def test_a_restart_that_cannot_confirm_the_queues_goes_back_to_meters(pair, has_setting):
    pair.result(pair.reserve(20, max_rate="80Mbps"))
    pair.settle()
    pair.kill()
    pair.database.is_up = False
    if not has_setting:
        pair.settings = pair.settings.model_copy(update={"ovsdb": ()})
    pair.start()
    pair.settle()
    assert (pair.intents["a"].state, pair.lends(pair.trunk), pair.kbps()) == (
        "active",
        False,
        20_000,
    )


@pytest.mark.parametrize("where", ["database", "kernel"])
def test_queues_that_someone_removes_give_way_to_the_meter_and_are_made_again(pair, where):
    pair.result(pair.reserve(20))
    pair.settle()
    before = pair.minimums()
    pair.harmed.add(pair.trunk)
    if where == "database":
        pair.database.edit({pair.trunk[1]: None})
    else:
        pair.database.delete_qdisc(pair.trunk[1])
    pair.run_until(lambda: pair.intents["a"].state == "installing", seconds=2.5)
    pair.settle()
    assert (pair.intents["a"].state, pair.minimums()) == ("active", before)
    assert pair.lends(pair.trunk)


@pytest.mark.parametrize(
    ("row", "qdisc", "reason"),
    [
        (PortRow(), "", None),
        (PortRow(), "htb", "it has a qdisc that is not ours (htb)"),
        (PortRow(), None, "its qdisc cannot be seen"),
        (PortRow(other_qos="linux-hfsc"), "hfsc", "it has a qdisc that is not ours (hfsc)"),
        (PortRow(other_qos="linux-noop"), "", "it has a QoS that is not ours (linux-noop)"),
        (PortRow(has_consent=True, kind="vxlan"), "", "a port of its type (vxlan) has no queues"),
    ],
)
def test_only_a_port_that_is_seen_to_be_bare_gets_queues_unasked(row, qdisc, reason):
    pair = Pair()
    pair.database.rows[pair.trunk[1]] = row
    with pair:
        pair.see(qdisc)
        edge = pair.edge()
    assert edge["guard"] == ("meter" if reason else "queues")
    assert (edge["guard_reason"] or "").startswith(reason or "")
    assert any(pair.trunk[1] in written for written in pair.database.writes) == (not reason)


def test_our_own_qdisc_is_no_capacity_and_one_that_replaces_it_is_left_alone():
    pair = Pair()
    pair.database.rows[pair.trunk[1]] = PortRow()
    with pair:
        pair.see("")
        pair.see(OUR_QDISC, 100 * M)
        assert pair.engine.state.discovery.port(pair.trunk).local.send_rate is None
        pair.database.writes.clear()
        pair.see("tbf", 100 * M)
        pair.run(5)
        assert not pair.lends(pair.trunk) and pair.database.writes == []


def test_each_switch_can_have_its_database_at_its_own_address():
    sent = []
    settings = read_settings({"ovsdb": "tcp:{switch}:6640, unix:/db.sock"})
    databases = Databases(settings.ovsdb, sent.append)
    for dpid, host in enumerate(["::ffff:192.0.2.1", "192.0.2.1", "2001:db8::1"]):
        databases.connected(dpid, host)
    assert len(sent) == 3
    assert sent[-1] == Watch({"unix:/db.sock", "tcp:192.0.2.1:6640", "tcp:[2001:db8::1]:6640"})


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"ovsdb": "/run/openvswitch/db.sock"}, "is not a database's address"),
        ({"ovsdb": "tcp:192.0.2.1"}, "is not a database's address"),
        ({"ovsdb": "tcp:192.0.2.1:66400"}, "is not a database's address"),
        ({"ovsdb": "ssl:192.0.2.1:6640"}, "needs ovsdb_key, ovsdb_cert and ovsdb_ca"),
        ({"ovsdb": "unix:/db.sock", "ovsdb_ca": "ca.pem"}, "are for an ssl: address"),
    ],
)
def test_a_faulty_setting_is_named(settings, said):
    with pytest.raises(BadInput, match=said):
        read_settings(settings)
