"""Has intents follow their traffic through routers.

A sample from anywhere is only a hint, since any host can forge one. It makes us watch the port of
the intent's own sender. What is seen there is believed: the intent is not `active` from then on,
tracing.py finds the rest of the way, and the intent moves there if that room is free.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterator, Mapping
from functools import partial
from ipaddress import ip_address, ip_network
from itertools import filterfalse
from typing import NamedTuple, Optional

from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.control.engine.rerouting import Rerouting
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.control.engine.tracing import Trace, TraceKey, Tracing
from ryu_vswitch.dataplane.lookouts import SAMPLES_A_SECOND
from ryu_vswitch.errors import VSwitchError
from ryu_vswitch.intents.crossings import MAX_PAIRS, named_ways, pair_of, stops
from ryu_vswitch.intents.lifecycle import Hindrance
from ryu_vswitch.intents.model import ICMPV6, Intent, Match, Pair, Routers, Way
from ryu_vswitch.intents.slices import is_slice
from ryu_vswitch.openflow.channel import Channel, FrameSampled
from ryu_vswitch.topology.datagrams import Datagram, read_datagram
from ryu_vswitch.topology.frames import ICMP, TAGS, address_probe
from ryu_vswitch.topology.hosts import Host
from ryu_vswitch.topology.inventory import PortId

_FINDER = "gateways"
# The same way is traced again only after this long.
_REST_SECONDS = 2.0
# Hints have few traces to themselves, so that forged ones keep no real one waiting.
_MOST_TRACES_A_PORT, _MOST_TRACES_FOR_HINTS = 4, 2
# Traffic that changes its way this often in this time takes several ways at once.
_MOST_MOVES, _MOVE_SECONDS = 4, 5.0
# An intent is `active` again once none of its traffic has strayed for this long: the first if its
# own rules have carried some since, and else the second.
_QUIET_SECONDS, _SILENT_SECONDS = 5.0, 60.0


class _Direction(NamedTuple):
    """An intent's traffic there, or back."""

    intent: Intent
    is_back: bool

    @property
    def ends(self) -> tuple[str, str]:
        spec = self.intent.spec
        return (spec.dst, spec.src) if self.is_back else (spec.src, spec.dst)

    @property
    def match(self) -> Match:
        match = self.intent.spec.match
        return match.reversed() if self.is_back else match

    @property
    def way(self) -> Way:
        return self.intent.ways[self.is_back] if self.intent.ways else Way()

    def on(self, way: Way) -> Intent:
        ways = list(self.intent.ways or [Way()] * (1 + self.intent.spec.bidirectional))
        ways[self.is_back] = way
        return self.intent._replace(ways=tuple(ways) if any(w.routers for w in ways) else ())


class _Stray(NamedTuple):
    at: float
    # What the intent's own rules had carried by then.
    packets: int
    # Its traffic takes several ways, so that following one of them mends nothing.
    is_torn: bool = False


class Gateways:
    """Requests see to the intents that are `claimed`; their traffic is looked at again later."""

    def __init__(
        self,
        state: State,
        clock: Clock,
        adopted: Mapping[int, Channel],
        rerouting: Rerouting,
        claimed: Container[str],
        is_ready: Callable[[], bool],
    ) -> None:
        self.tracing = Tracing(state, clock, adopted)
        self._state, self._clock, self._adopted = state, clock, adopted
        self._rerouting, self._claimed, self._is_ready = rerouting, claimed, is_ready
        self._strays: dict[str, _Stray] = {}
        # Until when each trace rests; and when each intent last moved, there and back.
        self._resting: dict[TraceKey, float] = {}
        self._moves: dict[tuple[int, bool], list[float]] = {}
        # These three last for one tick.
        self._samples: Counter[int] = Counter()
        self._seen: set[object] = set()
        self._names: dict[str, list[str]] = {}
        self._fabric_changes = -1

    @property
    def is_busy(self) -> bool:
        return bool(self.tracing.traces)

    def sampled(self, event: FrameSampled) -> None:
        dpid = event.channel.dpid
        self._samples[dpid] += 1
        if self._samples[dpid] > SAMPLES_A_SECOND or dpid not in self._adopted:
            return
        seen, port_id = read_datagram(event.frame), (dpid, event.port)
        if seen and self._is_ready() and (port_id, seen) not in self._seen:
            self._seen.add((port_id, seen))
            directions = list(self._concerned(seen))
            for direction in directions:
                self._look_into(direction, seen, port_id)
                self._state.pause()
            self._look_at_slices(seen, port_id)
            if not directions:
                self._ask_for_unheard(seen)
            self._rerouting.roll_out()

    def tick(self) -> None:
        state, now = self._state, self._clock.now
        self._samples, self._seen, self._names = Counter(), set(), {}
        self._resting = {key: end for key, end in self._resting.items() if end > now}
        self._moves = {k: at for k, at in self._moves.items() if at[-1] + _MOVE_SECONDS > now}
        self.tracing.tick()
        for id, (at, packets, _) in list(self._strays.items()):
            quiet = _QUIET_SECONDS if self._carried(id) > packets else _SILENT_SECONDS
            if now > at + quiet or id not in state.lifecycle.hindrances:
                self._relieve(id)
        if self._fabric_changes != state.fabric_changes:
            self._fabric_changes = state.fabric_changes
            for id in sorted(state.registry.routed):
                self._give_up_addresses(id)
                state.pause()
            self._rerouting.roll_out()

    def _concerned(self, seen: Datagram) -> Iterator[_Direction]:
        """The intents that are for packets like this one, in the direction that it goes."""
        hosts, registry = self._state.hosts, self._state.registry
        sender = hosts.by_address.get(seen.source) or hosts.by_mac.get(seen.src_mac)
        first, last = self._naming(sender), self._naming(hosts.by_address.get(seen.target))
        near = first | last | self._naming(hosts.by_mac.get(seen.src_mac))
        for id in filterfalse(is_slice, sorted((first & last) | (near & registry.with_prefixes))):
            intent = registry.intent(id)
            directions = 0 if intent.window.is_scheduled else 1 + intent.spec.bidirectional
            for is_back in (False, True)[:directions]:
                direction = _Direction(intent, is_back)
                (start, end), match = direction.ends, direction.match
                if not self._holds(end, match.dst_ip, seen.target):
                    continue
                if self._holds(start, match.src_ip, seen.source):
                    # Until it has traffic of its own, any between its ends shows it the way.
                    if _selects(match, seen) or not self._carried(id):
                        yield direction
                elif not match.src_ip and seen.source not in hosts.by_address:
                    self._ask_for_source(direction, seen)

    def _look_at_slices(self, seen: Datagram, port_id: PortId) -> None:
        """A slice cannot follow its traffic. It is not `active` while that goes by an outsider."""
        hosts = self._state.hosts
        sender, receiver = map(hosts.by_address.get, (seen.source, seen.target))
        if not (sender and receiver and sender.port_id) or sender.port_id == receiver.port_id:
            return
        ids = self._naming(sender) & self._naming(receiver)
        for id in filter(is_slice, sorted(ids - self._naming(hosts.by_mac.get(seen.dst_mac)))):
            slice = self._state.registry.intents[id]
            match = slice.spec.match
            prefixes = zip((match.src_ip, match.dst_ip), (seen.source, seen.target))
            is_within = all(ip_address(a) in ip_network(p) for p, a in prefixes if p)
            if slice.window.is_scheduled or not (is_within and _selects(match, seen)):
                continue
            if (sender.mac, sender.port_id) != (seen.src_mac, port_id):
                self.tracing.watch((sender.port_id, seen.source, seen.target))
            elif id not in self._claimed:
                goes = f"{sender.label} sends to {receiver.label} by {self._label(seen.dst_mac)}"
                self._hinder(id, f"{goes}, which is not a member: add it, or use intents", True)

    def _ask_for_source(self, direction: _Direction, seen: Datagram) -> None:
        """A host can send from an IPv6 address for long before any neighbour asks for it."""
        around = self._state.neighbourhood
        if not around.is_called(direction.ends[1], seen.dst_mac):
            for host in around.hosts_of(direction.ends[0]):
                if host.mac == seen.src_mac:
                    self._ask(host, seen.source, seen.vlan)

    def _ask_for_unheard(self, seen: Datagram) -> None:
        """A router may know an address that we never heard, from a table or from our absence."""
        hosts = self._state.hosts
        sender, receiver = hosts.by_address.get(seen.source), hosts.by_mac.get(seen.dst_mac)
        if not receiver or seen.target in hosts.by_address:
            return
        if not sender:
            # With neither address known, the packet may be for any of its host's bookings.
            host = hosts.by_mac.get(seen.src_mac)
            ids = self._naming(host) - self._naming(receiver) - self._state.registry.with_prefixes
            if host and ids:
                self._ask(host, seen.source, seen.vlan)
        elif sender.mac != seen.src_mac and self._naming(sender) & self._naming(receiver):
            self._ask(receiver, seen.target, seen.vlan)

    def _ask(self, host: Host, address: str, vlan: Optional[int]) -> None:
        if host.port_id and (channel := self._adopted.get(host.port_id[0])):
            probe = address_probe(address, ((TAGS[0], vlan),) if vlan else ())
            channel.send_frames([(host.port_id[1], probe)])

    def _look_into(self, direction: _Direction, seen: Datagram, port_id: PortId) -> None:
        # An earlier direction may have changed the intent.
        direction = direction._replace(intent=self._state.registry.intent(direction.intent.id))
        around, way, start = self._state.neighbourhood, direction.way, direction.ends[0]
        has_pair = not way.routers or _pair(direction, seen) in way.pairs
        is_expected = has_pair and any(
            around.is_called(sender, seen.src_mac) and around.is_called(receiver, seen.dst_mac)
            for sender, receiver in stops(direction.intent.spec, way, direction.is_back)
        )
        senders = around.hosts_of(start)
        # With a prefix, the same packet may cross the fabric before the intent's ends, or after.
        is_outside = around.is_called(start, seen.dst_mac) or around.is_called(
            direction.ends[1], seen.src_mac
        )
        if is_expected or is_outside or not senders:
            return
        if any((host.mac, host.port_id) == (seen.src_mac, port_id) for host in senders):
            self._strayed(direction, seen, port_id)
            return
        assert senders[0].port_id
        self.tracing.watch((senders[0].port_id, seen.source, seen.target))
        # The way may have changed only beyond the first router, which its sender does not show.
        for router in around.hosts_of(way.routers[0][0])[:1] if way.routers and has_pair else ():
            tag = None if direction.is_back else direction.match.vlan
            like = seen._replace(src_mac=senders[0].mac, dst_mac=router.mac, vlan=way.vlan or tag)
            self._trace(direction, like, None)

    def _strayed(self, direction: _Direction, seen: Datagram, port_id: PortId) -> None:
        if self._state.neighbourhood.is_called(direction.ends[1], seen.dst_mac):
            self._follow(direction, seen, ())
            return
        said = f"its traffic goes to {self._label(seen.dst_mac)}; finding the way from there"
        if direction.intent.id not in self._claimed:
            self._hinder(direction.intent.id, said, keep=True)
        self._trace(direction, seen, port_id)

    def _trace(self, direction: _Direction, like: Datagram, port_id: Optional[PortId]) -> None:
        """`port_id` is where its sender was seen to send it, and None after a mere hint."""
        key = TraceKey(port_id, direction.ends[1], like.dst_mac, like.source, like.target)
        running = [other for other in self.tracing.traces if other.seen_on == port_id]
        most = _MOST_TRACES_A_PORT if port_id else _MOST_TRACES_FOR_HINTS
        if key not in self._resting and key not in running and len(running) < most:
            self.tracing.begin(key, like, partial(self._traced, key, like))

    def _traced(self, key: TraceKey, like: Datagram, trace: Trace) -> None:
        """One trace serves all intents between the same two ends."""
        around, has_moved = self._state.neighbourhood, False
        for intent, is_back in list(self._concerned(like)):
            direction = _Direction(self._state.registry.intent(intent.id), is_back)
            routers, (start, end) = direction.way.routers, direction.ends
            starts_so = key.seen_on or (routers and around.is_called(routers[0][0], like.dst_mac))
            ends_so = around.hosts_of(end) == around.hosts_of(key.end)
            if starts_so and ends_so and around.is_called(start, like.src_mac):
                if not trace.failure:
                    has_moved |= self._follow(direction, like, trace.routers)
                elif around.is_called(end, like.dst_mac):
                    # What seemed to be a router has proved to be the end itself, with a new MAC.
                    self._relieve(intent.id)
                elif key.seen_on and intent.id not in self._claimed:
                    last = self._label(trace.tracer.dst_mac)
                    self._hinder(intent.id, f"its traffic goes to {last}, {trace.failure}")
            self._state.pause()
        if not has_moved:
            self._resting[key] = self._clock.now + _REST_SECONDS
        self._rerouting.roll_out()

    def _follow(self, direction: _Direction, seen: Datagram, routers: Routers) -> bool:
        """Move the intent onto these routers, or else say why it stays."""
        around, way, now = self._state.neighbourhood, direction.way, self._clock.now
        intent, pair = direction.intent, _pair(direction, seen)
        is_same = len(routers) == len(way.routers) and all(
            all(map(around.is_called, names, macs)) for names, macs in zip(way.routers, routers)
        )
        if (is_same and (not routers or pair in way.pairs)) or intent.id in self._claimed:
            return False
        over = ", ".join(self._label(entry) for entry, _ in routers)
        goes = f"its traffic goes {f'over {over}' if routers else 'through no router'}"
        named = named_ways(intent.spec)[direction.is_back].routers
        if named and not around.agree(named, routers):
            self._hinder(intent.id, f"{goes}, which is not what its gateways say")
            return False
        moves = self._moves.get((intent.serial, direction.is_back), [])
        if not is_same and sum(at + _MOVE_SECONDS > now for at in moves) >= _MOST_MOVES:
            said = "its traffic takes more than one way; reserve each with src_ip and dst_ip"
            self._hinder(intent.id, said)
            self._strays[intent.id] = self._strays[intent.id]._replace(is_torn=True)
            return False
        # Pairs that were not traced this way are traced when they are next seen.
        pairs = (*way.pairs, pair)[-MAX_PAIRS:] if is_same else (pair,)
        new = Way(way.routers if is_same else routers, pairs, seen.vlan) if routers else Way()
        try:
            self._rerouting.redirect(direction.on(new), keeps_legs=is_same)
        except VSwitchError as error:
            self._hinder(intent.id, f"{goes}, where it cannot follow: {error}")
            return False
        if not is_same:
            self._moves[intent.serial, direction.is_back] = [*moves, now][-_MOST_MOVES:]
        if intent.id in self._strays and not self._strays[intent.id].is_torn:
            self._relieve(intent.id)
        for host in around.hosts_of(direction.ends[0]):
            assert host.port_id
            self.tracing.unwatch((host.port_id, seen.source, seen.target))
        return True

    def _give_up_addresses(self, id: str) -> None:
        """An address that has passed to another host takes that host's traffic into no intent."""
        state = self._state
        for is_back in range(len(state.registry.intent(id).ways)):
            direction = _Direction(state.registry.intent(id), bool(is_back))
            match, way = direction.match, direction.way
            kept = tuple(
                pair
                for pair in way.pairs
                if not any(map(self._has_lost, direction.ends, (match.src_ip, match.dst_ip), pair))
            )
            if kept != way.pairs and id in self._claimed:
                self._fabric_changes = -1
            elif kept != way.pairs:
                self._rerouting.redirect(direction.on(way._replace(pairs=kept)), keeps_legs=True)

    def _has_lost(self, name: str, given: Optional[str], prefix: str) -> bool:
        owner = self._state.hosts.by_address.get(prefix.partition("/")[0])
        hosts = self._state.neighbourhood.hosts_of(name)
        return bool(not given and owner and owner.port_id and hosts and owner not in hosts)

    def _holds(self, name: str, prefix: Optional[str], address: str) -> bool:
        if prefix:
            return ip_address(address) in ip_network(prefix)
        return any(address in host.addresses for host in self._state.neighbourhood.hosts_of(name))

    def _naming(self, host: Optional[Host]) -> set[str]:
        """The intents and slices that name this host or its port."""
        state = self._state
        if not self._names:
            self._names = defaultdict(list)
            for name, (terminal, mac) in state.endpoints.items():
                self._names[mac or terminal].append(name)
        port = state.discovery.port(host.port_id) if host else None
        keys = (host.mac, port.name) if host and port else ()
        names = (name for key in keys for name in self._names.get(key, ()))
        return {id for name in names for id in state.registry.naming(name)}

    def _hinder(self, id: str, reason: str, keep: bool = False) -> None:
        """With `keep`, a reason that was given before stays."""
        before = self._strays.get(id)
        if not (keep and before):
            self._state.lifecycle.hinder(id, _FINDER, Hindrance(reason, cause="no_path"))
        self._strays[id] = _Stray(self._clock.now, self._carried(id), bool(before and before[2]))

    def _relieve(self, id: str) -> None:
        self._strays.pop(id, None)
        self._state.lifecycle.hinder(id, _FINDER, None)

    def _carried(self, id: str) -> int:
        return self._state.usage.document(id)["packets"]

    def _label(self, mac: str) -> str:
        host = self._state.hosts.by_mac.get(mac)
        return host.label if host else mac


def _pair(direction: _Direction, seen: Datagram) -> Pair:
    return pair_of(direction.match, seen.source, seen.target)


def _selects(match: Match, seen: Datagram) -> bool:
    """Tags are left out, since they change from one crossing to the next."""
    protos = (ICMP, ICMPV6) if seen.proto in (ICMP, ICMPV6) else (seen.proto,)
    asked = zip(match[1:4], (seen.src_port, seen.dst_port, seen.dscp))
    return match.proto in (None, *protos) and all(wanted in (None, has) for wanted, has in asked)
