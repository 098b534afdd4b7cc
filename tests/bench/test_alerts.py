"""Alerts, as a webhook on loopback gets them."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from tests.support import write
from tests.support.processes import cellbench, started, wait_until
from tests.support.runs import bench_with, with_faults

ALERTS = "alerts: {urls_env: BENCH_ALERTS}"
RUN = "run steps.txt --cell example --bench bench.yaml"
TOKEN = "token-kept-secret"


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        refused = self.server.refusals > 0
        self.server.refusals -= 1
        if not refused:
            self.server.alerts.append(alert)
        self.send_response(500 if refused else 200)
        self.end_headers()


@pytest.fixture
def webhook(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Webhook) as server:
        server.alerts, server.refusals = [], 0
        monkeypatch.setenv("BENCH_ALERTS", f"json://127.0.0.1:{server.server_port}/{TOKEN}")
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


def occasions(webhook, count):
    wait_until(lambda: len(webhook.alerts) >= count)
    return [alert["title"].partition(":")[0] for alert in webhook.alerts]


def test_a_prompt_and_a_killed_controller_alert_and_so_does_the_finish_after_resume(webhook):
    bench_with(ALERTS)
    write("steps.txt", "Prompt Close the door\nRest for 5 seconds")
    with started(f"{RUN} --speed 1") as controller:
        assert occasions(webhook, 1) == ["Prompt"]
        controller.kill()
        assert occasions(webhook, 2) == ["Prompt", "Fault"]
    assert "Close the door" in webhook.alerts[0]["message"]
    assert "controller has gone" in webhook.alerts[1]["message"]
    cellbench("resume last --skip --speed max")
    wait_until(lambda: webhook.alerts[-1]["title"].startswith("Finish"))


def test_a_trip_in_a_queue_is_told_after_a_failure_that_is_logged_without_the_url(webhook):
    webhook.refusals = 1
    with_faults("dropped link, where: source, at: 5 s", top=ALERTS)
    write("steps.txt", "Discharge at 1C for 1 minute")
    with started("up --bench bench.yaml"):
        wait_until(lambda: "is up" in Path("process.out").read_text())
        cellbench("submit steps.txt --cell example --channel a")
        assert occasions(webhook, 2) == ["Fault", "Trip"]  # one fault for many failed switch-offs
    stored = b"".join(path.read_bytes() for path in Path().glob("cellbench.db*") if path.is_file())
    assert b"An alert to BENCH_ALERTS did not get through" in stored
    assert TOKEN.encode() not in stored


def test_a_bad_url_is_refused_without_being_shown(monkeypatch):
    monkeypatch.setenv("BENCH_ALERTS", f"nonsense://{TOKEN}")
    bench_with(ALERTS)
    write("steps.txt", "Rest for 5 seconds")
    error = cellbench(RUN, expect=2).stderr
    assert "not an apprise URL" in error
    assert TOKEN not in error
