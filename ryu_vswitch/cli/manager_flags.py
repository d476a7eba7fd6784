"""The flags of `ryu-manager`, which `run` takes too and hands on to the framework."""

from __future__ import annotations

import argparse
import os
from typing import Any

from ryu_vswitch.errors import BadInput

_SWITCHES = {
    "verbose": "log every event",
    "observe-links": "turn on Ryu's own link discovery, for rest_topology and its like",
    "use-syslog": "log to syslog too",
}
_VALUES = {
    "ofp-listen-host": ("HOST", "where switches connect, unless --openflow is given"),
    "ofp-tcp-listen-port": ("PORT", "the same"),
    "ofp-ssl-listen-port": ("PORT", "the same, with TLS"),
    "ctl-privkey": ("FILE", "the key for TLS to the switches"),
    "ctl-cert": ("FILE", "its certificate"),
    "ca-certs": ("FILE", "the CA that signed the switches' certificates"),
    "wsapi-host": ("HOST", "where other apps' REST API is (default 0.0.0.0)"),
    "wsapi-port": ("PORT", "its port (default 8080, or the next free one if our API has that)"),
    "log-file": ("FILE", "log to this file too"),
    "default-log-level": ("N", "10 for debug, 20 for info, 30 for warnings"),
    "pid-file": ("FILE", "write the process id here"),
    "user-flags": ("FILE", "Python that defines your own flags; give those last, after --"),
}
# Taken, and left out of the help.
_RARE_SWITCHES = ("use-stderr", "install-lldp-flow", "explicit-drop", "enable-debugger")
_RARE_VALUES = (
    *("log-dir", "log-file-mode", "log-config-file", "app-lists"),
    *("ofp-switch-address-list", "ofp-switch-connect-interval"),
)
_SYSLOG = "/dev/log"


class _HandOn(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        word = f"{flag}={values}" if isinstance(values, str) else flag
        namespace.manager_flags = [*namespace.manager_flags, word]


def add_manager_flags(parser: argparse.ArgumentParser) -> None:
    """They gather in `manager_flags`, each as one word."""
    group = parser.add_argument_group("as for ryu-manager")
    group.add_argument(
        "--config-file", metavar="FILE", action="append", default=[], help="Ryu's config file"
    )
    # This short form would be ambiguous beside --config-dir.
    group.add_argument("--config", dest="config_file", action="append", help=argparse.SUPPRESS)
    group.add_argument(
        "--config-dir", metavar="DIR", action="append", default=[], help="a folder of *.conf files"
    )
    common: dict[str, Any] = {"action": _HandOn, "dest": "manager_flags", "default": []}
    for name in (*_SWITCHES, *_RARE_SWITCHES):
        group.add_argument(
            f"--{name}", nargs=0, help=_SWITCHES.get(name, argparse.SUPPRESS), **common
        )
        group.add_argument(f"--no{name}", nargs=0, help=argparse.SUPPRESS, **common)
    for name in (*_VALUES, *_RARE_VALUES):
        metavar, help = _VALUES.get(name, ("VALUE", argparse.SUPPRESS))
        kind = _port if metavar == "PORT" else str
        group.add_argument(f"--{name}", metavar=metavar, type=kind, help=help, **common)


def check_manager_flags(flags: list[str], framework: str) -> None:
    if "--enable-debugger" in flags:
        raise BadInput("--enable-debugger turns off the green threads that we need: leave it out")
    if framework != "ryu" and any(flag.startswith("--wsapi-") for flag in flags):
        raise BadInput("os-ken has no web server for --wsapi-host or --wsapi-port: ours is --api")
    if "--use-syslog" in flags and not os.path.exists(_SYSLOG):
        raise BadInput(f"--use-syslog needs {_SYSLOG}, which this machine lacks: use --log-file")
    for name, _, value in (flag.partition("=") for flag in flags):
        # The manager would pass over a missing one.
        if name == "--user-flags" and not os.path.isfile(value):
            raise BadInput(f"--user-flags names {value}, which is not a file")


def _port(text: str) -> str:
    if not (text.isdecimal() and 0 < int(text) < 65536):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 1 to 65535")
    return text
