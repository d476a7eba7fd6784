"""`ryu-vswitch convert`: a topology in another format."""

from __future__ import annotations

import argparse
from typing import Any

from ryu_vswitch.cli.common import add_command, print_json, printable
from ryu_vswitch.cli.progress import working
from ryu_vswitch.cli.sources import add_source_options, checked_format, load_source
from ryu_vswitch.network.values import counted
from ryu_vswitch.network.writers import FORMATS, save_network


def register(commands: Any) -> None:
    parser = add_command(
        commands,
        "convert",
        _convert,
        "write a topology as node-link JSON or YAML, GraphML, DOT or SVG",
        [
            "convert fattree,4 fattree.svg",
            "convert Abilene.gml abilene.json --default-capacity 10Gbps",
            "convert campus - --format dot | dot -Tpng > campus.png",
        ],
    )
    add_source_options(parser)
    parser.add_argument("output", metavar="OUTPUT", help="the file to write; - for standard output")
    parser.add_argument("--format", choices=FORMATS, help="default: OUTPUT's suffix, else json")


def _convert(arguments: argparse.Namespace) -> None:
    form = checked_format(arguments)
    network = load_source(arguments)
    if arguments.output == "-":
        save_network(network, "-", form)
        return
    with working(f"writing {arguments.output}"):
        save_network(network, arguments.output, form)
    nodes, links = len(network.nodes), len(network.links)
    if arguments.json:
        print_json({"output": arguments.output, "format": form, "nodes": nodes, "links": links})
    else:
        size = f"{counted(nodes, 'node')}, {counted(links, 'directed link')}"
        print(f"wrote {printable(arguments.output)}: {size}")
