"""The controller's speed on real Open vSwitch, each figure beside a baseline from the same run.

    sudo .venv/bin/python benchmarks/speed.py [PART...]

It needs real Ryu, for the baselines. docs/performance.md explains the method.
"""

import http.client
import json
import re
import select
import socket
import statistics
import sys
import time
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain
from pathlib import Path

import networkx as nx

from ryu_vswitch.lab import Controller, Lab
from ryu_vswitch.lab.errors import wait_for

APPS = Path(__file__).parent / "apps"
RYU = """
from ryu_vswitch.openflow.framework import Framework
Framework("ryu").module("cmd.manager").main()
"""
FAST_LINKS = {"default_capacity": "10Gbps", "shape": False}
PAUSE = 0.01
stalls = []


def ryu(*arguments):
    listen = ["--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", "{openflow_port}"]
    return Controller(command=[sys.executable, "-c", RYU, *listen, *arguments])


def baseline():
    rest = ["--wsapi-host", "127.0.0.1", "--wsapi-port", "{api_port}"]
    return ryu(*rest, APPS / "floor.py", "ryu.app.ofctl_rest")


class Http:
    def __init__(self, controller, keep_alive=True):
        self.port, self.keep_alive = controller.api_port, keep_alive
        self.connection = http.client.HTTPConnection("127.0.0.1", self.port)

    def __call__(self, method, path, document=None):
        """Returns the answer's body and the seconds until its last byte."""
        body = None if document is None else json.dumps(document).encode()
        started = time.perf_counter()
        self.connection.request(method, path, body, {"Content-Type": "application/json"})
        response = self.connection.getresponse()
        answer = response.read()
        took = time.perf_counter() - started
        if not self.keep_alive:
            self.connection.close()
        if response.status >= 300:
            raise SystemExit(f"{method} {path}: {response.status} {answer[-400:]!r}")
        return answer, took

    def close(self):
        self.connection.close()


def floor(bare, count):
    http = Http(bare, keep_alive=False)
    answer, _ = http("POST", f"/floor/install/{count}")
    time.sleep(PAUSE)
    http("POST", f"/floor/clear/{count}")
    return json.loads(answer)


def peer(bare, count):
    return sum(peer_singles(bare, count))


def peer_singles(bare, count):
    samples = []
    with closing(Http(bare)) as http:
        http.connection.connect()
        for number in range(1, count + 1):
            band = {"type": "DROP", "rate": 1000, "burst_size": 300}
            meter = {"dpid": 1, "meter_id": number, "flags": ["KBPS", "BURST"], "bands": [band]}
            took = http("POST", "/stats/meterentry/add", meter)[1]
            match = {"eth_type": 0x0800, "ipv4_src": "10.9.0.1", "ipv4_dst": "10.9.0.2"}
            match.update(ip_proto=17, udp_dst=number)
            for dpid in range(1, 6):
                actions = [{"type": "METER", "meter_id": number}] * (dpid == 1)
                actions.append({"type": "OUTPUT", "port": 2})
                rule = {"dpid": dpid, "cookie": 0xF100, "match": match, "actions": actions}
                took += http("POST", "/stats/flowentry/add", rule)[1]
            samples.append(took)
    time.sleep(PAUSE)
    Http(bare, keep_alive=False)("POST", f"/floor/clear/{count}")
    return samples


def intents(first, count):
    return [
        {
            "id": f"i{port}",
            "src": "h1",
            "dst": "h5",
            "rate": "100kbps",
            "match": {"proto": "udp", "dst_port": port},
        }
        for port in range(first, first + count)
    ]


def add(controller, first, count):
    with closing(Http(controller)) as http:
        http("GET", "/v1/health")
        batch = intents(first, count)
        return http("POST", "/v1/intents", batch if count > 1 else batch[0])[1]


def remove(controller, first, count):
    with closing(Http(controller)) as http:
        for port in range(first, first + count):
            http("DELETE", f"/v1/intents/i{port}")


def ours(controller, count):
    took = add(controller, 60_000, count)
    time.sleep(PAUSE)
    remove(controller, 60_000, count)
    return took


def interleaved(rounds, *trials, pause=PAUSE):
    """Take turns, so that a slow spell of the machine falls on all alike."""
    samples = [[] for _ in trials]
    for _ in range(rounds):
        for trial, taken in zip(trials, samples):
            time.sleep(pause)
            taken.append(trial())
    return samples


def metric(controller, name):
    with closing(Http(controller)) as http:
        text = http("GET", "/metrics")[0].decode()
    return float(re.search(rf"^\w*{name} (\S+)$", text, re.MULTILINE)[1])


def note_stall(controller, during):
    stalls.append((metric(controller, "longest_stall_seconds"), during))


def resident_bytes(controller):
    status = Path(f"/proc/{controller.process.pid}/status").read_text()
    return 1024 * int(re.search(r"VmRSS:\s+(\d+)", status)[1])


def shown(samples):
    """The median, and the quartiles; or the range, for a few samples."""
    low, high = min(samples), max(samples)
    if len(samples) > 10:
        low, _, high = statistics.quantiles(samples, n=4)
    median = statistics.median(samples)
    scale, unit = (1, "s") if median >= 1 else (1000, "ms")
    return f"{median * scale:.3g} {unit} ({low * scale:.3g} to {high * scale:.3g})"


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def compare(work, samples, against, others):
    ratio = statistics.median(samples) / statistics.median(others)
    row(work, shown(samples), f"{against}: {shown(others)}", f"{ratio:.3g}")


@contextmanager
def beside_baseline(topology):
    controller, bare = Controller(), baseline()
    with Lab(topology, [controller, bare], **FAST_LINKS) as lab:
        wait_for(lambda: bare.connections() == len(lab.switches), "the baseline's switches")
        yield lab, controller, bare


def singles():
    """One request straight after another, when no process has to be woken from idle."""
    with beside_baseline("linear,5") as (_, controller, bare):

        def our_run():
            with closing(Http(controller)) as http:
                samples = [http("POST", "/v1/intents", intent)[1] for intent in intents(1, 100)]
            remove(controller, 1, 100)
            return samples

        def floor_run():
            http = Http(bare, keep_alive=False)
            samples = [
                json.loads(http("POST", f"/floor/install/1?first={n}")[0]) for n in range(1, 101)
            ]
            http("POST", "/floor/clear/100")
            return samples

        runs = interleaved(5, our_run, floor_run, lambda: peer_singles(bare, 100), pause=0.5)
        samples, floors, peers = (list(chain(*each)) for each in runs)
        compare("one intent, back to back", samples, "floor", floors)
        compare("one intent, back to back", samples, "peer", peers)
        note_stall(controller, "requests back to back")


def requests():
    with beside_baseline("linear,5") as (_, controller, bare):

        def all_three(count):
            return (
                lambda: ours(controller, count),
                lambda: floor(bare, count),
                lambda: peer(bare, count),
            )

        empty, floors, peers = interleaved(100, *all_three(1))
        compare("one intent, after a pause", empty, "floor", floors)
        compare("one intent, after a pause", empty, "peer", peers)
        batches, floors, peers = interleaved(3, *all_three(1000), pause=1)
        compare("a batch of 1,000", batches, "floor", floors)
        compare("a batch of 1,000", batches, "peer", peers)
        note_stall(controller, "single requests and batches")


def restarts():
    with Lab("linear,5", **FAST_LINKS) as lab:
        controller = lab.controller
        installs, added, footprints, rewritten, loaded, empty = [], [], [], 0, [], []
        for _ in range(3):
            without = restart(lab, controller)
            empty += interleaved(70, lambda: ours(controller, 1))[0]
            before = resident_bytes(controller)
            installs.append(sum(add(controller, 1 + 1000 * n, 1000) for n in range(10)))
            footprints.append((resident_bytes(controller) - before) / 10_000)
            lab.wait_settled()
            loaded += interleaved(70, lambda: ours(controller, 1))[0]
            note_stall(controller, "installing 10,000")
            added.append(restart(lab, controller) - without)
            rewritten += int(metric(controller, "switch_changes_total"))
            note_stall(controller, "a restart with 10,000")
            controller.client.remove_all()
        compare("one intent beside 10,000", loaded, "none installed", empty)
        compare("what 10,000 add to a restart", added, "installing them", installs)
        row("entries rewritten by those restarts", str(rewritten), "", "")
        row("resident memory an intent", f"{statistics.median(footprints) / 1000:.2f} kB", "", "")


def seconds_a_request(controller, clients, count=640):
    """Each client asks for one intent at a time. One thread plays them all, to cost little CPU."""
    bodies = [json.dumps(intent).encode() for intent in intents(1, count)]
    head = b"POST /v1/intents HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    address = "127.0.0.1", controller.api_port
    unread = {socket.create_connection(address): b"" for _ in range(clients)}
    started, idle, answered = time.perf_counter(), list(unread), 0
    while answered < count:
        while idle and bodies:
            body = bodies.pop()
            idle.pop().sendall(head + b"Content-Length: %d\r\n\r\n" % len(body) + body)
        for connection in select.select(unread, [], [])[0]:
            unread[connection] += connection.recv(65536)
            headers, _, body = unread[connection].partition(b"\r\n\r\n")
            if body and len(body) == int(re.search(rb"(?i)content-length: (\d+)", headers)[1]):
                if b" 201 " not in headers[:16]:
                    raise SystemExit(unread[connection].decode())
                unread[connection], answered = b"", answered + 1
                idle.append(connection)
    took = time.perf_counter() - started
    for connection in unread:
        connection.close()
    controller.client.remove_all()
    return took / count


def clients():
    with Lab("linear,5", **FAST_LINKS) as lab:
        trials = (partial(seconds_a_request, lab.controller, count) for count in (32, 1))
        many, one = interleaved(5, *trials, pause=0.5)
        compare("time for each intent, with 32 clients", many, "one client", one)
        note_stall(lab.controller, "32 clients")


def restart(lab, controller):
    """From starting the process until it has read the switches, and every intent is confirmed.

    Open vSwitch tries again only 1, 3 and 7 s after a loss, so the wait for that is left out.
    """
    controller.kill()
    started = time.perf_counter()
    controller.start()
    listening = time.perf_counter() - started
    wait_for(lambda: controller.connections() == len(lab.switches), "the switches", interval=0.01)
    connected = time.perf_counter() - started
    last = controller.client.health()["intents"]

    def is_adopted():
        if last:
            return controller.client.intent(f"i{last}")["state"] == "active"
        return controller.client.health()["ready"]

    wait_for(is_adopted, "adoption", interval=0.02)
    adopting = time.perf_counter() - started - connected
    print(f"with {last}: starting {listening:.2f} s, adopting {adopting:.2f} s", file=sys.stderr)
    lab.wait_discovered()
    return listening + adopting


def cut():
    """A ring of eight has two ways of five switches from h1 to h5."""
    with beside_baseline("ring,8") as (lab, controller, bare):
        ways = [("s2", "s3"), ("s7", "s6")]
        controller.client.drain("s7")
        add(controller, 1, 1000)
        controller.client.undrain("s7")

        def move():
            lab.wait_discovered()
            count, total = (metric(controller, f"reroute_seconds_{n}") for n in ("count", "sum"))
            lab.link_down(*ways[0])
            time.sleep(1.5)
            wait_for(lambda: metric(controller, "reroute_seconds_count") > count, "the move")
            took = metric(controller, "reroute_seconds_sum") - total
            moved = controller.client.intents(state="active")
            if sum(ways[1][0] in intent["paths"][0]["nodes"] for intent in moved) != 1000:
                raise SystemExit("not every intent moved")
            lab.link_up(*ways[0])
            lab.wait_discovered()
            ways.reverse()
            return took

        moves, floors = interleaved(5, move, lambda: floor(bare, 1000), pause=1)
        compare("a cut that moves 1,000", moves, "floor", floors)
        note_stall(controller, "a cut")


def times(controller, what):
    return [float(t) for t in re.findall(rf"stopwatch {what} (\S+)", controller.log())]


def discovery():
    stopwatch, found, ryus, views, searches = APPS / "stopwatch.py", [], [], [], []
    with Lab("fattree,8", False, shape=False) as lab:
        graph = nx.Graph((link.source, link.target) for link in lab.network.links.values())
        trunks = [edge for edge in graph.edges if {*edge} <= {*lab.switches}]

        def discover(controller):
            lab.connect(wait=False)
            lab.connect(controller, wait=False)
            wait_for(lambda: times(controller, f"links={len(trunks)}"), "all links", 300)
            connected = times(controller, "connected")[len(lab.switches) - 1]
            return times(controller, f"links={len(trunks)}")[0] - connected

        for _ in range(3):
            ryus.append(discover(ryu("--observe-links", "ryu.topology.switches", stopwatch)))
            found.append(discover(controller := Controller(stopwatch)))
            lab.wait_discovered(300)
            note_stall(controller, "discovery of a k=8 fat tree")
        for trunk in trunks[::37]:
            reports, answers = len(times(controller, "port")), len(times(controller, "views"))
            lab.link_down(*trunk)
            wait_for(lambda n=answers: len(times(controller, "views")) > n, "the views")
            views.append(times(controller, "views")[answers] - times(controller, "port")[reports])
            lab.wait_discovered(300)
            lab.link_up(*trunk)
            lab.wait_discovered(300)
            started = time.perf_counter()
            dict(nx.all_pairs_shortest_path(graph))
            searches.append(time.perf_counter() - started)
        note_stall(controller, "link events and solver runs on it")
    compare("all links of a k=8 fat tree", found, "`ryu.topology.switches`", ryus)
    compare("all three views after a cut there", views, "all-pairs shortest paths", searches)


def churn():
    with Lab("linear,5", **FAST_LINKS) as lab:
        sizes = []
        for _ in range(100):
            ours(lab.controller, 1000)
            sizes.append(resident_bytes(lab.controller))
        note_stall(lab.controller, "100,000 adds and deletes")
    early, late = sizes[19] / 1e6, sizes[-1] / 1e6
    row(
        "memory after 100,000 adds and deletes",
        f"{late:.1f} MB",
        f"after 20,000: {early:.1f} MB",
        f"{late / early:.3g}",
    )


def main():
    every = singles, requests, clients, restarts, cut, discovery, churn
    parts = {part.__name__: part for part in every}
    if not parts.keys() >= {*sys.argv[1:]}:
        raise SystemExit(f"the parts are: {', '.join(parts)}")
    row("work", "ryu-vswitch", "baseline", "ratio")
    row(*["---"] * 4)
    for name in sys.argv[1:] or parts:
        parts[name]()
    print("\nLongest stalls:", "; ".join(f"{what} {1000 * s:.0f} ms" for s, what in stalls))


if __name__ == "__main__":
    main()
