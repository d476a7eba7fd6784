import copy

import pytest

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network import load_network
from ryu_vswitch.reduction import reduce, tradeoff, upgrade
from ryu_vswitch.reduction.contraction import Contraction
from ryu_vswitch.reduction.greedy.lookahead import Lookahead
from tests.reduction.oracles import (
    all_paths,
    assert_carried,
    build,
    fill,
    five_edges,
    seeded_networks,
)

DENSE = {"most_switches": 9, "extra_links": 12, "capacities": (1, 2, 3, 5)}


@pytest.mark.parametrize("kind", ["routing", "bandwidth"])
@pytest.mark.parametrize("new_links", [False, True])
def test_the_upgraded_network_carries_whatever_its_view_accepts(kind, new_links):
    for rng, network in seeded_networks(200, most_switches=9):
        budget = rng.choice([None, 2, 10, 30])
        added, upgraded, view, steps = upgrade(network, budget, kind=kind, new_links=new_links)
        before = network.capacities()
        assert new_links or upgraded.links.keys() == before.keys()
        for name, link in upgraded.links.items():
            assert link.capacity == before.get(name, 0) + added.get(name, 0)
        assert steps[-1] == (sum(added.values()), len(view.network.nodes), len(view.network.links))
        assert budget is None or steps[-1].added <= budget
        lifted = view.lift(fill(rng, all_paths(view.network), view.network.capacities()))
        assert_carried(upgraded, [b for each in lifted for b in each], upgraded.capacities())


@pytest.mark.parametrize("measure", ["nodes", "edges", "both"])
@pytest.mark.parametrize(
    ("kind", "rules"),
    [("bandwidth", "sound"), ("bandwidth", "published"), ("routing", "published")],
)
def test_without_a_budget_it_ends_at_a_star(kind, rules, measure):
    for _, network in seeded_networks(60, **DENSE):
        result = upgrade(network, kind=kind, rules=rules, measure=measure, new_links=True)
        assert len(result.view.network.switches()) == 1
        assert result.steps[-1].edges == len(result.view.network.links)


def test_reducing_an_upgraded_fabric_afresh_finds_the_star():
    for _, network in seeded_networks(300, ["duplex", "lopsided"], **DENSE):
        before = network.capacities()
        added = tradeoff(network)
        upgraded = network.with_capacities({name: before[name] + added[name] for name in added})
        assert len(reduce(upgraded, "bandwidth", plan_capacity=False).network.switches()) == 1


def test_links_hidden_earlier_are_widened_too_unless_the_rules_are_as_published():
    chain = build([("s", "a", 10), ("a", "b", 2), ("b", "c", 2), ("c", "d", 10)])
    assert list(tradeoff(chain).values()) == [8, 8]
    assert list(upgrade(chain, rules="published").added.values()) == [8]
    assert tradeoff(chain, budget=15) == {}


def test_the_best_ratio_goes_first():
    links = [("a", "b", 9), ("b", "c", 1)]
    links += [(f"h{switch}{at}", switch, 5) for switch in "abc" for at in (1, 2)]
    result = upgrade(build(links, duplex=True), budget=19)
    assert result.view.members["a"] == ("a", "b") and result.steps[-1].added == 2


def test_a_one_way_link_may_need_a_new_link_back():
    assert len(upgrade(five_edges()).view.network.switches()) == 2
    result = upgrade(five_edges(), new_links=True)
    assert [result.network.links[name][1:4] for name in result.added] == [("v", "u", 1)]


@pytest.mark.parametrize("kind", ["routing", "bandwidth"])
@pytest.mark.parametrize("rules", ["sound", "published"])
def test_the_lookahead_predicts_what_merging_a_copy_does(kind, rules):
    tried = agreed = 0
    for _, network in seeded_networks(60, **DENSE):
        state = Contraction(network, kind, rules)
        state.contract()
        for tail, others in state.neighbours.items():
            for head in (other for other in others if other in state.successors[tail]):
                trial = copy.deepcopy(state, {id(network): network})
                trial.widen(tail, head, state.shortfall(tail, head))
                trial.merge(tail, head)
                trial.contract(tail)
                nodes = len(state.successors) - len(trial.successors)
                edges = state.count_edges() - trial.count_edges()
                tried += 1
                agreed += Lookahead(state).merging(tail, head) == (nodes, edges)
    # Knock-on merges can exclude each other, and the two may take them in another order.
    assert tried > 50 and agreed >= 0.95 * tried


def test_progress_and_bad_options():
    seen = []
    tradeoff(load_network("fattree,4"), progress=lambda *counts: seen.append(counts))
    assert seen == sorted(seen) and seen[-1] == (19, 19)
    with pytest.raises(BadInput, match="negative"):
        tradeoff(five_edges(), -1)
    with pytest.raises(BadInput, match="nodes, edges, both"):
        tradeoff(five_edges(), measure="size")
