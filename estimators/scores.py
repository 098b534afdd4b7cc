"""How well an estimate follows a reference (Shrivastava 2021, section 3.4)."""

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled import Array

CONVERGED = 0.05


class Scores(NamedTuple):
    max_error: float
    mean_error: float
    rmse: float
    convergence_time: float  # until the error comes within CONVERGED for good; NaN if it never does


def score(time: Array, estimate: Array, reference: Array) -> Scores:
    known = ~np.isnan(reference)
    time, errors = time[known], np.abs(estimate - reference)[known]
    outside = np.flatnonzero(~(errors <= CONVERGED))
    settled = outside[-1] + 1 if len(outside) else 0
    seconds = float(time[settled] - time[0]) if settled < len(time) else math.nan
    return Scores(float(errors.max()), float(errors.mean()), math.sqrt(np.mean(errors**2)), seconds)
