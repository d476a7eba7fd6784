"""Fits Ryu's `rest_firewall` into table 0, ahead of our tables.

As written, it owns the switch: it forwards what it allows with NORMAL, past every meter, drops our
probes while disabled, and lists, rewrites and deletes our rules as its own. It reaches the switch
through two functions of `ofctl`, so those are translated, and its REST API stays as it is.
"""

from __future__ import annotations

from typing import Any

from ryu_vswitch.control.settings import Settings
from ryu_vswitch.dataplane import pipeline
from ryu_vswitch.dataplane.entries import COOKIE, COOKIE_MASK
from ryu_vswitch.errors import BadInput
from ryu_vswitch.topology.frames import is_link_probe

_OPENFLOW_13 = 4
_NORMAL = [{"type": "OUTPUT", "port": "NORMAL"}]
# Its rules for "disabled" and for ARP have the two highest priorities, and go just below our
# probes. All others go up by one, so that its default of denying is above our rule that passes on.
_LOWERED = {0xFFFF: pipeline.PROBE_REPLY - 1, 0xFFFE: pipeline.PROBE_REPLY - 2}
_RESTORED = {ours: its for its, ours in _LOWERED.items()}


def fit_rest_firewall(module: Any, settings: Settings) -> None:
    if not settings.first_table or not settings.forwarding:
        raise BadInput(
            "rest_firewall must filter ahead of our rules and leave the forwarding to them: "
            "add --set first_table=1, and keep forwarding on"
        )
    module.ACL_FLOW_PRIORITY_MAX = min(_RESTORED) - 2
    by_version = module.Firewall._OFCTL
    by_version[_OPENFLOW_13] = _TableZero(by_version[_OPENFLOW_13])
    log_blocked = module.FirewallController.packet_in_handler

    def packet_in_handler(message: Any) -> None:
        # With --observe-links, our probes come by Ryu's rule for LLDP, which has no cookie.
        if message.cookie & COOKIE_MASK != COOKIE and not is_link_probe(bytes(message.data)):
            log_blocked(message)

    module.FirewallController.packet_in_handler = staticmethod(packet_in_handler)


class _TableZero:
    def __init__(self, ofctl: Any) -> None:
        self._ofctl = ofctl

    def mod_flow_entry(self, datapath: Any, flow: dict[str, Any], command: int) -> None:
        flow = {**flow, "priority": _LOWERED.get(flow["priority"], flow["priority"] + 1)}
        if flow["actions"] == _NORMAL:
            flow["actions"] = [{"type": "GOTO_TABLE", "table_id": 1}]
        self._ofctl.mod_flow_entry(datapath, flow, command)

    def get_flow_stats(self, datapath: Any, waiters: Any) -> dict[str, list[dict[str, Any]]]:
        found = self._ofctl.get_flow_stats(datapath, waiters, {"table_id": 0})
        return {
            dpid: [_as_written(flow) for flow in flows if flow["cookie"] & COOKIE_MASK != COOKIE]
            for dpid, flows in found.items()
        }


def _as_written(flow: dict[str, Any]) -> dict[str, Any]:
    allows = flow["actions"] == ["GOTO_TABLE:1"]
    return {
        **flow,
        "priority": _RESTORED.get(flow["priority"], flow["priority"] - 1),
        "actions": ["OUTPUT:NORMAL"] if allows else flow["actions"],
    }
