"""`ryu-vswitch timeline`: what is booked on a port or link over time, and what is free."""

from __future__ import annotations

import argparse
from typing import Any

from ryu_vswitch.cli.common import add_command, print_json, print_table, printable
from ryu_vswitch.cli.remote import add_remote_options, connect
from ryu_vswitch.cli.times import add_window_options, local_time, window_fields, window_text
from ryu_vswitch.network.units import format_rate


def register(commands: Any) -> None:
    summary = "show the bookings of a port or link over time, and what is free"
    examples = ["timeline h1", "timeline s1-eth2 --start 20:00 --for 6h"]
    parser = add_command(commands, "timeline", _timeline, summary, examples)
    parser.add_argument("name", metavar="NAME", help="a port, a host, or a link's id")
    add_window_options(parser)
    add_remote_options(parser)


def _timeline(arguments: argparse.Namespace) -> None:
    window = window_fields(arguments)
    with connect(arguments) as client:
        timeline = client.timeline(arguments.name, **window)
    if arguments.json:
        print_json(timeline)
        return
    for link in timeline["links"]:
        print(printable(f"{link['source']} > {link['target']}"))
        rows = [
            [local_time(s["start"]), format_rate(s["booked_bps"]), format_rate(s["free_bps"])]
            for s in link["steps"]
        ]
        if not arguments.start:
            rows[0][0] = "now"
        print_table(["FROM", "BOOKED", "FREE"], rows)
        for booking in link["bookings"]:
            said = f"{booking['kind']} {booking['id']}: {format_rate(booking['booked_bps'])}"
            print(printable(f"  {said}, {window_text(booking)}"))
        if link["more_bookings"]:
            print(f"  and {link['more_bookings']:,} more")
        print()
    if timeline["end"]:
        print(f"Shown until {local_time(timeline['end'])}.")
