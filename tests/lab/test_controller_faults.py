"""The controller is killed, or its disk fails it, while the switches carry traffic."""

import contextlib
import itertools
import os
import random
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from ryu_vswitch.client import Client, Unreachable
from ryu_vswitch.errors import NotReady
from ryu_vswitch.lab import Controller, Lab, Udp, wait_for
from ryu_vswitch.lab.controller import free_port
from tests.lab.faults import (
    MBIT,
    bookings,
    carries,
    entries,
    log_shown,
    middle,
    remove_all,
    reserve,
    three_paths,
    wait_intent,
    wait_moved,
)
from tests.lab.relay import Relay

SETTINGS = {"stats_interval": 0.05}


@pytest.fixture(scope="module")
def relay():
    with Relay(Controller(settings=SETTINGS)) as relay:
        yield relay


@pytest.fixture(scope="module")
def shared(relay):
    with Lab(three_paths(), relay.controller) as lab:
        assert lab.pingall() == lab.pingall(ipv6=True) == []
        yield lab
        assert "Traceback" not in lab.controller.log()


@pytest.fixture
def lab(shared):
    with log_shown(shared):
        yield shared
    if not shared.controller.running:
        shared.controller.start()
    remove_all(shared)


def lasting(lab):
    return [{**intent, "usage": None} for intent in lab.client.intents()]


def start_another(lab, state):
    listeners = [f"--{name}=127.0.0.1:{free_port()}" for name in ("openflow", "api")]
    command = [sys.executable, "-m", "ryu_vswitch", "run", f"--state={state}", *listeners]
    process = lab.spawn(*command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    said, _ = process.communicate(timeout=60)
    assert process.returncode in (1, 2)
    assert "Traceback" not in said
    return said


def test_a_restart_adopts_the_switches_as_they_are(lab, relay, record_property):
    # Gaps in the ids, so that numbering afresh would show.
    gone = reserve(lab, "1Mbps", 5000, bidirectional=True, protect=True)
    reserve(lab, "3Mbps", 5001, bidirectional=True)
    reserve(lab, "3Mbps", 5002, protect=True)
    reserve(lab, "24Mbps", 5003)
    reserve(lab, "1Mbps", None, "h3", lab.port("s5", "h4"), ttl=3600)
    reserve(lab, "1Mbps", 5004, "h3", "h1")
    lab.client.remove(gone["id"])
    waiting = reserve(lab, "8Mbps", 5005, "h4", "h3", via=["s4"])
    lab.client.set_capacity(lab.port("s5", "h4"), "5Mbps")
    wait_intent(lab, waiting, state="suspended")
    lab.wait_settled()
    before = lasting(lab), bookings(lab), entries(lab)

    flows = [Udp("h1", "h2", "2Mbps", port) for port in (5001, 5002, 5003)]
    # As many packets, but small: after a pause of the machine, large ones overflow the short
    # burst that unreserved traffic gets.
    flows.append(Udp("h1", "h2", "132kbps", 6000, frame=100))
    with lab.traffic(*flows, warmup=0.1) as traffic:
        relay.changes.clear()
        started = time.monotonic()
        lab.controller.restart()
        lab.wait_discovered()
        took = time.monotonic() - started
    record_property("figures", (took, [(seen.sent, seen.lost) for seen in traffic.results]))
    assert relay.changes == []
    assert (lasting(lab), bookings(lab), entries(lab)) == before
    assert [seen.lost for seen in traffic.results] == [0] * len(flows)
    lab.client.set_capacity(lab.port("s5", "h4"), None)
    assert carries(lab, wait_intent(lab, waiting))


def test_kill_9_among_writers_loses_nothing_acknowledged_and_halves_nothing(lab, record_property):
    steady = reserve(lab, "3Mbps", 5001)
    lab.wait_settled()
    clean, ports, seeded = entries(lab), itertools.count(10_000), random.Random(9)
    # For each pair of intents that is added at once, the rates it may have; None is absence.
    possible = {}
    answered = threading.Semaphore(0)

    def write():
        with Client(lab.url, patience=0) as client, contextlib.suppress(Unreachable):
            while True:
                ids = tuple(str(next(ports)) for _ in range(2))
                match = [{"proto": "udp", "dst_port": int(id)} for id in ids]
                ends = {"src": "h3", "dst": "h4", "rate_bps": 10_000}
                batch = [{"id": id, "match": m, **ends} for id, m in zip(ids, match)]
                for rates, call, arguments in (
                    ((10_000, 10_000), client.add_batch, [batch]),
                    ((20_000, 10_000), client.change, [ids[0], 20_000]),
                    ((20_000, None), client.remove, [ids[1]]),
                ):
                    possible.setdefault(ids, [(None, None)]).append(rates)
                    call(*arguments)
                    possible[ids] = [rates]
                    answered.release()

    flows = Udp("h1", "h2", "2Mbps", 5001), Udp("h2", "h1", "1Mbps")
    with lab.traffic(*flows, warmup=0.1) as traffic, ThreadPoolExecutor(4) as pool:
        for _ in range(2):
            writers = [pool.submit(write) for _ in range(4)]
            for _ in range(seeded.randrange(20, 40)):
                assert answered.acquire(timeout=30)
            time.sleep(seeded.random() / 100)
            lab.controller.kill()
            for writer in writers:
                writer.result()
            answered = threading.Semaphore(0)
            lab.controller.start()
            lab.wait_discovered()

            intents = lab.client.intents()
            rates = {intent["id"]: intent["rate_bps"] for intent in intents}
            for ids, outcomes in possible.items():
                assert tuple(map(rates.get, ids)) in outcomes
            assert {intent["state"] for intent in intents} == {"active"}
            assert bookings(lab)["h3", "s1"] == sum(rates.values()) - steady["rate_bps"]
            meters = lab.ofctl("dump-meters", "s1")
            for rate in (10_000, 20_000):
                assert meters.count(f"rate={rate // 1000} ") == [*rates.values()].count(rate)
    record_property("figures", (len(possible), [(s.sent, s.lost) for s in traffic.results]))
    assert [seen.lost for seen in traffic.results] == [0, 0]
    for id in rates.keys() - {steady["id"]}:
        lab.client.remove(id)
    lab.wait_settled()
    assert entries(lab) == clean


def test_what_happened_while_it_was_down_is_caught_up_with(lab):
    cut = reserve(lab, "5Mbps", 5001)
    wiped = reserve(lab, "5Mbps", 5002, avoid=[middle(cut)])
    reserve(lab, "1Mbps", 5003, ttl=1)
    lab.controller.kill()
    lab.link_down(middle(cut), "s5")
    lab.ofctl("del-flows", middle(wiped))
    lab.controller.start()
    assert carries(lab, wait_moved(lab, cut))
    assert wait_intent(lab, wiped)["paths"] == wiped["paths"]
    assert carries(lab, wiped)
    wait_for(lambda: len(lab.client.intents()) == 2, "the third intent to lapse")
    lab.link_up(middle(cut), "s5")
    lab.wait_discovered()


def test_a_path_is_not_judged_dead_before_its_switch_has_had_time_to_return(
    lab, relay, monkeypatch
):
    intent = reserve(lab, "5Mbps")
    lab.controller.kill()
    relay.refused.add(middle(intent))
    relay.changes.clear()
    monkeypatch.setitem(lab.controller.settings, "startup_grace", 4)
    lab.controller.start()
    try:
        wait_for(lambda: sum(n.get("connected", 0) for n in lab.client.topology()["nodes"]) == 4)
        assert not lab.client.health()["ready"]
        assert (relay.changes, lab.client.intent(intent["id"])["paths"]) == ([], intent["paths"])
        assert carries(lab, wait_moved(lab, intent))
    finally:
        relay.refused.clear()
    lab.wait_discovered()


def test_a_second_process_on_the_same_state_stops_and_disturbs_nothing(lab):
    intent = reserve(lab, "5Mbps", 5001)
    assert "in use" in start_another(lab, lab.controller.state)
    assert lab.client.change(intent["id"], "6Mbps")["state"] == "active"


def test_a_damaged_store_stops_the_start_and_is_left_as_it_is(lab):
    reserve(lab, "5Mbps", 5001)
    lab.wait_settled()
    before = lasting(lab), entries(lab)
    lab.controller.stop()
    database = lab.controller.state / "state.db"
    sound = database.read_bytes()
    damaged = sound.replace(b"5000000", b"9000000")
    assert damaged != sound
    database.write_bytes(damaged)
    said = start_another(lab, lab.controller.state)
    assert "damaged" in said
    assert str(database) in said
    assert database.read_bytes() == damaged

    database.write_bytes(sound)
    lab.controller.start()
    lab.wait_discovered()
    assert (lasting(lab), entries(lab)) == before


def test_a_full_disk_refuses_requests_and_still_lets_faults_be_mended():
    # A small disk that only this controller sees, and that goes with it.
    mount = 'mkdir -p "$0" && mount -t tmpfs -o size=1m tmpfs "$0" && exec "$@"'
    run = [sys.executable, "-m", "ryu_vswitch", "run", "--openflow={openflow}", "--api={api}"]
    run += ["--state={state}", "--topology={topology}", "--set=stats_interval=0.05"]
    controller = Controller(command=["sh", "-c", mount, "{state}", *run])
    with Lab(three_paths(), controller) as lab, Client(lab.url, patience=0) as client:
        intent = reserve(lab, "5Mbps", 5001)
        lab.wait_settled()
        state = Path(f"/proc/{controller.process.pid}/root{controller.state}")
        assert os.statvfs(state).f_blocks * os.statvfs(state).f_frsize == 2**20
        before = lasting(lab), bookings(lab), entries(lab)
        with pytest.raises(OSError, match="No space"):
            (state / "filler").write_bytes(bytes(2**20))

        ends = {"src": "h3", "dst": "h4", "rate_bps": 1000}
        batch = [{**ends, "match": {"proto": "udp", "dst_port": n + 1}} for n in range(600)]
        with pytest.raises(NotReady, match="full"):
            client.add_batch(batch)
        assert (lasting(lab), bookings(lab), entries(lab)) == before

        # The store has a little room of its own left, which these use up, the smallest last.
        with pytest.raises(NotReady, match="full"):
            for request in batch:
                client.add_batch([request])
        with pytest.raises(NotReady, match="full"):
            for priority in range(1, 10):
                client.change(intent["id"], priority=priority)
        before = lasting(lab), bookings(lab), entries(lab)
        for refused in (
            lambda: client.change(intent["id"], 6 * MBIT),
            lambda: client.remove(intent["id"]),
            lambda: client.drain("s2"),
            lambda: client.set_capacity(lab.port("s1", "s2"), MBIT),
        ):
            with pytest.raises(NotReady, match="full"):
                refused()
        assert (lasting(lab), bookings(lab), entries(lab), client.drains()) == (*before, [])

        lab.link_down(middle(intent), "s5")
        assert carries(lab, wait_moved(lab, intent))
        (state / "filler").unlink()
        lab.wait_settled()
        assert client.change(intent["id"], 6 * MBIT)["state"] == "active"
        assert "Traceback" not in controller.log()
