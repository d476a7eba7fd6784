import contextlib
import io
import json
import stat

import pytest

from ryu_vswitch.cli.main import main
from ryu_vswitch.intents.store import Election, SqliteStore
from ryu_vswitch.intents.store.records import difference
from ryu_vswitch.intents.store.sqlite import read_folder
from ryu_vswitch.network.limits import MAX_FILE_BYTES

RECORDS = {"note": {"b/ü\n": {"rate_bps": 2**62}, "a": [1.5, None]}, "": {"": False}}


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        assert main([str(argument) for argument in arguments]) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


def fill(folder, records):
    with contextlib.closing(SqliteStore(folder)) as store:
        store.write(difference({}, records))
    return folder


@pytest.fixture
def backup(run, tmp_path):
    run("export", tmp_path / "backup.json", "--state", fill(tmp_path / "old", RECORDS))
    return tmp_path / "backup.json"


def test_sqlite_to_etcd_and_back(run, backup, access, tmp_path, monkeypatch):
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600
    answer = run("import", backup, "--etcd", access.urls, "--json")
    assert json.loads(answer) == {"imported": {"": 1, "note": 2}}
    text = run("export", "--etcd", access.urls)
    assert text == backup.read_text()
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode("utf-16"))))
    run("import", "-", "--state", tmp_path / "new")
    assert read_folder(tmp_path / "new") == RECORDS


@pytest.mark.parametrize("kind", ["--state", "--etcd"])
def test_a_store_with_records_is_replaced_only_when_asked(run, backup, access, tmp_path, kind):
    target = [kind, access.urls if kind == "--etcd" else tmp_path / "target"]
    run("export", tmp_path / "other", "--state", fill(tmp_path / "source", {"note": {"z": 1}}))
    run("import", tmp_path / "other", *target)
    assert "--replace" in run("import", backup, *target, status=1)
    assert json.loads(run("export", *target))["records"] == {"note": {"z": 1}}
    run("import", backup, *target, "--replace")
    assert json.loads(run("export", *target))["records"] == RECORDS


def test_a_store_in_use_is_exported_but_not_replaced(run, backup, access, take_over, closing):
    take_over(access).write({("note", "a"): 1})
    refusal = run("import", backup, "--etcd", access.urls, "--replace", status=1)
    assert "in use by the controller at http://controller" in refusal
    assert closing(Election(access)).leader().url == "http://controller"
    assert json.loads(run("export", "--etcd", access.urls))["records"] == {"note": {"a": 1}}

    folder = backup.with_name("old")
    closing(SqliteStore(folder))
    assert "in use" in run("import", backup, "--state", folder, "--replace", status=1)
    assert run("export", "--state", folder) == backup.read_text()


def test_a_mistaken_export_overwrites_nothing(run, backup, access, tmp_path):
    before = backup.read_text()
    assert "no store" in run("export", backup, "--state", tmp_path / "typo", status=2)
    assert "no store" in run("export", backup, "--etcd", access.urls, status=2)
    old = tmp_path / "old"
    assert "part of a store" in run("export", old / "state.db", "--state", old, status=2)
    assert "cannot write" in run("export", tmp_path / "no" / "such", "--state", old, status=1)
    assert backup.read_text() == before and read_folder(old) == RECORDS
    assert not (tmp_path / "typo").exists()


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda text: "", "empty"),
        (lambda text: text[:-4], "not valid JSON"),
        (lambda text: "[]", "not written by"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "newer ryu-vswitch"),
        (lambda text: text.replace('"version": 2', '"version": "2"'), "whole number"),
        (lambda text: text.replace('"records"', '"record"'), '"records" must be'),
        (lambda text: text.replace("false", "null"), "no null"),
        (lambda text: text.replace('"note"', '"intent"'), "intent 'a' is damaged"),
        (lambda text: text.replace("1.5", "NaN"), "not JSON"),
        (lambda text: text.replace('"a":', '"a": 1, "a":'), "given twice"),
    ],
)
def test_a_bad_file_is_named_and_touches_nothing(run, backup, tmp_path, spoil, reason):
    backup.write_text(spoil(backup.read_text()))
    complaint = run("import", backup, "--state", tmp_path / "new", status=2)
    assert reason in complaint and "backup.json" in complaint
    assert not (tmp_path / "new").exists()


def test_an_older_export_is_migrated(run, backup, tmp_path, next_format):
    run("import", backup, "--state", tmp_path / "new")
    assert set(read_folder(tmp_path / "new")) == {"-2", "note-2"}


def test_an_export_may_be_larger_than_other_files(run, backup, tmp_path):
    backup.write_text(backup.read_text() + " " * MAX_FILE_BYTES)
    run("import", backup, "--state", tmp_path / "new")
    assert read_folder(tmp_path / "new") == RECORDS
