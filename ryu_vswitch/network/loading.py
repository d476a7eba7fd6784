"""One entry point for every source of a topology."""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Optional

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.documents import parse_document
from ryu_vswitch.network.generators import GENERATORS, generate, is_generator
from ryu_vswitch.network.model import Network
from ryu_vswitch.network.readers.build import build_network
from ryu_vswitch.network.readers.edgelist import has_header, parse_edge_list
from ryu_vswitch.network.readers.gml import parse_gml
from ryu_vswitch.network.readers.graphml import parse_graphml
from ryu_vswitch.network.readers.labels import named_by_labels
from ryu_vswitch.network.readers.nodelink import parse_node_link
from ryu_vswitch.network.readers.parsed import ParsedGraph
from ryu_vswitch.network.text import FilePath, naming, read_text

# In the repository this is a link to topology_fixtures/; a wheel holds the files themselves.
_FIXTURES = Path(__file__).with_name("fixtures")
_TOPOHUB_NAME = re.compile(r"(?:backbone|caida|gabriel|sndlib|topozoo)(?:/[\w-]+)+", re.IGNORECASE)
_READERS: dict[str, Callable[[str], ParsedGraph]] = {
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

    `default_capacity` and `host_rate` are in bit/s. With `add_hosts`, a file of only switches gets
    a host on each. The result's `notes` list what was assumed.

    >>> len(load_network("leafspine,4,2").switches())
    6
    """
    source = os.fspath(source)
    if not source:
        raise BadInput("the topology's name is empty")
    with naming(source):
        if source == "-" or (os.path.exists(source) and not os.path.isdir(source)):
            parsed = _read_file(source)
        elif is_generator(source):
            return generate(source, default_capacity, host_rate)
        else:
            parsed = _read_named(source)
        return build_network(parsed, default_capacity, host_rate, add_hosts)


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
    if suffix not in (*_READERS, ".json", ".yaml", ".yml"):
        suffix = _recognise(text)
    if suffix in _READERS:
        parsed = _READERS[suffix](text)
    else:
        parsed = parse_node_link(parse_document(text, suffix))
    parsed.notes[:0] = notes
    return parsed


def _recognise(text: str) -> str:
    """The usual suffix for a text's format; empty for JSON and YAML."""
    head = text.lstrip()[: 2**16]
    if head.startswith("<"):
        return ".graphml"
    if head.startswith(("{", "[")) or re.search(r"(?im)^(?:nodes|edges|links) *:", head):
        return ""
    if re.search(r"(?im)^[ \t]*graph\s*\[", head):
        if not re.match(r"(?:strict )?digraph\b", head):
            return ".gml"
    elif has_header(head):
        return ".csv"
    raise BadInput("this is not node-link JSON or YAML, GraphML, GML, or CSV with a header")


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
