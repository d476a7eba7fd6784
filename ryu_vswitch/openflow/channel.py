"""What the engine needs of a connection to a switch, and the events that come from one.

No method waits. Each answer arrives later as an event, in the order in which the switch gave it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Optional, Protocol, Union

from ryu_vswitch.dataplane.entries import Change, Counters, Entry, Rule
from ryu_vswitch.topology.inventory import PortReport, SwitchReport


class ReadMeter(NamedTuple):
    """Asks for a meter's counters, in order with the changes around it."""

    meter: int
    # Set for the reading just after a modification, from which the meter counts on.
    is_base: bool = False


Step = Union[Change, ReadMeter]
Address = tuple[str, int]


class Channel(Protocol):
    dpid: int
    address: str
    # Rises whenever the switch is heard from.
    heard: int

    def describe(self) -> SwitchReport:
        """The switch's ports as they now are. Its abilities are known after a reading."""

    def claim_role(self, master: bool, generation: int) -> None:
        """Answered by RoleReply."""

    def read_tables(self) -> None:
        """Answered by TablesRead."""

    def read_counters(self, meters: bool, ports: bool) -> None:
        """Answered by MetersRead and PortsRead, as asked, and then by CountersRead."""

    def submit(self, steps: Sequence[Step]) -> None:
        """Send steps in order. Answered by Confirmed, once the switch has dealt with them all."""

    def ping(self) -> None:
        """Give the switch something to answer, which raises `heard`."""

    def send_frames(self, frames: Sequence[tuple[int, bytes]]) -> None:
        """Send each frame out of its port."""

    def probe_queues(self, ports: Sequence[int], queue: int, frame: bytes) -> None:
        """Send the frame through that queue of each port. Answered by QueuesRead."""

    def close(self) -> None: ...


class Connected(NamedTuple):
    channel: Channel


class Disconnected(NamedTuple):
    channel: Channel
    # The switch said that another controller is its master now.
    demoted: bool = False


class TurnedAway(NamedTuple):
    """A switch that never became a channel."""

    address: str
    reason: str


class RoleReply(NamedTuple):
    channel: Channel
    generation: int
    granted: bool


class TablesRead(NamedTuple):
    channel: Channel
    report: SwitchReport
    # What is ours, and other apps' rules.
    entries: Sequence[Entry]
    foreign: Sequence[Rule] = ()
    # If in-band control is on, the controller's address and port that its hidden rules are for.
    in_band: Optional[Address] = None
    # False if that could not be tried yet, since it takes a rule of ours.
    is_probed: bool = True


class Confirmed(NamedTuple):
    channel: Channel
    # The changes that the switch refused, with its errors.
    refused: Sequence[tuple[Change, str]] = ()


class MetersRead(NamedTuple):
    channel: Channel
    counters: Mapping[int, Counters]
    is_base: bool = False


class PortsRead(NamedTuple):
    channel: Channel
    # By port number: the bytes received and sent.
    counters: Mapping[int, tuple[int, int]]
    at: float


class QueuesRead(NamedTuple):
    channel: Channel
    # By port number and queue: the packets sent. It has only the queues that exist.
    packets: Mapping[int, Mapping[int, int]]


class CountersRead(NamedTuple):
    channel: Channel
    # How many rules our tables and those before them hold, if the ports were read.
    rules: Optional[int] = None


class PortChanged(NamedTuple):
    channel: Channel
    number: int
    # None if the port was deleted.
    report: Optional[PortReport]
    at: float


class FrameArrived(NamedTuple):
    channel: Channel
    port: int
    frame: bytes
    at: float


class FrameSampled(NamedTuple):
    """A copy of an unreserved packet; see dataplane/lookouts.py."""

    channel: Channel
    port: int
    frame: bytes


class HiddenFieldsSampled(NamedTuple):
    """A copy of a first fragment or a double-tagged frame; see dataplane/hidden_fields.py."""

    channel: Channel
    port: int
    frame: bytes


class RuleRemoved(NamedTuple):
    """One of our watched rules is gone, as when the switch's tables are wiped."""

    channel: Channel
