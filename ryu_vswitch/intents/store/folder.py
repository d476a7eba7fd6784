"""Sole use of a state folder, and a count of commits kept outside its database."""

from __future__ import annotations

import contextlib
import fcntl
import os
from pathlib import Path

from ryu_vswitch.errors import Refused

LOCK_FILE = "lock"

# A POSIX lock, unlike flock, does not live on in forked workers after their parent is killed.
# It does not keep out its own process, so this set does.
_held: set[Path] = set()


class FolderLock:
    """Locks the folder's lock file, which holds the owner's process id and the last commit.

    SQLite takes a write-ahead log that has lost its end for a crash, and silently drops those
    commits. The count here exposes that. It is written after each commit and never synced, so
    it costs almost nothing and can only be too low.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder.resolve() / LOCK_FILE
        if self._path in _held:
            raise _in_use(folder, os.getpid())
        self._file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o600)
        try:
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            owner, _ = self._read()
            os.close(self._file)
            raise _in_use(folder, owner) from None
        _held.add(self._path)

    def last_commit(self) -> int:
        return self._read()[1]

    def note_commit(self, commit: int) -> None:
        with contextlib.suppress(OSError):
            os.pwrite(self._file, f"{os.getpid():10} {commit:20}\n".encode(), 0)

    def release(self) -> None:
        os.close(self._file)
        _held.discard(self._path)

    def _read(self) -> tuple[int, int]:
        try:
            owner, commit = map(int, os.pread(self._file, 32, 0).split())
        except ValueError:
            return 0, 0
        return owner, commit


def sync(path: Path) -> None:
    """Flush a file's content, or a folder's names, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _in_use(folder: Path, owner: int) -> Refused:
    who = f"process {owner}" if owner else "another process"
    return Refused(f"the state folder {folder} is in use by {who}")
