"""The floor: a bare Ryu app that sends a meter and five rules for each intent, and waits."""

import json
import time

from ryu.app.wsgi import ControllerBase, Response, WSGIApplication, route
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

COOKIE = 0xF100


class Floor(app_manager.RyuApp):
    OFP_VERSIONS = (ofp.OFP_VERSION,)
    _CONTEXTS = {"wsgi": WSGIApplication}  # noqa: RUF012

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        kwargs["wsgi"].register(Trigger, self)
        self.switches, self.awaited, self.confirmed = {}, set(), hub.Event()

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)
    def connected(self, event):
        self.switches[event.datapath.id] = event.datapath

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def barrier_answered(self, event):
        self.awaited.discard(event.msg.datapath.id)
        if not self.awaited:
            self.confirmed.set()

    def install(self, count, first):
        line = [self.switches[dpid] for dpid in range(1, 6)]
        for number in range(first, first + count):
            band = parser.OFPMeterBandDrop(1000, 300)
            flags = ofp.OFPMF_KBPS | ofp.OFPMF_BURST
            line[0].send_msg(parser.OFPMeterMod(line[0], ofp.OFPMC_ADD, flags, number, [band]))
            for switch in line:
                match = parser.OFPMatch(
                    eth_type=0x0800,
                    ipv4_src="10.9.0.1",
                    ipv4_dst="10.9.0.2",
                    ip_proto=17,
                    udp_dst=number,
                )
                output = [parser.OFPActionOutput(2)]
                steps = [parser.OFPInstructionMeter(number)] if switch is line[0] else []
                steps.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, output))
                rule = parser.OFPFlowMod(switch, COOKIE, match=match, instructions=steps)
                switch.send_msg(rule)
        self.wait_for(line)

    def clear(self, count, first):
        line = [self.switches[dpid] for dpid in range(1, 6)]
        for switch in line:
            anywhere = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
            switch.send_msg(
                parser.OFPFlowMod(switch, COOKIE, 2**64 - 1, command=ofp.OFPFC_DELETE, **anywhere)
            )
        for number in range(first, first + count):
            line[0].send_msg(parser.OFPMeterMod(line[0], ofp.OFPMC_DELETE, 0, number))
        self.wait_for(line)

    def wait_for(self, switches):
        self.confirmed.clear()
        self.awaited = {switch.id for switch in switches}
        for switch in switches:
            switch.send_barrier()
        self.confirmed.wait()


class Trigger(ControllerBase):
    def __init__(self, request, link, data, **config):
        super().__init__(request, link, {}, **config)
        self.floor = data

    @route("floor", "/floor/{step:install|clear}/{count}", methods=["POST"])
    def act(self, request, step, count):
        """Timed here, so that the floor pays for no HTTP."""
        started = time.perf_counter()
        getattr(self.floor, step)(int(count), int(request.GET.get("first", 1)))
        return Response(body=json.dumps(time.perf_counter() - started).encode())
