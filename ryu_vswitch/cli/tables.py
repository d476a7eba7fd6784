"""View documents as tables for people."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from ryu_vswitch.cli.common import print_table, printable
from ryu_vswitch.network.model import UNLIMITED
from ryu_vswitch.network.nodelink import Document, cables
from ryu_vswitch.network.units import format_rate
from ryu_vswitch.network.values import counted

_MOST_LISTED = 8


def print_star(star: Document, unlimited: Collection[str] = ()) -> None:
    """Print a star. Ports in `unlimited` have no line rate of their own.

    The available figures get columns only once they differ from the guaranteed ones.
    """
    ports = star["ports"]
    if not ports:
        print("The star has no ports: no host is attached to a switch.")
        return
    parts = star.get("parts", 1)
    switches = "One big switch" if parts == 1 else f"{parts} big switches, one for each part,"
    method = f" (method: {star['method']})" if "method" in star else ""
    print(f"{switches} with {counted(len(ports), 'port')}{method}\n")
    figures = {"SEND": "guaranteed_send_bps", "RECEIVE": "guaranteed_receive_bps"}
    free = {"AVAILABLE SEND": "available_send_bps", "AVAILABLE RECEIVE": "available_receive_bps"}
    if any(port[a] != port[b] for port in ports for a, b in zip(figures.values(), free.values())):
        figures.update(free)
    print_table(
        ["PORT", "HOSTS", *(["PART"] if parts > 1 else []), "LINE RATE", *figures],
        (
            [
                port["port"],
                _listed(port["hosts"]) or "-",
                *([port["part"]] if parts > 1 else []),
                "unlimited" if port["port"] in unlimited else format_rate(port["line_rate_bps"]),
                *(format_rate(port[field]) for field in figures.values()),
            ]
            for port in ports
        ),
    )
    for line in ["", *_verdict(star, unlimited)]:
        print(printable(line))


def _verdict(star: Document, unlimited: Collection[str]) -> list[str]:
    lines = []
    if not unlimited and all(
        port["guaranteed_send_bps"] == port["guaranteed_receive_bps"] == port["line_rate_bps"]
        for port in star["ports"]
    ):
        lines.append("Every port has its line rate.")
    inside = ", inside one part," if star.get("parts", 1) > 1 else ""
    lines.append(f"Any traffic within these figures{inside} can be routed.")
    if star.get("limiting_links"):
        lines.append(f"Limited by: {_listed(star['limiting_links'])}")
    if star.get("bound_bps") is not None:
        lines.append(
            f"Lowest figure below line rate: {format_rate(star['least_bps'])}; no routing gives "
            f"more than {format_rate(star['bound_bps'])} (gap {star['gap']:.1%})."
        )
    if star.get("two_phase_bound_bps") is not None and star.get("gap") != 0:
        lines.append(
            f"No two-phase routing gives more than {format_rate(star['two_phase_bound_bps'])} "
            f"(gap {star['two_phase_gap']:.1%})."
        )
    if star.get("final") is False:
        lines.append("The solver has not finished, so larger figures may exist.")
    return lines


def print_view(view: Document) -> None:
    """Print a routing or bandwidth view: the switches that merged, then the edges."""
    switches = [node for node in view["nodes"] if node["kind"] == "switch"]
    physical = sum(len(node["members"]) for node in switches)
    print(
        f"{view['kind'].capitalize()} view: {counted(len(switches), 'switch')} for the fabric's "
        f"{physical:,}, {counted(len(view['nodes']) - len(switches), 'terminal')}, "
        f"{counted(len(view['edges']), 'directed edge')}"
    )
    merged = [node for node in switches if len(node["members"]) > 1]
    if merged:
        print()
        print_table(["SWITCH", "MEMBERS"], ([n["id"], _listed(n["members"])] for n in merged))
    if not view["edges"]:
        return
    figures = {"CAPACITY": "capacity_bps"}
    if any(edge["available_bps"] != edge["capacity_bps"] for edge in view["edges"]):
        figures["AVAILABLE"] = "available_bps"
    print()
    # Each direction has a row, since an intent's path is a list of these ids.
    print_table(
        ["EDGE", "FROM", "TO", *figures],
        (
            [e["id"], e["source"], e["target"], *(_figure(e, f) for f in figures.values())]
            for cable in cables(view)
            for e in cable
            if e
        ),
    )


def _figure(edge: Document, field: str) -> str:
    return UNLIMITED if edge.get(UNLIMITED) else format_rate(edge[field])


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")
