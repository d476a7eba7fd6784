"""Write a network, or any directed node-link document such as a view, in each output format."""

from __future__ import annotations

import json
import os
import re
from typing import Any, Optional
from xml.etree import ElementTree

import yaml

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.model import Network
from ryu_vswitch.network.nodelink import FORMAT_VERSION, Document, cables, to_node_link
from ryu_vswitch.network.readers.graphml import JSON_KEY
from ryu_vswitch.network.text import FilePath, naming, write_text
from ryu_vswitch.network.units import format_rate
from ryu_vswitch.network.values import xml_safe

FORMATS = ("json", "yaml", "graphml", "dot", "svg")
_SUFFIX_SYNONYMS = {"yml": "yaml", "gv": "dot"}
_GRAPHML_TYPES = {bool: "boolean", int: "long", float: "double", str: "string"}


def save_network(network: Network, path: FilePath, form: Optional[str] = None) -> None:
    """Write a network, all or nothing, in `form` (one of FORMATS) or as the suffix says."""
    write_text(path, render(to_node_link(network), output_format(path, form)))


def output_format(path: FilePath, form: Optional[str] = None) -> str:
    """The format to write. With no suffix it is node-link JSON."""
    suffix = os.path.splitext(path)[1][1:].casefold() or "json"
    form = form or _SUFFIX_SYNONYMS.get(suffix, suffix)
    if form not in FORMATS:
        with naming(path):
            raise BadInput(f"cannot write {form!r}; the formats are {', '.join(FORMATS)}")
    return form


def render(document: Document, form: str) -> str:
    if form == "svg":
        from ryu_vswitch.network.drawing import draw  # It loads NumPy and NetworkX.

        return draw(document)
    return {"json": _json, "yaml": _yaml, "graphml": _graphml, "dot": _dot}[form](document)


def _json(document: Document) -> str:
    """One node or edge a line, which suits grep and diff."""
    parts = []
    for key, value in document.items():
        text = json.dumps(value)
        if key in ("nodes", "edges") and value:
            text = "[\n" + ",\n".join(f"    {json.dumps(item)}" for item in value) + "\n  ]"
        parts.append(f"  {json.dumps(key)}: {text}")
    return "{\n" + ",\n".join(parts) + "\n}\n"


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        # YAML's versions disagree on which words and digits are text, so quote any in doubt.
        in_doubt = re.fullmatch(r"(?i)[-+.0-9].*|true|false|yes|no|on|off", text)
        style = '"' if in_doubt or not text.isprintable() else None
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)


def _yaml(document: Document) -> str:
    return yaml.dump(
        dict(document),
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=10**6,
    )


def _graphml(document: Document) -> str:
    about = {key: document[key] for key in ("kind", "rules") if key in document}
    about["format_version"] = FORMAT_VERSION
    root = ElementTree.Element("graphml", xmlns="http://graphml.graphdrawing.org/xmlns")
    graph = ElementTree.Element("graph", edgedefault="directed")
    keys: dict[tuple[str, str, str], str] = {}

    def add_data(element: ElementTree.Element, fields: Document) -> None:
        for name, value in fields.items():
            value = "" if name == "reverse" and value is None else value
            form = _GRAPHML_TYPES.get(type(value), JSON_KEY)
            key = keys.setdefault((element.tag, name, form), f"d{len(keys)}")
            text = xml_safe(value) if form == "string" else json.dumps(value)
            ElementTree.SubElement(element, "data", key=key).text = text

    add_data(graph, about)
    for tag, structure in (("node", ("id",)), ("edge", ("id", "source", "target"))):
        for item in document[f"{tag}s"]:
            element = ElementTree.SubElement(graph, tag, {k: xml_safe(item[k]) for k in structure})
            add_data(element, {key: item[key] for key in item if key not in structure})
    for (domain, name, form), key in keys.items():
        declared = {"id": key, "for": domain, "attr.name": xml_safe(name)}
        declared["attr.type"] = "string" if form == JSON_KEY else form
        element = ElementTree.SubElement(root, "key", declared)
        if form == JSON_KEY:
            ElementTree.SubElement(element, "desc").text = JSON_KEY
    root.append(graph)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _dot(document: Document) -> str:
    lines = [f"digraph {_quoted(document.get('kind', 'fabric'))} {{"]
    for node in document["nodes"]:
        merged = len(node.get("members", ())) - 1
        label = f"{node['id']} +{merged}" if merged > 0 else node["id"]
        shape = "box" if node.get("kind", "switch") == "switch" else "ellipse"
        lines.append(f"  {_quoted(node['id'])} [label={_label(label)}, shape={shape}];")
    for edge, back in cables(document):
        both_ways = back is not None and back["capacity_bps"] == edge["capacity_bps"]
        for one in (edge,) if back is None or both_ways else (edge, back):
            rate = "unlimited" if one.get("unlimited") else format_rate(one["capacity_bps"])
            lines.append(
                f"  {_quoted(one['source'])} -> {_quoted(one['target'])} [label={_label(rate)}, "
                f"capacity_bps={one['capacity_bps']}{', dir=both' if both_ways else ''}];"
            )
    return "\n".join([*lines, "}", ""])


def _quoted(text: str) -> str:
    return '"' + xml_safe(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def _label(text: str) -> str:
    # Graphviz expands entities in labels.
    return _quoted(text.replace("&", "&amp;"))
