"""SOC, capacity and growth of R0 by least squares over a window: Taborelli 2016, 55 to 60.

The voltage less the RC pairs' and the hysteresis is OCV(first SOC + charge / Q) + growth * drop,
where the drop is that across the starting R0. Samples are kept as the moments of blocks.
"""

import numpy as np

from estimators import model
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.model import Circuit
from estimators.parts.tracking import CAPACITY_RANGE, RESISTANCE_RANGE, clamped, slope_of

# The unknowns. Charge is in starting capacities, so the second is that capacity over the true one.
FIRST_SOC, INVERSE_CAPACITY, GROWTH = range(3)
# A block: its readings, their means, and sums of products about those means.
COUNT, CHARGE, DROP, VOLTAGE, TEMPERATURE, _CC, _CD, _CV, _DD, _DV, BLOCK_SIZE = range(11)
_MOST_ROUNDS = 12
_SETTLED = 1e-3


@inlined
def add_reading(
    block: Array, charge: float, drop: float, voltage: float, temperature: float
) -> None:
    block[COUNT] += 1
    share = 1 / block[COUNT]
    c, d, v = charge - block[CHARGE], drop - block[DROP], voltage - block[VOLTAGE]
    block[CHARGE] += share * c
    block[DROP] += share * d
    block[VOLTAGE] += share * v
    block[TEMPERATURE] += share * (temperature - block[TEMPERATURE])
    block[_CC] += (1 - share) * c * c
    block[_CD] += (1 - share) * c * d
    block[_CV] += (1 - share) * c * v
    block[_DD] += (1 - share) * d * d
    block[_DV] += (1 - share) * d * v


@compiled
def solve(
    circuit: Circuit,
    blocks: Array,
    prior: Array,
    prior_stds: tuple[float, float, float],
    noise: float,
    unknowns: Array,
    p: Array,
) -> None:
    """Gauss and Newton's method from `unknowns`. One with a prior std of zero keeps its prior.

    Each round takes the rows in one by one, which solves the normal equations and leaves their
    inverse in `p`.
    """
    step, row, gain = np.empty(3), np.empty(3), np.empty(3)
    for attempt in range(_MOST_ROUNDS):
        p[:] = 0.0
        for i in range(3):
            step[i], p[i, i] = prior[i] - unknowns[i], prior_stds[i] ** 2
        for b in range(len(blocks)):
            if blocks[b, COUNT]:
                _take_block(circuit, blocks[b], unknowns, noise, step, p, row, gain)
        damping = 1.0 if attempt < _MOST_ROUNDS // 2 else 0.5  # a corner of the OCV can bounce it
        for i in range(3):
            unknowns[i] += damping * step[i]
        unknowns[FIRST_SOC] = kalman.within_range(unknowns[FIRST_SOC])
        unknowns[INVERSE_CAPACITY] = clamped(
            unknowns[INVERSE_CAPACITY], (1 / CAPACITY_RANGE[1], 1 / CAPACITY_RANGE[0])
        )
        unknowns[GROWTH] = clamped(unknowns[GROWTH], RESISTANCE_RANGE)
        if abs(step[FIRST_SOC]) + abs(step[INVERSE_CAPACITY]) < _SETTLED:
            break


@inlined
def _take_block(
    circuit: Circuit,
    block: Array,
    unknowns: Array,
    noise: float,
    step: Array,
    p: Array,
    row: Array,
    gain: Array,
) -> None:
    soc = unknowns[FIRST_SOC] + unknowns[INVERSE_CAPACITY] * block[CHARGE]
    slope = slope_of(circuit, model.OCV, soc, block[TEMPERATURE])
    miss = block[VOLTAGE] - model.value_at(circuit, model.OCV, soc, block[TEMPERATURE])
    miss -= unknowns[GROWTH] * block[DROP]
    row[0], row[1], row[2] = slope, slope * block[CHARGE], block[DROP]
    miss -= row[0] * step[0] + row[1] * step[1] + row[2] * step[2]
    kalman.correct(step, p, row, miss, noise, gain)
    # Within the block, what varies with the drop and not with the charge shows the growth alone.
    trend = block[_CD] / block[_CC] if block[_CC] > 0 else 0.0
    swing, response = block[_DD] - trend * block[_CD], block[_DV] - trend * block[_CV]
    if swing > 1e-6 * noise * block[COUNT]:
        row[0], row[1], row[2] = 0.0, 0.0, 1.0
        miss = response / swing - unknowns[GROWTH] - step[GROWTH]
        kalman.correct(step, p, row, miss, noise * block[COUNT] / swing, gain)
