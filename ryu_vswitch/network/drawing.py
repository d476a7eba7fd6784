"""An SVG of a fabric, alone or beside its view. Switches that merge share a colour."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, Optional
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.layout import Positions, layout
from ryu_vswitch.network.limits import MAX_DRAWN_EDGES, MAX_DRAWN_SWITCHES
from ryu_vswitch.network.nodelink import Document, cables
from ryu_vswitch.network.units import format_rate
from ryu_vswitch.network.values import counted, xml_safe

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
_GROUP_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#f0e442")
_PLAIN, _WIRE, _LIMITING, _INK = "#64748b", "#94a3b8", "#d55e00", "#0f172a"
_MARGIN, _HEADING = 100, 50
_MOST_NAMES, _MOST_RATES, _LONGEST_LABEL = 260, 45, 22


def draw(
    fabric: Document, view: Optional[Document] = None, limiting: frozenset[str] = frozenset()
) -> str:
    """Draw directed node-link documents. The fabric's links in `limiting` stand out."""
    if len(_switches(fabric)) > MAX_DRAWN_SWITCHES or len(fabric["edges"]) > MAX_DRAWN_EDGES:
        raise BadInput(
            f"an SVG is limited to {MAX_DRAWN_SWITCHES:,} switches and {MAX_DRAWN_EDGES:,} "
            "directed links; write DOT or GraphML instead"
        )
    side = min(max(round(100 * math.sqrt(len(fabric["nodes"]))), 520), 2000)
    panel = side + 2 * _MARGIN
    width, height = panel * (2 if view else 1), panel + _HEADING
    root = Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=f"0 0 {width} {height}")
    root.attrib.update({"width": str(width), "height": str(height), "role": "img"})
    root.attrib.update({"font-family": "sans-serif", "font-size": "11", "fill": _INK})
    _add(root, "title", f"The fabric and its {view['kind']} view" if view else "The fabric")
    _add(root, "rect", width=width, height=height, fill="white")
    groups = [node for node in _switches(view) if len(node["members"]) > 1] if view else []
    colours = {
        name: _GROUP_COLOURS[index % len(_GROUP_COLOURS)]
        for index, node in enumerate(groups)
        for name in (node["id"], *node["members"])
    }
    positions = layout(fabric)
    _Panel(root, 0, side, fabric, positions).draw("Fabric", colours, limiting)
    if view:
        _add(root, "path", d=f"M{panel} 20V{height - 20}", stroke="#e2e8f0")
        # Where nothing merged, the same places make the two easy to compare.
        same = all(node["id"] in positions for node in view["nodes"]) and not groups
        beside = _Panel(
            root,
            panel,
            side,
            view,
            positions if same else layout(view, None if view["kind"] == "star" else positions),
        )
        beside.draw(f"{view['kind'].capitalize()} view", colours, frozenset())
    ElementTree.indent(root)
    return ElementTree.tostring(root, "unicode") + "\n"


def _switches(document: Document) -> list[Document]:
    return [node for node in document["nodes"] if node.get("kind", "switch") == "switch"]


def _add(parent: Element, tag: str, text: Optional[str] = None, **attributes: Any) -> Element:
    element = ElementTree.SubElement(parent, tag)
    for name, value in attributes.items():
        element.set(name.replace("_", "-"), f"{value:.1f}" if type(value) is float else str(value))
    element.text = text and xml_safe(text)
    return element


def _pair(point: complex) -> str:
    return f"{point.real:.1f} {point.imag:.1f}"


def _rate(edge: Document, back: Optional[Document]) -> str:
    if edge.get("unlimited"):
        return "unlimited"
    rates = dict.fromkeys(one["capacity_bps"] for one in (edge, back) if one)
    return " / ".join(map(format_rate, rates))


class _Panel:
    def __init__(
        self, root: Element, left: int, side: int, document: Document, positions: Positions
    ) -> None:
        self._root = _add(root, "g", transform=f"translate({left})")
        self._document = document
        corner = complex(_MARGIN, _MARGIN + _HEADING)
        self._at = {node["id"]: corner + positions[node["id"]] * side for node in document["nodes"]}
        self._switches = {node["id"] for node in _switches(document)}
        self._cables = list(cables(document))
        self._radius = 9.0 if len(self._at) < 60 else 6.0 if len(self._at) < 400 else 3.5
        self._taken: list[tuple[complex, complex]] = []

    def draw(self, title: str, colours: Mapping[str, str], limiting: frozenset[str]) -> None:
        rates = {_rate(*cable) for cable in self._cables if not cable[0].get("unlimited")}
        facts = [
            counted(len(self._switches), "switch"),
            counted(len(self._at) - len(self._switches), "terminal"),
            counted(len(self._cables), "link"),
        ]
        if len(rates) == 1:
            facts[-1] += f" of {next(iter(rates))}"
        if limiting:
            facts.append("orange links limit the star")
        _add(self._root, "text", title, x=24, y=36, font_size=20, font_weight="bold")
        _add(self._root, "text", ", ".join(facts), x=24, y=58, font_size=13, fill=_PLAIN)
        middles = self._draw_cables(limiting)
        for node in self._document["nodes"]:
            self._draw_node(node, colours.get(node["id"], _PLAIN))
        self._name_nodes()
        if len(rates) > 1 and len(middles) <= _MOST_RATES:
            for text, middle in middles:
                self._label(text, [middle], "#475569", 10)

    def _draw_cables(self, limiting: frozenset[str]) -> list[tuple[str, complex]]:
        """Returns the rate and midpoint of each. Wider lines carry more."""
        bundles = defaultdict(list)
        for edge, back in self._cables:
            bundles[tuple(sorted((edge["source"], edge["target"])))].append((edge, back))
        limited = [edge for edge, _ in self._cables if not edge.get("unlimited")]
        widest = max((edge["capacity_bps"] for edge in limited), default=0) or 1
        middles = []
        for (first, second), bundle in bundles.items():
            span = self._at[second] - self._at[first]
            normal = 1j * span / (abs(span) or 1)
            for index, (edge, back) in enumerate(bundle):
                start, end = self._at[edge["source"]], self._at[edge["target"]]
                bow = normal * (index - (len(bundle) - 1) / 2) * min(18, 60 / len(bundle))
                middle = (start + end) / 2 + bow
                limits = edge["id"] in limiting or (back is not None and back["id"] in limiting)
                colour = _LIMITING if limits else _WIRE
                weight = 0 if edge.get("unlimited") else math.sqrt(edge["capacity_bps"] / widest)
                line = _add(
                    self._root,
                    "path",
                    d=f"M{_pair(start)}Q{_pair(middle + bow)} {_pair(end)}",
                    fill="none",
                    stroke=colour,
                    stroke_width=0.7 + weight * self._radius / 4.5,
                )
                rate = _rate(edge, back)
                _add(line, "title", f"{edge['source']} to {edge['target']}: {rate}")
                if back is None:
                    self._draw_arrow(middle + bow, end, colour)
                if not edge.get("unlimited"):
                    middles.append((rate, middle))
        return middles

    def _draw_arrow(self, origin: complex, end: complex, colour: str) -> None:
        heading = (end - origin) / (abs(end - origin) or 1)
        tip = end - heading * self._radius * 2
        barbs = (tip - heading * self._radius * complex(1.3, side * 0.6) for side in (-1, 1))
        _add(self._root, "path", d=f"M{_pair(tip)}L{'L'.join(map(_pair, barbs))}z", fill=colour)

    def _draw_node(self, node: Document, colour: str) -> None:
        at, size = self._at[node["id"]], self._radius
        if node["id"] in self._switches:
            size *= 1.6 if len(node.get("members", ())) > 1 else 1
            box = _box(at, complex(size, size))
            shape = _add(self._root, "rect", None, rx=2, fill=colour, stroke="white", **box)
        else:
            size *= 0.6
            shape = _add(
                self._root, "circle", cx=at.real, cy=at.imag, r=size, fill="white", stroke=_INK
            )
        _add(shape, "title", ", ".join(node.get("members") or [node["id"]]))
        self._taken.append((at, complex(size, size)))

    def _name_nodes(self) -> None:
        """Switches first. A name that has no room is left to its node's tooltip."""
        added = {edge["source"] for edge in self._document["edges"] if edge.get("unlimited")}
        terminals = [node for node in self._document["nodes"] if node["id"] not in self._switches]
        centre = sum(self._at.values()) / (len(self._at) or 1)
        sizes = dict(zip(self._at, (half.real for _, half in self._taken)))
        for nodes in (_switches(self._document), [n for n in terminals if n["id"] not in added]):
            for node in nodes if len(nodes) <= _MOST_NAMES else ():
                name, at = node["id"], self._at[node["id"]]
                text = name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"
                if len(node.get("members", ())) > 1:
                    text += f" ({len(node['members'])} switches)"
                reach = _half_extent(text, 11) + (sizes[name] + 2) * (1 + 1j)
                sides = [-1j * reach.imag, 1j * reach.imag, reach.real, -reach.real]
                if name not in self._switches:
                    # Outwards, and rather above or below, since terminals often stand in a row.
                    outwards = complex((at - centre).real / 3, (at - centre).imag)
                    sides.sort(key=lambda side: abs(cmath.phase(outwards / side)))
                self._label(text, [at + side for side in sides], _INK, 11)

    def _label(self, text: str, places: list[complex], colour: str, size: int) -> None:
        half = _half_extent(text, size)
        for at in places:
            if all(
                abs((at - other).real) >= (half + extent).real
                or abs((at - other).imag) >= (half + extent).imag
                for other, extent in self._taken
            ):
                self._taken.append((at, half))
                _add(self._root, "rect", fill="white", opacity=0.85, **_box(at, half))
                style = {"fill": colour, "font_size": size, "text_anchor": "middle"}
                _add(self._root, "text", text, x=at.real, y=at.imag + size * 0.35, **style)
                return


def _box(centre: complex, half: complex) -> dict[str, Any]:
    corner = centre - half
    return {"x": corner.real, "y": corner.imag, "width": 2 * half.real, "height": 2 * half.imag}


def _half_extent(text: str, size: int) -> complex:
    """An estimate, since the reader's font is unknown."""
    return complex(len(text) * 0.3, 0.55) * size
