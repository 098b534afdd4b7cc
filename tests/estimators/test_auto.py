"""The default estimator on measured runs that its cells were not fitted to."""

import json

import numpy as np
import polars as pl
import pytest

from db.files.reading import read_data_file
from estimators.interface import Samples, Start
from estimators.recordings import samples_of
from estimators.registry import create_estimator
from estimators.scores import score
from profiles.cell.file import parse_cell
from profiles.finding import find_cell
from tests.support.processes import cellbench_json
from tests.support.runs import simulate

RUNS = [
    ("panasonic-18650pf", "nca-panasonic-18650pf/25degC_us06", 2.997),
    ("lg-hg2", "nmc-lg-hg2/10degC_udds", 2.778),
    ("a123-lfp", "lfp-a123-uccs/25degC_udds", 2.07),
]


def measured(shared, name, path, capacity):
    cell = parse_cell(find_cell(name))
    recording = read_data_file(shared / f"data/cells/{path}.csv.gz")
    return cell, samples_of(recording, cell), 1 + recording.net_charge / capacity


def part(samples, rows):
    return Samples(*(column[rows].copy() for column in samples))


@pytest.mark.parametrize("run", RUNS, ids=lambda run: run[0])
@pytest.mark.parametrize(
    ("told", "from_soc", "gain", "offset", "allowed"),
    [(0.8, 2, 1, 0, 0.008), (0.8, 2, 1.02, -0.01, 0.015), (0.5, 0.7, 1, 0, 0.04)],
)
def test_accurate_and_honest(shared, run, told, from_soc, gain, offset, allowed):
    cell, samples, truth = measured(shared, *run)
    rows = slice(np.argmax(truth <= from_soc), None)
    samples = part(samples, rows)
    samples.interval[0], samples.current[:] = 0, samples.current * gain + offset * run[2]
    outputs = create_estimator("auto", cell, Start(told)).update(samples)
    settled = np.cumsum(samples.interval) > 600
    errors = (outputs[:, 0] - truth[rows])[settled]
    std = outputs[settled, 1]
    assert np.sqrt(np.mean(errors**2)) < allowed
    assert np.mean(np.abs(errors) < 3 * std) > 0.95
    assert std.mean() < 0.05


def test_it_is_causal_and_the_same_in_pieces_and_through_json(shared):
    cell, samples, _ = measured(shared, *RUNS[1])
    whole = create_estimator("auto", cell, Start()).update(samples)
    saved = None
    pieces = []
    for rows in (slice(1), slice(1, 7), slice(7, 2000), slice(2000, 5000)):
        estimator = create_estimator("auto", cell, Start())
        if saved:
            estimator.restore(json.loads(saved))
        pieces.append(estimator.update(part(samples, rows)))
        saved = json.dumps(estimator.save(), default=lambda array: array.tolist())
    np.testing.assert_array_equal(np.vstack(pieces), whole[:5000])


def test_a_real_trickle_is_not_taken_for_an_offset_for_long():
    cell = parse_cell(find_cell("example"))
    seconds = np.arange(0, 50 * 3600, 30.0)
    truth = 0.9 - seconds / 3600 / 100
    steps = np.ones(len(seconds))
    voltage = (3 + 1.2 * truth - 0.02 * 0.07)[:, None]
    samples = Samples(30 * steps, -0.02 * steps, 0 * steps, voltage, np.full_like(voltage, 25))
    outputs = create_estimator("auto", cell, Start()).update(samples)
    assert np.abs(outputs[:, 0] - truth).max() < 0.03
    assert outputs[-1, 0] == pytest.approx(truth[-1], abs=0.005)


@pytest.mark.slow
def test_estimate_gives_the_numbers_of_the_live_run():
    steps = ("Discharge at 2C for 2 min", "Rest for 1 min")
    options = {"estimators": ("auto", "ekf"), "initial_soc": 0.3}
    live = simulate(*steps, cell="klintberg-6s", **options).samples
    arguments = "--cell klintberg-6s --out e.csv --estimator auto --estimator ekf --initial-soc 0.3"
    result = cellbench_json(f"estimate last {arguments}")
    offline = pl.read_csv("e.csv")
    for column in ("SOC / 1", "SOC Std / 1", "ekf Cell 3 SOC / 1", "Predicted Voltage / V"):
        np.testing.assert_allclose(offline[column], live[column], rtol=1e-6)
    errors = (live["SOC / 1"] - live["True SOC / 1"]).abs()
    assert result["estimators"][0]["max_error"] == pytest.approx(errors.max(), abs=1e-5)


def test_scores():
    scores = score(np.arange(4.0), np.array([0.2, 0.0, -0.1, 0.0]), np.zeros(4))
    assert scores == pytest.approx((0.2, 0.075, 0.0125**0.5, 3))
