"""`ryu-vswitch slice`: slices from a shell."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any, Optional

from ryu_vswitch.cli import bookings
from ryu_vswitch.cli.bookings import NAMES, Booking, Facts, match_text
from ryu_vswitch.cli.common import add_command, argument_type, print_json, print_table
from ryu_vswitch.cli.remote import connect
from ryu_vswitch.cli.times import window_facts
from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.units import format_rate, parse_rate

_MEMBER = "a host or edge port, alone or as NAME=RATE or NAME=SEND:RECEIVE"
_MEMBERS_LISTED = 6


def register(commands: Any) -> None:
    actions = (_register_add, _register_list, _register_show, _register_set, _register_rm)
    bookings.add_group(commands, "slice", *actions)


def _register_add(actions: Any) -> argparse.ArgumentParser:
    examples = [
        "slice add h1 h5 h9 20Mbps --id job7",
        "slice add h1=40M:10M h5=20M h9=20M --proto tcp --ttl 1h",
    ]
    summary = "reserve any traffic among some hosts, within a rate for each"
    parser = add_command(actions, "add", _add, summary, examples)
    option = parser.add_argument
    option("words", nargs="+", metavar="MEMBER", help=f"{_MEMBER}; then the others' RATE")
    option("--rate", type=argument_type(parse_rate), help="the same as that RATE")
    bookings.add_id_and_match(parser)
    option("--split", choices=("auto", "never"), help="over several trees (default: auto)")
    option("--avoid", metavar="NAME,...", help="switches or links to stay off", **NAMES)
    bookings.add_shared_options(parser)
    return parser


def _register_list(actions: Any) -> argparse.ArgumentParser:
    examples = ["slice list", "slice list --state suspended --json"]
    parser = add_command(actions, "list", _list, "list slices, oldest first", examples)
    parser.add_argument("--state", choices=bookings.STATES)
    return parser


def _register_show(actions: Any) -> argparse.ArgumentParser:
    summary = "show a slice's usage, its tree, and its rules and meters on each switch"
    parser = add_command(actions, "show", _show, summary, ["slice show job7"])
    parser.add_argument("id", metavar="ID")
    return parser


def _register_set(actions: Any) -> argparse.ArgumentParser:
    examples = ["slice set job7 30Mbps", "slice set job7 h1=40M:10M --add h13 --remove h5"]
    summary = "have members join, leave or take other rates; rank or renew a slice"
    parser = add_command(actions, "set", _set, summary, examples)
    option = parser.add_argument
    option("id", metavar="ID")
    option("words", nargs="*", metavar="MEMBER", help=f"{_MEMBER}; then a new RATE for all others")
    option("--rate", type=argument_type(parse_rate), help="the same as that RATE")
    option("--add", metavar="MEMBER,...", default=[], help="the same as MEMBER", **NAMES)
    option("--remove", metavar="NAME,...", default=[], help="members that leave", **NAMES)
    bookings.add_shared_options(parser)
    return parser


def _register_rm(actions: Any) -> argparse.ArgumentParser:
    parser = add_command(actions, "rm", _remove, "remove slices", ["slice rm job7"])
    parser.add_argument("ids", nargs="+", metavar="ID")
    return parser


def _members_and_rate(words: Sequence[str], rate: Optional[int]) -> tuple[dict[str, Any], Any]:
    """A last word that reads as a rate is one. Members may also be joined by commas."""
    words = [word for each in words for word in each.split(",") if word]
    if words and rate is None and (rate := _rate_if_one(words[-1])) is not None:
        words = words[:-1]
    members: dict[str, Any] = {}
    for word in words:
        name, has_rates, rates = word.partition("=")
        if name in members:
            raise BadInput(f"{name} is listed twice")
        send, _, receive = rates.partition(":")
        members[name] = {"send": send, "receive": receive or send} if has_rates else {}
    return members, rate


def _rate_if_one(word: str) -> Optional[int]:
    try:
        return parse_rate(word)
    except BadInput:
        if word.isdecimal():
            raise
        return None


def _add(arguments: argparse.Namespace) -> None:
    members, rate = _members_and_rate(arguments.words, arguments.rate)
    if rate is None and not all(members.values()):
        raise BadInput("give a RATE, as in: ryu-vswitch slice add h1 h2 h3 20Mbps")
    fields = bookings.new_fields(arguments)
    with connect(arguments) as client:
        slice = client.add_slice(members, rate, dry_run=arguments.dry_run, **fields)
    bookings.report(slice, _terms(slice), arguments)


def _set(arguments: argparse.Namespace) -> None:
    members, rate = _members_and_rate([*arguments.add, *arguments.words], arguments.rate)
    if both := members.keys() & arguments.remove:
        raise BadInput(f"{min(both)} cannot both stay and leave")
    members.update(dict.fromkeys(arguments.remove))
    with connect(arguments) as client:
        fields = bookings.changed_fields(arguments, client.slice)
        if rate is None and not members and not fields:
            raise BadInput("give a RATE, a MEMBER, --remove, a time, --priority or --ttl to change")
        changed = client.change_slice(
            arguments.id, members or None, rate, dry_run=arguments.dry_run, **fields
        )
    bookings.report(changed, _terms(changed), arguments)


def _list(arguments: argparse.Namespace) -> None:
    columns = {"MEMBERS": _some_members, "MATCH": match_text, "EACH": _common_rate}
    with connect(arguments) as client:
        bookings.print_list("slice", client.slices(arguments.state), columns, arguments)


def _remove(arguments: argparse.Namespace) -> None:
    with connect(arguments) as client:
        bookings.remove_each(client.remove_slice, "slice", arguments)


def _show(arguments: argparse.Namespace) -> None:
    with connect(arguments) as client:
        slice, mapping = client.slice(arguments.id), client.explain_slice(arguments.id)
    if arguments.json:
        print_json({**slice, "mapping": mapping})
        return
    bookings.print_facts(slice, [*_terms(slice), *bookings.usage_facts(slice["usage"])])
    if slice["links"]:
        print()
        print_table(["LINK", "BOOKED"], link_rows(slice))
    bookings.print_entries(mapping["switches"])


def link_rows(slice: Booking) -> list[tuple[str, str]]:
    return [
        (f"{link['source']} > {link['target']}", format_rate(link["booked_bps"]))
        for link in slice["links"]
    ]


def trees_text(slice: Booking) -> str:
    trees = slice["trees"]
    roots = ", ".join(t["root"] + (f" ({t['share']:.0%})" if trees[1:] else "") for t in trees)
    where = f"{len(trees)} trees" if trees[1:] else "a tree"
    total = format_rate(slice["booked_bps"])
    return f"{total} in all, on {len(slice['links'])} links of {where} from {roots}"


def _terms(slice: Booking) -> Facts:
    yield "traffic", match_text(slice)
    if slice["rate_bps"]:
        yield "members", f"{', '.join(slice['members'])}, each at {format_rate(slice['rate_bps'])}"
    for name, rates in () if slice["rate_bps"] else slice["members"].items():
        send, receive = format_rate(rates["send_bps"]), format_rate(rates["receive_bps"])
        yield "member", f"{name} sends {send} and receives {receive}"
    if slice["trees"]:
        yield "booked", trees_text(slice)
    yield from bookings.shared_facts(slice)
    yield from window_facts(slice)


def _common_rate(slice: Booking) -> str:
    return format_rate(slice["rate_bps"]) if slice["rate_bps"] else "various"


def _some_members(slice: Booking) -> str:
    names = list(slice["members"])
    more = len(names) - _MEMBERS_LISTED
    return ",".join(names[:_MEMBERS_LISTED]) + (f" and {more} more" if more > 0 else "")
