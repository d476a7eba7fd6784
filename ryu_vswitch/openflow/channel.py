"""What the controller needs of a connection to a switch."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Optional, Protocol, Union

from ryu_vswitch.dataplane.entries import Change, Counters, Entry
from ryu_vswitch.topology.inventory import SwitchReport


class ReadCounters(NamedTuple):
    """Asks, in order with the changes around it, for one meter's counters or for all."""

    meter: Optional[int]
    receive: Callable[[Mapping[int, Counters]], None]


Step = Union[Change, ReadCounters]
# The changes that the switch refused, with its errors; None if the connection was lost first.
Outcome = Optional[list[tuple[Change, str]]]


class Channel(Protocol):
    dpid: int
    # Rises whenever the switch is heard from.
    heard: int

    def describe(self) -> SwitchReport:
        """Ask for the switch's ports and abilities. Raises NotReady if the connection is lost."""

    def read_entries(self) -> list[Entry]:
        """Ask for all that is installed and ours. Raises NotReady if the connection is lost."""

    def submit(self, steps: Sequence[Step], done: Callable[[Outcome], None]) -> None:
        """Send steps in order, and call `done` once the switch has dealt with them all."""

    def send_frames(self, frames: Sequence[tuple[int, bytes]]) -> None:
        """Send each frame out of its port."""

    def claim_role(self, master: bool, generation: int) -> bool:
        """Become master or slave. False if the switch has seen a later generation."""

    def close(self) -> None: ...
