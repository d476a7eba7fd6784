"""Windows through the REST API, the client and the command."""

import shlex
import time
from datetime import datetime, timedelta, timezone

import pytest

from ryu_vswitch.cli.main import build_parser
from ryu_vswitch.cli.times import local_time, window_fields
from ryu_vswitch.client import Client
from ryu_vswitch.errors import BadInput, NotFound, Refused
from tests.api.served import intent

M = 10**6
HOUR = 3600


@pytest.fixture
def berlin():
    """A zone with summer time, spelled out so that it needs no database."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


def sendable(view):
    return next(port["available_send_bps"] for port in view["ports"] if port["hosts"] == ["h1"])


def test_views_dry_runs_and_the_timeline_answer_for_a_window(api):
    start = datetime.now(timezone(timedelta(hours=2))).replace(microsecond=0) + timedelta(hours=1)
    first, last = start.timestamp(), start.timestamp() + HOUR
    with Client(api.url) as client:
        api.settle()
        whole = sendable(client.view())
        booked = client.add("h1", "h2", "30Mbps", id="a", start=start, end=last)
        assert (booked["state"], booked["start"], booked["end"]) == ("scheduled", first, last)
        assert client.intents(state="scheduled") == [booked] and api.booked() == 0
        api.settle()
        assert sendable(client.view(end=start)) == sendable(client.view(start=last)) == whole
        assert sendable(client.view()) == sendable(client.view(start=start)) <= whole - 30 * M
        unescaped = api.get(f"/v1/views/star?start=+10m&end={start.isoformat()}").json
        assert (sendable(unescaped), unescaped["end"]) == (whole, first)

        with pytest.raises(Refused) as refusal:
            client.add("h1", "h3", "70Mbps", start=start, end=last, view="auto", dry_run=True)
        assert refusal.value.details["max_rate_bps"] == 65 * M
        assert refusal.value.details["earliest_start"] == last
        tried = client.add("h1", "h3", "70M", start=timedelta(hours=3), view="auto", dry_run=True)
        assert tried["state"] == "scheduled"

        client.add_slice(["h1", "h3"], "5Mbps", id="job", end=first + 60)
        sent, received = client.timeline("h1")["links"]
        assert [(step["start"], step["free_bps"] // M) for step in sent["steps"][1:]] == [
            (first, 60),
            (first + 60, 65),
            (last, 95),
        ]
        assert [(b["kind"], b["id"], b["booked_bps"] // M) for b in sent["bookings"]] == [
            ("slice", "job", 5),
            ("intent", "a", 30),
        ]
        assert (sent["source"], received["target"]) == ("h1", "h1")
        assert client.timeline(sent["id"], start=last)["links"][0]["bookings"] == []
        for name in ("h99", "host"):
            with pytest.raises(NotFound):
                client.timeline(name)
        with pytest.raises(BadInput, match="no offset"):
            client.view(start=datetime(2031, 1, 1))


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ({"start": "2031-01-01T02:00:00"}, "no offset"),
        ({"start": "+2h", "end": "+1h"}, "not after the start"),
        ({"end": "2020-01-01T00:00:00Z"}, "wholly past"),
        ({"start": 1_900_000_000_000}, "milliseconds"),
    ],
)
def test_a_bad_window_is_a_422_that_names_its_field(api, times, cause):
    assert api.ask("POST", "/v1/intents", intent(id="a")).ok
    query = "&".join(f"{name}={value}" for name, value in times.items())
    for reply in (
        api.ask("POST", "/v1/intents", intent(src="h3", **times)),
        api.ask("PATCH", "/v1/intents/a", times),
        api.ask("POST", "/v1/slices", {"members": ["h1", "h2"], "rate": "1M", **times}),
        api.get(f"/v1/views/routing?{query}"),
    ):
        assert reply.status == 422 and cause in reply.json["detail"]
        assert reply.json["errors"][0]["field"] in times


def test_the_command_reads_and_shows_local_times(run, berlin):
    year = datetime.now().year + 1
    shown = run(f"intent add h1 h2 90M --id a --view auto --start '{year}-07-01 02:00' --for 2h")
    assert f"{year}-07-01 02:00:00+02:00" in shown and f"{year}-07-01 04:00:00+02:00" in shown
    assert f"scheduled from {year}-07-01 02:00:00+02:00" in run("intent list --state scheduled")
    refused = run(f"intent add h1 h3 20M --start {year}-07-01T01:00Z --end 05:00", 1)
    assert f"it fits is {year}-07-01 04:00:00+02:00" in refused
    longer = run("intent set a --for 3h --json")
    assert longer["end"] - longer["start"] == 3 * HOUR
    assert f"{year}-07-01 05:00:00+02:00  0 bit/s" in run("timeline s1-eth1")
    assert f"holds from {year}-07-02 00:00:00+02:00" in run(f"view --start {year}-07-02")
    assert run("intent set a --start now --end never --json")["state"] == "active"

    soon = run("slice add h3 h4 5M --id job --start +10m --for 1h --json")
    assert soon["start"] - soon["created_at"] == pytest.approx(600, abs=0.01)
    assert local_time(soon["start"] + 60) in run("slice set job --for 1m")
    assert "20 GB" in run("intent add h2 h1 --volume 20GB --end +1d")
    assert "the earliest finish is" in run("intent add h4 h1 --volume 20TB --end 07:00", 1)
    assert "is not a time" in run("intent add h1 h2 1M --start 25:00", 2)


@pytest.mark.parametrize(
    ("options", "start", "end"),
    [
        ("--start 02:00 --end 03:00", "10-31 02:00:00+02:00", "10-31 03:00:00+01:00"),
        ("--start 22:00 --end 6:30", "10-30 22:00:00+02:00", "10-31 06:30:00+01:00"),
        ("--start 22:00 --for 8h", "10-30 22:00:00+02:00", "10-31 05:00:00+01:00"),
        ("--start 'tomorrow 22:00' --end 22:00", "10-31 22:00:00+01:00", "11-01 22:00:00+01:00"),
    ],
)
def test_a_time_of_day_is_the_next_one_even_as_the_clocks_change(
    berlin, monkeypatch, options, start, end
):
    noon = datetime.fromisoformat("2027-10-30T12:00+02:00").timestamp()
    monkeypatch.setattr(time, "time", lambda: noon)
    fields = window_fields(
        build_parser("timeline").parse_args(shlex.split(f"timeline x {options}"))
    )
    assert [*map(local_time, fields.values())] == [f"2027-{start}", f"2027-{end}"]
