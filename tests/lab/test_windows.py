"""Windows and transfers on real switches, beside a flood."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate

import pytest

from ryu_vswitch.lab import Lab, Udp
from ryu_vswitch.lab.generator import SAMPLE_SECONDS
from tests.lab.faults import MBIT, fabric, log_shown, reserve

LINK, RATE = 10 * MBIT, 6 * MBIT
FLOOD = Udp("h5", "h6", 2 * LINK)


@pytest.fixture(scope="module")
def lab():
    """Odd hosts are on s1 and even ones on s2, with 10 Mbit/s between."""
    hosts = [(f"h{n}", f"s{2 - n % 2}", 100) for n in range(1, 7)]
    with Lab(fabric(*hosts, ("s1", "s2", LINK // MBIT))) as lab, log_shown(lab):
        assert all(lab.ping(f"h{n}", f"h{n + 1}") for n in (1, 3, 5))
        yield lab
        assert "Traceback" not in lab.controller.log()


def span_of_its_rate(measurement):
    """When it had its rate, as the stretch of samples that lies furthest above half of that."""
    sums = [0, *accumulate(rate - RATE / 2 for _, rate in measurement.samples)]
    pairs = ((first, last) for last in range(len(sums)) for first in range(last))
    first, last = max(pairs, key=lambda pair: sums[pair[1]] - sums[pair[0]])
    mean = (sums[last] - sums[first]) / (last - first) + RATE / 2
    return first * SAMPLE_SECONDS, last * SAMPLE_SECONDS, mean


def test_back_to_back_windows_get_their_rate_on_time_also_across_a_kill(lab):
    flows = [Udp("h1", "h2", RATE, port=5001), Udp("h3", "h4", RATE, port=5002)]
    flows.append(Udp("h1", "h2", RATE, port=5003))
    # Open vSwitch tries to connect again 1, 3 and 7 s after the kill.
    edges = [0.5, 1.5, 9.5, 10.5]
    with lab.traffic(FLOOD, *flows, seconds=edges[-1] + 0.4) as traffic:
        origin = time.time()
        for flow, start, end in zip(flows, edges, edges[1:]):
            window = {"start": origin + start, "end": origin + end}
            assert (
                reserve(lab, RATE, flow.port, flow.src, flow.dst, **window)["state"] == "scheduled"
            )
        time.sleep(origin + edges[1] + 0.2 - time.time())
        lab.controller.kill()
        lab.controller.start()
        _, *measurements = traffic.wait()
    for measurement, start, end in zip(measurements, edges, edges[1:]):
        first, last, rate = span_of_its_rate(measurement)
        print(f"{start} to {end} s: {rate / MBIT:.2f} Mbit/s from {first:.2f} to {last:.2f} s")
    for measurement, start, end in zip(measurements, edges, edges[1:]):
        first, last, rate = span_of_its_rate(measurement)
        # Each end of the span is right to half a sample.
        assert (first, last) == pytest.approx((start, end), abs=0.1 - SAMPLE_SECONDS / 2)
        assert rate == pytest.approx(RATE, rel=0.05)
    assert lab.client.intents() == []


def test_a_transfer_meets_its_deadline_under_a_flood(lab):
    volume = 3 * 10**6

    def receive(listener):
        with listener.accept()[0] as connection:
            return sum(map(len, iter(lambda: connection.recv(1 << 16), b""))), time.time()

    with (
        lab.socket("h2") as listener,
        lab.socket("h1") as sender,
        ThreadPoolExecutor() as threads,
        lab.traffic(FLOOD, warmup=0.2),
    ):
        listener.bind((lab.ip("h2"), 0))
        listener.listen()
        listener.settimeout(10)
        sender.settimeout(10)
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
        received = threads.submit(receive, listener)
        transfer = lab.client.add("h1", "h2", volume_bytes=volume, end="+4s", view="auto")
        with sender:
            sender.connect(listener.getsockname())
            sender.sendall(bytes(volume))
        size, finish = received.result(10)
    start, end = transfer["start"], transfer["end"]
    print(f"done after {finish - start:.2f} of {end - start:.2f} s")
    assert transfer["rate_bps"] == 0.95 * LINK
    assert size == volume and finish < end <= start + 4
