"""CSV edge lists, as spreadsheets export them."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple, Optional

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.limits import check_size
from ryu_vswitch.network.readers.build import CAPACITY_FIELDS
from ryu_vswitch.network.readers.parsed import ParsedEdge, ParsedGraph, ParsedNode
from ryu_vswitch.network.units import parse_rate
from ryu_vswitch.network.values import field_name, read_flag, read_name, shown

_DELIMITERS = ",;\t| "
_ROWS_ABOVE_HEADER = 50
_END = "\uffff\uffff"
_SYNONYMS = {
    **dict.fromkeys(("src", "from", "node1", "node_1", "node_a"), "source"),
    **dict.fromkeys(("dst", "dest", "destination", "to", "node2", "node_2", "node_b"), "target"),
    **dict.fromkeys(("bandwidth", "speed", "rate"), "capacity"),
    "src_port": "source_port",
    "dst_port": "target_port",
}
_UNIT_IN_HEADING = re.compile(
    r"(?:link[ _-])?(?:capacity|bw|bandwidth|speed|rate)(?:[ _-]in)?([ _(\[-]+)([^()\[\]]+)[)\]]?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?[0-9.,' \u00a0\u202f]+(?:[eE][-+]?[0-9]+)?")
# One mark before three digits: a decimal mark, or a thousands mark.
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}(?![0-9.,])")
_DECIMAL_MARK = re.compile(r"(?:0|[0-9]+(?![.,][0-9]{3}(?![0-9])))([.,])[0-9]+(?![0-9.,])")


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Column(NamedTuple):
    name: str
    unit: str = ""


def parse_edge_list(text: str) -> ParsedGraph:
    parsed = ParsedGraph()
    delimiter, header = _find_header(text)
    if header is None:
        columns = [_Column("source"), _Column("target"), _Column("capacity")]
        parsed.notes.append("there is no header, so the columns are source, target and capacity")
    else:
        columns = _columns(header)
    records = []
    for row in _rows(text, delimiter):
        # Joined exports repeat the header.
        if header is None or (row.line > header.line and row.cells != header.cells):
            records.append((f"line {row.line}", _record(row, columns)))
            check_size(0, len(records))
    # A row of units may stand below the header.
    first = records[0][1] if records else {}
    unit = first.get("capacity", "").strip("()[]")
    if _is_unit(unit) and not {"source", "target"} & first.keys():
        columns = [_Column(c.name, unit) if c.name == "capacity" else c for c in columns]
        del records[0]
    if records and _is_total(records[-1][1]):
        parsed.notes.append(f"ignored the total on {records.pop()[0]}")
    if not records:
        raise BadInput("there are no links below the header")
    decimal_mark = _decimal_mark([record for _, record in records], delimiter)
    nodes: dict[str, ParsedNode] = {}
    for place, record in records:
        try:
            source, target = (_take_node(nodes, place, record, end) for end in ("source", "target"))
            for column in columns:
                if column.name in record and column.name in (*CAPACITY_FIELDS, "cost"):
                    cell = _with_decimal_point(record[column.name], decimal_mark)
                    bare = column.unit and _NUMBER.fullmatch(cell)
                    record[column.name] = f"{cell} {column.unit}" if bare else cell
            # Gephi has a Type column, and so have many inventories, for something else.
            directed = record.get("type", "").casefold() == "directed"
            directed = read_flag(record.pop("directed", directed), "`directed`")
        except BadInput as error:
            raise BadInput(f"{place}: {error}") from None
        parsed.edges.append(ParsedEdge(place, source, target, directed, record))
    parsed.nodes = list(nodes.values())
    parsed.notes += _likely_slips(nodes)
    return parsed


def has_header(text: str) -> bool:
    try:
        return _find_header(text)[1] is not None
    except BadInput:
        return False


def _rows(text: str, delimiter: str, whole: bool = True) -> Iterator[_Row]:
    """The rows that hold something. Unless the text is `whole`, it may end inside quotes."""
    # Only a quotation mark left open can draw this last line into a cell.
    lines = io.StringIO(f"{text}\n{_END}")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if whole and cells != [_END]:
                    raise BadInput(f"line {line}: the quotation mark is never closed")
                return
            # A spreadsheet pads rows with empty cells, and pasted text brings invisible marks.
            cells = [cell.strip("\ufeff\u200b").strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and (not cells[0].startswith("#") or _is_header(cells)):
                yield _Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise BadInput(f"line {line}: not valid CSV: {error}") from None


def _find_header(text: str) -> tuple[str, Optional[_Row]]:
    head = text[: 2**16]
    samples = {
        delimiter: list(islice(_rows(head, delimiter, whole=False), _ROWS_ABOVE_HEADER + 1))
        for delimiter in _DELIMITERS
    }
    for delimiter, rows in samples.items():
        for row in rows:
            if _is_header(row.cells) and (delimiter != " " or row is rows[0]):
                return delimiter, row
    # Commas are tried last: with another delimiter, they are decimal marks.
    for delimiter in ";\t|, ":
        rows = samples[delimiter]
        if rows and all(len(row.cells) in (2, 3) for row in rows):
            if {"source", "target", *CAPACITY_FIELDS} & set(map(_heading, rows[0].cells)):
                break
            return delimiter, None
    raise BadInput(
        f"the first {_ROWS_ABOVE_HEADER} rows have no header with `source` and `target` columns"
    )


def _heading(cell: str) -> str:
    name = field_name(cell.lstrip("#"))
    return _SYNONYMS.get(name, name)


def _is_header(cells: list[str]) -> bool:
    return {"source", "target"} <= {_heading(cell) for cell in cells}


def _columns(header: _Row) -> list[_Column]:
    columns: dict[object, _Column] = {}
    for position, cell in enumerate(header.cells):
        column = _Column(_heading(cell))
        found = _UNIT_IN_HEADING.fullmatch(unicodedata.normalize("NFKC", cell))
        if found and column.name not in CAPACITY_FIELDS:
            unit = found[2].strip()
            if _is_unit(unit):
                column = _Column("capacity", unit)
            elif found[1].strip(" _-"):
                raise BadInput(f"line {header.line}: the column {shown(cell)} has an unknown unit")
        if column.name in columns:
            raise BadInput(f"line {header.line}: two columns give {shown(column.name)}")
        columns[column.name or position] = column
    return list(columns.values())


def _is_unit(text: str) -> bool:
    try:
        parse_rate(f"1 {text}")
    except BadInput:
        return False
    return True


def _is_total(record: dict[str, Any]) -> bool:
    ends = [record[end] for end in ("source", "target") if end in record]
    return len(ends) == 1 and ends[0].casefold().rstrip(":") in ("total", "sum")


def _record(row: _Row, columns: list[_Column]) -> dict[str, Any]:
    if len(row.cells) > len(columns):
        raise BadInput(
            f"line {row.line}: {len(row.cells)} cells for {len(columns)} columns; "
            "put a value that holds the delimiter, such as a decimal comma, in quotes"
        )
    return {column.name: cell for column, cell in zip(columns, row.cells) if column.name and cell}


def _decimal_mark(records: list[dict[str, Any]], delimiter: str) -> Optional[str]:
    """The mark that the file's other numbers show it uses; None if that is in doubt."""
    marks = {
        found[1]
        for record in records
        for name in (*CAPACITY_FIELDS, "cost")
        if (found := _DECIMAL_MARK.match(record.get(name, "")))
    }
    if marks:
        return marks.pop() if len(marks) == 1 else None
    # Spreadsheets use semicolons where the comma is the decimal mark.
    return None if delimiter == ";" else ""


def _with_decimal_point(cell: str, decimal_mark: Optional[str]) -> str:
    found = _AMBIGUOUS.match(cell)
    if found and decimal_mark is None:
        whole, rest = found[0].split(found[1])
        raise BadInput(
            f"{shown(cell)} could mean {whole}{rest} or {whole}.{rest}0; write one of these"
        )
    if found and decimal_mark:
        return cell.replace(found[1], "." if found[1] == decimal_mark else "", 1)
    return cell


def _take_node(nodes: dict[str, ParsedNode], place: str, record: dict[str, Any], end: str) -> str:
    name = read_name(record.pop(end, None), end)
    node = nodes.get(name, ParsedNode(place, name, {}))
    kind = record.pop(f"{end}_kind", "").casefold()
    if kind and node.fields.get("kind", kind) != kind:
        raise BadInput(
            f"{shown(name)} is a {kind} here but a {node.fields['kind']} on {node.place}"
        )
    nodes[name] = ParsedNode(place, name, {"kind": kind}) if kind and not node.fields else node
    return name


def _likely_slips(nodes: dict[str, ParsedNode]) -> list[str]:
    """An edge list declares no nodes, so a slip makes a new switch instead of an error."""
    notes = []
    spellings: dict[str, str] = {}
    for name in nodes:
        first = spellings.setdefault(
            unicodedata.normalize("NFKC", name).casefold().strip(".,;"), name
        )
        if first != name:
            notes.append(f"{shown(first)} and {shown(name)} are taken as two nodes")
            break
    for name, node in nodes.items():
        if re.fullmatch(r"h[0-9]+", name) and not node.fields:
            notes.append(
                f"{shown(name)} is taken as a switch; a `source_kind` or `target_kind` column "
                "can say host"
            )
            break
    return notes
