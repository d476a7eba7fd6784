"""Names for the nodes of formats that number them and keep the name in a label."""

from __future__ import annotations

import re
from collections import Counter

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.readers.parsed import ParsedGraph, ParsedNode
from ryu_vswitch.network.values import counted, field_name, is_blank, read_name, shown

_SERIAL_NUMBER = re.compile(r"-?[0-9]+|n[0-9]+(?:::n[0-9]+)*")


def named_by_labels(parsed: ParsedGraph) -> ParsedGraph:
    """Where ids are serial numbers, name nodes by `label` or `name`; repeats become `label#id`."""
    if not all(_SERIAL_NUMBER.fullmatch(str(node.name)) for node in parsed.nodes):
        return parsed
    labels: dict[str, str] = {}
    nodes = []
    for node in parsed.nodes:
        serial, fields = str(node.name), dict(node.fields)
        if serial in labels:
            raise BadInput(f"{node.place}: node {shown(serial)} is defined twice")
        keys = {field_name(key): key for key, value in fields.items() if not is_blank(value)}
        key = keys.get("label", keys.get("name"))
        try:
            labels[serial] = serial if key is None else read_name(fields.pop(key), "the label")
        except BadInput as error:
            raise BadInput(f"{node.place}: {error}") from None
        nodes.append(ParsedNode(node.place, serial, fields))
    uses = Counter(labels.values())
    names = dict(labels)
    repeated = [serial for serial, label in labels.items() if uses[label] > 1]
    for serial in repeated:
        while names[serial] in uses:
            names[serial] += f"#{serial}"
    notes = list(parsed.notes)
    if repeated:
        notes.append(
            f"{counted(len(repeated), 'node')} share labels, so their ids were added, "
            f"as in {shown(names[repeated[0]])}"
        )
    edges = []
    for edge in parsed.edges:
        for role, end in (("source", edge.source), ("target", edge.target)):
            if str(end) not in names:
                fault = f"{role} is missing" if end is None else f"no node has the id {shown(end)}"
                raise BadInput(f"{edge.place}: {fault}")
        edges.append(edge._replace(source=names[str(edge.source)], target=names[str(edge.target)]))
    return ParsedGraph([node._replace(name=names[node.name]) for node in nodes], edges, notes)
