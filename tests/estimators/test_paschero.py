"""The nonlinear capacitor against closed forms, and the round-robin's turns and bound."""

import numpy as np
import pytest

from estimators import model
from estimators.interface import Start
from estimators.parts.nonlinear_capacitor import capacitor_of, soc_at, voltage_at
from estimators.registry import create_estimator
from profiles.errors import InputError
from tests.evidence.bench import built_in, estimate, part, simulated


@pytest.mark.parametrize("temperature", [-10.0, 17.0, 45.0])
def test_soc_is_the_integral_of_the_capacitance_even_where_the_ocv_is_flat(temperature):
    capacitor = capacitor_of(model.circuit_of(built_in("a123-lfp")))
    for soc in np.linspace(-0.0512, 1.0533, 71):
        voltage, slope = voltage_at(capacitor, soc, temperature)
        assert soc_at(capacitor, voltage, temperature) == pytest.approx((soc, slope))
        ahead, _ = voltage_at(capacitor, soc + 1e-7, temperature)
        assert slope == pytest.approx((ahead - voltage) / 1e-7, rel=1e-4)


def test_the_transition_jacobian_matches_finite_differences():
    cell = built_in("lfp")
    samples, _ = simulated(cell, 900.0, [-2.5], 0.5)
    samples.voltage[:] = np.nan
    tuning = {"soc_noise": 0, "first_voltage_std": 1}

    def after(soc):
        estimator = create_estimator("qst-ekf", cell, Start(soc, tuning=tuning))
        estimator.update(samples)
        return estimator.save()

    before = np.interp([0.5, 0.5001], cell.model.ocv.soc, cell.model.ocv.values[0])
    jacobian = (after(0.5001)["states"][0, 0] - after(0.5)["states"][0, 0]) / np.diff(before)[0]
    assert jacobian == pytest.approx(0.35 / 0.05)
    assert after(0.5)["covariances"][0, 0, 0] == pytest.approx(jacobian**2)


def test_a_full_lfp_cell_guessed_at_80_percent_is_followed_across_its_plateau():
    cell = built_in("lfp")
    samples, truth = simulated(cell, 2.0, np.repeat([0, -1.0, 0], [10, 2700, 2000]), 1.0)
    columns = estimate("qst-ekf", cell, samples, soc=0.8)
    assert np.abs(columns["SOC / 1"] - truth[:, 0]).max() < 0.05


def test_each_slot_serves_one_cell_in_turn_and_a_resume_keeps_the_turn():
    cell = built_in("klintberg-6s")
    samples, _ = simulated(cell, 0.01, np.full(61, -26.0), 0.8)
    whole = create_estimator("round-robin", cell, Start())
    rows = whole.update(samples)
    socs = rows[:, [whole.columns.index(f"Cell {k + 1} SOC / 1") for k in range(6)]]
    served = np.diff(socs, axis=0) != 0
    np.testing.assert_array_equal(served, np.eye(6, dtype=bool)[np.arange(1, 61) % 6])
    first, second = (create_estimator("round-robin", cell, Start()) for _ in range(2))
    first.update(part(samples, slice(21)))
    second.restore(first.save())
    np.testing.assert_array_equal(second.update(part(samples, slice(21, None))), rows[21:])


def test_samples_slower_than_a_round_serve_every_cell():
    cell = built_in("klintberg-6s")
    samples, _ = simulated(cell, 0.1, np.random.default_rng(0).uniform(-50, 20, 200), 0.8)
    each, in_turn = (estimate(name, cell, samples) for name in ("qst-ekf", "round-robin"))
    np.testing.assert_array_equal(each["SOC / 1"], in_turn["SOC / 1"])


def test_more_cells_than_the_nyquist_bound_are_refused_and_the_fix_works():
    create_estimator("round-robin", built_in("lfp", series=25), Start())
    crowded = built_in("lfp", series=26)
    with pytest.raises(InputError, match=r"at most 25 cells.*round_robin to 0\.009615 or less"):
        create_estimator("round-robin", crowded, Start())
    for slot in (0.009615, 0):
        create_estimator("round-robin", crowded, Start(tuning={"round_robin": slot}))
    with pytest.raises(InputError, match="round_robin is -1"):
        create_estimator("qst-ekf", crowded, Start(tuning={"round_robin": -1}))
