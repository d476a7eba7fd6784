"""Admission over time, against trying every start and every rate."""

import math
from collections import Counter
from contextlib import suppress

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_vswitch.errors import BadInput, Refused
from ryu_vswitch.intents import place, scheduling
from ryu_vswitch.intents.request import IntentRequest, parse
from ryu_vswitch.intents.times import format_time, parse_duration, parse_time, parse_volume
from ryu_vswitch.network import load_network
from tests.intents.fabrics import Desk, build, fabrics

NOW, LAST = 1_800_000_000, 12
INSTANTS = range(NOW, NOW + LAST + 1)
QUICK = settings(max_examples=30, derandomize=True, deadline=None)


def desk_for(network):
    desk = Desk(network)
    desk.scene.now = NOW
    return desk


@st.composite
def requests(draw, network, views=("bandwidth",)):
    src, dst = draw(st.permutations(network.terminals()))[:2]
    start = draw(st.integers(0, LAST - 1))
    end = draw(st.one_of(st.integers(start + 1, LAST), st.integers(start + 1, LAST), st.none()))
    return {
        "src": src,
        "dst": dst,
        "rate_bps": draw(st.sampled_from([400_000, 1_000_000, 1_700_000, 3_000_000])),
        "start": NOW + start,
        "end": end and NOW + end,
        "view": draw(st.sampled_from(views)),
        "split": draw(st.sampled_from(["auto", "never"])),
    }


def loads_at(desk, instant):
    load = Counter()
    for intent in desk.registry.intents.values():
        if intent.window.start <= instant < intent.window.end:
            for path, rate in (branch for leg in intent.legs for branch in leg.branches):
                load.update(dict.fromkeys(path, rate))
    return load


def room(desk, start, end):
    loads = [loads_at(desk, t) for t in {start, *INSTANTS} if start <= t < (end or math.inf)]
    links = desk.registry.network.links
    return {id: link.capacity - max(load[id] for load in loads) for id, link in links.items()}


def most(desk, request, start, end):
    """The highest rate throughout a window, by NetworkX."""
    graph, links, rooms = nx.DiGraph(), desk.registry.network.links, room(desk, start, end)
    src, dst = request["src"], request["dst"]
    if request["split"] == "auto":
        for id, free in rooms.items():
            had = graph.get_edge_data(*links[id][1:3], {"capacity": 0})["capacity"]
            graph.add_edge(*links[id][1:3], capacity=had + free)
        return nx.maximum_flow_value(graph, src, dst)
    for id in sorted(rooms, key=rooms.get, reverse=True):
        graph.add_edge(*links[id][1:3])
        if src in graph and dst in graph and nx.has_path(graph, src, dst):
            return rooms[id]
    return 0


def fill(desk, data, views=("bandwidth",)):
    network = desk.registry.network
    for request in data.draw(st.lists(requests(network, views), min_size=6, max_size=12)):
        with suppress(Refused):
            desk.add(request)


def is_never_overbooked(desk):
    return min(room(desk, NOW, None).values()) >= 0


@QUICK
@given(fabrics(most_hosts=3), st.data())
def test_a_window_is_admitted_just_if_it_fits_and_a_refusal_says_what_would(network, data):
    desk = desk_for(network)
    for request in data.draw(st.lists(requests(network), min_size=8, max_size=14)):
        start, end, rate = request["start"], request["end"], request["rate_bps"]
        if (fits := most(desk, request, start, end)) >= rate:
            desk.add(request)
            continue
        with pytest.raises(Refused) as refusal:
            desk.add(request)
        later = (t for t in INSTANTS if t > start)
        free = (t for t in later if most(desk, request, t, end and t + end - start) >= rate)
        assert refusal.value.details["max_rate_bps"] == fits
        assert refusal.value.details["earliest_start"] == next(free, None)
    assert is_never_overbooked(desk)


@QUICK
@given(fabrics(most_hosts=3), st.data(), st.sampled_from([50_000, 400_000, 2_000_000]))
def test_a_transfer_ends_as_soon_as_any_start_and_rate_allow(network, data, volume):
    desk = desk_for(network)
    fill(desk, data)
    request = {**data.draw(requests(network)), "split": "never", "end": NOW + LAST}
    del request["rate_bps"]
    starts = [start for start in INSTANTS if start >= request["start"]]
    ends = [math.inf]
    for start in starts:
        for rate in {most(desk, request, start, until + 1) for until in starts if until >= start}:
            end = start + 1 + 8 * volume / (0.9 * rate) if rate else None
            if end and end < min(ends) and most(desk, request, start, end) >= rate:
                ends.append(end)
    try:
        (transfer,) = desk.add({**request, "volume_bytes": volume})
    except Refused as refusal:
        assert min(ends) > request["end"]
        finish = refusal.details["earliest_finish"] or math.inf
    else:
        start, finish = transfer.window.document().values()
        assert finish <= request["end"] and (finish - start) * transfer.spec.rate > 8 * volume
    assert finish == pytest.approx(min(ends), abs=0.002, rel=0)
    assert is_never_overbooked(desk)


@QUICK
@given(fabrics(most_hosts=3), st.data())
def test_what_the_star_shows_for_a_window_is_admitted_in_it(network, data):
    desk = desk_for(network)
    fill(desk, data, ("star", "star", "auto"))
    window = {"start": NOW + data.draw(st.integers(0, LAST))}
    window["end"] = window["start"] + data.draw(st.integers(1, 4))
    send, receive = map(dict, desk.scene.star().available(room(desk, *window.values())))
    batch, terminal = [], {port.name: port.terminal for port in network.ports()}
    for src, dst in ((a, b) for a in data.draw(st.permutations(sorted(send))) for b in send):
        if src != dst and (rate := min(send[src], receive[dst])):
            send[src], receive[dst] = send[src] - rate, receive[dst] - rate
            batch.append({"src": terminal[src], "dst": terminal[dst], "rate_bps": rate, **window})
    assert all(intent.legs for intent in desk.add(*batch))
    assert is_never_overbooked(desk)


@QUICK
@given(fabrics(most_hosts=3), st.data())
def test_after_a_fault_no_later_booking_keeps_a_present_one_suspended(network, data):
    desk = desk_for(network)
    for request in data.draw(st.lists(requests(network), min_size=2, max_size=2)):
        with suppress(Refused):
            desk.add({**request, "start": NOW})
    fill(desk, data)
    trunks = [e for e in network.links.values() if e.source[0] == e.target[0] == "s"]
    lost = data.draw(st.sampled_from(trunks)).id
    weakened = network.with_capacities({lost: 100_000})
    desk.recover(weakened)
    assert is_never_overbooked(desk)
    for intent in desk.registry.intents.values():
        if not intent.legs:
            start, end = intent.window.start, intent.window.end
            span = (start, end) if intent.window.is_scheduled else (NOW, NOW + 1)
            assert most(desk, intent.spec._asdict(), *span) < intent.spec.rate and intent.reason


def test_on_a_crowded_calendar_the_search_is_cut_short_and_its_answer_still_fits(monkeypatch):
    monkeypatch.setattr(scheduling, "_EXACT_STARTS", 5)
    monkeypatch.setattr(scheduling, "_EXACT_RATES", 5)
    desk = desk_for(build([], [("h1", "s1", 10**6), ("h2", "s1", 10**6)]))
    for start in range(NOW + 1, NOW + 300, 3):
        desk.reserve("h1", "h2", 10**6, start=start, end=start + 2)
    with pytest.raises(Refused) as refusal:
        desk.reserve("h1", "h2", 1, end=NOW + 2)
    start = refusal.value.details["earliest_start"]
    assert NOW + 300 <= start < NOW + 700
    desk.reserve("h1", "h2", 1, start=start, end=start + 2)
    (transfer,) = desk.add({"src": "h1", "dst": "h2", "volume": "1 MB", "end": "+1d"})
    assert NOW + 300 <= transfer.window.start < NOW + 1000


def test_a_file_is_placed_with_its_windows():
    both = [
        {"src": "h1", "dst": "h2", "rate": "90M", **w} for w in ({"end": "+1h"}, {"start": "+1h"})
    ]
    first, second = place(load_network("linear,2"), both)
    assert (first["state"], second["state"], first["end"]) == (
        "active",
        "scheduled",
        second["start"],
    )


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"start": "2030-05-01T02:00:00"}, "start: .* has no offset"),
        ({"start": "02:00"}, "has no offset"),
        ({"end": "2030-05-01"}, "end: .* has no offset"),
        ({"start": "2030-02-30T02:00:00Z"}, "is not a time"),
        ({"start": "0001-01-01T00:00:00+23:00"}, "is not a time"),
        ({"start": "soon"}, "is not a time"),
        ({"start": True}, "text or a number"),
        ({"start": "+10 minutes"}, "not a length of time"),
        ({"start": NOW * 1000}, "milliseconds"),
        ({"start": 10**400}, "milliseconds"),
        ({"start": str(NOW * 1000)}, "milliseconds"),
        ({"start": 600}, r"write \"\+10m\""),
        ({"start": math.nan}, "start: "),
        ({"start": NOW + 20, "end": "+10s"}, "not after the start"),
        ({"start": NOW + 20, "end": NOW + 20}, "not after the start"),
        ({"start": NOW - 20, "end": NOW}, "wholly past"),
        ({"end": "+11000d"}, "more than 10 years"),
        ({"start": 2 * NOW}, "more than 10 years"),
        ({"volume": "1 GB", "end": "+1h"}, "only one of"),
        ({"rate": None, "volume": "1 GB"}, 'needs an "end"'),
        ({"rate": None, "volume": "1 Gb", "end": "+1h"}, "may mean bits"),
        ({"rate": None, "volume": 1000, "end": "+1h"}, "volume_bytes"),
        ({"rate": None, "volume": "0 GB", "end": "+1h"}, "above zero"),
    ],
)
def test_a_bad_time_or_volume_is_named(fields, cause):
    with pytest.raises(BadInput, match=cause):
        spec = parse(IntentRequest, {"src": "h1", "dst": "h2", "rate": "1M", **fields}).to_spec()
        spec.timing.window(NOW)


def test_times_and_volumes_as_people_write_them():
    for text in ("2027-01-15T08:00:00Z", "2027-01-15 10:00+02:00", "2027-01-15t02:30:00-0530"):
        assert parse_time(text).at(0) == NOW
    assert format_time(parse_time("2027-01-15T08:00:00.25z").at(0)) == "2027-01-15T08:00:00.250Z"
    assert [parse_time(text).at(NOW) - NOW for text in ("now", "+90", "+1h30m")] == [0, 90, 5400]
    assert parse_duration("1d 1.5h") == 91800
    assert [*map(parse_volume, ("20 GB", "1.5KiB", "7 bytes", "2gb"))] == [2e10, 1536, 7, 2e9]
