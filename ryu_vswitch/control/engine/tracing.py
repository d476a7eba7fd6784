"""Finds the routers that a packet passes, by handing a tracer from one to the next.

A tracer holds a secret, which is new for each router. Whoever brings it back into the fabric was
given it by that router, so no other host can pose as the router's far side. And a host that does
not forward is never taken for a router, whatever is sent to it.
"""

from __future__ import annotations

import secrets
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Optional

from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.dataplane.entries import Entry
from ryu_vswitch.dataplane.lookouts import source_rules, tracer_entries
from ryu_vswitch.dataplane.reconciler import NEVER
from ryu_vswitch.intents.crossings import MAX_GATEWAYS
from ryu_vswitch.intents.model import Routers
from ryu_vswitch.openflow.channel import Channel
from ryu_vswitch.topology.datagrams import Datagram, read_datagram, udp_frame
from ryu_vswitch.topology.frames import Sender
from ryu_vswitch.topology.inventory import PortId, Role

# Long enough for a router to ask twice for its neighbour.
_SECONDS_A_ROUTER = 1.5
# A hung switch never confirms the rule that catches a tracer.
_SECONDS_FOR_RULES = 0.3
_WATCH_SECONDS = 3.0
_MOST_WATCHES = 256
_DYNAMIC_PORTS = range(49152, 65536)

# A sender's port, and the two addresses.
Watch = tuple[PortId, str, str]


class TraceKey(NamedTuple):
    # Where the sender was seen to send such a packet; None after a mere hint.
    seen_on: Optional[PortId]
    # The name of the host or port at which the trace ends.
    end: str
    first_router: str
    source: str
    target: str


@dataclass
class Trace:
    # As it is to be handed to the next router.
    tracer: Datagram
    done: Callable[[Trace], None]
    since: float
    # The MACs by which it entered and left each router so far.
    routers: Routers = ()
    failure: Optional[str] = None
    secret: bytes = field(default_factory=lambda: secrets.token_bytes(16))


class Tracing:
    """`adopted` has the switches that are listened to."""

    def __init__(self, state: State, clock: Clock, adopted: Mapping[int, Channel]) -> None:
        self.traces: dict[TraceKey, Trace] = {}
        self._state, self._clock, self._adopted = state, clock, adopted
        # With the time at which each ends.
        self._watches: dict[Watch, float] = {}

    def watch(self, watch: Watch) -> None:
        """Have such packets sampled on their sender's own port, for a while."""
        is_new = watch not in self._watches
        on_port = sum(other[0] == watch[0] for other in self._watches) if is_new else 0
        if on_port < _MOST_WATCHES and self._state.lookouts.samples_on(watch[0][0]):
            self._watches[watch] = self._clock.now + _WATCH_SECONDS
            if is_new:
                self._want_rules()

    def unwatch(self, watch: Watch) -> None:
        if self._watches.pop(watch, None):
            self._want_rules()

    def begin(self, key: TraceKey, like: Datagram, done: Callable[[Trace], None]) -> None:
        """Follow a packet like this one from its first router to the key's end."""
        ports = secrets.choice(_DYNAMIC_PORTS), secrets.choice(_DYNAMIC_PORTS)
        tracer = like._replace(src_port=ports[0], dst_port=ports[1])
        self.traces[key] = Trace(tracer, done, self._clock.now)
        self._want_rules()

    def heard(self, port_id: PortId, frame: bytes) -> bool:
        """Take the frame if it is a tracer."""
        for key, trace in self.traces.items():
            if trace.secret in frame:
                self._came_back(key, trace, port_id, frame)
                return True
        return False

    def tick(self) -> None:
        now = self._clock.now
        if ended := [watch for watch, end in self._watches.items() if end <= now]:
            for watch in ended:
                del self._watches[watch]
            self._want_rules()
        for key, trace in list(self.traces.items()):
            if now > trace.since + _SECONDS_A_ROUTER:
                self._end(key, "which is not seen to pass it on")
            elif trace.routers or now > trace.since + _SECONDS_FOR_RULES or self._is_awaited(trace):
                self._send(trace)

    def _came_back(self, key: TraceKey, trace: Trace, port_id: PortId, frame: bytes) -> None:
        state, sent, seen = self._state, trace.tracer, read_datagram(frame)
        port = state.discovery.port(port_id)
        if not (seen and port and port.role is Role.EDGE):
            return
        if (seen.source, seen.target) != (sent.source, sent.target):
            self._end(key, "which translates its addresses")
            return
        if not int(seen.src_mac[:2], 16) & 1:
            state.hosts.observe(
                port_id, port.name, Sender(seen.src_mac, None, False), self._clock.now
            )
        if not any(host.mac == seen.src_mac for host in state.hosts.at(port_id)):
            return
        trace.routers += ((sent.dst_mac, seen.src_mac),)
        trace.tracer = sent._replace(src_mac=seen.src_mac, dst_mac=seen.dst_mac, vlan=seen.vlan)
        trace.secret, trace.since = secrets.token_bytes(16), self._clock.now
        receiver = state.hosts.by_address.get(seen.target)
        if state.neighbourhood.is_called(key.end, seen.dst_mac):
            self._end(key, None)
        elif receiver and receiver.mac == seen.dst_mac:
            self._end(key, f"without passing {key.end}")
        elif len(trace.routers) == MAX_GATEWAYS or seen.dst_mac in dict(trace.routers):
            self._end(key, "in a loop or past too many routers")
        else:
            self._send(trace)

    def _send(self, trace: Trace) -> None:
        router = self._state.hosts.by_mac.get(trace.tracer.dst_mac)
        if router and router.port_id and (channel := self._adopted.get(router.port_id[0])):
            channel.send_frames([(router.port_id[1], udp_frame(trace.tracer, trace.secret))])

    def _end(self, key: TraceKey, failure: Optional[str]) -> None:
        trace = self.traces.pop(key)
        trace.failure = failure
        self._want_rules()
        trace.done(trace)

    def _is_awaited(self, trace: Trace) -> bool:
        """Whether every switch has the rule that catches it."""
        switches, generation_of = (
            self._state.discovery.switches,
            self._state.reconciler.generation_of,
        )
        return all(
            generation_of(dpid, entry.key) in (0, NEVER)
            for dpid in self._adopted.keys() & switches.keys()
            for entry in tracer_entries(switches[dpid], [trace.tracer])
        )

    def _want_rules(self) -> None:
        state, tracers = self._state, [trace.tracer for trace in self.traces.values()]
        entries: dict[int, list[Entry]] = defaultdict(list)
        for (dpid, number), source, target in self._watches:
            entries[dpid] += source_rules(number, source, target)
        for dpid in {port[0] for port in state.snapshot.terminals.values()} if tracers else ():
            if switch := state.discovery.switches.get(dpid):
                entries[dpid] += tracer_entries(switch, tracers)
            state.pause()
        state.lookouts.inquire(entries)
