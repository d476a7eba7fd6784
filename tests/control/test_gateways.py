"""Intents follow their traffic through routers, and no other host can make them."""

import pytest

from ryu_vswitch.control.documents import intent_document
from ryu_vswitch.control.engine.engine import MachineRead
from ryu_vswitch.errors import BadInput, Refused
from ryu_vswitch.local.reading import Interface, MininetHost
from ryu_vswitch.openflow.channel import HiddenFieldsSampled
from ryu_vswitch.topology.datagrams import Datagram, udp_frame
from ryu_vswitch.topology.declared import Declarations
from ryu_vswitch.topology.frames import address_probe
from tests.control import promises
from tests.control.fabric import arp_from
from tests.control.routers import RoutedWorld

M = 10**6


@pytest.fixture
def ring():
    with RoutedWorld("ring,5") as world:
        yield world
        promises.never_overbooked(world.engine.version)


def reserve(world, id, src="h1", dst="h2", mbit=5, **fields):
    world.result(world.add({"id": id, "src": src, "dst": dst, "rate_bps": mbit * M, **fields}))


def talk(world, *routers, seconds=0.6, ends=("h1", "h2"), port=9):
    world.route(*ends, *routers)
    world.send(*ends, seconds, port)
    world.run(seconds)
    world.settle()


def from_h1(world):
    return Datagram("", "", world.address("h1"), world.address("h2"), 17, 9, 9)


def test_a_change_beyond_the_first_router_is_followed_and_a_restart_rewrites_nothing(ring):
    reserve(ring, "a")
    talk(ring, ("h3", "h4"))
    assert ring.crossings("a") == [("h1", "h3"), ("h4", "h2")]
    talk(ring, ("h3", "h5"))
    assert ring.crossings("a") == [("h1", "h3"), ("h5", "h2")]
    ring.run(4)
    before = ring.intents["a"], [len(switch.changes) for switch in ring.switches.values()]
    ring.kill()
    ring.start()
    ring.settle()
    assert ring.intents["a"].intent == before[0].intent
    assert [len(switch.changes) for switch in ring.switches.values()] == before[1]


@pytest.mark.parametrize("fabric", ["ring,5", "single,4"])
@pytest.mark.parametrize("carrier", ["intent", "intents", "prefix", "slice", "wider"])
def test_a_router_is_learned_while_another_booking_carries_the_traffic_to_it(fabric, carrier):
    with RoutedWorld(fabric) as world:
        if carrier == "slice":
            world.result(world.add_slice("other", members=["h1", "h2", "h3"], rate="9M"))
        elif carrier == "wider":
            reserve(world, "other", mbit=9, gateways=["h3"])
        else:
            match = {"dst_ip": "0.0.0.0/0"} if carrier == "prefix" else {}
            reserve(world, "other", dst="h3", mbit=9, match=match)
        if carrier == "intents":
            reserve(world, "onward", src="h3", mbit=9)
        talk(world, "h3")
        reserve(world, "a", match={"proto": "udp"})
        talk(world, "h3")
        assert world.intents["a"].state == "active"
        packet = {"ipv4_src": world.address("h1"), "ipv4_dst": world.address("h2"), "ip_proto": 17}
        for ends in (("h1", "h3"), ("h3", "h2")):
            [(_, _, meters)] = world.trace(*ends, **packet)
            assert promises.reserved_rate(meters) == 5000


def test_a_slice_is_not_active_while_its_members_talk_by_an_outsider(ring):
    ring.result(ring.add_slice("a", members=["h1", "h2"], rate="5M"))
    ring.result(ring.add_slice("tcp", members=["h1", "h2"], rate="5M", match={"proto": "tcp"}))
    for _ in range(5):
        ring.emit("h5", "h3", from_h1(ring), posing_as="h1")
        ring.run(0.2)
    assert ring.slice("a").state == "active"
    talk(ring, "h3")
    assert (ring.slice("a").state, ring.slice("tcp").state) == ("installing", "active")
    assert ring.slice("a").reason.startswith("h1 sends to h2 by h3, which is not a member")
    ring.result(ring.change_slice("a", members={"h3": {"send": "5M", "receive": "5M"}}))
    talk(ring, "h3", seconds=61)
    assert ring.slice("a").state == "active"


def test_without_forwarding_an_intent_between_subnets_is_told_to_name_its_routers():
    with RoutedWorld("ring,4", forwarding=False) as world:
        # h4 moves to another subnet, and its old address passes to h3.
        for host, address in (("h3", world.address("h4")), ("h4", "10.0.1.4")):
            world.network.node_attributes[host]["ip"] = address
            world.speak(world.port_of(host), arp_from(world.address(host, "mac"), address))
        world.run(2)
        reserve(world, "near")
        reserve(world, "far", dst="h4")
        reserve(world, "told", src="h2", dst="h4", gateways=["h3"])
        version = world.engine.version
        said = {id: intent_document(version, s)["warnings"] for id, s in world.intents.items()}
        assert [id for id in said if "name it in gateways" in str(said[id])] == ["far"]


@pytest.mark.parametrize("routers", [(), ("h3",)])
def test_forged_packets_neither_move_an_intent_nor_take_active_from_it(ring, routers):
    reserve(ring, "a")
    talk(ring, *routers)
    before, told = ring.intents["a"].intent, len(ring.process.events)
    # h5 and h4 forward for each other, and pose as the sender, as a router and as its far side.
    ring.routes[("h4", *from_h1(ring)[2:4])] = "h5", "h2"
    for _ in range(8):
        for to, posing_as in (("h4", "h1"), ("h4", None), ("h2", None), ("h2", "h3"), ("h3", None)):
            ring.emit("h5", to, from_h1(ring), posing_as=posing_as)
        ring.run(0.4)
    assert (ring.intents["a"].intent, ring.intents["a"].state) == (before, "active")
    assert not [data for type, data in ring.process.events[told:] if type == "intent"]


def test_a_sender_cannot_book_the_link_of_a_host_that_does_not_forward(ring):
    reserve(ring, "a")
    for _ in range(25):
        ring.emit("h1", "h4", from_h1(ring))
        ring.run(0.1)
    status = ring.intents["a"]
    assert status.state == "installing"
    assert status.reason == "its traffic goes to h4, which is not seen to pass it on"
    assert ring.crossings("a") == [("h1", "h2")]
    ring.run(61)
    assert ring.intents["a"].state == "active"


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        ({"mbit": 93, "src": "h4", "dst": "h3"}, "no path has room"),
        ({"src": "h3", "match": {"dscp": 1}}, "neither is the narrower"),
    ],
)
def test_following_takes_nothing_from_another_intent_however_low_its_priority(ring, other, reason):
    reserve(ring, "other", priority=-1, **other)
    reserve(ring, "a", priority=9)
    before = ring.intents["other"]
    talk(ring, "h3")
    assert ring.intents["other"] == before
    assert ring.intents["a"].state == "installing" and reason in ring.intents["a"].reason
    assert ring.crossings("a") == [("h1", "h2")]
    ring.result(ring.remove("other"))
    talk(ring, "h3", seconds=3)
    assert (ring.intents["a"].state, len(ring.crossings("a"))) == ("active", 2)


def test_a_routers_port_has_one_guarantee_for_both_directions(ring):
    share = min(ring.engine.version.stars[0].send.values())
    request = {"src": "h1", "dst": "h2", "view": "star", "bidirectional": True, "gateways": ["h3"]}
    with pytest.raises(Refused) as refused:
        ring.result(ring.add({**request, "rate_bps": share}))
    most = refused.value.details["max_rate_bps"]
    assert share // 2 <= most < share
    ring.result(ring.add({**request, "rate_bps": most}))


def test_traffic_on_two_ways_at_once_keeps_the_intent_from_active(ring):
    reserve(ring, "a")
    ring.route("h1", "h2", "h3")
    states = []
    for _ in range(120):
        ring.emit("h1", "h3", from_h1(ring))
        ring.emit("h1", "h2", from_h1(ring))
        ring.run(0.1)
        states.append(ring.intents["a"].state)
    assert set(states[30:]) == {"installing"}
    assert ring.intents["a"].intent.revision < 16


def test_an_intent_across_a_nat_is_not_active(ring, monkeypatch):
    def translate(host, datagram, payload, hops):
        if host == "h3":
            ring.emit("h3", "h2", datagram._replace(source=ring.address("h3")), payload)

    monkeypatch.setattr(ring, "receive", translate)
    reserve(ring, "a")
    talk(ring, "h3")
    assert ring.intents["a"].state == "installing"
    assert ring.intents["a"].reason == "its traffic goes to h3, which translates its addresses"


def test_an_intent_outlives_its_router_if_the_traffic_does(ring):
    reserve(ring, "a")
    talk(ring, "h3")
    ring.set_ports([ring.port_of("h3")], False)
    ring.settle()
    assert ring.intents["a"].state == "suspended"
    talk(ring)
    assert (ring.intents["a"].state, ring.crossings("a")) == ("active", [("h1", "h2")])


def test_an_address_that_passes_to_another_host_leaves_the_intent(ring):
    reserve(ring, "a", gateways=["h3"])
    old, attributes = ring.address("h1"), ring.network.node_attributes
    attributes["h1"]["ip"], attributes["h5"]["ip"] = "10.0.0.77", old
    for host in ("h1", "h5"):
        ring.speak(ring.port_of(host), arp_from(ring.address(host, "mac"), ring.address(host)))
    ring.run(2)
    [(_, _, meters)] = ring.trace("h3", "h2", ipv4_src=old, ipv4_dst=ring.address("h2"))
    assert promises.reserved_rate(meters) == 0
    talk(ring, "h3")
    assert ring.intents["a"].intent.ways[0].pairs == (("10.0.0.77/32", "10.0.0.2/32"),)


def test_an_intent_follows_its_host_to_a_new_mac(ring):
    reserve(ring, "a")
    ring.network.node_attributes["h2"]["mac"] = "02:00:00:00:00:99"
    ring.speak(ring.port_of("h2"), arp_from("02:00:00:00:00:99", ring.address("h2")))
    talk(ring, seconds=2)
    [(_, _, meters)] = ring.trace("h1", "h2")
    assert (ring.intents["a"].state, promises.reserved_rate(meters)) == ("active", 5000)


@pytest.mark.parametrize("source", ["10.0.0.1", "10.0.0.66"])
def test_addresses_that_only_the_router_knows_are_asked_for(ring, source):
    reserve(ring, "a")
    ring.network.node_attributes["h1"]["ip"] = source
    ring.network.node_attributes["h2"]["ip"] = "10.0.0.77"
    talk(ring, "h3", seconds=1)
    assert ring.intents["a"].intent.ways[0].pairs == ((f"{source}/32", "10.0.0.77/32"),)


def test_an_address_that_a_prefix_covers_is_not_asked_for(ring):
    reserve(ring, "a", match={"dst_ip": "10.9.0.0/16"})
    ring.network.node_attributes["h2"]["ip"] = "10.9.0.77"
    talk(ring, "h3", seconds=1)
    assert ring.crossings("a") == [("h1", "h3"), ("h3", "h2")]
    assert "10.9.0.77" not in ring.engine.state.hosts.by_address


def test_a_senders_unknown_address_is_asked_for_in_its_vlan(ring, monkeypatch):
    reserve(ring, "a")
    sent = []
    monkeypatch.setattr(ring, "carry", lambda _, outgoing: sent.extend(f for _, f in outgoing))
    ring.emit("h1", "h3", from_h1(ring)._replace(source="10.0.0.77", vlan=10))
    ring.run(0.3)
    assert address_probe("10.0.0.77", ((0x8100, 10),)) in sent


def test_a_router_is_learned_from_the_samples_of_fragments(ring):
    reserve(ring, "a", match={"proto": "udp", "dst_port": 9})
    ring.route("h1", "h2", "h3")
    macs = {"src_mac": ring.address("h1", "mac"), "dst_mac": ring.address("h3", "mac")}
    channel, frame = ring.switches["s1"].channel, udp_frame(from_h1(ring)._replace(**macs), b"")
    channel.say(HiddenFieldsSampled(channel, ring.port_of("h1")[1], frame))
    ring.run(1)
    assert ring.crossings("a") == [("h1", "h3"), ("h3", "h2")]


def test_traffic_that_goes_round_the_named_gateway_is_said_to(ring):
    reserve(ring, "a", dst="h4", match={"dst_ip": "0.0.0.0/0"})
    talk(ring, "h3")
    assert ring.intents["a"].reason == "its traffic goes to h2, without passing h4"


def test_an_intent_to_another_subnet_warns_of_a_router_on_its_senders_own_port(ring):
    def said(id):
        return str(intent_document(ring.engine.version, ring.intents[id])["warnings"])

    ring.speak(ring.port_of("h4"), arp_from("02:00:00:00:00:04", "10.0.1.4"))
    ring.run(0.2)
    reserve(ring, "near")
    reserve(ring, "far", dst="10.0.1.4")
    assert "router" not in said("far")
    ring.speak(ring.port_of("h1"), arp_from("02:00:00:00:00:01", "10.0.0.254"))
    ring.run(0.2)
    assert "router" not in said("near")
    assert "if their router is on h1's own port" in said("far")


@pytest.mark.parametrize("is_sender", [False, True])
def test_an_intent_from_a_virtual_router_warns_of_its_other_mac(ring, is_sender):
    ring.speak(ring.port_of("h3"), arp_from("00:00:5e:00:01:07", "10.0.0.254"))
    ring.run(0.2)
    reserve(ring, "a", dst="10.0.0.254", match={"dst_ip": "0.0.0.0/0"}, bidirectional=is_sender)
    said = str(intent_document(ring.engine.version, ring.intents["a"])["warnings"])
    assert ("10.0.0.254 is a virtual router" in said) == is_sender


def test_mininets_name_for_a_router_stands_for_all_its_legs_only_as_a_gateway(monkeypatch):
    """As in Mininet's linuxrouter.py, nothing but the router joins the switches."""
    monkeypatch.setattr("tests.control.virtual.Declarations", lambda _: Declarations())
    world, reading = RoutedWorld("linear,2,2"), []
    for (dpid, number), host in world.hosts.items():
        is_router = host in ("h2", "h4")
        address = world.network.node_attributes[host]["ip"] = f"10.{dpid}.0.{1 if is_router else 9}"
        names = ("r", f"r-eth{dpid}") if is_router else (host, f"{host}-eth0")
        port = world.switches[f"s{dpid}"].ports[number]
        reading.append(Interface(port.name, port.mac, None, host=MininetHost(*names, (address,))))
    with world:
        world.post(MachineRead(tuple(reading)))
        world.link_down("s1", "s2")
        world.run(1)
        with pytest.raises(Refused, match=r"no usable links lead from h1 to h3 .* in gateways"):
            reserve(world, "a", dst="h3")
        reserve(world, "a", dst="h3", gateways=["r"])
        assert world.intents["a"].intent.ways[0].routers == (("r", "r-eth2"),)
        reserve(world, "b", dst="r")
        said = {id: intent_document(world.engine.version, world.intents[id]) for id in "ab"}
        assert "several interfaces" not in str(said["a"]["warnings"])
        assert "traffic by r-eth2 is not covered" in said["b"]["warnings"][-1]


@pytest.mark.parametrize(
    ("fields", "error", "said"),
    [
        ({"gateways": ["h1"]}, Refused, "h1 and h1 are on the same port"),
        ({"gateways": ["h3", "h4", "h3", "h4"]}, Refused, "from h3 to h4 twice"),
        ({"gateways": ["h3"], "match": {"dst_ip": "fd00::/8"}}, Refused, "no known addresses"),
        ({"gateways": [["h3"]]}, BadInput, "gateways"),
        ({"gateways": ["h3"], "path": ["x"]}, BadInput, "takes no gateways"),
        ({"match": {"dst_ip": "10.1.2.3/8"}}, BadInput, "write 10.0.0.0/8 for the prefix"),
        ({"match": {"dst_ip": "h2"}}, BadInput, "use an IP address, or a prefix"),
        ({"match": {"dst_ip": "::/0", "src_ip": "0.0.0.0/0"}}, BadInput, "both be IPv4"),
    ],
)
def test_what_cannot_be_meant_is_refused_with_its_cause(ring, fields, error, said):
    with pytest.raises(error, match=said):
        reserve(ring, "a", **fields)
    assert not ring.intents


def test_the_rate_that_a_refusal_offers_fits_where_both_ways_pass_one_router(ring):
    both_ways = {"gateways": ["h3"], "bidirectional": True}
    with pytest.raises(Refused) as refused:
        reserve(ring, "a", mbit=200, **both_ways)
    assert refused.value.details["max_rate_bps"] == 47.5 * M
    reserve(ring, "a", rate_bps=47_500_000, **both_ways)
