"""What a release wrote in format 1 opens whole. `format1/write.py` says how the files were made."""

import base64
import json
import shutil
import sqlite3
from pathlib import Path

import pytest

from ryu_vswitch.cli.main import main
from ryu_vswitch.intents.store import EtcdStore, SqliteStore
from ryu_vswitch.intents.store.gateway import Gateway
from tests.control.virtual import World

WRITTEN = Path(__file__).with_name("format1")
EXPORTED = json.loads((WRITTEN / "export.json").read_text())


@pytest.fixture
def from_folder(tmp_path, closing):
    shutil.copy(WRITTEN / "state.db", tmp_path)
    database = closing(sqlite3.connect(tmp_path / "state.db"))
    assert database.execute("PRAGMA user_version").fetchall() == [(1,)]
    store = closing(SqliteStore(tmp_path))
    assert database.execute("PRAGMA user_version").fetchall() == [(2,)]
    assert store.load() == EXPORTED["records"]
    return store


@pytest.fixture
def from_export(tmp_path, closing):
    assert EXPORTED["version"] == 1
    assert main(["import", str(WRITTEN / "export.json"), "--state", str(tmp_path)]) == 0
    store = closing(SqliteStore(tmp_path))
    assert store.load() == EXPORTED["records"]
    return store


@pytest.fixture
def from_etcd(access, closing, take_over):
    raw, keys = closing(Gateway(access)), json.loads((WRITTEN / "etcd.json").read_text())
    raw.transact([], [raw.put(key, base64.b64decode(value)) for key, value in keys.items()], [])
    seen_by_a_standby = closing(EtcdStore(access)).load()
    assert json.loads(raw.read("head")[1][0].value)["format"] == 1
    store = take_over(access)
    assert json.loads(raw.read("head")[1][0].value)["format"] == 2
    assert store.load() == seen_by_a_standby
    return store


@pytest.mark.parametrize("source", ["from_folder", "from_export", "from_etcd"])
def test_a_controller_enforces_what_the_release_stored(source, request):
    world = World("ring,5")
    world.store = request.getfixturevalue(source)
    # The release ran on the real clock, and one of its intents has a ttl.
    world.clock_error = EXPORTED["records"]["intent"]["both"]["created_at"] - world.wall
    said = json.loads((WRITTEN / "intents.json").read_text())
    with world:
        state = world.engine.state
        assert state.drains == {"s5-eth2"}
        assert state.capacities.overrides == {"s1-eth2": 80_000_000}
        assert world.intents.keys() == {document["id"] for document in said}
        for old in said:
            intent = state.registry.intents[old["id"]]
            new = intent.document(lambda leg, path: [])
            for name in ("src", "dst", "rate_bps", "match", "priority", "ttl", "protected"):
                assert new[name] == old[name]
            assert [p["links"] for p in new["paths"]] == [p["links"] for p in old["paths"]]
            assert world.intents[intent.id].state == old["state"] == "active"
            assert set(world.deliveries(old["src"], old["dst"])) == {old["dst"]}
