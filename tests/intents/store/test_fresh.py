"""A fresh start empties the store, and loses nothing."""

from contextlib import closing

import pytest

from ryu_vswitch.errors import Refused
from ryu_vswitch.intents.store import Election, EtcdStore, SqliteStore
from ryu_vswitch.intents.store.fresh import set_etcd_aside, set_folder_aside
from ryu_vswitch.intents.store.sqlite import read_folder
from ryu_vswitch.intents.store.transfer import read_export


def test_a_folder_is_kept_whole_each_time_and_never_taken_from_its_owner(tmp_path):
    assert set_folder_aside(tmp_path / "absent") is None
    kept = []
    for number in range(2):
        with closing(SqliteStore(tmp_path)) as store:
            assert store.load() == {}
            store.write({("intent", "a"): number})
            with pytest.raises(Refused, match="in use"):
                set_folder_aside(tmp_path)
        kept.append(set_folder_aside(tmp_path))
    assert [read_folder(folder) for folder in kept] == [{"intent": {"a": n}} for n in range(2)]


def test_commits_that_a_crash_left_in_the_log_are_kept(tmp_path):
    crashed = tmp_path / "crashed"
    crashed.mkdir()
    with closing(SqliteStore(tmp_path / "running")) as store:
        store.write({("intent", "a"): 1})
        for file in (tmp_path / "running").glob("state.db*"):
            (crashed / file.name).write_bytes(file.read_bytes())
    assert read_folder(set_folder_aside(crashed)) == {"intent": {"a": 1}}


def test_a_damaged_store_makes_way_too(tmp_path):
    (tmp_path / "state.db").write_text("damaged")
    assert (set_folder_aside(tmp_path) / "state.db").read_text() == "damaged"
    with closing(SqliteStore(tmp_path)) as store:
        assert store.load() == {}


def test_etcd_is_exported_and_emptied_once_no_controller_leads(access, take_over, tmp_path):
    take_over(access).write({("intent", "a"): 1})
    with pytest.raises(Refused, match="stop every controller"):
        set_etcd_aside(access, tmp_path)
    with closing(Election(access)) as election:
        election.resign(election.leader())
    assert read_export(str(set_etcd_aside(access, tmp_path))) == {"intent": {"a": 1}}
    with closing(EtcdStore(access)) as store:
        assert store.load() == {}
