"""The `topology.json` of the P4 tutorials.

The older form lists hosts by name and leaves ports out. The newer gives each host its addresses,
and writes a switch's port as `s1-p2`.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.limits import check_size
from ryu_vswitch.network.readers.mininet_options import MininetLink, mininet_edges, mininet_node
from ryu_vswitch.network.readers.parsed import ParsedGraph
from ryu_vswitch.network.values import read_name, shown

_PORT = re.compile(r"(.+)-p([0-9]{1,5})")


def parse_p4(document: Mapping[str, Any]) -> ParsedGraph:
    parsed = ParsedGraph()
    for key, kind in (("hosts", "host"), ("switches", "switch")):
        for place, name, options in _nodes(document, key):
            # Each host has a subnet of its own, for the P4 program to route. One big switch
            # does not route, so the prefix length is dropped.
            address = str(options.get("ip") or "").partition("/")[0]
            parsed.nodes.append(mininet_node(place, name, kind, {**options, "ip": address}))
    if not isinstance(document.get("links"), list):
        raise BadInput(
            "there is no `links` list; a P4 topology has `hosts`, `switches` and `links`"
        )
    check_size(len(parsed.nodes), len(document["links"]))
    kinds = {node.name: node.fields["kind"] for node in parsed.nodes}
    links = [_link(f"links[{n}]", entry, kinds) for n, entry in enumerate(document["links"])]

    def tutorial_order(link: MininetLink) -> tuple[bool, str]:
        """The order in which the tutorials add links, and so number the ports left out."""
        ends = sorted((link.node1, link.node2))
        return "host" not in map(kinds.get, ends), "".join(ends)

    parsed.edges = mininet_edges(sorted(links, key=tutorial_order))
    return parsed


def _nodes(document: Mapping[str, Any], key: str) -> list[tuple[str, str, Mapping[str, Any]]]:
    stated = document.get(key)
    if isinstance(stated, list):
        entries = [(f"{key}[{index}]", name, None) for index, name in enumerate(stated)]
    elif isinstance(stated, Mapping):
        entries = [(f"{key}[{shown(name)}]", name, options) for name, options in stated.items()]
    else:
        raise BadInput(f"`{key}` must be a list of names or an object, not {shown(stated)}")
    for place, _, options in entries:
        if options is not None and not isinstance(options, Mapping):
            raise BadInput(f"{place}: expected an object, not {shown(options)}")
    return [
        (at, read_name(name, f"{at}: the name"), options or {}) for at, name, options in entries
    ]


def _link(place: str, entry: Any, kinds: Mapping[str, str]) -> MininetLink:
    is_link = isinstance(entry, list) and 2 <= len(entry) <= 4
    # Other P4 tools put options third. Taken for a latency, their `bw` would be lost.
    if not is_link or any(isinstance(item, (Mapping, list)) for item in entry[2:]):
        raise BadInput(
            f"{place}: a link is [node, node, latency, bandwidth], the last two optional, "
            f"unlike {shown(entry)}"
        )
    latency, bandwidth = [*entry[2:], None, None][:2]
    if latency and isinstance(latency, (int, float)):
        latency = f"{latency}ms"
    options = {"delay": latency, "bw": bandwidth}
    ends = []
    for side, end in enumerate(entry[:2], 1):
        name = read_name(end, f"{place}: the node")
        if name not in kinds and (found := _PORT.fullmatch(name)):
            name, options[f"port{side}"] = found[1], int(found[2])
        ends.append(name)
    return MininetLink(place, ends[0], ends[1], options)
