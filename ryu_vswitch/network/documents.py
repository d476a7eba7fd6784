"""JSON and YAML documents, within limits and with errors that say where."""

from __future__ import annotations

import json
import os
import re
from typing import Any, NoReturn

import yaml

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.limits import MAX_ALIASED_VALUES, MAX_DEPTH
from ryu_vswitch.network.text import FilePath, check_tokenized_size, naming, read_text
from ryu_vswitch.network.values import shown

_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
_LONGEST_INTEGER = 100
_Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_INTEGER = re.compile(r"[-+]?(?:0|[1-9][0-9_]{0,40})|0x[0-9a-fA-F]{1,40}")
_FLOAT = re.compile(r"[-+]?(?:[0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))(?:[eE][-+]?[0-9]+)?")
# Under these keys, `NO` is Norway and `1.10` is not 1.1.
_NAME_KEYS = frozenset({"id", "source", "target", "src", "dst", "nodes"})
_STANDARD_TAG = re.compile(r"!|tag:yaml\.org,2002:(?:str|int|float|bool|null|seq|map)")


def read_document(path: FilePath) -> Any:
    """Read a JSON or YAML file, or standard input for `-`."""
    with naming(path):
        return parse_document(read_text(path, []), os.path.splitext(path)[1].casefold())


def parse_document(text: str, suffix: str = "") -> Any:
    if suffix == ".json":
        return _parse_json(text)
    if text.lstrip()[:1] not in ("{", "["):
        return _parse_yaml(text)
    try:
        return _parse_json(text)
    except BadInput:
        # YAML's flow style opens as JSON does; quoted keys show which was meant.
        if suffix not in (".yaml", ".yml") and re.match(r'[\s\[{]*"', text):
            raise
    return _parse_yaml(text)


def _parse_json(text: str) -> Any:
    try:
        document = json.loads(text, object_pairs_hook=_unique_keys, parse_int=_short_integer)
    except json.JSONDecodeError as error:
        raise BadInput(
            f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        ) from None
    except RecursionError:
        raise BadInput(_TOO_DEEP) from None
    _check_depth(document)
    return document


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise BadInput(f"the key {shown(key)} is given twice in {shown(mapping)}")
        mapping[key] = value
    return mapping


def _short_integer(digits: str) -> int:
    # Converting digits takes quadratic time.
    if len(digits) > _LONGEST_INTEGER:
        raise BadInput(f"the number {shown(digits)} has more than {_LONGEST_INTEGER} digits")
    return int(digits)


def _check_depth(document: Any) -> None:
    level = [document] if isinstance(document, (dict, list)) else []
    for _ in range(MAX_DEPTH):
        level = [
            child
            for parent in level
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, (dict, list))
        ]
    if level:
        raise BadInput(_TOO_DEEP)


def _parse_yaml(text: str) -> Any:
    check_tokenized_size(text, "YAML")
    try:
        document = _YamlReader(text).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        cause = " ".join(filter(None, (error.problem, error.context)))
        raise BadInput(f"{place}not valid YAML: {cause}") from None
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, BadInput):
            raise
        raise BadInput(f"not valid YAML: {' '.join(str(error).split())}") from None
    _check_depth(document)
    return document


class _YamlReader:
    """Builds JSON's types from PyYAML's events.

    PyYAML's own constructor has no limits, lets a repeated key hide the first, and reads
    `10:00:00:00:00:01` and `0000000000000010` (a MAC and a datapath id) in bases 60 and 8.
    """

    def __init__(self, text: str) -> None:
        self._events = yaml.parse(text, Loader=_Parser)
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = self._aliased = 0

    def document(self) -> Any:
        document = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 1, False)
                if document is not None and value is not None:
                    self._refuse(event, "a second document; a file holds one")
                document = document if value is None else value
        return document

    def _value(self, event: Any, depth: int, as_text: bool) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.tag and not _STANDARD_TAG.fullmatch(event.tag):
            self._refuse(event, f"the tag {shown(event.tag)} is not supported")
        before = self._values
        self._values += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            # A long text weighs as many values, since each alias of it is written out in full.
            self._values += len(event.value) // 64
            value = self._scalar(event, as_text)
        elif depth > MAX_DEPTH:
            self._refuse(event, _TOO_DEEP)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                value.append(self._value(item, depth + 1, as_text))
        else:
            value = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            self._refuse(event, f"the alias *{event.anchor} has no finished anchor before it")
        value, size = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            self._refuse(event, f"aliases expand past the limit of {MAX_ALIASED_VALUES:,} values")
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self._refuse(event, "a key must be plain text")
            key = event.value
            value = self._value(next(self._events), depth + 1, key.casefold() in _NAME_KEYS)
            if key in own:
                self._refuse(event, f"the key {shown(key)} is given twice")
            if key != "<<":
                own[key] = value
                continue
            for base in reversed(value) if isinstance(value, list) else [value]:
                if not isinstance(base, dict):
                    self._refuse(event, "`<<` merges only mappings")
                merged.update(base)
        return {**merged, **own} if merged else own

    @staticmethod
    def _scalar(event: Any, as_text: bool) -> Any:
        text = event.value
        if event.tag.endswith(("!", ":str")) if event.tag else event.style:
            return text
        if text in ("", "~", "null", "Null", "NULL"):
            return None
        if as_text:
            return text
        if _INTEGER.fullmatch(text):
            return int(text.replace("_", ""), 0)
        return float(text) if _FLOAT.fullmatch(text) else _WORDS.get(text.casefold(), text)

    @staticmethod
    def _refuse(event: Any, cause: str) -> NoReturn:
        raise BadInput(f"line {event.start_mark.line + 1}: {cause}")
