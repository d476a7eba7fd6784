"""Durable JSON records, filed by kind and key, behind one interface."""

from ryu_vswitch.intents.store.election import Election, Term
from ryu_vswitch.intents.store.etcd import EtcdStore
from ryu_vswitch.intents.store.gateway import EtcdAccess
from ryu_vswitch.intents.store.memory import MemoryStore
from ryu_vswitch.intents.store.records import Changes, Records, Store
from ryu_vswitch.intents.store.sqlite import SqliteStore

__all__ = [
    "Changes",
    "Election",
    "EtcdAccess",
    "EtcdStore",
    "MemoryStore",
    "Records",
    "SqliteStore",
    "Store",
    "Term",
]
