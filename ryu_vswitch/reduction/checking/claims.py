"""Read a view's document as the network that it claims the fabric can stand in for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network import from_node_link
from ryu_vswitch.network.model import Link, Network
from ryu_vswitch.network.units import MAX_RATE
from ryu_vswitch.network.values import shown


class Claim(NamedTuple):
    """`stands_for` gives a physical node for view nodes. It helps a proof, and is not trusted."""

    network: Network
    stands_for: dict[str, str]


def claim_of(fabric: Network, view: Network, members: Mapping[str, Any]) -> Claim:
    stands_for = {}
    for node, kind in view.nodes.items():
        if not view.is_switch(node):
            if fabric.nodes.get(node) is not kind:
                raise BadInput(
                    f"the view has a {kind.value} {shown(node)}, but the network has not"
                )
            stands_for[node] = node
            continue
        named = members.get(node)
        for member in [*named, node] if isinstance(named, (list, tuple)) else [node]:
            if isinstance(member, str) and member in fabric.nodes and fabric.is_switch(member):
                stands_for[node] = member
                break
    return Claim(view, stands_for)


def is_star(document: Any) -> bool:
    return isinstance(document, Mapping) and ("ports" in document or document.get("kind") == "star")


def read_claim(fabric: Network, document: Any) -> Claim:
    if is_star(document):
        return _star_claim(fabric, document.get("ports"))
    view = from_node_link(document, add_hosts=False)
    if not view.terminals() and fabric.terminals():
        raise BadInput("the view has no host, source or destination; give its nodes a `kind`")
    members = {node: fields.get("members") for node, fields in view.node_attributes.items()}
    return claim_of(fabric, view, members)


def _star_claim(fabric: Network, entries: Any) -> Claim:
    """One switch for each part, with an edge for each of a port's guaranteed rates."""
    if not isinstance(entries, list):
        raise BadInput("a star has a `ports` list")
    ports = {port.name: port for port in fabric.ports()}
    star = Network()
    hubs: dict[int, str] = {}
    members = {}
    for index, entry in enumerate(entries):
        place = f"ports[{index}]"
        name = entry.get("port") if isinstance(entry, Mapping) else entry
        if not isinstance(entry, Mapping) or not isinstance(name, str) or name not in ports:
            raise BadInput(f"{place}: the network has no edge port {shown(name)}")
        if f"{name}:send" in star.links:
            raise BadInput(f"{place}: port {shown(name)} is given twice")
        terminal, part = ports[name].terminal, _number({"part": 0, **entry}, "part", place)
        if part not in hubs:
            hubs[part] = f"star-{part}"
            while hubs[part] in fabric.nodes:
                hubs[part] += "'"
            star.add_node(hubs[part])
            members[hubs[part]] = [ports[name].switch]
        if terminal not in star.nodes:
            star.add_node(terminal, fabric.nodes[terminal])
        for side, ends in (("send", (terminal, hubs[part])), ("receive", (hubs[part], terminal))):
            star.add(Link(f"{name}:{side}", *ends, _number(entry, f"guaranteed_{side}_bps", place)))
    return claim_of(fabric, star, members)


def _number(entry: Mapping[str, Any], field: str, place: str) -> int:
    value = entry.get(field)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is not int or not 0 <= value <= MAX_RATE:
        raise BadInput(f"{place}: `{field}` must be a whole number up to 10^15, not {shown(value)}")
    return value
