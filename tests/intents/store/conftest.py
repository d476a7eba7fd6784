import contextlib
import itertools
from dataclasses import replace

import pytest

from ryu_vswitch.intents.store import Election, EtcdStore, records
from ryu_vswitch.lab.etcd import LocalEtcd, etcd_unavailable
from tests.needs import skip_for

_prefixes = itertools.count()


@pytest.fixture
def next_format(monkeypatch):
    """Act as a later release, whose format renames every kind. Gives the migration."""

    def migrate(old):
        return {f"{kind}-2": documents for kind, documents in old.items()}

    monkeypatch.setitem(records.MIGRATIONS, records.FORMAT_VERSION, migrate)
    monkeypatch.setattr(records, "FORMAT_VERSION", records.FORMAT_VERSION + 1)
    return migrate


@pytest.fixture(scope="session")
def _cluster():
    skip_for(etcd_unavailable())
    with LocalEtcd(options=["--heartbeat-interval=50", "--election-timeout=500"]) as cluster:
        yield cluster


@pytest.fixture
def etcd(_cluster):
    """Three real members. A test may break them."""
    yield _cluster
    _cluster.heal()


@pytest.fixture
def access(etcd, monkeypatch):
    """A key prefix of the test's own. A member that is only slow is waited for."""
    monkeypatch.setattr("ryu_vswitch.intents.store.gateway._PATIENCE", (30, 30, 60))
    return replace(etcd.access, urls=f"{etcd.access.urls}/test-{next(_prefixes)}")


@pytest.fixture
def closing():
    with contextlib.ExitStack() as stack:
        yield lambda thing: stack.enter_context(contextlib.closing(thing))


@pytest.fixture
def take_over(closing):
    """End any running term, and give a store that writes under a new one."""

    def take_over(access):
        election, store = closing(Election(access)), closing(EtcdStore(access))
        if running := election.leader():
            election.resign(running)
        store.lead(election.campaign("http://controller", 300))
        return store

    return take_over
