"""Turns the framework's OpenFlow messages into the engine's events."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from ryu_vswitch.dataplane.entries import COOKIE, COOKIE_MASK
from ryu_vswitch.dataplane.hidden_fields import SAMPLED
from ryu_vswitch.dataplane.pipeline import LOOKOUT
from ryu_vswitch.openflow.channel import (
    Connected,
    FrameArrived,
    FrameSampled,
    HiddenFieldsSampled,
    PortChanged,
    RuleRemoved,
    TurnedAway,
)
from ryu_vswitch.openflow.connection import OpenFlowChannel
from ryu_vswitch.openflow.framework import Framework
from ryu_vswitch.topology.inventory import Limits

logger = logging.getLogger(__name__)

Handler = Callable[[OpenFlowChannel, Any], None]

_OPENFLOW_13 = 4
_REPLIES = (
    "AggregateStatsReply",
    "BarrierReply",
    "ErrorMsg",
    "RoleReply",
    "GroupDescStatsReply",
    "GroupFeaturesStatsReply",
    "PortStatsReply",
    "QueueStatsReply",
    "MeterStatsReply",
    "MeterConfigStatsReply",
    "MeterFeaturesStatsReply",
)


class Adapter:
    def __init__(
        self,
        framework: Framework,
        post: Callable[[Any], None],
        pause: Callable[[], None],
        first_table: int,
    ) -> None:
        self._framework, self._post, self._pause = framework, post, pause
        self._first_table = first_table
        self._states = framework.module("controller.handler")
        self._channels: dict[Any, OpenFlowChannel] = {}
        # How many tables each datapath has. The framework does not keep that.
        self._tables: WeakKeyDictionary[Any, int] = WeakKeyDictionary()

    def subscribe(self) -> None:
        """Handle messages in each connection's own green thread.

        An app's queue is shared by all switches and blocks when full, so through it one switch's
        flood of packet-ins or statistics would hold up another's barrier replies and link faults.
        """
        events = self._framework.module("controller.ofp_event")
        brick = self._framework.module("base.app_manager").lookup_service_brick(events.NAME)
        handlers: dict[str, Handler] = {
            **dict.fromkeys(_REPLIES, OpenFlowChannel.receive),
            "PacketIn": self._packet_in,
            "PortStatus": self._port_status,
            "FlowRemoved": self._flow_removed,
        }
        for name, handler in handlers.items():
            event = getattr(events, f"EventOFP{name}")
            listen = self._states.set_ev_handler(event, self._states.MAIN_DISPATCHER)
            brick.register_handler(event, listen(self._guarded(handler)))

        @self._states.set_ev_handler(events.EventOFPHello, self._states.HANDSHAKE_DISPATCHER)
        def hello(event: Any) -> None:
            self._hello(event.msg)

        @self._states.set_ev_handler(events.EventOFPSwitchFeatures, self._states.CONFIG_DISPATCHER)
        def features(event: Any) -> None:
            self._tables[event.msg.datapath] = event.msg.n_tables

        brick.register_handler(events.EventOFPHello, hello)
        brick.register_handler(events.EventOFPSwitchFeatures, features)
        self._divert_our_rules()

    def state_changed(self, datapath: Any, state: str) -> None:
        if state == self._states.MAIN_DISPATCHER and datapath.state == state:
            tables = self._tables.pop(datapath, Limits().tables)
            channel = OpenFlowChannel(datapath, self._post, self._pause, self._first_table, tables)
            self._channels[datapath] = channel
            self._post(Connected(channel))
        elif state == self._states.DEAD_DISPATCHER and datapath in self._channels:
            self._channels.pop(datapath).close()

    def turn_away(self, address: str, reason: str) -> None:
        self._post(TurnedAway(address, reason))

    def _divert_our_rules(self) -> None:
        """Take the answers to our audits before the framework decodes them.

        It would spend a tenth of a second on each 64 kB without yielding, and then hand our rules
        to every other app that reads flow statistics. All other messages go to it as before.
        """
        parse = self._framework.module("ofproto.ofproto_v1_3_parser").msg_parser

        def divert(datapath: Any, version: int, type: int, size: int, xid: int, data: bytes) -> Any:
            channel = self._channels.get(datapath)
            if channel and (reply := channel.own_rules(type, xid, data)):
                return self._deliver(OpenFlowChannel.receive, datapath, reply)
            return parse(datapath, version, type, size, xid, data)

        self._framework.module("ofproto.ofproto_parser").register_msg_parser(_OPENFLOW_13)(divert)

    def _guarded(self, handler: Handler) -> Callable[[Any], None]:
        return lambda event: self._deliver(handler, event.msg.datapath, event.msg)

    def _deliver(self, handler: Handler, datapath: Any, message: Any) -> None:
        channel = self._channels.get(datapath)
        if channel is None:
            return
        channel.heard += 1
        try:
            handler(channel, message)
        except Exception:
            logger.exception("a message from a switch could not be handled")
            if handler is OpenFlowChannel.receive:
                # Whoever awaits this reply would wait for ever, so start afresh with the switch.
                channel.close()
        self._pause()

    def _hello(self, message: Any) -> None:
        offered = {
            v for element in getattr(message, "elements", None) or () for v in element.versions
        }
        if _OPENFLOW_13 not in (offered or range(message.version + 1)):
            self.turn_away(message.datapath.address[0], "does not offer OpenFlow 1.3")

    def _packet_in(self, channel: OpenFlowChannel, message: Any) -> None:
        port = message.match.get("in_port")
        if message.table_id == self._first_table + LOOKOUT:
            event = (
                HiddenFieldsSampled if message.match.get("metadata") == SAMPLED else FrameSampled
            )
            self._post(event(channel, port, bytes(message.data)))
        else:
            self._post(FrameArrived(channel, port, bytes(message.data), time.monotonic()))

    def _port_status(self, channel: OpenFlowChannel, message: Any) -> None:
        ofp, number = message.datapath.ofproto, message.desc.port_no
        if number <= ofp.OFPP_MAX or number == ofp.OFPP_LOCAL:
            report = (
                None if message.reason == ofp.OFPPR_DELETE else channel.codec.port(message.desc)
            )
            self._post(PortChanged(channel, number, report, time.monotonic()))

    def _flow_removed(self, channel: OpenFlowChannel, message: Any) -> None:
        if message.cookie & COOKIE_MASK == COOKIE:
            self._post(RuleRemoved(channel))
