import json
from concurrent.futures import ThreadPoolExecutor

import msgpack
import pytest
from prometheus_client.parser import text_string_to_metric_families

from ryu_vswitch.api import examples
from ryu_vswitch.api.etags import intent_tag, names_revision
from tests.api.served import intent, many

MSGPACK = "application/msgpack"


def test_an_intent_is_created_read_resized_and_removed(api):
    created = api.post("/v1/intents", intent())
    assert (created.status, created.json["state"]) == (201, "active")
    assert created.json["paths"][0]["nodes"] == ["h1", "s1", "s2", "h2"]
    url = created.headers["Location"]
    assert api.get(url).json == created.json
    assert api.ask("PATCH", url, {"rate": "30M"}).json["rate_bps"] == 30_000_000
    assert api.booked() == 3 * 30_000_000
    assert api.ask("DELETE", url).status == 204
    assert api.get(url).status == 404
    assert api.booked() == 0


def test_a_refusal_is_a_problem_document_with_the_rate_that_would_fit(api):
    refused = api.post("/v1/intents", intent(rate="1Gbps"))
    assert refused.headers["Content-Type"] == "application/problem+json"
    assert refused.status == refused.json["status"] == 409
    assert refused.json["bottleneck"]["links"]
    assert api.post("/v1/intents", intent(rate=None, rate_bps=refused.json["max_rate_bps"])).ok


def test_a_batch_is_all_or_nothing(api):
    refused = api.post("/v1/intents", [intent(), intent(src="h3", rate="1Gbps")])
    assert (refused.status, refused.json["index"], api.booked()) == (409, 1, 0)
    admitted = api.post("/v1/intents", [intent(id="a"), intent(id="b", src="h3")])
    assert [each["id"] for each in admitted.json["intents"]] == ["a", "b"]


def test_a_repeated_id_books_once_and_other_content_conflicts(api):
    assert [api.post("/v1/intents", intent(id="a")).status for _ in range(2)] == [201, 201]
    assert api.post("/v1/intents", intent(id="a", rate="11M")).status == 409
    assert api.booked() == 3 * 10_000_000


def test_a_dry_run_changes_nothing_and_neither_does_a_mistyped_one(api):
    tried = api.post("/v1/intents?dry_run=true", intent())
    assert tried.status == 200 and tried.json["paths"]
    for query in ("dryrun=true", "dry_run=maybe", "dry_run", "dry_run=true&dry_run=false"):
        assert api.post(f"/v1/intents?{query}", intent()).status == 422
    assert api.booked() == 0
    api.post("/v1/intents", intent(id="a"))
    assert api.ask("PATCH", "/v1/intents/a?dry_run=true", {"rate": "20M"}).ok
    assert api.ask("DELETE", "/v1/intents/a?dry_run=true").status == 422
    assert api.booked() == 3 * 10_000_000


@pytest.mark.parametrize(
    ("body", "status", "said"),
    [
        (intent(rate=50), 422, '"rate": "50Mbps" or "rate_bps"'),
        (intent(colour="red"), 422, "colour: unknown field"),
        (intent(dst="nobody"), 404, "nobody"),
        ([], 422, "a batch has 1 to"),
        (b'{"src": "h1",', 400, "not JSON"),
        (b'{"rate": "1M", "rate": "9G"}', 400, "'rate' is given twice"),
        (b"", 400, "needs a body"),
        (b'{"src": "h1", "dst": "h2", "rate": "1M", "ttl": NaN}', 422, "ttl"),
    ],
)
def test_a_bad_request_names_its_fault(api, body, status, said):
    answer = api.post("/v1/intents", body)
    assert answer.status == status and said in answer.json["detail"]


def test_unknown_routes_and_methods_are_problems_too(api):
    assert api.get("/v2/intents").json["status"] == 404
    assert "star, routing, bandwidth" in api.get("/v1/views/moon").json["detail"]
    wrong = api.ask("PUT", "/v1/intents")
    assert wrong.json["status"] == 405 and "POST" in wrong.headers["Allow"]


@pytest.mark.parametrize("id", ["<b>a b", "100%25", "what?#", "né", "a+b;c"])
def test_an_id_survives_the_trip_through_a_url(api, id):
    location = api.post("/v1/intents", intent(id=id)).headers["Location"]
    assert location.isascii() and api.get(location).json["id"] == id


def test_messagepack_goes_both_ways_for_answers_problems_and_long_lists(api):
    both = {"Content-Type": MSGPACK, "Accept": MSGPACK}
    created = api.post("/v1/intents", msgpack.packb(many(450)), both)
    assert (created.status, created.headers["Content-Type"]) == (201, MSGPACK)
    listed = api.get("/v1/intents").json
    assert msgpack.unpackb(created.body)["intents"] == listed["intents"]
    assert msgpack.unpackb(api.get("/v1/intents", both).body) == listed
    assert msgpack.unpackb(api.post("/v1/intents", b"\xc1", both).body)["status"] == 400
    rather_json = {"Accept": f"{MSGPACK};q=0.5, application/json"}
    assert api.get("/v1/health", rather_json).json["role"] == "leader"


def test_lists_are_filtered_and_paged(api):
    ids = [each["id"] for each in api.post("/v1/intents", many(1100)).json["intents"]]
    api.post("/v1/intents", intent(id="other", src="h3", dst="h4", view="bandwidth"))

    def listed(query):
        page = api.get(f"/v1/intents?{query}").json
        return [each["id"] for each in page["intents"]], page["next"]

    assert listed("") == ([*ids, "other"], None)
    first, after = listed("src=h1&limit=700")
    api.ask("DELETE", f"/v1/intents/{first[-1]}")
    assert first == ids[:700]
    assert listed(f"src=h1&limit=700&after={after}") == (ids[700:], None)
    link = api.get("/v1/intents/other").json["paths"][0]["links"][1]
    for query in ("src=h3", "dst=h4", "view=bandwidth", f"link={link}"):
        assert listed(query) == (["other"], None)
    assert listed("state=suspended") == ([], None)


def test_if_match_guards_an_intent(api):
    old = {"If-Match": api.post("/v1/intents", intent(id="a")).headers["ETag"]}
    assert api.get("/v1/intents/a", {"If-None-Match": old["If-Match"]}).status == 304
    new = api.ask("PATCH", "/v1/intents/a", {"rate": "20M"}, old).headers["ETag"]
    assert api.get("/v1/intents/a", {"If-None-Match": old["If-Match"]}).status == 200
    assert api.ask("PATCH", "/v1/intents/a", {"rate": "30M"}, old).status == 412
    for stale in (old["If-Match"], f"W/{new}", "nonsense", ""):
        assert api.ask("DELETE", "/v1/intents/a", None, {"If-Match": stale}).status == 412
    assert api.ask("PATCH", "/v1/intents/a", {}, {"If-Match": "*"}).json["rate_bps"] == 20_000_000
    either = {"If-Match": f'"x", {api.get("/v1/intents/a").headers["ETag"]}'}
    assert api.ask("DELETE", "/v1/intents/a", None, either).status == 204


@pytest.mark.parametrize("news", [{"borrows": True}, {"reason": "why"}, {"warnings": ["new"]}])
def test_a_readers_copy_is_old_once_any_field_has_changed_but_a_writers_is_not(api, news):
    old = api.post("/v1/intents", intent(id="a")).json
    assert intent_tag(old) != intent_tag({**old, **news})
    assert names_revision(intent_tag(old), {**old, **news})


def test_the_tag_of_a_removed_intent_does_not_fit_its_successor(api):
    old = {"If-Match": api.post("/v1/intents", intent(id="a")).headers["ETag"]}
    api.ask("DELETE", "/v1/intents/a")
    api.post("/v1/intents", intent(id="a", rate="20M"))
    assert api.ask("DELETE", "/v1/intents/a", None, old).status == 412


def test_of_clients_that_planned_on_one_view_only_one_books(api):
    api.settle()
    tag = api.get("/v1/views/bandwidth").headers["ETag"]
    assert api.get("/v1/views/bandwidth", {"If-None-Match": tag}).status == 304
    requests = many(8, view="bandwidth")

    def book(request):
        return api.post("/v1/intents", request, {"If-Match": tag}).status

    with ThreadPoolExecutor(8) as pool:
        statuses = list(pool.map(book, requests))
    assert sorted(statuses) == [201, *[412] * 7]
    assert api.get("/v1/views/bandwidth", {"If-None-Match": tag}).status == 200
    # The winner's retry, had its answer been lost.
    assert book(requests[statuses.index(201)]) == 201


def test_capacity_is_set_and_forgotten(api):
    url = "/v1/ports/s1-eth1/capacity"
    assert "ambiguous" in api.ask("PUT", url, {"capacity": 5}).json["detail"]
    assert api.ask("PUT", url, {"capacity": "2Mbps"}).json["capacity_source"] == "api"
    edges = [e for e in api.get("/v1/topology").json["edges"] if e["source_port"] == "s1-eth1"]
    assert [edge["capacity_bps"] for edge in edges] == [2_000_000]
    assert api.ask("DELETE", url).json["capacity_bps"] == 100_000_000
    slashed = api.ask("PUT", "/v1/ports/Ethernet1%2F1/capacity", {"capacity_bps": 5})
    assert slashed.status == 404 and "Ethernet1/1" in slashed.json["detail"]


def test_a_drain_moves_intents_unless_it_is_a_dry_run(api):
    nodes = api.post("/v1/intents", intent(id="a", dst="h3")).json["paths"][0]["nodes"]
    url = f"/v1/drains/{nodes[2]}"
    assert api.ask("PUT", f"{url}?dry_run=true").json["moved"] == ["a"]
    assert api.get("/v1/intents/a").json["paths"][0]["nodes"] == nodes
    assert api.ask("PUT", url).json["moved"] == ["a"]
    assert nodes[2] not in api.get("/v1/intents/a").json["paths"][0]["nodes"]
    assert api.get("/v1/drains").json == {"drains": [nodes[2]]}
    assert api.ask("DELETE", url).status == 204
    assert api.get("/v1/drains").json == {"drains": []}


def test_metrics_follow_bookings_and_refusals(api):
    def samples():
        families = text_string_to_metric_families(api.get("/metrics").body.decode())
        return [sample for family in families for sample in family.samples]

    def total(name):
        return sum(sample.value for sample in samples() if name in sample.name)

    refusals, installs = total("refusals_total"), total("install_seconds_count")
    api.post("/v1/intents", intent())
    api.post("/v1/intents", intent(src="h3", rate="1Gbps"))
    assert total("refusals_total") == refusals + 1
    assert total("install_seconds_count") == installs + 1
    assert total("link_booked_bps") == 3 * 10_000_000
    states = {s.labels["state"]: s.value for s in samples() if s.name == "vswitch_intents"}
    assert states == {"installing": 0, "active": 1, "suspended": 0, "scheduled": 0}


def test_the_documented_requests_work(api):
    for request in examples.REQUESTS["add_intents"].values():
        assert api.post("/v1/intents", request).status == 201
    for request in examples.REQUESTS["change_intent"].values():
        assert api.ask("PATCH", "/v1/intents/backup", request).status == 200
    for request in examples.REQUESTS["set_capacity"].values():
        assert api.ask("PUT", "/v1/ports/s1-eth2/capacity", request).status == 200


def test_pages_come_with_a_strict_policy_and_need_nothing_from_outside(api):
    for path in ("/", "/static/main.js", "/docs", "/docs/start.js", "/docs/swagger-ui-bundle.js"):
        page = api.get(path)
        policy = page.headers["Content-Security-Policy"]
        assert page.status == 200 and "default-src 'none'" in policy and "unsafe" not in policy
        assert api.get(path, {"If-None-Match": page.headers["ETag"]}).status == 304
    for path in ("/static/../server.py", "/static/%2e%2e/server.py", "/docs/..%2Fserver.py"):
        assert api.get(path).status == 404
    assert json.loads(api.get("/openapi.json").body)["openapi"].startswith("3.1")
