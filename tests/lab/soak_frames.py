"""Tagged and multicast frames, through whatever the soak has left of the fabric."""

import random
from collections import Counter
from itertools import permutations

import networkx

from ryu_vswitch.lab import LabError, wait_for
from tests.lab import tables
from tests.lab.soak_packets import active_legs
from tests.lab.soak_routers import target_of
from tests.lab.wires import datagram, tag, wires

_LEGS_A_CHECK = 12


def check_frames(soak, intents, records):
    """Each arrives once and as sent, at just the right hosts, and past its intent's meter."""
    lab, rng = soak.lab, random.Random(soak.tally["checks"])
    graph = networkx.Graph((link.source, link.target) for link in soak.working_links().values())
    hosts = [host for host in lab.hosts if host in graph]
    if not hosts:
        return

    def any_tag():
        return tag(rng.choice([0, 2, 3, rng.randrange(4095)]), priority=rng.randrange(8))

    legs = [leg for leg in active_legs(intents, records) if not target_of(leg.intent)]
    legs = rng.sample(legs, min(len(legs), _LEGS_A_CHECK))
    # (sender, frame, receivers). Sizes differ, so a meter's count tells whose frame it passed.
    sent = []
    for size, leg in enumerate(legs, 200):
        src, dst, port = leg.nodes[0], leg.nodes[-1], leg.intent["match"].get("dst_port", 9)
        frame = datagram(lab, src, dst, any_tag(), ipv6=size % 2 == 1, size=size, port=port)
        sent.append((src, frame, {dst}))
    for tags, ipv6 in ((b"", False), (b"", True), (any_tag(), rng.random() < 0.5)):
        src = rng.choice(hosts)
        others = networkx.node_connected_component(graph, src) & set(hosts) - {src}
        sent.append((src, datagram(lab, src, None, tags, ipv6), others))
    wanted = {host: Counter(frame for _, frame, to in sent if host in to) for host in hosts}

    switches = {leg.nodes[1] for leg in legs}
    before = tables.meter_bytes(lab, switches)
    with wires(lab, *hosts) as opened:
        by_host = dict(zip(hosts, opened))
        for src, frame, _ in sent:
            by_host[src].send(frame)

        def wrong():
            """For each host, the headers of the frames that it lacks and of those too many."""
            found = {host: Counter(by_host[host].marked()) for host in hosts}
            return {
                host: [[f[:18].hex() for f in a - b] for a, b in permutations((wanted[host], got))]
                for host, got in found.items()
                if got != wanted[host]
            }

        try:
            wait_for(lambda: not wrong(), "the frames", timeout=5)
        except LabError:
            raise AssertionError(f"tagged or multicast frames went wrong at {wrong()}") from None
        counted = Counter(tables.meter_bytes(lab, switches))
        assert not wrong(), f"frames arrived twice, or where they should not, at {wrong()}"
    counted.subtract(before)
    for leg, (_, frame, _) in zip(legs, sent):
        metered = sum(counted[leg.nodes[1], meter] for meter in leg.meters)
        # The kernel datapath holds a frame's tag apart, and does not count it.
        assert metered >= len(frame) - 4, f"a tagged frame escaped the meter of {leg}"
    soak.tally["tagged flows probed"] += len(legs)
    soak.tally["multicasts probed"] += len(sent) - len(legs)
