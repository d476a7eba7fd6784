"""`ryu-vswitch place`: a dry run of intents on a topology file."""

from __future__ import annotations

import argparse
from typing import Any, get_args

from ryu_vswitch.cli.common import add_command, print_json, print_table, printable
from ryu_vswitch.cli.progress import working
from ryu_vswitch.cli.slice import link_rows, trees_text
from ryu_vswitch.cli.sources import add_source_options, load_source
from ryu_vswitch.cli.times import state_in_time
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
        "admit a list of intents and slices as one batch on a topology, with no controller",
        ["place fattree,4 intents.yaml", "place fabric.json intents.json --headroom 5% --json"],
    )
    add_source_options(parser)
    parser.add_argument(
        "intents", metavar="INTENTS", help="a JSON or YAML list of intents and slices"
    )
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
    if isinstance(requests, dict) and requests and requests.keys() <= {"intents", "slices"}:
        lists = [each if isinstance(each, list) else [each] for each in requests.values()]
        requests = [request for each in lists for request in each]
    try:
        with working("placing"):
            placed = place(network, requests, arguments.view)
    except BadInput as error:
        raise BadInput(f"{arguments.intents}: {error}", **error.details) from None
    intents = [each for each in placed if "members" not in each]
    slices = [each for each in placed if "members" in each]
    if arguments.json:
        print_json({"intents": intents, "slices": slices} if slices else {"intents": intents})
        return
    rows = [
        (intent["id"], format_rate(path["rate_bps"]), " ".join(path["nodes"]) + note)
        for intent in intents
        for field, note in (("paths", state_in_time(intent)), ("backup_paths", " (backup)"))
        for path in intent[field]
    ]
    if rows:
        print_table(("INTENT", "RATE", "PATH"), rows)
    for number, slice in enumerate(slices):
        title = f"slice {slice['id']}{state_in_time(slice)}: {trees_text(slice)}"
        print("\n" * bool(rows or number) + printable(title))
        print_table(("LINK", "BOOKED"), link_rows(slice))
