"""Which ports lead to switches and which to hosts. Takes events and the time; returns frames.

    DOWN ──up──> PROBING ──probes cross both ways──> TRUNK (linked, or dark while silent)
                    └──none does──> EDGE ──probes cross both ways──> TRUNK

A probe is signed, counts once and only while fresh, and a link needs one in each direction.
Ports that an unmanaged switch joins get their roles from `segments.plan`.
"""

from __future__ import annotations

import itertools
import secrets
from collections.abc import Callable, Container, Iterator
from typing import Optional

from ryu_vswitch.topology import segments
from ryu_vswitch.topology.frames import (
    Probe,
    flooded_probe,
    link_probe,
    read_flooded_probe,
    read_link_probe,
)
from ryu_vswitch.topology.inventory import (
    LOCAL_PORT,
    PORT_SLOTS,
    Overheard,
    PortId,
    PortReport,
    Role,
    Switch,
    SwitchPort,
    SwitchReport,
)

Frames = list[tuple[int, bytes]]

# Quick probes that a port must leave unanswered before it passes a host's traffic.
_PROBES_BEFORE_EDGE = 3
_PROBES_BEFORE_EDGE_IF_IT_WAS_TRUNK = 10
_PROBES_BEFORE_SILENT = 3
# A new link's probe must arrive this soon, which leaves no time to replay it by hand.
_FRESH_SECONDS = 0.5
# For this long after a port comes up, what it sends is answered even on a port with hosts.
_NEW_PORT_SECONDS = 3.0
# A link that fails again within a minute is held down: 0.5 s, then twice as long each time.
_FLAP_MEMORY_SECONDS, _FIRST_HOLD_SECONDS, _LONGEST_HOLD_SECONDS = 60.0, 0.5, 8.0


class Discovery:
    def __init__(
        self,
        name_of: Callable[[int], Optional[str]],
        has_settled_hosts: Callable[[PortId, float], bool],
    ) -> None:
        self.switches: dict[int, Switch] = {}
        # Switches whose ports have changed, and ports that have stopped carrying traffic.
        self.changed: set[int] = set()
        self.lost: list[PortId] = []
        self.new_edges: list[PortId] = []
        self.port_macs: set[str] = set()
        # For each port that leads to an unmanaged switch, all our ports on that switch.
        self.segments: dict[PortId, frozenset[PortId]] = {}
        self._is_planned = True
        self._name_of, self._has_settled_hosts = name_of, has_settled_hosts
        self._names: set[str] = set()
        self._probing: set[PortId] = set()
        self._key = secrets.token_bytes(32)
        self._sequence = itertools.count()

    @property
    def busy(self) -> bool:
        probing = any(self.switches[dpid].lost_at is None for dpid, _ in self._probing)
        return probing or bool(self.new_edges) or not self._is_planned

    def port(self, port_id: Optional[PortId]) -> Optional[SwitchPort]:
        switch = self.switches.get(port_id[0]) if port_id else None
        return switch.ports.get(port_id[1]) if switch and port_id else None

    def ports(self, role: Role) -> Iterator[SwitchPort]:
        for switch in self.switches.values():
            if switch.present:
                yield from (port for port in switch.ports.values() if port.role is role)

    def may_be_host(self, mac: str, port: SwitchPort) -> bool:
        """A port's MAC is no host's, except behind its switch's own interface."""
        return mac not in self.port_macs or (port.number, port.mac) == (LOCAL_PORT, mac)

    def seems_dead(self, dpid: int) -> bool:
        """Whether a switch has no link left, and has not reported a loss that a neighbour saw."""
        ports = self.switches[dpid].ports.values() if dpid in self.switches else ()
        peers = (self.port(port.peer) for port in ports if port.role is Role.TRUNK)
        is_cut_off = not any(port.linked for port in ports)
        return is_cut_off and any(peer and peer.role is Role.DOWN for peer in peers)

    def restore(self, switch: Switch, now: float) -> None:
        """Presume that a stored switch is as it was, until it connects or is given up on."""
        self.switches[switch.dpid] = switch
        switch.lost_at = now
        switch.name = self._unique(self._name_of(switch.dpid) or switch.name, f"{switch.dpid:016x}")
        self.changed.add(switch.dpid)
        for port in switch.ports.values():
            self._names.add(port.name)
            self.port_macs.add(port.mac)
            port.hears = port.peer if port.linked and not port.overhears else None
            if port.role is Role.PROBING:
                self._probing.add(port.port_id)
        if listeners := [port for port in switch.ports.values() if port.overhears]:
            self.segments = segments.segments_of([*listeners, *self._listeners()])

    def connect(self, report: SwitchReport, now: float) -> Frames:
        dpid = report.dpid
        switch = self.switches.get(dpid)
        if switch is None:
            name = self._unique(self._name_of(dpid) or report.name, f"{dpid:016x}")
            switch = self.switches[dpid] = Switch(dpid, name)
        switch.has_meters, switch.meters_packets = report.has_meters, report.meters_packets
        switch.meters_gso = report.meters_gso
        switch.present, switch.lost_at = True, None
        self._is_planned = not self.segments
        self.changed.add(dpid)
        for number in switch.ports.keys() - {port.number for port in report.ports}:
            self.remove_port((dpid, number), now)
        for port in report.ports:
            self.update_port(dpid, port, now)
        return self._all_probes([p for p in switch.ports.values() if p.role is not Role.DOWN], now)

    def disconnect(self, dpid: int, now: float) -> None:
        if dpid in self.switches and self.switches[dpid].lost_at is None:
            self.switches[dpid].lost_at = now

    def give_up(self, dpid: int, now: float) -> None:
        """Take a lost switch out of the fabric, but remember its ports in case it returns."""
        switch = self.switches[dpid]
        switch.present = False
        self.changed.add(dpid)
        for port in switch.ports.values():
            self._unlink(port, now)
            self._leave_segment(port, now)

    def forget(self, dpid: int, now: float) -> None:
        for number in list(self.switches[dpid].ports):
            self.remove_port((dpid, number), now)
        self._names.discard(self.switches.pop(dpid).name)
        self.changed.add(dpid)

    def update_port(self, dpid: int, report: PortReport, now: float) -> Frames:
        switch = self.switches[dpid]
        if report.number == LOCAL_PORT and not report.up:
            # Nearly every switch has one that is never used, and it should take no name or slot.
            self.remove_port((dpid, LOCAL_PORT), now)
            return []
        port = switch.ports.get(report.number)
        if port and port.name not in (report.name, f"{switch.name}-{report.name}"):
            self.remove_port(port.port_id, now)
            port = None
        port = port or self._add_port(switch, report)
        if port is None:
            return []
        if port.mac != report.mac:
            # It is another interface under the old name, so nothing we knew of it holds.
            self._take_down(port, now)
            port.peer, port.failures = None, 0
        if (port.speed, port.mac) != (report.speed, report.mac):
            self.port_macs.discard(port.mac)
            port.speed, port.mac = report.speed, report.mac
            self.changed.add(dpid)
        self.port_macs.add(port.mac)
        if not report.up:
            self._take_down(port, now)
        elif port.role is Role.DOWN:
            port.up_at, port.unanswered = now, 0
            self._set_role(port, Role.PROBING)
            return self._all_probes([port], now)
        return []

    def remove_port(self, port_id: PortId, now: float) -> None:
        if port := self.port(port_id):
            self._take_down(port, now)
            del self.switches[port.dpid].ports[port.number]
            self._names.discard(port.name)
            self.port_macs.discard(port.mac)
            self.changed.add(port.dpid)

    def hear(self, port_id: PortId, frame: bytes, now: float) -> Frames:
        """Take a frame that looks like a probe. Returns any to send back from that switch."""
        flooded = read_flooded_probe(self._key, frame)
        probe = flooded or read_link_probe(self._key, frame)
        port, origin = self.port(port_id), self.port(probe[:2] if probe else None)
        if not probe or not port or not origin or port is origin or port.role is Role.DOWN:
            return []
        if flooded:
            return self._overhear(port, origin, flooded.sequence, now)
        sent_at = origin.in_flight.pop(probe.sequence, None)
        if sent_at is None or (port.peer != origin.port_id and now - sent_at > _FRESH_SECONDS):
            return []
        if self.segments.get(port_id) == {port_id, origin.port_id} and self._may_be_cable(
            port, origin, now
        ):
            # It is a cable after all, on which only the flooded probe had arrived.
            self._leave_segment(port, now)
        if port_id in self.segments or origin.port_id in self.segments:
            return []
        if port.linked and port.peer != origin.port_id:
            return []
        is_news = port.hears != origin.port_id
        port.hears = origin.port_id
        if port.role is not Role.PROBING:
            port.unanswered = 0
        # One end alone can be linked after a restart, if the other's change was not yet stored.
        if origin.hears == port_id and not (port.linked and origin.linked):
            self._link(port, origin, now)
        # Probes are kept from hosts where possible, so that they have none to relay.
        trusted = now - origin.up_at < _NEW_PORT_SECONDS or not self._has_settled_hosts(
            port_id, now
        )
        return self._probes([port], now) if is_news and not port.linked and trusted else []

    def quick_round(self, now: float, behind: Container[int] = ()) -> dict[int, Frames]:
        """Probe the ports that have just come up, and settle those that stay unanswered."""
        frames: dict[int, Frames] = {}
        for dpid, number in sorted(self._probing):
            switch = self.switches[dpid]
            port = switch.ports[number]
            if switch.lost_at is not None or dpid in behind:
                continue
            patience = _PROBES_BEFORE_EDGE_IF_IT_WAS_TRUNK if port.peer else _PROBES_BEFORE_EDGE
            port.unanswered += 1
            if port.unanswered <= patience:
                frames.setdefault(dpid, []).extend(self._all_probes([port], now))
            elif port.port_id in self.segments or self._peer_is_waiting(port):
                self._set_role(port, Role.TRUNK)
            else:
                self._make_edge(port)
        if not self._is_planned:
            for plan in list(segments.plan(self.switches, self.segments)):
                self._follow(plan, now)
            self._is_planned = True
        return frames

    def round(self, dpid: int, now: float, behind: Container[int] = ()) -> Frames:
        """One switch's periodic probes.

        Silence is counted in probes and not seconds, so a stalled controller cuts no link. It is
        not counted at all while either end is `behind`, since probes queue after its other work.
        """

        def could_be_heard(origin: PortId) -> bool:
            far = self.switches.get(origin[0], self.switches[dpid])
            return far.lost_at is None and dpid not in behind and far.dpid not in behind

        due, flooded = [], []
        for port in self.switches[dpid].ports.values():
            if port.role in (Role.DOWN, Role.PROBING):
                continue
            if port.hears and could_be_heard(port.hears):
                port.unanswered += 1
                if port.unanswered > _PROBES_BEFORE_SILENT:
                    self._unlink(port, now)
            for origin, last in list(port.overhears.items()):
                last.rounds += could_be_heard(origin)
                if last.rounds > _PROBES_BEFORE_SILENT:
                    del port.overhears[origin]
                    self._regroup(now)
            # A cable plugged in behind an edge port can close a loop at any time.
            if port.role is Role.EDGE or port.port_id in self.segments:
                flooded.append(port)
            if port.role is Role.TRUNK or not self._has_settled_hosts(port.port_id, now):
                due.append(port)
        return self._probes(due, now) + self._flooded_probes(flooded, now)

    def _overhear(self, port: SwitchPort, origin: SwitchPort, sequence: int, now: float) -> Frames:
        """Many ports may get one flooded probe, so its sequence number is the time of sending."""
        if last := port.overhears.get(origin.port_id):
            if sequence > last.sequence:
                last.sequence, last.rounds = sequence, 0
            return []
        is_cable = port.hears == origin.port_id and origin.port_id not in self.segments
        if is_cable or origin.role is Role.DOWN or now - sequence / 1e6 > _FRESH_SECONDS:
            return []
        port.overhears[origin.port_id] = Overheard(sequence)
        self._regroup(now, port)
        return self._flooded_probes([port], now)

    def _may_be_cable(self, one: SwitchPort, other: SwitchPort, now: float) -> bool:
        """Some unmanaged switches pass LLDP too, and only their hosts give them away."""
        has_hosts = any(self._has_settled_hosts(port.port_id, now) for port in (one, other))
        return not has_hosts or now - max(one.up_at, other.up_at) < _NEW_PORT_SECONDS

    def _listeners(self) -> list[SwitchPort]:
        return [port for port in map(self.port, self.segments) if port and port.overhears]

    def _leave_segment(self, port: SwitchPort, now: float) -> None:
        if port.port_id in self.segments:
            port.overhears.clear()
            for other in self._listeners():
                other.overhears.pop(port.port_id, None)
            self._regroup(now)

    def _regroup(self, now: float, *new: SwitchPort) -> None:
        """Call when what ports overhear has changed. One that is left alone is probed afresh."""
        old, self.segments = self.segments, segments.segments_of([*new, *self._listeners()])
        self._is_planned = False
        for port in filter(None, map(self.port, {*old, *self.segments})):
            self.changed.add(port.dpid)
            port.hears = None
            if port.port_id not in self.segments and port.role is Role.TRUNK:
                self._unlink(port, now)
                port.peer, port.unanswered, port.failures = None, 0, 0
                self._set_role(port, Role.PROBING)

    def _follow(self, plan: segments.Plan, now: float) -> None:
        first, *others = plan.open
        link = [first, others[0]] if others else []
        peers = {port.port_id: first.port_id for port in others}
        peers.update((first.port_id, port.port_id) for port in others[:1])
        for port in (*plan.open, *plan.blocked):
            peer = peers.get(port.port_id)
            if port.peer != peer or (port.linked and port not in link):
                self._unlink(port, now)
                port.peer = peer
                self.changed.add(port.dpid)
            if link or port is not first:
                self._set_role(port, Role.TRUNK)
            elif port.role is not Role.EDGE:
                self._make_edge(port)
        if not all(port.linked for port in link):
            # Being blocked was no failure, so it earns no hold-down.
            link[0].failures = link[1].failures = 0
            self._link(link[0], link[1], now)

    def _make_edge(self, port: SwitchPort) -> None:
        port.peer = port.hears = None
        self._set_role(port, Role.EDGE)
        self.new_edges.append(port.port_id)

    def _all_probes(self, ports: list[SwitchPort], now: float) -> Frames:
        """The flooded ones go last: a port that has had the other kind knows that it is a cable."""
        unsure = [port for port in ports if not port.linked or port.overhears]
        return self._probes(ports, now) + self._flooded_probes(unsure, now)

    def _flooded_probes(self, ports: list[SwitchPort], now: float) -> Frames:
        time = int(now * 1e6)
        return [(p.number, flooded_probe(self._key, Probe(*p.port_id, time))) for p in ports]

    def _probes(self, ports: list[SwitchPort], now: float) -> Frames:
        frames = []
        for port in ports:
            sequence = next(self._sequence)
            port.in_flight[sequence] = now
            if len(port.in_flight) > _PROBES_BEFORE_SILENT:
                del port.in_flight[next(iter(port.in_flight))]
            frames.append((port.number, link_probe(self._key, Probe(*port.port_id, sequence))))
        return frames

    def _link(self, one: SwitchPort, other: SwitchPort, now: float) -> None:
        held = any(now < port.failed_at + _hold_down(port.failures) for port in (one, other))
        for port, peer in ((one, other), (other, one)):
            port.peer, port.linked, port.unanswered = peer.port_id, not held, 0
            self._set_role(port, Role.TRUNK)
            if not held:
                self.changed.add(port.dpid)
                self._is_planned = not self.segments

    def _unlink(self, port: SwitchPort, now: float) -> None:
        peer = self.port(port.peer) if port.linked else None
        for end in (port, peer) if peer else (port,):
            if end.linked:
                end.failures = end.failures + 1 if now - end.failed_at < _FLAP_MEMORY_SECONDS else 1
                end.failed_at = now
                self.changed.add(end.dpid)
                self.lost.append(end.port_id)
                self._is_planned = not self.segments
            end.linked, end.hears = False, None
            end.in_flight.clear()

    def _take_down(self, port: SwitchPort, now: float) -> None:
        if port.role is Role.EDGE:
            self.lost.append(port.port_id)
        self._unlink(port, now)
        self._set_role(port, Role.DOWN)
        self._leave_segment(port, now)

    def _peer_is_waiting(self, port: SwitchPort) -> bool:
        """Whether the port's last cable seems to be in place still, only silent."""
        peer = self.port(port.peer)
        if peer is None or not self.switches[peer.dpid].present:
            return False
        return peer.peer == port.port_id and peer.role is not Role.DOWN

    def _set_role(self, port: SwitchPort, role: Role) -> None:
        if port.role is not role:
            port.role, self._is_planned = role, not self.segments
            self.changed.add(port.dpid)
            (self._probing.add if role is Role.PROBING else self._probing.discard)(port.port_id)

    def _add_port(self, switch: Switch, report: PortReport) -> Optional[SwitchPort]:
        taken = {port.slot for port in switch.ports.values()}
        slot = next((slot for slot in PORT_SLOTS if slot not in taken), None)
        if slot is None:
            return None
        name = self._unique(report.name, f"{switch.name}-{report.name}")
        port = SwitchPort(switch.dpid, report.number, name, report.mac, report.speed, slot)
        switch.ports[port.number] = port
        self.changed.add(switch.dpid)
        return port

    def _unique(self, name: str, fallback: str) -> str:
        if not name or name in self._names:
            name = fallback
        while name in self._names:
            name += "+"
        self._names.add(name)
        return name


def _hold_down(failures: int) -> float:
    if failures < 2:
        return 0.0
    return float(min(_FIRST_HOLD_SECONDS * 2 ** min(failures - 2, 16), _LONGEST_HOLD_SECONDS))
