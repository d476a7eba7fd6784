import itertools
import random
import time
from concurrent.futures import ThreadPoolExecutor, TimeoutError
from dataclasses import replace

import pytest

from ryu_vswitch.errors import BadInput, NotLeader, NotReady
from ryu_vswitch.intents.store import Election, EtcdAccess, EtcdStore
from ryu_vswitch.intents.store.gateway import _PATIENCE, Gateway
from ryu_vswitch.lab.etcd import LocalEtcd
from tests.intents.store.relay import Relay

A, B, C = (("intent", key) for key in "abc")
LARGE = {("intent", str(key)): "x" * 600 for key in range(2000)}


@pytest.fixture
def stored(access, closing):
    """What a controller that starts now would find."""
    return lambda: closing(EtcdStore(access)).load().get("intent", {})


@pytest.fixture
def raw(access, closing):
    return closing(Gateway(access))


@pytest.fixture
def relay(etcd, closing):
    return closing(Relay(etcd.urls[0]))


@pytest.fixture
def relayed(relay, access, take_over):
    store = take_over(replace(access, urls=f"{relay.url}/{access.urls.rpartition('/')[2]}"))
    store.write({A: 1})
    return store


def fates(*first, then):
    return itertools.chain(first, itertools.repeat(then)).__next__


def test_one_of_many_candidates_wins_and_generations_rise(access, closing):
    elections, last = [closing(Election(access)) for _ in range(4)], 0
    with ThreadPoolExecutor(4) as pool:
        for _ in range(5):
            terms = pool.map(lambda election: election.campaign("http://me", 60), elections)
            (term,) = filter(None, terms)
            assert term.generation > last
            assert elections[0].leader() == term and elections[0].renew(term)
            elections[0].resign(term)
            assert elections[0].leader() is None and not elections[0].renew(term)
            last = term.generation
    assert elections[0].campaign(None, 60, at_least=1000).generation == 1000


def test_a_lapsed_term_cannot_write(access, closing, stored):
    election, store = closing(Election(access)), closing(EtcdStore(access))
    with pytest.raises(NotLeader):
        store.write({A: 1})
    store.lead(election.campaign(None, 5))
    store.write({A: 2})
    while election.leader():
        time.sleep(0.05)
    with pytest.raises(NotLeader):
        store.write({A: 3})
    assert stored() == {"a": 2}


def test_a_leader_deposed_just_before_its_commit_changes_nothing(
    relayed, relay, access, take_over, stored
):
    relay.fate = lambda: take_over(access) and "pass"
    with pytest.raises(NotLeader):
        relayed.write({B: 1})
    assert stored() == {"a": 1}


def test_a_lost_reply_is_recognised(relayed, relay, stored):
    relay.fate = itertools.cycle(["mute", "pass"]).__next__
    relayed.write(LARGE)
    assert len(stored()) == 2001


@pytest.mark.parametrize("fate", ["mute", "hold"])
def test_a_write_in_doubt_is_taken_back_and_cannot_return(relayed, relay, stored, fate):
    relay.fate = lambda: fate
    with pytest.raises(NotReady) as failure:
        relayed.write({A: None, B: 2})
    assert failure.value.details == {"outcome": "unknown"}
    assert stored() == ({"b": 2} if fate == "mute" else {"a": 1})
    relay.fate = lambda: "pass"
    relayed.write({})
    assert relay.release() == 0
    assert stored() == relayed.load()["intent"] == {"a": 1}


def test_a_delayed_write_that_overtakes_the_next_is_taken_back(relayed, relay, stored):
    relay.fate = lambda: "hold"
    with pytest.raises(NotReady):
        relayed.write({B: 2})
    relay.fate = lambda: (relay.release(), "pass")[1]
    with pytest.raises(NotReady, match="delayed write"):
        relayed.write({C: 3})
    relayed.write({A: 4})
    assert stored() == {"a": 4}


def test_a_delayed_write_cannot_land_after_a_takeover(relayed, relay, access, take_over, stored):
    relay.fate = lambda: "hold"
    with pytest.raises(NotReady):
        relayed.write({B: 2})
    take_over(access)
    assert relay.held and relay.release() == 0
    assert stored() == {"a": 1}


@pytest.mark.parametrize("parts_stored", [1, 4])
def test_a_large_batch_cut_short_never_shows(
    relayed, relay, access, take_over, stored, parts_stored
):
    relay.fate = fates(*["pass"] * parts_stored, then="hold")
    with pytest.raises(NotReady):
        relayed.write(LARGE)
    assert stored() == {"a": 1}
    take_over(access).write({B: 2})
    assert stored() == {"a": 1, "b": 2}


def test_writes_go_on_when_a_member_dies_or_freezes(etcd, access, take_over, stored, monkeypatch):
    store = take_over(access)
    monkeypatch.setattr("ryu_vswitch.intents.store.gateway._PATIENCE", (*_PATIENCE, 10, 60))
    etcd.kill(0)
    store.write({A: 1})
    etcd.heal()
    etcd.freeze(1)
    store.write({B: 2})
    assert stored() == {"a": 1, "b": 2}


def test_without_a_quorum_a_write_fails_for_good(etcd, access, take_over, stored, monkeypatch):
    store = take_over(access)
    store.write({A: 1})
    etcd.kill(1, 2)
    with monkeypatch.context() as patch, pytest.raises(NotReady, match="no quorum") as failure:
        patch.setattr("ryu_vswitch.intents.store.gateway._PATIENCE", _PATIENCE)
        store.write({B: 2})
    assert not failure.value.details
    etcd.heal()
    assert stored() == {"a": 1}
    store.write({C: 3})
    assert stored() == {"a": 1, "c": 3}


def test_a_follower_is_woken_by_a_write_and_by_a_new_leader(access, take_over, closing):
    store, follower = take_over(access), closing(EtcdStore(access))
    follower.load()
    with ThreadPoolExecutor(1) as pool:
        for act, expected in [
            (lambda: store.write({A: 1}), {A: 1}),
            (lambda: take_over(access), {}),
        ]:
            news = pool.submit(follower.follow, 30)
            with pytest.raises(TimeoutError):
                news.result(0.2)
            act()
            assert news.result(25) == expected


def test_a_follower_survives_compaction_and_the_loss_of_its_member(
    etcd, access, take_over, closing, raw
):
    store, follower = take_over(access), closing(EtcdStore(access))
    election = closing(Election(access))
    store.write({A: 1})
    follower.load()
    before = election.compact(0)
    store.write({A: None})
    store.write({B: 2})
    election.compact(election.compact(0))
    with pytest.raises(NotReady, match="compacted"):
        raw.transact([], [raw.get("head", revision=before)], [])
    assert follower.follow(30) == {A: None, B: 2}
    with ThreadPoolExecutor(1) as pool:
        news = pool.submit(follower.follow, 30)
        etcd.kill(0)
        store.write({C: 3})
        assert (news.result(25) or follower.follow(30)) == {C: 3}


def test_a_denied_compaction_is_reported_and_a_needless_one_is_not(relay, access, closing):
    election = closing(Election(access))
    election.campaign(None, 60)
    revision = election.compact(0)
    assert election.compact(revision) <= election.compact(revision)
    denial = b'{"code": 7, "message": "etcdserver: permission denied"}'
    relay.refusals["/v3/kv/compaction"] = (403, denial)
    with pytest.raises(BadInput, match=r"permission denied.*--auto-compaction-retention"):
        closing(Election(EtcdAccess(relay.url))).compact(revision)


def test_an_etcd_that_is_too_old_is_named(relay, etcd, closing, tmp_path, monkeypatch):
    relay.refusals["/v3/kv/txn"] = (404, b"404 page not found\n")
    with pytest.raises(BadInput, match=r"must be etcd 3\.4 or later"):
        closing(EtcdStore(EtcdAccess(relay.url))).load()
    assert closing(EtcdStore(EtcdAccess(f"{relay.url},{etcd.urls[1]}/empty"))).load() == {}

    (tmp_path / "etcd").write_text("#!/bin/sh\necho 'etcd Version: 3.3.25'\n")
    (tmp_path / "etcd").chmod(0o755)
    with monkeypatch.context() as patch, pytest.raises(BadInput, match=r"has etcd 3\.3"):
        patch.setenv("PATH", str(tmp_path))
        LocalEtcd()


def test_the_log_stays_short_and_followers_stay_right(access, take_over, closing, raw, stored):
    chance, expected = random.Random(1), {}
    store = take_over(access)
    followers = {every: (closing(EtcdStore(access)), {}) for every in (3, 50)}
    for step in range(1, 151):
        batch = {
            ("intent", str(chance.randrange(400))): chance.choice([None, *[f"{step:2000}"] * 3])
            for _ in range(20)
        }
        store.write(batch)
        expected.update(batch)
        live = {name: held for name, held in expected.items() if held}
        for every, (follower, copy) in followers.items():
            if step % every == 0:
                copy.update(follower.follow(0.001))
                assert {name: held for name, held in copy.items() if held} == live
        if step % 37 == 0:
            store = take_over(access)
    assert stored() == {key: held for (_, key), held in live.items()}
    assert len(raw.transact([], [raw.get("log/", "log0")], []).found[0]) < 50


def test_a_follower_notices_a_store_that_was_replaced(access, take_over, closing, raw):
    follower = closing(EtcdStore(access))
    take_over(access).write({A: 1})
    follower.load()
    raw.transact([], [raw.delete("", "~")], [])
    store = take_over(access)
    store.write({B: 2})
    store.write({C: 3})
    assert follower.follow(0.001) == {A: None, B: 2, C: 3}


@pytest.mark.parametrize(
    ("key", "value", "reason"),
    [
        ("head", None, "head is missing"),
        ("head", b"[", "head is unreadable"),
        ("head", b'{"format": 3}', "has format 3"),
        (f"log/{0:016}", None, "is missing"),
        (f"log/{0:016}", b"junk", "checksum"),
    ],
)
def test_a_damaged_or_newer_store_is_refused(access, take_over, raw, key, value, reason):
    take_over(access).write({A: 1})
    raw.transact([], [raw.delete(key) if value is None else raw.put(key, value)], [])
    with pytest.raises(BadInput, match=reason):
        take_over(access)


def test_an_older_format_is_migrated_once(access, take_over, closing, request, raw):
    take_over(access).write({A: 1})
    request.getfixturevalue("next_format")
    follower = closing(EtcdStore(access))
    assert follower.load() == {"intent-2": {"a": 1}}
    assert take_over(access).load() == take_over(access).load() == {"intent-2": {"a": 1}}
    assert b'"format": 3' in raw.read("head")[1][0].value
    assert follower.follow(0.001) is None


@pytest.mark.parametrize(
    ("access", "reason"),
    [
        (EtcdAccess(""), "not an etcd URL"),
        (EtcdAccess("ftp://127.0.0.1"), "not an etcd URL"),
        (EtcdAccess("http://127.0.0.1:port"), "not an etcd URL"),
        (EtcdAccess("http://me:secret@127.0.0.1"), "own settings"),
        (EtcdAccess("127.0.0.1/a,127.0.0.2/b"), "different key prefixes"),
        (EtcdAccess("127.0.0.1", user="me"), "go together"),
        (EtcdAccess("127.0.0.1", ca=__file__), "need https"),
        (EtcdAccess("https://127.0.0.1", ca="missing.pem"), "cannot read missing.pem"),
        (EtcdAccess("https://127.0.0.1", cert=__file__), "PEM"),
    ],
)
def test_bad_settings_are_named(access, reason):
    with pytest.raises(BadInput, match=reason):
        EtcdStore(access)
