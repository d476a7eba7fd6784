"""How many random slices a fat tree admits, against the same demands booked as pairs.

    python benchmarks/slices.py [--fabric fattree,8] [--seeds 3] [--requests 400]

Each request is some random hosts and one rate, for any traffic among them. As pairs, that is an
intent at that rate for each ordered pair, placed as one batch in the bandwidth view. Both are
offered the same requests in the same order, and nothing is ever removed.
"""

from __future__ import annotations

import argparse
import random
import statistics
import time
from collections.abc import Callable, Iterator
from itertools import count, permutations

from ryu_vswitch.errors import Refused
from ryu_vswitch.intents.admission import Admission
from ryu_vswitch.intents.model import Intent, Match, Spec
from ryu_vswitch.intents.offline import scene_of
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.intents.slices import Member, Reservation, Slice, SliceSpec, slice_id
from ryu_vswitch.network import Network, load_network

MBIT = 10**6
RATES = range(5 * MBIT, 20 * MBIT + 1, MBIT)
SIZES = (4, 8, 16)
Form = Callable[[list[str], int, Match, Iterator[int]], list[Reservation]]


def as_slice(
    hosts: list[str], rate: int, match: Match, serials: Iterator[int]
) -> list[Reservation]:
    spec, serial = SliceSpec(tuple(Member(h, rate, rate) for h in hosts), match), next(serials)
    return [Slice(slice_id(str(serial)), spec, serial)]


def as_pairs(
    hosts: list[str], rate: int, match: Match, serials: Iterator[int]
) -> list[Reservation]:
    return [
        Intent(str(serial), Spec(src, dst, rate, match, view="bandwidth"), serial)
        for (src, dst), serial in zip(permutations(hosts, 2), serials)
    ]


def offer(
    network: Network, form: Form, size: int, seed: int, requests: int
) -> tuple[int, dict[bool, list[float]]]:
    """How many were admitted, and the CPU seconds of each admission and each refusal."""
    chance, registry, serials = random.Random(seed), Registry(network), count(1)
    admission = Admission(registry, scene_of(network))
    seconds: dict[bool, list[float]] = {True: [], False: []}
    for number in range(requests):
        hosts, rate = chance.sample(network.terminals(), size), chance.choice(RATES)
        # No routing helps where a host's own link is too small, so no solver is asked.
        least = rate * (size - 1 if form is as_pairs else 1)
        if any(registry.ledger.free[network.outgoing[host][0].id] < least for host in hosts):
            continue
        started = time.process_time()
        try:
            admission.add(form(hosts, rate, Match(17, dst_port=number), serials))
            registry.commit()
            seconds[True].append(time.process_time() - started)
        except Refused:
            registry.rollback()
            seconds[False].append(time.process_time() - started)
    return len(seconds[True]), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fabric", default="fattree,8")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--requests", type=int, default=400, help="offered for each size and seed")
    arguments = parser.parse_args()
    network = load_network(arguments.fabric)
    print("| Members | As slices | As pairs | To place a slice, median | Refused by trunks |")
    print("|---|---|---|---|---|")
    for size in SIZES:
        slices, pairs = (
            [
                offer(network, form, size, seed, arguments.requests)
                for seed in range(arguments.seeds)
            ]
            for form in (as_slice, as_pairs)
        )
        admitted = [statistics.mean(count for count, _ in runs) for runs in (slices, pairs)]
        placing, refusing = ([s for _, run in slices for s in run[way]] for way in (True, False))
        refused = f"{len(refusing)}, in up to {max(refusing):.2f} s" if refusing else "0"
        median = 1000 * statistics.median(placing)
        print(f"| {size} | {admitted[0]:.1f} | {admitted[1]:.1f} | {median:.0f} ms | {refused} |")


if __name__ == "__main__":
    main()
