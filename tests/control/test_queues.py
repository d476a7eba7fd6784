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
from ryu_vswitch.ovsdb.messages import PortRow, Watch
from tests.control import promises
from tests.control.queued import TIMEOUT, WithQueues
from tests.control.virtual import World

M = 10**6


class Pair(WithQueues, World):
    """h1 on s1 and h2 on s2, with links of 100 Mbit/s. `trunk` is s1's port towards s2."""

    def __init__(self, **settings):
        super().__init__("linear,2", audit_interval=2.0, **settings)
        self.trunk = self.ends("s1", "s2")[0]
        self.port, self.database = self.switches["s1"].ports[self.trunk[1]], self.databases[1]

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
    if where == "database":
        pair.database.edit({pair.trunk[1]: None})
    else:
        del pair.database.queues[pair.trunk[1]]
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
