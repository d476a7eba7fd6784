"""Requests and faults at random on a k=4 fat tree, with the promises checked whenever it settles.

SOAK_STEPS and SOAK_SEED choose the run; `make soak` takes 5,000 steps.
"""

import contextlib
import os
import random
import time
from types import SimpleNamespace

import pytest

from ryu_vswitch.lab import Controller, Lab, wait_for
from tests.lab import soak_checks as checks
from tests.lab import tables
from tests.lab.soak_packets import active_legs, check_packets, check_paths, pin_neighbours
from tests.lab.soak_routers import let_all_hosts_forward
from tests.lab.soak_steps import Soak

STEPS = int(os.environ.get("SOAK_STEPS", 200))
SEED = int(os.environ.get("SOAK_SEED", 1))
# Settling takes seconds, so a long run lets more pile up between two checks.
STEPS_BETWEEN_CHECKS = (15, 50) if STEPS <= 1000 else (30, 110)
# Shorter than the defaults, which saves waiting and has more audits race with the steps.
SETTINGS = {"audit_interval": 10.0, "startup_grace": 6.0}

pytestmark = pytest.mark.measures_no_rate


@pytest.fixture(scope="module")
def lab():
    with Lab("fattree,4", Controller(settings=SETTINGS), shape=False) as lab:
        pin_neighbours(lab)
        let_all_hosts_forward(lab)
        yield lab


@pytest.mark.timeout(300 + 2 * STEPS)
def test_the_promises_hold_through_a_soak(lab):
    soak, rng, started = Soak(lab, SEED), random.Random(SEED), time.monotonic()
    checks.settle(soak)
    at_first = checks.fresh_state(soak)
    next_check = rng.randint(*STEPS_BETWEEN_CHECKS)
    try:
        for number in soak.steps(STEPS):
            if number in (next_check, STEPS):
                checks.settle_and_check(soak)
                next_check += rng.randint(*STEPS_BETWEEN_CHECKS)
            if number % 200 == 0:
                print(f"{number} steps in {time.monotonic() - started:.0f} s", flush=True)
        soak.restore_all()
        checks.settle_and_check(soak)
        checks.check_nothing_leaked(soak, at_first)
    except BaseException:
        print(f"seed {SEED}", *soak.history[-120:], lab.controller.log()[-4000:], sep="\n")
        raise
    finally:
        soak.client.close()
        print(*(f"{count:7} {what}" for what, count in sorted(soak.tally.items())), sep="\n")
    if STEPS >= 200:
        seen = "seen split", "seen protected", "seen routed", "router learned"
        for what in (*seen, "primary and backup cut", "views filled"):
            assert soak.tally[what], f"the soak never had this: {what}"
        assert soak.tally["seen active slice"], "the soak never had a slice"


@pytest.fixture(scope="module")
def still(lab):
    """A settled soak with a protected, a split and a plain intent, for the checks to fail on."""
    soak = Soak(lab, 0)
    at_first = checks.fresh_state(soak)
    soak.admit(
        [
            soak.request("h1", "h16", 10_000_000, protect=True),
            soak.request("h1", "h9", 10_000_000, split="always"),
            soak.request("h1", "h5", 10_000_000),
        ]
    )
    soak.log_read = len(lab.controller.log())
    checks.settle_and_check(soak)
    yield SimpleNamespace(
        soak=soak, at_first=at_first, intents=soak.client.intents(), records=tables.stored(lab)
    )
    soak.client.close()


@contextlib.contextmanager
def unrepaired(lab):
    """Keep the controller from mending what the block breaks, until the block ends."""
    lab.controller.freeze()
    try:
        yield
    finally:
        lab.controller.resume()


def test_a_lost_or_altered_intent_is_noticed(still):
    soak, intents, records = still.soak, still.intents, still.records
    with pytest.raises(AssertionError, match="lost from the API"):
        checks.check_acknowledged(soak, intents[1:], records)
    with pytest.raises(AssertionError, match="lost from the store"):
        checks.check_acknowledged(soak, intents, {})
    with pytest.raises(AssertionError, match="refused, deleted or lapsed"):
        checks.check_acknowledged(soak, [*intents, {"id": "ghost"}], records)
    with pytest.raises(AssertionError, match="not as acknowledged"):
        checks.check_acknowledged(soak, [{**intents[0], "rate_bps": 1}, *intents[1:]], records)


def test_overbooking_by_one_bit_is_noticed(still, monkeypatch):
    soak, port = still.soak, still.soak.lab.port("s1", "h1")
    monkeypatch.setitem(soak.capacities, port, 31_578_948)  # 95% of it is the 30 Mbit/s booked.
    checks.check_bookings(soak, still.intents)
    soak.capacities[port] -= 1
    with pytest.raises(AssertionError, match=f"overbooked.*{port}': 1}}"):
        checks.check_bookings(soak, still.intents)


def test_a_booking_without_an_intent_is_noticed(still):
    with pytest.raises(AssertionError, match="the ledger is not the sum"):
        checks.check_bookings(still.soak, still.intents[1:])


def test_a_needless_suspension_is_noticed(still):
    waiting = {**still.intents[2], "state": "suspended", "reason": "no room", "paths": []}
    with pytest.raises(AssertionError, match="suspended, with room"):
        checks.check_suspended(still.soak, [waiting])


def test_a_view_that_promises_too_much_is_noticed(still):
    star = still.soak.client.view()
    for port in star["ports"]:
        port["available_send_bps"] = port["available_receive_bps"] = port["line_rate_bps"]
    with pytest.raises(AssertionError, match="the star view lied"):
        checks.check_view(still.soak, star)


def test_a_refusal_that_changes_something_is_noticed(still):
    with pytest.raises(AssertionError, match="a refusal changed something"):
        checks.check_refusal(still.soak, still.intents[:-1])


def test_what_is_left_behind_is_noticed(still):
    with pytest.raises(AssertionError, match="entries leaked"):
        checks.check_nothing_leaked(still.soak, still.at_first)


def test_a_repair_that_no_wipe_explains_is_noticed(lab, still):
    lab.ofctl("del-flows", "s3")
    wait_for(lambda: "repairing" in lab.controller.log()[still.soak.log_read :], "an audit")
    with pytest.raises(AssertionError, match="nobody touched that switch"):
        checks.check_log(still.soak)
    lab.wait_settled()


def test_wrong_tables_and_lost_or_unmetered_packets_are_noticed(lab, still):
    intents, records = still.intents, still.records
    protected, _, plain = active_legs(intents, records)
    [(key, actions)] = [
        (key, text)
        for key, text in tables.installed(lab, ["s1"])["s1"].items()
        if text.startswith(f"meter:{plain.meters[0]},") and "dl_type=0x800" in key[2]
    ]
    ours, transit = "cookie=0x7673000000000000", plain.nodes[2]

    def fails(check, message):
        with pytest.raises(AssertionError, match=message):
            check(tables.installed(lab))

    def compare(installed):
        checks.check_tables(lab, records, installed)

    def follow(installed):
        check_paths(lab, intents, records, installed)

    def send(_):
        lab.appctl("revalidator/wait")
        check_packets(lab, intents, records, patience=0.5)

    # This leaves the lab broken, so it is the last test.
    with unrepaired(lab):
        lab.ofctl("add-flow", "s2", f"{ours},priority=7,actions=drop")
        fails(compare, "s2: stale")
        lab.ofctl("del-flows", protected.backups[0]["nodes"][3], "table=0")
        fails(compare, ": missing")
        fails(follow, "'no rule' and not the path")
        lab.ofctl("mod-meter", "s1", f"meter={protected.meters[0]},kbps,band=type=drop,rate=999")
        fails(lambda installed: compare({"s1": installed["s1"]}), "s1: changed .'meter'")
        fails(follow, "has booked 10000000 bit/s")
        intents = intents[2:]
        borrowed = actions.replace(f"meter:{plain.meters[0]},", f"meter:{protected.meters[0]},")
        lab.ofctl("add-flow", "s1", f"{ours},{key[2]},actions={borrowed}")
        fails(send, "its own meters counted 0")
        lab.ofctl("del-flows", transit, "table=0")
        fails(send, "did not arrive")
