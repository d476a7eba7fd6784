import contextlib
import http.client
import json
import re
import select
import socket

import msgpack
import pytest

from ryu_vswitch.api import limits
from ryu_vswitch.intents.request import MAX_BATCH
from ryu_vswitch.lab import wait_for
from tests.api.served import intent, many, serving

POST = b"POST /v1/intents HTTP/1.1\r\nHost: localhost\r\n"
EVENTS = b"GET /v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n"
SMALL = {"CONNECTIONS": 8, "EVENT_STREAMS": 3, "IDLE_SECONDS": 5.0}
HASTY = {"TRANSFER_SECONDS": 0.4}


@pytest.fixture(scope="module")
def strict():
    with serving(limits=SMALL) as served:
        yield served


@pytest.fixture(scope="module")
def hasty():
    with serving(limits=HASTY) as served:
        yield served


def response_on(connection):
    response = http.client.HTTPResponse(connection)
    response.begin()
    return response


def exchange(served, request):
    with served.connect() as connection:
        connection.sendall(request)
        with response_on(connection) as response:
            return response.status, response.read()


def chunked(*chunks):
    body = b"".join(b"%x\r\n%s\r\n" % (len(chunk), chunk) for chunk in (*chunks, b""))
    return POST + b"Transfer-Encoding: chunked\r\n\r\n" + body


def test_a_large_body_is_refused_announced_or_not(api):
    status, _ = exchange(api, POST + b"Content-Length: 99999999999\r\n\r\n")
    assert status == 413
    assert api.post("/v1/intents", b" " * (4 * limits.BODY_BYTES)).status == 413
    assert exchange(api, chunked(*[b" " * 2**16] * 40))[0] == 413
    body = json.dumps(intent()).encode()
    assert exchange(api, chunked(body[:9], body[9:]))[0] == 201
    assert api.post(
        "/v1/intents?dry_run=true", json.dumps(intent(src="h3")).encode().ljust(limits.BODY_BYTES)
    ).ok


@pytest.mark.parametrize(
    ("body", "media_type", "said"),
    [
        (b"[" * 100_000, "json", "nested"),
        (b"[" * 9 + b"]" * 9, "json", "nested"),
        (b"\x91" * 100_000, "msgpack", "nested"),
        (b"[" + b"[]," * 300_000 + b"1]", "json", "values"),
        (msgpack.packb([[[]] * 1000] * 1000), "msgpack", "values"),
        (b"\xdd\xff\xff\xff\xff", "msgpack", "not MessagePack"),
        (dict.fromkeys(map(str, range(2000))), "json", "fields"),
        (many(MAX_BATCH + 1), "json", "a batch has"),
        (b"9" * 100_000, "json", "not JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_shapes_that_cost_too_much_are_refused(api, body, media_type, said):
    answer = api.post("/v1/intents", body, {"Content-Type": f"application/{media_type}"})
    assert 400 <= answer.status < 500 and said in answer.json["detail"]


@pytest.mark.parametrize(
    "request_",
    [
        POST + b"Content-Length: -1\r\n\r\n",
        POST + b"Content-Length: 2\r\nContent-Length: 3\r\n\r\n{} ",
        POST + b"Content-Length: 2\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
        POST + b"Transfer-Encoding: gzip\r\n\r\n",
        POST + b"Transfer-Encoding: chunked\r\n\r\n" + b"z" * 100_000,
        POST + b"Long: " + b"a" * 100_000 + b"\r\n\r\n",
        b"GET /" + b"a" * 100_000 + b" HTTP/1.1\r\n\r\n",
        b"GET / HTTP/9.9\r\n\r\n",
        POST + b"Many: a\r\n" * limits.HEADERS + b"\r\n",
        POST + (b"Long: " + b"a" * 8000 + b"\r\n") * 9 + b"\r\n",
    ],
    ids=range(10),
)
def test_malformed_http_is_the_clients_fault(api, request_):
    assert exchange(api, request_)[0] in (400, 414, 431)


def test_a_body_cut_short_books_nothing(api):
    body = json.dumps(intent()).encode()
    with api.connect() as connection:
        connection.sendall(POST + b"Content-Length: %d\r\n\r\n" % (len(body) + 5) + body)
        connection.shutdown(socket.SHUT_WR)
        assert response_on(connection).status == 400
    assert api.booked() == 0


def test_requests_sent_together_are_answered_in_turn_and_an_unread_body_ends_them(api):
    health = b"GET /v1/health HTTP/1.1\r\nHost: localhost\r\n\r\n"
    refused = POST + b"Content-Type: image/png\r\nContent-Length: %d\r\n\r\n" % len(health)
    with api.connect() as connection:
        connection.sendall(health + b"HEAD" + health[3:] + refused + health)
        answers = b"".join(iter(lambda: connection.recv(2**16), b""))
    assert re.findall(rb"HTTP/1.1 (\d+)", answers) == [b"200", b"200", b"415"]


def test_a_connection_is_kept_and_100_continue_is_answered(api):
    with api.connect() as connection:
        for request in many(2):
            body = json.dumps(request).encode()
            head = b"Expect: 100-continue\r\nContent-Length: %d\r\n\r\n" % len(body)
            connection.sendall(POST + head)
            assert connection.recv(100).startswith(b"HTTP/1.1 100")
            connection.sendall(body)
            with response_on(connection) as response:
                assert json.load(response)["state"] == "active"


@pytest.mark.parametrize(
    "start", [b"GET /", POST + b"Slow: ", POST + b"Content-Length: 999\r\n\r\n"]
)
def test_a_client_that_drips_is_cut_off(hasty, start):
    with hasty.connect() as connection:
        connection.sendall(start)
        for _ in range(900):
            if select.select([connection], [], [], 0.05)[0]:
                break
            connection.sendall(b"a")
        else:
            pytest.fail("a byte now and then held the connection")
        assert response_on(connection).status == 408


def test_idle_connections_lock_nobody_out_and_end(strict):
    with contextlib.ExitStack() as stack:
        idlers = [stack.enter_context(strict.connect()) for _ in range(3 * SMALL["CONNECTIONS"])]
        assert strict.get("/v1/health").ok
        ended = select.select(idlers, [], [], 0)[0]
        assert len(ended) >= 2 * SMALL["CONNECTIONS"]
        assert [idler.recv(1) for idler in idlers] == [b""] * len(idlers)


def test_event_streams_are_limited_and_one_that_is_not_read_harms_no_one(strict):
    with contextlib.ExitStack() as stack:
        for _ in range(SMALL["EVENT_STREAMS"]):
            connection = stack.enter_context(strict.connect())
            connection.sendall(EVENTS)
            assert stack.enter_context(response_on(connection)).status == 200
        assert exchange(strict, EVENTS)[0] == 503
        assert strict.post("/v1/intents", many(500)).status == 201
    strict.clear()
    wait_for(lambda: strict.ask("HEAD", "/v1/events").ok, "a free stream")


def test_a_client_that_does_not_read_is_cut_off(api):
    quick = {**HASTY, "SLOWEST_BYTES_PER_SECOND": 10**9, "CONNECTIONS": 1}
    with serving(limits=quick) as served, served.connect() as deaf:
        deaf.sendall(b"GET /docs/swagger-ui-bundle.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 50)
        assert deaf.recv(1)

        def has_room():
            with contextlib.suppress(OSError):
                return served.get("/v1/health").ok

        wait_for(has_room, "the only connection to be freed")
        received = sum(map(len, iter(lambda: deaf.recv(2**20), b"")))
        assert received < 25 * len(api.get("/docs/swagger-ui-bundle.js").body)
