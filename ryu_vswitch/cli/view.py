"""`ryu-vswitch view`: a topology file, or the running fabric, as a smaller network."""

from __future__ import annotations

import argparse
import json
import math
import os
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Optional, TypeVar

from ryu_vswitch.cli.common import add_command, argument_type, print_json, printable
from ryu_vswitch.cli.progress import working
from ryu_vswitch.cli.remote import add_remote_options, connect
from ryu_vswitch.cli.sources import add_source_options, checked_format, load_source
from ryu_vswitch.cli.tables import print_star, print_view
from ryu_vswitch.cli.times import add_window_options, window_fields, window_text
from ryu_vswitch.errors import BadInput
from ryu_vswitch.network import Network, parse_rate, to_node_link, unlimited_links
from ryu_vswitch.network.loading import source_path
from ryu_vswitch.network.model import UNLIMITED
from ryu_vswitch.network.nodelink import Document
from ryu_vswitch.network.text import check_writable, write_text
from ryu_vswitch.network.values import shown
from ryu_vswitch.network.writers import FORMATS, render

Value = TypeVar("Value")

_DEFAULT_TIME_LIMIT = 60.0
_FILE_OPTIONS = ("default_capacity", "host_rate", "weight", "fixed", "time_limit")
_CONTROLLER_OPTIONS = ("api", "token", "token_file", "ca_file")
_STAR_OPTIONS = ("weight", "fixed", "time_limit", "certificate")


class _Result(NamedTuple):
    view: Document
    # These two are costly, and most runs want neither.
    fabric: Callable[[], Document]
    certificate: Optional[Callable[[], Document]] = None
    unlimited_ports: frozenset[str] = frozenset()


def register(commands: Any) -> None:
    parser = add_command(
        commands,
        "view",
        _view,
        "show a topology file, or the running fabric, as one big switch or a smaller network",
        [
            "view                      (the running controller's star)",
            "view --start 20:00 --for 2h",
            "view fattree,4",
            "view campus --kind bandwidth --output campus.svg",
            "view sndlib/geant --default-capacity 10Gbps --certificate geant-proof.json",
            "view dumbbell --weight h1=3 --fixed h2=10Mbps --json",
        ],
    )
    add_source_options(parser, optional=True)
    parser.add_argument(
        "--kind",
        choices=("star", "routing", "bandwidth"),
        default="star",
        help="star (default): one big switch; routing: a path is one physical path; "
        "bandwidth: parallel links add up",
    )
    parser.add_argument(
        "--rules",
        choices=("sound", "published"),
        default="sound",
        help="published: the paper's rules as worded, which can over-promise (default: sound)",
    )
    parser.add_argument(
        "--output", metavar="FILE", help="also write the view; an SVG has the fabric beside it"
    )
    parser.add_argument(
        "--format",
        choices=FORMATS,
        help="default: --output's suffix; without --output, print this in place of the table",
    )
    star = parser.add_argument_group("the star (PORT is a port's name, or a host's)")
    star.add_argument(
        "--weight",
        metavar="PORT=N",
        action="append",
        type=argument_type(_assignment(_weight)),
        help="raise this port N times as fast as the others; may be repeated",
    )
    star.add_argument(
        "--fixed",
        metavar="PORT=RATE",
        action="append",
        type=argument_type(_assignment(parse_rate)),
        help="give this port exactly this figure; may be repeated",
    )
    star.add_argument(
        "--time-limit",
        metavar="SECONDS",
        type=argument_type(_number),
        help=f"stop the solver and show the best star so far (default: {_DEFAULT_TIME_LIMIT:g})",
    )
    star.add_argument("--certificate", metavar="FILE", help="write the proof that `verify` checks")
    add_window_options(parser)
    add_remote_options(parser)


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number <= 10**6:
        raise BadInput(f"{shown(text)} is not a number from 0 to 1,000,000")
    return number


def _weight(text: str) -> float:
    if (number := _number(text)) == 0:
        raise BadInput("a weight is above 0; --fixed PORT=0bps gives a port nothing")
    return number


def _assignment(parse: Callable[[str], Value]) -> Callable[[str], tuple[str, Value]]:
    def split(text: str) -> tuple[str, Value]:
        name, _, value = text.rpartition("=")
        if not name.strip():
            raise BadInput(f"{shown(text)} is not of the form PORT=VALUE")
        return name.strip(), parse(value)

    return split


def _view(arguments: argparse.Namespace) -> None:
    if arguments.format and not arguments.output:
        arguments.output = "-"
    form = checked_format(arguments) if arguments.output else None
    _check_options(arguments)
    result = _of_controller(arguments) if arguments.file is None else _of_file(arguments)
    files = {}
    with working("preparing the output"):
        if arguments.certificate and result.certificate:
            files[arguments.certificate] = json.dumps(result.certificate()) + "\n"
        if form:
            files[arguments.output] = _rendered(result, form)
    for path, text in files.items():
        write_text(path, text)
        if path != "-":
            print(f"wrote {printable(path)}", file=sys.stderr)
    if "-" in files:
        return
    if arguments.json:
        print_json(result.view)
    elif arguments.kind == "star":
        print_star(result.view, result.unlimited_ports)
    else:
        print_view(result.view)
    if result.view.get("start") and not arguments.json:
        print(f"What is available holds {window_text(result.view)}.")


def _check_options(arguments: argparse.Namespace) -> None:
    """An option that would be ignored is an error, and so is any fault we can find early."""

    def refuse(options: Sequence[str], why: str) -> None:
        for option in options:
            if getattr(arguments, option) is not None:
                raise BadInput(f"--{option.replace('_', '-')} {why}")

    published = arguments.rules == "published"
    if arguments.file is None:
        why = "needs FILE; the controller's views follow its own settings"
        refuse(_FILE_OPTIONS, why)
        if arguments.headroom or published:
            raise BadInput(f"{'--rules published' if published else '--headroom'} {why}")
    else:
        refuse(_CONTROLLER_OPTIONS, "is for the running controller; leave out either it or FILE")
        if window_fields(arguments):
            raise BadInput("a file has no bookings, so a window is for the running controller")
    if arguments.kind != "star":
        refuse(_STAR_OPTIONS, "is for --kind star")
    elif published:
        raise BadInput("--rules published is for --kind routing or bandwidth")
    outputs = [path for path in (arguments.output, arguments.certificate) if path]
    source = source_path(arguments.file or "")
    taken = [source] if os.path.isfile(source) else []
    for path in outputs:
        if os.path.realpath(path) in map(os.path.realpath, taken):
            raise BadInput(f"{shown(path)} is named twice, so it would be overwritten")
        check_writable(path)
        taken.append(path)


def _of_controller(arguments: argparse.Namespace) -> _Result:
    client = connect(arguments)
    return _Result(
        client.view(arguments.kind, **window_fields(arguments)), client.topology, client.certificate
    )


def _of_file(arguments: argparse.Namespace) -> _Result:
    network = load_source(arguments)
    if arguments.kind == "star":
        return _star_of(network, arguments)
    from ryu_vswitch.reduction import reduce

    with working("reducing the network"):
        document = reduce(network, arguments.kind, arguments.rules).document()
    added = set(unlimited_links(network))
    for edge in document["edges"]:
        if edge["id"] in added:
            edge[UNLIMITED] = True
    notes = list(network.notes)
    if arguments.rules == "published":
        notes.append("the published rules can promise what the network cannot carry; see `verify`")
        print(f"note: {notes[-1]}", file=sys.stderr)
    return _Result({**document, "notes": notes}, lambda: to_node_link(network))


def _star_of(network: Network, arguments: argparse.Namespace) -> _Result:
    from ryu_vswitch.star import best_star

    weights = _by_port(network, arguments.weight or (), "--weight")
    fixed = _by_port(network, arguments.fixed or (), "--fixed")
    limit = _DEFAULT_TIME_LIMIT if arguments.time_limit is None else arguments.time_limit
    with working("solving for the star", limit):
        star = best_star(network, weights or None, fixed or None, limit)
        # Versions count a controller's changes, and a file has none.
        document = {"kind": "star", "version": 0, **star.document(), "notes": network.notes}
    added = set(unlimited_links(network))
    unlimited = frozenset(port.name for port in network.ports() if port.ingress in added)
    return _Result(document, lambda: to_node_link(network), star.certificate, unlimited)


def _by_port(network: Network, pairs: Sequence[tuple[str, Value]], option: str) -> dict[str, Value]:
    """A host's name stands for each of its ports."""
    values: dict[str, Value] = {}
    ports = network.ports()
    for name, value in pairs:
        named = [port.name for port in ports if name in (port.name, port.terminal)]
        if not named:
            such = (
                f", such as {shown(ports[0].name)} or {shown(ports[0].terminal)}" if ports else ""
            )
            raise BadInput(f"{option}: {shown(name)} is not an edge port or a host{such}")
        if values.keys() & named:
            raise BadInput(f"{option}: {shown(name)} is given twice")
        values.update(dict.fromkeys(named, value))
    return values


def _rendered(result: _Result, form: str) -> str:
    view = result.view
    fabric = result.fabric() if view["kind"] == "star" or form == "svg" else {}
    if view["kind"] == "star":
        view = {**view, **_star_graph(view, fabric)}
    if form != "svg":
        return render(view, form)
    from ryu_vswitch.network.drawing import draw

    return draw(fabric, view, frozenset(view.get("limiting_links", ())))


def _star_graph(star: Document, fabric: Document) -> Document:
    """The star as node-link: a switch for each part, and a host for each port."""
    ports = star["ports"]
    uses = Counter(host for port in ports for host in port["hosts"])
    uses.update(port["port"] for port in ports)
    switch_of = {
        edge.get(f"{end}_port"): edge[end]
        for edge in fabric["edges"]
        for end in ("source", "target")
    }
    parts = list(dict.fromkeys(port.get("part", 1) for port in ports))
    hubs: dict[int, dict[str, Any]] = {}
    for part in parts:
        name = "star" if len(parts) == 1 else f"star {part}"
        while name in uses:
            name += "*"
        hubs[part] = {"id": name, "kind": "switch", "members": []}
    nodes, edges = list(hubs.values()), []
    for port in ports:
        hub, hosts = hubs[port.get("part", 1)], port["hosts"]
        name = hosts[0] if len(hosts) == 1 and uses[hosts[0]] == 1 else port["port"]
        nodes.append({"id": name, "kind": "host", "members": list(hosts)})
        if port["port"] in switch_of and switch_of[port["port"]] not in hub["members"]:
            hub["members"].append(switch_of[port["port"]])
        ways = {"send": (name, hub["id"], "receive"), "receive": (hub["id"], name, "send")}
        edges += [
            {
                "id": f"{port['port']}:{way}",
                "source": source,
                "target": target,
                "capacity_bps": port[f"guaranteed_{way}_bps"],
                "available_bps": port[f"available_{way}_bps"],
                "reverse": f"{port['port']}:{back}",
            }
            for way, (source, target, back) in ways.items()
        ]
    if len(parts) == 1:
        nodes[0]["members"] = [n["id"] for n in fabric["nodes"] if n.get("kind") == "switch"]
    return {"directed": True, "multigraph": True, "graph": {}, "nodes": nodes, "edges": edges}
