"""Rules to and from OpenFlow 1.3's bytes, a field and an instruction at a time.

The framework encodes and decodes each piece, and we remember the result. Rules repeat the same few
ports, MACs and actions, and doing them all afresh is most of the cost of a batch or an audit.
"""

from __future__ import annotations

import ipaddress
import struct
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from typing import Any

from ryu_vswitch.dataplane.entries import COOKIE, COOKIE_MASK, Action, Rule

# The frameworks lack Open vSwitch's clone action. In ours, this finds the metadata and the table.
_NX_CLONE, _CLONE = 42, struct.Struct("!14xQ12xB")
_LOCAL_IN_16_BITS, _LONGER_THAN_ANY_PACKET = 0xFFFE, 1 << 24
# Decodes whatever we never install, so that an entry that has it differs from any we want.
_FOREIGN: Action = ("foreign",)
_STANDARD_FIELDS = b"\x80"
_PIECES_REMEMBERED = 4096
_NO_TABLE = 255
_ALL_BITS = 2**64 - 1
_TYPE_AND_LENGTH = struct.Struct("!HH")


class RuleCodec:
    def __init__(self, ofproto: Any, parser: Any) -> None:
        self._ofp, self._parser = ofproto, parser
        self._flow_mod = struct.Struct(
            ofproto.OFP_HEADER_PACK_STR + ofproto.OFP_FLOW_MOD_PACK_STR0[1:]
        )
        self._flow_stats = struct.Struct(ofproto.OFP_FLOW_STATS_0_PACK_STR)
        remembered = lru_cache(_PIECES_REMEMBERED)
        self._field_bytes, self._field = (
            remembered(self._encode_field),
            remembered(self._decode_field),
        )
        self._step_bytes, self._step = remembered(self._encode_step), remembered(self._decode_step)

    def flow_mod(self, rule: Rule, xid: int, delete: bool) -> bytes:
        """Adding also replaces, in one step, a rule with the same priority and match."""
        ofp = self._ofp
        # In the order of their numbers, which puts each field after those it depends on.
        pieces = sorted(map(self._field_bytes, rule.match))
        if pieces and pieces[0] < _STANDARD_FIELDS:
            # Open vSwitch's own have lower numbers, and can depend on the standard ones.
            pieces.sort(key=lambda piece: piece < _STANDARD_FIELDS)
        fields = b"".join(pieces)
        body = _TYPE_AND_LENGTH.pack(ofp.OFPMT_OXM, 4 + len(fields)) + fields
        body += bytes(-len(body) % 8)
        for name in () if delete else ("meter", "actions", "metadata", "goto"):
            if (value := getattr(rule, name)) not in (None, ()):
                body += self._step_bytes(name, value)
        header = ofp.OFP_VERSION, ofp.OFPT_FLOW_MOD, self._flow_mod.size + len(body), xid
        command = ofp.OFPFC_DELETE_STRICT if delete else ofp.OFPFC_ADD
        timeouts, anywhere = (0, 0), (ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY)
        flags = ofp.OFPFF_SEND_FLOW_REM if rule.watched else 0
        which = COOKIE, COOKIE_MASK if delete else 0, rule.table, command
        return (
            self._flow_mod.pack(*header, *which, *timeouts, rule.priority, *anywhere, flags) + body
        )

    def read_flow_stats(self, reply: bytes, foreign: bool = False) -> Iterator[Rule]:
        """Our rules in one part of a flow statistics reply, or with `foreign` all the others."""
        start = self._ofp.OFP_MULTIPART_REPLY_SIZE
        while start < len(reply):
            size, table, _, _, priority, idle, hard, flags, cookie, *_ = (
                self._flow_stats.unpack_from(reply, start)
            )
            at, end = start + self._flow_stats.size, start + max(size, self._flow_stats.size)
            if (cookie & COOKIE_MASK != COOKIE) != foreign:
                start = end
                continue
            match_end, match = at + _TYPE_AND_LENGTH.unpack_from(reply, at)[1], []
            at += _TYPE_AND_LENGTH.size
            while at < match_end:
                following = at + 4 + reply[at + 3]
                match.append(self._field(reply[at:following]))
                at = following
            at += -(at - start) % 8
            steps: dict[str, Any] = {}
            while at < end:
                following = at + max(8, _TYPE_AND_LENGTH.unpack_from(reply, at)[1])
                name, steps[name] = self._step(reply[at:following])
                at = following
            more = steps.pop("foreign", None)
            if foreign and more:
                steps["actions"] = (*steps.get("actions", ()), *more)
            elif not foreign and (more is not None or idle or hard):
                steps["actions"] = (_FOREIGN,)
            watched = bool(flags & self._ofp.OFPFF_SEND_FLOW_REM)
            yield Rule(table, priority, tuple(sorted(match)), **steps, watched=watched)
            start = end

    def _encode_field(self, field: tuple[str, Any]) -> bytes:
        data = bytearray()
        self._ofp.oxm_serialize(*self._ofp.oxm_from_user(*field), data, 0)
        return bytes(data)

    def _decode_field(self, data: bytes) -> tuple[str, Any]:
        name, value = self._ofp.oxm_to_user(*self._ofp.oxm_parse(data, 0)[:3])
        if name in ("ipv6_src", "ipv6_dst"):
            # The framework spells some addresses otherwise than our rules do.
            value = tuple(map(_ipv6, value)) if isinstance(value, tuple) else _ipv6(value)
        return name, value

    def _encode_step(self, name: str, value: Any) -> bytes:
        parser, data = self._parser, bytearray()
        if name == "meter":
            step = parser.OFPInstructionMeter(value)
        elif name == "actions":
            step = parser.OFPInstructionActions(
                self._ofp.OFPIT_APPLY_ACTIONS, self.encode_actions(value)
            )
        elif name == "metadata":
            step = parser.OFPInstructionWriteMetadata(value, _ALL_BITS)
        else:
            step = parser.OFPInstructionGotoTable(value)
        step.serialize(data, 0)
        return bytes(data)

    def _decode_step(self, data: bytes) -> tuple[str, Any]:
        """The name of the Rule's field that this instruction fills, and its value.

        For one that we never install, it is "foreign", with the actions that it amounts to.
        """
        ofp, type = self._ofp, _TYPE_AND_LENGTH.unpack_from(data)[0]
        if type == ofp.OFPIT_EXPERIMENTER:
            return "foreign", (_FOREIGN,)
        step = self._parser.OFPInstruction.parser(data, 0)
        if type == ofp.OFPIT_METER:
            return "meter", step.meter_id
        if type == ofp.OFPIT_APPLY_ACTIONS:
            return "actions", self.decode_actions(step.actions)
        if type == ofp.OFPIT_WRITE_METADATA and step.metadata_mask == _ALL_BITS:
            return "metadata", step.metadata
        if type in (ofp.OFPIT_WRITE_ACTIONS, ofp.OFPIT_CLEAR_ACTIONS):
            return "foreign", self.decode_actions(step.actions or ())
        return ("goto", step.table_id) if type == ofp.OFPIT_GOTO_TABLE else ("foreign", (_FOREIGN,))

    def encode_actions(self, actions: Iterable[Action]) -> list[Any]:
        parser, encoded = self._parser, []
        for name, *values in actions:
            if name == "output":
                encoded.append(parser.OFPActionOutput(values[0], self._ofp.OFPCML_NO_BUFFER))
            elif name == "set":
                encoded.append(parser.OFPActionSetField(**{values[0]: values[1]}))
            elif name == "copy":
                encoded.append(parser.NXActionUnknown(_NX_CLONE, self._clone(*values)))
            elif name == "set_queue":
                encoded.append(parser.OFPActionSetQueue(values[0]))
            elif name == "group":
                encoded.append(parser.OFPActionGroup(values[0]))
            elif name == "conjunction":
                # Clauses count from 1 in Open vSwitch's text, and from 0 on the wire.
                id, clause, clauses = values
                encoded.append(parser.NXActionConjunction(clause - 1, clauses, id))
            else:
                encoded.append(parser.NXActionResubmitTable(table_id=values[0]))
        return encoded

    def _clone(self, table: int, metadata: int) -> bytes:
        """The body of a clone action that resubmits its copy.

        Open vSwitch saves the copying unless it sees an action that cannot be undone, and does not
        look behind a resubmit. A meter there would then drop the packet itself. So the clone ends
        with a truncated output, which counts as such an action, and which sends nothing, since it
        is to what has just been made the input port.
        """
        actions = [
            ("set", "metadata", metadata),
            ("resubmit", table),
            ("set", "in_port_nxm", _LOCAL_IN_16_BITS),
        ]
        nothing = self._parser.NXActionOutputTrunc(_LOCAL_IN_16_BITS, _LONGER_THAN_ANY_PACKET)
        body = bytes(6)
        for action in (*self.encode_actions(actions), nothing):
            data = bytearray()
            action.serialize(data, 0)
            body += data.ljust(action.len, b"\0")
        return body

    def decode_actions(self, actions: Iterable[Any]) -> tuple[Action, ...]:
        return tuple([self._decode_action(action) for action in actions])

    def _decode_action(self, action: Any) -> Action:
        parser = self._parser
        if isinstance(action, parser.OFPActionOutput):
            return "output", action.port
        if isinstance(action, parser.OFPActionSetField):
            return "set", action.key, action.value
        if isinstance(action, parser.NXActionUnknown) and len(action.data) >= _CLONE.size:
            metadata, table = _CLONE.unpack_from(action.data)
            if action.subtype == _NX_CLONE and action.data == self._clone(table, metadata):
                return "copy", table, metadata
        if isinstance(action, parser.OFPActionSetQueue):
            return "set_queue", action.queue_id
        if isinstance(action, parser.OFPActionGroup):
            return "group", action.group_id
        if isinstance(action, parser.NXActionResubmitTable):
            return "resubmit", action.table_id
        if isinstance(action, parser.NXActionConjunction):
            return "conjunction", action.id, action.clause + 1, action.n_clauses
        if isinstance(action, parser.NXActionCT) and action.recirc_table != _NO_TABLE:
            return "track", action.recirc_table
        return _FOREIGN


def _ipv6(text: str) -> str:
    return str(ipaddress.IPv6Address(text))


# One for each framework, so that all switches share what is remembered.
rule_codec = cache(RuleCodec)
