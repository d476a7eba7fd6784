"""`topology`, `capacity`, `drain`, `undrain` and `events`: operating a running fabric."""

from __future__ import annotations

import argparse
import json
import sys
import time
from typing import TYPE_CHECKING, Any, Optional

from ryu_vswitch.cli.common import add_command, argument_type, print_json, print_table, printable
from ryu_vswitch.cli.remote import add_remote_options, connect
from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.units import format_rate, parse_rate

if TYPE_CHECKING:
    from ryu_vswitch.api.documents import HostNode, SwitchNode

_SOURCES = {
    "api": "set by hand",
    "file": "topology file",
    "shaping": "shaping",
    "mirrored": "shaping, mirrored",
    "port": "port speed",
    "guess": "a guess",
}
_TARGET = "a switch, or a link by its id or one of its ports"


def register(commands: Any) -> None:
    summary = "show the running fabric's switches, hosts and links"
    examples = ["topology", "topology --json > fabric.json"]
    topology = add_command(commands, "topology", _topology, summary, examples)

    examples = ["capacity s1-eth2 100Mbps", "capacity s1-eth2 auto"]
    capacity = add_command(commands, "capacity", _capacity, "set what a port can carry", examples)
    capacity.add_argument("port", metavar="PORT")
    capacity.add_argument(
        "rate",
        metavar="RATE",
        type=argument_type(_rate_or_auto),
        help="with a unit; or `auto`, for the topology file's figure or the port's speed",
    )

    summary = "move intents off a switch or link, or list what is drained"
    examples = ["drain s2 --dry-run", "drain s1-eth2", "drain"]
    drain = add_command(commands, "drain", _drain, summary, examples)
    drain.add_argument("name", nargs="?", metavar="NAME", help=_TARGET)
    drain.add_argument("--dry-run", action="store_true", help="show who would move or not fit")

    summary = "put a drained switch or link back in use"
    undrain = add_command(commands, "undrain", _undrain, summary, ["undrain s2"])
    undrain.add_argument("name", metavar="NAME", help=_TARGET)

    examples = ["events", "events --type intent --count 1 --json"]
    events = add_command(commands, "events", _events, "follow changes live", examples, False)
    events.add_argument("--json", action="store_true", help="print one JSON document a line")
    events.add_argument("--type", action="append", choices=("intent", "slice", "topology", "view"))
    events.add_argument("--after", metavar="ID", help="resume after the event with this id")
    events.add_argument("--count", type=int, metavar="N", help="stop after this many")

    for parser in (topology, capacity, drain, undrain, events):
        add_remote_options(parser)


def _rate_or_auto(text: str) -> Optional[int]:
    return None if text == "auto" else parse_rate(text)


def _topology(arguments: argparse.Namespace) -> None:
    with connect(arguments) as client:
        topology = client.topology()
    if arguments.json:
        print_json(topology)
        return
    for warning in topology["graph"]["warnings"]:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    nodes = topology["nodes"]
    if not nodes:
        print("No switch has connected.")
        return
    print_table(["SWITCH", "DPID", "STATE"], (_switch(n) for n in nodes if n["kind"] == "switch"))
    print()
    ports = (node for node in nodes if node["kind"] == "host")
    print_table(["EDGE PORT", "HOST", "MAC", "ADDRESSES"], (r for n in ports for r in _hosts(n)))
    print()
    print_table(
        ["LINK", "FROM", "TO", "CAPACITY", "BOOKED", "CAPACITY FROM", ""],
        (
            [
                *(link["id"], link["source"], link["target"]),
                *(format_rate(link["capacity_bps"]), format_rate(link["booked_bps"])),
                _SOURCES[link["capacity_source"]],
                "drained" if link["drained"] else "",
            ]
            for link in topology["edges"]
        ),
    )


def _switch(node: SwitchNode) -> list[str]:
    state = ["connected" if node["connected"] else "disconnected"]
    state += ["no meters"] * (not node["meters"]) + ["drained"] * node["drained"]
    return [node["id"], node["dpid"], ", ".join(state)]


def _hosts(node: HostNode) -> list[list[str]]:
    return [
        [node["port"], host["name"], host["mac"] or "", " ".join(host["addresses"])]
        for host in node["hosts"]
    ] or [[node["port"], "(none seen)", "", ""]]


def _capacity(arguments: argparse.Namespace) -> None:
    with connect(arguments) as client:
        port = client.set_capacity(arguments.port, arguments.rate)
    if arguments.json:
        print_json(port)
    else:
        rate, source = format_rate(port["capacity_bps"]), _SOURCES[port["capacity_source"]]
        print(f"{printable(port['port'])} carries {rate} ({source})")


def _drain(arguments: argparse.Namespace) -> None:
    if arguments.name is None:
        _list_drains(arguments)
        return
    with connect(arguments) as client:
        outcome = client.drain(arguments.name, dry_run=arguments.dry_run)
    if arguments.json:
        print_json(outcome)
        return
    slices = outcome.get("slices") or {"moved": [], "suspended": []}
    moved = [*outcome["moved"], *(f"slice {id}" for id in slices["moved"])]
    suspended = [(each["id"], each["reason"]) for each in outcome["suspended"]]
    suspended += [(f"slice {each['id']}", each["reason"]) for each in slices["suspended"]]
    name = printable(outcome["target"])
    if arguments.dry_run:
        print(f"Draining {name} would move {len(moved)} and suspend {len(suspended)}.")
    else:
        print(f"Drained {name}: {len(moved)} moved, {len(suspended)} suspended.")
    rows = [[id, "moved"] for id in moved]
    rows += [[id, f"suspended ({reason})"] for id, reason in suspended]
    if rows:
        print_table(["INTENT", "OUTCOME"], rows)


def _list_drains(arguments: argparse.Namespace) -> None:
    with connect(arguments) as client:
        drains = client.drains()
    if arguments.json:
        print_json({"drains": drains})
    else:
        print("\n".join(map(printable, drains)) or "Nothing is drained.")


def _undrain(arguments: argparse.Namespace) -> None:
    with connect(arguments) as client:
        client.undrain(arguments.name)
    if arguments.json:
        print_json({"undrained": arguments.name})
    else:
        print(f"{printable(arguments.name)} is back in use")


def _events(arguments: argparse.Namespace) -> None:
    if arguments.count is not None and arguments.count < 1:
        raise BadInput("--count is at least 1")
    with connect(arguments) as client:
        for number, event in enumerate(client.events(arguments.after, arguments.type or ()), 1):
            if arguments.json:
                print(json.dumps(event._asdict()), flush=True)
            else:
                facts = " ".join(f"{k}={v}" for k, v in event.data.items() if v is not None)
                print(time.strftime("%H:%M:%S"), f"{event.type:8}", printable(facts), flush=True)
            if number == arguments.count:
                return
