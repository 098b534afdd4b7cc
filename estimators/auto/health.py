"""Capacity and resistance, each held at its last value while the data cannot support a new one."""

import math

import numpy as np

from estimators import model, outputs
from estimators.auto import correction as gathered
from estimators.auto import hypotheses as bank
from estimators.compiled import Array, inlined

# Resistance and capacity are factors on the values that the run started with.
_OHMS, _OHMS_VARIANCE, _QUIET_FOR, _LAST_LOAD, _LAST_LEFT = range(5)
_SIZE, _SIZE_STD, _SIZE_HELD, _LOWEST_OCV, _HIGHEST_OCV = range(5, 10)
WIDTH = 10

_FIRST_OHMS_STD, _OHMS_DRIFT = 0.2, 0.002  # the second for each step of load
_SMALLEST_STEP = 0.005  # V
_STEP_ERROR = 0.1  # of a step, as its voltage's doubt
_QUIET_SECONDS = 600.0
_LEAST_OCV_SPAN = 0.1  # V
_LONGEST_IDLE = 3600.0
_FAST_PAIR_SECONDS = 20.0


def first_wear(capacity_std: float) -> Array:
    wear = np.zeros(WIDTH)
    wear[[_OHMS, _OHMS_VARIANCE, _QUIET_FOR, _LAST_LOAD]] = (
        1,
        _FIRST_OHMS_STD**2,
        _QUIET_SECONDS,
        math.nan,
    )
    wear[[_SIZE, _SIZE_STD, _SIZE_HELD]] = 1, capacity_std, 1
    wear[[_LOWEST_OCV, _HIGHEST_OCV]] = 100.0, -100.0
    return wear


@inlined
def track_resistance(wear: Array, window: Array, values: Array) -> None:
    """From one window to the next, what the model leaves over steps with its own overpotential."""
    heard, seconds = window[gathered.HEARD], window[gathered.SECONDS]
    load = (window[gathered.FAST] + window[gathered.SLOW]) / heard
    left = window[gathered.LEFT] / heard
    # The OCV is that at the window's end, and the voltages are means over it.
    left -= values[model.OCV] + values[model.OCV_SLOPE] * (
        window[gathered.AHEAD] / heard - window[gathered.MOVED]
    )
    left -= values[model.HYSTERESIS] * window[gathered.LOOP] / heard
    step, answer = load - wear[_LAST_LOAD], left - wear[_LAST_LEFT]
    wear[_LAST_LOAD], wear[_LAST_LEFT] = load, left
    wear[_QUIET_FOR] += seconds
    if not abs(step) > _SMALLEST_STEP or window[gathered.GAPS] or not abs(answer) < 5 * abs(step):
        return
    variance = wear[_OHMS_VARIANCE] + _OHMS_DRIFT**2
    noise = (_STEP_ERROR * step) ** 2 + _SMALLEST_STEP**2
    gain = variance * step / (variance * step**2 + noise)
    wear[_OHMS] = max(wear[_OHMS] + gain * (answer - (wear[_OHMS] - 1) * step), 0.1)
    wear[_OHMS_VARIANCE], wear[_QUIET_FOR] = variance * (1 - gain * step), 0.0


@inlined
def track_capacity(wear: Array, moments: Array, ocv: float, idle_for: float) -> None:
    wear[_LOWEST_OCV], wear[_HIGHEST_OCV] = (
        min(wear[_LOWEST_OCV], ocv),
        max(wear[_HIGHEST_OCV], ocv),
    )
    flat = wear[_HIGHEST_OCV] - wear[_LOWEST_OCV] < _LEAST_OCV_SPAN
    wear[_SIZE_HELD] = flat or idle_for > _LONGEST_IDLE
    if not wear[_SIZE_HELD]:
        wear[_SIZE] = 1 / (1 + moments[0, bank.GAIN])
        wear[_SIZE_STD] = math.sqrt(moments[1, bank.GAIN]) * wear[_SIZE] ** 2


@inlined
def report(wear: Array, values: Array, factor: float, row: Array) -> None:
    """Corrects the basic fields and `values`, and fills the others.

    All pairs faster than 20 s are reported as the first, and the rest as the second.
    """
    row[outputs.CAPACITY_STD], row[outputs.CAPACITY_HELD] = (
        row[outputs.CAPACITY] * wear[_SIZE_STD],
        wear[_SIZE_HELD],
    )
    row[outputs.CAPACITY] *= wear[_SIZE]
    row[outputs.NEW_RESISTANCE] = values[model.R0] / factor
    row[outputs.RESISTANCE_STD] = values[model.R0] * math.sqrt(wear[_OHMS_VARIANCE])
    row[outputs.RESISTANCE_HELD] = wear[_QUIET_FOR] >= _QUIET_SECONDS
    model.scale_resistances(values, wear[_OHMS])
    row[outputs.RESISTANCE] = values[model.R0]
    row[outputs.R1 : outputs.TAU2 + 1] = 0.0
    for column in range(model.PAIRS, len(values), 2):
        field = outputs.R1 if values[column + 1] < _FAST_PAIR_SECONDS else outputs.R2
        row[field] += values[column]
        row[field + 1] += values[column] * values[column + 1]
    row[outputs.TAU1] /= row[outputs.R1]
    row[outputs.TAU2] /= row[outputs.R2]
