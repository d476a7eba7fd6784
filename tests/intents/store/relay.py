"""A relay in front of an etcd member, which can lose or delay the writes that pass through it."""

import json
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Relay(ThreadingHTTPServer):
    """`fate()` decides for each writing transaction: "pass", "mute" its reply, or "hold" it."""

    def __init__(self, member):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.fate = lambda: "pass"
        self.held = []
        # The status and body with which to answer a path, in etcd's place.
        self.refusals = {}
        self._member = member
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def forward(self, path, body):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(self._member + path, body) as reply:
            return reply.read()

    def release(self):
        """Deliver what was held, and count the transactions that took effect."""
        return sum(b'"succeeded"' in self.forward(*request) for request in self.held)

    def close(self):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if self.path in self.server.refusals:
            self.answer(*self.server.refusals[self.path])
            return
        fate = self.server.fate() if json.loads(body).get("compare") else "pass"
        if fate == "hold":
            self.server.held.append((self.path, body))
            return
        reply = self.server.forward(self.path, body)
        if fate == "pass":
            self.answer(200, reply)

    def answer(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
