"""The paper's evaluation (Tables I and II) on seeded graphs of its families."""

from __future__ import annotations

from typing import Any, Optional

from ryu_vswitch.network.model import Network
from ryu_vswitch.reduction.allocation import without
from ryu_vswitch.reduction.experiments.families import paper_dag
from ryu_vswitch.reduction.greedy.tradeoff import upgrade
from ryu_vswitch.reduction.options import KINDS
from ryu_vswitch.reduction.planning.minimize import minimize
from ryu_vswitch.reduction.view import reduce

STARTS = ("original", "wpp", "dag-opt")

# From the paper's Table I: capacity at first, after WPP and after DAG-OPT; then nodes at first,
# and in the routing and bandwidth views after DAG-OPT.
_PAPER_TABLE_1 = {
    "fattree-320": (12670, 9169, 1780, 330, 61, 53),
    "fattree-320b": (7535, 5258, 5089, 328, 143, 133),
    "jellyfish-40": (21721, 20504, 20504, 50, 36, 36),
    "jellyfish-40b": (21795, 20443, 20443, 50, 36, 36),
    "jellyfish-50": (28827, 27258, 27258, 60, 42, 41),
    "vl2-57": (1021, 694, 663, 67, 18, 18),
    "vl2-92": (1725, 1163, 1163, 102, 25, 22),
    "vl2-102": (1604, 883, 883, 112, 18, 13),
    "swdc-32": (6010, 5132, 5132, 42, 19, 18),
    "swdc-16": (2658, 2170, 2170, 26, 11, 11),
    "swdc-8": (752, 486, 486, 18, 5, 5),
    "dragonfly-55": (14091, 12733, 12660, 65, 37, 34),
    "powerlaw-50": (7937, 2207, 2181, 60, 13, 13),
    "powerlaw-100": (16617, 2138, 2039, 110, 13, 12),
    "powerlaw-200": (32758, 4196, 2999, 210, 15, 15),
    "hypercube-256": (83227, 78565, 78527, 266, 204, 202),
    "hypercube-128": (37820, 35201, 35201, 138, 104, 104),
    "hypercube-32": (5955, 5239, 5185, 42, 23, 23),
}
# From its Table II: capacity at first, and that added for a routing and for a bandwidth star.
_PAPER_TABLE_2 = {
    "fattree-320": (12670, 916, 236),
    "fattree-320b": (7535, 3886, 1189),
    "jellyfish-40": (21721, 14708, 7253),
    "jellyfish-50": (28827, 17213, 9700),
    "jellyfish-60": (34936, 28769, 11354),
    "vl2-57": (1021, 207, 102),
    "vl2-92": (1725, 385, 73),
    "vl2-102": (1604, 142, 31),
    "swdc-32": (6010, 999, 596),
    "swdc-16": (2658, 126, 126),
    "swdc-8": (752, 0, 0),
    "dragonfly-55": (14091, 6023, 1857),
    "powerlaw-50": (7937, 221, 221),
    "powerlaw-100": (16617, 0, 0),
    "powerlaw-200": (32758, 335, 331),
    "hypercube-512": (189832, 234913, 99767),
    "hypercube-256": (83227, 77254, 26286),
    "hypercube-32": (5955, 1513, 503),
}


def evaluate(name: str, seed: int, rule_sets: tuple[str, ...], measure: str) -> dict[str, Any]:
    """One graph's rows in both tables, as JSON values."""
    original = paper_dag(name, seed)
    starts = {"original": original}
    for method in STARTS[1:]:
        planned = minimize(original, method)
        idle = {link for link, capacity in planned.capacities().items() if not capacity}
        starts[method] = _without_idle_switches(without(planned, idle))
    row: dict[str, Any] = {"graph": name, "paper": _paper_ratios(name)}
    row.update({start: _size(network) for start, network in starts.items()})
    for rules in rule_sets:
        row[rules] = {kind: _evaluate_view(starts, kind, rules, measure) for kind in KINDS}
    return row


def _evaluate_view(
    starts: dict[str, Network], kind: str, rules: str, measure: str
) -> dict[str, Any]:
    cells: dict[str, Any] = {
        start: _size(reduce(network, kind, rules, plan_capacity=False).network)
        for start, network in starts.items()
    }
    result = upgrade(starts["dag-opt"], kind=kind, rules=rules, measure=measure, new_links=True)
    cells["tradeoff"] = {
        **_size(result.view.network),
        "added_bps": sum(result.added.values()),
        "star": len(result.view.network.switches()) <= 1,
        "curve": [[step.added, step.nodes] for step in result.steps],
    }
    return cells


def _without_idle_switches(network: Network) -> Network:
    idle = {s for s in network.switches() if not network.incoming[s] and not network.outgoing[s]}
    return without(network, (), idle)


def _size(network: Network) -> dict[str, int]:
    return {
        "nodes": len(network.nodes),
        "edges": len(network.links),
        "capacity_bps": sum(network.capacities().values()),
    }


def _paper_ratios(name: str) -> dict[str, Optional[float]]:
    ratios: dict[str, Optional[float]] = dict.fromkeys(
        ("wpp", "dag-opt", "routing_nodes", "bandwidth_nodes", "routing_added", "bandwidth_added")
    )
    if name in _PAPER_TABLE_1:
        capacity, wpp, optimal, nodes, routing, bandwidth = _PAPER_TABLE_1[name]
        ratios.update({"wpp": wpp / capacity, "dag-opt": optimal / capacity})
        ratios.update(routing_nodes=routing / nodes, bandwidth_nodes=bandwidth / nodes)
    if name in _PAPER_TABLE_2:
        capacity, routing, bandwidth = _PAPER_TABLE_2[name]
        ratios.update(routing_added=routing / capacity, bandwidth_added=bandwidth / capacity)
    return ratios
