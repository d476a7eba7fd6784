"""Seeded fuzzing: no request may end in a 500, or leave the controller unwell."""

import json
import random
import socket

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_vswitch.api import examples
from ryu_vswitch.intents.request import IntentRequest
from tests.api.served import intent

WORDS = ["h1", "h2", "h3", "s1", "s2", "s1-eth1", "s1-eth2", "10.0.0.3", "::1", "1M", "udp"]
WORDS += ["routing", "bandwidth", "always", "never", "\ud800", "\0", "00:00:00:00:00:01"]
scalars = st.one_of(
    st.sampled_from(WORDS),
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**64 - 1),
    st.integers(0, 6),
    st.floats(),
    st.text(max_size=8),
)
keys = st.sampled_from([*IntentRequest.model_fields, "proto", "dst_port", "capacity", "\ud800"])
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3)
)
bent_intents = st.dictionaries(keys, values, max_size=2).map(lambda more: {**intent(), **more})
ROUTES = [
    ("POST", "/v1/intents"),
    ("POST", "/v1/intents?dry_run=true"),
    ("PATCH", "/v1/intents/a"),
    ("PUT", "/v1/ports/s1-eth2/capacity"),
]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        scrap = rng.choice([rng.randbytes(1), rng.randbytes(3), b"", b"%", b"\r\n", b"\xff", b"-"])
        data[at : at + rng.randint(0, 3)] = scrap
    return bytes(data)


def test_documents_of_any_shape(api):
    api.post("/v1/intents", intent(id="a", src="h4"))

    @settings(max_examples=300)
    @given(st.sampled_from(ROUTES), bent_intents | values, st.sampled_from(["json", "msgpack"]))
    def check(route, document, encoding):
        packed = msgpack.packb(document, unicode_errors="surrogatepass")
        headers = dict.fromkeys(("Content-Type", "Accept"), f"application/{encoding}")
        body = json.dumps(document).encode() if encoding == "json" else packed
        assert api.ask(*route, body, headers).status < 500

    check()


@pytest.mark.parametrize("encoding", ["json", "msgpack"])
def test_damaged_bodies(api, encoding):
    rng, statuses = random.Random(1), set()
    for _ in range(500):
        document = rng.choice(list(examples.REQUESTS["add_intents"].values()))
        body = json.dumps(document).encode() if encoding == "json" else msgpack.packb(document)
        headers = {"Content-Type": f"application/{encoding}"}
        statuses.add(api.post("/v1/intents?dry_run=true", mutated(body, rng), headers).status)
    assert {400, 422} <= statuses and max(statuses) < 500


def test_damaged_http(api):
    api.post("/v1/intents", intent(id="a"))
    headers = (
        b'Host: localhost:80\r\nAccept: application/json;q=0.5, */*\r\nIf-Match: "1", W/"2"\r\n'
        b'If-None-Match: "3"\r\nOrigin: http://localhost:80\r\nContent-Type: application/json\r\n'
    )
    requests = [
        b"GET /v1/intents?limit=5&src=h1&link=s1-eth2&after=0 HTTP/1.1\r\n%s\r\n",
        b"GET /v1/intents/a/mapping HTTP/1.1\r\n%s\r\n",
        b"GET /v1/views/star HTTP/1.1\r\n%s\r\n",
        b"GET /static/main.js HTTP/1.1\r\n%s\r\n",
        b"PUT /v1/drains/s2?dry_run=true HTTP/1.1\r\n%s\r\n",
        b'PATCH /v1/intents/a HTTP/1.1\r\n%sContent-Length: 13\r\n\r\n{"rate":"2M"}',
        b"PATCH /v1/intents/a HTTP/1.1\r\n%sTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n",
    ]
    rng, statuses = random.Random(2), set()
    for _ in range(1500):
        request = mutated(rng.choice(requests) % headers, rng)
        with api.connect() as connection:
            connection.sendall(request)
            connection.shutdown(socket.SHUT_WR)
            answer = b"".join(iter(lambda: connection.recv(2**16), b""))
        assert not answer.startswith(b"HTTP/1.1 5"), request
        statuses.add(answer[9:12])
    assert {b"200", b"400", b"403", b"404", b"422"} <= statuses
