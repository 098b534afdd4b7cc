"""MQTT against a real Mosquitto, with its own clients as the witnesses."""

import getpass
import json
import os
import re
import shutil
import socket
import socketserver
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict
from pathlib import Path

import pytest

import bench
from bench.monitor.broker import payload, topic_level
from bench.monitor.log_follower import Bookmark
from bench.monitor.mqtt_commands import obey
from db.log.records import Batch
from db.log.store import Log
from profiles.bench.file import parse_bench
from profiles.errors import InputError
from profiles.parsing.text import TextFile
from tests.support import missing, write
from tests.support.logs import add_run
from tests.support.processes import cellbench, started, wait_until
from tests.support.runs import DB, bench_with, with_faults

RUN = "run steps.txt --cell example --bench bench.yaml"
ROOT = "cellbench/sim/a"


@contextmanager
def running(command, output):
    with Path(output).open("a") as out:
        process = subprocess.Popen(command, stdout=out, stderr=out)
    try:
        yield
    finally:
        process.terminate()
        process.wait(30)


class Mosquitto:
    def __init__(self):
        self.program = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
        if not (self.program and shutil.which("mosquitto_sub")):
            missing("no mosquitto or mosquitto_sub")
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.address = ["-h", "127.0.0.1", "-p", str(self.port)]

    @contextmanager
    def up(self, settings="allow_anonymous true"):
        lines = [f"user {getpass.getuser()}", "persistence true", f"listener {self.port} 127.0.0.1"]
        write("broker.conf", "\n".join([*lines, settings, ""]))
        write("broker.out", "")
        with running([self.program, "-c", "broker.conf"], "broker.out"):
            wait_until(lambda: " running" in Path("broker.out").read_text(), 30)
            yield

    @contextmanager
    def witness(self):
        """Its session lasts, so the broker keeps for it what comes while it reconnects."""
        session = [*self.address, "-c", "-i", "witness", "-q", "1", "-t", "cellbench/#"]
        subprocess.run(["mosquitto_sub", *session, "-E"], check=True)
        with running(["mosquitto_sub", *session, "-v"], "heard"):
            yield

    def command(self, action, *flags):
        """Gives the reply."""
        count = len(heard("reply"))
        message = json.dumps({"action": action})
        topic = ["-t", f"{ROOT}/command", "-q", "1"]
        subprocess.run(["mosquitto_pub", *self.address, *topic, "-m", message, *flags], check=True)
        return lambda: wait_until(lambda: heard("reply")[count:])[0]


def heard(leaf):
    lines = Path("heard").read_text().split("\n")[:-1]
    pairs = [line.partition(" ") for line in lines]
    return [json.loads(text) for topic, _, text in pairs if topic == f"{ROOT}/{leaf}"]


def await_status(status):
    wait_until(
        lambda: [x for x in heard("status")[-1:] if (x["run"] or {}).get("status") == status]
    )


def logged():
    with Log(DB) as log:
        return log.events_after(0)


@pytest.mark.needs_service
def test_events_outlast_a_restart_of_the_broker_and_an_unasked_command():
    broker = Mosquitto()
    bench_with(f"mqtt: {{host: 127.0.0.1, port: {broker.port}}}")
    write("steps.txt", "Discharge at 0.1 A for 1 hour")
    with ExitStack() as stack:
        with broker.up():
            stack.enter_context(broker.witness())
            controller = stack.enter_context(started(f"{RUN} --speed 2"))
            await_status("running")
            broker.command("stop")
            wait_until(lambda: len(heard("estimate")) > 2)
        wait_until(lambda: any(event.kind == "mqtt" for *_, event in logged()))
        assert controller.poll() is None
        cellbench("pause last")
        cellbench("stop last")
        controller.wait(60)
        with broker.up():
            wait_until(lambda: not heard("status")[-1]["online"] and heard("status")[-1]["run"])
            shown = cellbench(f"watch --once --broker 127.0.0.1:{broker.port}").stdout
    *rows, end = heard("event")
    assert list({row["id"]: row["message"] for row in rows}.items()) == [
        (number, event.message) for number, _, event in logged()
    ]
    assert end["message"] == "Run 1 is stopped: from the command line."
    assert any(each["current"] == pytest.approx(-0.1, abs=0.01) for each in heard("sample"))
    assert 0 < heard("estimate")[-1]["estimates"]["SOC / 1"] <= 1
    assert shown.startswith("sim/a  1 (sim)  stopped  ")
    assert "%" in shown
    assert shown == cellbench("watch --once").stdout


@pytest.mark.needs_service
def test_commands_steer_a_run_unless_retained():
    broker = Mosquitto()
    bench_with(f"mqtt: {{host: 127.0.0.1, port: {broker.port}, commands: true}}")
    write("steps.txt", "Rest for 1 hour")
    with broker.up(), broker.witness():
        left_over = broker.command("stop", "-r")
        with started(f"{RUN} --speed 2"):
            assert "retained" in left_over()["message"]
            await_status("running")
            assert "retained" in broker.command("stop", "-r")()["message"]
            assert not broker.command("skip")()["accepted"]
            assert "not paused" in broker.command("resume")()["message"]
            for action, status in (("pause", "paused"), ("resume", "running"), ("stop", "stopped")):
                assert broker.command(action)()["accepted"]
                await_status(status)
            wait_until(lambda: not heard("status")[-1]["online"])
    assert [event.message for *_, event in logged() if event.kind == "request"] == [
        f"Asked to {action}, from MQTT at 127.0.0.1:{broker.port}."
        for action in ("pause", "resume", "stop")
    ]


@pytest.mark.needs_service
def test_tls_with_a_password_from_the_environment(monkeypatch):
    broker = Mosquitto()
    if not shutil.which("openssl"):
        missing("no openssl")
    for command in (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem"
        " -out ca.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1",
        "mosquitto_passwd -b -c passwords lab kept-secret",
    ):
        subprocess.run(command.split(), check=True, capture_output=True)
    monkeypatch.setenv("WHO", "lab")
    monkeypatch.setenv("WORD", "kept-secret")
    keys = "ca_file: ca.pem, username_env: WHO, password_env: WORD"
    bench_with(f"mqtt: {{host: 127.0.0.1, port: {broker.port}, {keys}}}")
    write("steps.txt", "Rest for 5 seconds")
    watch = f"watch --broker 127.0.0.1:{broker.port} --username-env WHO --password-env WORD"
    with broker.up("certfile ca.pem\nkeyfile key.pem\npassword_file passwords"):
        with started(f"{watch} --ca-file ca.pem", "watch"):
            cellbench(RUN)
            wait_until(lambda: "completed" in Path("watch.out").read_text())
        assert "CERTIFICATE_VERIFY_FAILED" in cellbench(f"{watch} --tls", expect=2).stderr
    files = [path for path in Path().glob("cellbench.db*") if path.is_file()]
    assert not any(b"kept-secret" in path.read_bytes() for path in files)


@pytest.mark.parametrize(
    "section",
    [
        "mqtt: {host: localhost, password: kept-secret}",
        "mqtt: {host: 'mqtt://lab:kept-secret@localhost'}",
        "alerts: {urls_env: 'json://localhost/kept-secret'}",
    ],
)
def test_a_secret_in_the_bench_file_is_refused_and_not_repeated(section):
    with pytest.raises(InputError) as error:
        parse_bench(TextFile("bench.yaml", Path(bench_with(section)).read_text()))
    assert "kept-secret" not in str(error.value)


@pytest.mark.needs_service
def test_a_notifier_that_is_killed_leaves_its_last_will():
    broker = Mosquitto()
    with broker.up(), broker.witness(), Log(DB, create=True) as log:
        settings = {"log": str(DB), "bench": "sim", "channels": ["a"], "alerts": None}
        settings["mqtt"] = {"host": "127.0.0.1", "port": broker.port}
        settings["bookmark"] = asdict(Bookmark.now(log))
        command = [sys.executable, "-m", "bench.monitor.notifier"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, text=True) as notifier:
            print(json.dumps(settings), file=notifier.stdin, flush=True)
            assert wait_until(lambda: heard("status"), 60)[0]["online"]
            notifier.kill()
        wait_until(lambda: not heard("status")[-1]["online"], 60)
        assert "OFFLINE" in cellbench(f"watch --once --broker 127.0.0.1:{broker.port}").stdout


@pytest.mark.needs_service
def test_named_measurements_are_in_the_sample_and_the_status():
    broker = Mosquitto()
    values = {"Pressure / kPa": 512.25, "Swelling / um": None}
    with broker.up(), broker.witness(), Log(DB, create=True) as log:
        settings = {"log": str(DB), "bench": "sim", "channels": ["a"], "alerts": None}
        settings["mqtt"] = {"host": "127.0.0.1", "port": broker.port}
        settings["bookmark"] = asdict(Bookmark.now(log))
        shown = {"saved_at": time.time(), "time": 1.0, "estimates": {}, "measurements": values}
        log.write(add_run(log, bench="sim").id, Batch(shown=shown))
        command = [sys.executable, "-m", "bench.monitor.notifier"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, text=True) as notifier:
            print(json.dumps(settings), file=notifier.stdin, flush=True)
            assert wait_until(lambda: heard("sample"), 60)[0]["measurements"] == values
            await_status("running")
            assert heard("status")[-1]["run"]["now"]["measurements"] == values
            row = cellbench(f"watch --once --broker 127.0.0.1:{broker.port}").stdout
    assert row.endswith("Pressure 512.25 kPa; Swelling - um\n")


def test_names_and_numbers_are_made_safe():
    assert topic_level("$a/b +#") == "%24a%2Fb%20%2B%23"
    assert payload({"a": [float("nan"), {"b": float("inf")}]}) == '{"a": [null, {"b": null}]}'


def warnings():
    return [event.message for *_, event in logged() if event.kind == "mqtt"]


@pytest.mark.needs_service
def test_a_refused_publish_is_warned_of_once_for_each_topic():
    broker = Mosquitto()
    write("access", f"topic read #\ntopic write {ROOT}/status\ntopic write {ROOT}/estimate\n")
    bench_with(f"mqtt: {{host: 127.0.0.1, port: {broker.port}}}")
    write("steps.txt", "Rest for 1 hour")
    with (
        broker.up("allow_anonymous true\nacl_file access"),
        broker.witness(),
        started(f"{RUN} --speed 2"),
    ):
        wait_until(lambda: len(heard("estimate")) > 3)
        wait_until(lambda: "Not authorized" in Path("process.err").read_text())
        refused = sorted(re.search(r"topic (\S+)", each)[1] for each in warnings())
    assert refused == [f"{ROOT}/event", f"{ROOT}/sample"]


@pytest.mark.needs_service
def test_a_trip_is_published_once_while_the_log_is_locked():
    broker = Mosquitto()
    section = f"mqtt: {{host: 127.0.0.1, port: {broker.port}}}"
    with_faults("open thermocouple, where: daq/102, at: 6 s", top=section)
    write("steps.txt", "Rest for 1 hour")
    with broker.up(), broker.witness(), started(f"{RUN} --speed 1"):
        wait_until(lambda: "Started" in Path("process.err").read_text())
        with closing(sqlite3.connect(DB, isolation_level=None)) as connection:
            connection.execute("BEGIN IMMEDIATE")
            await_status("tripped")
            wait_until(lambda: any(each["kind"] == "end" for each in heard("event")))
        wait_until(lambda: not heard("status")[-1]["online"])
    kinds = [each["kind"] for each in heard("event")]
    assert [kinds.count(kind) for kind in ("bad_reading", "off", "end")] == [1, 1, 1]


class OldBroker(socketserver.StreamRequestHandler):
    """Speaks only MQTT 3.1.1, as its standard lays down, and keeps what is published."""

    def packet(self):
        first = self.rfile.read(1)
        length = 0
        for shift in (0, 7, 14, 21):
            digit = int.from_bytes(self.rfile.read(1))
            length += (digit & 127) << shift
            if digit < 128:
                break
        return int.from_bytes(first), self.rfile.read(length)

    def handle(self):
        _, greeting = self.packet()
        if greeting[6] != 4:  # the protocol level
            self.wfile.write(self.server.refusal)
            return
        self.wfile.write(b"\x20\x02\x00\x00")
        kind = None
        while kind != 0:
            kind, body = self.packet()
            if kind & 0xF6 == 0x32:  # PUBLISH at QoS 1
                topic_end = 2 + int.from_bytes(body[:2])
                self.server.published.append(json.loads(body[topic_end + 2 :]))
                self.wfile.write(b"\x40\x02" + body[topic_end : topic_end + 2])


@pytest.mark.slow
@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""], ids=["says so", "hangs up"])
def test_a_broker_that_lacks_version_5_is_served(refusal):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), OldBroker) as broker:
        broker.daemon_threads = True
        broker.refusal = refusal
        broker.published = []
        threading.Thread(target=broker.serve_forever, args=(0.05,), daemon=True).start()
        file = bench_with(f"mqtt: {{host: 127.0.0.1, port: {broker.server_address[1]}}}")
        bench.run(["Rest for 5 seconds"], cell="example", bench=file)
        wait_until(lambda: any(each.get("kind") == "end" for each in broker.published), 30)
        broker.shutdown()
    assert not warnings()


def test_a_resume_that_outruns_the_log_is_accepted():
    with Log(Path("cellbench.db"), create=True) as log:
        run = add_run(log, status="running")
        resume = b'{"action": "resume"}'
        with pytest.raises(InputError, match="not paused"):
            obey(log, run.id, resume, "a test")
        pause = threading.Timer(0.2, log.write, [run.id, Batch(run_changes={"status": "paused"})])
        pause.start()
        assert obey(log, run.id, resume, "a test") == f"Run {run.id} is asked to resume."
        pause.join()
