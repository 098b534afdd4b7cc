"""The parts of Shrivastava's methods against closed forms, and the whole against the simulator."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from estimators import model
from estimators.filters import kalman
from estimators.interface import Health, Start
from estimators.parts import awtls, ffrls, forgetting_noise, parameter_filter
from estimators.records import new_records
from estimators.registry import create_estimator
from profiles.cell.file import Spread
from profiles.errors import InputError
from tests.evidence import shrivastava
from tests.evidence.bench import built_in, estimate, part, rms, simulated


@pytest.fixture(scope="module")
def aged():
    """A cell with 90 % of the file's capacity and 130 % of its resistances."""
    cell = built_in("klintberg")
    worn = built_in("klintberg", spread=Spread(capacity=(0.9,), resistance=(1.3,)))
    currents = np.repeat(np.random.default_rng(2).uniform(-1.6, 0.6, 500), 10) * cell.capacity
    samples, truth = simulated(worn, 1.0, currents, 0.95)
    return cell, samples, truth[:, 0]


def test_total_derivatives_match_finite_differences():
    """With the gain fixed, as the recursion takes it to be."""
    table = np.array([3.7, 0.8, 0, 0, 0, 0.02, 0.01, 2.0, 0.01, 5.0, 0.03, 80.0])
    by_state = np.array([0.8, 1.0, 1.0])
    gain = np.array([0.05, 0.1, 0.02])
    steps = np.random.default_rng(0).uniform([-5, 0.1], [5, 3], (30, 2))

    def run(parameters):
        values = table.copy()
        x = np.zeros(3)
        decay = np.empty(3)
        sensitivity = np.zeros((3, 5))
        slopes = np.empty(5)
        parameter_filter.apply(parameters, values)
        for current, seconds in steps:
            kalman.relax(x, values, decay, current, seconds)
            parameter_filter.carry_sensitivity(sensitivity, x, values, decay, current, seconds)
            instantaneous = model.instantaneous_voltage(values, current)
            parameter_filter.voltage_slopes(sensitivity, by_state, instantaneous, slopes)
            voltage = by_state @ x + instantaneous
            x += gain * (0.03 * current - voltage)
            parameter_filter.correct_sensitivity(sensitivity, gain, slopes)
        return voltage, slopes

    at = np.array([0.1, -0.2, 0.3, 0.1, -0.1])
    numeric = [(run(at + h)[0] - run(at - h)[0]) / 2e-6 for h in 1e-6 * np.eye(5)]
    np.testing.assert_allclose(run(at)[1], numeric, rtol=1e-5)


def test_noises_follow_equations_4_11_and_4_12():
    p = np.diag([2.0, 1.0])
    slopes = np.array([0.5, 1.0])
    gain = np.empty(2)
    x = np.zeros(2)
    process = np.eye(2)
    explained = slopes @ p @ slopes
    variance = kalman.correct(x, p, slopes, 0.7, 0.3, gain)
    forgetting_noise.adapt_process_noise(process, gain, 0.7, 0.9)
    np.testing.assert_allclose(process, 0.9 * np.eye(2) + 0.1 * np.outer(x, x))
    noise = forgetting_noise.adapted_reading_noise(0.3, 0.7, variance, 0.3, 0.9)
    assert noise == pytest.approx(0.9 * 0.3 + 0.1 * ((0.7 - slopes @ x) ** 2 + explained))


def test_ffrls_is_exponentially_weighted_least_squares():
    chance = np.random.default_rng(0)
    drops = chance.normal(0, 0.1, 500)
    volts = 3.6 + 1.4 * drops + chance.normal(0, 0.01, 500)
    fit = ffrls.allocate(np.ones(1))[0]
    for drop, voltage in zip(drops, volts, strict=True):
        ffrls.update(fit, drop, voltage, 0.95)
    expected = np.polyfit(drops, volts, 1, w=0.95 ** (np.arange(500)[::-1] / 2))
    np.testing.assert_allclose([fit.factor, fit.source], expected, rtol=1e-6)


def test_awtls_derivatives_are_those_of_equation_5_10():
    s, r, s_variance, r_variance = np.random.default_rng(0).uniform(0.2, 1, (4, 6))
    fit = new_records(awtls.TotalFit, 1)[0]
    fit.c1, fit.c2, fit.c3 = (np.sum(k / r_variance) for k in (s * s, s * r, r * r))
    fit.c4, fit.c5, fit.c6 = (np.sum(k / s_variance) for k in (s * s, s * r, r * r))

    def cost(q):
        return np.sum((r - q * s) ** 2 / (1 + q * q) ** 2 * (q * q / s_variance + 1 / r_variance))

    below, at, above = (cost(1.7 + h) for h in (-1e-4, 0, 1e-4))
    numeric = (above - below) / 2e-4, (above - 2 * at + below) / 1e-8
    assert awtls.derivatives(fit, 1.7) == pytest.approx(numeric, rel=1e-4)


@pytest.mark.parametrize("guess", [1.2, 2.4, 5.0])
def test_awtls_finds_the_slope_and_its_std_when_the_noise_is_in_the_soc(guess):
    chance = np.random.default_rng(0)
    fit = new_records(awtls.TotalFit, 1)[0]
    charges = chance.uniform(-1, 1, 200)
    socs = charges / 2.5 + chance.normal(0, 0.02, 200)
    awtls.start(fit, guess, 1.0)
    for s, r in zip(socs, charges, strict=True):
        awtls.update(fit, s, r, 0.02**2, 1.0, 1.0)
    best = minimize_scalar(lambda q: rms(socs - charges / q), bounds=(1, 5)).x
    assert awtls.estimate(fit) == pytest.approx(best, rel=0.002)
    assert awtls.std(fit) == pytest.approx(0.02 * best**2 / np.linalg.norm(charges), rel=0.1)


@pytest.mark.parametrize("name", ["dekf", "dffaekf"])
def test_the_dual_filters_find_a_grown_resistance(name, aged):
    cell, samples, truth = aged
    columns = estimate(name, cell, samples, soc=0.75, capacity=0.9 * cell.capacity)
    assert rms((columns["SOC / 1"] - truth)[500:]) < 0.02
    assert columns["Resistance / ohm"][-1] == pytest.approx(1.3e-3, rel=0.05)
    assert columns["Resistance Held / 1"][-1] == 0


def test_dffaekf_that_never_forgets_is_dekf(aged):
    cell, samples, _ = aged
    fixed = estimate("dekf", cell, samples, soc=0.75)["SOC / 1"]
    frozen = estimate("dffaekf", cell, samples, soc=0.75, tuning={"forgetting": 1})["SOC / 1"]
    np.testing.assert_array_equal(frozen, fixed)
    assert rms(estimate("dffaekf", cell, samples, soc=0.75)["SOC / 1"] - fixed) > 1e-4


def test_unified_finds_capacity_energy_and_the_rint_model(aged):
    cell, samples, truth = aged
    columns = estimate("unified", cell, samples)
    circuit = model.circuit_of(cell)
    soe = np.interp(truth, circuit.socs, circuit.grid[0, :, model.SOE])
    given = -samples.voltage[:, 0] @ samples.current / 3600 / (soe[0] - soe[-1])
    assert columns["Capacity / Ah"][-1] == pytest.approx(0.9 * cell.capacity, rel=0.03)
    assert columns["Available Energy / Wh"][-1] == pytest.approx(given, rel=0.04)
    assert columns["Rint Resistance / ohm"][-1] == pytest.approx(1.3e-3, rel=0.05)
    assert rms((columns["SOE / 1"] - soe)[-1000:]) < 0.02


def test_a_steady_current_on_a_flat_ocv_holds_what_the_last_run_found():
    cell = built_in("a123-lfp")
    samples, _ = simulated(cell, 2.0, [-1.0] * 1500, 0.85)
    columns = estimate("unified", cell, samples, soc=0.85, health=Health([1.9], [1.2]))
    assert columns["Capacity Held / 1"].all()
    assert columns["Resistance Held / 1"].all()
    assert columns["Capacity / Ah"] == pytest.approx(1.9)
    assert columns["Resistance SOH / 1"] == pytest.approx(1.2)


def test_no_window_spans_a_gap(aged):
    cell, samples, _ = aged
    broken = part(samples, np.r_[:2000, 3000:5000])
    broken.gap[2000] = 1
    broken.interval[2000] = 1000
    columns = estimate("unified", cell, broken)
    assert columns["Capacity Held / 1"][2000:2300].all()
    assert 0.88 < columns["Capacity / Ah"][-1] / cell.capacity < 1


@pytest.mark.parametrize("tuning", [{"forgetting": 1.1}, {"window": 0}, {"voltage_std": -1}])
def test_impossible_tuning_is_refused(tuning):
    with pytest.raises(InputError, match=next(iter(tuning))):
        create_estimator("unified", built_in("klintberg"), Start(tuning=tuning))


def test_the_drive_cycles_stay_within_the_benchmarks_error(shared):
    for method in ("dekf", "dffaekf"):
        assert max(shrivastava.worst(shrivastava.soc_error, method, 1.0).values()) < 0.0129
