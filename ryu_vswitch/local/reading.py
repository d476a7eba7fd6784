"""One look at this machine's interfaces, as plain values."""

from __future__ import annotations

from typing import Any, NamedTuple, Optional

# Our queue for unreserved traffic. Its number is far from those that people choose, so that it also
# tells our qdisc from another that Open vSwitch has made.
UNRESERVED_QUEUE = 30_000
OUR_QDISC, OVS_QDISC = "ours", "linux-htb"


class MininetHost(NamedTuple):
    """A Mininet host, and its end of one veth pair."""

    name: str
    interface: str
    addresses: tuple[str, ...]


class Interface(NamedTuple):
    name: str
    mac: str
    # The bit/s that it is shaped to, or None if it is not.
    send_rate: Optional[int] = None
    # The same for what arrives: the far end's shaping, where `far_end_seen`.
    receive_rate: Optional[int] = None
    # Only root can see the shaping inside another network namespace.
    far_end_seen: bool = False
    host: Optional[MininetHost] = None
    # What its own policer lets in.
    policed_rate: Optional[int] = None
    # The kind of its root qdisc, or one of the two above. Empty for the kernel's default.
    qdisc: Optional[str] = None


Reading = tuple[Interface, ...]


def interface_from_json(fields: list[Any]) -> Interface:
    """Undo what JSON does to an interface, which is to make lists of its tuples."""
    name, mac, send_rate, receive_rate, far_end_seen, host, policed_rate, qdisc = fields
    return Interface(
        name,
        mac,
        send_rate and int(send_rate),
        receive_rate and int(receive_rate),
        bool(far_end_seen),
        host and MininetHost(host[0], host[1], tuple(host[2])),
        policed_rate and int(policed_rate),
        qdisc,
    )
