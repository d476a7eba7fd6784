"""The default store: one SQLite file in a folder that one process owns."""

from __future__ import annotations

import contextlib
import os
import sqlite3
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Optional, Union

from ryu_vswitch.errors import BadInput, NotFound, NotReady
from ryu_vswitch.intents.store import records as formats
from ryu_vswitch.intents.store.folder import LOCK_FILE, FolderLock, sync
from ryu_vswitch.intents.store.records import Changes, Records, decode, difference, encode

DATABASE_FILE = "state.db"

_APPLICATION_ID = int.from_bytes(b"ryvs", "big")
_SMALLEST_DATABASE = 512
_SCHEMA = """
    CREATE TABLE records (
        name TEXT PRIMARY KEY, document TEXT NOT NULL, checksum INTEGER NOT NULL
    );
    CREATE TABLE commits (count INTEGER NOT NULL);
    INSERT INTO commits VALUES (0);
"""
# How SQLite words faults of the machine, as opposed to faults of the file.
_MACHINE_FAULTS = ("disk is full", "disk I/O", "unable to open", "readonly", "locked")


class _Contents(NamedTuple):
    records: Records
    version: int
    commits: int


class SqliteStore:
    """The records in `folder`, which is made if need be. Any one thread may use it at a time.

    Raises Refused if the folder is in use, BadInput if the store is damaged or too new, and
    NotReady if the disk fails. The database is left as it was in each case.
    """

    def __init__(self, folder: Union[str, os.PathLike[str]]) -> None:
        self._path = Path(folder) / DATABASE_FILE
        with _opening(self._path), contextlib.ExitStack() as undo:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = FolderLock(self._path.parent)
            undo.callback(self._lock.release)
            if not self._path.exists():
                self._lock.note_commit(0)
                _create(self._path)
            found = self._inspect()
            self._path.chmod(0o600)
            self._database = _connect(self._path, "rw")
            undo.callback(self._database.close)
            # With a write-ahead log, a durable commit is one append and one sync.
            self._database.execute("PRAGMA journal_mode = WAL")
            self._database.execute("PRAGMA synchronous = FULL")
            self._database.execute("PRAGMA journal_size_limit = 8388608")
            self._commits = found.commits
            self._lock.note_commit(found.commits)
            self._unchanged: Optional[Records] = found.records
            if found.version < formats.FORMAT_VERSION:
                self._migrate(found)
            self._resources = undo.pop_all()

    def load(self) -> Records:
        # Opening has read everything once, to check it; the first caller gets that copy.
        records, self._unchanged = self._unchanged, None
        if records is not None:
            return records
        with _opening(self._path):
            return _read_records(self._database)

    def write(self, changes: Changes) -> None:
        texts = encode(changes)
        if not texts:
            return
        try:
            try:
                self._commit(texts)
            except sqlite3.OperationalError:
                # On a full disk, emptying the log lets it use its own space again.
                self._database.execute("PRAGMA wal_checkpoint(RESTART)")
                self._commit(texts)
        except sqlite3.Error as error:
            raise NotReady(f"cannot write to {self._path}: {error}; nothing changed") from None

    def close(self) -> None:
        self._resources.close()

    def _inspect(self) -> _Contents:
        found = _read(self._path)
        lost = self._lock.last_commit() - found.commits
        if lost > 0:
            raise ValueError(
                f"its last {lost} commit(s) are missing, so it or its -wal file was cut short or "
                f"replaced (to accept the loss, delete {self._path.with_name(LOCK_FILE)})"
            )
        return found

    def _migrate(self, found: _Contents) -> None:
        upgraded = formats.upgrade(self.load(), found.version, str(self._path))
        self._commit(encode(difference(self.load(), upgraded)), formats.FORMAT_VERSION)

    def _commit(self, texts: dict[str, Optional[str]], version: Optional[int] = None) -> None:
        self._unchanged = None
        database = self._database
        try:
            database.execute("BEGIN IMMEDIATE")
            database.executemany(
                "DELETE FROM records WHERE name = ?",
                ((name,) for name, text in texts.items() if text is None),
            )
            database.executemany(
                "INSERT INTO records VALUES (?, ?, ?)"
                " ON CONFLICT (name) DO UPDATE"
                " SET document = excluded.document, checksum = excluded.checksum",
                ((name, text, _checksum(name, text)) for name, text in texts.items() if text),
            )
            database.execute("UPDATE commits SET count = ?", (self._commits + 1,))
            if version is not None:
                database.execute(f"PRAGMA user_version = {version}")
            database.execute("COMMIT")
        finally:
            if database.in_transaction:
                database.execute("ROLLBACK")
        self._commits += 1
        self._lock.note_commit(self._commits)


def read_folder(folder: Union[str, os.PathLike[str]]) -> Records:
    """Return the records as of one commit, without disturbing a controller that runs on them."""
    path = Path(folder) / DATABASE_FILE
    with _opening(path):
        if not path.exists():
            raise NotFound(f"there is no store in {folder}")
        found = _read(path)
    return formats.upgrade(found.records, found.version, str(path))


def is_store_file(path: Path) -> bool:
    names = (LOCK_FILE, DATABASE_FILE, f"{DATABASE_FILE}-wal", f"{DATABASE_FILE}-shm")
    return path.name in names and os.path.exists(path.with_name(DATABASE_FILE))


@contextlib.contextmanager
def _opening(path: Path) -> Iterator[None]:
    """Word whatever goes wrong on the way to a store's records."""
    try:
        yield
    except BadInput:
        raise
    except OSError as error:
        reason = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise NotReady(f"cannot use the state folder {path.parent}: {reason}") from None
    except (sqlite3.Error, ValueError) as error:
        if isinstance(error, sqlite3.Error) and any(text in str(error) for text in _MACHINE_FAULTS):
            raise NotReady(f"cannot open {path}: {error}") from None
        raise BadInput(
            f"the store {path} is damaged: {error}. Nothing was overwritten. Move the folder "
            "aside, then restore a backup with `ryu-vswitch import` or start empty"
        ) from None


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    address = f"{path.resolve().as_uri()}?mode={mode}"
    # No timeout: waiting for a reader, such as a backup, would hold up every request.
    timeout = 5 if mode == "ro" else 0
    return sqlite3.connect(
        address, uri=True, timeout=timeout, isolation_level=None, check_same_thread=False
    )


def _create(path: Path) -> None:
    """Build the database aside, so that a short or empty file can only mean damage."""
    log = path.with_name(f"{path.name}-wal")
    if log.exists() and log.stat().st_size:
        raise ValueError(f"it is missing, though its log {log.name} is there")
    draft = path.with_name(f"{path.name}.new")
    draft.unlink(missing_ok=True)
    draft.touch(mode=0o600)
    with contextlib.closing(_connect(draft, "rw")) as database:
        database.executescript(
            f"""PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {_SCHEMA}
            PRAGMA application_id = {_APPLICATION_ID};
            PRAGMA user_version = {formats.FORMAT_VERSION};
            PRAGMA journal_mode = WAL;"""
        )
    sync(draft)
    draft.rename(path)
    sync(path.parent)
    with contextlib.suppress(PermissionError):
        sync(path.resolve().parent.parent)


def _read(path: Path) -> _Contents:
    """Check and read a database. A read-only connection never folds the log into a bad file."""
    size = path.stat().st_size
    if size < _SMALLEST_DATABASE:
        # SQLite would take an empty file for a new database, and delete its log.
        raise ValueError(f"it is only {size} bytes long")
    with contextlib.closing(_connect(path, "ro")) as database:
        database.execute("BEGIN")
        if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise ValueError("it is not a ryu-vswitch database")
        version = database.execute("PRAGMA user_version").fetchone()[0]
        formats.check_version(version, str(path))
        verdict = database.execute("PRAGMA integrity_check(1)").fetchone()[0]
        if verdict != "ok":
            raise ValueError(verdict.splitlines()[-1])
        commits = database.execute("SELECT max(count) FROM commits").fetchone()[0]
        if not isinstance(commits, int):
            raise ValueError("its count of commits is missing")
        return _Contents(_read_records(database), version, commits)


def _read_records(database: sqlite3.Connection) -> Records:
    rows = database.execute("SELECT name, document, checksum FROM records").fetchall()
    for name, text, checksum in rows:
        if checksum != _checksum(name, text):
            raise ValueError(f"the record {name!r} does not match its checksum")
    return decode(row[:2] for row in rows)


def _checksum(name: str, text: str) -> int:
    return zlib.crc32(f"{name} {text}".encode())
