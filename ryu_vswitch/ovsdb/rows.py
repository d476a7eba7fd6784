"""Our queues to and from the rows of Open vSwitch's database, in the `ovs` library's replica."""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping
from typing import Any, Optional

from ryu_vswitch.dataplane.queues import RESERVED, UNRESERVED, PortQueues
from ryu_vswitch.ovsdb.messages import CONSENT, PortRow

# In `external_ids`. The first marks a QoS or Queue row as ours. The second keeps the QoS that ours
# has replaced with consent, which is put back when ours goes.
_OURS, _REPLACED = "ryu-vswitch", "ryu-vswitch-replaced"
_TYPE = "linux-htb"
_ALTERED = PortQueues(0, ())
# As time at the ceiling. Unreserved bursts are short, since reserved packets may wait behind one.
_BURST_SECONDS, _UNRESERVED_BURST_SECONDS = 0.02, 0.005


def _some(key: Any, value: Any = None, most: Any = "unlimited") -> dict[str, Any]:
    return {"type": {"key": key, **({"value": value} if value else {}), "min": 0, "max": most}}


def _row_of(table: str) -> dict[str, str]:
    return {"type": "uuid", "refTable": table}


_TEXT, _NUMBER, _MAP = {"type": "string"}, {"type": "integer"}, _some("string", "string")
_COLUMNS = {
    "Open_vSwitch": {"next_cfg": _NUMBER, "cur_cfg": _NUMBER},
    "Bridge": {
        "datapath_id": _some("string", most=1),
        "ports": _some(_row_of("Port")),
        "external_ids": _MAP,
    },
    "Port": {
        "name": _TEXT,
        "interfaces": _some(_row_of("Interface")),
        "qos": _some(_row_of("QoS"), most=1),
        "external_ids": _MAP,
    },
    "Interface": {"type": _TEXT, "ofport": _some("integer", most=1)},
    "QoS": {
        "type": _TEXT,
        "queues": _some("integer", _row_of("Queue")),
        "other_config": _MAP,
        "external_ids": _MAP,
    },
    "Queue": {"other_config": _MAP, "external_ids": _MAP},
}
# The part of the schema that we use, which every version has. With it no server need be asked.
SCHEMA = {
    "name": "Open_vSwitch",
    "tables": {name: {"columns": columns, "isRoot": True} for name, columns in _COLUMNS.items()},
}


def rows(idl: Any, table: str) -> list[Any]:
    return list(idl.tables[table].rows.values())


def bridges(idl: Any) -> dict[int, Any]:
    return {int(id, 16): bridge for bridge in rows(idl, "Bridge") for id in bridge.datapath_id}


def numbered_ports(bridge: Any) -> Iterator[tuple[int, Any]]:
    for port in bridge.ports:
        for interface in port.interfaces:
            yield from ((number, port) for number in interface.ofport if number > 0)


def read_bridge(bridge: Any) -> dict[int, PortRow]:
    return {number: _read_port(bridge, port) for number, port in numbered_ports(bridge)}


def our_qos(port: Any) -> Any:
    return next((qos for qos in port.qos if _OURS in qos.external_ids), None)


def write_bridge(change: Any, bridge: Any, wanted: Mapping[int, Optional[PortQueues]]) -> None:
    """Add to the transaction `change` what brings these ports to their queues."""
    for number, port in numbered_ports(bridge):
        if number in wanted and (row := _read_port(bridge, port)).queues != wanted[number]:
            # The transaction fails if someone else gives the port a QoS meanwhile.
            port.verify("qos")
            if (queues := wanted[number]) is None:
                remove(change.idl, port)
            elif row.other_qos is None or row.has_consent:
                _write_port(change, port, queues)


def forget_qdiscs(bridge: Any, numbers: Container[int]) -> None:
    """Have Open vSwitch make new qdiscs on these ports, at the next change of their QoS.

    It does that only when the type changes, which it would not if ours gave way to `linux-htb`.
    """
    for number, port in numbered_ports(bridge):
        if number in numbers and (qos := our_qos(port)) and _REPLACED in qos.external_ids:
            qos.type, qos.queues = "linux-noop", {}


def remove(idl: Any, port: Any) -> None:
    replaced = our_qos(port).external_ids.get(_REPLACED)
    port.qos = [qos for qos in rows(idl, "QoS") if str(qos.uuid) == replaced]


def delete_unused(idl: Any) -> None:
    """The server keeps a QoS or Queue that nothing refers to, as after its port was deleted."""
    in_use = {qos.uuid for port in rows(idl, "Port") for qos in port.qos}
    for qos in rows(idl, "QoS"):
        if qos.uuid not in in_use and _OURS in qos.external_ids:
            qos.delete()
    in_use = {queue.uuid for qos in rows(idl, "QoS") for queue in qos.queues.values()}
    for queue in rows(idl, "Queue"):
        if queue.uuid not in in_use and _OURS in queue.external_ids:
            queue.delete()


def _read_port(bridge: Any, port: Any) -> PortRow:
    interfaces, ours = port.interfaces, our_qos(port)
    kind = "bond" if len(interfaces) > 1 else interfaces[0].type
    return PortRow(
        queues=_read_queues(ours) if ours else None,
        other_qos=None if ours else next((qos.type for qos in port.qos), None),
        has_consent={**bridge.external_ids, **port.external_ids}.get(CONSENT) == "true",
        kind=None if kind in ("", "system") else kind,
    )


def _read_queues(qos: Any) -> PortQueues:
    found = {id: queue.other_config for id, queue in sorted(qos.queues.items())}
    try:
        minimums = tuple((id, int(config["min-rate"])) for id, config in found.items())
        queues = PortQueues(int(qos.other_config["max-rate"]), minimums)
    except (KeyError, ValueError):
        return _ALTERED
    return queues if qos.type == _TYPE and found == _configs(queues) else _ALTERED


def _configs(queues: PortQueues) -> dict[int, dict[str, str]]:
    """Each queue's `other_config`. The lower priority is served first, and borrows first."""
    configs = {}
    for id, minimum in queues.minimums:
        seconds = _UNRESERVED_BURST_SECONDS if id == UNRESERVED else _BURST_SECONDS
        configs[id] = {
            "min-rate": str(minimum),
            "max-rate": str(queues.ceiling),
            "burst": str(min(minimum, int(queues.ceiling * seconds))),
            "priority": "0" if id == RESERVED else "1",
        }
    return configs


def _write_port(change: Any, port: Any, queues: PortQueues) -> None:
    def insert(table: str, more_ids: Mapping[str, str]) -> Any:
        row = change.insert(change.idl.tables[table])
        row.external_ids = {_OURS: "true", **more_ids}
        return row

    qos = our_qos(port)
    old = {id: q for id, q in qos.queues.items() if _OURS in q.external_ids} if qos else {}
    if not qos:
        qos = insert("QoS", {_REPLACED: str(port.qos[0].uuid)} if port.qos else {})
        port.qos = [qos]
    new = {}
    for id, config in _configs(queues).items():
        new[id] = old.get(id) or insert("Queue", {})
        new[id].other_config = config
    qos.type, qos.other_config, qos.queues = _TYPE, {"max-rate": str(queues.ceiling)}, new
