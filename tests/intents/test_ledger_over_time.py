"""The ledger against one that adds up every booking at every instant."""

from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_vswitch.errors import Refused
from ryu_vswitch.intents import timeline
from ryu_vswitch.intents.ledger import Ledger
from ryu_vswitch.intents.window import ALWAYS, BEGUN, NEVER, Window

LAST = 24
# Instant 0 is the present, and nothing changes after the last.
INSTANTS = range(LAST + 2)
LINKS = ("a", "b")


@st.composite
def windows(draw):
    start = draw(st.integers(0, LAST))
    end = draw(st.integers(start + 1, LAST + 1))
    window = Window(start or BEGUN, NEVER if end > LAST else end)
    return ALWAYS if window == ALWAYS else window


rates = st.dictionaries(st.sampled_from(LINKS), st.integers(1, 5), min_size=1)
operations = st.one_of(
    st.tuples(st.just("book"), rates, windows()),
    st.tuples(st.just("book"), rates, windows()),
    st.tuples(st.just("release"), st.integers(0, 99), st.none()),
    st.tuples(st.just("hold"), st.one_of(rates, st.just({})), st.sampled_from("xy")),
    st.tuples(st.just("resize"), st.sampled_from(LINKS), st.integers(1, 25)),
)


class BruteForce:
    def __init__(self):
        self.capacities, self.bookings, self.holds = dict.fromkeys(LINKS, 16), [], {}

    def level(self, link, instant, with_holds=True):
        held = [*self.holds.values()] if instant == 0 and with_holds else []
        booked = [rates for rates, window in self.bookings if window.start <= instant < window.end]
        return sum(rates.get(link, 0) for rates in booked + held)

    def peak(self, link, window, with_holds=True):
        inside = [instant for instant in INSTANTS if window.start <= instant < window.end]
        return max(self.level(link, instant, with_holds) for instant in inside)

    def room(self, link, window):
        return self.capacities[link] - self.peak(link, window)


def apply(ledger, truth, kind, first, second):
    if kind == "book":
        if all(rate <= truth.room(link, second) for link, rate in first.items()):
            ledger.book(first.items(), second)
            truth.bookings.append((first, second))
        else:
            with pytest.raises(Refused):
                ledger.book(first.items(), second)
    elif kind == "release" and truth.bookings:
        booked, window = truth.bookings.pop(first % len(truth.bookings))
        ledger.release(booked.items(), window)
    elif kind == "hold":
        ledger.hold(second, first)
        truth.holds[second] = {}
        truth.holds[second] = {k: min(r, truth.room(k, Window(end=1))) for k, r in first.items()}
    elif kind == "resize":
        capacities = {**truth.capacities, first: second}
        is_short = truth.peak(first, ALWAYS) > second
        assert ledger.beyond(capacities) == [first] * is_short
        if not is_short:
            ledger.set_capacities(capacities)
            truth.capacities = capacities


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.tuples(operations, windows()), min_size=15, max_size=40), st.integers(2, 6))
def test_the_ledger_agrees_with_brute_force(steps, block):
    truth = BruteForce()
    ledger = Ledger(truth.capacities)
    with patch.object(timeline, "_STEPS_IN_A_BLOCK", block):
        for operation, window in steps:
            apply(ledger, truth, *operation)
            assert ledger.free == {link: truth.room(link, ALWAYS) for link in LINKS}
            rooms = {link: truth.room(link, window) for link in LINKS}
            assert dict(ledger.free_during(window)) == ledger.free_copy(window) == rooms
            assert ledger.booked == {k: truth.level(k, 0) for k in LINKS if truth.level(k, 0)}

            levels = [truth.level("a", instant, with_holds=False) for instant in INSTANTS]
            changes = [(t, levels[t]) for t in INSTANTS[1:] if levels[t] != levels[t - 1]]
            assert list(ledger.steps("a", ALWAYS)) == [(BEGUN, levels[0]), *changes]
            peak = truth.peak("a", window, with_holds=False)
            last = max(t for t in INSTANTS if window.start <= t < window.end and levels[t] == peak)
            relief = min((time for time, _ in changes if time > last), default=NEVER)
            assert ledger.next_relief(["a"], window) == relief
        for booked, window in truth.bookings:
            ledger.release(booked.items(), window)
    assert not ledger.has_windows and not any(ledger.without_holds().values())


def test_back_to_back_windows_share_capacity():
    ledger = Ledger({"a": 10})
    ledger.book([("a", 10)], Window(10, 20))
    ledger.book([("a", 10)], Window(20, 30))
    assert ledger.fits([("a", 10)], Window(end=10)) and not ledger.fits(
        [("a", 1)], Window(end=10.1)
    )
    assert (ledger.free, ledger.booked, ledger.expected["a"]) == ({"a": 0}, {}, 0)
    ledger.expect(10.5)
    assert ledger.expected["a"] == 10
