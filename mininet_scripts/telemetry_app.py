"""A companion Ryu app: each host that appears gets 2 Mbit/s of telemetry to the collector.

It uses the controller's operations and events in the same process, with no HTTP.

ryu-vswitch run mininet_scripts/telemetry_app.py
"""

from ryu_vswitch.app import EventVSwitch, service
from ryu_vswitch.errors import VSwitchError

try:
    from ryu.base.app_manager import RyuApp
    from ryu.controller.handler import set_ev_cls
except ImportError:
    from os_ken.base.app_manager import OSKenApp as RyuApp
    from os_ken.controller.handler import set_ev_cls

COLLECTOR, PORT, RATE = "10.0.0.1", 4317, "2Mbps"


class Telemetry(RyuApp):
    # Operations wait for the switches. That is safe here, as this app handles no OpenFlow events
    # that could queue up meanwhile; one that does should call them from a `hub.spawn` thread.
    @set_ev_cls(EventVSwitch)
    def changed(self, event):
        if event.type == "intent":
            self.logger.info("telemetry: %(id)s %(change)s, %(state)s", event.data)
        elif event.type in ("topology", "reset"):
            for node in service().topology()["nodes"]:
                for host in node.get("hosts", ()):
                    if host["addresses"] and COLLECTOR not in host["addresses"]:
                        self.reserve(host["mac"])

    def reserve(self, mac):
        # The same id and content book nothing twice, so the app needs no memory of its own.
        match = {"proto": "udp", "dst_port": PORT}
        request = {"id": f"telemetry-{mac}", "src": mac, "dst": COLLECTOR, "match": match}
        try:
            service().add_intents([{**request, "rate": RATE}])
        except VSwitchError as error:
            self.logger.warning("telemetry: nothing for %s: %s", mac, error)
