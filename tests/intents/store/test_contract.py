"""What holds for every store."""

import random

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ryu_vswitch.errors import BadInput
from ryu_vswitch.intents.store import MemoryStore, SqliteStore

any_text = st.text(st.characters() | st.sampled_from("/% \n\0\udc80"), max_size=4)
documents = st.recursive(
    st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | any_text,
    lambda inner: st.lists(inner | st.none(), max_size=3) | st.dictionaries(any_text, inner),
    max_leaves=4,
)
names = st.sampled_from(["", "a", "a/", "/a"]) | any_text
batches = st.dictionaries(st.tuples(names, names), st.none() | documents, max_size=6)


@pytest.fixture(params=["memory", "sqlite", "etcd"])
def reopen(request, tmp_path, closing):
    """Each call closes the store, and gives it as a new process would find it."""
    if request.param == "memory":
        memory = MemoryStore()
        return lambda: memory
    if request.param == "etcd":
        access, take_over = map(request.getfixturevalue, ["access", "take_over"])
        return lambda: take_over(access)
    opened = []

    def reopen():
        if opened:
            opened.pop().close()
        opened.append(closing(SqliteStore(tmp_path)))
        return opened[0]

    return reopen


def flat(records):
    assert all(records.values())
    return {(kind, key): records[kind][key] for kind in records for key in records[kind]}


def test_a_new_store_is_empty(reopen):
    reopen().write({})
    assert reopen().load() == {}


@settings(max_examples=20, suppress_health_check=list(HealthCheck))
@given(st.lists(batches, max_size=4))
def test_it_behaves_as_a_dictionary(reopen, batches):
    store = reopen()
    expected = flat(store.load())
    for batch in batches:
        store.write(batch)
        expected = {name: held for name, held in {**expected, **batch}.items() if held is not None}
        assert flat(store.load()) == expected
    assert flat(reopen().load()) == expected


def test_only_none_deletes(reopen):
    batch = {("kind", str(key)): value for key, value in enumerate([0, False, "", [], {}, [None]])}
    reopen().write(batch)
    assert flat(reopen().load()) == batch


def test_callers_hold_copies(reopen):
    store, document = reopen(), {"rate": 1}
    store.write({("intent", "a"): document})
    document["rate"] = 2
    store.load()["intent"]["a"]["rate"] = 3
    assert store.load() == {"intent": {"a": {"rate": 1}}}


@pytest.mark.parametrize("bad", [{1, 2}, float("nan")])
def test_a_batch_with_a_bad_record_changes_nothing(reopen, bad):
    store = reopen()
    with pytest.raises(BadInput, match="'b' is not JSON"):
        store.write({("intent", "a"): 1, ("intent", "b"): bad})
    assert store.load() == reopen().load() == {}


def test_batches_and_records_may_be_large(reopen):
    """etcd allows a transaction 128 operations and 1.5 MiB."""
    noise = random.Random(1).randbytes
    batch = {("intent", str(key)): noise(300).hex() for key in range(5000)}
    batch["host", "large"] = noise(2_000_000).hex()
    reopen().write(batch)
    store = reopen()
    assert flat(store.load()) == batch
    store.write(dict.fromkeys(batch))
    assert reopen().load() == {}
