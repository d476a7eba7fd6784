"""Reads the interfaces, their shaping, and the Mininet hosts at their far ends."""

from __future__ import annotations

import ctypes
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, Optional

from pyroute2 import IPRoute, NetlinkError

from ryu_vswitch.local.mininet_hosts import host_ends, node_shells
from ryu_vswitch.local.reading import Interface, MininetHost, Reading
from ryu_vswitch.local.shaping import CLASSFUL, policed_rate, root_qdisc, shaped_rate

_INGRESS_QDISC = 0xFFFF0000

# Shaped rates in bit/s, by interface index.
Rates = dict[int, Optional[int]]


class Device(NamedTuple):
    name: str
    mac: str
    rate: Optional[int]
    policed_rate: Optional[int]
    # A veth's far end: its index, and our id for its namespace if that is not our own.
    peer: Optional[int]
    peer_namespace: Optional[int]
    qdisc: str


def read_devices(netlink: Any) -> dict[int, Device]:
    """This namespace's interfaces, by index."""
    qdiscs, devices = list(netlink.get_qdiscs()), {}
    shaping = list(_read_shaping(netlink, qdiscs))
    rates = {index: shaped_rate(*found) for index, *found in shaping}
    roots = {index: root_qdisc(*found) for index, *found in shaping}
    policed = {
        qdisc["index"]: policed_rate(netlink.get_filters(qdisc["index"], parent=_INGRESS_QDISC))
        for qdisc in qdiscs
        if qdisc.get_attr("TCA_KIND") == "ingress"
    }
    for link in list(netlink.get_links()):
        is_veth = link.get_nested("IFLA_LINKINFO", "IFLA_INFO_KIND") == "veth"
        if mac := link.get_attr("IFLA_ADDRESS"):
            devices[link["index"]] = Device(
                link.get_attr("IFLA_IFNAME"),
                mac,
                rates.get(link["index"]),
                policed.get(link["index"]),
                link.get_attr("IFLA_LINK") if is_veth else None,
                link.get_attr("IFLA_LINK_NETNSID") if is_veth else None,
                roots.get(link["index"], ""),
            )
    return devices


def read_far_ends(netlink: Any, devices: dict[int, Device]) -> Reading:
    """The devices, each with what can be seen of its far end."""
    unvisited = {device.peer_namespace for device in devices.values()} - {None}
    hosts: dict[Optional[int], dict[int, MininetHost]] = {}
    rates: dict[Optional[int], Rates] = {None: {i: device.rate for i, device in devices.items()}}
    for pid, name in node_shells() if unvisited else ():
        # A host may end at any moment, and only root may enter one.
        with suppress(NetlinkError, OSError):
            namespace = netlink.get_netnsid(pid=pid)["nsid"]
            if namespace in unvisited:
                unvisited.remove(namespace)
                hosts[namespace] = host_ends(pid, name)
                with _network_of(pid), IPRoute(groups=0) as inside:
                    shaping = _read_shaping(inside, list(inside.get_qdiscs()))
                    rates[namespace] = {index: shaped_rate(*found) for index, *found in shaping}
    return tuple(
        Interface(
            name,
            mac,
            rate,
            receive_rate=rates.get(namespace, {}).get(peer or 0),
            far_end_seen=peer is not None and namespace in rates,
            host=hosts.get(namespace, {}).get(peer or 0),
            policed_rate=policed,
            qdisc=qdisc,
        )
        for name, mac, rate, policed, peer, namespace, qdisc in devices.values()
    )


def _read_shaping(netlink: Any, all_qdiscs: list[Any]) -> Iterator[tuple[int, Any, Any]]:
    """Each interface's index, with its qdiscs and their classes."""
    qdiscs_of = defaultdict(list)
    for qdisc in all_qdiscs:
        qdiscs_of[qdisc["index"]].append(qdisc)
    for index, qdiscs in qdiscs_of.items():
        has_classes = any(qdisc.get_attr("TCA_KIND") in CLASSFUL for qdisc in qdiscs)
        yield index, qdiscs, list(netlink.get_classes(index)) if has_classes else []


@contextmanager
def _network_of(pid: int) -> Iterator[None]:
    """Only for a moment, since whatever stays in a namespace keeps its interfaces alive."""
    with open("/proc/self/ns/net", "rb") as home, open(f"/proc/{pid}/ns/net", "rb") as away:
        _enter(away.fileno())
        try:
            yield
        finally:
            _enter(home.fileno())


def _enter(namespace: int) -> None:
    # The `os` module has setns only from Python 3.12.
    if ctypes.CDLL(None, use_errno=True).setns(namespace, 0):
        raise OSError(ctypes.get_errno(), "cannot enter the network namespace")
