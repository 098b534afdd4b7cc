"""Hua's predictive filter on a cell's states (equations 30, 31, 36 and 37)."""

import math
from typing import NamedTuple

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.filters.kalman import RC1, SOC
from estimators.model import CellMemory, Circuit
from estimators.parts import predictive_filter
from estimators.parts.predictive_filter import ErrorWeights
from estimators.records import Records

# The entries of the state vector `x` that follow `kalman`'s SOC and RC1.
HYSTERESIS = 2  # from -1 to 1
FACTOR = 3  # on the cell file's resistances
STATES = 4

_LEAST_FACTOR = 0.2
_MOST_FACTOR = 10.0


class PredictiveSettings(NamedTuple):
    """The tuning of the state filter."""

    first: Array  # the diagonal of the spread at the start
    floor: Array  # and what is added to each window's
    voltage_noise: float
    window: float  # s


class PredictiveFilters(NamedTuple):
    """The state of several filters."""

    states: Array  # [filter, state]
    memories: Records[CellMemory]
    values: Array  # [filter, column], as last looked up, with no factor on them
    weights: ErrorWeights


class FilterInput(NamedTuple):
    """What a filter is given for one step, which may span several samples."""

    seconds: float
    flowed: float  # the mean current over those seconds
    current: float
    gap: float
    voltage: float
    temperature: float


@inlined
def terminal_voltage(x: Array, values: Array, current: float) -> float:
    """Gives the voltage by equation 37."""
    resting = values[model.OCV] + x[HYSTERESIS] * values[model.HYSTERESIS]
    return float(resting + x[RC1] + x[FACTOR] * model.instantaneous_voltage(values, current))


@inlined
def gradient(values: Array, current: float, slopes: Array) -> None:
    """Fills `slopes` with the voltage's derivatives: the S of equation 20, as g is the identity."""
    slopes[SOC] = values[model.OCV_SLOPE]
    slopes[RC1] = 1.0
    slopes[HYSTERESIS] = values[model.HYSTERESIS]
    slopes[FACTOR] = model.instantaneous_voltage(values, current)


@compiled
def follow(
    circuit: Circuit,
    settings: PredictiveSettings,
    filters: PredictiveFilters,
    which: int,
    given: FilterInput,
    capacity: float,
    factor_share: float,
    work: Array,
    row: Array,
) -> None:
    """Takes one filter through a step, and fills the basic fields of `row`.

    `factor_share` is how much of its correction the FACTOR takes: 1, or 0 to hold it. `work` is
    two rows of room to work in.
    """
    x = filters.states[which]
    memory = filters.memories[which]
    values = filters.values[which]
    seconds = given.seconds

    moved = model.soc_change(circuit, given.flowed, seconds, capacity)
    x[SOC] += moved
    memory.hysteresis = x[HYSTERESIS]
    kalman.read_circuit(circuit, x[SOC], memory, moved, seconds, given.temperature, 1.0, values)
    x[HYSTERESIS] = memory.hysteresis
    read_at = x[SOC] + memory.lead
    settled = -math.expm1(-seconds / values[model.TAU1])
    x[RC1] += settled * (x[FACTOR] * values[model.R1] * given.flowed - x[RC1])
    predicted = terminal_voltage(x, values, given.current)

    if given.gap:
        predictive_filter.restart(filters.weights, which, settings.first)
    elif seconds > 0 and not math.isnan(given.voltage):
        slopes = work[0]
        shift = work[1]
        gradient(values, given.current if factor_share else 0.0, slopes)
        spread = filters.weights.spreads[which]
        miss = given.voltage - predicted
        predictive_filter.solve(spread, slopes, miss, settings.voltage_noise, seconds, shift)
        shift[FACTOR] *= factor_share
        predictive_filter.learn(
            filters.weights, which, shift, seconds, settings.window, settings.floor
        )
        x[SOC] = kalman.within_range(x[SOC] + shift[SOC])
        x[RC1] += shift[RC1]
        x[HYSTERESIS] = min(max(x[HYSTERESIS] + shift[HYSTERESIS], -1.0), 1.0)
        if factor_share:
            x[FACTOR] = min(max(x[FACTOR] + shift[FACTOR], _LEAST_FACTOR), _MOST_FACTOR)
    kalman.report(row, x[SOC], math.nan, predicted, capacity, values, read_at)
    row[outputs.RESISTANCE] *= x[FACTOR]
