"""Measure the star: its figures beside ECMP's, its cost at scale, and upgrade plans.

    python benchmarks/star.py [topohub] [large] [scale] [plans] [--rows FILE] [--topology FILE]...

Needs the `topohub` extra. Times are CPU seconds of this process. Every star is checked against
its certificate, and a failed check ends the run.
"""

from __future__ import annotations

import argparse
import json
import os
import pickle
import random
import statistics
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from scipy.optimize import linear_sum_assignment

from ryu_vswitch.network import Network, from_networkx, load_network
from ryu_vswitch.reduction import paper_fabric
from ryu_vswitch.star import best_star, check_certificate, plan_upgrades, quick_star
from ryu_vswitch.star.problem import problems_of
from ryu_vswitch.star.templates.ecmp import pair_shares, split_weights
from ryu_vswitch.star.templates.template import SCALE

UNIT = 10**9
# The solver's limit is wall time. This one is out of reach, so a busy machine changes no figure.
PATIENCE = 1800.0
SHOWN = ("abilene", "polska", "nobel-us", "geant", "germany50")
FAMILIES = (
    "swdc-8",
    "swdc-16",
    "swdc-32",
    "hypercube-32",
    "jellyfish-40",
    "powerlaw-50",
    "powerlaw-100",
    "dragonfly-55",
    "vl2-57",
    "vl2-92",
)


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    started = time.process_time()
    result = work(*arguments, **options)
    return result, time.process_time() - started


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def least(figures: Any) -> float:
    return min(*figures.send.values(), *figures.receive.values()) / UNIT


def ecmp_figure(network: Network) -> float:
    """The equal figure that ECMP truly allows: each arc's worst permutation is an assignment."""
    figure = np.inf
    for problem in problems_of(network):
        core = problem.plain_core()
        size = len(core.names)
        pairs = np.array([(s, d) for d in range(size) for s in range(size) if s != d])
        shares = np.zeros((len(core.tails), size, size))
        for _, pair, arc, share in pair_shares(core, split_weights(core), pairs):
            shares[arc, pairs[pair, 0], pairs[pair, 1]] = share / SCALE
        for matrix, capacity in zip(shares, core.capacities):
            worst = matrix[linear_sum_assignment(matrix, maximize=True)].sum()
            figure = min(figure, capacity / UNIT / worst)
    return float(figure)


def measure_network(name: str, network: Network) -> dict[str, Any]:
    quick, quick_seconds = timed(quick_star, network)
    best, seconds = timed(best_star, network, time_limit=PATIENCE)
    figure, ecmp = least(check_certificate(network, best.certificate())), ecmp_figure(network)
    return {
        "network": name,
        "switches": len(network.switches()),
        "ecmp": ecmp,
        "quick": least(check_certificate(network, quick.certificate())),
        "star": figure,
        "gain": figure / ecmp,
        "gap": best.document()["gap"],
        "final": best.final,
        "quick_seconds": quick_seconds,
        "seconds": seconds,
    }


def topohub_rows(log: Path) -> list[dict[str, Any]]:
    import topohub

    folder = Path(topohub.__file__).with_name("data")
    with log.open("a+") as file:
        file.seek(0)
        rows = {known["network"]: known for known in map(json.loads, file)}
        for path in sorted([*folder.glob("sndlib/*.json"), *folder.glob("topozoo/*.json")]):
            name = f"{path.parent.name}/{path.stem}"
            if name not in rows and len((network := load_network(name, UNIT)).switches()) <= 100:
                rows[name] = measure_network(name, network)
                print(json.dumps(rows[name]), file=file, flush=True)
    return list(rows.values())


def measure_topohub(arguments: argparse.Namespace) -> None:
    rows = topohub_rows(Path(arguments.rows))
    heading("network", "switches", "ECMP", "quick star", "star", "gap", "time")
    for name in SHOWN:
        (r,) = (r for r in rows if r["network"] == f"sndlib/{name}")
        figures = (f"{r[column]:.4f}" for column in ("ecmp", "quick", "star"))
        row(r["network"], r["switches"], *figures, f"{r['gap']:.1%}", f"{r['seconds']:.2f} s")

    def spread(chosen: Sequence[dict[str, Any]], column: str) -> str:
        values = [r[column] for r in chosen]
        return f"{statistics.median(values):.2f} ({min(values):.2f} to {max(values):.2f})"

    heading("set", "certified", "finished", "gain over ECMP", "gap under 1%", "quick, s", "star, s")
    for family in ("sndlib", "topozoo"):
        chosen = [r for r in rows if r["network"].startswith(family)]
        row(
            family,
            len(chosen),
            sum(r["final"] for r in chosen),
            spread(chosen, "gain"),
            sum(r["gap"] < 0.01 for r in chosen),
            spread(chosen, "quick_seconds"),
            spread(chosen, "seconds"),
        )


def measure_large(arguments: argparse.Namespace) -> None:
    heading("random regular", "ECMP", "star", "two-phase gap", "gap to any routing", "time")
    for degree in (4, 8):
        network = from_networkx(nx.random_regular_graph(degree, 200, seed=1), UNIT)
        star, seconds = timed(best_star, network)
        figure, facts = least(check_certificate(network, star.certificate())), star.document()
        row(
            f"200 switches of degree {degree}",
            f"{ecmp_figure(network):.4f}",
            f"{figure:.4f}",
            f"{facts['two_phase_gap']:.1%}",
            f"{facts['gap']:.1%}",
            f"{seconds:.0f} s",
        )


def measure_scale(arguments: argparse.Namespace) -> None:
    heading("fabric", "switches", "hosts", "least figure", "quick_star", "available", "pickled")
    rng = random.Random(0)
    for source in ("fattree,8", "fattree,16", "fattree,32", *arguments.topology):
        whole = load_network(source, UNIT, UNIT)
        cut = next(
            link for link in whole.outgoing[whole.ports()[0].switch] if whole.is_switch(link.target)
        )
        broken = whole.with_capacities({cut.id: 0, cut.reverse or cut.id: 0})
        for label, network in (Path(source).name, whole), ("with a link down", broken):
            runs = [timed(quick_star, network) for _ in range(3)]
            star = runs[0][0]
            check_certificate(network, star.certificate())
            # Every link is short, which is the most work for `available`.
            free = {link: rng.randint(c // 2, c) for link, c in network.capacities().items()}
            available = statistics.median(timed(star.available, free)[1] for _ in range(5))
            row(
                label,
                len(network.switches()),
                len(network.terminals()),
                f"{least(star):.4f}",
                f"{statistics.median(seconds for _, seconds in runs) * 1000:.0f} ms",
                f"{available * 1000:.1f} ms",
                f"{len(pickle.dumps(star)) / 1e6:.2f} MB",
            )


def measure_plans(arguments: argparse.Namespace) -> None:
    heading("fabric", "installed", "optimal", "greedy", "greedy / optimal", "optimal's time")
    fabrics = {f"sndlib/{name}": load_network(f"sndlib/{name}", UNIT, UNIT) for name in SHOWN[:3]}
    fabrics.update({name: paper_fabric(name, 0, UNIT, UNIT) for name in FAMILIES})
    for name, network in fabrics.items():
        installed = sum(link.capacity for p in problems_of(network) for link in p.links)
        plan, seconds = timed(plan_upgrades, network, time_limit=PATIENCE)
        plans = [plan, plan_upgrades(network, method="greedy", time_limit=0)]
        for each in plans:
            assert least(check_certificate(each.network, each.star.certificate())) == 1
        optimal, greedy = (sum(each.added.values()) / UNIT for each in plans)
        ratio = f"{greedy / optimal:.1f}" if optimal > 1e-3 else "-"
        row(name, installed // UNIT, f"{optimal:.3f}", f"{greedy:.0f}", ratio, f"{seconds:.2f} s")


def main() -> None:
    parts = {
        "topohub": measure_topohub,
        "large": measure_large,
        "scale": measure_scale,
        "plans": measure_plans,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument(
        "--rows",
        metavar="FILE",
        default=os.devnull,
        help="keep a JSON line for each topohub network; a later run resumes from it",
    )
    parser.add_argument(
        "--topology", metavar="FILE", action="append", default=[], help="also measure at scale"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in arguments.parts or parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
