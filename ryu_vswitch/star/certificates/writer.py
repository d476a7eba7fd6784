"""Write the proof of a star. The format calls the components `pieces`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from ryu_vswitch.star.certificates import FORMAT, ROUTINGS
from ryu_vswitch.star.component import Component
from ryu_vswitch.star.core import RECEIVE, SEND, Route
from ryu_vswitch.star.templates.per_pair import paths_document


def write_certificate(components: Sequence[Component], unmerged: bool = False) -> dict[str, Any]:
    """With `unmerged`, the proof rests on no merge, since bookings can break the sound rule."""
    proofs = [
        {"ports": _ports(each), **(_unmerged if unmerged and each.core.merges else _merged)(each)}
        for each in components
    ]
    routings = {proof["routing"] for proof in proofs}
    version = min(version for version, known in ROUTINGS.items() if routings <= known)
    return {"format": FORMAT, "version": version, "pieces": proofs}


def _ports(component: Component) -> list[dict[str, Any]]:
    return [
        {
            "port": port.name,
            "part": component.problem.part_of[port.switch],
            "send_bps": component.rates[2 * position + SEND],
            "receive_bps": component.rates[2 * position + RECEIVE],
        }
        for position, port in enumerate(component.problem.ports)
    ]


def _merged(component: Component) -> dict[str, Any]:
    core, template = component.core, component.template
    return {
        "merges": [[merge.kept, merge.absorbed] for merge in core.merges],
        "scale": template.weights.scale,
        **template.document(core),
        "arcs": template.weights.document(core),
    }


def _unmerged(component: Component) -> dict[str, Any]:
    """Every pair's paths between the physical switches, and the weights of the physical links."""
    problem = component.problem
    core = problem.plain_core()
    arc_of = {link.id: arc for arc, bundle in enumerate(core.bundles) for link in bundle}
    weights: list[dict[int, Fraction]] = [{} for _ in core.bundles]
    for link, by_column in component.loads.by_link():
        total = weights[arc_of[link]]
        total.update({column: total.get(column, 0) + x for column, x in by_column.items()})
    arcs = []
    for tail, head, total in zip(core.tails, core.heads, weights):
        scale = math.lcm(*(weight.denominator for weight in total.values()))
        arc: dict[str, Any] = {"source": core.names[tail], "target": core.names[head]}
        for side, name in (SEND, "send"), (RECEIVE, "receive"):
            arc[name] = {
                core.names[c // 2]: int(x * scale) for c, x in total.items() if c % 2 == side
            }
        arcs.append({**arc, "scale": scale})
    paths: dict[tuple[int, int], list[Route]] = {}
    receivers = problem.at_switches(component.rates, RECEIVE)
    for source in problem.at_switches(component.rates, SEND):
        for target in (target for target in receivers if target != source):
            paths[core.node_of[source], core.node_of[target]] = [
                (tuple(arc_of[link] for link in path), share)
                for path, share in component.paths(source, target)
            ]
    return {"merges": [], "scale": 1, **paths_document(core, paths), "arcs": arcs}
