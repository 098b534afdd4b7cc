"""The nonlinear predictive filter for one output of relative degree one (Hua 2015, section 3.2).

It has no state covariance. Each step solves for the model error d that best explains the next
reading, weighted by W, the inverse of the covariance of recent model errors. What is kept here is
that `spread`, Cov[d] times the step, so that the filter is as quick at any sampling rate.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled import Array, inlined

READINGS, SECONDS, RENEWALS = range(3)
FEWEST_READINGS = 10  # that make a covariance, however slowly they come
_LONGEST_STEP = 3600.0


class Weights(NamedTuple):
    """Of several filters, each with the running sums of its present window."""

    spreads: Array  # [filter, state, state]
    scatters: Array  # [filter, state, state]
    means: Array  # [filter, state]
    windows: Array  # [filter, READINGS or SECONDS or RENEWALS]


def allocate(filters: int, first: Array) -> Weights:
    size = len(first)
    return Weights(
        np.tile(np.diag(first), (filters, 1, 1)),
        np.zeros((filters, size, size)),
        np.zeros((filters, size)),
        np.zeros((filters, 3)),
    )


@inlined
def solve(
    spread: Array, slopes: Array, miss: float, noise: float, seconds: float, shift: Array
) -> None:
    """Equation 28, by the matrix inversion lemma. `shift` becomes d times the step."""
    seconds, variance = min(seconds, _LONGEST_STEP), noise
    for i in range(len(slopes)):
        shift[i] = 0.0
        for j in range(len(slopes)):
            shift[i] += seconds * spread[i, j] * slopes[j]
        variance += shift[i] * slopes[i]
    for i in range(len(slopes)):
        shift[i] *= miss / variance


@inlined
def learn(
    weights: Weights, which: int, shift: Array, seconds: float, window: float, floor: Array
) -> None:
    """Equation 29, once a window. One output makes that singular, so `floor` is added to it."""
    scatter, mean, sums = weights.scatters[which], weights.means[which], weights.windows[which]
    sums[READINGS] += 1
    sums[SECONDS] += seconds
    count, scale = sums[READINGS], 1 / math.sqrt(seconds)
    for i in range(len(shift)):
        for j in range(i + 1):
            product = (scale * shift[i] - mean[i]) * (scale * shift[j] - mean[j])
            scatter[i, j] = scatter[j, i] = scatter[i, j] + product * (1 - 1 / count)
    for i in range(len(shift)):
        mean[i] += (scale * shift[i] - mean[i]) / count
    if sums[SECONDS] >= window and count >= FEWEST_READINGS:
        renewals = sums[RENEWALS] + 1
        _renew(weights, which, 1 / (count - 1), floor)
        sums[RENEWALS] = renewals


@inlined
def restart(weights: Weights, which: int, first: Array) -> None:
    _renew(weights, which, 0.0, first)


@inlined
def _renew(weights: Weights, which: int, share: float, diagonal: Array) -> None:
    spread, scatter = weights.spreads[which], weights.scatters[which]
    for i in range(len(diagonal)):
        for j in range(len(diagonal)):
            spread[i, j], scatter[i, j] = share * scatter[i, j], 0.0
        spread[i, i] += diagonal[i]
        weights.means[which, i] = 0.0
    for entry in (READINGS, SECONDS, RENEWALS):
        weights.windows[which, entry] = 0.0
