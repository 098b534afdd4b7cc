"""Logs with made-up runs, and comparing them with their central copy."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np

from db.central.address import parse_address
from db.central.sync import Sync
from db.log.records import Batch, Run, RunFile, SampleRow, StepRow
from tests.support.postgres import sql

LAYOUT = {
    "readings": ["Cell 1 Voltage / V", "Surface Temperature / degC"],
    "estimators": [{"name": "ekf", "columns": ["SOC / 1", "SOC Std / 1"]}],
}
STEP_SAMPLES = 100
COPIED = ("runs", "samples", "estimates", "overview", "steps", "cycles", "events", "run_files")


def add_run(log, **fields):
    """It has a controller until the log is closed."""
    known = {"name": "n", "kind": "run", "simulated": True, "cell": "c", "bench": "b"}
    known |= {"channel": "a", "started_at": 1.7e9, "version": "0", "options": {}}
    run = Run(**known | {"instruments": {}, "layout": LAYOUT} | fields)
    return log.add_run(run, [RunFile("schedule", "s.txt", "Rest for 1 s")])


def grow(log, run, first, count, **more):
    """Adds samples that no other call gives, and amends the step that they belong to."""
    random = np.random.default_rng()
    numbers = range(first, first + count)
    columns = run.layout["estimators"][0]["columns"]
    samples = [
        SampleRow(k, k, 1.7e9 + k, k // STEP_SAMPLES + 1, 1, False, x, 3 + x, x, x, 25, readings)
        for k, x in zip(numbers, random.random(count).tolist(), strict=True)
        for readings in [[3 + x] * len(run.layout["readings"])]
    ]
    steps = [
        StepRow(step, 1, "Rest", (step - 1) * STEP_SAMPLES, x, x, x, x, x, 3, "", None, None, None)
        for step, x in {row.step: row.current for row in samples}.items()
    ]
    estimates = [[row] for row in random.random((count, len(columns)))]
    log.write(run.id, Batch(samples, estimates, steps, **more))


def sync(path, url):
    """Gives what each transaction did."""
    with closing(Sync(Path(path), parse_address(url))) as copier:
        return list(copier.catch_up())


def assert_same(path, local_id, url, central_id):
    """By plain SQL on both sides, with every column that the log has."""
    with closing(sqlite3.connect(path)) as log:
        for table in COPIED:
            key = "id" if table == "runs" else "run_id"
            names = [row[1] for row in log.execute(f"PRAGMA table_info({table})") if row[1] != key]
            query = f"SELECT {', '.join(names)} FROM {{}}{table} WHERE {key} = {{}} ORDER BY 1, 2"
            ours = log.execute(query.format("", local_id)).fetchall()
            assert sql(url, query.format("cellbench.", central_id)) == ours, table


def assert_all_copied(paths, url):
    """Every run is there once, and nothing else is."""
    central = sql(url, "SELECT uuid, id FROM cellbench.runs")
    numbers = dict(central)
    samples = 0
    assert len(numbers) == len(central)
    for path in paths:
        with closing(sqlite3.connect(path)) as log:
            samples += log.execute("SELECT count(*) FROM samples").fetchone()[0]
            for run_id, uuid in log.execute("SELECT id, uuid FROM runs").fetchall():
                assert_same(path, run_id, url, numbers.pop(uuid))
    assert not numbers
    assert sql(url, "SELECT count(*) FROM cellbench.samples") == [(samples,)]
