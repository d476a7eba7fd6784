"""Slices on a k=4 fat tree of real switches, with its links shaped to 20 Mbit/s."""

import socket

import pytest

from ryu_vswitch.lab import Lab, Tcp, Udp, wait_for
from tests.lab import tables
from tests.lab.faults import MBIT

RATE, SECONDS = 10 * MBIT, 2
FOUR = ["h1", "h5", "h9", "h13"]
# Each pattern has a slice of its own, so that one measurement takes all three.
PERMUTATION = [(src, dst, RATE) for src, dst in zip(FOUR, [*FOUR[1:], FOUR[0]])]
ONE_TO_MANY = [("h3", "h7", 1 * MBIT), ("h3", "h11", 2 * MBIT), ("h3", "h15", 3 * MBIT)]
MANY_TO_ONE = [("h8", "h4", 1 * MBIT), ("h12", "h4", 2 * MBIT), ("h16", "h4", 3 * MBIT)]
# These cross every link by which the first slice's members receive from unreserved traffic.
FLOODS = [Udp("h6", "h1", 20 * MBIT), Udp("h2", "h5", 20 * MBIT)]


@pytest.fixture(scope="module")
def lab():
    with Lab("fattree,4", default_capacity="20Mbps") as lab:
        client = lab.client
        slice = client.add_slice(FOUR, RATE, id="permutation")
        assert sum(edge["booked_bps"] for edge in client.topology()["edges"]) == 240 * MBIT
        assert (slice["state"], slice["booked_bps"]) == ("active", 240 * MBIT)
        client.add_slice(["h3", "h7", "h11", "h15"], "6M", id="one-to-many")
        client.add_slice(["h4", "h8", "h12", "h16"], "6M", id="many-to-one", match={"proto": "udp"})
        pairs = [flow[:2] for flow in (*PERMUTATION, *ONE_TO_MANY, *MANY_TO_ONE)]
        assert all(lab.ping(*pair) for pair in (*pairs, ("h6", "h1"), ("h2", "h5")))
        yield lab


def assert_tables_are_as_stored(lab):
    """Not `wait_settled`, which would also wait for the star's solver."""
    wanted = tables.desired(lab)
    wait_for(lambda: not tables.differences(wanted, tables.installed(lab)), "the tables")


def test_each_pattern_gets_its_rates_under_a_flood_before_and_after_a_cut(lab, record_property):
    wanted = [*PERMUTATION, *ONE_TO_MANY, *MANY_TO_ONE]
    for when in ("before", "after"):
        seen = lab.measure(*(Udp(*flow) for flow in wanted), *FLOODS, seconds=SECONDS)
        shares = [each.rate / rate for each, (_, _, rate) in zip(seen, wanted)]
        record_property(when, (min(shares), max(shares)))
        assert shares == pytest.approx([1] * len(wanted), rel=0.05)
        assert all(flood.loss > 0.4 for flood in seen[len(wanted) :])
        if when == "before":
            cut_every_tree(lab)


def cut_every_tree(lab):
    cut = set()
    for number, slice in enumerate(lab.client.slices()):
        root = slice["trees"][0]["root"]
        link = [link for link in slice["links"] if link["source"] == root][number]
        cut.add(link["id"])
        lab.link_down(link["source"], link["target"])

    def all_moved():
        slices = lab.client.slices()
        used = {link["id"] for slice in slices for link in slice["links"]}
        return cut.isdisjoint(used) and {slice["state"] for slice in slices} == {"active"}

    wait_for(all_moved, "the slices to move")
    lab.appctl("revalidator/wait")


def test_senders_that_overrun_a_receiver_or_their_own_rate_take_from_nobody(lab, record_property):
    """h4's link has room for the slice and the intent, and not for three senders and the intent."""
    intent = lab.client.add("h2", "h4", "3M", view="bandwidth")
    overrun = [Udp(src, "h4", 12 * MBIT) for src in ("h8", "h12", "h16")]
    *many, beside, alone = lab.measure(
        *overrun, Udp("h2", "h4", 3 * MBIT), Udp("h3", "h7", 12 * MBIT), seconds=SECONDS, warmup=0.7
    )
    record_property("figures", (sum(each.rate for each in many), alone.rate, beside.loss))
    assert sum(each.rate for each in many) == pytest.approx(6 * MBIT, rel=0.05)
    assert alone.rate == pytest.approx(6 * MBIT, rel=0.05)
    assert beside.lost == 0
    assert wait_for(lambda: lab.client.slice("many-to-one")["usage"]["dropped_packets"])
    lab.client.remove(intent["id"])


def test_an_intent_wins_and_members_change_without_loss_to_the_others(lab):
    client = lab.client
    intent = client.add("h3", "h7", "1M", view="bandwidth")
    flows = Udp("h11", "h15", 3 * MBIT), Udp("h15", "h3", 3 * MBIT), Udp("h3", "h7", 4 * MBIT)
    with lab.traffic(*flows) as traffic:
        for members in ({"h14": "1M"}, {"h11": "4M"}, {"h14": None}, {"h11": "6M"}):
            client.change_slice("one-to-many", members)
        # The old trees go while the traffic runs.
        assert_tables_are_as_stored(lab)
    assert [each.lost for each in traffic.results[:2]] == [0, 0]
    assert traffic.results[2].loss == pytest.approx(0.75, abs=0.05)
    client.remove(intent["id"])


def test_a_stranger_gets_in_neither_with_a_members_address_nor_with_a_label(lab):
    """h2 shares h1's switch. Its frames carry a mark, and the last is an honest one."""
    rules = [r for on in lab.client.explain_slice("permutation")["switches"] for r in on["rules"]]
    labels = {rule.split("set:eth_dst=")[1][:17] for rule in rules if "set:eth_dst=0e" in rule}
    assert labels
    before, type = tables.meter_bytes(lab), 0x88B5
    with (
        lab.socket("h2", socket.AF_PACKET, socket.SOCK_RAW) as forger,
        lab.socket("h5", socket.AF_PACKET, socket.SOCK_RAW, socket.htons(type)) as member,
    ):
        forger.bind(("h2-eth0", 0))

        def send(dst, src, mark):
            header = bytes.fromhex((dst + src).replace(":", "")) + type.to_bytes(2, "big")
            forger.send(header + mark * 1400)

        for label in labels:
            send(label, lab.mac("h2"), b"L")
        send(lab.mac("h5"), lab.mac("h1"), b"A")
        send(lab.mac("h5"), lab.mac("h2"), b"H")
        member.settimeout(5)
        marks = set(iter(lambda: member.recv(2048)[-1:], b"H"))
    assert b"L" not in marks
    counted = {key: count - before[key] for key, count in tables.meter_bytes(lab).items()}
    assert max(count for (_, meter), count in counted.items() if meter >= 15_000) < 1400


def test_a_split_slice_carries_many_connections_and_nothing_outlives_the_slices(lab):
    for slice in lab.client.slices():
        lab.client.remove_slice(slice["id"])
    for cable in [cable for cable in lab.layout.cables if not cable.up]:
        lab.link_up(*(end.node.label for end in cable.ends))
    wait_for(lambda: lab.client.health()["links"] == 32, "the links")
    with lab.client.reserve_slice(["h1", "h2", "h5", "h6"], "18M") as slice:
        assert [tree["share"] for tree in slice["trees"]] == [0.5, 0.5]
        assert "2 trees" in slice["warnings"][-1]
        pairs = ("h1", "h5"), ("h2", "h6")
        assert lab.ping("h2", "h6")
        # After a pause a meter passes 0.3 s more than its rate, so the window must be long.
        seen = lab.measure(*(Tcp(*pair, connections=8) for pair in pairs), seconds=4)
        # One tree's links carry 18 Mbit/s.
        assert 27 * MBIT < sum(each.rate for each in seen) < 40 * MBIT
    assert "slice" not in tables.stored(lab)
    assert_tables_are_as_stored(lab)
