"""`ryu-vswitch intent`: the REST API from a shell."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any

from ryu_vswitch.cli import bookings
from ryu_vswitch.cli.bookings import NAMES, Booking, Facts, match_text
from ryu_vswitch.cli.common import add_command, argument_type, print_json, printable
from ryu_vswitch.cli.remote import connect
from ryu_vswitch.cli.times import window_facts
from ryu_vswitch.errors import BadInput
from ryu_vswitch.intents.times import parse_volume
from ryu_vswitch.network.units import format_rate, parse_rate

_VIEWS = ("star", "routing", "bandwidth", "auto")
_FIELDS = (
    *("volume_bytes", "bidirectional", "view", "path", "protect"),
    *("via", "max_hops", "gateways", "max_rate"),
)


def register(commands: Any) -> None:
    actions = (_register_add, _register_list, _register_show, _register_set, _register_rm)
    bookings.add_group(commands, "intent", *actions)


def _register_add(actions: Any) -> argparse.ArgumentParser:
    examples = [
        "intent add h1 h2 50Mbps",
        "intent add 10.0.0.1 10.0.0.2 5M --proto udp --dst-port 5001 --ttl 10m",
        "intent add h1 h3 20M --id backup --protect --dry-run",
        "intent add h1 h4 8M --view auto",
        "intent add h1 h2 50M --start 20:00 --for 2h",
        "intent add h1 h2 --volume 200GB --end 07:00",
        "intent add --file intents.yaml",
    ]
    parser = add_command(actions, "add", _add, "reserve a rate between two hosts", examples)
    option, rate = parser.add_argument, argument_type(parse_rate)
    option("src", nargs="?", metavar="SRC", help="a host's name, IP or MAC, or an edge port")
    option("dst", nargs="?", metavar="DST", help="as SRC")
    option("rate", nargs="?", metavar="RATE", type=rate, help="with a unit, such as 50Mbps")
    option(
        "--volume",
        dest="volume_bytes",
        metavar="BYTES",
        type=argument_type(parse_volume),
        help="in place of RATE: move this much, such as 20GB, as soon as possible and by --end",
    )
    option("--file", help="instead, a JSON or YAML list of intents, admitted all or nothing")
    bookings.add_id_and_match(parser)
    option("--bidirectional", action="store_true", default=None, help="also the way back")
    option(
        "--view",
        choices=_VIEWS,
        help="what to book against; auto is the star if it fits there, else wherever there is room "
        "(default: the controller's default_view, which is star unless set)",
    )
    option("--path", metavar="EDGE,...", help="edges of that view to follow", **NAMES)
    option("--split", choices=("auto", "never", "always"), help="over paths (default: auto)")
    option("--protect", action="store_true", default=None, help="book a disjoint backup path")
    option("--avoid", metavar="NAME,...", help="switches or links to stay off", **NAMES)
    option("--via", metavar="NAME,...", help="switches or links to pass, in order", **NAMES)
    option("--max-hops", type=int, metavar="N", help="the most links between switches")
    option(
        "--gateway",
        dest="gateways",
        action="append",
        type=lambda text: text.split(",") if "," in text else text,
        metavar="ROUTER",
        help="a router on the way, or its interfaces as ENTRY,EXIT; repeat for each, in order "
        "(default: learned from the traffic)",
    )
    _add_max_rate(parser)
    bookings.add_shared_options(parser)
    return parser


def _register_list(actions: Any) -> argparse.ArgumentParser:
    examples = ["intent list", "intent list --state suspended", "intent list --src h1 --json"]
    parser = add_command(actions, "list", _list, "list intents, oldest first", examples)
    parser.add_argument("--state", choices=bookings.STATES)
    parser.add_argument("--src", help="only those from this host or port")
    parser.add_argument("--dst", help="only those to this host or port")
    parser.add_argument("--view", choices=_VIEWS)
    parser.add_argument("--link", help="only those booked on this link")
    return parser


def _register_show(actions: Any) -> argparse.ArgumentParser:
    summary = "show an intent's usage, its paths, and its rules and meters on each switch"
    parser = add_command(actions, "show", _show, summary, ["intent show backup"])
    parser.add_argument("id", metavar="ID")
    return parser


def _register_set(actions: Any) -> argparse.ArgumentParser:
    examples = ["intent set backup 30Mbps", "intent set backup --priority 5 --ttl never"]
    examples += ["intent set backup --start 03:00 --for 1h"]
    parser = add_command(actions, "set", _set, "resize, move, rank or renew an intent", examples)
    rate = argument_type(parse_rate)
    parser.add_argument("id", metavar="ID")
    parser.add_argument("rate", nargs="?", metavar="RATE", type=rate, help="the new rate")
    parser.add_argument("--rate", dest="named_rate", metavar="RATE", type=rate, help="the same")
    _add_max_rate(parser)
    bookings.add_shared_options(parser)
    return parser


def _register_rm(actions: Any) -> argparse.ArgumentParser:
    examples = ["intent rm backup", "intent rm --all"]
    parser = add_command(actions, "rm", _remove, "remove intents", examples)
    parser.add_argument("ids", nargs="*", metavar="ID")
    parser.add_argument("--all", action="store_true", help="remove every intent, in one commit")
    return parser


def _add_max_rate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--max-rate",
        type=argument_type(lambda text: None if text == "none" else parse_rate(text)),
        default=argparse.SUPPRESS,
        metavar="RATE",
        help="use idle capacity up to this, where the ports have queues; or none",
    )


def _add(arguments: argparse.Namespace) -> None:
    fields = bookings.new_fields(arguments, *_FIELDS)
    if arguments.file:
        if fields.keys() - {"view"} or arguments.src:
            raise BadInput("--file holds whole intents, so takes no SRC, DST, RATE or fields")
        _add_file(arguments)
        return
    if arguments.dst is None or (arguments.rate is None and not arguments.volume_bytes):
        raise BadInput("give SRC, DST and RATE, as in: ryu-vswitch intent add h1 h2 50Mbps")
    with connect(arguments) as client:
        ends = (arguments.src, arguments.dst)
        _report(client.add(*ends, arguments.rate, dry_run=arguments.dry_run, **fields), arguments)


def _add_file(arguments: argparse.Namespace) -> None:
    from ryu_vswitch.network.documents import read_document

    batch = read_document(arguments.file)
    if isinstance(batch, dict):
        batch = batch.get("intents", [batch])
    if not isinstance(batch, list):
        raise BadInput(f"{arguments.file} should hold a list of intents")
    if arguments.view:
        batch = [{"view": arguments.view, **i} if isinstance(i, dict) else i for i in batch]
    with connect(arguments) as client:
        _print_list(client.add_batch(batch, dry_run=arguments.dry_run), arguments)
    bookings.note_dry_run(arguments)


def _list(arguments: argparse.Namespace) -> None:
    filters = bookings.given(arguments, ("state", "src", "dst", "view", "link"))
    with connect(arguments) as client:
        _print_list(client.intents(**filters), arguments)


def _set(arguments: argparse.Namespace) -> None:
    rate = arguments.named_rate if arguments.rate is None else arguments.rate
    with connect(arguments) as client:
        fields = bookings.changed_fields(arguments, client.intent)
        if rate is None and not fields:
            raise BadInput("give a RATE, or --max-rate, --start, --end, --for, --priority or --ttl")
        _report(client.change(arguments.id, rate, dry_run=arguments.dry_run, **fields), arguments)


def _remove_all(arguments: argparse.Namespace) -> None:
    with connect(arguments) as client:
        removed = client.remove_all()
    if arguments.json:
        print_json({"removed": removed})
    else:
        print(f"removed {removed} intent{'' if removed == 1 else 's'}")


def _remove(arguments: argparse.Namespace) -> None:
    if arguments.all == bool(arguments.ids):
        raise BadInput("give either the IDs to remove, or --all")
    if arguments.all:
        _remove_all(arguments)
        return
    with connect(arguments) as client:
        bookings.remove_each(client.remove, "intent", arguments)


def _show(arguments: argparse.Namespace) -> None:
    with connect(arguments) as client:
        intent, mapping = client.intent(arguments.id), client.explain(arguments.id)
    if arguments.json:
        print_json({**intent, "mapping": mapping})
        return
    in_view = [(f"{intent['view']} path", " > ".join(p["nodes"])) for p in mapping["view_paths"]]
    usage = bookings.usage_facts(intent["usage"])
    bookings.print_facts(intent, [*_terms(intent), *usage, *in_view, *_paths(intent)])
    bookings.print_entries(mapping["switches"])


def _report(intent: Booking, arguments: argparse.Namespace) -> None:
    bookings.report(intent, [*_terms(intent), *_paths(intent)], arguments)


def _ends(intent: Booking) -> str:
    return f"{intent['src']} {'<>' if intent['bidirectional'] else '>'} {intent['dst']}"


def _terms(intent: Booking) -> Facts:
    yield "traffic", f"{_ends(intent)}, {match_text(intent)}"
    rate, most = intent["rate_bps"], intent["max_connection_bps"]
    split = f" (split: at most {format_rate(most)} for one connection)" if 0 < most < rate else ""
    yield "reserved", format_rate(rate) + split
    if ceiling := intent.get("max_rate_bps"):
        yield "at most", format_rate(ceiling) + ("" if intent["borrows"] else " (not in force)")
    yield from bookings.shared_facts(intent)
    if intent["via"]:
        yield "via", ", ".join(intent["via"])
    for gateway in intent.get("gateways", ()):
        yield "gateway", gateway if isinstance(gateway, str) else " > ".join(gateway)
    if intent["max_hops"] is not None:
        yield "max hops", intent["max_hops"]
    yield from window_facts(intent)


def _paths(intent: Booking) -> Facts:
    for name, paths in (("path", intent["paths"]), ("backup", intent["backup_paths"])):
        for path in paths:
            yield name, f"{' > '.join(path['nodes'])}  ({format_rate(path['rate_bps'])})"


def _print_list(intents: Sequence[Booking], arguments: argparse.Namespace) -> None:
    columns = {"ENDS": _ends, "MATCH": match_text, "RESERVED": lambda i: format_rate(i["rate_bps"])}
    bookings.print_list("intent", intents, columns, arguments)
    warned = [intent for intent in intents if intent.get("warnings")]
    if warned and not arguments.json:
        others = f" and {len(warned) - 1} more" if warned[1:] else ""
        print(printable(f"warning for {warned[0]['id']}{others}: {warned[0]['warnings'][0]}"))
