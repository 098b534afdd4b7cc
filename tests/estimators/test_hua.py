"""The predictive filter against closed forms, and Hua's methods against the simulator's truth."""

import numpy as np
import pytest

from estimators import model
from estimators.interface import Health, Samples, Start
from estimators.parts import predictive_cell, predictive_filter, predictive_health
from estimators.registry import create_estimator
from profiles.errors import InputError
from tests.evidence import hua
from tests.evidence.bench import built_in, estimate, part, simulated


@pytest.fixture(scope="module")
def aged():
    """After a rest, pulses down to about 20 %, at 4 Hz."""
    cell = hua.aged_pack()
    pulses = np.random.default_rng(0).uniform(-14, 6, 256)
    currents = np.concatenate([np.zeros(80), np.repeat(pulses - pulses.mean() - 4, 40)])
    return cell, *simulated(cell, 0.25, currents, 0.9)


def test_the_model_error_is_that_of_equation_28():
    chance = np.random.default_rng(0)
    step = 0.3
    noise = 0.02
    miss = 0.7
    root = chance.normal(size=(4, 4))
    slopes = chance.normal(size=4)
    shift = np.empty(4)
    covariance = root @ root.T
    reach = step * slopes
    predictive_filter.solve(covariance * step, slopes, miss, noise, step, shift)
    curvature = np.outer(reach, reach) / noise + np.linalg.inv(covariance)
    np.testing.assert_allclose(shift / step, np.linalg.solve(curvature, reach * miss / noise))


def test_a_window_renews_the_weights_from_the_covariance_of_the_model_errors():
    errors = np.random.default_rng(0).normal(1, 2, (20, 3))
    floor = np.array([0.1, 0.2, 0.3])
    weights = predictive_filter.allocate(1, np.ones(3))
    for error in errors:
        np.testing.assert_array_equal(weights.spreads[0], np.eye(3))
        predictive_filter.learn(weights, 0, error * 0.5, 0.5, 10.0, floor)
    np.testing.assert_allclose(weights.spreads[0], np.cov(errors.T) * 0.5 + np.diag(floor))


def test_the_gradients_match_finite_differences():
    circuit = model.with_pairs(model.circuit_of(built_in("lfp")), 1)
    values = np.empty(circuit.grid.shape[2])
    slopes = np.empty(4)

    def voltage(x):
        model.look_up(circuit, x[0], 25.0, values)
        return predictive_cell.terminal_voltage(x, values, -3.0)

    x = np.array([0.25, 0.01, 0.0, 1.2])
    differences = [(voltage(x + h) - voltage(x - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    predictive_cell.gradient(values, -3.0, slopes)
    np.testing.assert_allclose(slopes, differences, rtol=1e-5)
    above, below, _ = (
        predictive_health.count_mismatch(-0.5, -2.0, 4.2 * np.exp(h), slopes)
        for h in (1e-6, -1e-6, 0)
    )
    assert slopes[0] == pytest.approx((above - below) / 2e-6)


def test_the_dual_filter_finds_each_cells_health(aged):
    columns = estimate("dnpf", *aged[:2], soc=0.6)
    capacities, ohms = (hua.of_cells(columns, k)[-1] for k in ("Capacity / Ah", "Resistance / ohm"))
    np.testing.assert_allclose(capacities, hua.CAPACITIES, rtol=0.03)
    np.testing.assert_allclose(ohms, hua.OHMS * hua.FACTORS, rtol=0.03)


def test_a_steady_current_on_a_flat_ocv_holds_health():
    cell = built_in("lfp")
    samples, _ = simulated(cell, 1.0, np.full(1400, -1.0), 0.58)
    columns = estimate("dnpf", cell, samples, soc=0.58, capacity=2.2, tuning={"least_swing": 0.01})
    assert (columns["Capacity / Ah"] == 2.2).all()
    assert columns["Capacity Held / 1"].all()
    assert columns["Resistance Held / 1"][100:].all()


def test_the_weakest_cell_is_found_and_beats_the_average_cell(aged):
    cell, samples, truth = aged
    columns = estimate("weakest-cell", cell, samples, soc=0.9)
    assert columns["Weakest Cell / 1"][-1] == 4
    assert columns["SOC / 1"][-1] == pytest.approx(truth[-1, 3], abs=0.01)
    assert columns["Average Cell SOC / 1"][-1] == pytest.approx(truth[-1].mean(), abs=0.01)


def test_pack_health_follows_equations_4_to_10(aged):
    cell, samples, _ = aged
    capacities = np.array([4.4, 4.2, 4.0, 4.3, 4.1, 4.4])
    factors = [1, 1.5, 1.1, 1, 1, 1]
    samples = part(samples, slice(60))
    samples.voltage[:] = [3.32, 3.245, 3.28, 3.28, 3.28, 3.28]  # far out of balance
    columns = estimate("dnpf", cell, samples, health=Health(list(capacities), factors))
    socs = hua.of_cells(columns, "SOC / 1")[-1]
    last = {k: v[-1] for k, v in columns.items()}
    held = (socs * capacities).min()
    room = ((1 - socs) * capacities).min()
    assert last["Capacity / Ah"] == pytest.approx(held + room)
    assert last["SOC / 1"] == pytest.approx(held / (held + room))
    assert last["Resistance / ohm"] == pytest.approx(hua.OHMS * sum(factors))
    assert last["SOH / 1"] == pytest.approx(4.0 / 4.5)
    assert last["Resistance SOH / 1"] == pytest.approx(1.5)


def test_the_weights_stay_symmetric_and_positive_over_many_cycles():
    cell = built_in("klintberg")
    cycle = np.repeat(np.random.default_rng(0).uniform(0, 52, 100), 20)
    samples, truth = simulated(cell, 1.0, np.concatenate([-cycle, cycle, 0 * cycle]), 0.9)
    estimator = create_estimator("dnpf", cell, Start())
    last = estimator.update(Samples(*(np.concatenate([each] * 20) for each in samples)))[-1]
    spread = estimator.save()["spreads"][0]
    np.testing.assert_array_equal(spread, spread.T)
    assert np.linalg.eigvalsh(spread).min() > 0
    assert last[0] == pytest.approx(truth[-1, 0], abs=0.02)


def test_bad_tuning_is_refused():
    with pytest.raises(InputError, match="voltage_std is 0"):
        create_estimator("npf", built_in("lfp"), Start(tuning={"voltage_std": 0}))


def test_cycles_on_an_identified_plateau_do_not_spoil_the_capacity():
    cell = built_in("a123-lfp")
    pulses = np.repeat(np.random.default_rng(0).uniform(0, 4, 100), 20)
    samples, _ = simulated(cell, 1.0, np.concatenate([np.zeros(30), -pulses, pulses]), 0.9)
    capacity = estimate("dnpf", cell, samples, soc=0.9)["Capacity / Ah"]
    assert capacity[-1] == pytest.approx(cell.capacity, rel=0.06)
