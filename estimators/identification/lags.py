"""The compiled recursions of identification."""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.compiled import Array, compiled

Rows = NDArray[np.int64]


@compiled
def lagged(span: Array, drive: Array, tau: float) -> Array:
    """A first-order lag from zero. Each `drive` has held for its `span`."""
    out, state = np.empty(len(drive)), 0.0
    for row in range(len(drive)):
        state = drive[row] + (state - drive[row]) * math.exp(-span[row] / tau)
        out[row] = state
    return out


@compiled
def lagged_by_knot(
    kept: Array, drive: Array, knots: Rows, shares: Array, wanted: Rows, out: Array
) -> None:
    """A lag for each knot of a table, driven by its share. Fills `out` at the `wanted` rows."""
    states, filled = np.zeros(out.shape[1]), 0
    for row in range(len(drive)):
        for knot in range(len(states)):
            states[knot] *= kept[row]
        for corner in range(knots.shape[1]):
            states[knots[row, corner]] += (1 - kept[row]) * drive[row] * shares[row, corner]
        if filled < len(wanted) and wanted[filled] == row:
            for knot in range(len(states)):
                if abs(states[knot]) < 1e-12:  # smaller numbers end up slow to work with
                    states[knot] = 0.0
                out[filled, knot] = states[knot]
            filled += 1
