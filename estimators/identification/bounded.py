"""Least squares with lower bounds, on the normal equations."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from estimators.compiled import Array

_MOST_ROUNDS = 40
_RIDGE = 1e-13  # on a diagonal of ones, so that rounding cannot spoil the factorisation


def solve_bounded(gram: Array, moment: Array, lowest: Array, start: Array) -> Array:
    """Gives the x that minimises |A x - b| with no entry below its bound.

    It swaps whole sets of bounds from a warm start, where scipy's solvers take them one by one.

    Args:
        gram: A'A.
        moment: A'b.
        lowest: Each entry's lower bound, which may be minus infinity.
        start: An earlier solution. Its entries that are at their bounds are held there at first.
    """
    is_held = start <= lowest
    scale = 1 / np.sqrt(np.diag(gram))
    gram = gram * scale * scale[:, None] + _RIDGE * np.eye(len(gram))
    moment = moment * scale
    lowest = lowest / scale
    for attempt in range(_MOST_ROUNDS):
        is_free = ~is_held
        x = np.where(is_held, lowest, 0.0)
        factor = cho_factor(gram[np.ix_(is_free, is_free)], check_finite=False)
        x[is_free] = cho_solve(factor, (moment - gram @ x)[is_free], check_finite=False)
        to_hold = is_free & (x < lowest)
        to_free = is_held & (gram @ x < moment)  # the error would fall if these rose
        if attempt >= _MOST_ROUNDS // 2:  # it may be going round in circles: only add bounds
            to_free[:] = False
        if not to_hold.any() and not to_free.any():
            break
        is_held = (is_held | to_hold) & ~to_free
    return np.asarray(np.maximum(x, lowest) * scale)
