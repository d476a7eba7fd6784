"""Durable JSON records, filed by kind and key, behind one interface."""

from ryu_vswitch.intents.store.memory import MemoryStore
from ryu_vswitch.intents.store.records import Changes, Records, Store
from ryu_vswitch.intents.store.sqlite import SqliteStore

__all__ = ["Changes", "MemoryStore", "Records", "SqliteStore", "Store"]
