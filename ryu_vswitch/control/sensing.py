"""Feeds discovery and host tracking with what switches report, and sends their probes."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterable, Mapping

from ryu_vswitch.control.installer import Installer
from ryu_vswitch.control.metrics import Metrics
from ryu_vswitch.control.signals import Signal
from ryu_vswitch.control.state import State
from ryu_vswitch.dataplane.ports import probe_reply_key
from ryu_vswitch.openflow.channel import Channel
from ryu_vswitch.topology.frames import address_probe, is_link_probe, read_sender
from ryu_vswitch.topology.inventory import PortId, PortReport, Role

TICK = 0.1
_SEARCHES, _SEARCH_SECONDS = 4, 0.3
# Each address sought costs one frame on every edge port.
_SEARCH_FRAMES = 20_000
_AGEING_ROUNDS_A_TIMEOUT = 10


class Sensing:
    """The methods that take a switch's report never wait, so a handler may call them."""

    def __init__(
        self,
        state: State,
        channels: Mapping[int, Channel],
        installer: Installer,
        metrics: Metrics,
        wake: Callable[[], None],
        suspect: Callable[[int], None],
    ) -> None:
        self.state = state
        # The switches that we lead and have adopted.
        self.listening: set[int] = set()
        self._settings, self._channels, self._installer = state.settings, channels, installer
        self._wake, self._suspect = wake, suspect
        self._count = {
            kind: metrics.packet_ins.labels(kind).inc for kind in ("probe", "host", "excess")
        }
        self._sighting = Signal()
        self._ticks = itertools.count()
        self._frames_this_second: dict[PortId, int] = {}
        self._searched = 0

    def port_changed(self, dpid: int, report: PortReport, deleted: bool = False) -> None:
        if dpid in self.listening:
            discovery, now = self.state.discovery, time.monotonic()
            if deleted:
                discovery.remove_port((dpid, report.number), now)
            else:
                self._send(dpid, discovery.update_port(dpid, report, now))
            self.react()

    def frame_arrived(self, dpid: int, number: int, frame: bytes) -> None:
        state, port_id = self.state, (dpid, number)
        port = state.discovery.port(port_id)
        if port is None or dpid not in self.listening:
            return
        if port.role is not Role.TRUNK:
            # The port's meter does this too, where there is one and the rule is ours.
            count = self._frames_this_second[port_id] = self._frames_this_second.get(port_id, 0) + 1
            if count > self._settings.packet_in_rate:
                self._count["excess"]()
                return
        if is_link_probe(frame):
            self._count["probe"]()
            self._send(dpid, state.discovery.hear(port_id, frame, time.monotonic()))
        else:
            self._count["host"]()
            sender = read_sender(frame) if port.role is Role.EDGE else None
            # The machine that runs a switch may speak on the switch's own ports.
            if sender and sender.mac not in state.discovery.port_macs:
                state.hosts.observe(port_id, port.name, sender, time.monotonic())
                self._sighting.notify()
        self.react()

    def react(self) -> None:
        """Do at once what cannot wait for the controller's turn, and wake it for the rest."""
        state = self.state
        if state.discovery.lost:
            lost, state.discovery.lost = set(state.discovery.lost), []
            for port_id in lost:
                state.hosts.vacate(port_id, time.monotonic())
            self._fail_over(lost)
            for dpid in {dpid for dpid, _ in lost}:
                self._suspect(dpid)
        if state.fabric_changed:
            self._wake()

    def tick(self) -> None:
        state, now, tick = self.state, time.monotonic(), next(self._ticks)
        if tick % round(1 / TICK) == 0:
            self._frames_this_second.clear()
        behind = self._installer.behind(TICK)
        for dpid, frames in state.discovery.quick_round(now, behind).items():
            self._send(dpid, frames)
        self._greet_declared_hosts()
        self._ask(state.hosts.challenge_round(now))
        if tick % _ticks(self._settings.host_timeout / _AGEING_ROUNDS_A_TIMEOUT) == 0:
            self._ask(state.hosts.ageing_round(now, self._settings.host_timeout, self.listening))
        # Each tick takes its share of the switches.
        period = _ticks(self._settings.probe_interval)
        for dpid in [dpid for dpid in self.listening if dpid % period == tick % period]:
            if dpid in self.listening and state is self.state:
                self._send(dpid, state.discovery.round(dpid, time.monotonic(), behind))
            state.pause()
        if tick % _ticks(1.0) == 0 and (
            missing := list(filter(state.registry.naming, state.missing))
        ):
            self._searched += 1
            turn = self._searched % len(missing)
            self._search(missing[turn:] + missing[:turn])
        self.react()

    def locate(self, names: Iterable[str]) -> None:
        """Probe for the hosts that these names stand for, and wait a moment for silent ones."""
        directory = self.state.directory
        sought = [name for name in names if directory.addresses_to_probe(name)]
        for _ in range(_SEARCHES):
            if not sought:
                return
            self._search(sought)

            def all_found() -> bool:
                while sought and not directory.addresses_to_probe(sought[-1]):
                    sought.pop()
                return not sought

            self._sighting.wait_for(all_found, _SEARCH_SECONDS)

    def _search(self, names: Iterable[str]) -> None:
        directory = self.state.directory
        port_ids = [port.port_id for port in self.state.discovery.ports(Role.EDGE)]
        addresses = (address for name in names for address in directory.addresses_to_probe(name))
        most = max(1, _SEARCH_FRAMES // max(1, len(port_ids)))
        self._ask(itertools.product(port_ids, list(itertools.islice(addresses, min(most, 64)))))

    def _greet_declared_hosts(self) -> None:
        """Ask for the file's hosts on new edge ports, once these have the rule for the answer."""
        state = self.state
        port_ids, state.discovery.new_edges = state.discovery.new_edges, []
        for port_id in port_ids:
            port = state.discovery.port(port_id)
            declared = state.declarations.on_port.get(port.name) if port else None
            if (
                not declared
                or not port
                or port.role is not Role.EDGE
                or port.dpid not in self.listening
            ):
                continue
            key = probe_reply_key(port)
            if state.reconciler.wanted(port.dpid, key) and state.reconciler.is_installed(
                port.dpid, key
            ):
                self._ask((port_id, address) for address in declared.addresses)
            elif key not in state.reconciler.refused.get(port.dpid, ()):
                state.discovery.new_edges.append(port_id)

    def _fail_over(self, lost: set[PortId]) -> None:
        state = self.state
        port_links = [
            state.snapshot.leaving[port_id] for port_id in lost if port_id in state.snapshot.leaving
        ]
        hit = (
            state.registry.on_links(port_link.link.id for port_link in port_links)
            & state.reservations.protected
        )
        keys: dict[int, list[tuple[object, ...]]] = {}
        for id in hit:
            for dpid, key in state.reservations.fail_over(id, lost):
                keys.setdefault(dpid, []).append(key)
        state.stale |= hit
        for dpid in keys:
            self._installer.send(state, dpid, keys[dpid])

    def _ask(self, probes: Iterable[tuple[PortId, str]]) -> None:
        for dpid, ones in itertools.groupby(probes, lambda probe: probe[0][0]):
            self._send(dpid, [(port_id[1], address_probe(address)) for port_id, address in ones])
            self.state.pause()

    def _send(self, dpid: int, frames: list[tuple[int, bytes]]) -> None:
        if frames and dpid in self.listening:
            self._channels[dpid].send_frames(frames)


def _ticks(seconds: float) -> int:
    return max(1, round(seconds / TICK))
