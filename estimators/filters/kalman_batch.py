"""The steps of `kalman` for all cells at once, which make `ekf` fast on a long string.

The cell is the last axis and the innermost loop, so that the processor works on several cells in
one instruction. That needs every cell to take the same steps, with no branch between them. The
other methods decide things cell by cell, so they use `kalman`. A test holds the two to the same
results: change both together.
"""

import math

from estimators import model
from estimators.compiled import Array, inlined
from estimators.filters import kalman
from estimators.filters.kalman import RC1, SOC


@inlined
def relax(
    x: Array, values: Array, decay: Array, current: float, seconds: float, voltages: Array
) -> None:
    """Moves the RC voltages on, fills their `decay`, and adds them to `voltages`.

    `values` alone has the cell as its first axis.
    """
    for i in range(RC1, len(x)):
        pair = i - RC1
        tau = math.nan
        kept = math.nan
        for cell in range(len(values)):
            if values[cell, model.TAU1 + 2 * pair] != tau:  # neighbours often share it
                tau = values[cell, model.TAU1 + 2 * pair]
                kept = math.exp(-seconds / tau)
            ohms = values[cell, model.R1 + 2 * pair]
            decay[i, cell] = kept
            x[i, cell] = kept * x[i, cell] + (1 - kept) * ohms * current
            voltages[cell] += x[i, cell]


@inlined
def predict_covariance(
    p: Array, decay: Array, soc_noise: float, rc_noise: float, seconds: float, gap: float
) -> None:
    """Moves `p` on, with noises that are variances for each second."""
    size, cells = decay.shape
    for i in range(size):
        for j in range(size):
            for cell in range(cells):
                p[i, j, cell] *= decay[i, cell] * decay[j, cell]
        noise = soc_noise if i == SOC else rc_noise
        added = noise * min(seconds, kalman.LONGEST_NOISE_SECONDS)
        for cell in range(cells):
            p[i, i, cell] += added
    if gap:
        for cell in range(cells):
            p[SOC, SOC, cell] += kalman.GAP_SOC_STD**2


@inlined
def correct(
    x: Array,
    p: Array,
    slopes: Array,
    innovations: Array,
    noise: float,
    weights: Array,
    variances: Array,
    gain: Array,
) -> None:
    """Makes the Kalman update of each cell whose weight is 1. One whose weight is 0 gets no gain.

    The weights take the place of a branch in the inner loop. `variances` and `gain` are room to
    work in.
    """
    size, cells = x.shape
    for cell in range(cells):
        variances[cell] = noise if weights[cell] else 1.0
        innovations[cell] = innovations[cell] if weights[cell] else 0.0
    for i in range(size):
        for cell in range(cells):
            gain[i, cell] = 0.0
        for j in range(size):
            for cell in range(cells):
                gain[i, cell] += p[i, j, cell] * slopes[j, cell] * weights[cell]
        for cell in range(cells):
            variances[cell] += gain[i, cell] * slopes[i, cell]
    for i in range(size):
        for cell in range(cells):
            gain[i, cell] /= variances[cell]
            x[i, cell] += gain[i, cell] * innovations[cell]
        for j in range(i + 1):
            for cell in range(cells):
                p[i, j, cell] -= gain[i, cell] * gain[j, cell] * variances[cell]
        for j in range(i):
            for cell in range(cells):
                p[j, i, cell] = p[i, j, cell]
