"""The compiled recursions of identification."""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.compiled import Array, compiled

Rows = NDArray[np.int64]


@compiled
def lagged(span: Array, drive: Array, tau: float) -> Array:
    """Gives a first-order lag from zero. Each `drive` has held for its `span`."""
    out = np.empty(len(drive))
    state = 0.0
    for row in range(len(drive)):
        state = drive[row] + (state - drive[row]) * math.exp(-span[row] / tau)
        out[row] = state
    return out


@compiled
def lagged_by_knot(
    kept: Array, drive: Array, knots: Rows, shares: Array, wanted: Rows, out: Array
) -> None:
    """Runs a lag for each knot of a table, each driven by its share of the drive.

    Args:
        kept: For each row, the share of the states that is left from the row before.
        drive: For each row.
        knots: For each row, the knots round it.
        shares: For each row, the share of each of those knots.
        wanted: The rows whose states are wanted, in order.
        out: Is filled with a row for each of `wanted`, and a column for each knot.
    """
    states = np.zeros(out.shape[1])
    filled = 0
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
