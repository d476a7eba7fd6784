"""`ryu-vswitch minimize`, `tradeoff` and `braess`: the paper's planning tools."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable
from typing import Any

from ryu_vswitch.cli.common import add_command, argument_type, print_json, print_table, printable
from ryu_vswitch.cli.progress import working
from ryu_vswitch.cli.sources import add_source_options, checked_format, load_source
from ryu_vswitch.cli.verify import print_counterexample
from ryu_vswitch.errors import BadInput
from ryu_vswitch.network import Network, format_rate, parse_rate, save_network, unlimited_links
from ryu_vswitch.network.loading import source_path
from ryu_vswitch.network.text import check_writable
from ryu_vswitch.network.writers import FORMATS, output_format
from ryu_vswitch.reduction import attach_terminals, braess_edges, minimize, upgrade
from ryu_vswitch.reduction.allocation import without
from ryu_vswitch.reduction.options import KINDS, MEASURES, METHODS, RULES, Progress


def register(commands: Any) -> None:
    parser = add_command(
        commands,
        "minimize",
        _minimize,
        "print the same graph with the least capacities that carry the same traffic",
        [
            "minimize tree,2,3 --host-rate 10Mbps",
            "minimize campus --method wpp --output least.yaml",
            "minimize backbone.gml --source Paris --destination Rome --destination Oslo",
        ],
    )
    _add_network_options(parser)
    parser.add_argument(
        "--method",
        choices=METHODS,
        default="dag-opt",
        help="wpp: fastest, minimal on forests; dag-opt (default): minimal on DAGs; "
        "brute-force: always minimal, for small networks only",
    )
    parser.add_argument("--output", metavar="FILE", default="-", help="default: standard output")
    parser.add_argument("--format", choices=FORMATS, help="default: --output's suffix, else json")

    parser = add_command(
        commands,
        "tradeoff",
        _tradeoff,
        "add capacity greedily for a simpler view, until a star or the end of a budget",
        ["tradeoff ring,8", "tradeoff fattree,4 --budget 1Gbps --measure nodes --output up.json"],
    )
    _add_network_options(parser)
    _add_view_options(parser)
    add_measure_option(parser)
    parser.add_argument(
        "--budget",
        metavar="RATE",
        type=argument_type(parse_rate),
        help="the most capacity to add, each direction counted (default: no limit)",
    )
    parser.add_argument(
        "--new-links", action="store_true", help="allow a new link opposite a one-way link"
    )
    parser.add_argument("--output", metavar="FILE", help="write the upgraded topology")

    parser = add_command(
        commands,
        "braess",
        _braess,
        "find links that the view is smaller without, and what removing each costs",
        ["braess ring,4", "braess campus --limit 3 --json"],
    )
    _add_network_options(parser)
    _add_view_options(parser)
    parser.add_argument(
        "--limit", metavar="N", type=int, default=10, help="the most links to report (default: 10)"
    )


def add_measure_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--measure",
        choices=MEASURES,
        default="both",
        help="what the greedy choice tries to remove from the view (default: both)",
    )


def _add_network_options(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    for role, verb in (("source", "starts"), ("destination", "ends")):
        parser.add_argument(
            f"--{role}",
            metavar="SWITCH",
            action="append",
            default=[],
            help=f"traffic also {verb} at this switch, without limit; may be repeated",
        )


def _add_view_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--kind", choices=KINDS, default="bandwidth", help="default: bandwidth")
    parser.add_argument(
        "--rules",
        choices=RULES,
        default="sound",
        help="published: the paper's rules as worded, which can over-promise (default: sound)",
    )


def _load(arguments: argparse.Namespace) -> Network:
    network = load_source(arguments)
    if getattr(arguments, "rules", None) == "published":
        _note("the published rules can promise what the network cannot carry; see `verify`")
    if not arguments.source and not arguments.destination:
        return network
    if added := unlimited_links(network):
        _note("--source and --destination take the place of the unlimited hosts")
        ends = {node for name in added for node in network.links[name][1:3]}
        network = without(network, (), ends.difference(network.switches()))
    if not network.terminals() and not (arguments.source and arguments.destination):
        raise BadInput("with no hosts, give at least one --source and one --destination")
    return attach_terminals(network, arguments.source, arguments.destination)


def _check_output(arguments: argparse.Namespace) -> None:
    paths = source_path(arguments.file), arguments.output
    if all(map(os.path.isfile, paths)) and os.path.samefile(*paths):
        raise BadInput("--output would overwrite FILE; name another file")
    check_writable(arguments.output)


def _note(text: str) -> None:
    print(f"note: {printable(text)}", file=sys.stderr)


def _percent_done(task: str, show: Callable[[str], None]) -> Progress:
    return lambda done, total: show(f"{task}, {100 * done // total}%")


def _minimize(arguments: argparse.Namespace) -> None:
    form = checked_format(arguments)
    _check_output(arguments)
    network = _load(arguments)
    with working(arguments.method) as show:
        least = minimize(network, arguments.method, _percent_done(arguments.method, show))
    for note in least.notes[len(network.notes) :]:
        _note(note)
    save_network(least, arguments.output, form)
    before, after = (sum(each.capacities().values()) for each in (network, least))
    if arguments.json and arguments.output != "-":
        print_json({"output": arguments.output, "before_bps": before, "after_bps": after})
    else:
        print(f"capacity: {format_rate(before)}, now {format_rate(after)}", file=sys.stderr)


def _tradeoff(arguments: argparse.Namespace) -> None:
    if arguments.output == "-":
        raise BadInput("standard output shows the upgrades; give --output a file")
    if arguments.output:
        output_format(arguments.output)
        _check_output(arguments)
    if arguments.output and arguments.headroom:
        raise BadInput("--output would write capacities less the headroom; leave out --headroom")
    network = _load(arguments)
    with working("trying merges") as show:
        added, upgraded, view, steps = upgrade(
            network,
            arguments.budget,
            kind=arguments.kind,
            rules=arguments.rules,
            measure=arguments.measure,
            new_links=arguments.new_links,
            progress=_percent_done("trying merges", show),
        )
    if arguments.output:
        save_network(upgraded, arguments.output)
        print(f"wrote {printable(arguments.output)}", file=sys.stderr)
    links = [upgraded.links[name] for name in added]
    reduced = view.network
    is_star = not any(
        edge.source != edge.target and all(map(reduced.is_switch, (edge.source, edge.target)))
        for edge in reduced.links.values()
    )
    if arguments.json:
        upgrades = [
            {
                "link": link.id,
                "source": link.source,
                "target": link.target,
                "extra_bps": added[link.id],
                "new": link.id not in network.links,
            }
            for link in links
        ]
        curve = [
            {"extra_bps": extra, "nodes": nodes, "edges": edges} for extra, nodes, edges in steps
        ]
        print_json(
            {
                "extra_bps": steps[-1].added,
                "star": is_star,
                "upgrades": upgrades,
                "steps": curve,
                "view": view.document(),
            }
        )
        return
    print_table(("ADDED", "NODES", "EDGES"), [(format_rate(step[0]), *step[1:]) for step in steps])
    if links:
        print()
        print_table(
            ("LINK", "FROM", "TO", "ADD", "TO MAKE"),
            [
                (*link[:3], format_rate(added[link.id]), format_rate(link.capacity))
                for link in links
            ],
        )
    share = steps[-1].added / (sum(network.capacities().values()) or 1)
    outcome = "a star" if is_star else f"{len(reduced.switches())} switches ({_why_not(arguments)})"
    print(f"\nAdding {format_rate(steps[-1].added)} ({share:.0%}) leaves {outcome}.")


def _why_not(arguments: argparse.Namespace) -> str:
    if arguments.budget is not None:
        return "the budget buys no further merge"
    if arguments.kind == "routing":
        return "a routing view merges only across single links; try --kind bandwidth"
    return "one-way links need a link back; try --new-links"


def _braess(arguments: argparse.Namespace) -> None:
    network = _load(arguments)
    with working("removing links") as show:
        progress = _percent_done("removing links", show)
        found = braess_edges(network, arguments.kind, arguments.rules, arguments.limit, progress)
    if arguments.json:
        edges = [
            {
                "links": list(edge.links),
                "source": network.links[edge.links[0]].source,
                "target": network.links[edge.links[0]].target,
                "switches_saved": edge.switches_saved,
                "free": {"confirmed": True, "refuted": False}.get(edge.verdict.outcome),
                "most_lost_bps": edge.most_lost,
                "lost_allocation": edge.verdict.document().get("allocation"),
            }
            for edge in found
        ]
        print_json({"edges": edges})
        return
    if not found:
        print("The view is no smaller without any one link.")
    for links, saved, verdict, most_lost in found:
        name, source, target = map(printable, network.links[links[0]][:3])
        cost = {
            "confirmed": "This costs no allocation anything.",
            "refuted": f"This costs an allocation up to {format_rate(most_lost)}. For example:",
            "undecided": f"This may cost an allocation up to {format_rate(most_lost)}.",
        }[verdict.outcome]
        arrow = "<->" if len(links) > 1 else "->"
        fewer = f"{saved} switch{'' if saved == 1 else 'es'} fewer"
        print(f"Without {source} {arrow} {target} ({name}), the view has {fewer}. {cost}")
        print_counterexample(verdict)
        print()
