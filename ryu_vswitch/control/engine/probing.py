"""Feeds discovery and host tracking with what switches report, and sends their probes."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping

from ryu_vswitch.control.engine.clock import TICK, Clock
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.control.metrics import Metrics
from ryu_vswitch.dataplane.ports import probe_reply_key
from ryu_vswitch.openflow.channel import Channel, FrameArrived, PortChanged
from ryu_vswitch.topology.frames import TAGS, Tags, address_probe, is_link_probe, read_sender
from ryu_vswitch.topology.inventory import PortId, Role

# Each address sought costs one frame on every edge port.
_SEARCH_FRAMES = 20_000
# An address that is not known is sought in this many VLANs too.
_VLANS_SEARCHED = 8
_AGEING_ROUNDS_A_TIMEOUT = 10


class Prober:
    """`adopted` has the switches that are listened to."""

    def __init__(
        self, state: State, clock: Clock, adopted: Mapping[int, Channel], metrics: Metrics
    ) -> None:
        self._state, self._clock, self._adopted = state, clock, adopted
        self._count = {
            kind: metrics.packet_ins.labels(kind).inc for kind in ("probe", "host", "excess")
        }
        self._ticks = itertools.count()
        # By switch: how much had been heard from all of them at its last round of probes.
        self._heard: dict[int, int] = {}
        self._frames_this_second: Counter[PortId] = Counter()

    def port_changed(self, event: PortChanged) -> None:
        discovery, dpid = self._state.discovery, event.channel.dpid
        if dpid not in self._adopted:
            return
        if event.report is None:
            discovery.remove_port((dpid, event.number), self._clock.now)
        else:
            self._send(dpid, discovery.update_port(dpid, event.report, self._clock.now))

    def frame_arrived(self, event: FrameArrived) -> None:
        state, frame, port_id = self._state, event.frame, (event.channel.dpid, event.port)
        port = state.discovery.port(port_id)
        if port is None or port.dpid not in self._adopted:
            return
        if port.role is not Role.TRUNK:
            # The port's meter does this too, where there is one and the rule is ours.
            self._frames_this_second[port_id] += 1
            if self._frames_this_second[port_id] > state.settings.packet_in_rate:
                self._count["excess"]()
                return
        if is_link_probe(frame):
            self._count["probe"]()
            self._send(port.dpid, state.discovery.hear(port_id, frame, event.at))
        else:
            self._count["host"]()
            sender = read_sender(frame) if port.role is Role.EDGE else None
            # The machine that runs a switch may speak on the switch's own ports.
            if sender and state.discovery.may_be_host(sender.mac, port):
                state.hosts.observe(port_id, port.name, sender, event.at)

    def tick(self, behind: set[int]) -> None:
        """`behind` has the switches at which probes are held up by other work."""
        state, now, tick = self._state, self._clock.now, next(self._ticks)
        timeout = state.settings.host_timeout
        for dpid, frames in state.discovery.quick_round(now, behind).items():
            self._send(dpid, frames)
        self._greet_declared_hosts()
        self._ask(state.hosts.challenge_round(now))
        if tick % _ticks(timeout / _AGEING_ROUNDS_A_TIMEOUT) == 0:
            self._ask(state.hosts.ageing_round(now, timeout, set(self._adopted)))
        # Each tick takes its share of the switches.
        period = _ticks(state.settings.probe_interval)
        heard = sum(channel.heard for channel in self._adopted.values())
        for dpid in [dpid for dpid in self._adopted if dpid % period == tick % period]:
            self._probe_links(dpid, heard, behind)
            state.pause()
        second, part = divmod(tick, _ticks(1.0))
        if not part:
            self._frames_this_second.clear()
            if missing := [name for name in state.registry.names() if name not in state.endpoints]:
                turn = second % len(missing)
                self.search(missing[turn:] + missing[:turn])

    def _probe_links(self, dpid: int, heard: int, behind: set[int]) -> None:
        """While no switch at all is heard, a lost probe says nothing of its link.

        So it is when ovs-vswitchd has lost its database, and the kernel goes on forwarding.
        """
        discovery = self._state.discovery
        is_quiet, self._heard[dpid] = self._heard.get(dpid) == heard, heard
        excused = self._adopted if is_quiet else behind
        self._send(dpid, discovery.round(dpid, self._clock.now, excused))
        linked = [port for port in discovery.switches[dpid].ports.values() if port.hears]
        if any(is_quiet or port.unanswered > 1 for port in linked):
            # The answer makes the next round count, even if this was the fabric's only link.
            self._adopted[dpid].ping()

    def search(self, names: Iterable[str], vlans: Iterable[int] = ()) -> None:
        """Ask on every edge port for the hosts that these names stand for.

        They are sought untagged, in `vlans`, and in the VLANs that hosts use most.
        """
        directory = self._state.directory
        ports = [port.port_id for port in self._state.discovery.ports(Role.EDGE)]
        addresses = (address for name in names for address in directory.addresses_to_probe(name))
        most = max(1, _SEARCH_FRAMES // max(1, len(ports)))
        sought = list(itertools.islice(addresses, min(most, 64)))
        if sought:
            self._ask(itertools.product(ports, sought))
            hosts = self._state.hosts.by_mac.values()
            in_use = Counter(tags for host in hosts for tags in host.tags.values()).most_common()
            likely: list[Tags] = [((TAGS[0], vlan),) for vlan in vlans]
            likely += [tags for tags, _ in in_use]
            for tags in list(dict.fromkeys(likely))[: min(_VLANS_SEARCHED, most // len(sought))]:
                self._ask(itertools.product(ports, sought), tags)

    def _greet_declared_hosts(self) -> None:
        """Ask for the file's hosts on new edge ports, once these have the rule for the answer."""
        state, reconciler = self._state, self._state.reconciler
        port_ids, state.discovery.new_edges = state.discovery.new_edges, []
        for port in filter(None, map(state.discovery.port, port_ids)):
            declared, dpid = state.declarations.on_port.get(port.name), port.dpid
            if declared and port.role is Role.EDGE and dpid in self._adopted:
                key = probe_reply_key(port)
                if reconciler.wanted(dpid, key) and not reconciler.generation_of(dpid, key):
                    self._ask((port.port_id, address) for address in declared.addresses)
                elif key not in reconciler.refusals(dpid):
                    state.discovery.new_edges.append(port.port_id)

    def _ask(self, probes: Iterable[tuple[PortId, str]], tags: Tags = ()) -> None:
        """Without `tags`, an address is asked for in the VLAN where it was last heard."""
        holders = self._state.hosts.by_address

        def frame(address: str) -> bytes:
            last = holders[address].tags.get(address, ()) if address in holders else ()
            return address_probe(address, tags or last)

        for dpid, ones in itertools.groupby(probes, lambda probe: probe[0][0]):
            self._send(dpid, [(port[1], frame(address)) for port, address in ones])
            self._state.pause()

    def _send(self, dpid: int, frames: list[tuple[int, bytes]]) -> None:
        if frames and dpid in self._adopted:
            self._adopted[dpid].send_frames(frames)


def _ticks(seconds: float) -> int:
    return max(1, round(seconds / TICK))
