"""SNDlib's networks, in its XML and its native format. Demands and paths are passed over."""

from __future__ import annotations

import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple, Optional

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.limits import check_size
from ryu_vswitch.network.readers.parsed import Fallback, ParsedEdge, ParsedGraph, ParsedNode
from ryu_vswitch.network.readers.xml_elements import Element, XmlReader
from ryu_vswitch.network.values import read_capacity, shown, typed_number

_UNITS = {"BITPERSEC": 1, "KBITPERSEC": 10**3, "MBITPERSEC": 10**6, "GBITPERSEC": 10**9}
_NOTHING_INSTALLED = "nothing installed, as the smallest module on offer"
_SECTION = re.compile(r"([A-Za-z_]+)\s*\(\s*(\))?")
_NODE = re.compile(r"([^\s()]+)(?:\s*\(\s*(?:([^\s()]+?),?\s+([^\s()]+)\s*)?\))?")
_LINK = re.compile(
    r"[^\s()]+\s*\(\s*(?P<source>[^\s()]+)\s+(?P<target>[^\s()]+)\s*\)"
    r"(?P<figures>[^()]*)(?:\((?P<modules>[^()]*)\))?"
)
_LINK_FORM = "ID ( SOURCE TARGET ) CAPACITY COST ROUTING_COST SETUP_COST ( CAPACITY COST ... )"


class _Link(NamedTuple):
    place: str
    source: Optional[str]
    target: Optional[str]
    installed: str
    # The capacities that could be bought for it.
    modules: list[str]


def is_sndlib_native(head: str) -> bool:
    return bool(re.search(r"(?im)\A\?\s*SNDlib|^[ \t]*NODES[ \t]*\(", head))


def parse_sndlib_native(text: str) -> ParsedGraph:
    kind = re.match(r"(?i)\s*\?\s*SNDlib.*?type:\s*(\w+)", text)
    if kind and kind[1].casefold() != "network":
        raise BadInput(f"this is an SNDlib {kind[1]} file; name the network's file")
    nodes, links, unit = [], [], ""
    for section, place, line in _records(text):
        if section == "META":
            key, _, value = line.partition("=")
            unit = value.strip() if key.strip().casefold() == "unit" else unit
        elif section == "NODES":
            if not (found := _NODE.fullmatch(line)):
                raise BadInput(f"{place}: a node is written ID ( X Y ), unlike {shown(line)}")
            position = {"x": found[2], "y": found[3]} if found[2] else {}
            nodes.append(ParsedNode(place, found[1], _numbers(position)))
        elif section == "LINKS":
            links.append(_native_link(place, line))
        check_size(len(nodes), len(links))
    return _graph(nodes, links, unit)


def _records(text: str) -> Iterator[tuple[str, str, str]]:
    """The section, place and text of each line that is inside a section."""
    section, opened, depth = "", "", 0
    for number, line in enumerate(io.StringIO(text), 1):
        place, line = f"line {number}", re.split(r"(?:^|(?<=\s))#", line, maxsplit=1)[0].strip()
        if not line or (not section and line.startswith("?")):
            continue
        if not section:
            if not (found := _SECTION.fullmatch(line)):
                raise BadInput(f"{place}: expected a section such as `NODES (`, not {shown(line)}")
            section, opened, depth = "" if found[2] else found[1].upper(), place, 0
        elif line == ")" and not depth:
            section = ""
        elif section in ("META", "NODES", "LINKS"):
            if _SECTION.fullmatch(line) and line.endswith("("):
                break
            yield section, place, line
        else:
            depth += line.count("(") - line.count(")")
    if section:
        raise BadInput(f"{opened}: the section {shown(section)} is never closed")


def _native_link(place: str, line: str) -> _Link:
    found = _LINK.fullmatch(line)
    figures = found["figures"].split() if found else []
    modules = (found["modules"] or "").split() if found else []
    if not found or len(figures) != 4 or len(modules) % 2:
        raise BadInput(f"{place}: a link is written {_LINK_FORM}, unlike {shown(line)}")
    return _Link(place, found["source"], found["target"], figures[0], modules[::2])


def parse_sndlib_xml(text: str) -> ParsedGraph:
    reader = _Reader()
    reader.parse(text)
    return _graph(reader.nodes, reader.links, reader.unit)


class _Reader(XmlReader):
    def __init__(self) -> None:
        super().__init__("SNDlib", "network")
        self.nodes: list[ParsedNode] = []
        self.links: list[_Link] = []
        self.unit = ""

    def closed(self, element: Element, parent: Element) -> None:
        text, found = "".join(element.text).strip(), element.fields
        path = parent.tag, element.tag
        if path == ("meta", "unit"):
            self.unit = text
        elif path in (("coordinates", "x"), ("coordinates", "y")):
            self.ancestors[-2].fields[element.tag] = text
        elif path in (("link", "source"), ("link", "target")):
            parent.fields[element.tag] = text
        elif path == ("preinstalledmodule", "capacity"):
            self.ancestors[-2].fields["installed"] = text
        elif path == ("addmodule", "capacity"):
            for link in [above for above in self.ancestors if above.tag == "link"]:
                link.fields.setdefault("modules", []).append(text)
        elif path == ("nodes", "node"):
            position = _numbers({axis: found[axis] for axis in "xy" if axis in found})
            self.nodes.append(ParsedNode(element.place, element.attributes.get("id"), position))
        elif path == ("links", "link"):
            ends = found.get("source"), found.get("target")
            capacities = found.get("installed") or "0", found.get("modules", [])
            self.links.append(_Link(element.place, *ends, *capacities))
        check_size(len(self.nodes), len(self.links))


def _numbers(fields: dict[str, str]) -> dict[str, Any]:
    return {name: typed_number(text) for name, text in fields.items()}


def _graph(nodes: list[ParsedNode], links: list[_Link], unit: str) -> ParsedGraph:
    if not links:
        raise BadInput(
            "there are no links; SNDlib's demand matrices have none, unlike its networks"
        )
    parsed = ParsedGraph(nodes)
    if not unit:
        parsed.notes.append("the file names no unit, so its capacities are taken as Mbit/s")
    elif unit.upper() not in _UNITS:
        raise BadInput(f"the unit {shown(unit)} is none of {', '.join(_UNITS)}")
    scale = _UNITS[unit.upper() or "MBITPERSEC"]
    # Whether links are directed is said in a separate model file. Taking two directions for two
    # cables would promise twice what there is.
    ends = Counter((link.source, link.target) for link in links)
    directed = all(ends[target, source] == count for (source, target), count in ends.items())
    if directed:
        parsed.notes.append("every link has an opposite, so each is taken as one direction")
    for link in links:
        try:
            installed = read_capacity(link.installed, scale)
            modules = [read_capacity(module, scale) for module in link.modules]
        except BadInput as error:
            raise BadInput(f"{link.place}: capacity {error}") from None
        fields = {"capacity_bps": installed or None}
        fallback = Fallback(min(modules), _NOTHING_INSTALLED) if modules else None
        parsed.edges.append(
            ParsedEdge(link.place, link.source, link.target, directed, fields, fallback)
        )
    return parsed
