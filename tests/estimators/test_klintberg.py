"""The dual estimator of Klintberg 2018."""

import numpy as np
import pytest

from estimators.interface import Start
from estimators.parts import dead_zone_rls, fast_pair, two_point_capacity
from estimators.registry import create_estimator
from profiles.errors import InputError
from tests.evidence.bench import built_in, estimate, simulated
from tests.evidence.klintberg import CAPACITY, FIRST_SOC, cycles, errors_from


def test_the_rls_is_weighted_least_squares_on_the_steps_outside_the_dead_zone():
    chance = np.random.default_rng(0)
    steps = chance.normal(0, 2, 200)
    jumps = 0.03 * steps + chance.normal(0, 0.01, 200)
    ohms = 0.0
    p = 1e9
    for step, jump in zip(steps, jumps, strict=True):
        gain, p = dead_zone_rls.shared_gain(p, step, 1.0, 0.95)
        ohms = dead_zone_rls.updated(ohms, gain, jump, step)
    used = np.abs(steps) > 1
    weights = 0.95 ** np.arange(used.sum())[::-1] * steps[used]
    assert ohms == pytest.approx(weights @ jumps[used] / (weights @ steps[used]))
    assert p == pytest.approx(1 / (weights @ steps[used]))


def test_the_pairs_regressors_match_finite_differences():
    def forecast(log_tau, log_r):
        tracker = fast_pair.allocate(1, 0.0)[0]
        tracker.voltage = 0.02
        for current, seconds in ((-20.0, 0.3), (5.0, 2.0), (-40.0, 1.1)):
            fast_pair.advance(tracker, 1e-3 * np.exp(log_r), 10 * np.exp(log_tau), current, seconds)
        return tracker.voltage, tracker.regressors[:2]

    expected = [(forecast(*h)[0] - forecast(*-h)[0]) / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(forecast(0, 0)[1], expected, rtol=1e-6)


def test_the_pairs_covariance_goes_to_the_desired_one():
    chance = np.random.default_rng(0)
    tracker = fast_pair.allocate(1, 0.2)[0]
    for _ in range(20_000):
        fast_pair.advance(tracker, 1e-3, 10.0, chance.normal(0, 30), 6.0)
        measured = tracker.voltage + chance.normal(0, 0.003)
        fast_pair.observe(tracker, measured, True, 9e-6, 4e-4)
    np.testing.assert_allclose(tracker.covariance, 4e-4 * np.eye(3), atol=2e-5)


def test_the_quotient_has_no_bias_and_the_stated_variance():
    swings = np.random.default_rng(0).normal(0.5, 0.04, 40_000)
    found = np.array([two_point_capacity.quotient(13.0, 0.0, each, 0.04**2) for each in swings])
    assert np.mean(13 / swings) > 26.1
    assert found[:, 0].mean() == pytest.approx(26, abs=0.03)
    assert found[:, 0].var() / 26**2 == pytest.approx(found[:, 1].mean(), rel=0.06)


@pytest.mark.parametrize(
    "start", [(0.8, 0.8, 0.8, 0.8), (1.2, 1.2, 1.2, 1.2), (0.8, 1.2, 0.8, 1.2)]
)
def test_everything_converges_from_twenty_per_cent_off(start):
    np.testing.assert_array_less(errors_from(*start), [0.01, 0.05, 0.05, 0.05])


def test_shared_gains_find_each_cell_of_a_string_despite_a_dead_channel():
    cell = built_in("klintberg-6s")
    samples, _ = simulated(cell, 1.0, cycles()[0].current[:15000], FIRST_SOC)
    samples.voltage[:, 0] = np.nan
    columns = estimate("dual-rls", cell, samples)
    for label, unit, spread, within in (
        ("Resistance / ohm", 1e-3, cell.spread.resistance, 0.02),
        ("Capacity / Ah", CAPACITY, cell.spread.capacity, 0.015),
    ):
        found = [columns[f"Cell {n} {label}"][-1] / unit for n in range(1, 7)]
        assert found == pytest.approx([1, *spread[1:]], abs=within)


def test_a_constant_current_holds_r0_and_the_pair():
    cell = built_in("klintberg")
    columns = estimate("dual-rls", cell, simulated(cell, 1.0, np.full(900, -26.0), 0.9)[0], soc=0.7)
    assert columns["Resistance Held / 1"].all()
    np.testing.assert_allclose(columns["Resistance / ohm"], 1e-3)
    np.testing.assert_allclose(columns["Tau1 / s"], 10.0)


def test_the_next_run_starts_from_the_growth_of_r0_and_r1_together():
    samples, _ = cycles()
    grown = samples._replace(voltage=samples.voltage + 0.4e-3 * samples.current[:, None])
    estimator = create_estimator("dual-rls", built_in("klintberg"), Start())
    estimator.update(grown)
    assert estimator.health().resistance_factors == pytest.approx([2.4 / 2], abs=0.02)


def test_a_forgetting_factor_above_one_is_refused():
    with pytest.raises(InputError, match="forgetting"):
        create_estimator("dual-rls", built_in("klintberg"), Start(tuning={"forgetting": 1.1}))
