"""The promises, as checks of what a reader is told against a World's switches and store.

They share no arithmetic with the engine: bookings are added up afresh, and packets are walked.
"""

import itertools
import re
from collections import Counter

from ryu_vswitch.control.engine.restore import restore
from ryu_vswitch.control.engine.state import State
from ryu_vswitch.dataplane.entries import INTENT_METER_IDS, Rule
from ryu_vswitch.dataplane.pipeline import EGRESS
from ryu_vswitch.intents.slices import Layout
from ryu_vswitch.topology.declared import Declarations


def loads(intents):
    """Bit/s by link. A backup shares its hosts' links with its primary."""
    total = Counter()
    for leg in (leg for intent in intents for leg in intent.legs):
        if isinstance(leg, Layout):
            total += dict(leg.booked)
            continue
        on_leg = Counter()
        for path, rate in leg.branches:
            on_leg.update(dict.fromkeys(path, rate))
        total += on_leg | Counter(dict.fromkeys(leg.backup or (), leg.branches[0].rate))
    return total


def statuses(version):
    return [*version.intents.values(), *version.slices.values()]


def never_overbooked(version):
    links = version.snapshot.bookable.links
    intents = [s.intent for s in statuses(version) if s.intent.id not in version.displaced]
    assert all(
        s.state == "scheduled" for s in statuses(version) if s.intent.id in version.displaced
    )
    # Loads rise only at starts, and that of all which have begun is the earliest.
    for instant in {intent.window.start for intent in intents}:
        then = (i for i in intents if i.window.start <= instant < i.window.end)
        for link, rate in loads(then).items():
            assert link in links and rate <= links[link].capacity, f"{link} is overbooked"
    present = loads(intent for intent in intents if not intent.window.is_scheduled)
    assert +Counter(version.booked) == present, "links show other bookings than intents have"


def packets(intent, backwards):
    """One for each IP version, with the fields that the intent asks for."""
    match = intent.spec.match
    if match.proto in (1, 58):
        return [{"ip_proto": match.proto}, {"eth_type": 0x86DD, "ip_proto": 58}]
    udp = {"ip_proto": 17, "udp_src" if backwards else "udp_dst": match.dst_port}
    return [udp, {**udp, "eth_type": 0x86DD}]


def journeys(world, intent):
    """(leg's number, destination, trace) for each kind of packet that the intent is for."""
    ends, number = (intent.spec.src, intent.spec.dst), itertools.count()
    for is_back, (src, dst) in enumerate([ends, ends[::-1]][: 1 + intent.spec.bidirectional]):
        routers = intent.ways[is_back].routers if intent.ways else ()
        hosts = [src, *(world.host_named(name) for router in routers for name in router), dst]
        kinds = packets(intent, is_back)
        if routers:
            kinds = [{**kinds[0], "ipv4_src": world.address(src), "ipv4_dst": world.address(dst)}]
        for sender, receiver, index in zip(hosts[::2], hosts[1::2], number):
            for fields in kinds:
                yield index, receiver, world.trace(sender, receiver, ignore_faults=True, **fields)


def reserved_rate(meters):
    return sum(meter.rate for meter in meters if meter.id in INTENT_METER_IDS)


def active_means_enforced(world, version, walked, tampered):
    """`tampered` names the switches that have been harmed since the engine last read them."""
    network = version.snapshot.bookable
    active = [status.intent for status in version.intents.values() if status.state == "active"]
    for intent in active:
        ways = [[network.nodes_along(path)[1:-1] for path in leg.paths] for leg in intent.legs]
        if any(not tampered.isdisjoint(way) for leg in ways for way in leg):
            continue
        for index, dst, trace in walked[intent.id]:
            found = sorted((host, list(way), reserved_rate(meters)) for host, way, meters in trace)
            branches = zip(ways[index], intent.legs[index].branches)
            wanted = sorted((dst, way, max(1, (b.rate + 500) // 1000)) for way, b in branches)
            if most := intent.spec.max_rate:
                # It may borrow, which queued.py checks.
                pairs = zip(found, wanted)
                found = [w if f[:2] == w[:2] and w[2] < f[2] <= most / 999 else f for f, w in pairs]
            assert found == wanted, f"{intent.id} is active and not enforced: {found}, {wanted}"
    slices = [status.intent for status in version.slices.values() if status.state == "active"]
    for link, rate in loads(active + slices).items():
        port_link = version.snapshot.port_links[link]
        if port_link.source and port_link.link.source not in tampered:
            if world.lends(port_link.source):
                continue
            table = world.switches[port_link.link.source].table
            rule = table.get((EGRESS, 100, (("metadata", port_link.source[1]),)))
            assert rule and rule.meter, f"{link} does not meter unreserved traffic"
            unreserved = table["meter", rule.meter].rate * 1000
            assert unreserved + rate <= port_link.link.capacity, f"{link} is not isolated"


def no_false_alarm(world, version, tampered):
    """An intent is held back for another app's rule only if one for its port is above its own."""
    for id, status in version.intents.items():
        if named := re.search(r"another app's rule on (\w+)", status.hindrance or ""):
            port = "udp_dst", status.intent.spec.match.dst_port
            rules = [rule for rule in world.switches[named[1]].foreign if rule.priority > 60_000]
            # The way back fixes only the source port, so a rule for any port takes some of it.
            is_taken = any(port in r.match or status.intent.spec.bidirectional for r in rules)
            assert is_taken or named[1] in tampered, f"{id} is held back by no rule"


def nothing_is_misdelivered(walked, unrepaired):
    """A switch that has lost both a label's rule and the drop behind it sends the label on."""
    for id, found in walked.items():
        for _, dst, trace in found:
            for host, way, meters in trace:
                is_lost = host != dst and reserved_rate(meters) and unrepaired.isdisjoint(way)
                assert not is_lost, f"{id}'s packets for {dst} reach {host}, by {way}"


def tables_are_as_stored(world):
    """A controller that starts from the store alone would change no entry, and none has leaked."""
    state = State(world.settings, Declarations(world.network), lambda: None)
    restore(state, world.store.load(), 0.0)
    for name, switch in world.switches.items():
        wanted, found = set(state.reconciler.desired(switch.dpid)), set(switch.table.values())
        assert wanted == found, f"{name} lacks {wanted - found} and has {found - wanted} as well"
    assert any(isinstance(entry, Rule) for entry in found)
