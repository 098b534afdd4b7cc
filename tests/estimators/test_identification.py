"""Identification, on simulated cells whose parameters are known and on measured ones."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import nnls

from bench.analysis.cell_data import dataset_of
from db.files.reading import read_data_file
from estimators.identification.bounded import solve_bounded
from estimators.identification.datasets import Dataset
from estimators.identification.identify import identify
from profiles.cell.file import parse_cell
from profiles.errors import InputError
from profiles.finding import find_cell
from tests.support import write
from tests.support.processes import cellbench, cellbench_json
from tests.support.runs import simulate

KNOWN = """
capacity: 0.5 Ah
limits: {min_voltage: 3, max_voltage: 4.2, max_charge_current: 2C, max_discharge_current: 4C,
         min_temperature: 0, max_temperature: 60}
model:
  ocv: {soc: [0, 0.04, 0.1, 0.5, 0.96, 1], voltage: [3.0, 3.3, 3.5, 3.7, 4.1, 4.19]}
  r0: 60 mOhm
  rc: [{r: 30 mOhm, tau: 8 s}, {r: 40 mOhm, tau: 90 s}]
  hysteresis: {voltage: 10 mV, rate: 40}
  coulombic_efficiency: 0.99
  thermal: {heat_capacity: 12, resistance: 15}
"""
TESTS = """
sample: 2 s
steps:
  - Charge at 1C until 4.2 V
  - Hold at 4.2 V until C/100
  - repeat: 7
    steps:
      - Rest for 3 min
      - Discharge at 3C for 20 s (1 s period)
      - Rest for 2 min (1 s period)
      - Discharge at 1C for 6 min
  - Discharge at 1C until 3 V
  - Hold at 3 V until C/100
  - Charge at 1C until 4.2 V
  - Hold at 4.2 V until C/100
"""


@pytest.mark.slow
def test_a_simulated_cell_is_recovered_within_two_percent():
    simulate(schedule=write("s.yaml", TESTS), cell=write("known.yaml", KNOWN), true_soc=0.9)
    found = cellbench_json("identify last --out found.yaml --cell known.yaml --report r.html")
    model = parse_cell(find_cell("found.yaml")).model
    assert (found["capacity"], found["r0"]) == pytest.approx((0.5, 0.06), rel=0.02)
    assert [(pair["r"], pair["tau"]) for pair in found["rc"]] == [
        pytest.approx((0.03, 8), rel=0.02),
        pytest.approx((0.04, 90), rel=0.02),
    ]
    assert (found["hysteresis"], model.hysteresis.rate) == pytest.approx((0.01, 40), rel=0.02)
    assert found["coulombic_efficiency"] == pytest.approx(0.99, abs=0.0005)
    assert found["thermal"] == pytest.approx({"heat_capacity": 12, "resistance": 15}, rel=0.02)
    ocv = np.interp([0.2, 0.5, 0.8], model.ocv.soc, model.ocv.values[0])
    assert ocv == pytest.approx([3.55, 3.7, 3.7 + 0.4 * 0.3 / 0.46], abs=0.002)
    (scores,) = cellbench_json("estimate last --cell found.yaml --out e.csv")["estimators"]
    assert scores["rmse"] < 0.003


def pulsed_discharge():
    """2 Ah with a straight OCV, 50 mOhm, and 20 mOhm at 30 s, from the closed form."""
    time = np.arange(0.0, 10_800)
    current = np.where(time % 360 > 239.5, -2.0, 0.0)
    charge = np.cumsum(current) / 3600
    pair = 0.02 * np.convolve(current, -np.expm1(-1 / 30) * np.exp(-np.arange(600) / 30))[:10_800]
    voltage = 4.2 + 0.6 * charge + 0.05 * current + pair
    nowhere = np.full(len(time), np.nan)
    return Dataset("t", time, current, voltage, nowhere, nowhere, False, time < 0, charge)


def unlogged(trace):
    hidden = (trace.time % 1080 > 239.5) & (trace.time % 1080 < 700)
    return replace(trace, gap=np.roll(hidden, 1)).rows(~hidden)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "note"),
    [
        (lambda t: replace(t, voltage=np.append(4.2, t.voltage[:-1])), "one row late"),
        (lambda t: replace(t, counter=t.counter + (t.time > 5100) * -t.counter[5100]), "reset"),
        (lambda t: replace(t, counter=-t.counter), "does not follow"),
        (unlogged, "not logged"),
    ],
)
def test_the_warts_of_real_logs_change_nothing(spoil, note):
    found = identify([spoil(pulsed_discharge())])
    assert note in " ".join(found.notes)
    assert (found.capacity, found.model["rc"][0]["tau"]) == pytest.approx((2, 30), rel=0.02)
    r0 = found.model["r0"]
    assert np.interp(25, r0["temperature"], r0["value"]) == pytest.approx(0.05, rel=0.02)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.rows(slice(1500)), "Add an OCV or capacity test"),
        (lambda t: t.rows(slice(200)), "no current flows"),
        (lambda t: replace(t, current=-t.current, counter=None), "Make charging current positive"),
    ],
)
def test_data_that_cannot_give_a_model_names_what_is_missing(spoil, message):
    with pytest.raises(InputError, match=message):
        identify([spoil(pulsed_discharge())])


def test_the_bounded_solver_agrees_with_scipy():
    chance = np.random.default_rng(0)
    for _ in range(20):
        design = chance.normal(size=(40, 12))
        target = chance.normal(size=40)
        ours = solve_bounded(design.T @ design, design.T @ target, np.zeros(12), np.ones(12))
        assert ours == pytest.approx(nnls(design, target)[0], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "capacity", "missing"),
    [
        ("ageing-nmc-lg-m50t/23degC_ocv_c20", 4.877, "pulse test"),
        ("lfp-a123-calce/25degC_dst lfp-a123-calce/25degC_ocv_c22", 1.064, "another temperature"),
        ("pack-nissan-leaf-6s/25degC_single_cell_hppc", 30.5, "C/20"),
    ],
)
def test_measured_cells_with_tests_missing(shared, files, capacity, missing):
    recordings = [read_data_file(shared / f"data/cells/{name}.csv.gz") for name in files.split()]
    found = identify([dataset_of(each, None) for each in recordings])
    assert found.capacity == pytest.approx(capacity, rel=0.01)
    assert missing in " ".join(found.undetermined)
    assert max(each.rms_error for each in found.findings) < 0.015


@pytest.mark.slow
def test_an_input_is_never_overwritten():
    assert "would be lost" in cellbench("identify a.csv --out a.csv", expect=2).stderr
