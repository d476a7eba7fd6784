#!/usr/bin/env python3
"""With meters alone, a longer `unreserved_burst` helps unreserved TCP, until a flood fills buffers.

sudo .venv/bin/python mininet_scripts/bursts.py [--plot FILE]
"""

import time

from plotting import plot_file

from ryu_vswitch.lab import Controller, Lab, Topo, Udp

LINK = 20_000_000
BURSTS, BOOKINGS = (0.025, 0.05, 0.08, 0.12, 0.2), (4_000_000, 10_000_000)


def dumbbell():
    topo = Topo()
    topo.addLink(topo.addSwitch("s1"), topo.addSwitch("s2"), bw=LINK / 1e6)
    for host, switch in (("h1", "s1"), ("h2", "s1"), ("h3", "s2"), ("h4", "s2")):
        topo.addLink(topo.addHost(host), switch, bw=100)
    return topo


def measure(lab, booked):
    """TCP's share of what is unbooked, and the owner's loss in the first second of a flood."""
    with lab.client.reserve("h1", "h3", booked, view="bandwidth"):
        lab.wait_settled()
        tcp = lab.tcp("h2", "h4", seconds=4, warmup=1)
        time.sleep(0.5)  # For the meter's bucket to fill again.
        flows = Udp("h1", "h3", booked), Udp("h2", "h4", 3 * LINK)
        owner, _ = lab.measure(*flows, seconds=1, warmup=0)
    return tcp.rate / (LINK - booked), owner.loss


def plot(path, results):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.6), layout="constrained")
    titles = "unreserved TCP, % of what is unbooked", "the owner's loss as a flood starts, %"
    for column, (axes, title) in enumerate(zip(figure.subplots(1, 2), titles)):
        for booked in BOOKINGS:
            shares = [100 * results[burst, booked][column] for burst in BURSTS]
            axes.plot(BURSTS, shares, marker="o", label=f"{booked / LINK:.0%} booked")
        axes.axvline(0.1, color="grey", linestyle="--", label="the port's buffer")
        axes.set(title=title, xlabel="unreserved_burst, seconds")
        axes.legend()
    figure.savefig(path)
    print("plot:", path)


def main():
    path, results = plot_file(__doc__, "bursts.png"), {}
    for burst in BURSTS:
        controller = Controller(settings={"unreserved_burst": burst})
        with Lab(dumbbell(), controller, datapath="user") as lab:
            lab.pingall()
            for booked in BOOKINGS:
                share, loss = results[burst, booked] = measure(lab, booked)
                case = f"burst {burst} s, {booked / LINK:.0%} booked"
                print(f"{case}: TCP gets {share:.0%} of the rest, and the owner loses {loss:.1%}")
    plot(path, results)


if __name__ == "__main__":
    main()
