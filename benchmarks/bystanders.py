"""What a hung switch or a busy solver costs those who need neither, beside a quiet fabric.

    sudo .venv/bin/python benchmarks/bystanders.py [ROUNDS]

On a k=4 fat tree, a link is cut under an intent while another request waits: for a switch whose
connection is stalled, or for a solver whose process is stopped. The three cases take turns.
"""

import contextlib
import os
import select
import signal
import socket
import statistics
import sys
import threading
import time
from pathlib import Path

from outage import WATCHED_SECONDS, flow, reserve

from ryu_vswitch.client import Client
from ryu_vswitch.errors import VSwitchError
from ryu_vswitch.lab import Lab

READS = 60
# More than h5 can send, which greedy placement leaves for the solver to say.
TOO_MUCH = [{"src": "h5", "dst": dst, "rate": "60M", "view": "bandwidth"} for dst in ("h9", "h10")]


def stallable(lab, switch):
    """Puts a relay before one switch's connection. It passes data while the result is set."""
    passing, door = threading.Event(), socket.create_server(("127.0.0.1", 0))

    def relay():
        near = door.accept()[0]
        far = socket.create_connection(("127.0.0.1", lab.controller.openflow_port))
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with contextlib.suppress(OSError):
            while ready := select.select([near, far], [], [])[0]:
                passing.wait()
                (far if ready[0] is near else near).sendall(ready[0].recv(65536))

    passing.set()
    threading.Thread(target=relay, daemon=True).start()
    lab.vsctl("set-controller", switch, f"tcp:127.0.0.1:{door.getsockname()[1]}")
    time.sleep(1)
    lab.wait_discovered()
    return passing


def ask(lab, batch):
    with Client(lab.url) as client, contextlib.suppress(VSwitchError):
        for intent in client.add_batch(batch):
            client.remove(intent["id"])


def solver_process(lab):
    """The worker that the first batch for a solver starts."""
    pid = lab.controller.process.pid
    children = Path(f"/proc/{pid}/task/{pid}/children")
    before = set(children.read_text().split())
    ask(lab, TOO_MUCH)
    (worker,) = set(children.read_text().split()) - before
    return int(worker)


def cut(lab, hop, hold, release, batch):
    """The outage, and the median time of a read, in seconds."""
    intent = reserve(lab, protect=False)
    ends = intent["paths"][0]["nodes"][hop : hop + 2]
    lab.wait_settled()
    waiting, reads = threading.Thread(target=ask, args=(lab, batch)), []
    with lab.traffic(flow(), warmup=0.2) as traffic:
        hold()
        waiting.start()
        time.sleep(0.1)
        lab.link_down(*ends)
        time.sleep(WATCHED_SECONDS / 2)
        for _ in range(READS):
            started = time.perf_counter()
            lab.client.intent(intent["id"])
            reads.append(time.perf_counter() - started)
        if batch and not waiting.is_alive():
            sys.exit("the other request did not have to wait")
        release()
    waiting.join()
    lab.client.remove(intent["id"])
    lab.link_up(*ends)
    lab.wait_discovered()
    return traffic.results[0].outage, statistics.median(reads)


def main(rounds=8):
    with Lab("fattree,4") as lab:
        passing = stallable(lab, lab.network.outgoing["h5"][0].target)
        solver = solver_process(lab)
        cases = {
            "quiet": (lambda: None, lambda: None, []),
            "a switch hung": (passing.clear, passing.set, TOO_MUCH[:1]),
            "a solver busy": (
                lambda: os.kill(solver, signal.SIGSTOP),
                lambda: os.kill(solver, signal.SIGCONT),
                TOO_MUCH,
            ),
        }
        samples = {name: [] for name in cases}
        for turn in range(int(rounds)):
            for name, case in cases.items():
                samples[name].append(cut(lab, 1 + turn % 4, *case))
    print("| fabric | outage | ratio | a read | ratio |\n|---|---|---|---|---|")
    quiet = [statistics.median(column) for column in zip(*samples["quiet"])]
    for name, taken in samples.items():
        cells = [name]
        for column, base in zip(zip(*taken), quiet):
            median, spread = statistics.median(column), (1000 * min(column), 1000 * max(column))
            cells += [f"{1000 * median:.3g} ms (%.3g to %.3g)" % spread, f"{median / base:.2f}"]
        print("| " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main(*sys.argv[1:])
