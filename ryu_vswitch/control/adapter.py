"""Passes the framework's OpenFlow events to the controller."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any, Optional

from ryu_vswitch.control.controller import Controller
from ryu_vswitch.fabric.entries import COOKIE, COOKIE_MASK
from ryu_vswitch.fabric.framework import Framework
from ryu_vswitch.fabric.openflow import OpenFlowChannel

logger = logging.getLogger(__name__)

_OPENFLOW_13 = 4
_REPLIES = (
    "BarrierReply",
    "ErrorMsg",
    "RoleReply",
    "FlowStatsReply",
    "GroupDescStatsReply",
    "MeterStatsReply",
    "MeterConfigStatsReply",
    "MeterFeaturesStatsReply",
)


class Adapter:
    def __init__(self, framework: Framework, controller: Controller) -> None:
        self._framework, self._switches, self._pause = (
            framework,
            controller.switches,
            controller.pause,
        )
        self._states = framework.module("controller.handler")
        self._channels: dict[Any, OpenFlowChannel] = {}

    def subscribe(self) -> None:
        """Handle messages in each connection's own green thread.

        An app's queue is shared by all switches and blocks when full, so through it one switch's
        flood of packet-ins or statistics would hold up another's barrier replies and link faults.
        """
        events = self._framework.module("controller.ofp_event")
        brick = self._framework.module("base.app_manager").lookup_service_brick(events.NAME)
        handlers: dict[str, Callable[[OpenFlowChannel, Any], None]] = {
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

        brick.register_handler(events.EventOFPHello, hello)

    def state_changed(self, datapath: Any, state: str) -> None:
        if state == self._states.MAIN_DISPATCHER and datapath.state == state:
            channel = self._channels[datapath] = OpenFlowChannel(datapath, self._pause)
            self._switches.pardon(datapath.address[0])
            self._switches.attach(channel)
        elif state == self._states.DEAD_DISPATCHER and datapath in self._channels:
            channel = self._channels.pop(datapath)
            self._switches.outranked |= channel.demoted
            self._switches.detach(channel)

    def _guarded(self, handler: Callable[[OpenFlowChannel, Any], None]) -> Callable[[Any], None]:
        def handle(event: Any) -> None:
            channel: Optional[OpenFlowChannel] = self._channels.get(event.msg.datapath)
            try:
                if channel:
                    channel.heard += 1
                    handler(channel, event.msg)
                self._pause()
            except Exception:
                # It would otherwise end the connection.
                logger.exception("a message from a switch could not be handled")

        return handle

    def _hello(self, message: Any) -> None:
        offered = {
            v for element in getattr(message, "elements", None) or () for v in element.versions
        }
        if _OPENFLOW_13 not in (offered or range(message.version + 1)):
            self._switches.turn_away(message.datapath.address[0], "does not offer OpenFlow 1.3")

    def _packet_in(self, channel: OpenFlowChannel, message: Any) -> None:
        port = message.match.get("in_port")
        self._switches.sensing.frame_arrived(channel.dpid, port, bytes(message.data))

    def _port_status(self, channel: OpenFlowChannel, message: Any) -> None:
        ofp = message.datapath.ofproto
        if message.desc.port_no <= ofp.OFPP_MAX:
            report, deleted = channel.codec.port(message.desc), message.reason == ofp.OFPPR_DELETE
            self._switches.sensing.port_changed(channel.dpid, report, deleted)

    def _flow_removed(self, channel: OpenFlowChannel, message: Any) -> None:
        if message.cookie & COOKIE_MASK == COOKIE:
            self._switches.audit_soon(channel.dpid)
