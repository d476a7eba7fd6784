"""The `.mn` files that MiniEdit, Mininet's graphical editor, saves."""

from __future__ import annotations

import ipaddress
from collections.abc import Iterator, Mapping
from typing import Any

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.limits import check_size
from ryu_vswitch.network.readers.mininet_options import MininetLink, mininet_edges, mininet_node
from ryu_vswitch.network.readers.parsed import ParsedGraph
from ryu_vswitch.network.values import is_blank, shown

_Entry = tuple[str, Mapping[str, Any], dict[str, Any]]


def is_miniedit(document: Mapping[str, Any]) -> bool:
    switches = document.get("switches")
    return "application" in document or (
        isinstance(switches, list) and any(isinstance(s, Mapping) and "opts" in s for s in switches)
    )


def parse_miniedit(document: Any) -> ParsedGraph:
    if not isinstance(document, Mapping):
        raise BadInput("a MiniEdit file is an object with `hosts`, `switches` and `links`")
    hosts, switches, links = (list(_entries(document, k)) for k in ("hosts", "switches", "links"))
    check_size(len(hosts) + len(switches), len(links))
    parsed = ParsedGraph()
    for place, entry, options in hosts:
        if is_blank(options.get("ip")):
            options["ip"] = _default_ip(
                document, place, options.get("nodeNum", entry.get("number"))
            )
        if options.get("defaultRoute"):
            options["defaultRoute"] = f"via {options['defaultRoute']}"
        parsed.nodes.append(mininet_node(place, _name("h", entry, options), "host", options))
    for place, entry, options in switches:
        name, kind = _name("s", entry, options), "switch"
        if options.get("switchType") == "legacyRouter":
            kind = "host"
            parsed.notes.append(f"the router {shown(name)} is taken as a host: no path crosses it")
        elif options.get("switchType") == "legacySwitch":
            parsed.notes.append(f"the legacy switch {shown(name)} is taken as an OpenFlow switch")
        parsed.nodes.append(mininet_node(place, name, kind, options))
    parsed.edges = mininet_edges(
        MininetLink(place, entry.get("src"), entry.get("dest"), options)
        for place, entry, options in links
    )
    return parsed


def _entries(document: Mapping[str, Any], key: str) -> Iterator[_Entry]:
    """The place, the whole and the `opts` of each item in one of the file's lists."""
    if not isinstance(document.get(key), list):
        raise BadInput(f"there is no `{key}` list, which every MiniEdit file has")
    for index, entry in enumerate(document[key]):
        options = entry.get("opts", {}) if isinstance(entry, Mapping) else None
        if not isinstance(options, Mapping):
            raise BadInput(f"{key}[{index}]: expected an object with `opts`, not {shown(entry)}")
        yield f"{key}[{index}]", entry, dict(options)


def _name(prefix: str, entry: Mapping[str, Any], options: Mapping[str, Any]) -> Any:
    """The first version of the format only numbered its nodes."""
    return options.get("hostname", f"{prefix}{entry['number']}" if "number" in entry else None)


def _default_ip(document: Mapping[str, Any], place: str, number: Any) -> str:
    """MiniEdit gives the nth host the nth address of `ipBase`."""
    preferences = document.get("application")
    base = preferences.get("ipBase") if isinstance(preferences, Mapping) else None
    try:
        addresses = ipaddress.IPv4Network(str(base or "10.0.0.0/8").strip(), strict=False)
        return "" if number is None else str(addresses[int(str(number))])
    except (ValueError, IndexError):
        raise BadInput(
            f"{place}: ipBase {shown(base)} has no address for host number {shown(number)}"
        ) from None
