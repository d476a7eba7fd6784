"""`ryu-vswitch slice`: slices from a shell."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Optional

from ryu_vswitch.cli import intent
from ryu_vswitch.cli.common import add_command, argument_type, print_json, print_table
from ryu_vswitch.cli.remote import add_remote_options, connect
from ryu_vswitch.cli.times import state_in_time, window_facts, window_fields
from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.units import format_rate, parse_rate

if TYPE_CHECKING:
    from ryu_vswitch.client import Slice

_MEMBER = "a host or edge port, alone or as NAME=RATE or NAME=SEND:RECEIVE"
_NAMES: dict[str, Any] = {"action": "extend", "type": lambda text: text.split(",")}
_MEMBERS_LISTED = 6


def register(commands: Any) -> None:
    summary = "reserve, list, explain, change and remove slices"
    parser = commands.add_parser("slice", help=summary, description=f"{summary.capitalize()}.")
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    for add_action in (_register_add, _register_list, _register_show, _register_set, _register_rm):
        add_remote_options(add_action(actions))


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
    option("--id", help="a name for it; repeating the command then books nothing twice")
    intent.add_match_options(parser)
    option("--split", choices=("auto", "never"), help="over several trees (default: auto)")
    option("--avoid", metavar="NAME,...", help="switches or links to stay off", **_NAMES)
    intent.add_shared_options(parser)
    return parser


def _register_list(actions: Any) -> argparse.ArgumentParser:
    examples = ["slice list", "slice list --state suspended --json"]
    parser = add_command(actions, "list", _list, "list slices, oldest first", examples)
    parser.add_argument("--state", choices=intent.STATES)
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
    option("--add", metavar="MEMBER,...", default=[], help="the same as MEMBER", **_NAMES)
    option("--remove", metavar="NAME,...", default=[], help="members that leave", **_NAMES)
    intent.add_shared_options(parser)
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
    fields = intent.given(arguments, ("id", "split", "avoid", "priority", "ttl"))
    fields.update(window_fields(arguments))
    if match := intent.given(arguments, intent.MATCH_FIELDS):
        fields["match"] = match
    with connect(arguments) as client:
        _report(client.add_slice(members, rate, dry_run=arguments.dry_run, **fields), arguments)


def _set(arguments: argparse.Namespace) -> None:
    members, rate = _members_and_rate([*arguments.add, *arguments.words], arguments.rate)
    if both := members.keys() & arguments.remove:
        raise BadInput(f"{min(both)} cannot both stay and leave")
    members.update(dict.fromkeys(arguments.remove))
    fields = intent.given(arguments, ["priority"])
    if "ttl" in arguments:
        fields["ttl"] = arguments.ttl
    with connect(arguments) as client:
        fields.update(window_fields(arguments, lambda: client.slice(arguments.id)["start"]))
        if rate is None and not members and not fields:
            raise BadInput("give a RATE, a MEMBER, --remove, a time, --priority or --ttl to change")
        changed = client.change_slice(
            arguments.id, members or None, rate, dry_run=arguments.dry_run, **fields
        )
    _report(changed, arguments)


def _list(arguments: argparse.Namespace) -> None:
    with connect(arguments) as client:
        slices = client.slices(arguments.state)
    if arguments.json:
        print_json({"slices": slices})
    elif not slices:
        print("No slices.")
    else:
        print_table(
            ["ID", "MEMBERS", "MATCH", "EACH", "MEASURED", "DROPS", "STATE"],
            (
                [
                    slice["id"],
                    _some(list(slice["members"])),
                    intent.match_text(slice),
                    format_rate(slice["rate_bps"]) if slice["rate_bps"] else "various",
                    format_rate(slice["usage"]["rate_bps"]),
                    slice["usage"]["dropped_packets"],
                    intent.state_text(slice) + state_in_time(slice),
                ]
                for slice in slices
            ),
        )


def _remove(arguments: argparse.Namespace) -> None:
    with connect(arguments) as client:
        intent.remove_each(client.remove_slice, "slice", arguments)


def _show(arguments: argparse.Namespace) -> None:
    with connect(arguments) as client:
        slice, mapping = client.slice(arguments.id), client.explain_slice(arguments.id)
    if arguments.json:
        print_json({**slice, "mapping": mapping})
        return
    intent.print_facts([*_terms(slice), *intent.usage_facts(slice["usage"])])
    if slice["links"]:
        print()
        print_table(["LINK", "BOOKED"], link_rows(slice))
    intent.print_entries(mapping["switches"])


def link_rows(slice: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [
        (f"{link['source']} > {link['target']}", format_rate(link["booked_bps"]))
        for link in slice["links"]
    ]


def trees_text(slice: Mapping[str, Any]) -> str:
    trees = slice["trees"]
    roots = ", ".join(t["root"] + (f" ({t['share']:.0%})" if trees[1:] else "") for t in trees)
    where = f"{len(trees)} trees" if trees[1:] else "a tree"
    total = format_rate(slice["booked_bps"])
    return f"{total} in all, on {len(slice['links'])} links of {where} from {roots}"


def _report(slice: Slice, arguments: argparse.Namespace) -> None:
    if arguments.json:
        print_json(slice)
    else:
        intent.print_facts(list(_terms(slice)))
        intent.note_dry_run(arguments)


def _terms(slice: Slice) -> Iterator[tuple[str, object]]:
    yield "id", slice["id"]
    yield "state", intent.state_text(slice)
    yield "traffic", intent.match_text(slice)
    if slice["rate_bps"]:
        yield "members", f"{', '.join(slice['members'])}, each at {format_rate(slice['rate_bps'])}"
    for name, rates in () if slice["rate_bps"] else slice["members"].items():
        send, receive = format_rate(rates["send_bps"]), format_rate(rates["receive_bps"])
        yield "member", f"{name} sends {send} and receives {receive}"
    if slice["trees"]:
        yield "booked", trees_text(slice)
    for warning in slice["warnings"]:
        yield "warning", warning
    if slice["priority"]:
        yield "priority", slice["priority"]
    if slice["avoid"]:
        yield "avoid", ", ".join(slice["avoid"])
    yield from window_facts(slice)


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MEMBERS_LISTED
    return ",".join(names[:_MEMBERS_LISTED]) + (f" and {more} more" if more > 0 else "")
