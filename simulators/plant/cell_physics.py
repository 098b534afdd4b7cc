"""The compiled equations of the simulated cells. They share nothing with the estimators' model.

Each cell is an OCV with hysteresis, a series resistance and RC pairs, with one thermal mass.
The functions take plain arrays, whose columns are named below:

- `cells` is the state, with a row for each series cell.
- `grid` holds the model's parameters by temperature and SOC.
- `parameters` holds those parameters at each cell's present state, a row for each cell.
- `constants` holds the numbers that depend on neither.
"""

import math
from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., object])

# Columns of `cells`. Checkpoints store these rows, so their order is fixed.
SOC = 0
HYSTERESIS = 1  # from -1 after a discharge to 1 after a charge
TEMPERATURE = 2  # degC
CAPACITY = 3  # Ah
RESISTANCE_FACTOR = 4  # on all the model's resistances, for spread and wear
LEAK = 5  # the conductance of an internal short, in S
SLOPE = 6  # of the OCV, in V per unit of SOC
SURFACE_LEAD = 7  # how far the SOC at the electrode's surface is ahead of the mean
BLEED = 8  # the current through the balancing resistor, in A
FIRST_RC = 9  # the voltage of each RC pair follows

# Columns of `grid` and `parameters`.
OCV = 0  # V
HYSTERESIS_VOLTAGE = 1  # V
R0 = 2  # Ohm
TRANSFER = 3  # the part of R0 that is charge transfer, in Ohm
KNEE = 4  # the current in A past which that part falls
DEPTH = 5  # the settled SURFACE_LEAD, in seconds' worth of the current
FIRST_PAIR = 6  # each RC pair's resistance and time constant follow

# Entries of `constants`.
EFFICIENCY = 0  # coulombic, on charge
HYSTERESIS_RATE = 1  # per unit of SOC moved
HEAT_CAPACITY = 2  # J/K
THERMAL_RESISTANCE = 3  # to the air, in K/W
DEPLETION_TIME = 4  # the time constant of SURFACE_LEAD, in s
FADE = 5  # the share of capacity lost in a full cycle
GROWTH = 6  # the share of resistance gained in a full cycle
BLEED_CONDUCTANCE = 7  # S, or 0 without a balancer
BLEED_ABOVE = 8  # V below which no cell is bled
BLEED_WINDOW = 9  # V above the lowest cell, within which no cell is bled
CONSTANT_COUNT = 10


def _compiled(function: Function) -> Function:
    """Compiles with numba, and caches the result on disk where it can."""
    try:
        return cast(Function, numba.njit(cache=True)(function))
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(Function, numba.njit(function))


@_compiled
def _locate(axis: Array, value: float) -> tuple[int, float]:
    """The interval of the axis for a value, and how far along it that is: 0 to 1 if inside."""
    below = int(np.searchsorted(axis, value)) - 1
    index = min(max(below, 0), len(axis) - 2)
    return index, (value - axis[index]) / (axis[index + 1] - axis[index])


@_compiled
def look_up(cells: Array, parameters: Array, grid: Array, socs: Array, temperatures: Array) -> None:
    """Fills in each cell's `parameters` and slope. Past the grid only the OCV keeps its slope."""
    for cell in range(len(cells)):
        s, along_soc = _locate(socs, cells[cell, SOC] + cells[cell, SURFACE_LEAD])
        t, along_temperature = _locate(temperatures, cells[cell, TEMPERATURE])
        warm_share = min(max(along_temperature, 0.0), 1.0)
        cold_share = 1 - warm_share
        for column in range(grid.shape[2]):
            low = grid[t, s, column] * cold_share + grid[t + 1, s, column] * warm_share
            high = grid[t, s + 1, column] * cold_share + grid[t + 1, s + 1, column] * warm_share
            if column == OCV:
                parameters[cell, column] = max(low + (high - low) * along_soc, 0.0)
                cells[cell, SLOPE] = (high - low) / (socs[s + 1] - socs[s])
            else:
                parameters[cell, column] = low + (high - low) * min(max(along_soc, 0.0), 1.0)
        parameters[cell, R0] *= cells[cell, RESISTANCE_FACTOR]
        parameters[cell, TRANSFER] *= cells[cell, RESISTANCE_FACTOR]
        for column in range(FIRST_PAIR, grid.shape[2], 2):
            parameters[cell, column] *= cells[cell, RESISTANCE_FACTOR]


@_compiled
def _series_resistance(parameters: Array, cell: int, current: float) -> float:
    """The voltage across R0 over the current, which falls once the current passes the knee."""
    ratio = abs(current) / parameters[cell, KNEE]
    share_lost = 1 - math.asinh(ratio) / ratio if ratio > 1e-4 else 0.0
    transfer = min(parameters[cell, TRANSFER], parameters[cell, R0])
    return float(parameters[cell, R0] - transfer * share_lost)


@_compiled
def cell_voltage(cells: Array, parameters: Array, cell: int, current: float) -> float:
    """One cell's terminal voltage, under a current through the string."""
    ocv = parameters[cell, OCV]
    voltage = ocv + cells[cell, HYSTERESIS] * parameters[cell, HYSTERESIS_VOLTAGE]
    inner_current = current - cells[cell, BLEED] - cells[cell, LEAK] * ocv
    voltage += _series_resistance(parameters, cell, inner_current) * inner_current
    for column in range(FIRST_RC, cells.shape[1]):
        voltage += cells[cell, column]
    return float(voltage)


@_compiled
def thevenin(cells: Array, parameters: Array, ahead: float, near: float) -> tuple[float, float]:
    """E and R such that a steady current I close to `near` gives E + R I after `ahead` s."""
    voltage = 0.0
    resistance = 0.0
    for cell in range(len(cells)):
        voltage += cell_voltage(cells, parameters, cell, 0.0)
        resistance += _series_resistance(parameters, cell, near)
        resistance += cells[cell, SLOPE] * ahead / 3600 / cells[cell, CAPACITY]
        for pair in range(cells.shape[1] - FIRST_RC):
            tau = parameters[cell, FIRST_PAIR + 2 * pair + 1]
            settled = 1 - math.exp(-ahead / tau)
            voltage -= cells[cell, FIRST_RC + pair] * settled
            resistance += parameters[cell, FIRST_PAIR + 2 * pair] * settled
    return voltage, resistance


@_compiled
def _balance(cells: Array, parameters: Array, constants: Array, current: float) -> None:
    """Bleeds the cells that are too high. Like a real balancer, it measures with none bled."""
    cells[:, BLEED] = 0.0
    voltages = np.empty(len(cells))
    for cell in range(len(cells)):
        voltages[cell] = cell_voltage(cells, parameters, cell, current)
    level = max(constants[BLEED_ABOVE], voltages.min() + constants[BLEED_WINDOW])
    for cell in range(len(cells)):
        if voltages[cell] > level:
            cells[cell, BLEED] = voltages[cell] * constants[BLEED_CONDUCTANCE]


@_compiled
def _move_on(
    cells: Array, parameters: Array, constants: Array, current: float, seconds: float, air: float
) -> None:
    """Moves every cell on under a steady current. Exact while the parameters stay as they are."""
    if constants[BLEED_CONDUCTANCE]:
        _balance(cells, parameters, constants, current)
    for cell in range(len(cells)):
        leak_current = cells[cell, LEAK] * parameters[cell, OCV]
        inner_current = current - cells[cell, BLEED] - leak_current
        heat = _series_resistance(parameters, cell, inner_current) * inner_current**2
        heat += leak_current * parameters[cell, OCV]

        # The RC pairs.
        for pair in range(cells.shape[1] - FIRST_RC):
            resistance = parameters[cell, FIRST_PAIR + 2 * pair]
            tau = parameters[cell, FIRST_PAIR + 2 * pair + 1]
            voltage = cells[cell, FIRST_RC + pair]
            if resistance > 0:
                heat += voltage**2 / resistance
            settled = 1 - math.exp(-seconds / tau)
            cells[cell, FIRST_RC + pair] += settled * (resistance * inner_current - voltage)

        # Charge and wear. A full cycle moves the SOC by 2.
        moved = inner_current * seconds / 3600 / cells[cell, CAPACITY]
        if inner_current > 0:
            moved *= constants[EFFICIENCY]
        cells[cell, SOC] += moved
        cells[cell, CAPACITY] *= 1 - constants[FADE] * abs(moved) / 2
        cells[cell, RESISTANCE_FACTOR] *= 1 + constants[GROWTH] * abs(moved) / 2

        # Depletion of the surface.
        steady_lead = parameters[cell, DEPTH] * inner_current / 3600 / cells[cell, CAPACITY]
        settled = 1 - math.exp(-seconds / constants[DEPLETION_TIME])
        cells[cell, SURFACE_LEAD] += settled * (steady_lead - cells[cell, SURFACE_LEAD])

        # Hysteresis, which turns with the charge moved and not with time.
        direction = math.copysign(1, inner_current)
        settled = 1 - math.exp(-abs(moved) * constants[HYSTERESIS_RATE])
        cells[cell, HYSTERESIS] += settled * (direction - cells[cell, HYSTERESIS])

        # Temperature.
        steady_temperature = air + heat * constants[THERMAL_RESISTANCE]
        settled = 1 - math.exp(-seconds / constants[THERMAL_RESISTANCE] / constants[HEAT_CAPACITY])
        cells[cell, TEMPERATURE] += settled * (steady_temperature - cells[cell, TEMPERATURE])


@_compiled
def advance(
    cells: Array,
    parameters: Array,
    grid: Array,
    socs: Array,
    temperatures: Array,
    constants: Array,
    current: float,
    seconds: float,
    air: float,
) -> None:
    """Moves the cells on by `seconds`, and looks their parameters up again."""
    if seconds:
        _move_on(cells, parameters, constants, current, seconds, air)
    look_up(cells, parameters, grid, socs, temperatures)
