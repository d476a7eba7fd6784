"""`ryu-vswitch plan`: the capacity to add for a larger star."""

from __future__ import annotations

import argparse
import io
import math
import os
import sys
from fractions import Fraction
from typing import Any

from ryu_vswitch.cli.common import add_command, argument_type, print_json, print_table, printable
from ryu_vswitch.cli.progress import working
from ryu_vswitch.cli.remote import add_remote_options, connect
from ryu_vswitch.cli.sources import add_source_options, checked_format, load_source
from ryu_vswitch.errors import BadInput
from ryu_vswitch.network import Network, format_rate, from_node_link, parse_rate, save_network
from ryu_vswitch.network.loading import source_path
from ryu_vswitch.network.text import check_writable
from ryu_vswitch.network.values import shown
from ryu_vswitch.network.writers import FORMATS


def register(commands: Any) -> None:
    parser = add_command(
        commands,
        "plan",
        _plan,
        "find the least added capacity that gives every port its line rate",
        [
            "plan                      (the running fabric)",
            "plan ring,6 --output upgraded.json",
            "plan sndlib/polska --default-capacity 10Gbps --host-rate 10Gbps --budget 20Gbps",
            "plan ring,6 --cost s1,s2=5",
        ],
    )
    add_source_options(parser, optional=True)
    # Left out, it is 0 for a file and the controller's own for the running fabric.
    parser.set_defaults(headroom=None)
    parser.add_argument(
        "--method",
        choices=("optimal", "greedy"),
        default="optimal",
        help="optimal (default): a linear program; greedy: the paper's, which ignores costs",
    )
    parser.add_argument(
        "--budget",
        metavar="RATE",
        type=argument_type(parse_rate),
        help="the best star for at most this much, each direction counted and times its cost",
    )
    parser.add_argument(
        "--cost",
        metavar="LINK=N",
        action="append",
        default=[],
        type=argument_type(_cost),
        help="the price of a bit/s on a link (default: its `cost`, or 1); LINK is a link's id, a "
        "port or SWITCH,SWITCH, and the last two cover both directions; may be repeated",
    )
    parser.add_argument(
        "--time-limit",
        metavar="SECONDS",
        type=argument_type(_number),
        default=120.0,
        help="stop the solver and show the best plan so far (default: 120)",
    )
    parser.add_argument("--output", metavar="FILE", help="write the upgraded topology")
    parser.add_argument("--format", choices=FORMATS, help="default: --output's suffix")
    add_remote_options(parser)


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise BadInput(f"{shown(text)} is not a number of 0 or more")
    return number


def _cost(text: str) -> tuple[str, float]:
    link, _, price = text.rpartition("=")
    if not link.strip():
        raise BadInput(f"{shown(text)} is not of the form LINK=N")
    return link.strip(), _number(price)


def _plan(arguments: argparse.Namespace) -> None:
    from ryu_vswitch.star import plan_upgrades

    if arguments.format and not arguments.output:
        arguments.output = "-"
    form = checked_format(arguments) if arguments.output else None
    _check_options(arguments)
    network, headroom = _installed(arguments)
    with working("planning", arguments.time_limit):
        plan = plan_upgrades(
            network,
            arguments.budget,
            _by_link(network, arguments.cost),
            method=arguments.method,
            headroom=headroom,
            time_limit=arguments.time_limit,
        )
    if arguments.output:
        save_network(plan.network, arguments.output, form)
        if arguments.output == "-":
            return
        print(f"wrote {printable(arguments.output)}", file=sys.stderr)
    if arguments.json:
        print_json({**plan.document(), "notes": network.notes})
    else:
        _print_plan(plan.document())


def _check_options(arguments: argparse.Namespace) -> None:
    """An option that would be ignored is an error, and so is any fault we can find early."""
    if arguments.file is None:
        options, why = ["default_capacity", "host_rate"], "needs FILE"
    else:
        options = ["api", "token", "token_file", "ca_file"]
        why = "is for the running controller; leave out either it or FILE"
    for option in options:
        if getattr(arguments, option) is not None:
            raise BadInput(f"--{option.replace('_', '-')} {why}")
    if arguments.cost and arguments.method == "greedy":
        raise BadInput("--cost is for --method optimal; the paper's greedy ignores costs")
    output = arguments.output
    if output == "-" and arguments.json:
        raise BadInput("--json and the topology both want standard output; name a file")
    if output:
        paths = [output, source_path(arguments.file or "")]
        if all(map(os.path.isfile, paths)) and os.path.samefile(*paths):
            raise BadInput(f"{shown(output)} is the input, which would be overwritten")
        check_writable(output)


def _installed(arguments: argparse.Namespace) -> tuple[Network, Fraction]:
    """The network at its raw capacities, since those are what is bought, and its headroom."""
    if arguments.file is not None:
        raw = argparse.Namespace(**{**vars(arguments), "headroom": 0})
        return load_source(raw), arguments.headroom or Fraction(0)
    topology = connect(arguments).topology()
    if not topology["nodes"]:
        raise BadInput("the controller has no switches yet, so there is nothing to plan")
    in_force = Fraction(str(topology.get("graph", {}).get("headroom", 0)))
    network = from_node_link(topology, add_hosts=False)
    return network, in_force if arguments.headroom is None else arguments.headroom


def _by_link(network: Network, costs: list[tuple[str, float]]) -> dict[str, float]:
    prices: dict[str, float] = {}
    for name, price in costs:
        named = [
            link.id
            for link in network.links.values()
            if name in (link.id, link.source_port, link.target_port)
            or name in (f"{link.source},{link.target}", f"{link.target},{link.source}")
        ]
        if not named:
            raise BadInput(f"--cost: {shown(name)} is not a link, a port or two linked switches")
        prices.update(dict.fromkeys(named, price))
    return prices


def _print_plan(plan: dict[str, Any]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name may have letters that the locale cannot show.
        sys.stdout.reconfigure(errors="backslashreplace")
    if plan["upgrades"]:
        rates = ("capacity_bps", "extra_bps", "new_capacity_bps")
        print_table(
            ["LINK", "FROM", "TO", "NOW", "ADD", "THEN"],
            (
                [u["link"], u["source"], u["target"], *(format_rate(u[rate]) for rate in rates)]
                for u in plan["upgrades"]
            ),
        )
        cost = ""
        if plan["cost"] != plan["extra_bps"]:
            cost = f", which costs as much as {format_rate(round(plan['cost']))} at a price of 1"
        print(f"\nAdd {format_rate(plan['extra_bps'])}, each direction counted{cost}.")
    else:
        print("Nothing to add.")
    if plan["line_rate"]:
        print(f"Every port {'then ' if plan['upgrades'] else ''}has its line rate.")
    else:
        print(f"The lowest figure below line rate is {format_rate(plan['star']['least_bps'])}.")
    if plan["star"]["parts"] > 1:
        print(
            f"The fabric is in {plan['star']['parts']} parts, and no plan adds links to join them."
        )
    if plan["method"] == "optimal" and not plan["optimal"]:
        print("This plan is certified, but a better one may exist; try a longer --time-limit.")
