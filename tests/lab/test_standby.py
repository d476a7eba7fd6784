"""Two controllers and three etcd members on real switches, under writes and traffic."""

import contextlib
import itertools
import json
import re
import threading
import urllib.error
import urllib.request
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from ryu_vswitch.cli.main import main
from ryu_vswitch.client import Client
from ryu_vswitch.errors import NotReady, Refused, VSwitchError
from ryu_vswitch.intents.store import Election, EtcdStore
from ryu_vswitch.intents.store.gateway import Gateway
from ryu_vswitch.lab import Controller, Lab, Udp, wait_for
from ryu_vswitch.lab.etcd import LocalEtcd, etcd_unavailable
from tests.needs import skip_for

DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@pytest.fixture(scope="module")
def etcd():
    skip_for(etcd_unavailable())
    with LocalEtcd() as etcd:
        yield etcd


@pytest.fixture(scope="module")
def fabric(etcd):
    settings = {"etcd_compaction": 1}
    controllers = [Controller("--etcd", etcd.access.urls, settings=settings) for _ in range(2)]
    with Lab("ring,4", controllers) as lab:
        assert not lab.pingall()
        with client_of(lab) as client:
            client.add("h1", "h3", "20Mbps", id="established")
        yield lab


@pytest.fixture
def lab(fabric, etcd):
    """Healthy, with a leader, a warm standby, and one intent."""
    etcd.heal()
    for controller in fabric.controllers:
        controller.resume()
        if not controller.running:
            controller.arguments = ["--etcd", etcd.access.urls]
            controller.start(wait=False)
    for controller in fabric.controllers:
        controller.wait_listening()
    with client_of(fabric) as client:
        wait_for(lambda: roles(fabric) == ["leader", "standby"], "a leader and a standby")
        fabric.wait_discovered()
        for intent in pair(fabric)[0].client.intents():
            if intent["id"] != "established":
                client.remove(intent["id"])
    wait_for(lambda: all(each.connections() == 4 for each in fabric.controllers), "the switches")
    yield fabric
    for controller in fabric.controllers:
        _, failed, rest = controller.log().partition("Traceback")
        assert not failed, rest[:3000]


def client_of(lab):
    return Client([controller.url for controller in lab.controllers], patience=30)


def role(controller):
    with contextlib.suppress(VSwitchError):
        return controller.client.health()["role"]
    return "unreachable"


def roles(lab):
    return sorted(map(role, lab.controllers))


def pair(lab):
    """The leader, then the standby."""
    return sorted(lab.controllers, key=role)


def post(controller, intent):
    """One attempt at one controller: the status and the document."""
    request = urllib.request.Request(
        f"{controller.url}/v1/intents",
        json.dumps(intent).encode(),
        {"Content-Type": "application/json"},
    )
    try:
        response = DIRECT.open(request, timeout=60)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return response.status, json.load(response)


def request(id, port, rate="1Mbps"):
    match = {"proto": "udp", "dst_port": port}
    return {"id": id, "src": "h2", "dst": "h4", "rate": rate, "match": match}


def tables(lab):
    dumps = [("dump-flows", "--no-stats"), ("dump-meters",), ("dump-groups",)]
    return {
        switch: [
            sorted(re.sub(r"xid=\w+", "", lab.ofctl(dump, switch, *options)).splitlines())
            for dump, *options in dumps
        ]
        for switch in lab.switches
    }


class Writers:
    """Clients that compete for the whole of one port, releasing an intent when it is full."""

    def __init__(self, lab):
        self.held, self.admitted, self.failures = set(), [], []
        self._lab, self._ports, self._ended = lab, itertools.count(1000), threading.Event()
        self._threads = [threading.Thread(target=self._write) for _ in range(2)]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._ended.set()
        for thread in self._threads:
            thread.join()

    def await_more(self, count=15):
        wanted = len(self.admitted) + count
        wait_for(lambda: self.failures or len(self.admitted) >= wanted, "writes to be accepted")
        assert not self.failures

    def _write(self):
        mine = []
        with client_of(self._lab) as client:
            while not self._ended.wait(0.02):
                port = next(self._ports)
                try:
                    try:
                        client.add(**request(f"w{port}", port, "9Mbps"))
                        mine.append(f"w{port}")
                        self.held.add(mine[-1])
                        self.admitted.append(mine[-1])
                    except Refused:
                        if mine:
                            client.remove(mine[0])
                            self.held.remove(mine.pop(0))
                except VSwitchError as error:
                    self.failures.append(error)


def check_books(lab, etcd, acknowledged):
    """Both controllers and etcd hold just these intents, and their paths fit every link."""
    lab.wait_settled()
    leader = next(each for each in lab.controllers if each.running and role(each) == "leader")
    intents = leader.client.intents()
    assert {intent["id"]: intent["state"] for intent in intents} == dict.fromkeys(
        acknowledged, "active"
    )
    with contextlib.closing(EtcdStore(etcd.access)) as store:
        assert set(store.load()["intent"]) == acknowledged
    booked = Counter()
    for path in (path for intent in intents for path in intent["paths"]):
        booked.update(dict.fromkeys(path["links"], path["rate_bps"]))
    for edge in leader.client.topology()["edges"]:
        assert booked.pop(edge["id"], 0) == edge["booked_bps"] <= edge["capacity_bps"]
    assert not booked
    for other in lab.controllers:
        if other.running:
            wait_for(lambda c=other: {i["id"] for i in c.client.intents()} == acknowledged)


def kill_the_leader(lab, etcd, writers):
    leader, standby = pair(lab)
    leader.kill()
    wait_for(lambda: role(standby) == "leader", "the takeover")


def freeze_the_leader(lab, etcd, writers):
    leader, standby = pair(lab)
    leader.freeze()
    wait_for(lambda: role(standby) == "leader", "the takeover")
    writers.await_more()
    leader.resume()
    wait_for(lambda: role(leader) == "standby", "the old leader to step down")


def lose_a_member(lab, etcd, writers):
    etcd.kill(etcd.leading_member())


def lose_the_quorum(lab, etcd, writers):
    etcd.kill(0, 1)
    for controller in lab.controllers:
        assert post(controller, request("refused", 1))[0] == 503
        assert controller.client.intent("established")["state"] == "active"
    lab.run("h1", "ip neigh flush all")
    assert lab.ping("h1", "h2")
    etcd.heal()


@pytest.mark.parametrize(
    "fault", [kill_the_leader, freeze_the_leader, lose_a_member, lose_the_quorum]
)
def test_a_fault_loses_no_intent_and_no_packet(lab, etcd, fault):
    with lab.traffic(Udp("h1", "h3", "5Mbps")) as traffic, Writers(lab) as writers:
        writers.await_more()
        fault(lab, etcd, writers)
        writers.await_more()
    assert not writers.failures
    check_books(lab, etcd, {"established", *writers.held})
    (arrived,) = traffic.results
    assert arrived.sent > 100 and arrived.lost == 0


def test_a_standby_serves_reads_and_sends_writers_on(lab, capsys):
    leader, standby = pair(lab)
    status, problem = post(standby, request("direct", 1))
    assert (status, problem["leader"]) == (503, leader.url)
    assert main(["intent", "add", "h2", "h4", "7Mbps", "--id", "cli", "--api", standby.url]) == 0

    def told(controller):
        with Client(controller.url) as client:
            intents = [(each["id"], each["state"], each["paths"]) for each in client.intents()]
            edges = {each["id"]: each["booked_bps"] for each in client.topology()["edges"]}
            return intents, edges, [port["guaranteed_send_bps"] for port in client.view()["ports"]]

    wait_for(lambda: told(standby) == told(leader), "the standby to follow")
    assert [id for id, _, _ in told(standby)[0]] == ["established", "cli"]
    leader.client.set_capacity(lab.port("s2", "h2"), "50Mbps")
    wait_for(lambda: told(standby) == told(leader), "the standby to see the capacity")

    lab.run("h2", "ip address add 10.0.0.222/8 dev h2-eth0 && ping -c1 -I 10.0.0.222 10.0.0.1")
    wait_for(lambda: "10.0.0.222" in str(standby.client.topology()), "it to see the address")
    leader.client.set_capacity(lab.port("s2", "h2"), None)


def test_the_leader_compacts_etcds_history(lab, etcd):
    with contextlib.closing(Gateway(etcd.access)) as raw:
        revision, _ = raw.read("head")
        pair(lab)[0].client.add(**request("new", 1))
        with pytest.raises(NotReady, match="compacted"):
            wait_for(lambda: not raw.transact([], [raw.get("head", revision=revision)], []))


def test_a_resumed_leader_changes_neither_the_store_nor_a_switch(lab, etcd):
    """It wakes with a request waiting, and with a picture that lacks its successor's intent."""
    old, new = pair(lab)
    old.freeze()
    with ThreadPoolExecutor(1) as pool:
        late = pool.submit(post, old, request("late", 1))
        wait_for(lambda: role(new) == "leader", "the takeover")
        new.client.add(**request("successor", 2))
        lab.wait_settled()
        before = tables(lab)
        old.resume()
        assert late.result()[0] == 503
    wait_for(lambda: role(old) == "standby", "the old leader to step down")
    assert tables(lab) == before
    check_books(lab, etcd, {"established", "successor"})


def test_a_leader_that_is_stopped_hands_over_at_once(lab, etcd):
    old, new = pair(lab)
    with contextlib.closing(Election(etcd.access)) as election:
        term = election.leader()
        old.stop()
        assert election.leader() != term
        wait_for(lambda: role(new) == "leader", "the takeover")
        assert election.leader().generation > term.generation


def test_a_leader_without_switches_gives_way_to_a_standby_that_has_them(lab):
    old, new = pair(lab)

    def connect(*controllers):
        for switch in lab.switches:
            lab.vsctl("set-controller", switch, *(each.target for each in controllers))

    connect(new)
    try:
        wait_for(lambda: (role(old), role(new)) == ("standby", "leader"), "the handover")
        assert new.client.add(**request("after", 1))["state"] == "active"
    finally:
        connect(old, new)


def test_a_leader_cut_off_from_etcd_learns_of_its_successor_from_the_switches(lab, etcd):
    successor, cut_off = pair(lab)
    cut_off.arguments = ["--etcd", etcd.urls[0]]
    cut_off.restart()
    wait_for(lambda: cut_off.connections() == 4, "the switches")
    with contextlib.closing(Election(etcd.access)) as election:
        successor.freeze()
        election.resign(election.leader())
    wait_for(lambda: role(cut_off) == "leader", "the first takeover")
    successor.resume()
    wait_for(lambda: role(successor) == "standby", "the first leader to step down")
    with lab.traffic(Udp("h1", "h3", "5Mbps")) as traffic:
        etcd.kill(0)
        wait_for(lambda: (role(cut_off), role(successor)) == ("standby", "leader"), "the exchange")
        check_books(lab, etcd, {"established"})
    assert traffic.results[0].lost == 0
    cut_off.kill()


def test_a_deployment_moves_to_sqlite_and_back_under_traffic(lab, etcd, tmp_path):
    """The second etcd store starts afresh, yet its generations must beat the switches'."""
    backup = str(tmp_path / "backup.json")
    stores = [
        ["--etcd", etcd.access.urls],
        ["--state", str(tmp_path / "state")],
        ["--etcd", f"{etcd.access.urls}/moved"],
    ]
    with lab.traffic(Udp("h1", "h3", "5Mbps")) as traffic:
        for step in (1, 2):
            for controller in lab.controllers:
                controller.kill()
            assert main(["export", backup, *stores[step - 1]]) == 0
            assert main(["import", backup, *stores[step]]) == 0
            lab.controller.arguments = stores[step]
            lab.controller.start()
            lab.wait_discovered()
            lab.client.add(**request(f"step{step}", step))
    states = {intent["id"]: intent["state"] for intent in lab.client.intents()}
    assert states == dict.fromkeys(["established", "step1", "step2"], "active")
    assert traffic.results[0].lost == 0
    lab.controller.kill()
