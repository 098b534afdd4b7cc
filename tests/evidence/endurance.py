"""Ten million steps of cycling, with long rests, gaps and missing readings."""

from functools import cache

import numpy as np

from estimators.interface import Start
from estimators.registry import create_estimator
from tests.evidence.bench import built_in, simulated

STEPS = 10_000_000
_LAP = 20_000


@cache
def one_lap():
    """The cell, the samples and the true SOC of a stretch of cycling.

    It ends at rest where it began, so that it can be repeated.
    """
    random = np.random.default_rng(0)
    cell = built_in("klintberg")
    out = np.repeat(random.uniform(-1, 0.4, 350), 20) * cell.capacity
    currents = np.concatenate([out, np.zeros(3000), -out, np.zeros(3000)])
    samples, truth = simulated(cell, np.where(currents == 0, 60.0, 1.0), currents, 0.85)
    samples.voltage[random.random(_LAP) < 0.02] = np.nan
    samples.gap[[8000, 19_000]] = 1
    samples.interval[[8000, 19_000]] = 1e5
    return cell, samples, truth[:, 0]


def stays_sound(name, steps=STEPS):
    """Says whether the SOC ends within 5 %, with every covariance symmetric and positive."""
    cell, samples, truth = one_lap()
    estimator = create_estimator(name, cell, Start(0.85))
    for _ in range(steps // _LAP):
        socs = estimator.update(samples)[:, 0]
    matrices = [
        matrix
        for key, array in estimator.save().items()
        if "covariance" in key and array.ndim > 1 and array.shape[-1] == array.shape[-2]
        for matrix in array.reshape(-1, *array.shape[-2:])
    ]
    if name == "auto":
        matrices = [row[9:90].reshape(9, 9) for row in estimator.save()["banks"][0]]
    symmetric = all(np.allclose(each, each.T, rtol=1e-9, atol=0) for each in matrices)
    positive = all(np.linalg.eigvalsh(each).min() > -1e-12 * each.max() for each in matrices)
    return symmetric and positive and bool(np.abs(socs - truth).max() < 0.05)
