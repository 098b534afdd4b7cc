"""What reaches the central database, and what it then says."""

import math
import shutil
import time
import traceback
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import psycopg
import pytest

from bench.monitor.state import channels_of
from bench.reports.run import run_report
from db.central import sync as syncing
from db.central import versions
from db.central.address import parse_address
from db.central.connection import is_outage
from db.log.records import Batch, Event, RunFile, SampleRow
from db.log.store import Log
from db.opening import open_for_reading
from profiles.errors import InputError
from tests.support.logs import LAYOUT, add_run, assert_all_copied, assert_same, grow, sync
from tests.support.postgres import PASSWORD, sql

DB = Path("cellbench.db")
COPY = Path("copy.db")
DONE = {"status": "completed", "ended_at": 1.8e9}


@pytest.fixture
def url(postgres):
    return postgres.new_database()


@pytest.fixture
def log():
    with Log(DB, create=True) as log:
        yield log


def note(text):
    return Batch(events=[Event(None, time.time(), "info", "note", text)])


def copy_of(log):
    with log.engine.connect() as connection:
        connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
    return Log(shutil.copy(log.path, COPY))


def standings(url):
    with open_for_reading(url) as central:
        return [(run.status, run.reason) for run in central.runs()]


def test_every_kind_of_change_follows_and_nothing_is_sent_twice(log, url):
    run = add_run(log, status="queued", layout={"readings": [], "estimators": []})
    first_step = lambda: log.steps(run.id)[0]._replace(reason="amended")  # noqa: E731
    changes = [
        lambda: None,
        lambda: log.write(run.id, Batch(run_changes={"status": "running", "layout": LAYOUT})),
        lambda: grow(log, log.run(1), 0, 150),
        lambda: log.write(run.id, Batch(steps=[first_step()])),
        lambda: grow(log, log.run(1), 150, 1),
        lambda: grow(log, log.run(1), 151, 400, run_changes=DONE),
        lambda: log.write(run.id, note("later")),
        lambda: log.write(run.id, Batch(files=[RunFile("bench", "b.yaml", "moved")])),
        lambda: log.write(run.id, Batch(steps=[first_step()._replace(duration=7)])),
        lambda: log.write(run.id, Batch(run_changes={"verdict": "fail"})),
    ]
    sent = 0
    with closing(syncing.Sync(DB, parse_address(url))) as follower:
        for change in changes:
            change()
            sent += sum(delivery.samples for delivery in follower.catch_up())
            assert_all_copied([DB], url)
    assert sent == 551
    assert sql(url, "SELECT count(surface_degc) FROM cellbench.lab_samples") == [(551,)]
    assert [delivery.runs for delivery in sync(DB, url)] == [{}]


def test_more_runs_than_one_transaction_takes(log, url, monkeypatch):
    monkeypatch.setattr(syncing, "_MOST_RUNS", 2)
    for _ in range(5):
        add_run(log, **DONE)
    assert len(sync(DB, url)) == 3
    assert sql(url, "SELECT local_id FROM cellbench.runs ORDER BY id") == [
        (k,) for k in range(1, 6)
    ]


def test_a_half_copied_run_says_so_and_does_not_hold_up_a_live_one(log, url, monkeypatch):
    monkeypatch.setattr(syncing, "_MOST_BYTES", 1)
    grow(log, add_run(log), 0, 1000, run_changes=DONE)
    grow(log, add_run(log), 0, 10)
    with closing(syncing.Sync(DB, parse_address(url))) as copier:
        next(copier.catch_up())
    assert standings(url) == [("incomplete", "256 of 1000 samples have arrived"), ("running", "")]
    with open_for_reading(url) as central:
        assert "256 of 1000" in run_report(central, central.run(1))
    assert sum(delivery.samples for delivery in sync(DB, url)) == 744
    assert standings(url)[0] == ("completed", "")
    assert_all_copied([DB], url)


def test_an_import_is_copied_only_once_it_is_whole(log, url):
    abandoned = add_run(log, kind="import")
    finished = add_run(log, kind="import")
    for run in (abandoned, finished):
        grow(log, run, 0, 10)
    log.locks.release(abandoned.uuid)
    sync(DB, url)
    assert standings(url) == []
    log.remove(abandoned.id)
    grow(log, finished, 10, 10, run_changes=DONE)
    sync(DB, url)
    assert_all_copied([DB], url)


def test_a_run_is_stale_when_unheard_of_and_interrupted_only_when_its_pc_says_so(log, url):
    run = add_run(log)
    grow(log, run, 0, 10, shown={"saved_at": time.time() - 1000})
    sync(DB, url)
    with open_for_reading(url) as central:  # the PC is heard, but its controller is frozen
        state = channels_of(central, {})[0]["run"]
    assert (state["status"], state["stale"], state["age"] >= 1000) == ("running", True, True)
    sql(url, "UPDATE cellbench.progress SET heard_at = '2020-01-02 03:04:05Z'")
    silence = "it was running at 2020-01-02 03:04:05 UTC, and nothing has been heard since"
    assert standings(url) == [("stale", silence)]
    grow(log, run, 10, 10)
    with copy_of(log):  # which has no locks, and is ahead
        sync(COPY, url)
    assert standings(url) == [("stale", silence)]
    sync(DB, url)
    assert standings(url) == [("running", "")]
    log.locks.release(run.uuid)
    sync(DB, url)
    assert standings(url) == [("interrupted", "its controller has gone")]
    log.locks.claim(run)
    sync(DB, url)
    assert standings(url) == [("running", "")]


def test_an_older_copy_takes_nothing_back_and_its_new_runs_are_new(log, url):
    run = add_run(log)
    grow(log, run, 0, 200)
    with copy_of(log) as restored:
        grow(log, run, 200, 50, run_changes=DONE)
        add_run(log, name="after the backup", **DONE)
        sync(DB, url)
        assert add_run(restored, name="after the restoring", **DONE).id == 2
        assert sync(COPY, url)[0].behind == [1]
    assert len(standings(url)) == 3
    for path, ours, theirs in ((DB, 1, 1), (DB, 2, 2), (COPY, 2, 3)):
        assert_same(path, ours, url, theirs)


@pytest.mark.parametrize("more", [20, 50, 80, "a note"])
def test_copies_that_go_on_differently_are_both_kept(log, url, more):
    run = add_run(log)
    grow(log, run, 0, 200)
    with copy_of(log) as restored:
        if more == "a note":
            log.write(run.id, note("here"))
            restored.write(run.id, note("there"))
        else:
            grow(log, run, 200, 50)
            grow(restored, run, 200, more)
        sync(DB, url)
        assert sync(COPY, url)[0].forks == {1: 1}
        for each in (log, restored):
            each.write(run.id, note("and on"))
            assert sync(each.path, url)[0].forks == {}
    assert sql(url, "SELECT run_id, fork_of FROM cellbench.lab_runs ORDER BY 1") == [
        (1, None),
        (2, 1),
    ]
    assert_same(DB, 1, url, 1)
    assert_same(COPY, 1, url, 2)


def test_odd_text_and_numbers_arrive(log, url):
    text = "'); DROP TABLE runs; -- %s \\. \\u0000 電池 \t\n"
    health = {"Capacity / Ah": [math.inf]}
    run = add_run(log, name=f"{text}\0", options={"a\0": text}, health=health)
    odd = SampleRow(0, 0, 1e18, 1, 1, True, math.nan, math.inf, 0, 0, math.nan, [math.nan, 1])
    log.write(run.id, Batch([odd], [[[math.nan, math.inf]]], run_changes=DONE))
    for _ in range(2):
        log.write(run.id, note(f"a\0{text}"))
        assert sync(DB, url)[0].forks == {}
    with open_for_reading(url) as central:
        (copy,) = central.runs()
        assert (copy.name, copy.options, copy.health) == (f"{text}␀", {"a\0": text}, health)
        assert [event.message for event in central.events(1)] == [f"a␀{text}"] * 2
    shown = sql(url, "SELECT time, current_a, voltage_v, soc, after_gap FROM cellbench.lab_samples")
    assert shown == [(None, None, math.inf, None, True)]
    assert sql(url, "SELECT value FROM cellbench.lab_estimates") == [(None,), (None,)]


def test_the_views_unpack_what_was_measured(log, url):
    run = add_run(log, computer="pc-7")
    readings = [[3.712345, -20.5], [math.nan, 2000.000001], [-0.000001, 0]]
    outputs = [[0.5, -1.25e-3], [0.1, 1e-42], [0.0, 3e38]]
    samples = [
        SampleRow(k, k / 2, 86400 + k / 2, 1, 1, False, -2, 3.7, 0.1, 0.4, 25, each)
        for k, each in enumerate(readings)
    ]
    log.write(run.id, Batch(samples, [[each] for each in outputs]))
    sync(DB, url)
    columns = "computer, time, test_time_s, current_a, voltage_v, surface_degc, ambient_degc, soc"
    assert sql(url, f"SELECT {columns} FROM cellbench.lab_samples WHERE number = 1") == [
        ("pc-7", datetime(1970, 1, 2, 0, 0, 0, 500_000, UTC), 0.5, -2, 3.7, 2000.000001, 25, 0.1)
    ]
    values = 'SELECT value FROM cellbench.lab_{} ORDER BY number, label COLLATE "C"'
    unpacked = [value for (value,) in sql(url, values.format("readings"))]
    assert unpacked == [3.712345, -20.5, None, 2000.000001, -0.000001, 0]
    unpacked = [value for (value,) in sql(url, values.format("estimates"))]
    assert unpacked == np.float32(outputs).ravel().tolist()


def test_a_later_release_migrates_it_and_an_earlier_one_leaves_it_alone(log, url, monkeypatch):
    with pytest.raises(InputError, match="no runs yet"):
        open_for_reading(url)
    run = add_run(log)
    grow(log, run, 0, 10)
    later = Path("later.sql")
    later.write_text("ALTER TABLE runs ADD COLUMN room text")
    with closing(syncing.Sync(DB, parse_address(url))) as earlier:
        list(earlier.catch_up())
        with monkeypatch.context() as patch:
            patch.setattr(versions, "_MIGRATIONS", [*versions._MIGRATIONS, later])  # noqa: SLF001
            with pytest.raises(InputError, match="older format"):
                open_for_reading(url)
            sync(DB, url)
        assert sql(url, "SELECT room FROM cellbench.runs") == [(None,)]
        grow(log, run, 10, 10)
        for use in (lambda: list(earlier.catch_up()), lambda: open_for_reading(url)):
            with pytest.raises(InputError, match="newer cellbench"):
                use()
    assert sql(url, "SELECT count(*) FROM cellbench.samples") == [(10,)]


def test_a_database_that_will_not_do_is_refused(log, url, postgres):
    sql(url, "CREATE SCHEMA cellbench CREATE TABLE runs (theirs text)")
    latin = postgres.new_database("TEMPLATE template0 ENCODING 'LATIN1'")
    refused = {url: "another program's", latin: "UTF8", postgres.url("postgres"): "to own the"}
    for target, message in refused.items():
        with pytest.raises(InputError, match=message):
            sync(DB, target)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ("postgresql://cellbench:{secret}@{server}/absent", "does not exist"),
        ("postgresql://cellbench:{secret}0@{server}/postgres", "Check the user"),
        ("postgres://{server}/postgres?user=cellbench&password={secret}0", "Check the user"),
        ("postgresql://{server}/postgres?user=cellbench&pass%77ord={secret}", "no runs yet"),
        ("postgresql://cellbench:{secret}@{server}/postgres?sslmode=maybe", "URL's options"),
        ("postgresql://cellbench:{secret}@{server}/postgres?colour=red", "cannot be read"),
        ("postgresql://cellbench:{secret}%zz@{server}/postgres", "cannot be read"),
        ("postgresql://cellbench:{secret}%ff@{server}/postgres", "cannot be read"),
        ("postgresql://{server}/postgres?password=a&{secret}", "cannot be read"),
        ("postgresql://{server}/postgres&password={secret}", "cannot be read"),
        ("mysql://cellbench:{secret}@{server}/postgres", "is PostgreSQL"),
        ("postgresql:/cellbench:{secret}@{server}/postgres", "is PostgreSQL"),
        ("host=127.0.0.1 password={secret}", "is PostgreSQL"),
    ],
)
def test_no_error_holds_the_password(postgres, form, message):
    with pytest.raises(InputError, match=message) as caught:
        open_for_reading(form.format(secret=PASSWORD, server=f"127.0.0.1:{postgres.port}"))
    assert PASSWORD not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    "rest", ["u:a@{}@h/d", "u:1/{}@h/d", "u:{}/d", "h?password=a@{}", "h/d?password=a@{}"]
)
def test_a_password_is_never_taken_for_a_host(rest):
    with pytest.raises(InputError, match="%XX") as caught:
        parse_address("postgresql://" + rest.format(PASSWORD))
    assert PASSWORD not in "".join(traceback.format_exception(caught.value))


def test_a_pc_that_starts_before_its_network_waits():
    said = "failed to resolve host 'db.example': [Errno -2] Name or service not known"
    assert is_outage(psycopg.OperationalError(said))
