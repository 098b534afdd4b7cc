"""The Kalman steps for one cell and those for all cells at once must agree."""

import numpy as np

from estimators import model
from estimators.filters import kalman, kalman_batch

CELLS = 5
STATES = 3
SOC_NOISE = 1e-6
RC_NOISE = 1e-5
VOLTAGE_NOISE = 1e-4


def test_the_batch_gives_each_cell_what_it_gets_alone():
    chance = np.random.default_rng(0)
    values = chance.uniform(0.01, 30, (CELLS, model.TAU2 + 1))
    values[1, model.TAU1] = values[0, model.TAU1]  # the batch then reuses its exponential
    x = chance.normal(size=(CELLS, STATES))
    roots = chance.normal(size=(CELLS, STATES, STATES))
    p = roots @ roots.transpose(0, 2, 1)
    batch_x = x.T.copy()
    batch_p = p.transpose(1, 2, 0).copy()
    decay = np.empty(STATES)
    batch_decay = np.ones((STATES, CELLS))

    for seconds, gap in [(1.0, 0.0), (0.0, 0.0), (0.3, 0.0), (5000.0, 1.0), (2.0, 0.0)]:
        current = chance.normal()
        slopes = chance.uniform(0.1, 2, (CELLS, STATES))
        innovations = chance.normal(0, 0.01, CELLS)
        innovations[chance.integers(CELLS)] = np.nan
        has_reading = ~np.isnan(innovations)

        across_pairs = np.empty(CELLS)
        for cell in range(CELLS):
            kalman.relax(x[cell], values[cell], decay, current, seconds)
            across_pairs[cell] = x[cell, kalman.RC1 :].sum()
            kalman.predict_covariance(p[cell], decay, SOC_NOISE, RC_NOISE, seconds, gap)
            if has_reading[cell]:
                gain = np.empty(STATES)
                kalman.correct(
                    x[cell], p[cell], slopes[cell], innovations[cell], VOLTAGE_NOISE, gain
                )

        voltages = np.zeros(CELLS)
        weights = has_reading.astype(float)
        room = (np.empty(CELLS), np.empty((STATES, CELLS)))
        kalman_batch.relax(batch_x, values, batch_decay, current, seconds, voltages)
        kalman_batch.predict_covariance(batch_p, batch_decay, SOC_NOISE, RC_NOISE, seconds, gap)
        kalman_batch.correct(
            batch_x, batch_p, slopes.T.copy(), innovations, VOLTAGE_NOISE, weights, *room
        )

        np.testing.assert_allclose(voltages, across_pairs, rtol=1e-12)
        np.testing.assert_allclose(batch_x.T, x, rtol=1e-12)
        np.testing.assert_allclose(batch_p.transpose(2, 0, 1), p, rtol=1e-12)
