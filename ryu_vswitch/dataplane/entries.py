"""Rules, groups and meters as plain values, and the ids that mark them as ours."""

from __future__ import annotations

from typing import Any, NamedTuple, Optional, Union

COOKIE, COOKIE_MASK = 0x7673 << 48, 0xFFFF << 48
# These hold for every switch, as far as we are concerned; meter_ids.py fits them to a small one.
METER_IDS = range(10_000, 65_000)
FLOOD_METER = METER_IDS[0]
INTENT_METER_IDS = range(15_000, METER_IDS.stop)
LOOKOUT_METERS = RESERVED_SAMPLE_METER, TRACER_METER, SAMPLE_METER = range(14_997, 15_000)
# An intent's group has this base plus the id of one of its meters.
GROUP_IDS = range(0x7673_0000, 0x7674_0000)

CONTROLLER = 0xFFFFFFFD
VLAN_PRESENT = 0x1000

# (name, value) or (name, (value, mask)), sorted by name, with OpenFlow 1.3's names.
Fields = tuple[tuple[str, Any], ...]
# ("output", port), ("group", id), ("set", field, value), ("resubmit", table),
# ("conjunction", id, clause, clauses), ("set_queue", id), or
# ("copy", table, metadata), which resubmits a copy that a meter can drop apart from the packet.
Action = tuple[Any, ...]
Key = tuple[Any, ...]

_MAX_KBPS = 2**32 - 1
# Below about two full frames a meter would pass no large packet at all.
_LEAST_BURST_BITS = 32_000
# With segmentation offload (GSO) a host hands over up to 64 KiB at once, and the kernel's meter
# takes that for one packet. It never passes one that is larger than its burst.
GSO_PACKET_BITS = 528_000


def fields(**values: Any) -> Fields:
    return tuple(sorted(item for item in values.items() if item[1] is not None))


class Rule(NamedTuple):
    """With no actions and no `goto` it drops. The switch reports the loss of a `watched` one."""

    table: int
    priority: int
    match: Fields
    actions: tuple[Action, ...] = ()
    meter: Optional[int] = None
    metadata: Optional[int] = None
    goto: Optional[int] = None
    watched: bool = False

    @property
    def key(self) -> Key:
        return self[:3]

    def __str__(self) -> str:
        steps = [f"meter:{self.meter}"] if self.meter is not None else []
        steps += map(_action_text, self.actions)
        steps += [f"write_metadata:{self.metadata}"] if self.metadata is not None else []
        steps += [f"goto_table:{self.goto}"] if self.goto is not None else []
        match = "".join(f",{_field_text(name, value)}" for name, value in self.match)
        actions = ",".join(steps) or "drop"
        return f"table={self.table},priority={self.priority}{match} actions={actions}"


class Bucket(NamedTuple):
    actions: tuple[Action, ...]
    weight: int = 0
    watch_port: Optional[int] = None


class Group(NamedTuple):
    """`type` is `select` or `ff`, for fast failover."""

    id: int
    type: str
    buckets: tuple[Bucket, ...]

    @property
    def key(self) -> Key:
        return "group", self.id

    def __str__(self) -> str:
        text = f"group_id={self.id},type={self.type}"
        for actions, weight, watch_port in self.buckets:
            choice = f"watch_port:{watch_port}" if watch_port else f"weight:{weight}"
            text += f",bucket={choice},actions={','.join(map(_action_text, actions))}"
        return text


class Meter(NamedTuple):
    """Drops above `rate`. The `unit` is `kbps`, with a burst in kilobits, or `pktps`."""

    id: int
    rate: int
    burst: int
    unit: str = "kbps"

    @property
    def key(self) -> Key:
        return "meter", self.id

    def __str__(self) -> str:
        return f"meter={self.id},{self.unit},rate={self.rate},burst_size={self.burst}"


Entry = Union[Rule, Group, Meter]


class Change(NamedTuple):
    """From `old` to `new`; None is absence."""

    key: Key
    old: Optional[Entry]
    new: Optional[Entry]


class Counters(NamedTuple):
    """What has come to a meter, and the part of it that was dropped."""

    packets: int = 0
    bytes: int = 0
    dropped_packets: int = 0
    dropped_bytes: int = 0


def rate_meter(id: int, bps: int, burst_seconds: float, least_burst_bits: int = 0) -> Meter:
    """Switches count in kbit/s and refuse a rate of zero, so this rounds to the nearest above 0."""
    kbps = min(max(1, (bps + 500) // 1000), _MAX_KBPS)
    least_kbit = max(least_burst_bits, _LEAST_BURST_BITS) // 1000
    return Meter(id, kbps, min(max(int(kbps * burst_seconds), least_kbit), _MAX_KBPS))


def _field_text(name: str, value: Any) -> str:
    if isinstance(value, tuple):
        return f"{name}={value[0]}/{value[1]}"
    if name == "vlan_vid":
        return f"vlan={value & ~VLAN_PRESENT}" if value else "vlan=none"
    return f"{name}={value:#06x}" if name == "eth_type" else f"{name}={value}"


def _action_text(action: Action) -> str:
    if action == ("output", CONTROLLER):
        return "controller"
    if action[0] == "set":
        return f"set:{_field_text(*action[1:])}"
    return ":".join(map(str, action))
