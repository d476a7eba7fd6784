"""The switches and ports that we know of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple, Optional

from ryu_vswitch.local.reading import Interface

# A datapath id and a port number.
PortId = tuple[int, int]
# Each port has a slot, which numbers its two meters.
PORT_SLOTS = range(2498)
# OpenFlow's number for a switch's own interface.
LOCAL_PORT = 0xFFFFFFFE
_NOT_LOCAL = Interface("", "")


class PortReport(NamedTuple):
    number: int
    name: str
    mac: str
    up: bool
    speed: int


class Limits(NamedTuple):
    """What a switch says that it has. Where it does not say, it is taken to have enough."""

    max_meter: int = 2**32 - 1
    tables: int = 255
    group_types: frozenset[str] = frozenset({"select", "ff"})
    # Why its meters are of no use, if it has any.
    meters_lack: Optional[str] = None


class SwitchReport(NamedTuple):
    dpid: int
    name: str
    ports: Sequence[PortReport]
    has_meters: bool = True
    # Whether a meter can count packets as well as bits.
    meters_packets: bool = True
    # Whether its meters see an offloaded (GSO) packet before it is cut into frames.
    meters_gso: bool = False
    limits: Limits = Limits()


class Role(str, Enum):
    DOWN = "down"
    # Up, and passing only probes until we know what is on the other end.
    PROBING = "probing"
    EDGE = "edge"
    # Cabled to a switch. It stays so if the link goes silent, or floods could loop through it.
    TRUNK = "trunk"


@dataclass
class Overheard:
    """The last flooded probe from another port: its sequence number, and the rounds since."""

    sequence: int = -1
    rounds: int = 0


@dataclass
class SwitchPort:
    dpid: int
    number: int
    name: str
    mac: str
    speed: int
    # Numbers the port's meters.
    slot: int
    role: Role = Role.DOWN
    # The other end of its cable, as last known, and whether the link works now.
    peer: Optional[PortId] = None
    linked: bool = False
    # What the controller's machine last knew of it. Read it through `local`.
    interface: Optional[Interface] = None
    # The ports whose probes reach it through an unmanaged switch; see segments.py.
    overhears: dict[PortId, Overheard] = field(default_factory=dict)
    # Whether its unreserved traffic has a queue in place of a meter, and so gets what is idle.
    lends: bool = False
    # The bit/s to which our queues shape it, in use or not; 0 if it has none.
    ceiling: int = 0

    # The rest is working state, mostly discovery's, and is not stored.
    why_metered: Optional[str] = None
    hears: Optional[PortId] = None
    # Probes sent since one last arrived here.
    unanswered: int = 0
    up_at: float = float("-inf")
    # The probes that may still arrive from here: sequence number, and when each was sent.
    in_flight: dict[int, float] = field(default_factory=dict)
    failures: int = 0
    failed_at: float = float("-inf")

    @property
    def port_id(self) -> PortId:
        return self.dpid, self.number

    @property
    def local(self) -> Interface:
        """Blank unless the port is an interface of the controller's machine, and still the same."""
        return self.interface if self.interface and self.interface.mac == self.mac else _NOT_LOCAL


@dataclass
class Switch:
    dpid: int
    name: str
    ports: dict[int, SwitchPort] = field(default_factory=dict)
    has_meters: bool = True
    meters_packets: bool = True
    meters_gso: bool = False
    # Part of the fabric: connected, or not yet given up on.
    present: bool = True
    # When it was last lost, or None while it is connected.
    lost_at: Optional[float] = None
