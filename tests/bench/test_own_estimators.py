"""A user's estimator runs in a process of its own, and nothing that it does can end a run."""

import asyncio
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bench.estimation.host import Estimation
from bench.job.definition import Options
from bench.sample import Sample
from bench.state.outcome import Outcome
from db.log.records import Status
from db.log.store import Log
from profiles.cell.file import parse_cell
from profiles.errors import InputError
from profiles.finding import find_cell
from tests.support import write
from tests.support.processes import cellbench_json, served
from tests.support.runs import DB, at, resume, simulate

pytestmark = pytest.mark.slow

# It counts charge. It does what the file `mishap-PLACE` says, once, on reaching that place.
MODULE = """
import ctypes, os, re, sys, time
from pathlib import Path
import numpy as np
from estimators import Estimator, Health

def reach(place):
    file = Path(f"mishap-{place}")
    if file.exists():
        mishap = file.read_text()
        if "# always" not in mishap:
            file.unlink()
        exec(mishap)

def wait_for(name):
    while not Path(name).exists():
        time.sleep(0.01)

class Counter(Estimator):
    columns = ("SOC / 1", "Samples / 1")
    gain = 1.0

    def __init__(self, cell, start):
        self.soc = 0.5 if start.soc is None else start.soc
        self.capacity = cell.capacity
        self.samples = 0
        reach("start")
        if start.soc is not None:
            reach("restart")

    def update(self, samples):
        print("What it prints disturbs nothing.")
        self.samples += 1
        reach(f"update-{self.samples}")
        self.soc += self.gain * samples.current[0] * samples.interval[0] / 3600 / self.capacity
        return np.array([[self.soc, self.samples]])

    def save(self):
        if self.samples > 10:
            reach("save")
        return {"state": np.array([self.soc, self.samples])}

    def restore(self, saved):
        reach("restore")
        self.soc, self.samples = saved["state"]

    def health(self):
        reach("health")
        return Health([1.9], [1.1])
"""
OWN = ("mine:Counter",)
DISCHARGE = "Discharge at 1C for 2 min"
HANG = "time.sleep(1e6)"
MISHAPS = {
    "hang": HANG,
    "GIL": "re.match('(a+)+b', 'a' * 99)",
    "sys.exit": "sys.exit(3)",
    "os._exit": "os._exit(3)",
    "crash": "ctypes.string_at(0)",
}


@pytest.fixture(autouse=True)
def module(monkeypatch):
    write("mine.py", MODULE)
    monkeypatch.syspath_prepend(Path.cwd())


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("bench.estimation.own.supervisor.HANG_SECONDS", 1.5)


def warnings(result):
    return [event.message for event in result.events if event.kind == "estimator"]


def interrupted():
    stop = at((70, lambda controller: controller.end(Outcome(Status.INTERRUPTED, "a test"))))
    return simulate(DISCHARGE, estimators=OWN, before=stop)


def test_it_gives_the_numbers_that_it_would_give_in_the_controller():
    result = simulate(DISCHARGE, estimators=("ekf", "estimators.methods.ekf:Ekf"))
    socs = result.samples.select("^.*SOC / 1.*$").drop("True SOC / 1").to_numpy()
    assert socs.shape[1] >= 2
    assert np.array_equal(socs[:, 0], socs[:, -1])
    assert not warnings(result)


@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_mishap_in_update_costs_one_sample_even_in_a_step_that_ends_on_it(impatient, mishap):
    write("mishap-update-30", MISHAPS[mishap])
    result = simulate("Discharge at 1C until 45% SOC", estimators=OWN)
    assert result.outcome.status == "completed"
    assert result.samples["SOC / 1"].null_count() == 1
    assert result.steps[0].duration == pytest.approx(0.05 * 3600, abs=1.1)
    assert len(warnings(result)) == 1


@pytest.mark.parametrize("place", ["save", "health", "restart"])
@pytest.mark.parametrize("mishap", ["hang", "crash"])
def test_a_mishap_elsewhere_is_recorded_and_the_run_completes(impatient, place, mishap):
    write(f"mishap-{place}", MISHAPS[mishap])
    if place == "restart":
        write("mishap-update-30", "1 / 0")
    result = simulate(DISCHARGE, estimators=OWN)
    assert result.outcome.status == "completed"
    assert "mine:Counter failed" in warnings(result)[-1]
    assert result.samples["SOC / 1"][-1] == pytest.approx(0.5 - 2 / 60, abs=1e-3)


def test_a_step_that_ends_on_an_estimate_that_is_gone_trips():
    write("mishap-update-30", "os._exit(3)")
    write("mishap-restart", "os._exit(3)")
    result = simulate("Discharge at 1C until 45% SOC", estimators=OWN)
    assert (result.outcome.status, result.is_off) == ("tripped", True)
    assert "estimator" in result.outcome.reason


def test_one_that_dies_on_every_sample_still_lets_the_run_start():
    write("mishap-update-1", "os._exit(3)  # always")
    result = simulate("Discharge at 1C for 10 s", estimators=OWN)
    assert result.outcome.status == "completed"
    assert result.samples["SOC / 1"].null_count() == result.samples.height


def test_one_that_cannot_be_built_is_refused():
    write("mishap-start", "os._exit(3)")
    with pytest.raises(InputError, match=r"cannot start .*status 3"):
        simulate(DISCHARGE, estimators=OWN)


def test_a_state_that_the_log_cannot_take_costs_no_samples():
    write("mine.py", MODULE.replace('{"state": np', '{"odd": {1, 2}, "state": np'))
    result = simulate(DISCHARGE, estimators=OWN)
    assert result.samples["Samples / 1"][-1] == 121
    assert "failed in 'save'" in warnings(result)[0]


def test_a_resume_goes_on_from_the_last_sample_and_keeps_the_health():
    interrupted()
    result = resume()
    assert result.samples["Samples / 1"].to_list() == list(range(1, result.samples.height + 1))
    assert cellbench_json("runs")[0]["status"] == "completed"
    estimation = Estimation(Options(OWN), parse_cell(find_cell("example")), {})
    assert estimation.health() == {"capacities": [1.9], "resistance_factors": [1.1]}


def test_a_bare_state_from_an_older_log_is_taken_up():
    estimation = Estimation(Options(OWN), parse_cell(find_cell("example")), {})
    estimation.restore([{"state": [0.25, 7]}], "")
    assert estimation.update(Sample(0.0, 0.0, 3.6, 3.6), 1.0)[0].tolist() == [0.25, 8]


@pytest.mark.parametrize("mishap", ["hang", "crash"])
def test_a_mishap_in_restore_lets_the_resume_go_on(impatient, mishap):
    interrupted()
    write("mishap-restore", MISHAPS[mishap])
    result = resume()
    assert result.outcome.status == "completed"
    assert "starts afresh" in warnings(result)[0]


def test_in_real_time_stalled_channels_wait_side_by_side_and_then_catch_up():
    """None can answer until all have gone on without an answer."""
    cell = parse_cell(find_cell("example"))
    channels = [Estimation(Options(OWN), cell, {}) for _ in range(3)]
    write("mishap-update-2", "wait_for('released')  # always")

    async def sample(estimation):
        outputs = estimation.update(Sample(0.0, -2.0, 3.6, 3.6), 1.0)[0]
        await estimation.await_answers()
        return outputs[1]

    async def sample_all():
        return await asyncio.gather(*map(sample, channels))

    async def conduct():
        await sample_all()
        assert np.isnan(await sample_all()).all()
        assert math.isnan(channels[0].latest["SOC / 1"])
        assert "is late" in channels[0].problems[0]
        write("released", "")
        taken = 3
        while await sample_all() != [taken] * 3:
            taken += 1
            await asyncio.sleep(0.2)
        await asyncio.gather(*(each.finish() for each in channels))

    asyncio.run(asyncio.wait_for(conduct(), 60))


def test_the_last_answer_does_not_stand_for_ever():
    estimation = Estimation(Options(OWN), parse_cell(find_cell("example")), {})
    write("mishap-update-1", HANG)

    async def is_gone_after(seconds):
        estimation.update(Sample(0.0, -2.0, 3.6, 3.6), seconds)
        await estimation.await_answers()
        return estimation.is_gone

    async def conduct():
        return [await is_gone_after(seconds) for seconds in (0.0, 29.0, 2.0)]

    assert asyncio.run(conduct()) == [False, False, True]
    estimation.close()


def test_a_stall_that_holds_the_gil_gets_no_controller_killed(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", ".", prepend=os.pathsep)
    write("mishap-update-2", "ctypes.PyDLL(None).sleep(3)" if sys.platform != "win32" else HANG)
    write("steps.txt", "Discharge at 1C until 49.8% SOC")
    with served("sim"):
        result = cellbench_json(
            "run steps.txt --cell example --bench served.yaml --estimator mine:Counter"
        )
    assert result["status"] == "completed"
    assert any("is late" in event["message"] for event in result["events"])
    with Log(DB) as log:
        assert log.run("last").health["capacities"] == [1.9]


def test_classes_of_a_script_and_changes_made_by_it_are_kept():
    script = """
import bench, mine
mine.Counter.gain = 2.0
GAIN = 3.0

class InScript(mine.Counter):
    def __init__(self, cell, start):
        super().__init__(cell, start)
        self.gain = GAIN

for name in ("mine:Counter", "__main__:InScript"):
    result = bench.run(["Discharge at 1C for 36 s"], cell="example", bench="sim", estimators=name)
    print(round(result.samples["SOC / 1"][-1], 3))
"""
    done = subprocess.run([sys.executable, write("script.py", script)], capture_output=True)
    assert done.stdout.split() == [b"0.48", b"0.47"], done.stderr.decode()[-2000:]
