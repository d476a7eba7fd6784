"""Write the proof of a star. Version 1 of the format calls the components `pieces`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ryu_vswitch.star.certificates import FORMAT, VERSION
from ryu_vswitch.star.component import Component
from ryu_vswitch.star.core import RECEIVE, SEND


def write_certificate(components: Sequence[Component]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "pieces": [_component(component) for component in components],
    }


def _component(component: Component) -> dict[str, Any]:
    core, weights = component.core, component.template.weights
    arcs: list[dict[str, Any]] = [
        {"source": core.names[tail], "target": core.names[head], "send": {}, "receive": {}}
        for tail, head in zip(core.tails, core.heads)
    ]
    for arc, column, value in zip(*(array.tolist() for array in weights[:3])):
        node, side = divmod(column, 2)
        arcs[arc]["send" if side == SEND else "receive"][core.names[node]] = value
    ports = [
        {
            "port": port.name,
            "part": component.problem.part_of[port.switch],
            "send_bps": component.rates[2 * position + SEND],
            "receive_bps": component.rates[2 * position + RECEIVE],
        }
        for position, port in enumerate(component.problem.ports)
    ]
    return {
        "ports": ports,
        "merges": [[merge.kept, merge.absorbed] for merge in core.merges],
        "scale": weights.scale,
        **component.template.document(core),
        "arcs": arcs,
    }
