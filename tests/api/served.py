"""The real API and controller on simulated switches, in a process of their own."""

import contextlib
import http.client
import json
import socket
import ssl
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from ryu_vswitch.lab import free_port, wait_for

WRITE_TOKEN, READ_TOKEN = "token-that-writes", "token-that-reads"


def intent(**fields):
    return {"src": "h1", "dst": "h2", "rate": "10Mbps", **fields}


def many(count, **fields):
    return [
        intent(**{"id": f"n{n}", "rate": "1k", "match": {"proto": 17, "dst_port": n}, **fields})
        for n in range(count)
    ]


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def ok(self):
        return self.status < 300

    @property
    def json(self):
        return json.loads(self.body) if self.body else None


class Served:
    """Speaks plain HTTP, and shares no code with the project's client."""

    def __init__(self, port, ca_file, process):
        self.port, self.ca_file, self._process = port, ca_file, process
        self.url = f"{'https' if ca_file else 'http'}://127.0.0.1:{port}"
        self._tls = ca_file and ssl.create_default_context(cafile=ca_file)

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), timeout=240)

    def ask(self, method, path, body=None, headers=()):
        if not (body is None or isinstance(body, bytes)):
            body = json.dumps(body).encode()
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port)) as connection:
            connection.sock = self.connect()
            if self._tls:
                connection.sock = self._tls.wrap_socket(
                    connection.sock, server_hostname="127.0.0.1"
                )
            connection.request(method, path, body, dict(headers))
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())

    def get(self, path, headers=()):
        return self.ask("GET", path, None, headers)

    def post(self, path, body, headers=()):
        return self.ask("POST", path, body, headers)

    def booked(self):
        return sum(edge["booked_bps"] for edge in self.get("/v1/topology").json["edges"])

    def clear(self):
        print(file=self._process.stdin)
        assert self._process.stdout.readline()

    def settle(self):
        wait_for(lambda: self.get("/v1/health").json["settled"], "the controller to settle", 240)


@contextlib.contextmanager
def serving(source="ring,4", port=None, limits=(), **settings):
    """Also fails if the server has logged an error or printed a traceback."""
    port = port or free_port()
    order = [source, dict(limits), {"api": f"127.0.0.1:{port}", **settings}]
    with tempfile.TemporaryFile("w+") as log:
        with subprocess.Popen(
            [sys.executable, "-W", "ignore", "-m", "tests.api.simulated_server", json.dumps(order)],
            cwd=Path(__file__).parents[2],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            bufsize=1,
        ) as process:
            if started := process.stdout.readline():
                yield Served(port, settings.get("api_cert"), process)
        log.seek(0)
        logged = log.read()
    assert started and not logged, logged
