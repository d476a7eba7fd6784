"""Emptying a store for a fresh start, and keeping what it held."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import time
from pathlib import Path
from typing import Optional

from ryu_vswitch.errors import NotReady
from ryu_vswitch.intents.store.folder import FolderLock, sync
from ryu_vswitch.intents.store.gateway import EtcdAccess
from ryu_vswitch.intents.store.records import difference
from ryu_vswitch.intents.store.sqlite import DATABASE_FILE
from ryu_vswitch.intents.store.transfer import export_text, save_privately, sole_writer


def set_folder_aside(folder: Path) -> Optional[Path]:
    """Move the store, even a damaged one, to a new state folder inside its own, and return that."""
    files = [folder / f"{DATABASE_FILE}{ending}" for ending in ("", "-wal", "-shm")]
    if not any(map(os.path.exists, files)):
        return None
    try:
        with contextlib.ExitStack() as held:
            held.callback(FolderLock(folder).release)
            aside, files = _new_folder(folder), [file for file in files if file.exists()]
            # A database and its log cannot be renamed in one step, so they are copied first.
            for file in files:
                sync(Path(shutil.copy2(file, aside)))
            sync(aside)
            sync(folder)
            for file in files:
                file.unlink()
    except OSError as error:
        raise NotReady(f"cannot set aside the store in {folder}: {error.strerror}") from None
    return aside


def set_etcd_aside(access: EtcdAccess, folder: Path) -> Optional[Path]:
    """Empty a store that no controller leads, and return an export of it, written in `folder`."""
    with sole_writer(access) as store:
        records = store.load()
        if not records:
            return None
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            export = _new_folder(folder) / "export.json"
            sync(folder)
        except OSError as error:
            raise NotReady(f"cannot keep etcd's records in {folder}: {error.strerror}") from None
        save_privately(export_text(records), export)
        store.write(difference(records, {}))
    return export


def _new_folder(parent: Path) -> Path:
    return Path(tempfile.mkdtemp(prefix=time.strftime("before-%Y%m%d-%H%M%S-"), dir=parent))
