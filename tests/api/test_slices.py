"""Slices through the routes, the client and the command."""

import json
import shlex
import time
from threading import Event

import pytest
from pydantic import TypeAdapter

from ryu_vswitch.api import documents
from ryu_vswitch.cli.main import main
from ryu_vswitch.client import Client
from ryu_vswitch.errors import Outdated, Refused
from ryu_vswitch.intents.slice_request import MAX_MEMBERS
from tests.api.served import intent

M = 10**6
JOB = {"id": "job", "members": ["h1", "h2", "h3"], "rate": "10Mbps"}


def rates(slice):
    return {name: tuple(r // M for r in both.values()) for name, both in slice["members"].items()}


def test_a_slice_from_post_to_delete(api):
    assert api.post("/v1/slices?dry_run=true", JOB).status == 200 and api.booked() == 0
    made = api.post("/v1/slices", JOB)
    assert (made.status, made.headers["Location"]) == (201, "/v1/slices/job")
    assert TypeAdapter(documents.Slice).validate_python(made.json, strict=True) == made.json
    assert api.post("/v1/slices", JOB).status == 201
    assert api.post("/v1/slices", {**JOB, "members": ["h3", "h1", "h2"]}).json == made.json
    assert api.booked() == made.json["booked_bps"] == 100 * M
    assert api.post("/v1/slices", {**JOB, "rate": "1M"}).json["cause"] == "conflict"

    def patch(headers=(), **change):
        return api.ask("PATCH", "/v1/slices/job", change, headers)

    changed = patch(members={"h4": {}, "h2": None, "h1": {"send": "20M"}}).json
    assert rates(changed) == {"h1": (20, 10), "h3": (10, 10), "h4": (10, 10)}
    assert patch({"If-Match": made.headers["ETag"]}, rate="1M").status == 412
    assert patch(members={"h2": None}).status == 404
    assert patch(members={"h3": None, "h4": None}).status == 422
    refused = patch(rate="500M")
    assert (refused.status, refused.json["max_rate_bps"]) == (409, 95 * M)
    assert api.get("/v1/slices").json["slices"] == [changed]
    assert api.get("/v1/slices?state=suspended").json["slices"] == []
    assert api.ask("DELETE", "/v1/slices/job").status == 204 and api.booked() == 0
    assert api.get("/v1/slices/job").json["detail"] == "there is no slice 'job'"


def test_no_route_or_count_for_intents_shows_or_reaches_a_slice(api):
    api.post("/v1/slices", JOB)
    assert api.get("/v1/intents").json["intents"] == []
    health = api.get("/v1/health").json
    assert (health["intents"], health["slices"]) == (0, 1)
    metrics = api.get("/metrics").body.decode()
    assert 'vswitch_intents{state="active"} 0' in metrics
    assert 'vswitch_slices{state="active"} 1' in metrics
    for id in ("job", "slices%2Fjob"):
        for method, body in (("GET", None), ("PATCH", {"rate": "1M"}), ("DELETE", None)):
            assert api.ask(method, f"/v1/intents/{id}", body).status == 404
    assert api.post("/v1/intents", intent(id="job")).status == 201
    assert api.ask("DELETE", "/v1/intents?all=true").json == {"removed": 1}
    assert api.get("/v1/slices/job").json["state"] == "active"


def test_the_client_holds_a_slice_for_a_block(api, monkeypatch):
    # The ttl is too long to lapse on a busy machine, and the wait between renewals is cut short.
    monkeypatch.setattr(Event, "wait", lambda self, s=None, f=Event.wait: f(self, s and s / 6000))
    with Client(api.url) as client:
        events = client.events(types=["slice"])
        members = {"h1": {"send": 4 * M, "receive": "1M"}, "h2": 2 * M, "h3": {}}
        with client.reserve_slice(members, "3M", ttl=3600) as slice:
            assert rates(slice) == {"h1": (4, 1), "h2": (2, 2), "h3": (3, 3)}
            assert [next(events).data["change"] for _ in range(2)] == ["added", "changed"]
            assert client.slice(slice["id"])["expires_at"] > max(slice["expires_at"], time.time())
            with pytest.raises(Refused, match="would belong to both"):
                client.add_slice(("h1", "h2"), M)
        assert client.slices() == []


def test_the_command(api, capsys, tmp_path):
    def run(line, status=0):
        remote = [] if line.startswith("place") else ["--api", api.url]
        assert main([*shlex.split(line), *remote]) == status
        output = capsys.readouterr()
        return json.loads(output.out) if "--json" in line else output.out + output.err

    assert "60 Mbit/s in all" in run("slice add h1 h2 10Mbps --id a --proto udp")
    changed = run("slice set a h1=4M:2M 5M --add h3 --remove h2 --json")
    assert rates(changed) == {"h1": (4, 2), "h3": (5, 5)}
    assert "h1,h3" in run("slice list") and "slice a" in run("drain s1 --dry-run")
    assert all(word in run("slice show a") for word in ("h1 sends 4", "h1 > s1", "conjunction"))
    assert "give a RATE" in run("slice add h1 h2", 2) and "unit" in run("slice add h1 h2 5", 2)
    assert "at most 95 Mbit/s" in run("slice add h2,h4 --rate 1G", 1)
    assert "no slice has the id 'b'" in run("slice rm b a", 2)
    assert run("slice list") == "No slices.\n"

    file = tmp_path / "both.json"
    file.write_text(json.dumps({"slices": [JOB], "intents": [intent()]}))
    assert "slice job: 100 Mbit/s in all" in run(f"place ring,4 {file}")
    assert [len(each) for each in run(f"place ring,4 {file} --json").values()] == [1, 1]


def test_the_largest_slice_may_give_each_member_its_own_rates(api):
    members = {f"nobody{number}": "1Mbps" for number in range(MAX_MEMBERS)}
    answer = api.post("/v1/slices", {"members": members})
    assert answer.status == 404 and "nobody" in answer.json["detail"]


def test_a_slice_that_was_planned_on_an_old_view_is_not_booked(api):
    with Client(api.url) as client:
        old = client.view()["version"]
        client.add("h1", "h2", M)
        with pytest.raises(Outdated):
            client.add_slice(("h3", "h4"), M, version=old)
        assert client.slices() == []
        api.settle()
        slice = client.add_slice(("h3", "h4"), M, version=client.view()["version"])
        assert slice["state"] == "active"
