"""The export file, and the replacement of a store's records by those of one."""

from __future__ import annotations

import contextlib
import json
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ryu_vswitch.errors import BadInput, NotReady, Refused
from ryu_vswitch.intents.store import records as formats
from ryu_vswitch.intents.store.election import Election
from ryu_vswitch.intents.store.etcd import EtcdStore
from ryu_vswitch.intents.store.folder import sync
from ryu_vswitch.intents.store.gateway import EtcdAccess
from ryu_vswitch.intents.store.records import Records, Store, difference
from ryu_vswitch.network.documents import parse_document
from ryu_vswitch.network.text import naming

_MARK = "ryu-vswitch-state"
# A full store's export is larger than any topology file may be.
_LARGEST_EXPORT = 2**30
# Long enough for the largest import; an import that is killed holds controllers off this long.
_IMPORT_LEASE_SECONDS = 60


def export_text(records: Records) -> str:
    """Return JSON with one record a line, in order, so that two exports compare well."""
    kinds = ",\n".join(
        f" {json.dumps(kind)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(held[key])}" for key in sorted(held))
        + "\n }"
        for kind, held in sorted(records.items())
    )
    heading = f'"format": "{_MARK}", "version": {formats.FORMAT_VERSION}'
    return f'{{{heading}, "records": {{\n{kinds}\n}}}}\n'


def read_export(path: str) -> Records:
    """Read an export from a file, or from standard input for `-`."""
    with naming(path):
        document = parse_document(_read_text(path), ".json")
        if not isinstance(document, dict) or document.get("format") != _MARK:
            raise BadInput("this was not written by `ryu-vswitch export`")
        version, records = document.get("version"), document.get("records")
        if type(version) is not int:
            raise BadInput('"version" must be a whole number')
        formats.check_version(version, "the export")
        if not isinstance(records, dict):
            raise BadInput('"records" must be an object')
        for kind, held in records.items():
            if not isinstance(held, dict) or None in held.values():
                raise BadInput(f"the {kind!r} records must be an object with no null in it")
        records = formats.upgrade(records, version, "the export")
        # What a store would turn down, such as NaN, is found before any store is touched.
        formats.encode(difference({}, records))
        return records


def _read_text(path: str) -> str:
    try:
        with contextlib.nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            data = file.read(_LARGEST_EXPORT + 1)
        if len(data) > _LARGEST_EXPORT:
            raise BadInput(f"it is larger than the limit of {_LARGEST_EXPORT // 2**20} MiB")
        # A shell on Windows saves redirected output as UTF-16.
        text = data.decode(json.detect_encoding(data)).rstrip("\x1a")
    except OSError as error:
        raise BadInput(f"cannot read it: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise BadInput(f"byte {error.start} is not UTF-8; an export is JSON text") from None
    if not text.strip():
        raise BadInput("it is empty")
    return text


def save_privately(text: str, path: Path) -> None:
    """Write a file only its owner can read. An earlier one stays until this one is whole."""
    try:
        if path.exists() and not path.is_file():
            path.write_text(text)  # a pipe or a device, which must not be replaced
            return
        path = path.resolve()
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".export") as folder:
            draft = Path(folder, path.name)
            draft.touch(mode=0o600)
            draft.write_text(text)
            sync(draft)
            os.replace(draft, path)
        sync(path.parent)
    except OSError as error:
        raise NotReady(f"cannot write {path}: {error.strerror}") from None


def fill(store: Store, records: Records, replace: bool) -> None:
    """Leave exactly these records in the store, in one atomic write."""
    present = store.load()
    if present and not replace:
        raise Refused(
            f"the store is not empty ({summarize(present)}); --replace discards what it holds"
        )
    store.write(difference(present, records))


def summarize(records: Records) -> str:
    counts = ", ".join(f"{kind}: {len(held)}" for kind, held in sorted(records.items()))
    return counts or "no records"


@contextlib.contextmanager
def sole_writer(access: EtcdAccess) -> Iterator[EtcdStore]:
    """Hold the leadership of a store that no controller leads."""
    with (
        contextlib.closing(Election(access)) as election,
        contextlib.closing(EtcdStore(access)) as store,
    ):
        term = election.campaign(None, _IMPORT_LEASE_SECONDS)
        if term is None:
            leader = election.leader()
            who = f"the controller at {leader.url}" if leader and leader.url else "another process"
            raise Refused(f"the store in etcd is in use by {who}; stop every controller first")
        try:
            store.lead(term)
            yield store
        finally:
            election.resign(term)
