"""The FILE argument and its options, for every command that takes a topology."""

from __future__ import annotations

import argparse
import sys
from fractions import Fraction

from ryu_vswitch.cli.common import argument_type, printable
from ryu_vswitch.cli.progress import working
from ryu_vswitch.errors import BadInput
from ryu_vswitch.network import Network, load_network
from ryu_vswitch.network.units import parse_rate, parse_share
from ryu_vswitch.network.writers import output_format


def add_source_options(parser: argparse.ArgumentParser, optional: bool = False) -> None:
    """Add FILE (as `arguments.file`), --default-capacity, --host-rate and --headroom."""
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?" if optional else None,
        help="a topology file (JSON, YAML, GraphML, GML, CSV; - for standard input), a fixture's "
        "name, a generator such as fattree,4, or a topohub name such as sndlib/abilene",
    )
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
