import pytest

from ryu_vswitch.network import load_network
from ryu_vswitch.topology.declared import Declarations
from ryu_vswitch.topology.frames import Sender
from ryu_vswitch.topology.hosts import MAX_HOSTS_A_PORT, Hosts

HOME, ELSEWHERE = (1, 1), (2, 1)
OWNER = Sender("00:00:00:00:00:01", "10.0.0.1", True)


@pytest.fixture
def hosts():
    known = Hosts(Declarations(load_network("linear,2")))
    known.observe(HOME, "s1-eth1", OWNER, 0)
    return known


def challenge(hosts, answers):
    for _ in range(20):
        for probe in hosts.challenge_round(1):
            assert probe == (HOME, OWNER.address)
            if answers:
                hosts.observe(HOME, "s1-eth1", OWNER, 1)


@pytest.mark.parametrize("answers", [True, False])
@pytest.mark.parametrize("mac", [OWNER.mac, "00:00:00:00:00:02"])
def test_a_mac_or_address_moves_only_if_its_holder_is_silent(hosts, mac, answers):
    hosts.observe(ELSEWHERE, "s2-eth1", OWNER._replace(mac=mac), 1)
    assert hosts.by_address[OWNER.address].port_id == HOME
    challenge(hosts, answers)
    assert hosts.by_address[OWNER.address].port_id == (HOME if answers else ELSEWHERE)


def test_a_name_follows_its_host(hosts):
    hosts.vacate(HOME, 1)
    hosts.observe(ELSEWHERE, "s2-eth1", OWNER, 2)
    assert (hosts.by_name["h1"].port_id, "h2" in hosts.by_name) == (ELSEWHERE, False)


def test_a_quiet_host_is_probed_then_away_then_forgotten(hosts):
    assert hosts.ageing_round(40, 100, {1}) == []
    assert hosts.ageing_round(60, 100, {1}) == [(HOME, OWNER.address)]
    hosts.ageing_round(101, 100, {1})
    assert hosts.by_mac[OWNER.mac].port_id is None
    hosts.ageing_round(202, 100, {1})
    assert not (hosts.by_mac or hosts.by_address or hosts.by_name)


def test_a_port_cannot_fill_the_table(hosts):
    for number in range(1000):
        mac = f"02:00:00:00:{number >> 8:02x}:{number & 255:02x}"
        hosts.observe(ELSEWHERE, "s2-eth1", Sender(mac, None, False), 1)
    assert len(hosts.by_mac) == 1 + MAX_HOSTS_A_PORT


@pytest.mark.parametrize(
    ("port", "answers", "heir"),
    [(HOME, False, True), (HOME, True, False), (ELSEWHERE, False, False)],
)
def test_a_name_passes_to_a_new_mac_only_on_its_port_and_from_a_silent_one(
    hosts, port, answers, heir
):
    other, new = OWNER._replace(address="fe80::1"), OWNER._replace(mac="02:00:00:00:00:09")
    hosts.observe(HOME, "s1-eth1", other, 0)
    hosts.observe(port, f"s{port[0]}-eth9", new, 1)
    for _ in range(20):
        if (HOME, other.address) in hosts.challenge_round(2) and answers:
            hosts.observe(HOME, "s1-eth1", other, 2)
    assert hosts.by_address[OWNER.address].mac == new.mac
    assert hosts.by_name["h1"].mac == (new if heir else OWNER).mac
