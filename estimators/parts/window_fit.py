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
from estimators.records import Records, StateRecord

# The entries of the vector of unknowns.
FIRST_SOC = 0
INVERSE_CAPACITY = 1  # the starting capacity over the true one, since charge is in the former
GROWTH = 2
UNKNOWNS = 3

_INVERSE_CAPACITY_RANGE = (1 / CAPACITY_RANGE[1], 1 / CAPACITY_RANGE[0])
_MOST_ROUNDS = 12
_SETTLED = 1e-3  # a round that moves the SOC and the inverse capacity by less is the last


class ReadingBlock(StateRecord):
    """The moments of consecutive readings."""

    readings: float
    # Their means.
    charge: float
    drop: float
    voltage: float
    temperature: float
    # Sums of products about those means.
    charge_charge: float
    charge_drop: float
    charge_voltage: float
    drop_drop: float
    drop_voltage: float


@inlined
def clear(block: ReadingBlock) -> None:
    block.readings = 0.0
    block.charge = 0.0
    block.drop = 0.0
    block.voltage = 0.0
    block.temperature = 0.0
    block.charge_charge = 0.0
    block.charge_drop = 0.0
    block.charge_voltage = 0.0
    block.drop_drop = 0.0
    block.drop_voltage = 0.0


@inlined
def add_reading(
    block: ReadingBlock, charge: float, drop: float, voltage: float, temperature: float
) -> None:
    block.readings += 1
    share = 1 / block.readings
    charge_step = charge - block.charge
    drop_step = drop - block.drop
    voltage_step = voltage - block.voltage
    block.charge += share * charge_step
    block.drop += share * drop_step
    block.voltage += share * voltage_step
    block.temperature += share * (temperature - block.temperature)
    block.charge_charge += (1 - share) * charge_step * charge_step
    block.charge_drop += (1 - share) * charge_step * drop_step
    block.charge_voltage += (1 - share) * charge_step * voltage_step
    block.drop_drop += (1 - share) * drop_step * drop_step
    block.drop_voltage += (1 - share) * drop_step * voltage_step


@compiled
def solve(
    circuit: Circuit,
    blocks: Records[ReadingBlock],
    prior: Array,
    prior_stds: tuple[float, float, float],
    noise: float,
    unknowns: Array,
    p: Array,
) -> None:
    """Improves `unknowns` by Gauss and Newton's method. One with a prior std of 0 keeps its prior.

    Each round takes the blocks in one by one, which solves the normal equations and leaves their
    inverse in `p`.
    """
    step = np.empty(UNKNOWNS)
    slopes = np.empty(UNKNOWNS)
    gain = np.empty(UNKNOWNS)
    for attempt in range(_MOST_ROUNDS):
        p[:] = 0.0
        for i in range(UNKNOWNS):
            step[i] = prior[i] - unknowns[i]
            p[i, i] = prior_stds[i] ** 2
        for b in range(len(blocks)):
            if blocks[b].readings:
                _take_block(circuit, blocks[b], unknowns, noise, step, p, slopes, gain)
        damping = 1.0 if attempt < _MOST_ROUNDS // 2 else 0.5  # a corner of the OCV can bounce it
        for i in range(UNKNOWNS):
            unknowns[i] += damping * step[i]
        unknowns[FIRST_SOC] = kalman.within_range(unknowns[FIRST_SOC])
        unknowns[INVERSE_CAPACITY] = clamped(unknowns[INVERSE_CAPACITY], _INVERSE_CAPACITY_RANGE)
        unknowns[GROWTH] = clamped(unknowns[GROWTH], RESISTANCE_RANGE)
        if abs(step[FIRST_SOC]) + abs(step[INVERSE_CAPACITY]) < _SETTLED:
            break


@inlined
def _take_block(
    circuit: Circuit,
    block: ReadingBlock,
    unknowns: Array,
    noise: float,
    step: Array,
    p: Array,
    slopes: Array,
    gain: Array,
) -> None:
    """Corrects `step`, the change of the unknowns in this round, by one block."""
    soc = unknowns[FIRST_SOC] + unknowns[INVERSE_CAPACITY] * block.charge
    slope = slope_of(circuit, model.OCV, soc, block.temperature)
    slopes[FIRST_SOC] = slope
    slopes[INVERSE_CAPACITY] = slope * block.charge
    slopes[GROWTH] = block.drop
    miss = block.voltage - model.value_at(circuit, model.OCV, soc, block.temperature)
    miss -= unknowns[GROWTH] * block.drop
    explained = 0.0
    for i in range(UNKNOWNS):
        explained += slopes[i] * step[i]
    kalman.correct(step, p, slopes, miss - explained, noise, gain)

    # Within the block, what varies with the drop and not with the charge shows the growth alone.
    trend = block.charge_drop / block.charge_charge if block.charge_charge > 0 else 0.0
    swing = block.drop_drop - trend * block.charge_drop
    response = block.drop_voltage - trend * block.charge_voltage
    if swing > 1e-6 * noise * block.readings:
        slopes[FIRST_SOC] = 0.0
        slopes[INVERSE_CAPACITY] = 0.0
        slopes[GROWTH] = 1.0
        miss = response / swing - unknowns[GROWTH] - step[GROWTH]
        kalman.correct(step, p, slopes, miss, noise * block.readings / swing, gain)
