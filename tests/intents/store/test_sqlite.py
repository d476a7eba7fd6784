import contextlib
import os
import random
import shutil
import sqlite3
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from ryu_vswitch.errors import BadInput, NotReady, Refused
from ryu_vswitch.intents.store import SqliteStore, records
from ryu_vswitch.intents.store.sqlite import read_folder

PREAMBLE = """
import itertools, os, sys
from ryu_vswitch.errors import NotReady
from ryu_vswitch.intents.store import SqliteStore
folder = sys.argv[1]
"""
# Every batch rewrites the same 50 records, so that a torn one shows.
WRITER = """
store = SqliteStore(folder)
for turn in itertools.count(store.load().get("intent", {}).get("0", [0])[0] + 1):
    store.write({("intent", str(key)): [turn, "x" * 600] for key in range(50)})
    print(turn, flush=True)
"""


@contextlib.contextmanager
def running(script, folder):
    command = [sys.executable, "-c", PREAMBLE + script, folder]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def load(folder):
    with contextlib.closing(SqliteStore(folder)) as store:
        return store.load()


def contents(folder):
    """The files that hold data. SQLite's -shm file is only an index of the log."""
    files = {path.name: path.read_bytes() for path in folder.glob("state.db*")}
    return {name: data for name, data in files.items() if data and not name.endswith("-shm")}


def run_sql(folder, statement):
    with contextlib.closing(sqlite3.connect(folder / "state.db")) as database, database:
        return database.execute(statement).fetchall()


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "state ?#%41"
    with contextlib.closing(SqliteStore(folder)) as store:
        store.write({("intent", f"i{n}"): {"rate_bps": 1000 + n} for n in range(500)})
    return folder


@pytest.fixture
def crashed(folder):
    """A folder whose last commits are only in the log."""
    with running(WRITER, folder) as writer:
        for _ in range(3):
            writer.stdout.readline()
    return folder


def test_kill_9_keeps_acknowledged_batches_and_tears_none(tmp_path):
    chance = random.Random(1)
    for _ in range(8):
        with running(WRITER, tmp_path) as writer:
            lines = [writer.stdout.readline() for _ in range(chance.randint(1, 120))]
            writer.kill()
            acknowledged = int([*lines, *writer.stdout][-1])
        intents = load(tmp_path)["intent"]
        assert len(intents) == 50
        assert {turn for turn, _ in intents.values()} in ({acknowledged}, {acknowledged + 1})


def test_a_crash_while_creating_leaves_a_usable_folder(tmp_path):
    (tmp_path / "state.db.new").write_bytes(b"SQLite form")
    assert load(tmp_path) == {}


def test_a_second_process_is_refused_and_a_backup_is_not(tmp_path):
    with running(WRITER, tmp_path) as writer:
        writer.stdout.readline()
        with pytest.raises(Refused, match=f"in use by process {writer.pid}"):
            SqliteStore(tmp_path)
        for _ in range(20):
            assert len({turn for turn, _ in read_folder(tmp_path)["intent"].values()}) == 1
        assert writer.poll() is None


def test_a_second_opening_in_one_process_is_refused(folder):
    with contextlib.closing(SqliteStore(folder)), pytest.raises(Refused, match="in use"):
        SqliteStore(folder / ".." / folder.name)


def test_files_are_private(tmp_path):
    with contextlib.closing(SqliteStore(tmp_path / "state")) as store:
        store.write({("secret", "probe"): "key"})
        modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*")}
    assert modes.pop("state") == 0o700
    assert modes == dict.fromkeys(["lock", "state.db", "state.db-wal", "state.db-shm"], 0o600)


def test_another_thread_may_write(folder):
    with contextlib.closing(SqliteStore(folder)) as store, ThreadPoolExecutor(1) as pool:
        pool.submit(store.write, {("drain", "s1"): True}).result()
        assert store.load()["drain"] == {"s1": True}


def test_a_file_in_place_of_the_folder_is_named(folder):
    with pytest.raises(NotReady, match="not a folder"):
        SqliteStore(folder / "state.db")


DAMAGE = {
    "empty": lambda data: b"",
    "header only": lambda data: data[:100],
    "half": lambda data: data[: len(data) // 2],
    "last bytes cut": lambda data: data[:-9],
    "not a database": lambda data: b"hello\n" * 1000,
    "page zeroed": lambda data: data[:16384] + bytes(4096) + data[20480:],
    "digit changed": lambda data: data.replace(b":1234}", b":9234}"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_store_is_refused_and_left_alone(folder, damage):
    database = folder / "state.db"
    database.write_bytes(DAMAGE[damage](database.read_bytes()))
    before = contents(folder)
    for _ in range(2):
        with pytest.raises(BadInput, match=r"state\.db is damaged: \w"):
            SqliteStore(folder)
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("name", "size", "reason"),
    [
        ("state.db", 0, "0 bytes long"),
        ("state.db", None, "missing, though its log"),
        ("state.db-wal", 5000, "commit.s. are missing"),
        ("state.db-wal", None, "commit.s. are missing"),
    ],
)
def test_damage_after_a_crash_is_refused_and_left_alone(crashed, name, size, reason):
    if size is None:
        (crashed / name).unlink()
    else:
        os.truncate(crashed / name, size)
    before = contents(crashed)
    for _ in range(2):
        with pytest.raises(BadInput, match=reason):
            SqliteStore(crashed)
    assert contents(crashed) == before


def test_someone_elses_database_is_refused(tmp_path):
    run_sql(tmp_path, "CREATE TABLE records (name)")
    with pytest.raises(BadInput, match="not a ryu-vswitch database"):
        SqliteStore(tmp_path)


def test_a_newer_format_is_refused_and_left_alone(folder):
    run_sql(folder, "PRAGMA user_version = 3")
    before = contents(folder)
    with pytest.raises(BadInput, match=r"has format 3.*newer ryu-vswitch"):
        SqliteStore(folder)
    assert contents(folder) == before


def test_an_older_format_is_migrated_once(folder, next_format):
    expected = next_format(read_folder_as_written(folder))
    assert read_folder(folder) == expected
    assert run_sql(folder, "PRAGMA user_version") == [(2,)]
    assert load(folder) == load(folder) == expected
    assert run_sql(folder, "PRAGMA user_version") == [(3,)]


def read_folder_as_written(folder):
    return records.decode(run_sql(folder, "SELECT name, document FROM records"))


def test_a_failed_migration_changes_nothing(folder, next_format):
    records.MIGRATIONS[2] = lambda old: {"intent": {"i0": {"not", "JSON"}}}
    before = contents(folder)
    with pytest.raises(BadInput, match="not JSON"):
        SqliteStore(folder)
    assert contents(folder) == before


FULL_DISK = """
store = SqliteStore(folder + "/state")
store.write({("intent", "first"): 1})
with open(folder + "/ballast", "wb", buffering=0) as ballast:
    ballast.write(bytes(4 << 20))
batch = {("intent", str(key)): "x" * 600 for key in range(500)}
try:
    store.write({("intent", "first"): None, **batch})
except NotReady as error:
    print(error)
assert store.load() == {"intent": {"first": 1}}
os.remove(folder + "/ballast")
store.write(batch)
store.close()
print(len(SqliteStore(folder + "/state").load()["intent"]))
"""


def test_a_full_disk_refuses_a_write_whole_and_recovers(tmp_path):
    private = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]
    if not shutil.which("unshare") or subprocess.run([*private, "true"]).returncode:
        pytest.skip("needs a private mount namespace")
    shell = 'mount -t tmpfs -o size=2m tmpfs "$2" && exec "$0" -c "$1" "$2"'
    command = [*private, "sh", "-c", shell, sys.executable, PREAMBLE + FULL_DISK, tmp_path]
    refusal, count = subprocess.check_output(command, text=True).splitlines()
    assert "disk is full; nothing changed" in refusal
    assert count == "501"
