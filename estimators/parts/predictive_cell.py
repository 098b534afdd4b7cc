"""Hua's two filters for a cell: one on its states (equations 30, 31, 36, 37), one on capacity."""

import math
from typing import NamedTuple

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.model import Circuit
from estimators.parts import predictive_filter
from estimators.parts.predictive_filter import Weights

# The states. Hysteresis is a share of its magnitude, and resistance a factor on the cell file's.
SOC, POLARISATION, LOOP, FACTOR = range(4)
STATES = 4
# What the dual filter knows of a cell's health. ANCHOR and CHARGE are the terms of equation 39.
CAPACITY, MEAN_CAPACITY, CAPACITY_WEIGHT, CAPACITY_HELD, ANCHOR, ANCHOR_READINGS = range(6)
CHARGE, THROUGHPUT, MEAN_FACTOR, FACTOR_WEIGHT, FACTOR_HELD, USUAL_CURRENT = range(6, 12)
WIDEST_CHARGE = 12
HEALTH = 13

_FACTOR_RANGE = (0.2, 10.0)
_LARGEST_CAPACITY_STEP = 0.1
_RESTING_RATE = 0.005  # in C
_EXCITING_RATE = 0.05  # in C, away from the usual current
_USUAL_SECONDS = 30.0
_FACTOR_MEMORY = 3600.0  # seconds of excitation
_CAPACITY_MEMORY = 0.05  # of SOC
_CHORD = 0.05  # of SOC
_NEAR_WIDEST = 0.8  # a narrower swing would only spoil what the widest has found
_WIDEST_MEMORY = 40.0  # capacities of throughput
_STALE_THROUGHPUT = 4.0  # capacities, by when the count has drifted


class Tuning(NamedTuple):
    first: Array  # the diagonal of the spread at the start
    floor: Array  # and what is added to each window's
    voltage_noise: float
    window: float


class CapacityTuning(NamedTuple):
    floor: Array
    soc_noise: float
    least_swing: float
    least_slope: float


class Filters(NamedTuple):
    states: Array  # [filter, state]
    memories: Array  # [filter, model.MEMORY]
    values: Array  # [filter, parameter], as last looked up, with no factor on them
    weights: Weights


class Step(NamedTuple):
    seconds: float
    flowed: float  # the mean current over those seconds
    current: float
    gap: float
    voltage: float
    temperature: float


@inlined
def terminal_voltage(x: Array, values: Array, current: float) -> float:
    """Equation 37."""
    resting = values[model.OCV] + x[LOOP] * values[model.HYSTERESIS]
    return float(resting + x[POLARISATION] + x[FACTOR] * model.prompt_voltage(values, current))


@inlined
def gradient(values: Array, current: float, slopes: Array) -> None:
    """Of the terminal voltage by the states: the S of equation 20, as g is the identity."""
    slopes[SOC], slopes[POLARISATION] = values[model.OCV_SLOPE], 1.0
    slopes[LOOP], slopes[FACTOR] = values[model.HYSTERESIS], model.prompt_voltage(values, current)


@compiled
def follow(
    circuit: Circuit,
    tuning: Tuning,
    filters: Filters,
    which: int,
    step: Step,
    capacity: float,
    excited: float,
    work: Array,
    row: Array,
) -> None:
    """One step of a state filter, which fills the basic fields. `excited` 0 holds its factor."""
    x, memory, values = filters.states[which], filters.memories[which], filters.values[which]
    slopes, shift = work[0], work[1]
    moved = model.soc_change(circuit, step.flowed, step.seconds, capacity)
    x[SOC] += moved
    memory[model.LOOP] = x[LOOP]
    kalman.read_circuit(circuit, x[SOC], memory, moved, step.seconds, step.temperature, 1.0, values)
    x[LOOP], read_at = memory[model.LOOP], x[SOC] + memory[model.LEAD]
    settled = -math.expm1(-step.seconds / values[model.PAIRS + 1])
    x[POLARISATION] += settled * (x[FACTOR] * values[model.PAIRS] * step.flowed - x[POLARISATION])
    predicted = terminal_voltage(x, values, step.current)
    if step.gap:
        predictive_filter.restart(filters.weights, which, tuning.first)
    elif step.seconds > 0 and not math.isnan(step.voltage):
        gradient(values, step.current if excited else 0.0, slopes)
        spread, miss = filters.weights.spreads[which], step.voltage - predicted
        predictive_filter.solve(spread, slopes, miss, tuning.voltage_noise, step.seconds, shift)
        shift[FACTOR] *= excited
        predictive_filter.learn(
            filters.weights, which, shift, step.seconds, tuning.window, tuning.floor
        )
        x[SOC] = kalman.within_range(x[SOC] + shift[SOC])
        x[POLARISATION] += shift[POLARISATION]
        x[LOOP] = min(max(x[LOOP] + shift[LOOP], -1.0), 1.0)
        if excited:
            x[FACTOR] = min(max(x[FACTOR] + shift[FACTOR], _FACTOR_RANGE[0]), _FACTOR_RANGE[1])
    kalman.report(row, x[SOC], math.nan, predicted, capacity, values, read_at)
    row[outputs.RESISTANCE] *= x[FACTOR]


@compiled
def follow_with_health(
    circuit: Circuit,
    tuning: Tuning,
    capacity_tuning: CapacityTuning,
    filters: Filters,
    capacity_weights: Weights,
    health: Array,
    which: int,
    step: Step,
    work: Array,
    row: Array,
) -> None:
    """One step of the dual filter (Table 2), which reports means as section 4.3 does."""
    capacity = health[CAPACITY]
    read = step.seconds > 0 and not step.gap and not math.isnan(step.voltage)
    renewals = filters.weights.windows[which, predictive_filter.RENEWALS]
    change = step.current - health[USUAL_CURRENT]
    health[USUAL_CURRENT] -= change * math.expm1(-step.seconds / _USUAL_SECONDS)
    # Under a steady current, resistance cannot be told from SOC.
    swing = min(abs(change), abs(step.current))
    excited = read and renewals > 0 and swing > _EXCITING_RATE * capacity
    follow(circuit, tuning, filters, which, step, capacity, 1.0 * excited, work, row)
    x, values = filters.states[which], filters.values[which]
    health[FACTOR_HELD] = not excited
    if excited:
        seconds = min(step.seconds, _USUAL_SECONDS)
        health[FACTOR_WEIGHT] = min(health[FACTOR_WEIGHT] + seconds, _FACTOR_MEMORY)
        health[MEAN_FACTOR] += (x[FACTOR] - health[MEAN_FACTOR]) * seconds / health[FACTOR_WEIGHT]

    charge = model.soc_change(circuit, step.flowed, step.seconds, 1.0)
    health[CHARGE] += charge
    health[THROUGHPUT] += abs(charge)
    widest = health[WIDEST_CHARGE] * math.exp(-abs(charge) / capacity / _WIDEST_MEMORY)
    health[WIDEST_CHARGE] = max(widest, abs(health[CHARGE]))
    health[CAPACITY_HELD] = 1.0
    slope = _flatter_side(circuit, x[SOC], step.temperature)
    steep = slope >= capacity_tuning.least_slope
    if step.gap or renewals == 0 or (steep and health[THROUGHPUT] > _STALE_THROUGHPUT * capacity):
        health[ANCHOR], health[ANCHOR_READINGS] = x[SOC], 0.0
        health[CHARGE] = health[THROUGHPUT] = 0.0
    elif read and renewals == 1:  # the first window has found the SOC; the second averages it
        health[ANCHOR_READINGS] += 1
        first_soc = x[SOC] - health[CHARGE] / capacity
        health[ANCHOR] += (first_soc - health[ANCHOR]) / health[ANCHOR_READINGS]
    elif (
        read
        and steep
        and abs(step.flowed) > _RESTING_RATE * capacity
        and abs(health[CHARGE]) > max(capacity_tuning.least_swing * capacity, _NEAR_WIDEST * widest)
    ):
        slopes, shift = work[0, :1], work[1, :1]
        miss = -count_mismatch(x[SOC] - health[ANCHOR], health[CHARGE], capacity, slopes)
        spread, noise = capacity_weights.spreads[which], capacity_tuning.soc_noise
        predictive_filter.solve(spread, slopes, miss, noise, step.seconds, shift)
        shift[0] = min(max(shift[0], -_LARGEST_CAPACITY_STEP), _LARGEST_CAPACITY_STEP)
        predictive_filter.learn(
            capacity_weights, which, shift, step.seconds, tuning.window, capacity_tuning.floor
        )
        if (x[SOC] - health[ANCHOR]) * health[CHARGE] > 0:  # else no capacity explains it
            health[CAPACITY] *= math.exp(shift[0])
            _average_capacity(health, abs(charge) / capacity, (slope * slopes[0]) ** 2)
    report_health(health, values, row)


@inlined
def count_mismatch(soc_change: float, charge: float, capacity: float, slopes: Array) -> float:
    """Equation 39. Leaves its derivative by the logarithm of the capacity in `slopes`."""
    slopes[0] = charge / capacity
    return soc_change - charge / capacity


@inlined
def _flatter_side(circuit: Circuit, soc: float, temperature: float) -> float:
    """The OCV's slope over a chord, because an identified plateau has short steep steps."""
    below = model.value_at(circuit, model.OCV, soc - _CHORD, temperature)
    here = model.value_at(circuit, model.OCV, soc, temperature)
    above = model.value_at(circuit, model.OCV, soc + _CHORD, temperature)
    return min(here - below, above - here) / _CHORD


@inlined
def _average_capacity(health: Array, moved: float, information: float) -> None:
    """Late and steep stretches count most, which are the paper's region c."""
    weight = moved * information
    health[CAPACITY_WEIGHT] = health[CAPACITY_WEIGHT] * math.exp(-moved / _CAPACITY_MEMORY) + weight
    if weight > 0:
        share = weight / health[CAPACITY_WEIGHT]
        health[MEAN_CAPACITY] += share * (health[CAPACITY] - health[MEAN_CAPACITY])
        health[CAPACITY_HELD] = 0.0


@inlined
def report_health(health: Array, values: Array, row: Array) -> None:
    row[outputs.CAPACITY], row[outputs.CAPACITY_HELD] = health[MEAN_CAPACITY], health[CAPACITY_HELD]
    row[outputs.NEW_RESISTANCE] = values[model.R0]
    row[outputs.RESISTANCE] = values[model.R0] * health[MEAN_FACTOR]
    row[outputs.RESISTANCE_HELD] = health[FACTOR_HELD]
