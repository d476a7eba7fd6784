"""Mininet's hosts, from what /proc shows to every user."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address
from pathlib import Path
from socket import ntohl

from ryu_vswitch.local.reading import MininetHost

# Each node is a shell with its name as the last argument.
_SHELL = re.compile(rb"(?:[^\0]*/)?bash\0.*\0mininet:([!-~]{1,64})\0", re.DOTALL)
_OWN_ADDRESS = re.compile(r"-- ([0-9.]+)\n(?: +/.*\n)*? +/32 host LOCAL")


def node_shells() -> Iterator[tuple[int, str]]:
    """The process id and the name of each Mininet node, switches included."""
    for pid in filter(str.isdecimal, os.listdir("/proc")):
        try:
            with open(f"/proc/{pid}/cmdline", "rb") as file:
                found = _SHELL.fullmatch(file.read(512))
        except OSError:
            continue
        if found:
            yield int(pid), found[1].decode()


def host_ends(pid: int, name: str) -> dict[int, MininetHost]:
    """A host's interfaces, by their index in its namespace."""

    def text(file: str) -> str:
        try:
            return Path(f"/proc/{pid}/net/{file}").read_text(errors="replace")
        except OSError:  # The host has just ended, or the kernel has no IPv6.
            return ""

    def rows(file: str) -> list[list[str]]:
        return [line.split() for line in text(file).splitlines()]

    own = sorted(set(map(IPv4Address, _OWN_ADDRESS.findall(text("fib_trie")))))
    own = [address for address in own if not address.is_loopback]
    subnets = [
        (row[0], ntohl(int(row[1], 16)), ntohl(int(row[7], 16)))
        for row in rows("route")[1:]
        if not int(row[2], 16) and int(row[7], 16)
    ]
    ipv6 = rows("if_inet6")

    def is_on(address: IPv4Address, interface: str) -> bool:
        """/proc does not say. One in nobody's subnet is answered for on every interface."""
        homes = [home for home, subnet, mask in subnets if int(address) & mask == subnet]
        return interface in homes or not homes

    def addresses(interface: str) -> Iterator[str]:
        yield from (str(address) for address in own if is_on(address, interface))
        yield from sorted(str(IPv6Address(int(r[0], 16))) for r in ipv6 if r[5] == interface)

    # An interface that is up has joined a multicast group, and this file gives its index.
    interfaces = {int(row[0]): row[1] for row in rows("dev_mcast")}
    return {
        index: MininetHost(name, interface, tuple(addresses(interface)))
        for index, interface in interfaces.items()
    }
