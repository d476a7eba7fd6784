"""`ryu-vswitch place`: a dry run of intents on a topology file."""

from __future__ import annotations

import argparse
from typing import Any, get_args

from ryu_vswitch.cli.common import add_command, print_json, print_table
from ryu_vswitch.cli.progress import working
from ryu_vswitch.cli.sources import add_source_options, load_source
from ryu_vswitch.errors import BadInput
from ryu_vswitch.intents import place
from ryu_vswitch.intents.model import IntentView
from ryu_vswitch.network.documents import read_document
from ryu_vswitch.network.units import format_rate


def register(commands: Any) -> None:
    parser = add_command(
        commands,
        "place",
        _place,
        "admit a list of intents as one batch on a topology, with no controller",
        ["place fattree,4 intents.yaml", "place fabric.json intents.json --headroom 5% --json"],
    )
    add_source_options(parser)
    parser.add_argument("intents", metavar="INTENTS", help="a JSON or YAML list of intents")
    parser.add_argument(
        "--view",
        "--default-view",
        choices=get_args(IntentView),
        default="star",
        help="the view of an intent that names none (default: star)",
    )


def _place(arguments: argparse.Namespace) -> None:
    network = load_source(arguments)
    requests = read_document(arguments.intents)
    if isinstance(requests, dict) and list(requests) == ["intents"]:
        requests = requests["intents"]
    try:
        with working("placing"):
            intents = place(network, requests, arguments.view)
    except BadInput as error:
        raise BadInput(f"{arguments.intents}: {error}", **error.details) from None
    if arguments.json:
        print_json({"intents": intents})
        return
    rows = [
        (intent["id"], format_rate(path["rate_bps"]), " ".join(path["nodes"]) + note)
        for intent in intents
        for field, note in (("paths", ""), ("backup_paths", " (backup)"))
        for path in intent[field]
    ]
    print_table(("INTENT", "RATE", "PATH"), rows)
