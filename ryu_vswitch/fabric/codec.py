"""Entries to and from the OpenFlow 1.3 messages of Ryu or os-ken, whichever is running."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ryu_vswitch.fabric.entries import (
    COOKIE,
    COOKIE_MASK,
    Action,
    Bucket,
    Change,
    Counters,
    Group,
    Meter,
    Rule,
)
from ryu_vswitch.fabric.inventory import PortReport

_ETH_TYPE_VLAN = 0x8100
# Decodes whatever we never install, so that an entry that has it differs from any we want.
_FOREIGN: Action = ("foreign",)


class Codec:
    def __init__(self, datapath: Any) -> None:
        self._datapath = datapath
        self._ofp, self._parser = datapath.ofproto, datapath.ofproto_parser
        self._group_types = {"select": self._ofp.OFPGT_SELECT, "ff": self._ofp.OFPGT_FF}
        self._units = {"kbps": self._ofp.OFPMF_KBPS, "pktps": self._ofp.OFPMF_PKTPS}
        self._meter_flags = self._ofp.OFPMF_BURST | self._ofp.OFPMF_STATS

    def message(self, change: Change) -> Any:
        entry = change.new or change.old
        if isinstance(entry, Rule):
            return self._flow_mod(entry) if change.new else self._flow_delete(entry)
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

    def packet_out(self, port: int, frame: bytes) -> Any:
        ofp, actions = self._ofp, [self._parser.OFPActionOutput(port)]
        return self._parser.OFPPacketOut(
            self._datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, frame
        )

    def rule(self, stats: Any) -> Rule:
        parser = self._parser
        actions: tuple[Action, ...] = (
            (_FOREIGN,) if stats.idle_timeout or stats.hard_timeout else ()
        )
        meter = metadata = goto = None
        for step in stats.instructions:
            if step.type == self._ofp.OFPIT_APPLY_ACTIONS:
                actions += self._decode_actions(step.actions)
            elif isinstance(step, parser.OFPInstructionMeter):
                meter = step.meter_id
            elif isinstance(step, parser.OFPInstructionGotoTable):
                goto = step.table_id
            elif step.type == self._ofp.OFPIT_WRITE_METADATA and step.metadata_mask == 2**64 - 1:
                metadata = step.metadata
            else:
                actions += (_FOREIGN,)
        match = tuple(sorted(stats.match.items()))
        watched = bool(stats.flags & self._ofp.OFPFF_SEND_FLOW_REM)
        return Rule(stats.table_id, stats.priority, match, actions, meter, metadata, goto, watched)

    def group(self, stats: Any) -> Group:
        names = {number: name for name, number in self._group_types.items()}
        buckets = tuple(
            Bucket(
                self._decode_actions(bucket.actions),
                bucket.weight if stats.type == self._ofp.OFPGT_SELECT else 0,
                None if bucket.watch_port == self._ofp.OFPP_ANY else bucket.watch_port,
            )
            for bucket in stats.buckets
        )
        return Group(stats.group_id, names.get(stats.type, "foreign"), buckets)

    def meter(self, config: Any) -> Meter:
        drops = len(config.bands) == 1 and config.bands[0].type == self._ofp.OFPMBT_DROP
        for unit, flag in self._units.items():
            if drops and config.flags == flag | self._meter_flags:
                band = config.bands[0]
                return Meter(config.meter_id, band.rate, band.burst_size, unit)
        return Meter(config.meter_id, 0, 0, "foreign")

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
        return PortReport(port.port_no, name, port.hw_addr, not down, port.curr_speed * 1000)

    def error(self, error: Any) -> str:
        if error.type == self._ofp.OFPET_EXPERIMENTER:
            return f"vendor error {error.experimenter:#x}/{error.exp_type}"
        return str(self._ofp.ofp_error_code_to_str(error.type, error.code))

    def _flow_mod(self, rule: Rule) -> Any:
        ofp, parser = self._ofp, self._parser
        steps = [parser.OFPInstructionMeter(rule.meter)] if rule.meter is not None else []
        if rule.actions:
            actions = self._encode_actions(rule.actions)
            steps.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions))
        if rule.metadata is not None:
            steps.append(parser.OFPInstructionWriteMetadata(rule.metadata, 2**64 - 1))
        if rule.goto is not None:
            steps.append(parser.OFPInstructionGotoTable(rule.goto))
        # Adding also replaces, in one step, a rule with the same priority and match.
        return parser.OFPFlowMod(
            self._datapath,
            cookie=COOKIE,
            table_id=rule.table,
            priority=rule.priority,
            flags=ofp.OFPFF_SEND_FLOW_REM if rule.watched else 0,
            match=parser.OFPMatch(**dict(rule.match)),
            instructions=steps,
        )

    def _flow_delete(self, rule: Rule) -> Any:
        return self._parser.OFPFlowMod(
            self._datapath,
            cookie=COOKIE,
            cookie_mask=COOKIE_MASK,
            table_id=rule.table,
            command=self._ofp.OFPFC_DELETE_STRICT,
            priority=rule.priority,
            out_port=self._ofp.OFPP_ANY,
            out_group=self._ofp.OFPG_ANY,
            match=self._parser.OFPMatch(**dict(rule.match)),
        )

    def _group_mod(self, group: Group, command: int) -> Any:
        ofp, parser = self._ofp, self._parser
        if command == ofp.OFPGC_DELETE:
            return parser.OFPGroupMod(self._datapath, command, ofp.OFPGT_ALL, group.id)
        buckets = [
            parser.OFPBucket(weight, watch or ofp.OFPP_ANY, actions=self._encode_actions(actions))
            for actions, weight, watch in group.buckets
        ]
        type = self._group_types[group.type]
        return parser.OFPGroupMod(self._datapath, command, type, group.id, buckets)

    def _encode_actions(self, actions: Iterable[Action]) -> list[Any]:
        parser, encoded = self._parser, []
        for name, *values in actions:
            if name == "output":
                encoded.append(parser.OFPActionOutput(values[0], self._ofp.OFPCML_NO_BUFFER))
            elif name == "set":
                encoded.append(parser.OFPActionSetField(**{values[0]: values[1]}))
            elif name == "push_vlan":
                encoded.append(parser.OFPActionPushVlan(_ETH_TYPE_VLAN))
            elif name == "pop_vlan":
                encoded.append(parser.OFPActionPopVlan())
            elif name == "group":
                encoded.append(parser.OFPActionGroup(values[0]))
            else:
                encoded.append(parser.NXActionResubmitTable(table_id=values[0]))
        return encoded

    def _decode_actions(self, actions: Iterable[Any]) -> tuple[Action, ...]:
        return tuple([self._decode_action(action) for action in actions])

    def _decode_action(self, action: Any) -> Action:
        parser = self._parser
        if isinstance(action, parser.OFPActionOutput):
            return "output", action.port
        if isinstance(action, parser.OFPActionSetField):
            return "set", action.key, action.value
        if isinstance(action, parser.OFPActionPushVlan) and action.ethertype == _ETH_TYPE_VLAN:
            return ("push_vlan",)
        if isinstance(action, parser.OFPActionPopVlan):
            return ("pop_vlan",)
        if isinstance(action, parser.OFPActionGroup):
            return "group", action.group_id
        if isinstance(action, parser.NXActionResubmitTable):
            return "resubmit", action.table_id
        return _FOREIGN
