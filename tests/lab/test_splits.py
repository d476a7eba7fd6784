"""Intents over several paths, and changes of rate, on links that are shaped to their capacity."""

import json
import socket

import pytest

from ryu_vswitch.errors import Refused
from ryu_vswitch.lab import Lab, Tcp, Udp, wait_for
from tests.lab.faults import MBIT, RATE_SECONDS, bookings, entries, middle, remove_all, reserve

FRAME_BITS = 1518 * 8


@pytest.fixture(scope="module")
def two_paths():
    with Lab("two-paths") as lab:
        assert lab.pingall() == []
        yield lab


@pytest.fixture
def lab(two_paths):
    yield two_paths
    remove_all(two_paths)


def offered(lab):
    """The bits that each trunk's queue was given. What it sent could never exceed capacity."""
    trunks = {end.interface for cable in lab.layout.cables if cable.is_trunk for end in cable.ends}
    return {
        queue["dev"]: 8 * (queue["bytes"] + queue["backlog"]) + FRAME_BITS * queue["drops"]
        for queue in json.loads(lab.run("s1", "tc -json -stats qdisc"))
        if queue["dev"] in trunks
    }


def measure_with_loads(lab, flow, seconds, warmup):
    lab.wait_settled()
    before = offered(lab)
    [seen] = lab.measure(flow, seconds=seconds, warmup=warmup)
    # This errs on the high side: it has the meters' first burst, and the queues' last frames.
    took = warmup + seen.seconds
    return seen, {port: (bits - before[port]) / took for port, bits in offered(lab).items()}


def test_32_connections_fill_60_mbit_over_two_40_mbit_paths(lab, record_property):
    intent = lab.client.add("h1", "h2", "60Mbps")
    assert [path["rate_bps"] for path in intent["paths"]] == [30 * MBIT, 30 * MBIT]
    seen, loads = measure_with_loads(lab, Tcp("h1", "h2", connections=32), seconds=3, warmup=1)
    record_property("figures", (seen.rate, max(loads.values())))
    assert 0.85 * 60 * MBIT <= seen.rate <= 1.1 * 60 * MBIT
    assert 25 * MBIT < max(loads.values()) <= 40 * MBIT


def test_one_flow_gets_the_stated_most_and_cannot_overrun_its_branch(lab, record_property):
    intent = lab.client.add("h1", "h2", "60Mbps")
    seen, loads = measure_with_loads(lab, Udp("h1", "h2", "60Mbps"), seconds=3, warmup=0.7)
    record_property("figures", (seen.rate, max(loads.values())))
    assert seen.rate == pytest.approx(intent["max_connection_bps"], rel=0.1)
    assert 25 * MBIT < max(loads.values()) <= 40 * MBIT


def test_split_never_takes_one_path_or_says_what_one_can_carry(lab):
    with pytest.raises(Refused) as refusal:
        lab.client.add("h1", "h2", "60Mbps", split="never")
    assert refusal.value.details["max_rate_bps"] == 38 * MBIT
    intent = lab.client.add("h1", "h2", "38Mbps", split="never")
    assert len(intent["paths"]) == 1
    assert "group_id" not in lab.ofctl("dump-groups", "s1")
    with pytest.raises(Refused):
        lab.client.change(intent["id"], "39Mbps")


def test_split_always_uses_both_paths_where_one_would_do(lab):
    intent = lab.client.add("h1", "h2", "20Mbps", split="always")
    assert [path["rate_bps"] for path in intent["paths"]] == [10 * MBIT, 10 * MBIT]
    _, loads = measure_with_loads(lab, Tcp("h1", "h2", connections=32), seconds=1.5, warmup=0.5)
    for branch in ("s2", "s3"):
        assert 8 * MBIT < loads[lab.port("s1", branch)] < 15 * MBIT


def test_resizing_in_place_and_into_a_split_and_back_loses_no_packet(lab, record_property):
    lab.wait_settled()
    empty = entries(lab)
    intent = reserve(lab, "12Mbps")
    lab.wait_settled()
    with lab.traffic(Udp("h1", "h2", "10Mbps"), warmup=0.1) as traffic:
        for rate, paths in [(30, 1), (11, 1), (60, 2), (70, 2), (24, 1), (12, 1)]:
            changed = lab.client.change(intent["id"], rate * MBIT)
            assert sum(path["rate_bps"] for path in changed["paths"]) == rate * MBIT
            assert len(changed["paths"]) == paths
            lab.appctl("revalidator/wait")
    [seen] = traffic.results
    record_property("figures", (seen.sent, seen.lost))
    assert (seen.sent > 0, seen.lost) == (True, 0)
    lab.client.remove(intent["id"])
    lab.wait_settled()
    assert entries(lab) == empty


def test_leaving_a_split_loses_no_packet_while_the_switch_refreshes_a_large_cache(lab):
    """A split flow is cached in two parts, and the switch refreshes them at different times."""

    def cache_is_large():
        for port in range(1, 1001):
            sender.sendto(b"", (lab.ip("h1"), port))
        return int(lab.appctl("upcall/show").split("(current ")[1].split(")")[0]) >= 2000

    intent = reserve(lab, "24Mbps")
    with lab.socket("h2", socket.AF_INET, socket.SOCK_DGRAM) as sender:
        wait_for(cache_is_large, "the switch to cache these flows", interval=0.1)
    lab.wait_settled()
    # The order of the two parts differs from flow to flow.
    flows = [Udp("h1", "h2", "200kbps", frame=100)] * 8
    try:
        with lab.traffic(*flows, warmup=0.1) as traffic:
            for _ in range(2):
                assert len(lab.client.change(intent["id"], "60Mbps")["paths"]) == 2
                lab.wait_settled()
                for rate in ("24Mbps", "12Mbps"):
                    assert len(lab.client.change(intent["id"], rate)["paths"]) == 1
                lab.wait_settled()
    finally:
        lab.appctl("revalidator/purge")
    assert [(seen.sent > 0, seen.lost) for seen in traffic.results] == [(True, 0)] * len(flows)
    assert "group_id" not in lab.ofctl("dump-groups", "s1")


def test_a_resize_that_has_to_move_loses_no_packet(lab, record_property):
    intent = reserve(lab, "12Mbps", 5001, split="never")
    lab.wait_settled()
    with lab.traffic(Udp("h1", "h2", "10Mbps", 5001), warmup=0.1) as traffic:
        for _ in range(4):
            was = middle(intent)
            neighbour = reserve(lab, "20Mbps", 5002, via=[was])
            intent = lab.client.change(intent["id"], "30Mbps")
            assert middle(intent) != was
            assert bookings(lab)["s1", was] == 20 * MBIT
            lab.client.remove(neighbour["id"])
            intent = lab.client.change(intent["id"], "12Mbps")
        lab.wait_settled()  # By which time the old paths' rules have gone.
    [seen] = traffic.results
    record_property("figures", (seen.sent, seen.lost))
    assert (seen.sent > 0, seen.lost) == (True, 0)


def test_all_16_hosts_of_a_fat_tree_get_their_whole_port_at_once(record_property):
    with Lab("fattree,4", default_capacity="4Mbps", host_rate="4Mbps") as lab:
        rate = 3_800_000
        assert {port["available_send_bps"] for port in lab.client.view()["ports"]} == {rate}
        # Every pair crosses the core, so every link is booked to the full.
        pairs = [(f"h{n + 1}", f"h{(n + 8) % 16 + 1}") for n in range(16)]
        lab.client.add_batch({"src": src, "dst": dst, "rate_bps": rate} for src, dst in pairs)
        assert list(bookings(lab).values()) == [rate] * 96
        lab.wait_settled()
        seen = lab.measure(*(Udp(src, dst, rate) for src, dst in pairs), seconds=RATE_SECONDS)
    record_property("figures", (min(s.rate for s in seen), max(s.loss for s in seen)))
    assert max(each.loss for each in seen) < 0.01
    assert [each.rate for each in seen] == pytest.approx([rate] * 16, rel=0.05)
