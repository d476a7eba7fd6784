"""One entry point for every source of a topology."""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Optional

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.documents import parse_document
from ryu_vswitch.network.generators import GENERATORS, generate, is_generator
from ryu_vswitch.network.model import Network
from ryu_vswitch.network.readers.build import build_network
from ryu_vswitch.network.readers.custom import as_custom_file, run_custom_file
from ryu_vswitch.network.readers.edgelist import has_header, parse_edge_list
from ryu_vswitch.network.readers.gml import parse_gml
from ryu_vswitch.network.readers.graphml import parse_graphml
from ryu_vswitch.network.readers.labels import named_by_labels
from ryu_vswitch.network.readers.miniedit import is_miniedit, parse_miniedit
from ryu_vswitch.network.readers.nodelink import parse_node_link
from ryu_vswitch.network.readers.p4 import parse_p4
from ryu_vswitch.network.readers.parsed import ParsedGraph
from ryu_vswitch.network.readers.repetita import is_repetita, parse_repetita
from ryu_vswitch.network.readers.sndlib import (
    is_sndlib_native,
    parse_sndlib_native,
    parse_sndlib_xml,
)
from ryu_vswitch.network.readers.xml_elements import root_tag
from ryu_vswitch.network.text import FilePath, naming, read_text
from ryu_vswitch.network.values import field_name

# In the repository this is a link to topology_fixtures/; a wheel holds the files themselves.
_FIXTURES = Path(__file__).with_name("fixtures")
_TOPOHUB_NAME = re.compile(r"(?:backbone|caida|gabriel|sndlib|topozoo)(?:/[\w-]+)+", re.IGNORECASE)
_Reader = Callable[[str], ParsedGraph]
_READERS: dict[str, _Reader] = {
    ".json": lambda text: _parse_any_document(parse_document(text, ".json")),
    ".yaml": lambda text: _parse_any_document(parse_document(text, ".yaml")),
    ".yml": lambda text: _parse_any_document(parse_document(text, ".yaml")),
    ".mn": lambda text: parse_miniedit(parse_document(text, ".json")),
    ".graphml": parse_graphml,
    ".gml": parse_gml,
    ".csv": parse_edge_list,
    ".tsv": parse_edge_list,
    ".edgelist": parse_edge_list,
}


def load_network(
    source: FilePath,
    default_capacity: Optional[int] = None,
    host_rate: Optional[int] = None,
    add_hosts: bool = True,
) -> Network:
    """Load a file, a fixture, a generator (`fattree,4`) or a topohub name (`sndlib/abilene`).

    A Mininet custom file, `FILE.py` or `FILE.py:NAME[,ARG...]`, is run as Python.
    `default_capacity` and `host_rate` are in bit/s. With `add_hosts`, a file of only switches gets
    a host on each. The result's `notes` list what was assumed.

    >>> len(load_network("leafspine,4,2").switches())
    6
    """
    source = os.fspath(source)
    if not source:
        raise BadInput("the topology's name is empty")
    with naming(source):
        if custom := as_custom_file(source):
            parsed = run_custom_file(custom)
        elif source == "-" or (os.path.exists(source) and not os.path.isdir(source)):
            parsed = _read_file(source)
        elif is_generator(source):
            return generate(source, default_capacity, host_rate)
        else:
            parsed = _read_named(source)
        return build_network(parsed, default_capacity, host_rate, add_hosts)


def source_path(source: str) -> str:
    """The path in a source, which for a custom file may be followed by a topology's name."""
    custom = as_custom_file(source)
    return custom.path if custom else source


def fixture_names() -> list[str]:
    """The small topologies that ship with the package."""
    return sorted(path.stem for path in _FIXTURES.glob("*.*"))


def _read_named(name: str) -> ParsedGraph:
    for path in _FIXTURES.glob("*.*"):
        if name.casefold() in (path.stem, path.name):
            return _read_file(str(path))
    if _TOPOHUB_NAME.fullmatch(name):
        return _read_topohub(name)
    if os.path.isdir(name):
        raise BadInput("this is a folder, not a file")
    if os.path.dirname(name) or os.path.splitext(name)[1]:
        return _read_file(name)  # Plainly a path: let the system say why it cannot be read.
    raise BadInput(
        f"no such file, fixture ({', '.join(fixture_names())}) "
        f"or generator ({', '.join(GENERATORS)})"
    )


def _read_file(path: str) -> ParsedGraph:
    notes: list[str] = []
    text = read_text(path, notes)
    suffix = os.path.splitext(path)[1].casefold()
    parsed = (_READERS.get(suffix) or _recognise(text, suffix))(text)
    parsed.notes[:0] = notes
    return parsed


def _recognise(text: str, suffix: str) -> _Reader:
    """The reader for a text whose suffix does not settle its format. It never runs the text."""
    head = text.lstrip()[: 2**16]
    if head.startswith("<"):
        return parse_sndlib_xml if root_tag(head) == "network" else parse_graphml
    if head.startswith(("{", "[")) or re.search(r"(?im)^(?:nodes|edges|links) *:", head):
        return lambda text: _parse_any_document(parse_document(text))
    if is_sndlib_native(head):
        return parse_sndlib_native
    if is_repetita(head):
        return parse_repetita
    if re.search(r"(?m)^[ \t]*(?:from|import) mininet\b", head):
        raise BadInput("this is Python, which is run only from a file whose name ends in .py")
    if re.search(r"(?im)^[ \t]*graph\s*\[", head):
        if not re.match(r"(?:strict )?digraph\b", head):
            return parse_gml
    elif has_header(head):
        return parse_edge_list
    # Other tools use this suffix too, so the content came first.
    if suffix == ".graph":
        return parse_repetita
    raise BadInput(
        "this is not node-link JSON or YAML, GraphML, GML, or CSV with a header, "
        "nor a file of MiniEdit, the P4 tutorials, SNDlib or REPETITA"
    )


def _parse_any_document(document: Any) -> ParsedGraph:
    """JSON and YAML hold node-link, or else the lists of hosts and switches of two other tools."""
    keys = set(map(field_name, document)) if isinstance(document, Mapping) else set()
    if "nodes" in keys or not keys & {"hosts", "switches"}:
        return parse_node_link(document)
    return parse_miniedit(document) if is_miniedit(document) else parse_p4(document)


def _read_topohub(name: str) -> ParsedGraph:
    try:
        import topohub
    except ImportError:
        raise BadInput(
            "no such file; for topohub's networks, run: pip install 'ryu-vswitch[topohub]'"
        ) from None
    folder = Path(topohub.__file__).with_name("data")
    keys = [str(path.relative_to(folder).with_suffix("")) for path in folder.rglob("*.json")]
    key = next((key for key in keys if key.casefold() == name.casefold()), None)
    if key is None:
        close = difflib.get_close_matches(name, keys, n=1)
        hint = f"; did you mean {close[0]}?" if close else ""
        raise BadInput(f"no such file or topohub network{hint}")
    document = topohub.get(key)
    for edge in document["edges"]:
        # These are results of topohub's own routing study, not facts about the link.
        edge.pop("ecmp_fwd", None)
        edge.pop("ecmp_bwd", None)
    return named_by_labels(parse_node_link(document))
