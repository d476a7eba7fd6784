"""What a lab's switches hold, by `ovs-ofctl`, and what they should hold, by the store.

    assert differences(desired(lab), installed(lab)) == []

Neither asks the running controller, and neither goes through its OpenFlow codec: wanted entries
are worded here as Open vSwitch prints them.
"""

import re
import tempfile
from ipaddress import ip_address
from pathlib import Path

from ryu_vswitch.control.configuration import load_declarations
from ryu_vswitch.control.engine.restore import restore
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.control.settings import read_settings
from ryu_vswitch.dataplane.entries import CONTROLLER, Group, Meter
from ryu_vswitch.dataplane.pipeline import LOOKOUT, WATCHED
from ryu_vswitch.dataplane.tables import on_switch
from ryu_vswitch.intents.store.sqlite import read_folder
from ryu_vswitch.topology.inventory import LOCAL_PORT

OUR_COOKIES = "cookie=0x7673000000000000/0xffff000000000000"
OUR_METERS, OUR_GROUPS = range(10_000, 65_000), range(0x7673_0000, 0x7674_0000)

_SHORTHANDS = {
    "arp": "dl_type=0x806",
    "ip": "dl_type=0x800",
    "ipv6": "dl_type=0x86dd",
    "icmp": "dl_type=0x800,nw_proto=1",
    "icmp6": "dl_type=0x86dd,nw_proto=58",
    **{
        f"{name}{version}": f"dl_type={type},nw_proto={number}"
        for name, number in (("tcp", 6), ("udp", 17), ("sctp", 132))
        for version, type in (("", "0x800"), ("6", "0x86dd"))
    },
}
_FIELD_NAMES = {
    "eth_src": "dl_src",
    "eth_dst": "dl_dst",
    "ip_proto": "nw_proto",
    "icmpv6_type": "icmp_type",
    **{f"{name}_{end}": f"tp_{end}" for name in ("tcp", "udp", "sctp") for end in ("src", "dst")},
}


def installed(lab, switches=None):
    """{switch: {key: text}} of our entries. A key is ("rule", table, match), or (kind, id)."""
    commands = ("dump-meters $s", "dump-groups $s", f"--no-stats dump-flows $s {OUR_COOKIES}")
    tables = {}
    for switch, text in _on_switches(lab, switches, commands).items():
        table = tables[switch] = {}
        for id, flags, bands in re.findall(
            r"^meter=(\d+) (.*) bands=\n((?:type=.*\n)*)", text, re.M
        ):
            if int(id) in OUR_METERS:
                table["meter", int(id)] = f"{flags} {bands.strip()}"
        for id, rest in re.findall(r"^ group_id=(\d+),(.*)", text, re.M):
            if int(id) in OUR_GROUPS:
                # A weight of 1 is the default, and is not printed.
                default = "bucket=weight:1,actions" if "select" in rest else "bucket=actions"
                table["group", int(id)] = rest.replace("bucket=actions", default)
        table.update(_read_rule(line) for line in text.splitlines() if line.startswith(" cookie="))
    return tables


def meter_bytes(lab, switches=None):
    """{(switch, meter): the bytes that have come to it}."""
    return {
        (switch, int(id)): int(count)
        for switch, text in _on_switches(lab, switches, ["meter-stats $s"]).items()
        for id, count in re.findall(r"^meter:(\d+) .* byte_in_count:(\d+)", text, re.M)
    }


def watching(lab):
    """The switches that sample on a sender's own port, as they do for a while after a hint."""
    found = _on_switches(lab, None, [f"--no-stats dump-flows $s table={LOOKOUT}"])
    return [switch for switch, text in found.items() if f"priority={WATCHED}," in text]


def stored(lab):
    """The records that `ryu-vswitch export` would write."""
    return read_folder(lab.controller.state)


def desired(lab, records=None):
    """As `installed`, worked out afresh from the store's records."""
    values = {**lab.controller.settings, "topology": str(lab.folder / "topology.json")}
    settings = read_settings(values)
    state = State(settings, load_declarations(settings), lambda: None)
    restore(state, stored(lab) if records is None else records, 0.0)
    return {
        switch.label: dict(
            _word(on_switch(entry, settings.first_table))
            for entry in state.reconciler.desired(switch.dpid)
        )
        for switch in lab.layout.switches
        if switch.up
    }


def differences(wanted, found):
    """A line for each entry that is missing, stale or changed on the switches in `found`."""
    lines = []
    for switch, table in found.items():
        for key in table.keys() | wanted[switch].keys():
            should, does = wanted[switch].get(key), table.get(key)
            if should != does:
                fault = "missing" if does is None else "stale" if should is None else "changed"
                lines.append(f"{switch}: {fault} {key}: wanted {should}, found {does}")
    return sorted(lines)


def rule_key(table, *match):
    return "rule", table, ",".join(sorted(match))


def _on_switches(lab, switches, commands):
    """All at once, so that Open vSwitch answers many in each turn of its loop."""
    names = {
        node.name: node.label
        for node in lab.layout.switches
        if node.up and (switches is None or node.label in switches)
    }
    if not names:
        return {}
    reads = " && ".join(f"ovs-ofctl -O OpenFlow13 --no-names {command}" for command in commands)
    with tempfile.TemporaryDirectory(dir=lab.folder) as folder:
        script = f"""
            for s in {" ".join(names)}; do ({reads}) > {folder}/$s & readers+=($!); done
            for reader in ${{readers[@]}}; do wait $reader || exit; done
        """
        lab.run(lab.switches[0], script)
        return {label: Path(folder, name).read_text() for name, label in names.items()}


def _read_rule(line):
    head, _, actions = line.partition(" actions=")
    table, match, notes = 0, [], []
    for word in head.replace(",", " ").split():
        name, _, value = word.partition("=")
        if name == "table":
            table = int(value)
        elif name in ("send_flow_rem", "idle_timeout", "hard_timeout"):
            notes.append(word)
        elif name != "cookie":
            match += _SHORTHANDS.get(word, word).split(",")
    return rule_key(table, *match), " ".join([actions, *notes])


def _word(entry):
    if isinstance(entry, Meter):
        band = f"type=drop rate={entry.rate} burst_size={entry.burst}"
        return ("meter", entry.id), f"{entry.unit} burst stats {band}"
    if isinstance(entry, Group):
        parts = [f"type={entry.type}"]
        for actions, weight, watch_port in entry.buckets:
            choice = f"watch_port:{watch_port}" if watch_port else f"weight:{weight}"
            parts.append(f"bucket={choice},actions={','.join(map(_action, actions))}")
        return ("group", entry.id), ",".join(parts)
    steps = [] if entry.meter is None else [f"meter:{entry.meter}"]
    steps += map(_action, entry.actions)
    steps += [] if entry.metadata is None else [f"write_metadata:{_hex(entry.metadata)}"]
    steps += [] if entry.goto is None else [f"goto_table:{entry.goto}"]
    match = [_field(*field) for field in entry.match]
    text = (",".join(steps) or "drop") + (" send_flow_rem" if entry.watched else "")
    return rule_key(entry.table, f"priority={entry.priority}", *match), text


def _field(name, value):
    if name == "vlan_vid":
        if isinstance(value, tuple):
            return f"vlan_tci={value[0]:#06x}/{value[1]:#06x}"
        return f"dl_vlan={value & 0xFFF}" if value else "vlan_tci=0x0000/0x1fff"
    if (name, value) == ("in_port", LOCAL_PORT):
        return "in_port=LOCAL"
    if name[:3] == "ipv":
        address, mask = value if isinstance(value, tuple) else (value, None)
        length = f"/{bin(int(ip_address(mask))).count('1')}" if mask else ""
        return f"{name.replace('ipv4', 'nw')}={address}{length}"
    if name == "ip_frag":
        return {1: "nw_frag=first"}[value]
    if name == "metadata" and isinstance(value, tuple):
        return f"metadata={_hex(value[0])}/{_hex(value[1])}"
    if name == "ip_dscp":
        return f"nw_tos={value << 2}"
    if name in ("eth_type", "metadata"):
        return f"{name.replace('eth_', 'dl_')}={_hex(value)}"
    return (
        f"{_FIELD_NAMES.get(name, name)}={'/'.join(value) if isinstance(value, tuple) else value}"
    )


def _action(action):
    name, *values = action
    if name == "set":
        field, value = values
        return f"set_field:{_hex(value) if field == 'metadata' else value}->{field}"
    if action == ("output", CONTROLLER):
        return "CONTROLLER:65535"
    if name == "conjunction":
        return "conjunction({},{}/{})".format(*values)
    if action == ("output", LOCAL_PORT):
        return "LOCAL"
    if name == "resubmit":
        return f"resubmit(,{values[0]})"
    if name == "copy":
        nothing = "set_field:LOCAL->in_port,output(port=LOCAL,max_len=16777216)"
        return f"clone(set_field:{_hex(values[1])}->metadata,resubmit(,{values[0]}),{nothing})"
    return ":".join(map(str, action))


def _hex(number):
    return f"{number:#x}" if number else "0"
