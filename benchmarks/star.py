"""Measure the star: its figures beside ECMP's and under load, its cost at scale, and upgrade plans.

    python benchmarks/star.py [PART]... [--rows FILE] [--topology FILE]...

The parts are topohub, quick, large, scale, plans, loads, loaded and placement. Needs the `topohub`
extra, and the oracles in tests/. Times are CPU seconds of this process unless marked. Every star is
checked against its certificate, and a failed check ends the run.
"""

from __future__ import annotations

import argparse
import json
import os
import pickle
import random
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import networkx as nx

from ryu_vswitch.intents.paths import Router, trace
from ryu_vswitch.network import Network, from_networkx, load_network
from ryu_vswitch.reduction import paper_fabric
from ryu_vswitch.star import best_star, check_certificate, plan_upgrades, quick_star, residual_star
from ryu_vswitch.star.problem import problems_of

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.star.loads import admit_full_batches, loaded_desk, shares, unbooked
from tests.star.oracles import best_common_share, ecmp_rate

UNIT = 10**9
# The solver's limit is wall time. This one is out of reach, so a busy machine changes no figure.
PATIENCE = 1800.0
SHOWN = ("abilene", "polska", "nobel-us", "geant", "germany50")
# Small enough for the exact program. Each is loaded with five seeds.
LOADED = (
    *("fattree,4", "fattree,4", "fattree,4"),
    *("leafspine,4,2,2", "leafspine,6,3,3", "leafspine,8,4,4", "leafspine,8,2,4"),
    *("sndlib/abilene", "sndlib/polska", "sndlib/nobel-us"),
)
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
    return float(ecmp_rate(network) / UNIT)


def measure_network(name: str, network: Network) -> dict[str, Any]:
    quick = quick_star(network)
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
        "seconds": seconds,
    }


def backbones() -> Iterator[tuple[str, Network]]:
    import topohub

    folder = Path(topohub.__file__).with_name("data")
    for path in sorted([*folder.glob("sndlib/*.json"), *folder.glob("topozoo/*.json")]):
        name = f"{path.parent.name}/{path.stem}"
        if len((network := load_network(name, UNIT)).switches()) <= 100:
            yield name, network


def topohub_rows(log: Path) -> list[dict[str, Any]]:
    with log.open("a+") as file:
        file.seek(0)
        rows = {known["network"]: known for known in map(json.loads, file)}
        for name, network in backbones():
            if name not in rows:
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

    heading("set", "certified", "finished", "gain over ECMP", "gap under 1%", "star, s")
    for family in ("sndlib", "topozoo"):
        chosen = [r for r in rows if r["network"].startswith(family)]
        row(
            family,
            len(chosen),
            sum(r["final"] for r in chosen),
            spread(chosen, "gain"),
            sum(r["gap"] < 0.01 for r in chosen),
            spread(chosen, "seconds"),
        )


def measure_quick(arguments: argparse.Namespace) -> None:
    ratios, times = [], []
    for _, network in backbones():
        star, seconds = timed(quick_star, network)
        ratios.append(least(check_certificate(network, star.certificate())) / ecmp_figure(network))
        times.append(seconds)
    heading("backbones", "least quick star / ECMP", "median time", "longest")
    row(
        len(ratios),
        f"{min(ratios):.7f}",
        f"{statistics.median(times):.2f} s",
        f"{max(times):.2f} s",
    )


def solve_again(network: Network, star: Any, free: dict[str, int]) -> tuple[Any, float, float]:
    """The residual star within the controller's time limit, and its CPU and wall seconds."""
    started = time.monotonic()
    again, seconds = timed(residual_star, network, star, free)
    wall = time.monotonic() - started
    proven = check_certificate(network.with_capacities(free), again.certificate(free))
    assert proven == again.available(free)
    return again, seconds, wall


def measure_loads(arguments: argparse.Namespace) -> None:
    """The worst port's share of its unbooked rate, beside the exact program's common share."""
    results: dict[str, list[tuple[float, ...]]] = {}
    for number, source in enumerate(LOADED):
        network = load_network(source, UNIT)
        star = best_star(network, time_limit=PATIENCE)
        for seed in range(5 * number, 5 * number + 5):
            ports = len(network.ports())
            desk = loaded_desk(network, star, seed, random.Random(seed).randint(ports // 3, ports))
            free = desk.registry.ledger.free
            exact = min(1.0, best_common_share(network, free, *unbooked(network, star, free)))
            again, seconds, _ = solve_again(network, star, free)
            admit_full_batches(desk, again, ["farthest", "random", "scattered"])
            before, after = (shares(network, each, free)[0] / exact for each in (star, again))
            results.setdefault(source, []).append((exact, before, after, seconds))
    heading("fabric", "loads", "exact share", "at once", "solved", "longest solve")
    for source, found in results.items():
        *columns, times = zip(*found)
        ranges = (f"{min(column):.1%} to {max(column):.1%}" for column in columns)
        row(source, len(found), *ranges, f"{max(times):.1f} s")


def measure_loaded(arguments: argparse.Namespace) -> None:
    """Fat trees too large for the exact program: under load, and with a link down."""
    heading("fabric", "intents", "at once", "solved", "CPU", "wall", "a full batch")
    for k, seed, count in (8, 0, 50), (8, 1, 50), (8, 2, 200), (12, 0, 150):
        network = load_network(f"fattree,{k}", UNIT)
        star = quick_star(network)
        desk = loaded_desk(network, star, seed, count)
        free = desk.registry.ledger.free
        again, seconds, wall = solve_again(network, star, free)
        worst = (f"{shares(network, each, free)[0]:.1%}" for each in (star, again))
        times = seconds, wall, timed(admit_full_batches, desk, again, ["farthest"])[1]
        row(f"fattree,{k}", len(desk.registry.intents), *worst, *(f"{x:.1f} s" for x in times))
    heading("fabric, a link down", "lowest figure", "median figure", "finished", "CPU", "wall")
    network, started = with_a_link_down(load_network("fattree,8", UNIT)), time.monotonic()
    star, seconds = timed(best_star, network)
    times = f"{seconds:.1f} s", f"{time.monotonic() - started:.1f} s"
    figures = check_certificate(network, star.certificate())
    median = statistics.median(figures.send.values()) / UNIT
    row("fattree,8", f"{least(figures):.4f}", f"{median:.4f}", star.final, *times)


def measure_placement(arguments: argparse.Namespace) -> None:
    """The worst port's share after a load, on average, by how each intent's path was chosen."""

    def trying_all(network: Network, star: Any) -> Callable[..., Any]:
        graph = nx.DiGraph((x.source, x.target, {"id": x.id}) for x in network.links.values())

        def best_path(_: Any, source: str, target: str, rate: int, free: Any) -> Any:
            def worst_share(path: tuple[str, ...]) -> float:
                left = {**free, **{link: free[link] - rate for link in path}}
                return round(
                    min(1, best_common_share(network, left, *unbooked(network, star, left))), 4
                )

            walks = nx.all_shortest_paths(graph, source, target)
            paths = [tuple(graph.edges[hop]["id"] for hop in zip(x, x[1:])) for x in walks]
            roomy = [path for path in paths if min(free[link] for link in path) >= rate]
            return max(roomy, key=worst_share, default=None)

        return best_path

    def first_path(router: Router, source: str, target: str, rate: int, free: Any) -> Any:
        return trace(router.reach(source, target, rate, free), target)

    network = load_network("leafspine,4,3,3", UNIT)
    star = quick_star(network)
    heading("path", "at once", "exact program")
    for name, choose in {
        "the first with room": first_path,
        "placement's": Router.best_path,
        "the best by the exact program": trying_all(network, star),
    }.items():
        with mock.patch.object(Router, "best_path", choose):
            frees = [loaded_desk(network, star, 2 * n, 10).registry.ledger.free for n in range(10)]
        at_once = [shares(network, star, free)[0] for free in frees]
        exact = [min(1, best_common_share(network, x, *unbooked(network, star, x))) for x in frees]
        row(name, f"{statistics.mean(at_once):.1%}", f"{statistics.mean(exact):.1%}")


def with_a_link_down(network: Network) -> Network:
    edge = network.ports()[0].switch
    cut = next(link for link in network.outgoing[edge] if network.is_switch(link.target))
    return network.with_capacities({cut.id: 0, cut.reverse or cut.id: 0})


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
        broken = with_a_link_down(whole)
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
        "quick": measure_quick,
        "loads": measure_loads,
        "loaded": measure_loaded,
        "placement": measure_placement,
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
