"""Options and output that several commands share."""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from ryu_vswitch.errors import BadInput

Value = TypeVar("Value")


def add_command(
    commands: Any,
    name: str,
    handler: Callable[[argparse.Namespace], Any],
    summary: str,
    examples: Sequence[str] = (),
    with_json: bool = True,
) -> argparse.ArgumentParser:
    """Add a command whose `--help` ends with examples."""
    lines = "".join(f"\n  ryu-vswitch {example}" for example in examples)
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=f"examples:{lines}" if lines else None,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.set_defaults(handler=handler)
    if with_json:
        parser.add_argument("--json", action="store_true", help="print one JSON document")
    return parser


def argument_type(parse: Callable[[str], Value]) -> Callable[[str], Value]:
    """Keep a parser's own message, which argparse would replace with "invalid value"."""

    def convert(text: str) -> Value:
        try:
            return parse(text)
        except BadInput as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def printable(text: object) -> str:
    """Escape control characters, so that a name cannot drive the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(text))


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [list(header), *([printable(cell) for cell in row] for row in rows)]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths)).rstrip())
