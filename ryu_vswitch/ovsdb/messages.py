"""What the engine asks of the databases and hears from them, as plain values."""

from __future__ import annotations

import ipaddress
import re
import ssl
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Optional

from ryu_vswitch.dataplane.queues import PortQueues
from ryu_vswitch.errors import BadInput

# With this key `true` in its `external_ids` or its bridge's, a port's shaping is ours to replace.
CONSENT = "ryu-vswitch-queues"
# In an address, it stands for the address from which each switch has connected.
EACH_SWITCH = "{switch}"

_REMOTE = re.compile(r"(?:tcp|ssl):(\[[^\]]+\]|[^:]+):([0-9]{1,5})")


class Tls(NamedTuple):
    key: str
    cert: str
    ca: str


class Watch(NamedTuple):
    """Keep connections to these databases, and to no others."""

    addresses: frozenset[str]


class Order(NamedTuple):
    """Give ports of a switch these queues, by port number; None removes ours."""

    serial: int
    dpid: int
    queues: Mapping[int, Optional[PortQueues]]
    # Those of the ports whose qdisc has gone without Open vSwitch noticing.
    anew: frozenset[int] = frozenset()


class Configured(NamedTuple):
    """Without an error, ovs-vswitchd has acted on the order. Whether that worked it cannot say."""

    serial: int
    dpid: int
    error: Optional[str] = None


class PortRow(NamedTuple):
    # Ours, if it has them. Those that someone has altered have a ceiling of 0.
    queues: Optional[PortQueues] = None
    # The type of a QoS that is not ours.
    other_qos: Optional[str] = None
    has_consent: bool = False
    # What it is, if not a plain network device: `bond`, `patch`, `vxlan`.
    kind: Optional[str] = None


class BridgeRead(NamedTuple):
    """By port number. None when the switch's database is lost."""

    dpid: int
    ports: Optional[Mapping[int, PortRow]]


class Unreachable(NamedTuple):
    """Why a database cannot be reached, or None once it can."""

    address: str
    reason: Optional[str]


def parse_addresses(text: str) -> tuple[str, ...]:
    addresses = tuple(address.strip() for address in text.split(",")) if text else ()
    for address in addresses:
        if not _is_valid(address):
            raise BadInput(
                f"{address!r} is not a database's address, like unix:/run/openvswitch/db.sock, "
                f"tcp:192.0.2.1:6640 or ssl:{EACH_SWITCH}:6640"
            )
    return addresses


def _is_valid(address: str) -> bool:
    if address.startswith("unix:"):
        return address.startswith("unix:/")
    found = _REMOTE.fullmatch(address.replace(EACH_SWITCH, "192.0.2.1"))
    try:
        return bool(
            found and ipaddress.ip_address(found[1].strip("[]")) and 0 < int(found[2]) < 65536
        )
    except ValueError:
        return False


def tls_for(
    addresses: Sequence[str], key: Optional[str], cert: Optional[str], ca: Optional[str]
) -> Optional[Tls]:
    """The files for `ssl:` addresses, checked by loading them; None if there are no such."""
    if not any(address.startswith("ssl:") for address in addresses):
        if key or cert or ca:
            raise BadInput("ovsdb_key, ovsdb_cert and ovsdb_ca are for an ssl: address in ovsdb")
        return None
    if not (key and cert and ca):
        raise BadInput("an ssl: address in ovsdb needs ovsdb_key, ovsdb_cert and ovsdb_ca")
    try:
        ssl.create_default_context(cafile=ca).load_cert_chain(cert, key, password="")
    except OSError as error:
        raise BadInput(f"{key}, {cert} and {ca} cannot be used for ovsdb: {error}") from None
    return Tls(key, cert, ca)
