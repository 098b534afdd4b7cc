"""Reports of the `example` cell, whose results can be worked out on paper."""

import html
import json
import math
import re
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from bench.cli.commands.reporting import report
from bench.reports.run import run_report
from bench.state.outcome import Outcome
from db.log.records import Batch, Event, SampleRow, Status, StepRow
from db.log.store import Log
from profiles.finding import find_cell
from tests.support import write
from tests.support.processes import cellbench
from tests.support.runs import DB, at, cell_with, resume, simulate

PULSE = ("Rest for 5 seconds", "Discharge at 1C for 10 seconds")


def body_of_last():
    report("last", Path("report.html"))
    return Path("report.html").read_text("utf-8").rpartition("<body>")[2]


def lines(body, caption):
    found = re.search(f'<figcaption>{caption}[^<]*</figcaption><[^>]*data-figure="([^"]*)"', body)
    return found and json.loads(html.unescape(found[1]))["data"]


@pytest.mark.slow
def test_dq_dv_is_the_capacity_over_the_voltage_window():
    simulate("Discharge at C/5 for 40 minutes", true_soc=0.8, noise=False)
    (curve,) = lines(body_of_last(), "dQ/dV")
    # The RC pair is still filling in the highest bands.
    assert curve["y"][:-3] == pytest.approx([2 / 1.2] * (len(curve["y"]) - 3), rel=0.02)
    assert len(curve["y"]) > 10


@pytest.mark.slow
def test_dq_dv_reaches_the_end_of_a_step_that_was_resumed():
    steps = ("Discharge at C/5 for 40 minutes", "Rest for 5 seconds")
    stop = at((600, lambda controller: controller.end(Outcome(Status.INTERRUPTED, "a test"))))
    simulate(*steps, true_soc=0.8, noise=False, before=stop)
    with mock.patch("time.time", return_value=time.time() + 900):
        assert resume().samples["Test Time / s"][-1] > 3300
    (curve,) = lines(body_of_last(), "dQ/dV")
    lowest = 3.0 + 1.2 * (0.8 - 40 / 300) - 0.4 * (0.05 + 0.02)
    assert min(curve["x"]) == pytest.approx(lowest, abs=0.01)


def test_a_pulse_gives_resistance_and_power_at_its_soc():
    simulate(*PULSE, true_soc=0.5, noise=False)
    body = body_of_last()
    ohms = 0.05 + 0.02 * (1 - math.exp(-10 / 30)) + 1.2 * 10 / 7200
    (resistance,) = lines(body, "Pulse resistance")
    (power,) = lines(body, "Pulse power")
    assert resistance["x"] == pytest.approx([0.5], abs=0.005)
    assert resistance["y"] == pytest.approx([1000 * ohms], rel=0.02)
    assert power["y"] == pytest.approx([3.0 * 0.6 / ohms], rel=0.02)
    assert not lines(body, "dQ/dV")


def test_counting_from_a_wrong_guess_is_scored_as_that_far_out():
    cell = write("bare.yaml", find_cell("example").text.split("model:")[0])
    simulate(*PULSE, cell=cell, true_soc=0.5, initial_soc=0.7, noise=False)
    body = body_of_last()
    assert "with no model" in body
    row = re.findall(r'"number">([^<]*)</td>', body.split('id="estimators"')[1])
    assert [float(each) for each in row[2:5]] == pytest.approx([20] * 3, abs=0.1)
    assert row[5] == "never"


def test_a_pack_shows_each_cell_and_text_stays_text():
    cell = cell_with(top="series: 3 # </pre><img src=x>")
    simulate(*PULSE, cell=cell, true_soc=0.5, serial="<img src=y>")
    body = body_of_last()
    assert [each["y"][0] for each in lines(body, "Cell voltages")] == pytest.approx([3.6] * 3, 0.01)
    assert "<img" not in body
    assert body.count("&lt;img") == 2


@pytest.mark.slow
def test_a_replay_is_marked():
    write("recorded.csv", "Test Time / s,Current / A,Voltage / V\n0,0,3.6\n1,-2,3.5\n2,-2,3.49\n")
    cellbench("replay recorded.csv --cell example")
    body = body_of_last()
    assert "replay of a recording" in body
    assert min(lines(body, "Voltage")[0]["y"]) == pytest.approx(3.49, abs=0.002)


def half_of_a_fading_cycle(k):
    ah = 2 - k // 2 / 10_000
    if k % 2:
        ending = (3, "reached 3 V" if k < 19_999 else "", 25, None, None)
        return StepRow(k, 1, "Discharge", 3 * k, 3600, 0, ah, 0, 7, *ending)
    return StepRow(k, 1, "Charge", 3 * k, 3600, ah, 0, 8, 0, 4.2, "reached C/20", 25, None, None)


@pytest.mark.slow
def test_a_growing_run_keeps_its_spike_its_alarm_and_its_fade():
    first = simulate("Rest for 2 seconds").run
    volts = np.where(np.arange(60_000) == 31_337, 4.5, 3.6).tolist()
    batch = Batch(
        samples=[
            SampleRow(k, k, k, 1, 1, False, 0, v, 0, 0, 25, [25]) for k, v in enumerate(volts)
        ],
        steps=[half_of_a_fading_cycle(k) for k in range(20_000)],
        events=[Event(k, k, "alarm" if k == 500 else "info", "note", f"n{k}.") for k in range(999)],
    )
    layout = {"readings": ["Surface Temperature / degC"], "estimators": []}
    with Log(DB) as log:
        run = log.add_run(replace(first, status="running", layout=layout), log.files(first.id))
        assert "has no samples" in run_report(log, run)
        log.write(run.id, batch)
        body = run_report(log, run).rpartition("<body>")[2]
    assert "still going" in body
    assert max(lines(body, "Voltage")[0]["y"]) == 4.5
    (fade,) = lines(body, "Capacity fade: 50.0%")
    assert fade["x"] == list(range(1, 10_000))  # the last has not ended
    assert "n500." in body
    assert "n499." not in body
    assert "400 of 10,000" in body
    assert len(body) < 1_500_000
