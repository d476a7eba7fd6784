"""What etcd costs beside SQLite, and how soon a standby accepts writes after the leader dies.

python benchmarks/standby.py stores        # the two stores alone
python benchmarks/standby.py requests      # through the API, on real switches (as root)
python benchmarks/standby.py takeover      # likewise; exit status 1 beyond 5 s or on any loss
"""

import argparse
import contextlib
import itertools
import os
import random
import statistics
import sys
import tempfile
import time
from collections.abc import Callable

from ryu_vswitch.cli.common import print_table
from ryu_vswitch.client import Client
from ryu_vswitch.intents.store import EtcdStore, SqliteStore, Store
from ryu_vswitch.intents.store.transfer import sole_writer
from ryu_vswitch.lab import Controller, Lab, Udp, wait_for
from ryu_vswitch.lab.etcd import LocalEtcd

TARGET_SECONDS = 5
TOPOLOGY = "fattree,4"
Figures = dict[str, float]


def timed(action: Callable[[], object], repeats: int = 1) -> list[float]:
    """Milliseconds for each repetition."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(1000 * (time.perf_counter() - start))
    return times


def time_writes(write: Callable[[int], object], singles: int, batches: int) -> Figures:
    times = timed(lambda: write(1), singles)
    return {
        "one, median": statistics.median(times),
        "one, 99th percentile": statistics.quantiles(times, n=100)[-1],
        "batch of 1,000, median": statistics.median(timed(lambda: write(1000), batches)),
    }


def compare(sqlite: Figures, etcd: Figures) -> None:
    print_table(
        ["milliseconds", "SQLite", "etcd", "ratio"],
        (
            [name, f"{sqlite[name]:.2f}", f"{etcd[name]:.2f}", f"{etcd[name] / sqlite[name]:.1f}"]
            for name in sqlite
        ),
    )


def fill_store(store: Store) -> Figures:
    """Write 100,000 records of 600 bytes, half of them random digits."""
    noise = random.Random(1).randbytes

    def write(count: int) -> None:
        store.write(
            {("intent", noise(8).hex()): [noise(150).hex(), "x" * 293] for _ in range(count)}
        )

    return time_writes(write, singles=1000, batches=99)


def stores(_: argparse.Namespace) -> bool:
    def time_opening(open_store: Callable[[], Store]) -> float:
        def load() -> None:
            with contextlib.closing(open_store()) as store:
                store.load()

        return statistics.median(timed(load, 3))

    with tempfile.TemporaryDirectory() as folder:
        with contextlib.closing(SqliteStore(folder)) as store:
            on_sqlite = fill_store(store)
        on_sqlite["open and load 100,000"] = time_opening(lambda: SqliteStore(folder))
    with LocalEtcd() as etcd:
        with sole_writer(etcd.access) as shared:
            on_etcd = fill_store(shared)
        on_etcd["open and load 100,000"] = time_opening(lambda: EtcdStore(etcd.access))
    compare(on_sqlite, on_etcd)
    return True


def adder(lab: Lab, client: Client) -> Callable[[int], object]:
    """Give a function that admits that many small intents between random hosts, as one batch."""
    chance, ports = random.Random(1), itertools.count()

    def request() -> dict[str, object]:
        src, dst = chance.sample(lab.hosts, 2)
        high, low = divmod(next(ports), 1000)
        match = {"proto": "tcp", "src_port": high + 1, "dst_port": low + 1}
        return {"src": src, "dst": dst, "rate": "2kbps", "match": match}

    return lambda count: client.add_batch([request() for _ in range(count)])


def requests(_: argparse.Namespace) -> bool:
    def measure(controllers: list[Controller]) -> Figures:
        with Lab(TOPOLOGY, controllers) as lab, Client([c.url for c in controllers]) as client:
            return time_writes(adder(lab, client), singles=300, batches=3)

    on_sqlite = measure([Controller()])
    with LocalEtcd() as etcd:
        on_etcd = measure([Controller("--etcd", etcd.access.urls) for _ in range(2)])
    compare(on_sqlite, on_etcd)
    return True


def kill_leader(lab: Lab, add: Callable[[int], object]) -> float:
    """Seconds until an intent is stored and confirmed by the switches again."""
    wait_for(lambda: all(c.connections() == len(lab.switches) for c in lab.controllers))
    lab.wait_discovered()
    leader, standby = sorted(lab.controllers, key=lambda each: each.client.health()["role"])
    held = leader.client.health()["intents"]
    wait_for(lambda: standby.client.health()["intents"] == held, "the standby to catch up")
    start = time.perf_counter()
    leader.kill()
    add(1)
    seconds = time.perf_counter() - start
    if standby.client.health()["intents"] != held + 1:
        sys.exit("an intent was lost")
    print(f"{seconds:.2f} s, at a load average of {os.getloadavg()[0]:.1f}", flush=True)
    leader.start()
    return seconds


def takeover(arguments: argparse.Namespace) -> bool:
    with LocalEtcd() as etcd:
        controllers = [Controller("--etcd", etcd.access.urls) for _ in range(2)]
        with Lab(TOPOLOGY, controllers) as lab, Client([c.url for c in controllers]) as client:
            lab.ping("h1", "h16")
            client.add("h1", "h16", "10Mbps")
            add = adder(lab, client)
            for done in range(0, arguments.intents, 1000):
                add(min(1000, arguments.intents - done))
            with lab.traffic(Udp("h1", "h16", "2Mbps")) as traffic:
                times = [kill_leader(lab, add) for _ in range(arguments.rounds)]
    (arrived,) = traffic.results
    print(
        f"{arguments.rounds} takeovers with {arguments.intents:,} intents: writes accepted after "
        f"{statistics.median(times):.2f} s (median), {max(times):.2f} s (worst); "
        f"{arrived.lost} of {arrived.sent:,} packets lost"
    )
    return max(times) < TARGET_SECONDS and not arrived.lost


if __name__ == "__main__":
    parts = {part.__name__: part for part in (stores, requests, takeover)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all three")
    parser.add_argument("--intents", type=int, default=1000, help="held during the takeovers")
    parser.add_argument("--rounds", type=int, default=5, help="how many takeovers")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    verdicts = [parts[name](arguments) for name in arguments.parts or parts]
    sys.exit(0 if all(verdicts) else 1)
