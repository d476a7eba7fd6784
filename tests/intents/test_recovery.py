import pytest
from hypothesis import given
from hypothesis import strategies as st

from ryu_vswitch.errors import Refused
from ryu_vswitch.intents.ledger import Ledger
from ryu_vswitch.intents.recovery import rehearse
from tests.intents.fabrics import Desk, build, fabrics

M = 1_000_000


class Fabric(Desk):
    def __init__(self, network):
        super().__init__(network)
        self.whole = network

    def suffer(self, capacities):
        self.recover(self.whole.with_capacities(capacities))
        changed = set(self.registry.changes())
        self.registry.commit()
        self.check()
        return changed

    def lose(self, *switches, capacity=0):
        links = self.whole.links.values()
        return self.suffer({e.id: capacity for e in links if {e.source, e.target} & {*switches}})

    def where(self, id):
        return self.switches(self.registry.intents[id])


def three_ways():
    trunks = [(end, middle, 10 * M) for middle in "uvw" for end in "az"]
    return Fabric(build(trunks, [("h1", "a", 100 * M), ("h2", "z", 100 * M)]))


def test_priority_and_then_age_decide_who_keeps_a_lowered_link():
    fabric = three_ways()
    for id, priority in (("old", 0), ("young", 0), ("vital", 1)):
        fabric.reserve("h1", "h2", 3 * M, id=id, priority=priority, via=["u"])
    assert fabric.lose("u", capacity=6 * M) == {"young"}
    assert "no path has room" in fabric.registry.intents["young"].reason
    assert fabric.lose("u", capacity=3 * M) == {"old"}
    assert fabric.lose() == {"old", "young"}
    assert not fabric.registry.wanting


def test_a_partition_is_told_from_a_lack_of_room():
    fabric = three_ways()
    fabric.reserve("h1", "h2", M, id="x")
    apart = build([], [("h1", "a", 100 * M), ("h2", "z", 100 * M)])
    fabric.recover(apart)
    assert fabric.registry.intents["x"].reason == "no path is left between h1 and h2"


def test_a_backup_takes_over_and_a_new_one_is_booked_or_its_lack_is_told():
    fabric = three_ways()
    fabric.reserve("h1", "h2", 5 * M, id="p", protect=True)
    assert fabric.where("p") == ["a u z", "a v z"]
    fabric.lose("u")
    assert fabric.where("p") == ["a v z", "a w z"]
    fabric.lose("u", "w")
    intent = fabric.registry.intents["p"]
    assert (fabric.where("p"), intent.protected) == (["a v z"], False)
    assert "unprotected" in intent.reason
    fabric.lose("w")
    assert (fabric.where("p"), fabric.registry.intents["p"].reason) == (["a v z", "a u z"], None)


@given(fabrics(), st.randoms(use_true_random=False))
def test_faults_touch_only_those_they_hit_as_a_rehearsal_foretells(network, random):
    fabric = Fabric(network)
    for _ in range(8):
        fields = random.choice([{}, {"protect": True}, {"bidirectional": True}])
        try:
            fabric.reserve(
                *random.sample(network.terminals(), 2), random.randint(1, 2 * M), **fields
            )
        except Refused:
            continue
    before, booked = dict(fabric.registry.intents), dict(fabric.registry.ledger.booked)
    lowered = {id: random.choice([0, M]) for id in random.sample(list(network.links), 3)}
    turns = rehearse(fabric.registry, network.with_capacities(lowered), fabric.scene.resolve, {})
    with pytest.raises(StopIteration) as foretold:
        next(turns)
    assert (fabric.registry.intents, fabric.registry.network) == (before, network)

    short = {id for id, capacity in lowered.items() if booked.get(id, 0) > capacity}
    hit = {i.id for i in before.values() if short & {id for id, _ in i.bookings()}}
    assert fabric.suffer(lowered) <= hit
    assert fabric.registry.intents == foretold.value.value
    assert all(intent.legs or intent.reason for intent in fabric.registry.intents.values())


def test_the_ledger_itself_refuses_to_overbook():
    ledger = Ledger({"a": 10, "b": 10})
    ledger.book([("a", 6)])
    with pytest.raises(Refused):
        ledger.book([("b", 1), ("a", 2), ("a", 3)])
    with pytest.raises(Refused):
        ledger.set_capacities({"a": 5, "b": 10})
    assert (ledger.booked, ledger.free) == ({"a": 6}, {"a": 4, "b": 10})
