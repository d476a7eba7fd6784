"""The seven families of the paper's evaluation, seeded and at the paper's sizes."""

from __future__ import annotations

import random
from collections.abc import Callable
from itertools import combinations, product
from typing import NamedTuple

from ryu_vswitch.network.model import Kind, Network
from ryu_vswitch.reduction.options import check_choice

MBPS = 10**6
TERMINALS_EACH_SIDE = 5

# Switches are numbered from 0, and a cable names its lower end first.
Cable = tuple[int, int]


class Wiring(NamedTuple):
    cables: list[Cable]
    # The switches that take hosts, where not all do.
    access: tuple[int, ...] = ()


def fat_tree(switches: int, cables: int, rng: random.Random) -> Wiring:
    """Numbered up through half the pods, across the core, and down through the other half."""
    k = round((switches * 4 / 5) ** 0.5)
    half = k // 2
    rising = half * k
    wires: list[Cable] = []
    for pod in range(0, rising, k):
        for upper in range(half):
            wires += [(pod + lower, pod + half + upper) for lower in range(half)]
    last = switches - 1
    wires += [(last - low, last - high) for low, high in wires]
    for pod, upper, core in product(range(0, rising, k), range(half), range(half)):
        top = rising + upper * half + core
        wires += [(pod + half + upper, top), (top, last - (pod + half + upper))]
    edge = [switch for switch in range(rising) if switch % k < half]
    return Wiring(wires, (*edge, *(last - switch for switch in reversed(edge))))


def vl2(switches: int, cables: int, rng: random.Random) -> Wiring:
    """Racks with two uplinks each, under aggregation switches that reach every intermediate.

    Half of the racks and of the aggregation are numbered before the intermediates, half after.
    """
    middle, top = min(
        ((middle, top) for middle in range(4, switches // 3, 2) for top in range(1, middle + 1)),
        key=lambda tiers: abs(2 * (switches - sum(tiers)) + tiers[0] * tiers[1] - cables),
    )
    half, last = middle // 2, switches - 1
    first_racks = (switches - middle - top) // 2
    tops = range(first_racks + half, first_racks + half + top)
    wires: list[Cable] = []
    access: list[int] = []
    for racks, aggregation in (
        (range(first_racks), range(first_racks, tops.start)),
        (range(last, tops.stop + half - 1, -1), range(tops.stop, tops.stop + half)),
    ):
        for at, rack in enumerate(racks):
            wires += [(rack, aggregation[(2 * at + up) % half]) for up in (0, 1)]
        wires += product(aggregation, tops)
        access += racks
    return Wiring(wires, tuple(sorted(access)))


def jellyfish(switches: int, cables: int, rng: random.Random) -> Wiring:
    import networkx  # Slow to load, and a view does without it.

    return Wiring(
        list(networkx.random_regular_graph(-(-2 * cables // switches), switches, rng).edges)
    )


def swdc_ring(switches: int, cables: int, rng: random.Random) -> Wiring:
    """A ring, and shortcuts whose chance falls in proportion to their length."""
    wires = {frozenset((at, (at + 1) % switches)) for at in range(switches)}
    lengths = range(2, switches // 2 + 1)
    while len(wires) < cables:
        start = rng.randrange(switches)
        [length] = rng.choices(lengths, [1 / length for length in lengths])
        wires.add(frozenset((start, (start + length) % switches)))
    return Wiring([(min(wire), max(wire)) for wire in wires])


def dragonfly(switches: int, cables: int, rng: random.Random) -> Wiring:
    """Fully meshed groups, with one cable between every two and two such on each switch."""
    size = round((switches / 2) ** 0.5)
    groups = range(2 * size + 1)
    wires = [
        (group * size + one, group * size + other)
        for group in groups
        for one, other in combinations(range(size), 2)
    ]
    wires += [
        (low * size + (high - 1) // 2, high * size + low // 2)
        for low, high in combinations(groups, 2)
    ]
    return Wiring(wires)


def power_law(switches: int, cables: int, rng: random.Random) -> Wiring:
    """Holme and Kim's model: two cables for each new switch, closing a triangle half the time."""
    import networkx

    return Wiring(list(networkx.powerlaw_cluster_graph(switches, 2, 0.5, rng).edges))


def hypercube(switches: int, cables: int, rng: random.Random) -> Wiring:
    bits = [1 << bit for bit in range(switches.bit_length() - 1)]
    return Wiring([(low, low | bit) for low in range(switches) for bit in bits if not low & bit])


class _Size(NamedTuple):
    wire: Callable[[int, int, random.Random], Wiring]
    switches: int
    cables: int
    # The range of capacities in Mbit/s, with the mean that the paper's totals imply.
    capacities: tuple[int, int] = (10, 150)


_SIZES = {
    "fattree-320": _Size(fat_tree, 320, 2281, (1, 10)),
    "fattree-320b": _Size(fat_tree, 320, 1363, (1, 10)),
    "jellyfish-40": _Size(jellyfish, 40, 260),
    "jellyfish-40b": _Size(jellyfish, 40, 257),
    "jellyfish-50": _Size(jellyfish, 50, 347),
    "jellyfish-60": _Size(jellyfish, 60, 433),
    "vl2-57": _Size(vl2, 57, 189, (1, 10)),
    "vl2-92": _Size(vl2, 92, 325, (1, 10)),
    "vl2-102": _Size(vl2, 102, 290, (1, 10)),
    "swdc-32": _Size(swdc_ring, 32, 78),
    "swdc-16": _Size(swdc_ring, 16, 36),
    "swdc-8": _Size(swdc_ring, 8, 11),
    "dragonfly-55": _Size(dragonfly, 55, 165),
    "powerlaw-50": _Size(power_law, 50, 96),
    "powerlaw-100": _Size(power_law, 100, 196),
    "powerlaw-200": _Size(power_law, 200, 396),
    "hypercube-512": _Size(hypercube, 512, 2304),
    "hypercube-256": _Size(hypercube, 256, 1024),
    "hypercube-128": _Size(hypercube, 128, 448),
    "hypercube-32": _Size(hypercube, 32, 80),
}
# Each is a family and its number of switches.
PAPER_GRAPHS = tuple(_SIZES)


def paper_dag(name: str, seed: int = 0) -> Network:
    """One of `PAPER_GRAPHS` as a DAG with random capacities, five sources and five destinations.

    Links run from lower to higher switch numbers. Each source feeds two or three of the first
    five switches, and each destination drains two or three of the last five.
    """
    size, wiring, rng, network = _start(name, seed)
    switches = network.switches()

    def link(tail: str, head: str) -> None:
        network.add_link(tail, head, rng.randint(*size.capacities) * MBPS)

    for low, high in wiring.cables:
        link(switches[low], switches[high])
    for number in range(1, TERMINALS_EACH_SIDE + 1):
        network.add_node(f"src{number}", Kind.SOURCE)
        network.add_node(f"dst{number}", Kind.DESTINATION)
        for switch in rng.sample(switches[:TERMINALS_EACH_SIDE], rng.randint(2, 3)):
            link(f"src{number}", switch)
        for switch in rng.sample(switches[-TERMINALS_EACH_SIDE:], rng.randint(2, 3)):
            link(switch, f"dst{number}")
    return network


def paper_fabric(
    name: str, seed: int = 0, capacity: int = 100 * MBPS, host_rate: int = 100 * MBPS
) -> Network:
    """One of `PAPER_GRAPHS` with equal duplex links, and a host on each access switch."""
    _, wiring, _, network = _start(name, seed)
    switches = network.switches()
    for number, at in enumerate(wiring.access or range(len(switches)), 1):
        network.add_node(f"h{number}", Kind.HOST)
        network.add_duplex(f"h{number}", switches[at], host_rate)
    for low, high in wiring.cables:
        network.add_duplex(switches[low], switches[high], capacity)
    return network


def _start(name: str, seed: int) -> tuple[_Size, Wiring, random.Random, Network]:
    check_choice("the graph", name, PAPER_GRAPHS)
    size = _SIZES[name]
    rng = random.Random(f"{name}/{seed}")
    cables, access = size.wire(size.switches, size.cables, rng)
    cables = sorted((min(cable), max(cable)) for cable in cables)
    network = Network()
    for number in range(1, size.switches + 1):
        network.add_node(f"s{number}")
    return size, Wiring(_fit(cables, size.cables, rng), access), rng, network


def _fit(cables: list[Cable], count: int, rng: random.Random) -> list[Cable]:
    """Reach the paper's count by doubling cables, or by removing some and staying connected."""
    from networkx.utils import UnionFind

    if len(cables) <= count:
        return sorted(cables + rng.sample(cables, count - len(cables)))
    parts = UnionFind()
    spanning: list[Cable] = []
    spare: list[Cable] = []
    for low, high in rng.sample(cables, len(cables)):
        (spare if parts[low] == parts[high] else spanning).append((low, high))
        parts.union(low, high)
    return sorted((spanning + spare)[:count])
