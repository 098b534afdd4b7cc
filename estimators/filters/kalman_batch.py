"""`kalman`'s steps for all cells at once.

The cell is the last axis, so that the processor works on several in one instruction.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimators import model
from estimators.compiled import Array, inlined
from estimators.filters import kalman


@inlined
def relax(
    x: Array, values: Array, decay: Array, current: float, seconds: float, voltages: Array
) -> None:
    """Also adds the RC voltages to `voltages`. `values` alone has a row for each cell."""
    for i in range(1, len(x)):
        tau = left = math.nan
        for cell in range(len(values)):
            if values[cell, model.PAIRS + 2 * i - 1] != tau:  # neighbours often share it
                tau = values[cell, model.PAIRS + 2 * i - 1]
                left = math.exp(-seconds / tau)
            ohms = values[cell, model.PAIRS + 2 * i - 2]
            decay[i, cell], x[i, cell] = left, left * x[i, cell] + (1 - left) * ohms * current
            voltages[cell] += x[i, cell]


@inlined
def spread(
    p: Array, decay: Array, soc_noise: float, rc_noise: float, seconds: float, gap: float
) -> None:
    size, cells = decay.shape
    for i in range(size):
        for j in range(size):
            for cell in range(cells):
                p[i, j, cell] *= decay[i, cell] * decay[j, cell]
        noise = (rc_noise if i else soc_noise) * min(seconds, kalman.LONGEST_NOISE_SECONDS)
        for cell in range(cells):
            p[i, i, cell] += noise
    for cell in range(cells if gap else 0):
        p[0, 0, cell] += gap * kalman.GAP_SOC_STD**2


@inlined
def correct(
    x: Array,
    p: Array,
    slopes: Array,
    innovations: Array,
    noise: float,
    wanted: NDArray[np.bool_],
    variances: Array,
    gain: Array,
) -> None:
    """Cells that are not `wanted` get no gain. `variances` and `gain` are room to work in."""
    size, cells = x.shape
    for cell in range(cells):
        variances[cell] = noise if wanted[cell] else 1.0
        innovations[cell] = innovations[cell] if wanted[cell] else 0.0
    for i in range(size):
        for cell in range(cells):
            gain[i, cell] = 0.0
        for j in range(size):
            for cell in range(cells):
                gain[i, cell] += p[i, j, cell] * slopes[j, cell] * wanted[cell]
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
