"""REPETITA's `.graph` files: a table of nodes, then one of directed edges."""

from __future__ import annotations

import io
import re
from typing import Any, NamedTuple, Optional

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.limits import check_size
from ryu_vswitch.network.readers.labels import named_by_labels
from ryu_vswitch.network.readers.parsed import ParsedEdge, ParsedGraph, ParsedNode
from ryu_vswitch.network.values import counted, read_capacity, shown, typed_number

_HEADING = re.compile(r"(NODES|EDGES|DEMANDS)(?:\s+([0-9]{1,9}))?", re.IGNORECASE)
_COLUMNS = {"NODES": "label x y", "EDGES": "label src dest weight bw delay"}
_KILOBIT = 1000


class _Table(NamedTuple):
    place: str
    announced: Optional[int]
    rows: list[tuple[str, list[str]]]


def is_repetita(head: str) -> bool:
    return bool(re.search(r"(?im)^[ \t]*NODES[ \t0-9]*\n\s*label\s+x\s+y\b", head))


def parse_repetita(text: str) -> ParsedGraph:
    tables = _tables(text)
    parsed = ParsedGraph()
    # Edges name a node by its position in the table.
    for position, (place, (label, x, y)) in enumerate(tables["NODES"].rows):
        fields: dict[str, Any] = {"label": label, "x": typed_number(x), "y": typed_number(y)}
        parsed.nodes.append(ParsedNode(place, position, fields))
    for place, (_, source, target, weight, bandwidth, delay) in tables["EDGES"].rows:
        try:
            fields = {"capacity_bps": read_capacity(bandwidth, _KILOBIT)}
        except BadInput as error:
            raise BadInput(f"{place}: bw {error}") from None
        fields.update(weight=typed_number(weight), delay=f"{delay}us")
        parsed.edges.append(ParsedEdge(place, source, target, True, fields))
    return named_by_labels(parsed)


def _tables(text: str) -> dict[str, _Table]:
    tables: dict[str, _Table] = {}
    name = ""
    for number, line in enumerate(io.StringIO(text), 1):
        place, line = f"line {number}", line.strip()
        if not line or line.startswith("#"):
            continue
        if heading := _HEADING.fullmatch(line):
            name = heading[1].upper()
            if name == "DEMANDS":
                raise BadInput(f"{place}: these are REPETITA's demands; name the .graph file")
            if name in tables:
                raise BadInput(f"{place}: a second {name} table; a file holds one")
            tables[name] = _Table(place, int(heading[2]) if heading[2] else None, [])
            continue
        if not name:
            raise BadInput(f"{place}: a REPETITA graph begins with NODES, not {shown(line)}")
        cells, columns = line.split(), _COLUMNS[name].split()
        if len(cells) != len(columns):
            raise BadInput(f"{place}: expected `{_COLUMNS[name]}`, found {shown(line)}")
        if line.casefold().split() != columns:
            tables[name].rows.append((place, cells))
            count = len(tables[name].rows)
            check_size(count if name == "NODES" else 0, count)
    for name in _COLUMNS:
        if name not in tables:
            raise BadInput(f"there is no {name} table")
        place, announced, rows = tables[name]
        if announced not in (None, len(rows)):
            raise BadInput(f"{place}: {name} {announced} heads {counted(len(rows), 'row')}")
    return tables
