"""The controller's state as the store's JSON records. A change here needs a new format version."""

from __future__ import annotations

from collections.abc import Mapping
from sys import intern
from typing import Any, Optional

from ryu_vswitch.dataplane.circuits import Ids
from ryu_vswitch.intents.model import Endpoint, Intent, Leg, Match, Spec, Way
from ryu_vswitch.intents.slices import (
    Edge,
    Layout,
    Member,
    Reservation,
    Slice,
    SliceSpec,
    Tree,
    is_slice,
    kind_and_name,
    slice_id,
)
from ryu_vswitch.intents.store.records import Changes, Records, difference
from ryu_vswitch.intents.times import Moment, Timing
from ryu_vswitch.intents.window import ALWAYS, BEGUN, NEVER, Window
from ryu_vswitch.local.reading import interface_from_json
from ryu_vswitch.network.model import Branch, Path
from ryu_vswitch.topology.hosts import Host
from ryu_vswitch.topology.inventory import Overheard, PortId, Role, Switch, SwitchPort

INTENT, SWITCH, HOST, CAPACITY, DRAIN = "intent", "switch", "host", "capacity", "drain"
SLICE = "slice"

Record = dict[str, Any]

_SPEC_LISTS = ("path", "avoid", "via")


def key_of(id: str) -> tuple[str, str]:
    """The kind and key of the record for what the registry holds under this id."""
    return kind_and_name(id)


def intents_among(intents: Mapping[str, Any], slices: Mapping[str, Any]) -> dict[str, Any]:
    """The records of both kinds, by their ids in the registry."""
    return {**intents, **{slice_id(name): record for name, record in slices.items()}}


def intent_record(intent: Reservation, ids: list[Ids]) -> Record:
    defaults = intent.spec._field_defaults
    spec = {
        name: value
        for name, value in zip(intent.spec._fields, intent.spec)
        if name not in defaults or value != defaults[name]
    }
    corridor = intent.corridor if isinstance(intent, Intent) else None
    return {
        "spec": spec,
        "serial": intent.serial,
        "revision": intent.revision,
        "created_at": intent.created_at,
        "expires_at": intent.expires_at,
        "reason": intent.reason,
        "corridor": None if corridor is None else sorted(corridor),
        "legs": intent.legs,
        "ids": ids,
        **_window_record(intent.window),
        **({"ways": intent.ways} if isinstance(intent, Intent) and intent.ways else {}),
    }


def read_intent(id: str, record: Record) -> tuple[Reservation, list[Ids]]:
    fields = {name: _shared(value) for name, value in record["spec"].items()}
    fields["match"] = Match(*fields.get("match", ()))
    fields.update((name, tuple(fields[name])) for name in _SPEC_LISTS if name in fields)
    fields["timing"] = _read_timing(fields.get("timing"))
    if is_slice(id):
        return _read_slice(id, fields, record), record["ids"]
    if "gateways" in fields:
        fields["gateways"] = _pairs(fields["gateways"])
    legs = tuple(
        Leg(
            Endpoint(*map(_shared, source)),
            Endpoint(*map(_shared, target)),
            tuple(Branch(_path(links), int(rate)) for links, rate in branches),
            _path(backup) if backup else None,
        )
        for source, target, branches, backup in record["legs"]
    )
    corridor = None if record["corridor"] is None else frozenset(_path(record["corridor"]))
    intent = Intent(
        id,
        Spec(**fields),
        int(record["serial"]),
        legs,
        record["reason"],
        corridor,
        int(record["revision"]),
        record["created_at"],
        _expiry(record),
        window=_read_window(record),
    )
    if "ways" in record:
        ways = (
            Way(_pairs(routers), _pairs(pairs), vlan) for routers, pairs, vlan in record["ways"]
        )
        intent = intent._replace(ways=tuple(ways))
    return intent, record["ids"]


def _read_slice(id: str, fields: dict[str, Any], record: Record) -> Slice:
    fields["members"] = tuple(Member(name, int(s), int(r)) for name, s, r in fields["members"])
    legs = tuple(
        Layout(
            tuple(Endpoint(*map(_shared, end)) for end in ends),
            tuple(
                Tree(tuple(Edge(*_path(edge)) for edge in edges), int(slots))
                for edges, slots in trees
            ),
            tuple((intern(link), int(rate)) for link, rate in booked),
        )
        for ends, trees, booked in record["legs"]
    )
    same = {name: record[name] for name in ("reason", "revision", "created_at")}
    same["expires_at"] = _expiry(record)
    return Slice(
        id, SliceSpec(**fields), int(record["serial"]), legs, window=_read_window(record), **same
    )


def _expiry(record: Record) -> Optional[float]:
    return None if record["expires_at"] is None else float(record["expires_at"])


def _window_record(window: Window) -> Record:
    if window is ALWAYS:
        return {}
    return {"window": {**window.document(), "has_begun": not window.is_scheduled}}


def _read_window(record: Record) -> Window:
    if "window" not in record:
        return ALWAYS
    start, end = record["window"]["start"], record["window"]["end"]
    end = NEVER if end is None else float(end)
    return Window(BEGUN, end, start) if record["window"]["has_begun"] else Window(float(start), end)


def _read_timing(record: Optional[list[Any]]) -> Optional[Timing]:
    if record is None:
        return None
    start, end, volume = record
    return Timing(start and Moment(*start), end and Moment(*end), volume)


def switch_key(dpid: int) -> str:
    return f"{dpid:016x}"


def switch_record(switch: Switch) -> Record:
    return {
        "name": switch.name,
        "present": switch.present,
        "has_meters": switch.has_meters,
        "meters_packets": switch.meters_packets,
        **({"meters_gso": True} if switch.meters_gso else {}),
        "ports": [
            {
                "number": port.number,
                "name": port.name,
                "mac": port.mac,
                "speed": port.speed,
                "slot": port.slot,
                "role": port.role.value,
                "peer": _port_id_record(port.peer),
                "linked": port.linked,
                **({"interface": port.interface} if port.interface else {}),
                **(
                    {"overhears": [*map(_port_id_record, port.overhears)]} if port.overhears else {}
                ),
                **({"lends": True} if port.lends else {}),
                **({"ceiling": port.ceiling} if port.ceiling else {}),
            }
            for port in switch.ports.values()
        ],
    }


def read_switch(key: str, record: Record) -> Switch:
    dpid = int(key, 16)
    ports = [_read_port(dpid, port) for port in record["ports"]]
    return Switch(dpid, **{**record, "ports": {port.number: port for port in ports}})


def _read_port(dpid: int, record: Record) -> SwitchPort:
    fields = {**record, "role": Role(record["role"]), "peer": _port_id(record["peer"])}
    if "interface" in record:
        fields["interface"] = interface_from_json(record["interface"])
    fields["overhears"] = {_port_id(other): Overheard() for other in record.get("overhears", ())}
    return SwitchPort(dpid, **fields)


def host_record(host: Host) -> Record:
    return {
        "place": _port_id_record(host.port_id),
        "addresses": list(host.addresses),
        "name": host.name,
        **({"tags": dict(host.tags)} if host.tags else {}),
    }


def read_host(mac: str, record: Record, now: float) -> Host:
    host = Host(mac, _port_id(record["place"]), list(record["addresses"]), record["name"], now)
    for address, tags in record.get("tags", {}).items():
        host.tags[address] = tuple((int(type), int(vlan)) for type, vlan in tags)
    return host


def capacity_record(bps: Optional[int]) -> Optional[Record]:
    return None if bps is None else {"capacity_bps": bps}


def of_kind(changes: Changes, wanted: str) -> dict[str, Optional[Record]]:
    return {key: record for (kind, key), record in changes.items() if kind == wanted}


def apply_changes(stored: Records, changes: Changes) -> None:
    for (kind, key), record in changes.items():
        if record is None:
            stored.get(kind, {}).pop(key, None)
        else:
            stored.setdefault(kind, {})[key] = record


def changes_between(old: Records, new: Records) -> Changes:
    every = difference(old, new)
    return {
        key: record for key, record in every.items() if old.get(key[0], {}).get(key[1]) != record
    }


def _port_id_record(port_id: Optional[PortId]) -> Optional[list[Any]]:
    # A 64-bit dpid is more than many JSON readers hold exactly.
    return [switch_key(port_id[0]), port_id[1]] if port_id else None


def _port_id(record: Optional[list[Any]]) -> Optional[PortId]:
    return (int(record[0], 16), int(record[1])) if record else None


def _path(links: list[str]) -> Path:
    return tuple(map(intern, links))


def _pairs(pairs: list[list[str]]) -> tuple[tuple[str, str], ...]:
    return tuple((intern(first), intern(second)) for first, second in pairs)


def _shared(value: Any) -> Any:
    """Many intents repeat the same few names, which JSON would give each its own copy of."""
    return intern(value) if isinstance(value, str) else value
