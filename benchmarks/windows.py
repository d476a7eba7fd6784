"""What a full calendar costs admission, and what windows cost the intents that have none.

    python benchmarks/windows.py [--fabric fattree,4] [--bookings 100000] [--before CHECKOUT]

It times admission alone, with no HTTP, store or switches to dilute the difference. The calendar has
windows of ten minutes to two hours within a year, between random hosts. Cases take turns, and
times are CPU time.
"""

import argparse
import gc
import itertools
import os
import random
import statistics
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress
from functools import partial
from pathlib import Path

from ryu_vswitch.errors import Refused
from ryu_vswitch.intents.admission import Admission
from ryu_vswitch.intents.model import Intent, Match, Spec
from ryu_vswitch.intents.offline import scene_of
from ryu_vswitch.intents.recovery import Recovery
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.intents.times import Timing
from ryu_vswitch.intents.window import ALWAYS, Window
from ryu_vswitch.network import load_network

YEAR, ROUNDS, EACH = 365 * 86400, 15, 100
# Uses only what every release has.
WITHOUT_WINDOWS = """
import gc, random, sys, time
from ryu_vswitch.intents import place
from ryu_vswitch.network import load_network
network, chance, times = load_network(sys.argv[1]), random.Random(1), []
pairs = [chance.sample(network.terminals(), 2) for _ in range(500)]
batch = [
    {"src": src, "dst": dst, "rate_bps": 1000, "match": {"proto": 17, "dst_port": port}}
    for port, (src, dst) in enumerate(pairs)
]
gc.disable()
for _ in range(8):
    started = time.process_time()
    place(network, [{**request, "view": "bandwidth"} for request in batch])
    times.append((time.process_time() - started) / len(batch))
print(min(times))
"""


class Calendar:
    def __init__(self, network, scene):
        self.registry, self.scene = Registry(network), scene
        self.hosts, self.chance = network.terminals(), random.Random(1)
        self._serials = itertools.count(1)

    def intent(self, windowed=True, rate=100_000, **fields):
        serial, start = next(self._serials), self.scene.now + 60 + YEAR * self.chance.random()
        window = Window(start, start + self.chance.uniform(600, 7200)) if windowed else ALWAYS
        match = Match(17, *divmod(serial, 65536))
        spec = Spec(*self.chance.sample(self.hosts, 2), rate, match, **fields)
        return Intent(str(serial), spec, serial, window=window)

    def admit(self, intent):
        Admission(self.registry, self.scene).add([intent])

    def seconds(self, count=EACH, **fields):
        """For one request, which is then taken back."""
        total = 0
        for intent in [self.intent(**fields) for _ in range(count)]:
            started = time.process_time()
            with suppress(Refused):
                self.admit(intent)
            total += time.process_time() - started
            self.registry.rollback()
        return total / count


def beside_a_calendar(fabric, bookings):
    network = load_network(fabric)
    scene = scene_of(network)
    empty, full = Calendar(network, scene), Calendar(network, scene)
    for _ in range(bookings):
        full.admit(full.intent(view="bandwidth"))
        full.registry.commit()
    scene.star()
    gc.freeze()
    cases, times = {"With a window": True, "Without one": False}, defaultdict(list)
    for _, case, calendar in itertools.product(range(ROUNDS), cases, (empty, full)):
        times[case, calendar].append(calendar.seconds(windowed=cases[case]))
    print(f"{fabric}, beside {bookings:,} bookings:")
    for case in cases:
        alone, beside = times[case, empty], times[case, full]
        ratio = statistics.median(b / a for a, b in zip(alone, beside))
        micros = [f"{1e6 * statistics.median(each):.0f} us" for each in (beside, alone)]
        print(f"  {case}: {micros[0]}, against {micros[1]} on an empty calendar: {ratio:.2f}")

    whole = network.outgoing[full.hosts[0]][0].capacity
    refusal = full.seconds(5, rate=whole, view="bandwidth")
    transfer = full.seconds(5, rate=0, split="never", timing=Timing(volume=10**10))
    print(f"  A request for a whole link, with its earliest start: {1e3 * refusal:.1f} ms")
    print(f"  Planning a transfer of 10 GB: {1e3 * transfer:.1f} ms")
    a_cut(full, network)


def a_cut(calendar, network):
    """Beside 100 present intents, some of which cross the link."""
    registry, steps = calendar.registry, []
    for _ in range(100):
        calendar.admit(calendar.intent(windowed=False, view="bandwidth"))
    trunk = next(e.id for e in network.links.values() if all(map(network.is_switch, e[1:3])))
    hit, recovery = len(registry.on_links([trunk])), Recovery(registry, calendar.scene.resolve)
    work = partial(recovery.follow, network.with_capacities({trunk: 0}))
    while not steps or recovery.has_turns:
        started = time.process_time()
        work()
        registry.commit()
        steps.append(time.process_time() - started)
        work = recovery.take_turn
    whole, first, longest = sum(steps), steps[0], max(steps[1:])
    print(f"  Placing a cut link's {hit:,} bookings again: {whole:.2f} s in {len(steps)} steps")
    print(f"    The present ones, first: {1e3 * first:.1f} ms, {first / whole:.4f} of that")
    print(f"    The longest later step: {1e3 * longest:.1f} ms, {longest / whole:.4f} of that")


def beside_a_checkout(fabric, before):
    trees = {"now": Path(__file__).parents[1], "before": before.resolve()}
    times = defaultdict(list)
    for _, (name, tree) in itertools.product(range(3), trees.items()):
        command = [sys.executable, "-c", WITHOUT_WINDOWS, fabric]
        said = subprocess.check_output(command, cwd=tree, env={**os.environ, "PYTHONPATH": "."})
        times[name].append(float(said))
    now, then = min(times["now"]), min(times["before"])
    print(f"Without windows: {1e6 * now:.0f} us, against {1e6 * then:.0f} us: {now / then:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fabric", default="fattree,4")
    parser.add_argument("--bookings", type=int, default=100_000, help="0 leaves this part out")
    parser.add_argument("--before", type=Path, help="another checkout, to compare with")
    arguments = parser.parse_args()
    if arguments.bookings:
        beside_a_calendar(arguments.fabric, arguments.bookings)
    if arguments.before:
        beside_a_checkout(arguments.fabric, arguments.before)
