"""What is read of real queueing disciplines. Those that the kernel lacks are skipped."""

import pytest

from ryu_vswitch.lab import LabError
from ryu_vswitch.local.reading import interface_from_json
from tests.lab.private_machine import PrivateMachine

MBIT = 10**6
HTB, HFSC = "qdisc root handle 1: htb default", "qdisc root handle 1: hfsc default 1"
TOP = "class parent 1: classid 1:9 htb rate 20mbit"
TBF = "tbf burst 15000 latency 10ms rate"
# The Mbit/s that unclassified traffic can get, and the `tc` commands.
QUEUES = {
    "none": (None, []),
    "fifo": (None, ["qdisc root pfifo"]),
    "tbf": (7, [f"qdisc root {TBF} 7mbit"]),
    "htb": (10, [f"{HTB} 1", "class parent 1: classid 1:1 htb rate 10mbit"]),
    "htb-64-bit": (40_000, [f"{HTB} 1", "class parent 1: classid 1:1 htb rate 40gbit"]),
    "htb-no-lender": (2, [f"{HTB} 1", "class parent 1: classid 1:1 htb rate 2mbit ceil 9mbit"]),
    "htb-ceiling": (9, [f"{HTB} 1", TOP, "class parent 1:9 classid 1:1 htb rate 2mbit ceil 9mbit"]),
    "htb-parent": (20, [f"{HTB} 1", TOP, "class parent 1:9 classid 1:1 htb rate 2mbit ceil 1gbit"]),
    "htb-no-default": (None, [f"{HTB} 5", TOP]),
    "htb-then-tbf": (3, [f"{HTB} 9", TOP, f"qdisc parent 1:9 {TBF} 3mbit"]),
    "hfsc": (6, [HFSC, "class parent 1: classid 1:1 hfsc sc rate 6mbit ul rate 6mbit"]),
    "hfsc-no-limit": (None, [HFSC, "class parent 1: classid 1:1 hfsc sc rate 6mbit"]),
    "netem": (4, ["qdisc root netem delay 1ms rate 4mbit"]),
    "netem-delay": (None, ["qdisc root netem delay 1ms"]),
    "htb-then-netem": (20, [f"{HTB} 9", TOP, "qdisc parent 1:9 netem delay 1ms"]),
    "cake": (5, ["qdisc root cake bandwidth 5mbit"]),
}
QOS = "-- set port {0} qos=@{1} -- --id=@{1} create qos type=linux-{1} other-config:max-rate={2}"


@pytest.fixture(scope="module")
def read():
    with PrivateMachine() as machine:
        lacking = set()
        names = [*QUEUES, "ovs-htb", "ovs-hfsc", "ovs-policing"]
        machine.sandbox.batch("ip", [f"link add name {name} up type veth" for name in names])
        for name, (_, commands) in QUEUES.items():
            try:
                machine.sandbox.batch(
                    "tc", [c.replace(" ", f" add dev {name} ", 1) for c in commands]
                )
            except LabError as error:
                assert "kind is unknown" in str(error)
                lacking.add(name)
        try:
            machine.sandbox.batch("tc", ["actions add action police rate 1mbit burst 10k"])
        except LabError:
            lacking.add("ovs-policing")
        lacking.update(["ovs-hfsc"] if "hfsc" in lacking else [])
        datapath = "netdev" if machine.ovs.datapath == "user" else "system"
        machine.ovs.vsctl(
            *f"add-br s1 -- set bridge s1 datapath_type={datapath} fail_mode=secure".split(),
            *(word for name in names[-3:] for word in ("--", "add-port", "s1", name)),
            *QOS.format("ovs-htb", "htb", 12 * MBIT).split(),
            *QOS.format("ovs-hfsc", "hfsc", 13 * MBIT).split(),
            *("--", "set", "interface", "ovs-policing", "ingress_policing_rate=14000"),
        )
        reading = machine.reading(as_root=False)

    def read(name):
        if name in lacking:
            pytest.skip(f"this kernel cannot do {name}")
        return interface_from_json(reading[name])

    return read


@pytest.mark.parametrize("name", QUEUES)
def test_the_rate_of_a_queue(read, name):
    expected = QUEUES[name][0]
    assert read(name).send_rate == (expected and expected * MBIT)


@pytest.mark.parametrize(
    ("name", "rates"),
    [
        ("ovs-htb", (12 * MBIT, None)),
        ("ovs-hfsc", (13 * MBIT, None)),
        ("ovs-policing", (None, 14 * MBIT)),
    ],
)
def test_the_qos_of_open_vswitch(read, name, rates):
    assert (read(name).send_rate, read(name).policed_rate) == rates
