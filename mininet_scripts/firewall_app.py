"""A firewall in table 0, ahead of ryu-vswitch: its drops hold for reserved traffic too.

ryu-vswitch run --set first_table=1 mininet_scripts/firewall_app.py

It installs only drops. Whatever they do not take, ryu-vswitch's own last rule in table 0 passes on.
To allow something explicitly, use OFPInstructionGotoTable(1), never an output.
"""

from ryu_vswitch.app import service

try:
    from ryu.base.app_manager import RyuApp
    from ryu.controller import handler, ofp_event
except ImportError:
    from os_ken.base.app_manager import OSKenApp as RyuApp
    from os_ken.controller import handler, ofp_event

IPV4, IPV6, TCP, UDP = 0x0800, 0x86DD, 6, 17
BLOCKED = [
    # Telnet and TFTP, between any two hosts.
    *({"eth_type": version, "ip_proto": TCP, "tcp_dst": 23} for version in (IPV4, IPV6)),
    *({"eth_type": version, "ip_proto": UDP, "udp_dst": 69} for version in (IPV4, IPV6)),
    # All IPv4 from h3 to h1.
    {"eth_type": IPV4, "ipv4_src": "10.0.0.3", "ipv4_dst": "10.0.0.1"},
]
# Any from 1 to 56999 will do. Above those are the probes that find links and hosts.
PRIORITY = 100


class Firewall(RyuApp):
    def start(self):
        if service().settings.first_table == 0:
            self.logger.warning("firewall: nothing will be dropped without --set first_table=1")
        return super().start()

    @handler.set_ev_cls(ofp_event.EventOFPSwitchFeatures, handler.CONFIG_DISPATCHER)
    def connected(self, event):
        switch = event.msg.datapath
        parser = switch.ofproto_parser
        for fields in BLOCKED:
            # A rule with no instructions drops.
            match = parser.OFPMatch(**fields)
            switch.send_msg(parser.OFPFlowMod(switch, table_id=0, priority=PRIORITY, match=match))
