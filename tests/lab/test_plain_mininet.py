"""The real `mn` beside a controller that is not root and is told nothing.

The tests share one machine, and each goes on from where the one before it ended.
"""

import re
import socket
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from ryu_vswitch.lab import wait_for
from ryu_vswitch.lab.sandbox import network_of
from ryu_vswitch.local.reading import interface_from_json
from tests.lab.private_machine import NOBODY, ROOT, PrivateMachine
from tests.lab.test_manual import STEP

MBIT = 10**6
(BLOCK,) = [
    block
    for block in re.findall(r"```console\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    if "$ sudo mn " in block
]
(_, RUN, _), (_, MN, _), *STEPS = STEP.findall(BLOCK)


@pytest.fixture(scope="module")
def desk():
    with PrivateMachine() as machine:
        controller = machine.start(RUN, "OpenFlow on")
        yield SimpleNamespace(
            machine=machine, controller=controller, mn=machine.start(MN, "mininet>")
        )


def figures(desk):
    edges = desk.machine.ask("topology")["edges"]
    return {(e["source"], e["target"]): (e["capacity_bps"], e["capacity_source"]) for e in edges}


def hosts(desk):
    nodes = desk.machine.ask("topology")["nodes"]
    return {host["name"]: node["port"] for node in nodes for host in node.get("hosts", ())}


def test_the_readme_works_as_written(desk):
    assert MN == "sudo mn --topo tree,2,2 --link tc,bw=10 --controller remote"
    assert not STEP.sub("", BLOCK)
    status = Path(f"/proc/{desk.controller.process.pid}/status").read_text()
    assert f"Uid:\t{NOBODY}\t{NOBODY}" in status and re.search(r"CapEff:\t0+\n", status)

    # No host has sent an IPv4 packet.
    wait_for(lambda: hosts(desk).keys() == {"h1", "h2", "h3", "h4"}, "Mininet's names")
    assert hosts(desk)["h4"] == "s3-eth2"
    for prompt, command, shown in STEPS:
        if prompt == "mininet>":
            output = measured = desk.mn.type(command)
        else:
            output = desk.machine.run(command, status="at most" in shown)
        pattern = ".*".join(re.escape(part.strip()) for part in shown.split("..."))
        assert re.search(pattern, output, re.S) and "warning" not in output, f"{command}\n{output}"
    received = float(re.search(r"([\d.]+) Mbits/sec +receiver", measured)[1])
    assert received == pytest.approx(5, rel=0.1)
    assert desk.machine.ask("topology")["graph"]["warnings"] == []
    for (source, _), figure in figures(desk).items():
        assert figure == (10 * MBIT, "mirrored" if source.startswith("h") else "shaping")


def test_a_new_rate_is_followed_and_never_passes_through_a_veths(desk):
    seen = set()

    def reaches(rate):
        seen.add(figures(desk)["s2", "s1"])
        return (rate, "shaping") in seen

    # The gap that `config` leaves between its two steps, made long enough to be sure to be seen.
    desk.mn.type("sh tc qdisc del dev s2-eth3 root")
    gap_ends = time.monotonic() + 0.7
    wait_for(lambda: reaches(10 * MBIT) and time.monotonic() > gap_ends, "the gap to end")
    desk.mn.type("py s2.intf('s2-eth3').config(bw=4) and None")
    wait_for(lambda: reaches(4 * MBIT), "the new rate")
    assert seen == {(10 * MBIT, "shaping"), (4 * MBIT, "shaping")}
    assert figures(desk)["s1", "s2"] == (10 * MBIT, "shaping")
    wait_for(lambda: desk.machine.ask("intents")[0]["state"] == "suspended", "5 not to fit in 4")
    desk.mn.type("py s2.intf('s2-eth3').config(bw=8, use_tbf=True) and None")
    wait_for(lambda: desk.machine.ask("intents")[0]["state"] == "active", "5 to fit in 8")
    assert figures(desk)["s2", "s1"] == (8 * MBIT, "shaping")


def test_root_also_sees_the_shaping_inside_a_host(desk):
    desk.mn.type("py h2.intf().config(bw=3) and None")
    as_root, as_user = (
        interface_from_json(desk.machine.reading(root)["s2-eth2"]) for root in (True, False)
    )
    assert (as_root.send_rate, as_root.receive_rate) == (10 * MBIT, 3 * MBIT)
    assert as_root.far_end_seen and not as_user.far_end_seen
    assert as_root.host == as_user.host
    assert (*as_user.host[:2], as_user.host.addresses[0]) == ("h2", "h2-eth0", "10.0.0.2")


def test_a_restart_rewrites_nothing_and_leaves_a_busy_6633_alone(desk):
    def entries():
        """The age of each rule and meter, which a rewrite would set back."""
        dumps = "".join(
            desk.machine.ovs.ofctl(dump, switch)
            for switch in ("s1", "s2", "s3")
            for dump in ("dump-flows", "meter-stats")
        )
        return [float(age) for age in re.findall(r"duration[=:]([\d.]+)s", dumps)]

    wait_for(lambda: desk.machine.ask("health")["settled"], "the controller to settle")
    before, count = figures(desk), len(entries())
    desk.controller.stop()
    stopped = time.monotonic()
    with network_of(desk.machine.sandbox.pid), socket.create_server(("127.0.0.1", 6633)):
        desk.controller = desk.machine.start(RUN, "OpenFlow on 127.0.0.1:6653,")
    wait_for(lambda: desk.machine.ask("health")["settled"], "the controller to settle again")
    since = time.monotonic() - stopped
    ages = entries()
    assert len(ages) == count and min(ages) > since
    assert figures(desk) == before and hosts(desk)["h4"] == "s3-eth2"


def seconds_to_first_ping(desk, options):
    desk.mn = desk.machine.start(f"sudo mn {options}", "*** Starting controller")
    # The bridges are made after that line.
    started = time.monotonic()
    desk.mn.wait_for("mininet>")
    assert " 1 received" in desk.mn.type("h1 until ping -c1 -W0.2 h2 ; do : ; done")
    return time.monotonic() - started


def test_a_second_network_forwards_at_once_and_is_warned_of_its_veths(desk):
    desk.mn.type("exit")
    log_so_far = len(desk.controller.output())
    assert seconds_to_first_ping(desk, "--topo linear,2 --controller remote") < 3

    wait_for(lambda: hosts(desk) == {"h1": "s1-eth1", "h2": "s2-eth1"}, "the new network's names")
    answer = desk.machine.run("ryu-vswitch intent add h2 h1 1Gbps")
    assert re.search(r"warning .* every veth claims, on host:s2-eth1, s2-eth2:s1-eth2", answer)
    warnings = desk.machine.ask("topology")["graph"]["warnings"]
    assert sum("every veth claims" in warning for warning in warnings) == 1
    assert desk.controller.wait_for("every veth", log_so_far).count("every veth") == 1
    assert "Traceback" not in desk.controller.output()


def test_a_new_network_forwards_at_once_after_a_start_on_the_old_ones_state(desk):
    desk.controller.stop()
    desk.mn.type("exit")
    desk.controller = desk.machine.start(RUN, "OpenFlow on")
    assert seconds_to_first_ping(desk, "--topo single,3 --controller remote,port=6633") < 3
    wait_for(lambda: hosts(desk) == {f"h{n}": f"s1-eth{n}" for n in (1, 2, 3)}, "the new names")
