"""`ryu-vswitch experiment`: the paper's Tables I and II, and a plot of the trade-off."""

from __future__ import annotations

import argparse
import importlib.util
import os
import sys
from collections.abc import Sequence
from typing import Any, Optional

from ryu_vswitch.cli.common import add_command, print_json, print_table, printable
from ryu_vswitch.cli.progress import working
from ryu_vswitch.cli.simplify import add_measure_option
from ryu_vswitch.errors import BadInput
from ryu_vswitch.network import save_network
from ryu_vswitch.network.text import check_writable
from ryu_vswitch.reduction import PAPER_GRAPHS, paper_dag, paper_fabric
from ryu_vswitch.reduction.experiments.evaluation import STARTS, evaluate
from ryu_vswitch.reduction.experiments.families import MBPS
from ryu_vswitch.reduction.options import KINDS, RULES

FORMAT_VERSION = 1
_FAMILIES = tuple(dict.fromkeys(name.partition("-")[0] for name in PAPER_GRAPHS))
_PLOT_SUFFIXES = (".svg", ".png", ".pdf")

Row = dict[str, Any]


def register(commands: Any) -> None:
    parser = add_command(
        commands,
        "experiment",
        _experiment,
        "repeat the paper's evaluation: Tables I and II on seeded graphs of its families",
        ["experiment --plot tradeoff.svg", "experiment swdc hypercube-32 --rules sound --seed 3"],
    )
    parser.add_argument(
        "graphs",
        metavar="GRAPH",
        nargs="*",
        help=f"a family, or one of {', '.join(PAPER_GRAPHS)} (default: all, in about two minutes)",
    )
    parser.add_argument("--rules", choices=RULES, help="default: both")
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="default: 0")
    add_measure_option(parser)
    parser.add_argument(
        "--plot",
        metavar="FILE",
        help="draw capacity added against view size, as SVG, PNG or PDF (needs the plot extra)",
    )
    parser.add_argument(
        "--save-graphs",
        metavar="DIR",
        help="also write each graph there as node-link, as a DAG and as a duplex fabric",
    )


def _experiment(arguments: argparse.Namespace) -> None:
    names = _chosen(arguments.graphs)
    rule_sets = (arguments.rules,) if arguments.rules else ("published", "sound")
    if arguments.plot:
        _check_plot(arguments.plot)
    if arguments.save_graphs:
        _save_graphs(names, arguments.seed, arguments.save_graphs)
    rows = []
    with working("evaluating") as show:
        for number, name in enumerate(names, 1):
            show(f"evaluating {name}, {number} of {len(names)}")
            rows.append(evaluate(name, arguments.seed, rule_sets, arguments.measure))
    if arguments.json:
        settings = {"version": FORMAT_VERSION, "seed": arguments.seed, "measure": arguments.measure}
        print_json({**settings, "graphs": rows})
    else:
        print("Sizes are nodes/edges/capacity in Mbit/s. The paper's ratios are in brackets.")
        for print_one in (_print_table_1, _print_table_2):
            for rules in rule_sets:
                print_one(rows, rules)
    if arguments.plot:
        _plot(rows, rule_sets, arguments.plot)
        print(f"wrote {printable(arguments.plot)}", file=sys.stderr)


def _chosen(words: Sequence[str]) -> list[str]:
    for word in words:
        if word not in (*PAPER_GRAPHS, *_FAMILIES):
            raise BadInput(
                f"there is no graph {word[:40]!r}; give a family ({', '.join(_FAMILIES)}) "
                "or a name from --help"
            )
    return [n for n in PAPER_GRAPHS if not words or n in words or n.partition("-")[0] in words]


def _save_graphs(names: Sequence[str], seed: int, folder: str) -> None:
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise BadInput(f"cannot make the folder {folder!r}: {error.strerror}") from None
    for name in names:
        save_network(paper_dag(name, seed), os.path.join(folder, f"{name}-dag.json"))
        save_network(paper_fabric(name, seed), os.path.join(folder, f"{name}-fabric.json"))


def _size(cell: Row) -> str:
    return f"{cell['nodes']}/{cell['edges']}/{cell['capacity_bps'] // MBPS}"


def _ratio(part: int, whole: int, papers: Optional[float]) -> str:
    return f"{part / whole:.0%} [{'-' if papers is None else format(papers, '.0%')}]"


def _print_table_1(rows: Sequence[Row], rules: str) -> None:
    print(f"\nTable I, {rules} rules: capacity planning, then each view from each starting point")
    header = ["GRAPH", "ORIGINAL", "WPP", "DAG-OPT"]
    for kind in KINDS:
        header += [kind.upper(), "AFTER WPP", "AFTER DAG-OPT", "NODES LEFT"]
    lines = []
    for row in rows:
        original, paper = row["original"], row["paper"]
        line = [row["graph"], _size(original)]
        for method in STARTS[1:]:
            capacity = row[method]["capacity_bps"]
            share = _ratio(capacity, original["capacity_bps"], paper[method])
            line.append(f"{capacity // MBPS} {share}")
        for kind in KINDS:
            cells = row[rules][kind]
            line += [_size(cells[start]) for start in STARTS]
            line.append(
                _ratio(cells["dag-opt"]["nodes"], original["nodes"], paper[f"{kind}_nodes"])
            )
        lines.append(line)
    print_table(header, lines)


def _print_table_2(rows: Sequence[Row], rules: str) -> None:
    print(f"\nTable II, {rules} rules: capacity added after DAG-OPT to reach a star")
    header = ["GRAPH", "ORIGINAL", "DAG-OPT"]
    for kind in KINDS:
        header += [kind.upper(), "ADDED", "OF ORIGINAL", "RESULT"]
    lines = []
    for row in rows:
        line = [row["graph"], _size(row["original"]), row["dag-opt"]["capacity_bps"] // MBPS]
        for kind in KINDS:
            start, end = row[rules][kind]["dag-opt"], row[rules][kind]["tradeoff"]
            added, capacity = end["added_bps"], row["original"]["capacity_bps"]
            line += [
                _size(start),
                added // MBPS,
                _ratio(added, capacity, row["paper"][f"{kind}_added"]),
                _size(end) + ("" if end["star"] else " (no star)"),
            ]
        lines.append(line)
    print_table(header, lines)


def _check_plot(path: str) -> None:
    if not path.casefold().endswith(_PLOT_SUFFIXES):
        raise BadInput(f"--plot takes a file that ends in {', '.join(_PLOT_SUFFIXES)}")
    if importlib.util.find_spec("matplotlib") is None:
        raise BadInput("--plot needs Matplotlib: pip install 'ryu-vswitch[plot]'")
    check_writable(path)


def _plot(rows: Sequence[Row], rule_sets: Sequence[str], path: str) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    figure = Figure(figsize=(2 + 4.5 * len(rule_sets), 7.5), layout="constrained")
    grid = figure.subplots(len(KINDS), len(rule_sets), sharey=True, squeeze=False)
    for kind, panels in zip(KINDS, grid):
        for rules, panel in zip(rule_sets, panels):
            for row in rows:
                family, original = row["graph"].partition("-")[0], row["original"]
                curve = row[rules][kind]["tradeoff"]["curve"]
                panel.step(
                    [100 * added / original["capacity_bps"] for added, _ in curve],
                    [100 * nodes / original["nodes"] for _, nodes in curve],
                    where="post",
                    color=f"C{_FAMILIES.index(family)}",
                    label=family,
                    linewidth=1,
                )
            panel.set_title(f"{kind} view, {rules} rules")
            panel.grid(alpha=0.3)
    figure.supxlabel("capacity added (% of the original)")
    figure.supylabel("nodes in the view (% of the original)")
    lines = {line.get_label(): line for line in grid[0][0].get_lines()}
    figure.legend(lines.values(), lines.keys(), loc="outside right center")
    # No date and no random ids, so that the same run writes the same file.
    undated = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}.get(path[-4:].casefold())
    try:
        with matplotlib.rc_context({"svg.hashsalt": "ryu-vswitch", "svg.fonttype": "none"}):
            figure.savefig(path, metadata=undated)
    except OSError as error:
        raise BadInput(f"cannot write {path!r}: {error.strerror}") from None
