"""What every store shares: the interface, the spelling of a record, and the format version."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Optional, Protocol
from urllib.parse import quote, unquote

from ryu_vswitch.errors import BadInput

Records = dict[str, dict[str, Any]]
"""JSON documents by kind, then by key. A kind without records is left out."""

Changes = Mapping[tuple[str, str], Optional[Any]]
"""The new document for each (kind, key). None deletes the record."""

FORMAT_VERSION = 2

# MIGRATIONS[n] turns the records of format n into those of format n + 1.
MIGRATIONS: dict[int, Callable[[Records], Records]] = {
    # Format 2 only adds kinds and optional fields, which an older release would misread.
    1: lambda records: records,
}

_to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class Store(Protocol):
    def load(self) -> Records:
        """Return every record, in no particular order."""

    def write(self, changes: Changes) -> None:
        """Make all the changes durable, or raise NotReady having made none."""

    def close(self) -> None:
        """Let another process have the store."""


def encode(changes: Changes) -> dict[str, Optional[str]]:
    """Spell changes in ASCII, as JSON text by record name, whatever text the keys hold."""
    texts = {}
    for (kind, key), document in changes.items():
        name = "/".join(quote(part, safe=":", errors="surrogatepass") for part in (kind, key))
        try:
            texts[name] = None if document is None else _to_json(document)
        except (TypeError, ValueError, RecursionError) as error:
            raise BadInput(f"the {kind!r} record {key!r} is not JSON: {error}") from None
    return texts


def split_name(name: str) -> tuple[str, str]:
    """Return the kind and key in a record name, or raise ValueError."""
    kind, key = name.split("/")
    return unquote(kind, errors="surrogatepass"), unquote(key, errors="surrogatepass")


def decode(texts: Iterable[tuple[str, str]]) -> Records:
    """Undo `encode`, or raise ValueError."""
    records: Records = {}
    for name, text in texts:
        try:
            kind, key = split_name(name)
            records.setdefault(kind, {})[key] = json.loads(text)
        except (ValueError, RecursionError):
            raise ValueError(f"the record {name!r} is unreadable") from None
    return records


def difference(old: Records, new: Records) -> Changes:
    """Return changes that leave exactly `new` in a store that holds `old`."""
    changes = {(kind, key): None for kind in old for key in old[kind]}
    changes.update(((kind, key), new[kind][key]) for kind in new for key in new[kind])
    return changes


def upgrade(records: Records, version: int, origin: str) -> Records:
    """Bring records of an older format up to date."""
    check_version(version, origin)
    for step in range(version, FORMAT_VERSION):
        records = MIGRATIONS[step](records)
    return records


def check_version(version: int, origin: str) -> None:
    if version > FORMAT_VERSION:
        raise BadInput(
            f"{origin} has format {version}, and this release reads up to {FORMAT_VERSION}: "
            "use a newer ryu-vswitch"
        )
    if version < 1:
        raise BadInput(f"{origin} has format {version}, which no release has written")
