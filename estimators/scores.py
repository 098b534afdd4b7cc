"""Scores how well an estimate follows a reference (Shrivastava 2021, section 3.4)."""

import math
from typing import NamedTuple

import numpy as np

from estimators.interface import Array

CONVERGED = 0.05  # the error in SOC within which an estimate has converged


class Scores(NamedTuple):
    """The errors of an estimate over a recording."""

    max_error: float
    mean_error: float
    rmse: float
    convergence_time: float  # until the error comes within CONVERGED for good; NaN if it never does


def score(time: Array, estimate: Array, reference: Array) -> Scores:
    """Scores an estimate over the rows in which the reference is known."""
    known = ~np.isnan(reference)
    time = time[known]
    errors = np.abs(estimate - reference)[known]
    outside = np.flatnonzero(~(errors <= CONVERGED))  # a missing estimate is outside too
    settled = outside[-1] + 1 if len(outside) else 0
    seconds = float(time[settled] - time[0]) if settled < len(time) else math.nan
    return Scores(
        max_error=float(errors.max()),
        mean_error=float(errors.mean()),
        rmse=math.sqrt(np.mean(errors**2)),
        convergence_time=seconds,
    )
