"""Argument parsing, error reporting and exit status for every command."""

from __future__ import annotations

import argparse
import importlib
import io
import json
import os
import sys
from collections.abc import Sequence
from typing import Optional

from ryu_vswitch import __version__
from ryu_vswitch.cli.times import with_local_times
from ryu_vswitch.errors import BadInput, NotFound, VSwitchError

DONE, REFUSED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

# Each module has `register(commands)`, which adds parsers whose `handler` returns an exit status.
# They import what is slow to load inside their handlers, to keep `--help` quick.
_COMMAND_MODULES: tuple[str, ...] = (
    "run",
    "view",
    "place",
    "plan",
    "convert",
    "simplify",
    "verify",
    "experiment",
    "demo",
    "intent",
    "slice",
    "lab",
    "operate",
    "timeline",
    "queues",
    "doctor",
    "state",
)  # fmt: skip
# Scripts run these in loops, so they start without loading the others.
_REMOTE_MODULES = ("intent", "slice", "operate", "timeline")


def build_parser(command: Optional[str] = None) -> argparse.ArgumentParser:
    """A parser for every command or, if that is quicker, one that knows at least `command`."""
    if command:
        parser, known = _parser_of(_REMOTE_MODULES)
        if command in known:
            return parser
    return _parser_of(_COMMAND_MODULES)[0]


def _parser_of(modules: Sequence[str]) -> tuple[argparse.ArgumentParser, set[str]]:
    parser = argparse.ArgumentParser(
        prog="ryu-vswitch",
        description="An OpenFlow fabric as one big switch, with enforced bandwidth intents.",
        epilog="Exit status: 0 done, 1 refused, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"ryu-vswitch {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in modules:
        importlib.import_module(f"ryu_vswitch.cli.{name}").register(commands)
    return parser, set(commands.choices)


def main(argv: Optional[Sequence[str]] = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    arguments = build_parser(argv[0] if argv else None).parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name may have letters that the locale cannot show.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return int(arguments.handler(arguments) or DONE)
    except VSwitchError as error:
        if getattr(arguments, "json", False):
            print(json.dumps({"detail": str(error), **error.details}, indent=2))
        print(f"ryu-vswitch: {with_local_times(str(error))}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, (BadInput, NotFound)) else REFUSED
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has enough; keep Python's last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
