"""The rate that an interface's queueing disciplines allow, from what netlink says of them.

It is the rate of traffic that no filter or `set_queue` steers, which takes the default class.
Open vSwitch builds its QoS from HTB, HFSC and netem, so that needs no case of its own.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, Optional

from ryu_vswitch.local.reading import OUR_QDISC, OVS_QDISC, UNRESERVED_QUEUE

# A handle has a qdisc's number in its upper half, and a class's in the lower.
_ROOT, _QDISC_BITS = 0xFFFFFFFF, 0xFFFF0000
CLASSFUL = ("htb", "hfsc")
# Open vSwitch puts queue N in class 1:N+1, below this one.
_OVS_HANDLE, _OVS_TOP_CLASS = 0x10000, 0x1FFFE


def root_qdisc(qdiscs: Iterable[Any], classes: Iterable[Any]) -> str:
    """As `Interface.qdisc`. A qdisc that the kernel gave by itself has no handle."""
    root = next((q for q in qdiscs if q["parent"] == _ROOT and q["handle"]), None)
    kind, ids = root.get_attr("TCA_KIND") if root else "", {each["handle"] for each in classes}
    if kind == "htb" and _OVS_TOP_CLASS in ids:
        return OUR_QDISC if _OVS_HANDLE + UNRESERVED_QUEUE + 1 in ids else OVS_QDISC
    return kind


def shaped_rate(qdiscs: Iterable[Any], classes: Iterable[Any]) -> Optional[int]:
    """Bit/s, or None if nothing limits it. Takes pyroute2's messages for one interface."""
    qdisc_under = {qdisc["parent"]: qdisc for qdisc in qdiscs}
    class_by_id = {each["handle"]: each for each in classes}

    def limits(qdisc: Any) -> Iterator[int]:
        """In bytes a second, as the kernel counts. Zero stands for no limit."""
        kind, handle = qdisc.get_attr("TCA_KIND"), qdisc["handle"]
        options = qdisc.get_attr("TCA_OPTIONS")
        below = [parent for parent in qdisc_under if handle and parent & _QDISC_BITS == handle]
        if kind in CLASSFUL:
            default = (options.get_attr("TCA_HTB_INIT") if kind == "htb" else options)["defcls"]
            lineage = list(_lineage(class_by_id, handle | default))
            yield _htb_limit(lineage) if kind == "htb" else _hfsc_limit(lineage)
            below = [parent for parent in below if parent == handle | default]
        elif kind == "tbf":
            yield options.get_attr("TCA_TBF_PARMS")["rate"]
        elif kind == "netem":
            yield (options.get_attr("TCA_NETEM_RATE") or {"rate": 0})["rate"]
        elif kind == "cake":
            yield options.get_attr("TCA_CAKE_BASE_RATE64") or 0
        for parent in below:
            if parent != _ROOT:
                yield from limits(qdisc_under[parent])

    found = limits(qdisc_under[_ROOT]) if _ROOT in qdisc_under else ()
    return 8 * min(filter(None, found), default=0) or None


def _lineage(class_by_id: dict[int, Any], id: int) -> Iterator[Any]:
    """The options of a class, and then those of its ancestors."""
    while id in class_by_id:
        yield class_by_id[id].get_attr("TCA_OPTIONS")
        id = class_by_id[id]["parent"]


def _htb_limit(lineage: list[Any]) -> int:
    """A class has its own rate, and borrows what its parent can get, up to its ceiling."""
    limit = 0
    for options in reversed(lineage):
        figures = options.get_attr("TCA_HTB_PARMS")
        rate = options.get_attr("TCA_HTB_RATE64") or figures["rate"]
        ceiling = options.get_attr("TCA_HTB_CEIL64") or figures["ceil"]
        limit = min(ceiling, max(rate, limit))
    return limit


def _hfsc_limit(lineage: list[Any]) -> int:
    """A class has its real-time curve, and shares the link up to the lowest upper limit."""

    def slope(options: Any, curve: str) -> int:
        found = options and options.get_attr(f"TCA_HFSC_{curve}")
        return found["m2"] if found else 0

    if not lineage:
        return 0
    real_time = slope(lineage[0], "RSC")
    if not slope(lineage[0], "FSC"):
        return real_time
    upper = min(filter(None, (slope(options, "USC") for options in lineage)), default=0)
    return upper and max(upper, real_time)


def policed_rate(filters: Iterable[Any]) -> Optional[int]:
    """Bit/s that these ingress filters let in, as `ingress_policing_rate` sets; else None."""
    rates = (
        policer.get_attr("TCA_POLICE_TBF")["rate"]
        for each in filters
        for policer in _policers(each)
    )
    return 8 * min(filter(None, rates), default=0) or None


def _policers(filter: Any) -> Iterator[Any]:
    """Those of a filter that takes every packet."""
    kind, options = filter.get_attr("TCA_KIND"), filter.get_attr("TCA_OPTIONS")
    if kind not in ("basic", "matchall") or not options:
        return
    if options.get_nested("TCA_BASIC_EMATCHES", "TCA_EMATCH_TREE_LIST"):
        return
    actions = options.get_attr(f"TCA_{kind.upper()}_ACT")
    for _, action in actions["attrs"] if actions else ():
        if action.get_attr("TCA_ACT_KIND") == "police":
            yield action.get_attr("TCA_ACT_OPTIONS")
