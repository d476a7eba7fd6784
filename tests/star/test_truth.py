"""The star never lies: whatever fits its figures is routed, in whole bit/s."""

import itertools
import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_vswitch.network import load_network
from ryu_vswitch.star import (
    Demand,
    best_star,
    check_certificate,
    quick_star,
    residual_star,
    route_batch,
)
from tests.star.fabrics import (
    M,
    assert_routed,
    assert_simple_path,
    book_at_random,
    fabric,
    fabrics,
    filling_batch,
)
from tests.star.loads import shares
from tests.star.oracles import assert_template_fits

builders = st.sampled_from([quick_star, best_star])
seeds = st.integers(0, 2**32)


def assert_certified(network, star, free):
    proof = json.loads(json.dumps(star.certificate(free)))
    assert check_certificate(network.with_capacities(free), proof) == star.available(free)


def assert_full_batches_are_routed(network, star, free, rng):
    available = star.available(free)
    for port in network.ports():
        for link, figures, guaranteed in zip(port[3:], available, (star.send, star.receive)):
            booked = network.links[link].capacity - free[link]
            assert 0 <= figures[port.name] <= max(0, guaranteed[port.name] - booked)
    for style in ("farthest", "random", "scattered"):
        batch = filling_batch(network, star, available, rng, style)
        routed = route_batch(network, free, [Demand(*demand) for demand in batch], [star])
        assert_routed(network, free, batch, routed)


@settings(max_examples=30)
@given(fabrics(), builders, seeds)
def test_no_traffic_within_the_figures_overloads_the_template(network, build, seed):
    star = build(network)
    proven = check_certificate(network, json.loads(json.dumps(star.certificate())))
    assert proven == (star.send, star.receive) == star.available(network.capacities())
    for pair in itertools.permutations(network.terminals(), 2):
        for path, _ in star.template(*pair):
            assert_simple_path(network, path, *pair)
    assert_template_fits(network, star, proven, network.capacities())
    free = book_at_random(network, random.Random(seed), 3)
    assert_template_fits(network, star, star.available(free), free)
    assert_certified(network, star, free)


@settings(max_examples=70)
@given(fabrics(), builders, seeds)
def test_batches_that_fill_what_is_available_are_routed(network, build, seed):
    star, rng = build(network), random.Random(seed)
    for bookings in (0, 1, 4):
        assert_full_batches_are_routed(network, star, book_at_random(network, rng, bookings), rng)


@settings(max_examples=40)
@given(fabrics(), seeds)
def test_a_residual_star_is_no_less_fair_and_stays_true(network, seed):
    star, rng = best_star(network), random.Random(seed)
    for _ in range(2):
        free = book_at_random(network, rng, 3)
        before, star = shares(network, star, free), residual_star(network, star, free)
        assert min(shares(network, star, free), default=0) >= 0.99 * min(before, default=0) - 1e-3
        for later in (free, book_at_random(network, rng, 3)):
            assert_full_batches_are_routed(network, star, later, rng)
            assert_certified(network, star, later)


@pytest.mark.parametrize(
    ("source", "capacity", "rounds"),
    [
        ("fattree,4", 7, 12),
        ("fattree,4", 95_000_001, 12),
        ("fattree,6", 10**11 + 1, 2),
        ("fattree,8", 95_000_001, 1),
        ("leafspine,6,3,3", 1001, 6),
        ("ring,4", 101, 6),
    ],
)
def test_fabrics_with_no_room_to_spare_take_odd_rates(source, capacity, rounds, monkeypatch):
    if rounds < 3:
        # The even spread must fit by itself. Looking for fewer paths would take seconds here.
        monkeypatch.setattr("ryu_vswitch.star.batch._SECONDS_FOR_FEWER_PATHS", 0)
    network, rng = load_network(source, capacity), random.Random(0)
    star = best_star(network)
    for done in range(rounds):
        assert_full_batches_are_routed(network, star, book_at_random(network, rng, done % 3), rng)


def test_a_clos_of_parallel_links_is_at_line_rate_and_takes_odd_rates():
    links = [(f"leaf{a}", f"spine{b}", M + 1) for a in range(5) for b in range(3)] * 2
    network = fabric(links, [(f"leaf{a}", M + 1) for a in range(5)] * 6)
    star = quick_star(network)
    assert set(star.send.values()) == {M + 1}
    for seed in range(5):
        assert_full_batches_are_routed(network, star, network.capacities(), random.Random(seed))
