"""A web server on loopback that takes alerts and heartbeats."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

TOKEN = "token-kept-secret"


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.take(alert, self.server.alerts)

    def do_GET(self):
        self.take(self.path, self.server.heartbeats)

    def take(self, item, taken):
        refused = self.server.refusals > 0
        self.server.refusals -= 1
        if not refused:
            taken.append(item)
        self.send_response(500 if refused else 200)
        self.end_headers()


@contextmanager
def serving_webhook(monkeypatch):
    """Its URLs are in BENCH_ALERTS and BENCH_HEARTBEAT. It turns away the next `refusals`."""
    with HTTPServer(("127.0.0.1", 0), Webhook) as server:
        server.alerts = []
        server.heartbeats = []
        server.refusals = 0
        address = f"127.0.0.1:{server.server_port}/{TOKEN}"
        monkeypatch.setenv("BENCH_ALERTS", f"json://{address}")
        monkeypatch.setenv("BENCH_HEARTBEAT", f"http://{address}")
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
