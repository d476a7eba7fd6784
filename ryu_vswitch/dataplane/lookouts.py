"""The rules that show the controller a sample of the traffic that passes routers.

They are in a table that a packet reaches after it has been sent on, so their meter drops only the
copy. Reserved traffic gets there too as it leaves the fabric, since one intent may be carrying
another's packets to a router. An intent has no rule here.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

from ryu_vswitch.dataplane.entries import (
    CONTROLLER,
    GSO_PACKET_BITS,
    RESERVED_SAMPLE_METER,
    SAMPLE_METER,
    TRACER_METER,
    Entry,
    Meter,
    Rule,
    fields,
    rate_meter,
)
from ryu_vswitch.dataplane.hidden_fields import sampling_rule, sampling_rules
from ryu_vswitch.dataplane.pipeline import (
    INGRESS,
    LOOKOUT,
    NORMAL,
    SPECIFIC,
    TRACER,
    WATCHED,
    WATCHED_SENDER,
)
from ryu_vswitch.dataplane.reconciler import Reconciler
from ryu_vswitch.topology import frames
from ryu_vswitch.topology.datagrams import UDP, Datagram, is_routable
from ryu_vswitch.topology.discovery import Discovery
from ryu_vswitch.topology.hosts import Hosts
from ryu_vswitch.topology.inventory import Switch

SAMPLES_A_SECOND = 50
# The metadata of a reserved packet that has been delivered.
_RESERVED = 1 << 62
_TO_CONTROLLER = (("output", CONTROLLER),)
_NEVER_ROUTED = (
    fields(eth_type=frames.ARP),
    fields(eth_type=frames.IPV6, ipv6_dst=("fe80::", "ffc0::")),
)


class Lookouts:
    """On each host's switch: a packet for its MAC but not for its address is on its way further."""

    def __init__(
        self, reconciler: Reconciler, discovery: Discovery, hosts: Hosts, forwarding: bool
    ) -> None:
        self._reconciler, self._discovery, self._hosts = reconciler, discovery, hosts
        self._forwarding = forwarding
        # The hosts at which routed intents end. All unreserved traffic to them is sampled.
        self._watched: set[str] = set()
        self._of_switch: dict[int, list[Entry]] = {}
        self._of_host: dict[str, tuple[int, list[Entry]]] = {}
        self._passing: Mapping[int, Sequence[Entry]] = {}

    def update(self, dpids: Iterable[int], macs: Iterable[str]) -> None:
        """Follow changes to these switches and hosts."""
        macs = set(macs)
        for dpid in dpids if self._forwarding else ():
            switch, old = self._discovery.switches.get(dpid), self._of_switch.pop(dpid, [])
            new: list[Entry] = []
            if switch and switch.has_meters:
                new = self._of_switch[dpid] = [_meter(SAMPLE_METER, switch)]
                new += [Rule(LOOKOUT, WATCHED + 1, match) for match in _NEVER_ROUTED]
                new += sampling_rules()
                # With a meter apart, so that a fast routed intent crowds out no other samples.
                meter, reserved = _meter(RESERVED_SAMPLE_METER, switch), fields(metadata=_RESERVED)
                new += [meter, Rule(LOOKOUT, NORMAL + 1, reserved, _TO_CONTROLLER, meter.id)]
            self._reconciler.replace(dpid, old, new)
            if switch and bool(old) != bool(new):
                ports = switch.ports.values()
                macs.update(host.mac for port in ports for host in self._hosts.at(port.port_id))
        for mac in macs:
            if mac in self._of_host:
                self._reconciler.replace(*self._of_host.pop(mac), ())
            host = self._hosts.by_mac.get(mac)
            if host and host.port_id and self.samples_on(dpid := host.port_id[0]):
                self._of_host[mac] = dpid, list(self._host_rules(mac, host.addresses))
                self._reconciler.replace(dpid, (), self._of_host[mac][1])

    def samples_on(self, dpid: int) -> bool:
        return dpid in self._of_switch

    def delivering(self, rule: Rule) -> Rule:
        """A rule that hands reserved packets to their host, made to show them here afterwards."""
        return rule._replace(metadata=_RESERVED, goto=LOOKOUT) if self._forwarding else rule

    def watch(self, macs: set[str]) -> None:
        changed, self._watched = macs ^ self._watched, macs
        self.update((), changed)

    def inquire(self, entries: Mapping[int, Sequence[Entry]]) -> None:
        """Want these on their switches, in place of the last call's. They are never stored."""
        old, self._passing = self._passing, entries
        for dpid in {*old, *entries}:
            self._reconciler.replace(dpid, old.get(dpid, ()), entries.get(dpid, ()))

    def _host_rules(self, mac: str, addresses: Sequence[str]) -> Iterator[Entry]:
        yield Rule(LOOKOUT, NORMAL, fields(eth_dst=mac), _TO_CONTROLLER, SAMPLE_METER)
        only = _RESERVED if mac in self._watched else None
        for address in filter(is_routable, addresses):
            own = fields(eth_dst=mac, metadata=only, **_in_ip(address, "dst"))
            yield Rule(LOOKOUT, SPECIFIC, own)


def source_rules(in_port: int, source: str, target: str) -> Iterator[Rule]:
    """Sample a sender's packets on its own port, where nobody else can have forged them."""
    match = {"in_port": in_port, **_in_ip(source, "src"), **_in_ip(target, "dst")}
    yield Rule(LOOKOUT, WATCHED, fields(**match), _TO_CONTROLLER, SAMPLE_METER)
    # Those that a reservation takes would not come to that rule on this switch.
    yield sampling_rule(WATCHED_SENDER, 0, **match)


def tracer_entries(switch: Switch, tracers: Iterable[Datagram]) -> Iterator[Entry]:
    """Take these tracers out of the traffic as they come back into the fabric."""
    meter = TRACER_METER if switch.has_meters else None
    if meter:
        yield _meter(meter, switch)
    for tracer in tracers:
        type = frames.IPV6 if ":" in tracer.source else frames.IPV4
        match = fields(
            eth_type=type, ip_proto=UDP, udp_src=tracer.src_port, udp_dst=tracer.dst_port
        )
        yield Rule(INGRESS, TRACER, match, _TO_CONTROLLER, meter)


def _meter(id: int, switch: Switch) -> Meter:
    if switch.meters_packets:
        return Meter(id, SAMPLES_A_SECOND, SAMPLES_A_SECOND, "pktps")
    return rate_meter(id, SAMPLES_A_SECOND * 8 * 1000, 1.0, GSO_PACKET_BITS)


def _in_ip(address: str, end: str) -> dict[str, object]:
    type, name = (frames.IPV6, "ipv6") if ":" in address else (frames.IPV4, "ipv4")
    return {"eth_type": type, f"{name}_{end}": address}
