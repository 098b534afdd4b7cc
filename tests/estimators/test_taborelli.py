"""The four methods of Taborelli 2016."""

import numpy as np
import pytest

from estimators import model
from estimators.interface import Start
from estimators.methods import taborelli_parameters
from estimators.parts import least_squares_capacity, tracking, window_noise
from estimators.registry import create_estimator
from profiles.cell.tables import Table
from profiles.errors import InputError
from tests.evidence.bench import built_in, estimate, part, simulated
from tests.evidence.taborelli import CAPACITY, ride

CAPACITY_METHODS = ("aekf-q", "joint-ls", "param-ekf")


def test_the_window_gives_the_mean_square_of_the_last_innovations():
    innovations = np.random.default_rng(0).normal(size=30)
    windows = window_noise.allocate(1, 7.0)
    for k, innovation in enumerate(innovations):
        expected = np.mean(innovations[max(k - 6, 0) : k + 1] ** 2)
        found = window_noise.add_innovation(windows.sums[0], windows.squares[0], innovation)
        assert found == pytest.approx(expected)


def test_aekf_follows_the_matrix_equations():
    cell, samples, _ = ride(series=1)
    samples = part(samples, slice(300))
    tuning = {"soc_noise": 0, "rc_noise": 0, "window": 5}
    ocv = cell.model.ocv
    ohms = np.array([1.6e-3, 7.7e-3])
    decay = np.exp(-1 / np.array([3.68, 84.34]))
    a = np.diag([1, *decay])
    b = np.array([1 / 3600 / CAPACITY, *(ohms * (1 - decay))])
    x = np.array([0.42, 0, 0])
    p = np.diag([0.04, 0, 0])
    q = 0
    misses = []
    expected = []
    for current, voltage in zip(samples.current, samples.voltage[:, 0], strict=True):
        x = a @ x + b * current
        p = a @ (p + q) @ a.T
        piece = min(np.searchsorted(ocv.soc, x[0], "right"), len(ocv.soc) - 1) - 1
        c = np.array([np.diff(ocv.values[0])[piece] / np.diff(ocv.soc)[piece], 1, 1])
        rested = ocv.values[0][piece] + c[0] * (x[0] - ocv.soc[piece])
        misses.append(voltage - rested - x[1:].sum() - 0.015 * current)
        gain = p @ c / (c @ p @ c + 0.0216**2)
        x = x + gain * misses[-1]
        p = p - np.outer(gain, c @ p)
        x[0] = min(x[0], 1.1)
        q = np.outer(gain, gain) * np.mean(np.square(misses[-5:]))
        expected.append(x[0])
    found = estimate("aekf", cell, samples, soc=0.42, tuning=tuning)["SOC / 1"]
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_the_capacity_fit_recovers_an_exact_slope():
    fit = least_squares_capacity.allocate(np.array([3.0]), 0.1)[0]
    settings = least_squares_capacity.SlopeFitSettings(0.8, 0.4, 0.1)
    for soc in np.arange(0.9, 0.3, -0.001):
        fall = -0.001 * (0.5 + soc)
        least_squares_capacity.collect(fit, settings, soc, fall, 2.5 * fall, 0.001)
    assert fit.capacity == pytest.approx(2.5)


def test_total_derivatives_match_finite_differences_of_the_open_loop():
    cell, samples, _ = ride(series=1)
    samples = part(samples, slice(1600))
    theta = np.array([1.1, 0.9, 0.97])

    def voltage(growth, capacity, soc):
        grown = cell.model.model_copy(update={"r0": Table.constant(0.06 * growth)})
        other = cell.model_copy(update={"model": grown})
        columns = estimate("coulomb", other, samples, soc=soc, capacity=capacity * cell.capacity)
        return columns["Predicted Voltage / V"][-1]

    charge = samples.current.sum() / 3600 / CAPACITY
    found = np.empty(3)
    slope = tracking.slope_of(model.circuit_of(cell), model.OCV, 0.97 + charge / 0.9, 25.0)
    taborelli_parameters.total_derivatives(theta, charge, slope, 0.015 * samples.current[-1], found)
    expected = [(voltage(*theta + h) - voltage(*theta - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("name", CAPACITY_METHODS)
def test_a_faded_capacity_is_found(name):
    cell, samples, _ = ride(series=1, capacity=0.9)
    columns = estimate(name, cell, samples, soc=0.4)
    assert columns["Capacity / Ah"][-1] == pytest.approx(0.9 * CAPACITY, rel=0.02)
    assert columns["Capacity Held / 1"][0] == 1
    assert columns["Capacity Held / 1"].min() == 0


@pytest.mark.parametrize("name", ["joint-ls", "param-ekf"])
def test_a_grown_r0_is_found(name):
    cell, samples, _ = ride(series=1)
    grown = samples._replace(voltage=samples.voltage + 0.003 * samples.current[:, None])
    assert estimate(name, cell, grown)["Resistance / ohm"][-1] == pytest.approx(0.018, rel=0.02)


@pytest.mark.parametrize("name", [*CAPACITY_METHODS, "dual-rls"])
def test_a_flat_ocv_holds_the_capacity(name):
    flat = built_in("klintberg").model.model_copy(
        update={"ocv": Table.over_soc((0.0, 1.0), (3.30, 3.31))}
    )
    cell = built_in("klintberg", model=flat)
    samples, _ = simulated(cell, 2.0, np.full(1400, -26.0), 0.9)
    columns = estimate(name, cell, samples, soc=0.9, capacity=28.0)
    np.testing.assert_allclose(columns["Capacity / Ah"], 28.0)
    assert columns["Capacity Held / 1"].all()


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("aekf", "window", 2.5),
        ("aekf-q", "window_low_soc", 0.9),
        ("joint-ls", "window_charge", 0),
        ("param-ekf", "capacity_noise", -1),
    ],
)
def test_bad_tuning_is_refused(name, key, value):
    with pytest.raises(InputError, match=key):
        create_estimator(name, built_in("klintberg"), Start(tuning={key: value}))
