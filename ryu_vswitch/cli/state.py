"""`export` and `import`: back up a controller's state, or move it between SQLite and etcd."""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ryu_vswitch.cli.common import add_command, print_json, printable
from ryu_vswitch.errors import BadInput, NotFound

if TYPE_CHECKING:
    from ryu_vswitch.control.settings import Settings
    from ryu_vswitch.intents.store import Records

_ETCD_OPTIONS = {
    "ca": ("FILE", "the CA that signed etcd's certificates"),
    "cert": ("FILE", "a client certificate for etcd"),
    "key": ("FILE", "that certificate's key"),
    "user": ("NAME", "a user of etcd"),
    "password_file": ("FILE", "a file holding that user's password"),
}


def register(commands: Any) -> None:
    export = add_command(
        commands,
        "export",
        _export,
        "write out a controller's stored state, even while it runs",
        ["export backup.json", "export --etcd http://10.0.0.1:2379 > backup.json"],
    )
    export.add_argument("file", metavar="FILE", nargs="?", default="-", help="default: stdout")
    _add_store_options(export)

    restore = add_command(
        commands,
        "import",
        _import,
        "fill a store that no controller is using from an export",
        [
            "import backup.json --state /var/lib/ryu-vswitch",
            "export | ryu-vswitch import - --etcd http://10.0.0.1:2379",
        ],
    )
    restore.add_argument("file", metavar="FILE", help="an export, or - for stdin")
    restore.add_argument("--replace", action="store_true", help="discard what the store holds")
    _add_store_options(restore)


def _add_store_options(parser: argparse.ArgumentParser) -> None:
    store = parser.add_mutually_exclusive_group()
    store.add_argument("--state", metavar="DIR", help="a state folder (default: the controller's)")
    store.add_argument("--etcd", metavar="URL[,URL]", help="the members of an etcd cluster")
    for name, (metavar, summary) in _ETCD_OPTIONS.items():
        parser.add_argument(f"--etcd-{name.replace('_', '-')}", metavar=metavar, help=summary)


def _settings(arguments: argparse.Namespace) -> Settings:
    from ryu_vswitch.control.settings import read_settings

    names = "state", "etcd", *(f"etcd_{name}" for name in _ETCD_OPTIONS)
    given = {name: getattr(arguments, name) for name in names}
    return read_settings({name: value for name, value in given.items() if value is not None})


def _export(arguments: argparse.Namespace) -> None:
    from ryu_vswitch.intents.store import EtcdStore, sqlite, transfer

    settings = _settings(arguments)
    if settings.etcd:
        with contextlib.closing(EtcdStore(settings.etcd_access())) as store:
            records = store.load()
            if not store.exists:
                raise NotFound(f"there is no store in etcd at {settings.etcd}")
    else:
        records = sqlite.read_folder(settings.state)
    if arguments.file == "-":
        sys.stdout.write(transfer.export_text(records))
        return
    if sqlite.is_store_file(Path(os.path.realpath(arguments.file))):
        raise BadInput(f"{arguments.file} is part of a store; export to another file")
    transfer.save_privately(transfer.export_text(records), Path(arguments.file))
    _report("exported", records, arguments)


def _import(arguments: argparse.Namespace) -> None:
    from ryu_vswitch.control.engine.restore import restore
    from ryu_vswitch.control.engine.state import State
    from ryu_vswitch.intents.store import SqliteStore, Store, transfer
    from ryu_vswitch.network.text import naming
    from ryu_vswitch.topology.declared import Declarations

    settings = _settings(arguments)
    records = transfer.read_export(arguments.file)
    with naming(arguments.file):
        # Load it as a controller would, so that a good store is never replaced by a bad one.
        restore(State(settings, Declarations(), lambda: None), records, 0.0)
    target: contextlib.AbstractContextManager[Store]
    if settings.etcd:
        target = transfer.sole_writer(settings.etcd_access())
    else:
        target = contextlib.closing(SqliteStore(settings.state))
    with target as store:
        transfer.fill(store, records, arguments.replace)
    _report("imported", records, arguments)


def _report(verb: str, records: Records, arguments: argparse.Namespace) -> None:
    from ryu_vswitch.intents.store.transfer import summarize

    if arguments.json:
        print_json({verb: {kind: len(held) for kind, held in sorted(records.items())}})
    else:
        print(f"{verb} {printable(summarize(records))}")
