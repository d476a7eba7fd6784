"""What an active slice promises, checked by walking packets through a World's switches.

Nothing here uses the slice's trees. What a link can be asked to carry is a maximum flow from the
senders to the receivers whose packets were seen to cross it.
"""

from collections import defaultdict
from functools import lru_cache
from itertools import permutations

import networkx as nx

from tests.control.promises import packets, reserved_rate


@lru_cache(maxsize=4096)
def most_traffic(members, pairs):
    """The most bit/s that these pairs can have together, within their members' rates."""
    graph = nx.DiGraph(((src, "sends"), (dst, "receives")) for src, dst in pairs)
    for name, send, receive in members:
        graph.add_edge("in", (name, "sends"), capacity=send)
        graph.add_edge((name, "receives"), "out", capacity=receive)
    return nx.maximum_flow_value(graph, "in", "out")


def is_enforced(world, slice):
    """Every pair gets through within the members' rates, and nothing can exceed a booking."""
    members, booked = slice.spec.members, dict(slice.bookings())
    network = world.engine.version.snapshot.bookable
    by_ends = {(link.source, link.target): link.id for link in map(network.links.get, booked)}
    terminals = {name: end.terminal for name, end in slice.endpoints()}
    trees = len(slice.legs[0].trees)
    for fields in packets(slice, False):
        crossing, metered, last_meters = defaultdict(set), defaultdict(set), defaultdict(set)
        for (src, send, _), (dst, _, receive) in permutations(members, 2):
            if not send or not receive:
                continue
            trace = world.trace(src, dst, ignore_faults=True, **fields)
            hosts = [host for host, _, meters in trace if reserved_rate(meters[:1])]
            assert hosts == [dst] * trees, f"{slice.id} is active and not enforced: {trace}"
            for _, way, meters in trace:
                assert meters[0].rate <= _kbps(send), f"{src} may send too much in {slice.id}"
                passed = [(_switch_of(world, way, meter), meter) for meter in meters]
                for meter in passed:
                    metered[meter].add((src, dst))
                nodes = [terminals[src], *way, terminals[dst]]
                for hop, ends in enumerate(zip(nodes, nodes[1:])):
                    assert ends in by_ends, f"{slice.id} crosses {ends}, which it has not booked"
                    crossing[by_ends[ends]].add((src, dst))
                    before = [meter for meter in passed if meter[0] in way[:hop]] or passed[:1]
                    last_meters[by_ends[ends]].add(before[-1])
        for link, meters in last_meters.items():
            # Each meter is rounded to a whole kbit/s.
            most = sum(meter.rate - 1 for _, meter in meters)
            assert most <= _kbps(booked[link]), f"{slice.id} can overrun {link}"
        # What several trees need depends on their shares, and tests/intents checks that.
        for (_, meter), pairs in metered.items() if trees == 1 else ():
            due = _kbps(most_traffic(members, frozenset(pairs)))
            assert meter.rate >= due, f"{meter} drops what is due to {slice.id}"
        for link, pairs in crossing.items() if trees == 1 else ():
            assert most_traffic(members, frozenset(pairs)) == booked[link], f"{link} is misbooked"


def keeps_others_out(world, slice):
    """Nor does a member's traffic to a stranger enter the slice, or a stranger's with its MAC."""
    insider, other = slice.spec.names[:2]
    fields = packets(slice, False)[0]
    for stranger in sorted({*world.hosts.values()} - {*slice.spec.names})[:1]:
        forged = {**fields, "eth_src": world.address(insider, "mac")}
        for src, dst, packet in ((insider, stranger, fields), (stranger, other, forged)):
            for _, way, meters in world.trace(src, dst, ignore_faults=True, **packet):
                owners = world.engine.state.reservations.meter_owners[world.switches[way[0]].dpid]
                assert not meters or owners.get(meters[0].id) != slice.id, f"{src} is in {slice.id}"


def _switch_of(world, way, meter):
    return next(name for name in way if world.switches[name].table.get(meter.key) is meter)


def _kbps(bps):
    return max(1, (bps + 500) // 1000)
