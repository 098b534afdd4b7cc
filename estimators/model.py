"""The equivalent circuit of one series element, as a grid that compiled code can look up."""

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled import Array, inlined
from profiles.cell import Cell, Model
from profiles.tables import Table

# What the grid holds at each point. Each RC pair's resistance and time constant follow from PAIRS.
OCV, OCV_SLOPE, SOE, HYSTERESIS, R0, PAIRS = range(6)
GAS_CONSTANT = 8.314462618
KELVIN = 273.15
REFERENCE_TEMPERATURE = 25.0


class Circuit(NamedTuple):
    """Parallel cells count as one larger cell."""

    grid: Array  # [temperature, soc, parameter]
    socs: Array
    temperatures: Array
    efficiency: float
    hysteresis_rate: float


def circuit_of(cell: Cell) -> Circuit:
    """For a cell with no model, a straight OCV across its window, to guess the first SOC from."""
    window = Table.over_soc((0.0, 1.0), (cell.limits.min_voltage, cell.limits.max_voltage))
    model = cell.model or Model(ocv=window, r0=Table.constant(1e-9))
    hysteresis = model.hysteresis.voltage if model.hysteresis else Table.constant(0.0)
    tables = [
        model.ocv,
        hysteresis,
        model.r0,
        *(t for pair in model.rc for t in (pair.r, pair.tau)),
    ]
    socs = np.unique([0.0, 1.0, *(soc for table in tables for soc in table.soc)])
    steps = np.arange(-40.0, 101.0) if model.activation_energy else [0.0, REFERENCE_TEMPERATURE]
    temperatures = np.unique([*steps, *(each for table in tables for each in table.temperature)])

    def resistance(table: Table) -> Array:
        energy = model.activation_energy if len(table.temperature) == 1 else 0.0
        factor = arrhenius(energy, temperatures)[:, None] / cell.parallel
        return _resample(table, socs, temperatures) * factor

    ocv = _resample(model.ocv, socs, temperatures, extend=True)
    slope = np.diff(ocv) / np.diff(socs)
    columns = [
        ocv,
        np.column_stack([slope, slope[:, -1]]),
        _state_of_energy(ocv, socs),
        _resample(hysteresis, socs, temperatures),
        resistance(model.r0),
    ]
    for pair in model.rc:
        columns += [resistance(pair.r), _resample(pair.tau, socs, temperatures)]
    rate = model.hysteresis.rate if model.hysteresis else 0.0
    return Circuit(np.stack(columns, axis=-1), socs, temperatures, model.coulombic_efficiency, rate)


def arrhenius(activation_energy: float, temperatures: Array) -> Array:
    """How many times its value at 25 degC a resistance has."""
    inverse = 1 / (temperatures + KELVIN) - 1 / (REFERENCE_TEMPERATURE + KELVIN)
    return np.exp(activation_energy / GAS_CONSTANT * inverse)


def _resample(table: Table, socs: Array, temperatures: Array, extend: bool = False) -> Array:
    values = np.array(table.values)
    over_soc: Array = values @ _weights(table.soc, socs, extend).T
    return _weights(table.temperature, temperatures) @ over_soc


def _weights(knots: tuple[float, ...], points: Array, extend: bool = False) -> Array:
    """The matrix that interpolates linearly from `knots` to `points`."""
    if len(knots) == 1:
        return np.ones((len(points), 1))
    axis = np.array(knots)
    left = np.clip(np.searchsorted(axis, points, side="right") - 1, 0, len(axis) - 2)
    share = (points - axis[left]) / (axis[left + 1] - axis[left])
    share = share if extend else np.clip(share, 0, 1)
    weights = np.zeros((len(points), len(axis)))
    weights[np.arange(len(points)), left] = 1 - share
    weights[np.arange(len(points)), left + 1] = share
    return weights


def _state_of_energy(ocv: Array, socs: Array) -> Array:
    """The share of the open-circuit energy that lies below each SOC."""
    slices = (ocv[:, 1:] + ocv[:, :-1]) / 2 * np.diff(socs)
    energy = np.column_stack([np.zeros(len(ocv)), np.cumsum(slices, axis=1)])
    empty, full = (energy[:, np.searchsorted(socs, end), None] for end in (0.0, 1.0))
    return np.asarray((energy - empty) / (full - empty), dtype=np.float64)


@inlined
def _bracket(axis: Array, value: float) -> tuple[int, float]:
    low, high = 0, len(axis) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if axis[middle] <= value:
            low = middle
        else:
            high = middle
    return low, (value - axis[low]) / (axis[low + 1] - axis[low])


@inlined
def look_up(circuit: Circuit, soc: float, temperature: float, values: Array) -> None:
    """Fills `values`. Past the ends of the grid the OCV keeps its slope, and the rest hold."""
    grid = circuit.grid
    s, along = _bracket(circuit.socs, soc)
    t, warm = _bracket(circuit.temperatures, temperature)
    warm, within = min(max(warm, 0.0), 1.0), min(max(along, 0.0), 1.0)
    for k in range(len(values)):
        share = 0.0 if k == OCV_SLOPE else along if k <= SOE else within
        cold = grid[t, s, k] + share * (grid[t, s + 1, k] - grid[t, s, k])
        hot = grid[t + 1, s, k] + share * (grid[t + 1, s + 1, k] - grid[t + 1, s, k])
        values[k] = cold + warm * (hot - cold)


@inlined
def soc_change(circuit: Circuit, current: float, seconds: float, capacity: float) -> float:
    return (circuit.efficiency if current > 0 else 1.0) * current * seconds / 3600 / capacity


@inlined
def next_hysteresis(circuit: Circuit, hysteresis: float, moved: float) -> float:
    if circuit.hysteresis_rate == 0:
        return hysteresis
    side = math.copysign(1.0, moved)
    return side + (hysteresis - side) * math.exp(-circuit.hysteresis_rate * abs(moved))


def soc_at_voltage(circuit: Circuit, voltage: float, current: float, temperature: float) -> float:
    """The SOC at which a relaxed cell, just put under `current`, shows `voltage`."""
    row = circuit.grid[np.argmin(np.abs(circuit.temperatures - temperature))]
    loaded = np.maximum.accumulate(row[:, OCV] + current * row[:, R0])
    return float(np.clip(np.interp(voltage, loaded, circuit.socs), 0, 1))
