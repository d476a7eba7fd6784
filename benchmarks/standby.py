"""What etcd costs beside SQLite, and how soon a standby accepts writes after the leader dies.

python benchmarks/standby.py stores        # the two stores alone
python benchmarks/standby.py requests      # through the API, on real switches (as root)
python benchmarks/standby.py takeover      # likewise; exit status 1 on any loss
"""

import argparse
import contextlib
import itertools
import random
import statistics
import sys
import tempfile
import time
from collections.abc import Callable

from ryu_vswitch.cli.common import print_table
from ryu_vswitch.client import Client
from ryu_vswitch.intents.store import Election, EtcdStore, SqliteStore, Store
from ryu_vswitch.intents.store.transfer import sole_writer
from ryu_vswitch.lab import Controller, Lab, Udp, wait_for
from ryu_vswitch.lab.etcd import LocalEtcd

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


def kill_leader(lab: Lab, election: Election, add: Callable[[int], object]) -> tuple[float, float]:
    """Seconds until an intent is stored and confirmed again: from the kill, and the election."""
    wait_for(lambda: all(c.connections() == len(lab.switches) for c in lab.controllers))
    lab.wait_discovered()
    leader, standby = sorted(lab.controllers, key=lambda each: each.client.health()["role"])
    held, term = leader.client.health()["intents"], election.leader()
    wait_for(lambda: standby.client.health()["intents"] == held, "the standby to catch up")
    start = time.perf_counter()
    leader.kill()
    wait_for(lambda: election.leader() not in (None, term), "the election", interval=0.02)
    elected = time.perf_counter()
    wait_for(lambda: standby.client.health()["ready"], "the takeover", interval=0.02)
    add(1)
    done = time.perf_counter()
    if standby.client.health()["intents"] != held + 1:
        sys.exit("an intent was lost")
    leader.start()
    return done - start, done - elected


def takeover(arguments: argparse.Namespace) -> bool:
    with LocalEtcd() as etcd, contextlib.closing(Election(etcd.access)) as election:
        controllers = [Controller("--etcd", etcd.access.urls) for _ in range(2)]
        with Lab(TOPOLOGY, controllers) as lab, Client([c.url for c in controllers]) as client:
            lab.ping("h1", "h16")
            client.add("h1", "h16", "10Mbps")
            add = adder(lab, client)

            def rounds(held: int) -> float:
                whole, own = zip(
                    *(kill_leader(lab, election, add) for _ in range(arguments.rounds))
                )
                print(
                    f"with {held:,} intents: writing again after {statistics.median(whole):.2f} s "
                    f"(median), {max(whole):.2f} s (worst); "
                    f"{statistics.median(own):.2f} s of it after the election"
                )
                return statistics.median(own)

            with lab.traffic(Udp("h1", "h16", "2Mbps")) as traffic:
                without, start = rounds(1), time.perf_counter()
                for done in range(0, arguments.intents, 1000):
                    add(min(1000, arguments.intents - done))
                installing = time.perf_counter() - start
                added = rounds(arguments.intents) - without
    (arrived,) = traffic.results
    print(
        f"they add {added:.2f} s, {added / installing:.2f} of the {installing:.2f} s of installing "
        f"them; {arrived.lost} of {arrived.sent:,} packets lost"
    )
    return not arrived.lost


if __name__ == "__main__":
    parts = {part.__name__: part for part in (stores, requests, takeover)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all three")
    parser.add_argument("--intents", type=int, default=10_000, help="held during the takeovers")
    parser.add_argument("--rounds", type=int, default=3, help="how many takeovers")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    verdicts = [parts[name](arguments) for name in arguments.parts or parts]
    sys.exit(0 if all(verdicts) else 1)
