"""GraphML, as the Internet Topology Zoo, NetworkX and yEd write it."""

from __future__ import annotations

import contextlib
from typing import Any, NamedTuple, Optional

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.documents import parse_document
from ryu_vswitch.network.limits import MAX_ALIASED_VALUES, check_size
from ryu_vswitch.network.readers.labels import named_by_labels
from ryu_vswitch.network.readers.nodelink import check_format_version
from ryu_vswitch.network.readers.parsed import ParsedEdge, ParsedGraph, ParsedNode
from ryu_vswitch.network.readers.xml_elements import Element, XmlReader
from ryu_vswitch.network.values import read_flag, shown, typed_number

# GraphML has no lists or objects. A key with this description holds them as JSON text.
JSON_KEY = "JSON"


class _Key(NamedTuple):
    name: str
    type: str
    domain: str
    default: Optional[str]


def parse_graphml(text: str) -> ParsedGraph:
    reader = _Reader()
    reader.parse(text)
    if reader.graph is None:
        raise BadInput("there is no <graph>")
    version = reader.graph.fields.get("format_version")
    check_format_version(version)
    # Our own files use names as ids, even names that look like serial numbers.
    return named_by_labels(reader.parsed) if version is None else reader.parsed


class _Reader(XmlReader):
    def __init__(self) -> None:
        super().__init__("GraphML", "graphml")
        self.parsed = ParsedGraph()
        self.graph: Optional[Element] = None
        self._keys: dict[str, _Key] = {}
        self._defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}
        self._defaults_used = 0

    def opened(self, element: Element) -> None:
        if element.tag == "hyperedge":
            raise BadInput("a hyperedge has no meaning as a link; use a switch and edges")
        if element.tag == "graph" and len(self.ancestors) == 1:
            if self.graph is not None:
                raise BadInput("a second graph; a file holds one")
            self.graph = element

    def closed(self, element: Element, parent: Element) -> None:
        text = "".join(element.text)
        if element.tag in ("default", "desc") and parent.tag == "key":
            parent.fields[element.tag] = text.strip()
        elif element.tag == "key":
            self._declare(element)
        elif element.tag == "data":
            self._take_data(parent, element, text)
        elif element.tag == "nodelabel" and text.strip():
            # yEd keeps the label deep inside its drawing data.
            for owner in [above for above in self.ancestors if above.tag == "node"][-1:]:
                owner.fields.setdefault("label", text)
        elif element.tag == "graph" and parent.tag == "node":
            parent.tag = "group"  # It only holds other nodes.
        elif element.tag in ("node", "edge") and parent.tag == "graph":
            self._take_entry(parent, element)

    def _declare(self, element: Element) -> None:
        stated = element.attributes
        key = _Key(
            stated.get("attr.name", stated.get("id", "")),
            JSON_KEY if element.fields.get("desc") == JSON_KEY else stated.get("attr.type", ""),
            stated.get("for", "all"),
            element.fields.get("default"),
        )
        self._keys[stated.get("id", "")] = key
        for domain, defaults in self._defaults.items():
            if key.default and key.domain in (domain, "all"):
                defaults[key.name] = _typed(key.default, key.type)

    def _take_data(self, owner: Element, element: Element, text: str) -> None:
        if "key" not in element.attributes:
            raise BadInput("<data> has no key")
        stated = element.attributes["key"]
        key = self._keys.get(stated, _Key(stated, "", "all", None))
        if not text.strip():
            # An empty `reverse` says that a link is one-way; other blanks say nothing.
            if key.name == "reverse":
                owner.fields[key.name] = None
        elif key.name in owner.fields and key.name != "label":
            raise BadInput(f"{shown(key.name)} is given twice")
        else:
            owner.fields[key.name] = _typed(text, key.type)

    def _take_entry(self, graph: Element, element: Element) -> None:
        defaults, stated = self._defaults[element.tag], element.attributes
        self._defaults_used += len(defaults)
        if self._defaults_used > MAX_ALIASED_VALUES:
            raise BadInput(f"defaults expand past the limit of {MAX_ALIASED_VALUES:,} values")
        fields = {**defaults, **element.fields}
        if element.tag == "node":
            self.parsed.nodes.append(ParsedNode(element.place, stated.get("id"), fields))
        else:
            directed = graph.attributes.get("edgedefault", "").strip().casefold() == "directed"
            directed = read_flag(stated.get("directed", directed), "`directed`")
            # NetworkX writes keys that repeat as ids, so only an id that `reverse` may cite counts.
            if "reverse" in fields and "id" in stated:
                fields.setdefault("id", stated["id"])
            for end in ("source", "target"):
                if f"{end}port" in stated:
                    fields.setdefault(f"{end}_port", stated[f"{end}port"])
            source, target = stated.get("source"), stated.get("target")
            self.parsed.edges.append(ParsedEdge(element.place, source, target, directed, fields))
        check_size(len(self.parsed.nodes), len(self.parsed.edges))


def _typed(text: str, declared: str) -> Any:
    """A value that is not of its declared type stays text, for whoever needs it to judge."""
    if declared == JSON_KEY:
        return parse_document(text, ".json")
    if declared == "boolean":
        with contextlib.suppress(BadInput):
            return read_flag(text, "")
    if declared in ("int", "long", "float", "double"):
        return typed_number(text.strip())
    return text
