"""The compiled equations of the simulated cells. They share nothing with the estimators' model."""

import math
from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., object])

# Columns of a cell's row. RC voltages follow from FIRST_RC.
SOC, HYSTERESIS, TEMPERATURE, CAPACITY, RESISTANCE_FACTOR, LEAK, SLOPE, LEAD, BLEED, FIRST_RC = (
    range(10)
)
# Columns of the parameter grid. Each RC pair's resistance and time constant follow from FIRST_PAIR.
OCV, HYSTERESIS_VOLTAGE, R0, TRANSFER, KNEE, DEPTH, FIRST_PAIR = range(7)
# Entries of the constants.
EFFICIENCY, HYSTERESIS_RATE, HEAT_CAPACITY, THERMAL_RESISTANCE, DEPLETION_TIME = range(5)
FADE, GROWTH, BLEED_CONDUCTANCE, BLEED_ABOVE, BLEED_WINDOW = range(5, 10)


def _compiled(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(cache=True)(function))
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(Function, numba.njit(function))


@_compiled
def _locate(axis: Array, value: float) -> tuple[int, float]:
    index = min(max(int(np.searchsorted(axis, value)) - 1, 0), len(axis) - 2)
    return index, (value - axis[index]) / (axis[index + 1] - axis[index])


@_compiled
def look_up(cells: Array, now: Array, grid: Array, socs: Array, temperatures: Array) -> None:
    """Fills `now` with each cell's parameters. Past the grid only the OCV keeps its slope."""
    for cell in range(len(cells)):
        s, along = _locate(socs, cells[cell, SOC] + cells[cell, LEAD])
        t, warm = _locate(temperatures, cells[cell, TEMPERATURE])
        warm = min(max(warm, 0.0), 1.0)
        for column in range(grid.shape[2]):
            low = grid[t, s, column] * (1 - warm) + grid[t + 1, s, column] * warm
            high = grid[t, s + 1, column] * (1 - warm) + grid[t + 1, s + 1, column] * warm
            if column == OCV:
                now[cell, column] = max(low + (high - low) * along, 0.0)
                cells[cell, SLOPE] = (high - low) / (socs[s + 1] - socs[s])
            else:
                now[cell, column] = low + (high - low) * min(max(along, 0.0), 1.0)
        now[cell, R0] *= cells[cell, RESISTANCE_FACTOR]
        now[cell, TRANSFER] *= cells[cell, RESISTANCE_FACTOR]
        for column in range(FIRST_PAIR, grid.shape[2], 2):
            now[cell, column] *= cells[cell, RESISTANCE_FACTOR]


@_compiled
def _series_resistance(now: Array, cell: int, current: float) -> float:
    """The voltage across R0 over the current, which falls once the current passes the knee."""
    ratio = abs(current) / now[cell, KNEE]
    relief = 1 - math.asinh(ratio) / ratio if ratio > 1e-4 else 0.0
    return float(now[cell, R0] - min(now[cell, TRANSFER], now[cell, R0]) * relief)


@_compiled
def cell_voltage(cells: Array, now: Array, cell: int, current: float) -> float:
    voltage = now[cell, OCV] + cells[cell, HYSTERESIS] * now[cell, HYSTERESIS_VOLTAGE]
    inside = current - cells[cell, BLEED] - cells[cell, LEAK] * now[cell, OCV]
    voltage += _series_resistance(now, cell, inside) * inside
    for column in range(FIRST_RC, cells.shape[1]):
        voltage += cells[cell, column]
    return float(voltage)


@_compiled
def thevenin(cells: Array, now: Array, ahead: float, near: float) -> tuple[float, float]:
    """E and R such that a steady current I `near` that gives the string E + R I after `ahead` s."""
    voltage = resistance = 0.0
    for cell in range(len(cells)):
        voltage += cell_voltage(cells, now, cell, 0.0)
        resistance += _series_resistance(now, cell, near)
        resistance += cells[cell, SLOPE] * ahead / 3600 / cells[cell, CAPACITY]
        for pair in range(cells.shape[1] - FIRST_RC):
            settled = 1 - math.exp(-ahead / now[cell, FIRST_PAIR + 2 * pair + 1])
            voltage -= cells[cell, FIRST_RC + pair] * settled
            resistance += now[cell, FIRST_PAIR + 2 * pair] * settled
    return voltage, resistance


@_compiled
def _balance(cells: Array, now: Array, constants: Array, current: float) -> None:
    """Like a real balancer, it measures with its resistors off."""
    cells[:, BLEED] = 0.0
    voltages = np.array([cell_voltage(cells, now, cell, current) for cell in range(len(cells))])
    level = max(constants[BLEED_ABOVE], voltages.min() + constants[BLEED_WINDOW])
    for cell in range(len(cells)):
        if voltages[cell] > level:
            cells[cell, BLEED] = voltages[cell] * constants[BLEED_CONDUCTANCE]


@_compiled
def _move_on(
    cells: Array, now: Array, constants: Array, current: float, seconds: float, air: float
) -> None:
    """Moves every cell on under a steady current. Exact while the parameters stay as they are."""
    if constants[BLEED_CONDUCTANCE]:
        _balance(cells, now, constants, current)
    for cell in range(len(cells)):
        leaking = cells[cell, LEAK] * now[cell, OCV]
        inside = current - cells[cell, BLEED] - leaking
        heat = _series_resistance(now, cell, inside) * inside**2 + leaking * now[cell, OCV]
        for pair in range(cells.shape[1] - FIRST_RC):
            resistance = now[cell, FIRST_PAIR + 2 * pair]
            if resistance > 0:
                heat += cells[cell, FIRST_RC + pair] ** 2 / resistance
            settled = 1 - math.exp(-seconds / now[cell, FIRST_PAIR + 2 * pair + 1])
            cells[cell, FIRST_RC + pair] += settled * (
                resistance * inside - cells[cell, FIRST_RC + pair]
            )
        moved = inside * seconds / 3600 / cells[cell, CAPACITY]
        moved *= constants[EFFICIENCY] if inside > 0 else 1.0
        cells[cell, SOC] += moved
        cells[cell, CAPACITY] *= 1 - constants[FADE] * abs(moved) / 2
        cells[cell, RESISTANCE_FACTOR] *= 1 + constants[GROWTH] * abs(moved) / 2
        lead = now[cell, DEPTH] * inside / 3600 / cells[cell, CAPACITY]
        cells[cell, LEAD] += (1 - math.exp(-seconds / constants[DEPLETION_TIME])) * (
            lead - cells[cell, LEAD]
        )
        turned = 1 - math.exp(-abs(moved) * constants[HYSTERESIS_RATE])
        cells[cell, HYSTERESIS] += turned * (math.copysign(1, inside) - cells[cell, HYSTERESIS])
        steady = air + heat * constants[THERMAL_RESISTANCE]
        warmed = 1 - math.exp(-seconds / constants[THERMAL_RESISTANCE] / constants[HEAT_CAPACITY])
        cells[cell, TEMPERATURE] += warmed * (steady - cells[cell, TEMPERATURE])


@_compiled
def advance(
    cells: Array,
    now: Array,
    grid: Array,
    socs: Array,
    temperatures: Array,
    constants: Array,
    current: float,
    seconds: float,
    air: float,
) -> None:
    if seconds:
        _move_on(cells, now, constants, current, seconds, air)
    look_up(cells, now, grid, socs, temperatures)
