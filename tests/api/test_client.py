import contextlib
import http.server
import json
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import pytest

from ryu_vswitch.api.transport import base_url
from ryu_vswitch.client import Client, Denied, Unreachable
from ryu_vswitch.errors import BadInput, NotFound, NotLeader, Outdated, Refused, VSwitchError
from ryu_vswitch.lab import wait_for
from tests.api.served import many, serving


@pytest.fixture
def client(api):
    with Client(api.url) as client:
        yield client


@contextlib.contextmanager
def stand_in(answer):
    """A server in front of a controller. `answer(request)` gives a status and a document, or None
    to hang up."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def respond(self):
            self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if given := answer(self):
                self.send_response(given[0])
                self.end_headers()
                self.wfile.write(json.dumps(given[1]).encode())

        do_GET = do_POST = do_DELETE = respond

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def standby_of(leader):
    return stand_in(lambda _: (503, {"detail": "this is a standby", "leader": leader}))


def test_failures_are_the_projects_errors_with_their_details(client):
    with pytest.raises(Refused) as refusal:
        client.add("h1", "h2", "1Gbps")
    added = client.add("h1", "h2", refusal.value.details["max_rate_bps"])
    with pytest.raises(BadInput, match="no unit"):
        client.change(added["id"], "5")
    with pytest.raises(Outdated):
        client.remove(added["id"], revision=added["revision"] + 1)
    with pytest.raises(Outdated):
        client.add("h3", "h4", "1M", version=client.view()["version"] - 1)
    client.remove(added["id"], revision=added["revision"])
    with pytest.raises(NotFound):
        client.remove(added["id"])


def test_a_long_list_is_read_page_by_page(client):
    added = client.add_batch(many(1001, id=None))
    assert [each["id"] for each in client.intents(src="h1")] == [each["id"] for each in added]


def test_threads_share_a_client(client):
    with ThreadPoolExecutor(8) as pool:
        added = list(pool.map(lambda n: client.add("h1", "h2", n, match={"dscp": n}), range(1, 40)))
    assert [each["rate_bps"] for each in added] == list(range(1, 40))


def test_a_reservation_outlives_its_ttl_and_ends_with_its_block(client, api):
    with pytest.raises(KeyError), client.reserve("h1", "h2", "5M", ttl=9) as held:
        wait_for(lambda: time.time() > held["expires_at"] + 0.5, "the first ttl to pass")
        assert client.intent(held["id"])["state"] == "active"
        raise KeyError
    assert api.booked() == 0


def test_a_request_whose_answer_is_lost_is_done_once(api):
    methods = []

    def lose_every_other(request):
        answer = api.ask(request.command, request.path, request.body or None)
        methods.append(request.command)
        return None if len(methods) % 2 else (answer.status, answer.json)

    with stand_in(lose_every_other) as url, Client(url) as client:
        added = client.add("h1", "h2", "10M")
        assert api.booked() == 3 * 10_000_000
        client.remove(added["id"])
    assert methods == ["POST", "POST", "DELETE", "DELETE"] and api.booked() == 0


def test_dead_and_standby_addresses_lead_to_the_leader(api, dead_url):
    with standby_of(api.url) as standby, Client([dead_url, standby]) as client:
        assert client.add("h1", "h2", "1M")["state"] == "active"


def test_a_frozen_controller_is_left_for_the_next(api, monkeypatch):
    monkeypatch.setattr("ryu_vswitch.api.pools._SILENCE_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as frozen:
        client = Client([f"127.0.0.1:{frozen.getsockname()[1]}", api.url])
        assert client.add("h1", "h2", "1M")["state"] == "active"


def test_the_token_goes_only_to_addresses_that_the_user_gave():
    seen = []

    def leader(request):
        seen.append(request.headers["Authorization"])
        return (200, {"role": "leader"}) if seen[-1] else (401, {"detail": "no token"})

    with stand_in(leader) as url, standby_of(url) as standby:
        with pytest.raises(Denied, match=f"the leader is {url}"):
            Client(standby, "secret").health()
        assert Client([standby, url], "secret").health() == {"role": "leader"}
    assert seen == [None, "Bearer secret"]


def test_patience_ends_when_nobody_leads():
    with standby_of(None) as standby, pytest.raises(NotLeader):
        Client(standby, patience=0.1).health()


def test_no_controller_and_another_program_are_told_apart(dead_url):
    with pytest.raises(Unreachable, match="no controller answers"):
        Client(dead_url).health()
    with (
        stand_in(lambda _: (404, "<html>")) as url,
        pytest.raises(VSwitchError, match="not answer like"),
    ):
        Client(url).health()


def test_addresses_are_completed_or_refused():
    assert base_url(":9") == base_url("HTTP://127.0.0.1:9/") == "http://127.0.0.1:9"
    assert base_url("https://[::1]") == "https://[::1]:443"
    for address in ("", "ftp://a", "a:b", "http://a/v1", "http://user:word@a", "a b"):
        with pytest.raises(BadInput):
            base_url(address)


def test_events_come_in_order_and_resume(client):
    live = client.events(types=["intent"])
    client.add("h1", "h2", "1M", id="a")
    client.change("a", "2M")
    client.remove("a")
    events = list(islice(live, 3))
    assert [event.data["change"] for event in events] == ["added", "changed", "removed"]
    assert list(islice(client.events(events[0].id, ["intent"]), 2)) == events[1:]
    assert next(client.events(events[0].id, ["view"])).type == "view"


def test_a_client_carries_on_over_a_restart_and_is_told_of_missed_events():
    with serving() as first:
        client = Client(first.url)
        events = client.events(types=["intent"])
        client.health()
    with serving(port=first.port), client:
        with pytest.raises(NotFound):
            client.remove("never-there")
        assert client.add("h1", "h2", "1M")["state"] == "active"
        assert next(events).type == "reset"
