"""Traffic that passes routers, or goes beyond one. Host hN is in 10.N.0.0/24 and fd0N::/64.

h1 ── s1 ── s2 ── s3 ── h2        r1 has one leg, in networks 1 and 2
h3 ──┘│     │      │└── x         r2 has a leg on s3 in network 2, and one on s1 in network 3
      │     r1     │              x is in network 2, and forwards nothing
      └──── r2 ────┘
"""

import pytest

from ryu_vswitch.errors import Refused
from ryu_vswitch.lab import Controller, Lab, Topo, Udp, wait_for
from tests.lab import tables
from tests.lab.faults import MBIT, log_shown, remove_all

ADDRESSES = {"h1": (1, 9), "h2": (2, 9), "h3": (3, 9), "x": (2, 66), "r1": (1, 1), "r2": (2, 2)}
LINKS = "s1-s2 s2-s3 h1-s1 h3-s1 r1-s2 h2-s3 x-s3 r2-s3 r2-s1"
STICK = [["h1", "s1", "s2", "r1"], ["r1", "s2", "s3", "h2"]]


def addresses(network, number):
    return f"10.{network}.0.{number}", f"fd0{network}::{number}"


def route(lab, host, network, via):
    v4, v6 = addresses(*via)
    targets = f"10.{network}.0.0/24 via {v4}", f"fd0{network}::/64 via {v6}"
    lab.run(host, " && ".join(f"ip route replace {target}" for target in targets))


def join(lab, host, interface, *place):
    v4, v6 = addresses(*place)
    add = f"ip address replace dev {host}-eth{interface}"
    lab.run(host, f"{add} {v4}/24 && {add} {v6}/64 nodad")


def port_with(lab, address):
    ports = (node for node in lab.client.topology()["nodes"] if node["kind"] == "host")
    return next((p["port"] for p in ports for h in p["hosts"] if address in h["addresses"]), None)


@pytest.fixture(scope="module")
def shared():
    topo = Topo()
    for name in ("s1", "s2", "s3"):
        topo.addSwitch(name)
    for name, place in ADDRESSES.items():
        v4, v6 = addresses(*place)
        topo.addHost(name, ip=f"{v4}/24", ipv6=v6)
    for link in LINKS.split():
        topo.addLink(*link.split("-"), bw=50)
    with Lab(topo, Controller(settings={"stats_interval": 0.2})) as lab:
        for host, place in ADDRESSES.items():
            assert (lab.ip(host), lab.ip(host, True)) == addresses(*place)
            settings = ["ipv4.conf.all.arp_ignore=1"]
            for interface in ("all", f"{host}-eth0"):
                settings += [f"ipv{v}.conf.{interface}.accept_redirects=0" for v in "46"]
            if host[0] == "r":
                settings += ["ipv4.ip_forward=1", "ipv6.conf.all.forwarding=1"]
            lab.run(host, "sysctl", "-qw", *(f"net.{setting}" for setting in settings))
        join(lab, "r1", 0, 2, 1)
        join(lab, "r2", 1, 3, 2)
        for host, network, via in [
            *(("h1", network, (1, 1)) for network in (2, 3)),
            *(("h3", network, (3, 2)) for network in (1, 2)),
            *((host, 1, (2, 1)) for host in ("h2", "r2")),
            *((host, 3, (2, 2)) for host in ("h2", "r1")),
        ]:
            route(lab, host, network, via)
        for ipv6 in (False, True):
            for ends in (("h1", "h2"), ("h1", "h3"), ("h2", "h3"), ("h2", "x")):
                assert lab.ping(*ends, ipv6, timeout=5), ends
        # Until arp_ignore was set, r2 answered for this address on both of its legs.
        wait_for(lambda: port_with(lab, "10.2.0.2") == lab.port("s3", "r2"), "r2's address")
        yield lab
        assert "Traceback" not in lab.controller.log()
        assert "refused" not in lab.controller.log()


@pytest.fixture
def lab(shared):
    with log_shown(shared):
        yield shared
    remove_all(shared)


def add(lab, src, dst, mbit, **fields):
    return lab.client.add(src, dst, mbit * MBIT, **{"view": "bandwidth", **fields})["id"]


def ways(lab, id):
    return [path["nodes"] for path in lab.client.intent(id)["paths"]]


def switches(lab, id):
    return ["".join(name[1] for name in nodes[1:-1]) for nodes in ways(lab, id)]


def rates(lab, *flows):
    lab.appctl("revalidator/wait")
    return [each.rate / MBIT for each in lab.measure(*flows, seconds=2, warmup=0.5)]


def trickle(lab, *pairs, versions=(False, True)):
    flows = [Udp(*ends, "200kbps", frame=200, ipv6=ipv6) for ends in pairs for ipv6 in versions]
    return lab.traffic(*flows, warmup=0)


def await_pairs(lab, id, *counts):
    """Wait until each direction is stored with that many pairs of addresses, and is enforced."""

    def has_them():
        stored = tables.stored(lab)["intent"][id].get("ways", ())
        is_active = lab.client.intent(id)["state"] == "active"
        return is_active and tuple(len(pairs) for _, pairs, _ in stored) == counts

    wait_for(has_them, f"{id} to follow its traffic", 10)


def await_stored_tables(lab):
    """The rules with which the controller looks into a sample stay for a few seconds."""

    def agree():
        return not tables.differences(tables.desired(lab), tables.installed(lab))

    wait_for(agree, "the tables to be as stored", 10, 0.3)


def await_reason(lab, id, reason):
    wait_for(lambda: reason in (lab.client.intent(id)["reason"] or ""), reason, 10)
    assert lab.client.intent(id)["state"] == "installing"


def test_routers_are_learned_and_every_crossing_is_booked_enforced_and_stored(lab):
    stick = add(lab, "h1", "h2", 5, bidirectional=True, view="star")
    legs, row = add(lab, "h2", "h3", 3), add(lab, "10.1.0.9", "fd03::9", 4)
    with trickle(lab, ("h1", "h2"), ("h2", "h1"), ("h2", "h3"), ("h1", "h3")):
        await_pairs(lab, stick, 2, 2)
        await_pairs(lab, legs, 2)
        await_pairs(lab, row, 2)
    assert ways(lab, stick) == [*STICK, *(nodes[::-1] for nodes in STICK[::-1])]
    assert (switches(lab, legs), switches(lab, row)) == (["3", "1"], ["12", "23", "1"])
    booked = {(e["source"], e["target"]): e["booked_bps"] for e in lab.client.topology()["edges"]}
    assert booked["s2", "r1"] == booked["r1", "s2"] == (5 + 5 + 4) * MBIT

    # A restart wants just what is there, so the meters run on.
    lab.wait_settled()
    await_stored_tables(lab)
    before, counted = tables.installed(lab), tables.meter_bytes(lab)
    revisions = [intent["revision"] for intent in lab.client.intents()]
    lab.controller.restart()
    lab.wait_settled()
    assert tables.installed(lab) == before
    after = tables.meter_bytes(lab)
    assert all(after[meter] >= count for meter, count in counted.items())
    assert [intent["revision"] for intent in lab.client.intents()] == revisions

    pairs = ("h1", "h2"), ("h2", "h1"), ("h2", "h3"), ("h1", "h3")
    flows = [Udp(*ends, "5Mbps", ipv6=ipv6) for ends in pairs for ipv6 in (False, True)]
    found = rates(lab, *flows)
    assert [sum(found[n : n + 2]) for n in (0, 2, 4, 6)] == pytest.approx([5, 5, 3, 4], rel=0.08)
    # Every crossing carries it, and it is counted once.
    records, counted = tables.stored(lab)["intent"][row], tables.meter_bytes(lab)
    crossings = [
        counted[f"s{at[0]}", ids[0][0]] for at, ids in zip(("1", "2", "1"), records["ids"])
    ]
    assert crossings[0] > 1.5 * crossings[1] and crossings[2] > 0.9 * crossings[1] > 500_000
    assert lab.client.intent(row)["usage"]["bytes"] < 1.1 * crossings[1]


def test_given_gateways_are_enforced_from_the_first_packet_even_under_a_flood(lab):
    row = add(lab, "h1", "h3", 6, gateways=["r1", ["10.2.0.2", "10.3.0.2"]])
    named = add(lab, "h3", "h2", 3, gateways=["r2"])
    assert (switches(lab, row), switches(lab, named)) == (["12", "23", "1"], ["1", "3"])
    assert lab.client.intent(row)["gateways"] == ["r1", ["10.2.0.2", "10.3.0.2"]]
    # The flood meets the first on its last two crossings.
    flood, *found = rates(
        lab,
        Udp("h2", "h3", "49Mbps"),
        *(Udp("h1", "h3", "3Mbps", ipv6=ipv6) for ipv6 in (False, True)),
        Udp("h3", "h2", "9Mbps", ipv6=True),
    )
    assert found == pytest.approx([3, 3, 3], rel=0.08)
    assert flood < 44
    assert [intent["revision"] for intent in lab.client.intents()] == [1, 1]
    with pytest.raises(Refused, match="crossings need the same link"):
        add(lab, "h1", "h2", 25, gateways=["r1"], bidirectional=True)


def test_an_intent_whose_traffic_goes_another_way_is_not_active_until_it_follows(lab):
    learned = add(lab, "h2", "h3", 3)
    wrong = add(lab, "h1", "h2", 5, gateways=["x"])
    with trickle(lab, ("h2", "h3"), ("h1", "h2"), versions=[False]):
        await_reason(lab, wrong, "goes over r1, which is not what its gateways say")
        await_pairs(lab, learned, 1)
        route(lab, "h2", 3, (2, 66))
        await_reason(lab, learned, "goes to x, which is not seen to pass it on")
        assert switches(lab, learned) == ["3", "1"]
        route(lab, "h2", 3, (2, 1))
        wait_for(lambda: switches(lab, learned) == ["32", "23", "1"], "the longer way", 10)
        await_pairs(lab, learned, 1)
        # Straight, as after a redirect.
        neighbour = f"10.3.0.9 lladdr {lab.mac('h3')} dev h2-eth0"
        lab.run("h2", f"ip neigh replace {neighbour}; ip route replace 10.3.0.0/24 dev h2-eth0")
        await_pairs(lab, learned)
    assert ways(lab, learned) == [["h2", "s3", "s2", "s1", "h3"]]
    route(lab, "h2", 3, (2, 2))


def test_a_router_is_learned_behind_an_intent_or_a_slice_that_carries_the_traffic_to_it(lab):
    add(lab, "h1", "r1", 9)
    # h2 and its router are on one switch.
    carrier = lab.client.add_slice(["h2", "10.2.0.2"], 9 * MBIT)
    try:
        behind = add(lab, "h1", "h2", 5), add(lab, "h2", "h3", 3)
        with trickle(lab, ("h1", "h2"), ("h2", "h3"), versions=[False]):
            for id in behind:
                await_pairs(lab, id, 1)
        found = rates(lab, Udp("h1", "h2", "12Mbps"), Udp("h2", "h3", "12Mbps"))
        assert found == pytest.approx([5, 3], rel=0.08)
    finally:
        lab.client.remove_slice(carrier["id"])


def test_a_host_reserves_to_and_from_prefixes_beyond_its_gateway(lab):
    # For these intents, h2 and h3 are the outside.
    for src, dst, mbit, match in [
        ("h1", "r1", 5, {"dst_ip": "10.2.0.0/15"}),
        ("h1", "r1", 2, {"dst_ip": "10.3.0.9"}),
        ("h1", "r1", 3, {"dst_ip": "fd02::/63", "src_ip": "::/0", "proto": "udp"}),
        ("r1", "h1", 4, {"src_ip": "fd02::/64"}),
    ]:
        add(lab, src, dst, mbit, match=match)
    with pytest.raises(Refused, match="neither is the narrower"):
        add(lab, "h1", "r1", 1, match={"dst_ip": "10.0.0.0/8", "proto": "udp"})
    flows = [("h1", "h2", False), ("h1", "h3", False), ("h1", "h2", True), ("h2", "h1", True)]
    flows += [("h1", "r1", False), ("h2", "h1", False)]
    found = rates(lab, *(Udp(src, dst, "8Mbps", ipv6=ipv6) for src, dst, ipv6 in flows))
    assert found == pytest.approx([5, 2, 3, 4, 8, 8], rel=0.08)
    assert {(intent["state"], intent["revision"]) for intent in lab.client.intents()} == {
        ("active", 1)
    }
    await_stored_tables(lab)
