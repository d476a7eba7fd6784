"""Simulated hosts that route, and packets that really travel: the controller gets their samples."""

from functools import partial

from ryu_vswitch.dataplane.entries import CONTROLLER, RESERVED_SAMPLE_METER, SAMPLE_METER
from ryu_vswitch.openflow import channel as events
from ryu_vswitch.topology.datagrams import Datagram, read_datagram, udp_frame
from tests.control.virtual import World

_HOP_LIMIT = 10


class RoutedWorld(World):
    """Any host can be a router. One with a leg on each of two switches is two hosts."""

    def __init__(self, *arguments, **settings):
        super().__init__(*arguments, **settings)
        # By (host, source address, destination address): the host that sends it on, and to whom.
        self.routes = {}
        self.sending_until = 0.0

    def route(self, src, dst, *routers):
        """Each router is a host, or the two by which traffic enters and leaves it."""
        ends = self.address(src), self.address(dst)
        self.routes = {key: hop for key, hop in self.routes.items() if key[1:] != ends}
        sides = [(router, router) if isinstance(router, str) else router for router in routers]
        for (entry, exit), (following, _) in zip([(src, src), *sides], [*sides, (dst, dst)]):
            self.routes[(entry, *ends)] = exit, following

    def send(self, src, dst, seconds=0.5, port=9):
        """A few datagrams, as the routes lead them."""
        datagram = Datagram("", "", self.address(src), self.address(dst), 17, port, port)

        def one():
            _, first = self.routes.get((src, *datagram[2:4]), (src, dst))
            self.emit(src, first, datagram)

        self.sending_until = max(self.sending_until, self.time + seconds + 0.2)
        for tenth in range(round(10 * seconds)):
            self.at(self.time + tenth / 10, one)

    def emit(self, host, to, datagram, payload=b"", hops=0, posing_as=None):
        macs = self.address(posing_as or host, "mac"), self.address(to, "mac")
        datagram = datagram._replace(src_mac=macs[0], dst_mac=macs[1])
        if self._passes(self.port_of(host)):
            fields = {
                **{"eth_src": macs[0], "ipv4_src": datagram.source, "ipv4_dst": datagram.target},
                **{"ip_proto": 17, "udp_src": datagram.src_port, "udp_dst": datagram.dst_port},
                "frame": udp_frame(datagram, payload),
            }
            for receiver in self.deliveries(host, to, **fields):
                self.later(partial(self.receive, receiver, datagram, payload, hops + 1))

    def receive(self, host, datagram, payload, hops):
        hop = self.routes.get((host, *datagram[2:4]))
        is_for_it = datagram.dst_mac == self.address(host, "mac")
        if hop and is_for_it and hops < _HOP_LIMIT:
            self.emit(*hop, datagram, payload, hops)

    def carry(self, dpid, outgoing):
        super().carry(dpid, outgoing)
        for number, frame in outgoing:
            host, tracer = self.hosts.get((dpid, number)), read_datagram(frame)
            if host and tracer and self._passes((dpid, number)):
                self.receive(host, tracer, frame[42:58], 0)

    def act(self, switch, actions, packet, switches, meters):
        channel = switch.channel
        if "frame" in packet and ("output", CONTROLLER) in actions and channel:
            seen = channel, packet["in_port"], packet["frame"]
            is_sample = meters and meters[-1].id in (SAMPLE_METER, RESERVED_SAMPLE_METER)
            channel.say(
                events.FrameSampled(*seen) if is_sample else events.FrameArrived(*seen, self.time)
            )
        # While routes converge, an unreserved packet can go round for a moment.
        if "frame" not in packet or len(switches) < 3 * _HOP_LIMIT:
            yield from super().act(switch, actions, packet, switches, meters)

    def host_named(self, name):
        """An intent names a router that it has learned by its MAC."""
        return next(h for h in self.hosts.values() if name in (h, self.address(h, "mac")))

    def crossings(self, id):
        """The two hosts of each of the intent's legs."""
        return [
            tuple(self.hosts[self.port_ids[end.terminal]] for end in leg[:2])
            for leg in self.intents[id].intent.legs
        ]
