"""The JSON API, and who may use it."""

import time
from pathlib import Path

import numpy as np
import pytest
from fastapi.testclient import TestClient

from bench.web.access import Access
from bench.web.server import create_app
from db.log.records import Batch, Run, SampleRow
from db.log.store import Log
from tests.support import write
from tests.support.processes import cellbench, cellbench_json
from tests.support.runs import DB, simulate

TOKEN = {"Authorization": "Bearer secret"}
NOTE = {"text": "a note"}


@pytest.fixture
def log():
    with Log(DB, create=True) as log:
        yield log


def client_of(log, host="127.0.0.1"):
    """It calls the application in this process: nothing listens on `host`."""
    Path("folder").mkdir(exist_ok=True)
    return TestClient(create_app(log, Access(host, "secret"), Path("folder")), "http://localhost")


def empty_run(log):
    layout = {"readings": ["Cell 1 Voltage / V"], "estimators": []}
    return log.add_run(Run("n", "run", True, "c", "b", "a", 0.0, "0", {}, {}, layout), [])


@pytest.mark.slow
def test_it_gives_what_the_command_line_gives(log):
    simulate("Discharge at 1C for 1 min")
    client = client_of(log)
    cellbench("export 1 --out 1.csv")
    assert client.get("/api/runs").json() == cellbench_json("runs")
    assert client.get("/api/runs/last/data.csv").content == Path("1.csv").read_bytes()
    assert client.get("/api/runs/1").json()["now"]["time"] == pytest.approx(60, abs=1)
    assert "Discharge at 1C" in client.get("/api/runs/1/report.html").text
    assert client.get("/api/runs/2").status_code == 404


def test_every_route_that_changes_something_needs_the_token(log):
    client = client_of(log)
    paths = client.get("/api/openapi.json").json()["paths"]
    changing = [path.format(run=1, action="stop") for path in paths if "post" in paths[path]]
    assert len(changing) == 5
    for path in changing:
        assert client.post(path).status_code == 401
        assert client.post(f"{path}?token=secret").status_code == 401
        assert client.post(path, headers={"Authorization": "Bearer secre"}).status_code == 401


@pytest.mark.parametrize(
    "foreign",
    [{"Host": "other.test"}, {"Origin": "http://localhost:1"}, {"Sec-Fetch-Site": "cross-site"}],
)
def test_other_sites_are_refused_even_with_the_token(log, foreign):
    run = empty_run(log)
    client = client_of(log)
    assert client.get("/api/runs", headers=TOKEN | foreign).status_code == 403
    assert client.post("/api/runs/1/notes", json=NOTE, headers=TOKEN | foreign).status_code == 403
    assert not log.events(run.id)
    assert client.post("/api/runs/1/notes", json=NOTE, headers=TOKEN).status_code == 201


def test_off_loopback_reading_needs_the_token_too(log):
    client = client_of(log, "0.0.0.0")
    assert client.get("/api/runs").status_code == 401
    assert client.get("/api/runs", headers=TOKEN).json() == []


@pytest.mark.parametrize(
    "schedule", ["../outside.yaml", "includes.yaml", "runs.txt", "{here}/outside.yaml"]
)
def test_a_submission_reads_nothing_outside_the_folder(log, schedule):
    client = client_of(log)
    write("outside.yaml", "steps: [Rest for 1 min]")
    write("outside.csv", "Time / s,Current / A\n0,-1\n10,-1\n")
    write("folder/inside.yaml", "steps: [Rest for 1 min]")
    write("folder/includes.yaml", "steps: [include: ../outside.yaml]")
    write("folder/runs.txt", "Run ../outside.csv")

    def check(name):
        wanted = {"schedule": name, "cell": "example", "channel": "a"}
        return client.post("/api/check", json=wanted, headers=TOKEN)

    assert check("inside.yaml").status_code == 200
    refusal = check(schedule.format(here=Path.cwd()))
    assert refusal.status_code == 400
    assert "folder" in refusal.json()["detail"]


def test_a_run_that_stops_reporting_is_stale(log):
    run = empty_run(log)
    client = client_of(log)
    for age, stale in ((0, False), (5, True)):
        log.write(run.id, Batch(shown={"saved_at": time.time() - age}))
        assert client.get("/api/runs/1").json()["stale"] == stale


@pytest.mark.slow
def test_no_zoom_hides_a_spike(log):
    random = np.random.default_rng(0)
    run = empty_run(log)
    client = client_of(log)
    current = random.normal(0, 0.01, 60_000)
    spikes = random.choice(len(current), 12, replace=False)
    current[spikes] = random.choice([-9.0, 9.0], 12)
    rows = [
        SampleRow(k, k, None, 1, 1, False, amperes, 3.5, 0, 0, 25, [3.5])
        for k, amperes in enumerate(current.tolist())
    ]
    for first in range(0, len(rows), 777):  # so that blocks are finished by a later write
        log.write(run.id, Batch(samples=rows[first : first + 777]))
    for start, stop in [(0, 60_000), (5_000, 55_000), (10_000, 30_000), (spikes[0], spikes[0] + 9)]:
        series = client.get(f"/api/runs/1/series?start={start}&stop={stop}&points=200").json()
        assert len(series["time"]) <= 200
        for spike in spikes[(spikes >= start) & (spikes <= stop)]:
            stretch = np.searchsorted(series["time"], spike, "right") - 1
            side = "max" if current[spike] > 0 else "min"
            assert series["columns"]["Current / A"][side][stretch] == current[spike]
