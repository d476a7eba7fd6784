"""`ryu-vswitch run`: the controller, under Ryu's or os-ken's own manager."""

from __future__ import annotations

import argparse
import gc
import importlib.util
import os
import sys
import warnings
from typing import Any

from ryu_vswitch.cli.common import add_command
from ryu_vswitch.errors import BadInput
from ryu_vswitch.openflow.framework import NAMES, Framework

_SHORTHANDS = {
    "openflow": ("HOST:PORT", "where switches connect (default 127.0.0.1:6653)"),
    "api": ("HOST:PORT", "where the REST API and the page are (default 127.0.0.1:8080)"),
    "state": ("DIR", "the folder for stored intents (default ~/.local/state/ryu-vswitch)"),
    "topology": ("FILE", "a topology that gives link capacities and host names"),
    "default_capacity": ("RATE", "for links of --topology, and ports, that state none"),
    "headroom": ("SHARE", "the share of each link kept unbookable (default 5%%)"),
    "etcd": ("URL", "share the fabric with standby controllers through etcd: URL[,URL...]"),
}


def register(commands: Any) -> None:
    parser = add_command(
        commands,
        "run",
        _run,
        "run the controller, with any other Ryu apps beside it",
        [
            "run --topology fabric.yaml",
            "run --openflow 0.0.0.0:6653 --set forwarding=false my_app.py",
            "run --config-file ryu.conf --check",
        ],
        with_json=False,
    )
    for name, (metavar, help) in _SHORTHANDS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, help=help)
    parser.add_argument(
        "--set", metavar="NAME=VALUE", action="append", default=[], help="any [vswitch] setting"
    )
    parser.add_argument("--config-file", metavar="FILE", help="Ryu's config file")
    parser.add_argument("--framework", choices=NAMES, help="default: Ryu if it is installed")
    parser.add_argument("--check", action="store_true", help="check the settings, and stop")
    parser.add_argument("--verbose", action="store_true", help="log every event")
    parser.add_argument("apps", metavar="APP", nargs="*", help="another app's module or file")


def _run(arguments: argparse.Namespace) -> None:
    framework = Framework(arguments.framework)
    if not arguments.check:
        # Importing and loading make many objects and little garbage. The app's start undoes this.
        gc.disable()
    # The framework's own dependencies warn of deprecations that no user can act on.
    warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
    warnings.filterwarnings("ignore", module=r"dns\.")
    # The manager would do this too late, after our own imports have made their locks.
    framework.module("lib.hub").patch()
    from ryu_vswitch.control import configuration
    from ryu_vswitch.control.stopping import stop_on_signals

    for setting in arguments.set:
        name, equals, value = setting.partition("=")
        if not equals:
            raise BadInput(f"--set takes NAME=VALUE, not {setting!r}")
        configuration.command_line[name.strip()] = value
    given = {name: getattr(arguments, name) for name in _SHORTHANDS}
    configuration.command_line.update((k, v) for k, v in given.items() if v is not None)
    files = [arguments.config_file] if arguments.config_file else []
    settings = configuration.settings_from(files)
    for app in arguments.apps:
        _check_app(app)
    if arguments.check:
        configuration.load_declarations(settings)
        print("the settings are valid")
        return

    manager = framework.module("cmd.manager")
    stop_on_signals()
    options = [f"--config-file={name}" for name in files] + ["--verbose"] * arguments.verbose
    try:
        manager.main([*options, "ryu_vswitch.app", *arguments.apps], prog="ryu-vswitch run")
    except framework.module("cfg").oslo_config.cfg.Error as error:
        raise BadInput(str(error)) from None


def _check_app(app: str) -> None:
    # The managers look in the working folder; an installed script's path does not have it.
    sys.path.append(os.getcwd())
    try:
        found = os.path.isfile(app) or importlib.util.find_spec(app) is not None
    except (ImportError, ValueError):
        found = False
    if not found:
        raise BadInput(f"the app {app!r} is neither a file nor a module that can be imported")
