"""Logs when switches connect and links are known, beside our app or Ryu's own discovery."""

import sys
import time

from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3


def note(what):
    print("stopwatch", what, time.monotonic(), file=sys.stderr, flush=True)


class Stopwatch(app_manager.RyuApp):
    OFP_VERSIONS = (ofproto_v1_3.OFP_VERSION,)

    def start(self):
        super().start()
        hub.spawn(self.watch)

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)
    def connected(self, event):
        note("connected")

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def port_changed(self, event):
        note("port")

    def watch(self):
        ours = app_manager.lookup_service_brick("vswitch")
        ryus = app_manager.lookup_service_brick("switches")
        known = 0
        while True:
            hub.sleep(0.005)
            links = ours.service.health()["links"] if ours else len(ryus.links) // 2
            if links != known:
                note(f"links={links}")
            if ours and links < known:
                for kind in ("star", "routing", "bandwidth"):
                    ours.service.view(kind)
                note("views")
            known = links
