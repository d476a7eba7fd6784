"""One lab on the kernel datapath, which all these tests share: a lab is slow to start in the guest.

    h1 ─┐  ┌─ s2 ─┐  ┌─ h2
        s1 ┤      ├ s4 ── h4
    h3 ─┘  └─ s3 ─┘  └─ s5 ── h5

Trunks carry 10 Mbit/s and hosts' links 100. The one to s5 has delay and loss. h6 has two links,
to s1 and s2, in an active-backup bond. The hosts' offloads are on, as Linux has them by default.
Its ports have meters, and no queues.

To add a test, take the `lab` fixture, and undo whatever it changes other than intents and cuts.
"""

import pytest

from ryu_vswitch.lab import Controller, Lab, LabError, import_mininet, unavailable
from tests.lab.faults import log_shown, remove_all
from tests.needs import skip_for


def topology():
    import_mininet()
    from mininet.link import TCLink
    from mininet.topo import Topo

    topo = Topo()
    for number in range(1, 6):
        topo.addSwitch(f"s{number}")
    for host, switch in [("h1", "s1"), ("h3", "s1"), ("h2", "s4"), ("h4", "s4"), ("h5", "s5")]:
        topo.addLink(topo.addHost(host), switch, bw=100)
    for ends in [("s1", "s2"), ("s1", "s3"), ("s2", "s4"), ("s3", "s4")]:
        topo.addLink(*ends, bw=10)
    topo.addLink("s4", "s5", cls=TCLink, bw=10, delay="20ms", loss=2)
    topo.addHost("h6")
    for switch in ("s1", "s2"):
        topo.addLink("h6", switch, bw=100)
    return topo


def make_bond(lab):
    steps = [
        "address flush dev h6-eth0",
        f"link add bond0 address {lab.mac('h6')} type bond mode active-backup miimon 100",
        *(f"link set h6-eth{n} {step}" for n in (0, 1) for step in ("down", "master bond0")),
        f"address add {lab.ip('h6')}/8 dev bond0",
        "link set bond0 up",
    ]
    lab.run("h6", "ip -batch - <<END\n" + "\n".join(steps) + "\nEND")


@pytest.fixture(scope="session")
def kernel_lab():
    skip_for(unavailable())
    try:
        # The guest has one slow processor, for the switches, the traffic and the controller.
        lab = Lab(
            topology(), Controller(settings={"switch_timeout": 10}), datapath="kernel", queues=False
        ).start()
    except LabError as error:
        skip_for("no Open vSwitch module" in str(error) and f"{error}: run `make test-kernel`")
        raise
    try:
        for host in ("h1", "h2", "h3", "h4", "h5"):
            lab.run(host, "ethtool", "-K", f"{host}-eth0", "tx", "on", "tso", "on", "gso", "on")
        make_bond(lab)
        yield lab
    finally:
        lab.stop()


@pytest.fixture
def lab(kernel_lab):
    """The shared lab, with every link up and nothing booked."""
    with log_shown(kernel_lab):
        yield kernel_lab
    remove_all(kernel_lab)
    for cable in kernel_lab.layout.cables:
        if not cable.up:
            kernel_lab.link_up(*(end.node.label for end in cable.ends))
    kernel_lab.wait_discovered()
