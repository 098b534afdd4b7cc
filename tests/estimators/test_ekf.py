import json

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

from estimators.interface import Samples, Start
from estimators.methods.ekf import Ekf
from estimators.registry import create_estimator
from profiles.cell.file import parse_cell
from profiles.cell.tables import Table
from profiles.finding import find_cell
from simulators.plant.cell_string import CellString


def drive(cell, count=2000, soc=0.8):
    """Random currents at uneven time steps, through the simulated cells."""
    random = np.random.default_rng(1)
    intervals = random.uniform(0.1, 2, count)
    currents = np.repeat(random.uniform(-1.5, 0.8, count // 20), 20) * cell.pack_capacity
    plant = CellString(cell, soc, 25.0)
    voltages = []
    truth = []
    for seconds, current in zip(intervals, currents, strict=True):
        plant.advance(current, seconds, 25.0)
        voltages.append([plant.voltage(k, current) for k in range(cell.series)])
        truth.append(plant.soc.copy())
    voltages = np.array(voltages) + random.normal(0, 1e-3, (count, cell.series))
    samples = Samples(intervals, currents, np.zeros(count), voltages, np.full_like(voltages, 25.0))
    return samples, np.array(truth)


def part(samples, rows):
    return Samples(*(column[rows] for column in samples))


def test_agrees_with_filterpy():
    cell = parse_cell(find_cell("klintberg"))
    samples, _ = drive(cell)
    socs = np.array(cell.model.ocv.soc)
    volts = np.array(cell.model.ocv.values[0])
    ohms = np.array([1e-3, 1.5e-3])
    taus = np.array([10, 300])
    other = ExtendedKalmanFilter(3, 1)
    other.x = np.array([0.55, 0, 0])
    other.P = np.diag([Ekf.TUNING["first_soc_std"] ** 2, 0, 0])
    other.R = np.array([[Ekf.TUNING["voltage_std"] ** 2]])

    def jacobian(x):
        k = np.clip(np.searchsorted(socs, x[0], "right") - 1, 0, len(socs) - 2)
        return np.array([[(volts[k + 1] - volts[k]) / (socs[k + 1] - socs[k]), 1, 1]])

    def output(x, current):
        return np.array([np.interp(x[0], socs, volts) + x[1] + x[2] + 1e-3 * current])

    expected = []
    for dt, current, voltage in zip(
        samples.interval, samples.current, samples.voltage, strict=True
    ):
        decay = np.exp(-dt / taus)
        other.F = np.diag([1, *decay])
        other.B = np.array([dt / 3600 / 26, *(ohms * (1 - decay))])
        other.Q = (
            np.diag([Ekf.TUNING["soc_noise"], Ekf.TUNING["rc_noise"], Ekf.TUNING["rc_noise"]]) * dt
        )
        other.predict(current)
        other.update(voltage, jacobian, output, hx_args=current)
        expected.append([other.x[0], np.sqrt(other.P[0, 0])])
    ours = create_estimator("ekf", cell, Start(soc=0.55)).update(samples)
    np.testing.assert_allclose(ours[:, :2], expected, atol=1e-9)


def test_finds_every_cell_of_a_pack_from_a_wrong_start():
    cell = parse_cell(find_cell("klintberg-6s"))
    samples, truth = drive(cell)
    estimator = create_estimator("ekf", cell, Start(soc=0.6))
    last = dict(zip(estimator.columns, estimator.update(samples)[-1], strict=True))
    assert [last[f"Cell {k} SOC / 1"] for k in range(1, 7)] == pytest.approx(truth[-1], abs=0.015)


def test_each_cell_of_a_pack_is_filtered_as_it_would_be_alone():
    one = parse_cell(find_cell("klintberg"))
    pair = one.model.rc[0].model_copy(update={"tau": Table.over_soc((0.0, 1.0), (5.0, 50.0))})
    one = one.model_copy(update={"model": one.model.model_copy(update={"rc": (pair,)})})
    pack = one.model_copy(update={"series": 11})
    samples, _ = drive(pack, count=200)
    samples.voltage[50:70, 3] = np.nan
    estimator = Ekf(pack, Start(soc=0.6))
    together = estimator.update(samples)
    for k in range(11):
        own = samples._replace(
            voltage=samples.voltage[:, [k]], temperature=samples.temperature[:, [k]]
        )
        alone = Ekf(one, Start(soc=0.6)).update(own)[:, 0]
        assert together[:, estimator.columns.index(f"Cell {k + 1} SOC / 1")] == pytest.approx(
            alone, abs=1e-12
        )


def test_coulomb_counts_and_does_not_count_across_a_gap():
    cell = parse_cell(find_cell("example"))
    flat = np.full((3, 1), 3.9)
    samples = Samples(
        np.array([0, 1800, 1800.0]), np.full(3, -1.0), np.array([0, 0, 1.0]), flat, flat
    )
    outputs = create_estimator("coulomb", cell, Start(soc=0.9, capacity=2.5)).update(samples)
    assert outputs[:, 0] == pytest.approx([0.9, 0.7, 0.7])
    assert outputs[2, 1] > outputs[1, 1]


def test_one_by_one_through_saves_equals_all_at_once():
    cell = parse_cell(find_cell("lfp"))
    samples, _ = drive(cell, 200)
    rows = []
    saved = None
    for k in range(200):
        estimator = create_estimator("ekf", cell, Start())
        if saved:
            estimator.restore(json.loads(saved))
        rows.append(estimator.update(part(samples, slice(k, k + 1)))[0])
        saved = json.dumps(estimator.save(), default=np.ndarray.tolist)
    np.testing.assert_array_equal(rows, create_estimator("ekf", cell, Start()).update(samples))


def test_the_ukf_agrees_with_filterpy():
    cell = parse_cell(find_cell("klintberg"))
    samples, _ = drive(cell, count=600)
    ohms = np.array([1e-3, 1.5e-3])
    taus = np.array([10, 300])

    def move(x, dt, current):
        decay = np.exp(-dt / taus)
        return np.array(
            [x[0] + current * dt / 3600 / 26, *(decay * x[1:] + ohms * (1 - decay) * current)]
        )

    def output(x, current):
        return [
            np.interp(x[0], cell.model.ocv.soc, cell.model.ocv.values[0])
            + x[1:].sum()
            + 1e-3 * current
        ]

    points = MerweScaledSigmaPoints(3, alpha=1, beta=2, kappa=0)
    other = UnscentedKalmanFilter(3, 1, 1.0, output, move, points)
    other.x = np.array([0.7, 0, 0])
    other.P = np.diag([0.01, 1e-30, 1e-30])
    other.R = np.eye(1) * 1e-4
    expected = []
    for dt, current, voltage in zip(
        samples.interval, samples.current, samples.voltage, strict=True
    ):
        other.Q = np.diag([1e-9, 1e-8, 1e-8]) * dt
        other.predict(dt, current=current)
        other.sigmas_f = points.sigma_points(
            other.x, other.P
        )  # drawn again, with the noise in them
        other.update(voltage, current=current)
        expected.append([other.x[0], np.sqrt(other.P[0, 0])])
    ours = create_estimator("ukf", cell, Start(soc=0.7)).update(samples)
    np.testing.assert_allclose(ours[:, :2], expected, atol=1e-8)
