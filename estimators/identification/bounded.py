"""Least squares with lower bounds, on the normal equations."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from estimators.compiled import Array

_MOST_ROUNDS = 40


def solve_bounded(gram: Array, moment: Array, lowest: Array, start: Array) -> Array:
    """Swaps whole sets of bounds from a warm start, where scipy's solvers take them one by one."""
    scale = 1 / np.sqrt(np.diag(gram))
    gram, moment = gram * scale * scale[:, None] + 1e-13 * np.eye(len(gram)), moment * scale
    lowest, held = lowest / scale, start <= lowest
    for attempt in range(_MOST_ROUNDS):
        x, free = np.where(held, lowest, 0.0), ~held
        factor = cho_factor(gram[np.ix_(free, free)], check_finite=False)
        x[free] = cho_solve(factor, (moment - gram @ x)[free], check_finite=False)
        below, pulling = free & (x < lowest), held & (gram @ x < moment)
        if attempt >= _MOST_ROUNDS // 2:  # it may be going round in circles: only add bounds
            pulling[:] = False
        if not below.any() and not pulling.any():
            break
        held = (held | below) & ~pulling
    return np.asarray(np.maximum(x, lowest) * scale)
