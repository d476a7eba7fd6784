"""`ryu-vswitch run`: the controller, under Ryu's or os-ken's own manager."""

from __future__ import annotations

import argparse
import gc
import sys
import warnings
from itertools import takewhile
from typing import Any

from ryu_vswitch.apps.loading import check_app, guard_loading
from ryu_vswitch.cli.common import add_command, printable
from ryu_vswitch.cli.manager_flags import add_manager_flags, check_manager_flags
from ryu_vswitch.cli.sources import add_mininet_options
from ryu_vswitch.errors import BadInput
from ryu_vswitch.openflow.framework import NAMES, Framework

_SHORTHANDS = {
    "openflow": ("HOST:PORT", "where switches connect (default 127.0.0.1:6653 and 6633)"),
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
            "run --fresh --observe-links ryu.app.rest_topology ryu.app.ofctl_rest",
            "run --config-file ryu.conf --check",
        ],
        with_json=False,
    )
    for name, (metavar, help) in _SHORTHANDS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, help=help)
    add_mininet_options(parser, "--topology")
    parser.add_argument(
        "--set", metavar="NAME=VALUE", action="append", default=[], help="any [vswitch] setting"
    )
    parser.add_argument(
        "--fresh", action="store_true", help="start with no stored state, and keep the old aside"
    )
    parser.add_argument("--framework", choices=NAMES, help="default: Ryu if it is installed")
    parser.add_argument("--check", action="store_true", help="check the settings, and stop")
    parser.add_argument("apps", metavar="APP", nargs="*", help="another app's module or file")
    add_manager_flags(parser)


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
    configuration.start_fresh = arguments.fresh
    settings = configuration.settings_from(configuration.config_files(arguments))
    check_manager_flags(arguments.manager_flags, framework.name)
    # What follows `--` may be flags that the user's apps define.
    apps = list(takewhile(lambda word: not word.startswith("-"), arguments.apps))
    for app in apps:
        for name in app.split(","):
            check_app(name, framework)
    if arguments.check:
        for note in configuration.load_declarations(settings).notes:
            print(f"note: {printable(note)}", file=sys.stderr)
        print("the settings are valid")
        return

    manager = framework.module("cmd.manager")
    stop_on_signals()
    guard_loading(framework)
    _guard_log(framework.module("log"))
    options = [
        *(f"--config-file={name}" for name in arguments.config_file),
        *(f"--config-dir={name}" for name in arguments.config_dir),
        *arguments.manager_flags,
        *arguments.apps[len(apps) :],
    ]
    try:
        manager.main([*options, "ryu_vswitch.app", *apps], prog="ryu-vswitch run")
    except framework.module("cfg").oslo_config.cfg.Error as error:
        raise BadInput(str(error)) from None
    except OSError as error:
        # The manager opens --pid-file itself.
        if error.filename is None:
            raise
        raise BadInput(f"cannot use {error.filename}: {error.strerror}") from None


def _guard_log(log: Any) -> None:
    init_log = log.init_log

    def guarded() -> None:
        try:
            init_log()
        except Exception as error:  # A bad --log-config-file can raise any kind.
            cause = f"{type(error).__name__}: {error}".partition("\n")[0]
            raise BadInput(f"the log cannot be set up ({cause}): check the --log flags") from None

    log.init_log = guarded
