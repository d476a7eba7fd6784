"""The FILE argument and its options, for every command that takes a topology."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Optional

from ryu_vswitch.cli.common import argument_type, printable
from ryu_vswitch.cli.progress import working
from ryu_vswitch.errors import BadInput
from ryu_vswitch.network import Network, load_network
from ryu_vswitch.network.generators import as_mininet_means
from ryu_vswitch.network.units import parse_rate, parse_share
from ryu_vswitch.network.writers import output_format


def add_source_options(parser: argparse.ArgumentParser, optional: bool = False) -> None:
    """Add FILE (as `arguments.file`), --default-capacity, --host-rate and --headroom."""
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?" if optional else None,
        help="a topology file (JSON, YAML, GraphML, GML, CSV, MiniEdit, P4 tutorial, SNDlib, "
        "REPETITA; - for standard input), a Mininet custom file FILE.py[:NAME[,ARG...]], which is "
        "run, a fixture's name, a generator such as fattree,4, or a topohub name such as "
        "sndlib/abilene",
    )
    add_mininet_options(parser)
    parser.add_argument(
        "--default-capacity",
        metavar="RATE",
        type=argument_type(parse_rate),
        help="the capacity of links that state none (generators: 100Mbps)",
    )
    parser.add_argument(
        "--host-rate",
        metavar="RATE",
        type=argument_type(parse_rate),
        help="the capacity of host links that are added, generated or state none",
    )
    parser.add_argument(
        "--headroom",
        metavar="SHARE",
        type=argument_type(parse_share),
        default=Fraction(0),
        help="the share of each link kept unbookable, such as 5%% (default for a file: 0)",
    )


def add_mininet_options(parser: argparse.ArgumentParser, option: str = "") -> None:
    """Accept Mininet's --custom and --topo in place of FILE, or of `option` if one is named.

    They are rewritten before the parser sees them. Were FILE optional instead, argparse would
    take it for the next positional argument whenever an option stands between the two.
    """
    mininet = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    instead = f"in place of {option or 'FILE'}"
    for each in (mininet, parser):
        each.add_argument("--custom", metavar="FILE.py", help=f"{instead}: a custom file to run")
        each.add_argument("--topo", metavar="NAME[,ARG...]", help=f"{instead}: as for `mn`")
    parse = parser.parse_known_args

    def parse_rewritten(args: Optional[Sequence[str]] = None, namespace: Any = None) -> Any:
        try:
            given, rest = mininet.parse_known_args(args)
        except argparse.ArgumentError as error:
            parser.error(str(error))
        if given.custom is None and given.topo is None:
            parsed, unknown = parse(args, namespace)
            if parsed.custom is not None or parsed.topo is not None:
                parser.error("write --custom and --topo in full")
            return parsed, unknown
        if given.custom is None:
            source = as_mininet_means(given.topo)
        elif given.custom.casefold().endswith(".py"):
            source = f"{given.custom}:{given.topo}" if given.topo else given.custom
        else:
            parser.error("--custom takes one file, whose name ends in .py")
        if option and any(word.partition("=")[0] == option for word in rest):
            parser.error(f"--custom and --topo stand {instead}; give one or the other")
        return parse([f"{option}={source}" if option else source, *rest], namespace)

    parser.parse_known_args = parse_rewritten  # type: ignore[method-assign,assignment]


def load_source(arguments: argparse.Namespace) -> Network:
    """Load FILE less its headroom, and say on standard error what was assumed."""
    with working(f"reading {arguments.file}"):
        network = load_network(arguments.file, arguments.default_capacity, arguments.host_rate)
    for note in network.notes:
        print(f"note: {printable(note)}", file=sys.stderr)
    return network.with_headroom(arguments.headroom) if arguments.headroom else network


def checked_format(arguments: argparse.Namespace) -> str:
    """The format for `arguments.output`, found before any long work is done."""
    form = output_format(arguments.output, arguments.format)
    if arguments.json and arguments.output == "-" and form != "json":
        raise BadInput(f"--json and --format {form} both want standard output; name a file")
    return form
