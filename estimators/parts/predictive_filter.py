"""The nonlinear predictive filter for one output of relative degree one (Hua 2015, section 3.2).

It has no state covariance. Each step solves for the model error d that best explains the next
reading, weighted by W, the inverse of the covariance of recent model errors. What is kept here is
the `spread`, Cov[d] times the step, so that the filter is as quick at any sampling rate.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled import Array, inlined
from estimators.records import Records, StateRecord, new_records, numbers_of

FEWEST_READINGS = 10  # that make a covariance, however slowly they come
_LONGEST_STEP = 3600.0  # s; the model's error grows no further over a longer one


class ErrorWindow(StateRecord):
    """How far a filter has come with the window of model errors that will renew its weights."""

    readings: float
    seconds: float
    renewals: float  # since the start, or the last gap


class ErrorWeights(NamedTuple):
    """The weights of several filters, each with the running sums of its present window."""

    spreads: Array  # [filter, state, state]
    scatters: Array  # [filter, state, state]
    means: Array  # [filter, state]
    windows: Records[ErrorWindow]


def allocate(filters: int, first: Array) -> ErrorWeights:
    """Makes the weights of so many filters. `first` is the diagonal of each one's spread."""
    size = len(first)
    return ErrorWeights(
        spreads=np.tile(np.diag(first), (filters, 1, 1)),
        scatters=np.zeros((filters, size, size)),
        means=np.zeros((filters, size)),
        windows=new_records(ErrorWindow, filters),
    )


def arrays_to_save(weights: ErrorWeights, prefix: str = "") -> dict[str, Array]:
    return {
        f"{prefix}spreads": weights.spreads,
        f"{prefix}scatters": weights.scatters,
        f"{prefix}means": weights.means,
        f"{prefix}windows": numbers_of(weights.windows),
    }


@inlined
def solve(
    spread: Array, slopes: Array, miss: float, noise: float, seconds: float, shift: Array
) -> None:
    """Fills `shift` with d times the step: equation 28, by the matrix inversion lemma."""
    seconds = min(seconds, _LONGEST_STEP)
    variance = noise
    for i in range(len(slopes)):
        shift[i] = 0.0
        for j in range(len(slopes)):
            shift[i] += seconds * spread[i, j] * slopes[j]
        variance += shift[i] * slopes[i]
    for i in range(len(slopes)):
        shift[i] *= miss / variance


@inlined
def learn(
    weights: ErrorWeights,
    which: int,
    shift: Array,
    seconds: float,
    window_seconds: float,
    floor: Array,
) -> None:
    """Adds a model error to a filter's window, and at its end renews the weights (equation 29).

    One output makes that covariance singular, so `floor` is added to its diagonal.
    """
    scatter = weights.scatters[which]
    mean = weights.means[which]
    window = weights.windows[which]
    window.readings += 1
    window.seconds += seconds
    count = window.readings
    scale = 1 / math.sqrt(seconds)
    for i in range(len(shift)):
        for j in range(i + 1):
            product = (scale * shift[i] - mean[i]) * (scale * shift[j] - mean[j])
            scatter[i, j] += product * (1 - 1 / count)
            scatter[j, i] = scatter[i, j]
    for i in range(len(shift)):
        mean[i] += (scale * shift[i] - mean[i]) / count
    if window.seconds >= window_seconds and count >= FEWEST_READINGS:
        _renew(weights, which, 1 / (count - 1), floor)
        window.renewals += 1


@inlined
def restart(weights: ErrorWeights, which: int, first: Array) -> None:
    """Puts one filter's weights back to what they were at the start."""
    _renew(weights, which, 0.0, first)
    weights.windows[which].renewals = 0.0


@inlined
def _renew(weights: ErrorWeights, which: int, share: float, diagonal: Array) -> None:
    """Makes the spread a `share` of the scatter, plus `diagonal`, and starts a new window."""
    spread = weights.spreads[which]
    scatter = weights.scatters[which]
    for i in range(len(diagonal)):
        for j in range(len(diagonal)):
            spread[i, j] = share * scatter[i, j]
            scatter[i, j] = 0.0
        spread[i, i] += diagonal[i]
        weights.means[which, i] = 0.0
    weights.windows[which].readings = 0.0
    weights.windows[which].seconds = 0.0
