"""GML. NetworkX's reader refuses repeated labels and parallel links, which real files have."""

from __future__ import annotations

import html
import re
from typing import Any, NamedTuple

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.limits import MAX_DEPTH
from ryu_vswitch.network.readers.labels import named_by_labels
from ryu_vswitch.network.readers.parsed import ParsedEdge, ParsedGraph, ParsedNode
from ryu_vswitch.network.text import check_tokenized_size
from ryu_vswitch.network.values import read_flag, shown, typed_number

_TOKEN = re.compile(r'\n|#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_ENTITY = re.compile(r"&(?:[A-Za-z]{1,30}|#[0-9]{1,7}|#x[0-9A-Fa-f]{1,6});")


class _Pair(NamedTuple):
    key: str
    value: Any
    line: int


def parse_gml(text: str) -> ParsedGraph:
    check_tokenized_size(text, "GML")
    graphs = [pair for pair in _parse(text) if pair.key.casefold() == "graph"]
    if not graphs or not isinstance(graphs[0].value, list):
        raise BadInput("there is no `graph [ ... ]`")
    if len(graphs) > 1:
        raise BadInput(f"line {graphs[1].line}: a second graph; a file holds one")
    directed = False
    for pair in graphs[0].value:
        if pair.key.casefold() == "directed":
            directed = read_flag(pair.value, f"line {pair.line}: `directed`")
    parsed = ParsedGraph()
    for pair in graphs[0].value:
        role, place = pair.key.casefold(), f"line {pair.line}"
        if role not in ("node", "edge"):
            continue
        if not isinstance(pair.value, list):
            raise BadInput(f"{place}: `{pair.key}` must be followed by [ ... ]")
        fields = _fields(pair.value)
        if role == "node":
            parsed.nodes.append(ParsedNode(place, fields.pop("id", None), fields))
        else:
            source, target = fields.pop("source", None), fields.pop("target", None)
            parsed.edges.append(ParsedEdge(place, source, target, directed, fields))
    return named_by_labels(parsed)


def _parse(text: str) -> list[_Pair]:
    top: list[_Pair] = []
    open_lists = [_Pair("", top, 0)]
    key, key_line, line = "", 0, 1
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token == "\n":
            line += 1
        elif token[0] == "#":
            continue
        elif not key and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif not key:
            if not _KEY.fullmatch(token):
                raise BadInput(f"line {line}: expected a key, found {shown(token)}")
            key, key_line = token, line
        elif token == "]":
            break
        else:
            pair = _Pair(key, _value(token, line), key_line)
            open_lists[-1].value.append(pair)
            key = ""
            line += token.count("\n")
            if token == "[":
                open_lists.append(pair)
                if len(open_lists) > MAX_DEPTH + 1:
                    raise BadInput(
                        f"line {line}: nested deeper than the limit of {MAX_DEPTH} levels"
                    )
    if key:
        raise BadInput(f"line {key_line}: {shown(key)} has no value")
    if len(open_lists) > 1:
        last = open_lists[-1]
        raise BadInput(f"line {last.line}: the [ after {shown(last.key)} is never closed")
    return top


def _value(token: str, line: int) -> Any:
    if token == "[":
        return []
    if token[0] != '"':
        return typed_number(token)
    if len(token) == 1 or token[-1] != '"':
        raise BadInput(f"line {line}: the quotation mark is never closed")
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token[1:-1])


def _fields(pairs: list[_Pair]) -> dict[str, Any]:
    """A repeated key is how GML writes a list."""
    values: dict[str, list[Any]] = {}
    for key, value, _ in pairs:
        name = key.casefold() if key.casefold() in ("id", "source", "target") else key
        values.setdefault(name, []).append(_fields(value) if isinstance(value, list) else value)
        if name in ("id", "source", "target") and len(values[name]) > 1:
            raise BadInput(f"line {pairs[0].line}: `{name}` is given twice")
    return {key: found[0] if len(found) == 1 else found for key, found in values.items()}
