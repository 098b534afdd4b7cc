"""Process noise from a moving window of innovations: Taborelli 2016, equations 25 and 29."""

import numpy as np

from estimators.compiled import Array, inlined
from profiles.errors import InputError

_TOTAL, _FILLED, _NEXT, _SQUARES = range(4)
_LONGEST = 10_000


def allocate(cells: int, length: float) -> Array:
    if not (1 <= length <= _LONGEST and length.is_integer()):
        raise InputError(f"window must be a whole number from 1 to {_LONGEST}. Check the tuning.")
    return np.zeros((cells, _SQUARES + int(length)))


@inlined
def mean_square(window: Array, innovation: float) -> float:
    """Takes one more innovation in, and gives D of equation 25."""
    length, slot = len(window) - _SQUARES, int(window[_NEXT])
    window[_TOTAL] += innovation**2 - window[_SQUARES + slot]
    window[_SQUARES + slot] = innovation**2
    window[_NEXT], window[_FILLED] = (slot + 1) % length, min(window[_FILLED] + 1, length)
    if slot == 0:  # rounding would build up in a sum that only ever ran on
        window[_TOTAL] = window[_SQUARES:].sum()
    return float(max(window[_TOTAL], 0.0) / window[_FILLED])


@inlined
def add_noise(p: Array, gain: Array, innovation_variance: float) -> None:
    """Adds L D L' to the covariance."""
    for i in range(len(gain)):
        for j in range(len(gain)):
            p[i, j] += gain[i] * gain[j] * innovation_variance
