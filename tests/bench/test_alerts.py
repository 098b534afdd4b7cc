"""Alerts and the heartbeat, as a web server on loopback gets them."""

import asyncio
import json
import os
import re
import signal
import socket
import sqlite3
import sys
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path

import pytest

import bench
from bench.hardware.station import Station
from bench.monitor.alerts import Alerter, services_in
from bench.monitor.heartbeat import Heartbeat
from bench.monitor.log_follower import Bookmark, LogFollower
from bench.monitor.merging import NotificationMerger
from bench.monitor.notification import Notification, end_of
from bench.monitor.notifier import Notifier
from bench.monitor.notifier_supervisor import running_notifier
from bench.monitor.receipts import Receipts
from db.log.records import Batch, Event, Run
from db.log.store import Log
from profiles.bench.file import parse_bench, read_bench
from profiles.errors import InputError
from tests.support import write
from tests.support.processes import cellbench, served, started, wait_until
from tests.support.runs import DB, bench_with, with_faults
from tests.support.webhook import TOKEN, serving_webhook

ALERTS = "alerts: {urls_env: BENCH_ALERTS}"
RUN = "run steps.txt --cell example --bench bench.yaml"
A_RUN = Run("n", "run", True, "c", "sim", "a", 0.0, "0", {}, {}, {}, id=1, uuid="one")
needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture
def webhook(monkeypatch):
    with serving_webhook(monkeypatch) as server:
        yield server


def occasions(webhook, count):
    wait_until(lambda: len(webhook.alerts) >= count)
    return [alert["title"].partition(":")[0] for alert in webhook.alerts]


def messages(webhook):
    return [alert["message"] for alert in webhook.alerts]


def logged():
    with suppress(sqlite3.OperationalError), closing(sqlite3.connect(DB)) as connection:
        return [row[0] for row in connection.execute("SELECT message FROM events")]
    return []


def await_the_start():
    wait_until(lambda: DB.exists() and any("Started" in each for each in logged()))


@contextmanager
def locked_log():
    with closing(sqlite3.connect(DB, isolation_level=None)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        yield


@contextmanager
def notifier_of(log, extra=ALERTS, base="sim"):
    """A real notifier. Gives its supervisor, a station to announce to, and the terminal's lines."""
    file = read_bench(Path(bench_with(extra, base)))
    described = parse_bench(file)
    station = Station(described, [])
    terminal = []
    with running_notifier(
        log, described, file, list(described.channels), station, terminal.append
    ) as notifier:
        yield notifier, station, terminal


def alarm(kind):
    return Event(None, time.time(), "alarm", kind, f"About the {kind}.")


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_bad_url_is_refused_without_being_shown(monkeypatch):
    monkeypatch.setenv("BENCH_ALERTS", f"nonsense://{TOKEN}")
    bench_with(ALERTS)
    write("steps.txt", "Rest for 5 seconds")
    error = cellbench(RUN, expect=2).stderr
    assert "not an apprise URL" in error
    assert TOKEN not in error


@pytest.mark.slow
def test_with_the_log_locked_its_alarm_and_a_trip_get_out_and_are_not_repeated(webhook):
    with_faults("open thermocouple, where: daq/102, at: 10 s", top=ALERTS)
    write("steps.txt", "Discharge at 1C for 1 minute")
    with started(f"{RUN} --speed 1") as controller:
        await_the_start()
        with locked_log():
            wait_until(lambda: "Trip" in occasions(webhook, 2))
        assert controller.wait(60) == 1
    assert any(each.startswith("Tripped") for each in logged())
    cellbench("stop last")
    bench.run(["Rest for 1 s"], cell="example", bench=bench_with(ALERTS))
    wait_until(lambda: "Finish" in occasions(webhook, 3))  # any repeat would have come by now
    assert "The log cannot be written" in messages(webhook)[0]
    assert occasions(webhook, 3).count("Trip") == 1
    assert len(set(messages(webhook))) == len(messages(webhook))


@pytest.mark.skipif(sys.platform == "win32", reason="an open file cannot be deleted there")
@pytest.mark.parametrize("mishap", [Path.unlink, lambda path: path.write_bytes(b"rubbish" * 999)])
def test_alerts_get_out_when_the_log_cannot_be_read(webhook, mishap):
    with Log(DB, create=True) as log, notifier_of(log) as (_, station, _):
        for path in Path().glob("cellbench.db*"):
            path.unlink()
        DB.touch()
        mishap(DB)
        waiting = replace(A_RUN, status="queued")
        station.announce(waiting, Event(None, time.time(), "warning", "prompt", "Change the cell."))
        station.announce(replace(A_RUN, status="tripped"), alarm("latched cell"))
    wait_until(lambda: "About the latched cell." in messages(webhook))
    assert "Change the cell." in messages(webhook)


def test_each_notification_is_given_once_whichever_copy_comes_first():
    again = alarm("output")
    tripped = replace(A_RUN, status="tripped", reason="too hot", ended_at=5.0)
    told = [(A_RUN, again), (A_RUN, again), (tripped, end_of(tripped))]
    from_the_log = [
        Notification(7, A_RUN, again),
        Notification(8, A_RUN, again),
        Notification(None, *told[2]),
    ]
    for log_is_late, ids in ((True, [None, None, None]), (False, [7, 8, None])):
        merger = NotificationMerger()
        for run, event in told:
            merger.add_from_controller(run, event, now=0.0)
        given = merger.take_overdue(60.0 if log_is_late else 0.0)
        given += merger.add_from_log(from_the_log)
        given += merger.take_overdue(60.0)
        assert [each.id for each in given] == ids


def test_a_resume_that_is_refused_is_no_second_trip():
    async def notifications_after(status):
        log.write(run.id, Batch(run_changes={"status": status}))
        return await follower.read(60)

    with Log(DB, create=True) as log:
        run = log.add_run(replace(A_RUN, status="tripped", ended_at=5.0), [])
        follower = LogFollower(DB, "sim", ["a"], Bookmark.now(log))
        counts = [
            len(asyncio.run(notifications_after(each))) for each in ("queued", "tripped", "stopped")
        ]
    assert counts == [0, 0, 1]


@pytest.mark.slow
@needs_signals
@pytest.mark.parametrize("blow", ["SIGKILL", "SIGSTOP"])
def test_a_notifier_that_fails_is_replaced_and_nothing_is_lost_or_repeated(
    webhook, monkeypatch, blow
):
    monkeypatch.setattr("bench.monitor.notifier_supervisor._SILENCE_SECONDS", 2.0)
    with Log(DB, create=True) as log, notifier_of(log) as (notifier, station, terminal):
        run = log.add_run(A_RUN, [])
        station.announce(run, Event(None, time.time(), "info", "standing", ""))
        log.write(run.id, Batch(events=[alarm("first")]))
        wait_until(lambda: notifier.receipts)
        os.kill(notifier.pid, getattr(signal, blow))
        log.write(run.id, Batch(events=[alarm("second")]))
        station.announce(run, alarm("third"))
        occasions(webhook, 3)
        assert messages(webhook) == ["About the first.", "About the second.", "About the third."]
        wait_until(lambda: any("replaced by process" in each for each in logged()))
    assert re.match("WARNING: The notifier .* replaced", terminal[0])


def test_an_old_alarm_does_not_silence_its_like_in_a_new_notifier(webhook):
    old = Notification(1, A_RUN, alarm("cell")._replace(unix_time=time.time() - 3600), "old")
    new = Notification(2, A_RUN, alarm("cell")._replace(message="Again."), "new")
    receipts = Receipts("0", {"0 old"}, lambda receipt: None)
    alerter = Alerter(services_in("BENCH_ALERTS")[0], ("fault",), receipts, pytest.fail)
    alerter.offer([old, new])
    alerter.close()
    asyncio.run(alerter.deliver())
    assert messages(webhook) == ["Again."]


@pytest.mark.slow
def test_a_notifier_that_is_killed_as_the_run_ends_is_replaced(webhook):
    with Log(DB, create=True) as log, notifier_of(log) as (notifier, station, _):
        os.kill(notifier.pid, signal.SIGTERM)
        station.announce(A_RUN, alarm("cell"))
    wait_until(lambda: messages(webhook) == ["About the cell."])


@pytest.mark.slow
@needs_signals
def test_a_hung_controller_that_the_guard_ends_is_told_with_the_log_locked(webhook):
    write("steps.txt", "Discharge at 1C for 5 minutes")
    with served("sim"):
        write("bench.yaml", f"{Path('served.yaml').read_text()}\n{ALERTS}\n")
        with started(RUN) as controller:
            wait_until(lambda: DB.exists() and "A  " in Path("process.err").read_text())
            with locked_log():
                controller.send_signal(signal.SIGSTOP)
                occasions(webhook, 1)
            occasions(webhook, 2)
    assert "controller has gone" in messages(webhook)[0]
    assert "The controller hung" in messages(webhook)[1]


@pytest.mark.slow
def test_a_hung_loop_with_no_guard_is_told(webhook):
    """The supervisor's thread goes on, as it does when the loop is stuck in a call."""
    with (
        Log(DB, create=True) as log,
        notifier_of(log) as (notifier, _, terminal),
        closing(asyncio.new_event_loop()) as loop,
    ):
        with notifier.watching(loop):
            assert occasions(webhook, 1) == ["Fault"]
        wait_until(lambda: terminal)
    assert "The controller has hung" in messages(webhook)[0]
    assert terminal == ["WARNING: The controller is answering again."]


def follow_in_this_process(*heard, **settings):
    """A notifier that hears these messages, and then that its controller has gone."""

    async def follow():
        notifier = Notifier(settings, lambda message: None)
        for message in (*heard, None):
            notifier.receive(json.loads(json.dumps(message)))
        await notifier.follow()

    with Log(DB, create=True) as log:
        settings |= {"log": str(DB), "bench": "sim", "channels": ["a"], "mqtt": None}
        settings["bookmark"] = asdict(Bookmark.now(log))
        asyncio.run(follow())


def test_a_controller_that_dies_with_no_run_is_told(webhook):
    follow_in_this_process(alerts={"urls_env": "BENCH_ALERTS"})
    assert messages(webhook) == ["The controller has gone. No run was under way."]


@pytest.mark.slow
def test_outputs_are_not_taken_for_off_without_the_guards_report(webhook, monkeypatch):
    monkeypatch.setattr("bench.monitor.notifier.GUARD_REPORT_SECONDS", 0.1)
    begun = {"event": [None, 0.0, "info", "standing", ""], "run": asdict(A_RUN)}
    follow_in_this_process(begun, alerts={"urls_env": "BENCH_ALERTS"}, guarded=True)
    assert "controller has gone" in messages(webhook)[0]
    assert messages(webhook)[1].startswith("OUTPUTS NOT CONFIRMED OFF")


def test_a_run_from_python_has_alerts_and_a_heartbeat(webhook):
    file = bench_with("alerts: {urls_env: BENCH_ALERTS, heartbeat_url_env: BENCH_HEARTBEAT}")
    bench.run(["Rest for 5 seconds"], cell="example", bench=file)
    assert occasions(webhook, 1) == ["Finish"]
    assert wait_until(lambda: webhook.heartbeats) == [f"/{TOKEN}"]


def test_the_heartbeat_needs_a_live_controller_and_no_apprise_url(webhook, monkeypatch):
    calls = []
    monkeypatch.setattr(Heartbeat, "on_sign_of_life", lambda *_: calls.append("called"))
    beats = [{"beat": False}, {"beat": True}, {"beat": False}]
    follow_in_this_process(*beats, alerts={"heartbeat_url_env": "BENCH_HEARTBEAT"})
    assert calls == ["called"]


def test_a_heartbeat_comes_twice_a_minute_and_a_failure_is_told_without_the_url(webhook):
    warnings = []
    heartbeat = Heartbeat("BENCH_HEARTBEAT", warnings.append)
    for second in range(60):
        heartbeat.on_sign_of_life(second)
    wait_until(lambda: len(webhook.heartbeats) == 2)
    webhook.refusals = 1
    heartbeat.on_sign_of_life(60)
    assert wait_until(lambda: warnings) == [
        "The heartbeat to BENCH_HEARTBEAT did not get through (HTTP status 500)."
    ]


@pytest.mark.slow
@pytest.mark.parametrize("url", ["", TOKEN, f"ftp://localhost/{TOKEN}", f"http:///{TOKEN}"])
def test_a_bad_heartbeat_url_is_refused_without_being_shown(monkeypatch, url):
    monkeypatch.setenv("BENCH_HEARTBEAT", url)
    file = bench_with("alerts: {heartbeat_url_env: BENCH_HEARTBEAT}")
    with pytest.raises(InputError, match=r"bench\.yaml") as error:
        bench.run(["Rest for 5 seconds"], cell="example", bench=file)
    assert TOKEN not in str(error.value)


def test_alerts_with_nowhere_to_go_are_refused():
    with pytest.raises(InputError, match="Add 'urls_env' or 'heartbeat_url_env'"):
        parse_bench(read_bench(Path(bench_with("alerts: {when: trip}"))))


def test_a_silent_broker_takes_no_thread_that_an_alert_needs(webhook):
    """No connection to it ends before the alert is in, so none can have been waited for."""
    channels = [f"c{number}" for number in range(40)]

    async def follow(settings):
        notifier = Notifier(settings, said.append)
        following = asyncio.create_task(notifier.follow())
        connections = [(await asyncio.get_running_loop().sock_accept(silent))[0] for _ in channels]
        notifier.receive({"event": list(alarm("cell")), "run": asdict(A_RUN)})
        notifier.receive({"end": True})
        await asyncio.to_thread(occasions, webhook, 1)
        following.cancel()
        for connection in connections:
            connection.close()

    said = []
    with socket.create_server(("127.0.0.1", 0)) as silent, Log(DB, create=True) as log:
        silent.setblocking(False)
        settings = {"log": str(DB), "bench": "sim", "channels": channels}
        settings["mqtt"] = {"host": "127.0.0.1", "port": silent.getsockname()[1], "tls": True}
        settings["alerts"] = {"urls_env": "BENCH_ALERTS"}
        settings["bookmark"] = asdict(Bookmark.now(log))
        asyncio.run(follow(settings))
    assert not [each for each in said if "warning" in each]
