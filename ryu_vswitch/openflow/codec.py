"""Entries to and from the OpenFlow 1.3 messages of Ryu or os-ken, whichever is running."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import Any

from ryu_vswitch.dataplane import pipeline
from ryu_vswitch.dataplane.entries import (
    Bucket,
    Change,
    Counters,
    Group,
    Meter,
    Rule,
)
from ryu_vswitch.dataplane.tables import from_switch, on_switch
from ryu_vswitch.openflow.rule_codec import rule_codec
from ryu_vswitch.topology.inventory import Limits, PortReport


class Codec:
    def __init__(self, datapath: Any, first_table: int = 0) -> None:
        self._datapath, self._first_table = datapath, first_table
        self._last_table = first_table + pipeline.TABLES[-1]
        self._ofp, self._parser = datapath.ofproto, datapath.ofproto_parser
        self.rules = rule_codec(self._ofp, self._parser)
        self._group_types = {"select": self._ofp.OFPGT_SELECT, "ff": self._ofp.OFPGT_FF}
        self._units = {"kbps": self._ofp.OFPMF_KBPS, "pktps": self._ofp.OFPMF_PKTPS}
        self._meter_flags = self._ofp.OFPMF_BURST | self._ofp.OFPMF_STATS

    def encode(self, change: Change, xid: int) -> bytes:
        if self._first_table:
            old, new = (entry and on_switch(entry, self._first_table) for entry in change[1:])
            change = Change(change.key, old, new)
        entry = change.new or change.old
        if isinstance(entry, Rule):
            return self.rules.flow_mod(entry, xid, delete=change.new is None)
        message = self._group_or_meter_mod(change)
        message.set_xid(xid)
        message.serialize()
        return bytes(message.buf)

    def packet_out(self, port: int, frame: bytes, queue: int = 0) -> Any:
        ofp, actions = self._ofp, [self._parser.OFPActionOutput(port)]
        if queue:
            actions.insert(0, self._parser.OFPActionSetQueue(queue))
        return self._parser.OFPPacketOut(
            self._datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, frame
        )

    def group(self, stats: Any) -> Group:
        names = {number: name for name, number in self._group_types.items()}
        buckets = tuple(
            Bucket(
                self.rules.decode_actions(bucket.actions),
                bucket.weight if stats.type == self._ofp.OFPGT_SELECT else 0,
                None if bucket.watch_port == self._ofp.OFPP_ANY else bucket.watch_port,
            )
            for bucket in stats.buckets
        )
        group = Group(stats.group_id, names.get(stats.type, "foreign"), buckets)
        return from_switch(group, self._first_table)

    def own_rules(self, reply: bytes) -> Iterator[Rule]:
        """The rules with our cookie in one part of a flow statistics reply."""
        return (from_switch(rule, self._first_table) for rule in self.rules.read_flow_stats(reply))

    def foreign_rules(self, reply: bytes) -> Iterator[Rule]:
        """The others, up to our last table, with the switch's table numbers."""
        rules = self.rules.read_flow_stats(reply, foreign=True)
        return (rule for rule in rules if rule.table <= self._last_table)

    def rule_count(self, reply: bytes) -> int:
        """The rules up to our last table, by one part of a table statistics reply."""
        body = reply[self._ofp.OFP_MULTIPART_REPLY_SIZE :]
        tables = struct.iter_unpack(self._ofp.OFP_TABLE_STATS_PACK_STR, body)
        return sum(active for table, active, _, _ in tables if table <= self._last_table)

    def meter(self, config: Any) -> Meter:
        drops = len(config.bands) == 1 and config.bands[0].type == self._ofp.OFPMBT_DROP
        for unit, flag in self._units.items():
            if drops and config.flags == flag | self._meter_flags:
                band = config.bands[0]
                return Meter(config.meter_id, band.rate, band.burst_size, unit)
        return Meter(config.meter_id, 0, 0, "foreign")

    def limits(self, tables: int, meters: Any, groups: Any) -> Limits:
        """From the switch's meter and group features, each None if it gave none."""
        ofp, limits = self._ofp, Limits(tables=tables)
        if groups is not None:
            types = self._group_types.items()
            offered = (name for name, n in types if groups.types >> n & 1 and groups.max_groups[n])
            limits = limits._replace(group_types=frozenset(offered))
        if meters is None or not meters.max_meter:
            return limits._replace(max_meter=0)
        needs = {
            "a meter band that drops": meters.max_bands
            and meters.band_types >> ofp.OFPMBT_DROP & 1,
            "meters that count bits": meters.capabilities & ofp.OFPMF_KBPS,
            "meters with a burst size": meters.capabilities & ofp.OFPMF_BURST,
        }
        lack = next((need for need, is_met in needs.items() if not is_met), None)
        return limits._replace(max_meter=meters.max_meter, meters_lack=lack)

    def fit_meters(self, meters: Any) -> None:
        """A switch whose meters keep no statistics refuses a meter that asks for them."""
        self._meter_flags = self._ofp.OFPMF_BURST | meters.capabilities & self._ofp.OFPMF_STATS

    def counters(self, stats: Any) -> Counters:
        return Counters(
            stats.packet_in_count,
            stats.byte_in_count,
            sum(band.packet_band_count for band in stats.band_stats),
            sum(band.byte_band_count for band in stats.band_stats),
        )

    def port(self, port: Any) -> PortReport:
        down = port.config & self._ofp.OFPPC_PORT_DOWN or port.state & self._ofp.OFPPS_LINK_DOWN
        name = port.name.decode(errors="replace")
        if port.port_no == self._ofp.OFPP_LOCAL:
            name += "-local"  # Its own name is the switch's.
        return PortReport(port.port_no, name, port.hw_addr, not down, port.curr_speed * 1000)

    def error(self, error: Any) -> str:
        if error.type == self._ofp.OFPET_EXPERIMENTER:
            return f"vendor error {error.experimenter:#x}/{error.exp_type}"
        return str(self._ofp.ofp_error_code_to_str(error.type, error.code))

    def _group_or_meter_mod(self, change: Change) -> Any:
        entry = change.new or change.old
        # Groups and meters number their commands alike: add, modify, delete.
        command = 2 if not change.new else 1 if change.old else 0
        if isinstance(entry, Group):
            return self._group_mod(entry, command)
        assert isinstance(entry, Meter)
        if not change.new:
            return self._parser.OFPMeterMod(self._datapath, command, 0, entry.id)
        band = self._parser.OFPMeterBandDrop(entry.rate, entry.burst)
        flags = self._units[entry.unit] | self._meter_flags
        return self._parser.OFPMeterMod(self._datapath, command, flags, entry.id, [band])

    def _group_mod(self, group: Group, command: int) -> Any:
        ofp, parser = self._ofp, self._parser
        if command == ofp.OFPGC_DELETE:
            return parser.OFPGroupMod(self._datapath, command, ofp.OFPGT_ALL, group.id)
        buckets = [
            parser.OFPBucket(
                weight, watch or ofp.OFPP_ANY, actions=self.rules.encode_actions(actions)
            )
            for actions, weight, watch in group.buckets
        ]
        type = self._group_types[group.type]
        return parser.OFPGroupMod(self._datapath, command, type, group.id, buckets)
