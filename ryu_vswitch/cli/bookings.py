"""What `ryu-vswitch intent` and `ryu-vswitch slice` share."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Optional

from ryu_vswitch.cli.common import argument_type, print_json, print_table, printable
from ryu_vswitch.cli.remote import add_remote_options
from ryu_vswitch.cli.times import add_window_options, state_in_time, window_fields
from ryu_vswitch.errors import NotFound
from ryu_vswitch.intents.times import parse_duration
from ryu_vswitch.network.units import format_rate

Booking = Mapping[str, Any]
Facts = Iterable[tuple[str, object]]

STATES = ("installing", "active", "scheduled", "suspended")
NAMES: dict[str, Any] = {"action": "extend", "type": lambda text: text.split(",")}
_MATCH_FIELDS = ("proto", "src_port", "dst_port", "dscp", "src_ip", "dst_ip", "vlan")


def add_group(commands: Any, kind: str, *registers: Callable[[Any], Any]) -> None:
    """Add the command `kind`. Each of `registers` adds an action, and returns its parser."""
    summary = f"reserve, list, explain, change and remove {kind}s"
    parser = commands.add_parser(kind, help=summary, description=f"{summary.capitalize()}.")
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    for register in registers:
        add_remote_options(register(actions))


def add_id_and_match(parser: argparse.ArgumentParser) -> None:
    option = parser.add_argument
    option("--id", help="a name for it; repeating the command then books nothing twice")
    option("--proto", type=_protocol, help="only tcp, udp, sctp, icmp or this protocol number")
    option("--src-port", type=int, metavar="N", help="only from this port; needs --proto")
    option("--dst-port", type=int, metavar="N", help="only to this port; needs --proto")
    option("--dscp", type=int, metavar="N", help="only packets with this DSCP")
    option("--src-ip", metavar="PREFIX", help="only from this address or prefix, as behind SRC")
    option("--dst-ip", metavar="PREFIX", help="only to this address or prefix, as behind DST")
    option("--vlan", type=int, metavar="N", help="only frames that the host tags with this VLAN")


def add_shared_options(parser: argparse.ArgumentParser) -> None:
    option = parser.add_argument
    option("--priority", type=int, metavar="N", help="higher keeps its rate when capacity is lost")
    option(
        "--ttl",
        type=argument_type(_duration),
        default=argparse.SUPPRESS,
        metavar="TIME",
        help="lapse after this long: 90 (seconds), 10m, 2h, 7d or never",
    )
    add_window_options(parser)
    option("--dry-run", action="store_true", help="show the outcome and change nothing")


def _protocol(text: str) -> Any:
    return int(text) if text.isdecimal() else text


def _duration(text: str) -> Optional[float]:
    return None if text == "never" else parse_duration(text)


def given(arguments: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    values = {name: getattr(arguments, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def new_fields(arguments: argparse.Namespace, *own: str) -> dict[str, Any]:
    fields = given(arguments, ("id", "split", "avoid", "priority", "ttl", *own))
    match = given(arguments, _MATCH_FIELDS)
    return {**fields, **window_fields(arguments), **({"match": match} if match else {})}


def changed_fields(arguments: argparse.Namespace, read: Callable[[str], Booking]) -> dict[str, Any]:
    # For these, None is a change too.
    limits = {name: getattr(arguments, name) for name in ("ttl", "max_rate") if name in arguments}
    window = window_fields(arguments, lambda: read(arguments.id)["start"])
    return {**given(arguments, ["priority"]), **limits, **window}


def remove_each(remove: Callable[[str], None], kind: str, arguments: argparse.Namespace) -> None:
    removed, missing = [], []
    for id in arguments.ids:
        try:
            remove(id)
        except NotFound:
            missing.append(id)
            continue
        removed.append(id)
        if not arguments.json:
            print(f"removed {printable(id)}")
    if missing:
        raise NotFound(f"no {kind} has the id {', '.join(map(repr, missing))}", removed=removed)
    if arguments.json:
        print_json({"removed": removed})


def report(booking: Booking, facts: Facts, arguments: argparse.Namespace) -> None:
    if arguments.json:
        print_json(booking)
    else:
        print_facts(booking, facts)
        note_dry_run(arguments)


def note_dry_run(arguments: argparse.Namespace) -> None:
    if arguments.dry_run and not arguments.json:
        print("Dry run: this fits, and nothing was changed.")


def print_facts(booking: Booking, facts: Facts) -> None:
    facts = [("id", booking["id"]), ("state", _state_text(booking)), *facts]
    width = max(len(name) for name, _ in facts)
    for name, value in facts:
        print(f"{name:{width}}  {printable(value)}")


def shared_facts(booking: Booking) -> Facts:
    for warning in booking.get("warnings", ()):
        yield "warning", warning
    if booking["priority"]:
        yield "priority", booking["priority"]
    if booking["avoid"]:
        yield "avoid", ", ".join(booking["avoid"])


def usage_facts(usage: Mapping[str, Any]) -> Facts:
    passed = f"{usage['packets']:,} packets, {usage['bytes']:,} bytes"
    yield "measured", f"{format_rate(usage['rate_bps'])} ({passed} in all)"
    yield "dropped", f"{usage['dropped_packets']:,} packets, {usage['dropped_bytes']:,} bytes"


def print_entries(switches: Sequence[Mapping[str, Any]]) -> None:
    for switch in switches:
        print(f"\non {printable(switch['switch'])}")
        entries = {"meter": switch["meters"], "group": switch["groups"], "rule": switch["rules"]}
        for kind, texts in entries.items():
            for text in texts:
                print(f"  {kind:5}  {printable(text)}")


def print_list(
    kind: str,
    bookings: Sequence[Booking],
    columns: Mapping[str, Callable[[Booking], object]],
    arguments: argparse.Namespace,
) -> None:
    """`columns` are the kind's own, which come after the id."""
    if arguments.json:
        print_json({f"{kind}s": bookings})
    elif not bookings:
        print(f"No {kind}s.")
    else:
        columns = {
            "ID": lambda booking: booking["id"],
            **columns,
            "MEASURED": lambda booking: format_rate(booking["usage"]["rate_bps"]),
            "DROPS": lambda booking: booking["usage"]["dropped_packets"],
            "STATE": lambda booking: _state_text(booking) + state_in_time(booking),
        }
        print_table(list(columns), ([cell(b) for cell in columns.values()] for b in bookings))


def match_text(booking: Booking) -> str:
    return " ".join(f"{name}={value}" for name, value in booking["match"].items()) or "all"


def _state_text(booking: Booking) -> str:
    return f"{booking['state']} ({booking['reason']})" if booking["reason"] else booking["state"]
