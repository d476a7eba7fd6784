"""What the tests of faults share: a small fabric, and ways to look at it."""

import contextlib
import re
import urllib.request

from ryu_vswitch.lab import wait_for
from ryu_vswitch.network import from_node_link

MBIT = 10**6
MIDDLE = ("s2", "s3", "s4")
# For a rate within 5%. A busy machine pauses for up to 0.1 s, which counts if it falls at an end.
RATE_SECONDS = 4


def fabric(*cables):
    """From (node, node, Mbit/s). Names that start with h are hosts."""
    names = sorted({name for cable in cables for name in cable[:2]})
    return from_node_link(
        {
            "nodes": [{"id": n, "kind": "host" if n[0] == "h" else "switch"} for n in names],
            "edges": [{"source": a, "target": b, "capacity": mbit} for a, b, mbit in cables],
        }
    )


def three_paths():
    """h1 and h3 on s1, h2 and h4 on s5, and a 20 Mbit/s path through each of s2, s3 and s4."""
    hosts = [("h1", "s1", 100), ("h3", "s1", 100), ("h2", "s5", 100), ("h4", "s5", 100)]
    return fabric(*hosts, *((end, middle, 20) for middle in MIDDLE for end in ("s1", "s5")))


def reserve(lab, rate, port=None, src="h1", dst="h2", **fields):
    """Any rate that the links can carry; with `port`, for that UDP port only."""
    if port:
        fields["match"] = {"proto": "udp", "dst_port": port}
    return lab.client.add(src, dst, rate, view="bandwidth", **fields)


def middle(intent, paths="paths"):
    """The second switch of an intent's only path."""
    [path] = intent[paths]
    return path["nodes"][2]


def wait_intent(lab, intent, condition=lambda now: True, state="active"):
    def reached():
        now = lab.client.intent(intent["id"])
        return now if now["state"] == state and condition(now) else None

    return wait_for(reached, f"the intent to be {state} as expected", timeout=15)


def wait_moved(lab, intent):
    return wait_intent(lab, intent, lambda now: now["paths"] != intent["paths"])


def carries(lab, intent):
    """Whether a burst of datagrams arrives whole, having passed the intent's own meter."""

    def passed():
        return lab.client.intent(intent["id"])["usage"]["packets"]

    # The datapath's cache may follow a change only in the round after the one under way.
    for _ in range(2):
        lab.appctl("revalidator/wait")
    before, port = passed(), intent["match"].get("dst_port", 0)
    seen = lab.udp(intent["src"], intent["dst"], "1Mbps", seconds=0.05, warmup=0, port=port)
    wait_for(lambda: passed() >= before + seen.sent, f"the meter to count {seen}", timeout=5)
    return seen.sent > 0 and seen.lost == 0


@contextlib.contextmanager
def log_shown(lab):
    """Print what the controller logs meanwhile, for pytest to show if the test fails."""
    start = len(lab.controller.log())
    yield
    print(lab.controller.log()[start:])


def remove_all(lab):
    for intent in lab.client.intents():
        lab.client.remove(intent["id"])


def bookings(lab):
    edges = lab.client.topology()["edges"]
    assert all(edge["booked_bps"] <= edge["bookable_bps"] for edge in edges)
    return {(e["source"], e["target"]): e["booked_bps"] for e in edges if e["booked_bps"]}


def warnings(lab):
    return lab.client.topology()["graph"]["warnings"]


def metric(lab, name):
    with urllib.request.urlopen(f"{lab.url}/metrics") as answer:
        text = answer.read().decode()
    return float(re.search(rf"^vswitch_{re.escape(name)} (\S+)$", text, re.M)[1])


def entries(lab, *switches):
    """Every rule, group and meter, as Open vSwitch reports them."""
    found = set()
    for switch in switches or lab.switches:
        text = lab.ofctl("dump-flows", switch, "--no-stats") + lab.ofctl("dump-groups", switch)
        text += lab.ofctl("dump-meters", switch).replace("bands=\n", "bands=")
        lines = (line.strip() for line in text.splitlines() if "xid=" not in line)
        found |= {(switch, line) for line in lines if line}
    return found
