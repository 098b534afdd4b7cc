"""Weighs every hypothesis against the mean voltage of the last few seconds."""

import math

import numpy as np

from estimators import model
from estimators.auto import hypotheses as bank
from estimators.auto.hypotheses import SOC, STATES
from estimators.compiled import Array, compiled, inlined
from estimators.model import Circuit

# What is gathered between corrections. From LEFT on, each is a sum over the time with a reading.
SECONDS, MOVED, THROUGHPUT, GAPS, HEARD = range(5)
LEFT, AHEAD, LOOP, FAST, SLOW, RECENT, PAST, PAST_LEAD, FIRST_LOOP, OHMS, RESTLESS, LEAD = range(
    5, 17
)
WINDOW_WIDTH = 17

# How the errors of real cells behave. These hold for every cell: the cell file sets their scale.
_BIAS_OVER_RESIDUAL = 3.0  # a cell's other runs are further from its model than the fitted ones
_LEAST_BIAS = 0.0005
_FAST_DOUBT, _SLOW_DOUBT = 0.25, 0.1  # of the resistances
_LOW_SOC = 6.0  # so much more near empty
_KNEE_DOUBT = 0.006  # of the SOC at which the OCV falls away
# How much charge (in SOC) or time makes each error forget its value.
_BIAS_CHARGE, _BIAS_SECONDS, _FAST_CHARGE, _SLOW_CHARGE = 0.04, 12_000.0, 1.0, 0.04
_NOISE_OVER_BIAS, _LOAD_NOISE = 2.4, 0.3  # the passing error
_NOISE_SECONDS = 100.0  # over which even that is correlated
_TEMPER = 0.7  # evidence between hypotheses is discounted, since errors are not Gaussian
_PAST_DOUBT = 0.5
_COUNT_DRIFT = 0.004  # of SOC, for each root of a full discharge
_AGEING = (0.0005, 0.0005, 0.004)  # of capacity, likewise, for each kind of count
_ZERO_STD = 0.0005
_TINY_CURRENT_IS_REAL = 0.1
_GAP_STD = 0.05
_SOC_RANGE = (-0.1, 1.1)


@compiled
def doubt_of(circuit: Circuit) -> float:
    """Near 1 for a real cell, whose other runs stray more than its fit; 0 for an exact model."""
    return float(circuit.load_error / (circuit.load_error + 0.01))


def resistance_doubts(circuit: Circuit) -> tuple[float, float]:
    return _FAST_DOUBT * doubt_of(circuit), _SLOW_DOUBT * doubt_of(circuit)


@inlined
def bias_std(residual: float) -> float:
    return _BIAS_OVER_RESIDUAL * residual + _LEAST_BIAS


@compiled
def correct(
    circuit: Circuit,
    rows: Array,
    alive: int,
    window: Array,
    temperature: float,
    first: bool,
    soc: float,
) -> None:
    slopes, cross = np.zeros(STATES), np.empty(STATES)
    throughput, heard = window[THROUGHPUT], window[HEARD]
    bias_kept = math.exp(-throughput / _BIAS_CHARGE - window[SECONDS] / _BIAS_SECONDS)
    fast_kept, slow_kept = (
        math.exp(-throughput / _FAST_CHARGE),
        math.exp(-throughput / _SLOW_CHARGE),
    )
    for entry in range(LEFT, WINDOW_WIDTH):
        window[entry] /= max(heard, 1e-9)
    doubts = _doubts_at(circuit, soc, temperature, window[RESTLESS])
    for k in range(alive):
        row, p = rows[k], bank.covariance(rows[k])
        bank.count_on(row, window[MOVED], window[SECONDS] / 3600)
        p[SOC, SOC] += (_COUNT_DRIFT * doubt_of(circuit)) ** 2 * throughput + window[
            GAPS
        ] * _GAP_STD**2
        p[bank.GAIN, bank.GAIN] += _AGEING[int(row[bank.COUNT])] ** 2 * throughput
        bank.fade(row, bank.BIAS, bias_kept, 1.0)
        bank.fade(row, bank.FAST, fast_kept, _FAST_DOUBT * doubt_of(circuit))
        bank.fade(row, bank.SLOW, slow_kept, _SLOW_DOUBT * doubt_of(circuit))
        if heard:
            _weigh(circuit, row, window, temperature, first, doubts, slopes, cross)
        row[SOC] = min(max(row[SOC], _SOC_RANGE[0]), _SOC_RANGE[1])
        row[bank.GAIN] = min(max(row[bank.GAIN], -0.6), 5.0)


@inlined
def _doubts_at(
    circuit: Circuit, soc: float, temperature: float, load: float
) -> tuple[float, float, float]:
    """The lasting error, the passing one, and a factor for the slow resistances.

    All hypotheses share them, or the one that stood where the model is best would always win.
    """
    soc = min(max(soc, 0.0), 1.0)
    slope = model.value_at(circuit, model.OCV, soc + 0.02, temperature)
    slope = (slope - model.value_at(circuit, model.OCV, soc - 0.02, temperature)) / 0.04
    bias = bias_std(model.value_at(circuit, model.ERROR, soc, temperature))
    bias = math.hypot(bias, _KNEE_DOUBT * doubt_of(circuit) * slope * (1 - soc))
    # Near empty, resistances climb in a way that differs from run to run.
    near_empty = 1 + _LOW_SOC * math.exp(-soc / 0.15)
    passing = math.hypot(
        _NOISE_OVER_BIAS * bias, _LOAD_NOISE * doubt_of(circuit) * near_empty * load
    )
    return bias, passing, near_empty


@inlined
def _weigh(
    circuit: Circuit,
    row: Array,
    window: Array,
    temperature: float,
    first: bool,
    doubts: tuple[float, float, float],
    slopes: Array,
    cross: Array,
) -> None:
    soc, std = row[SOC] + window[AHEAD] - window[MOVED] + window[LEAD], math.sqrt(row[STATES])
    at, reach = soc, max(std, 0.002)
    if first or std > 0.06:
        at, reach = _likeliest_soc(circuit, row, window, temperature, soc, std)
    # A secant, and its misfit as noise, since an OCV bends within the SOC's own doubt.
    below = model.value_at(circuit, model.OCV, at - 1.5 * reach, temperature)
    middle = model.value_at(circuit, model.OCV, at, temperature)
    above = model.value_at(circuit, model.OCV, at + 1.5 * reach, temperature)
    slope, bend = (above - below) / (3 * reach), (above + below - 2 * middle) / 4.5
    loop = model.value_at(circuit, model.HYSTERESIS, at, temperature)
    bias, passing, near_empty = doubts
    slopes[SOC], slopes[bank.OFFSET], slopes[bank.BIAS] = slope, -window[OHMS], bias
    slopes[bank.FAST], slopes[bank.SLOW] = window[FAST], window[SLOW] + slope * window[LEAD]
    slopes[bank.SLOW] *= near_empty
    slopes[bank.RECENT_LOAD] = window[RECENT]
    slopes[bank.PAST_LOAD] = window[PAST] + slope * window[PAST_LEAD]
    slopes[bank.FIRST_LOOP] = loop * window[FIRST_LOOP]
    expected = middle + slope * (soc - at) + loop * window[LOOP]
    for state in range(1, STATES):
        expected += slopes[state] * row[state]
    noise = passing**2 * (1.0 if first else max(_NOISE_SECONDS / window[HEARD], 1.0)) + 2 * bend**2
    bank.measure(row, slopes, window[LEFT] - expected, noise, 1.0 if first else _TEMPER, cross)


@inlined
def _likeliest_soc(
    circuit: Circuit, row: Array, window: Array, temperature: float, soc: float, std: float
) -> tuple[float, float]:
    """Where to linearise when the doubt is wide, and over what reach: a search on a grid."""
    p = bank.covariance(row)
    load = window[RECENT] ** 2 * p[bank.RECENT_LOAD, bank.RECENT_LOAD]
    load += window[PAST] ** 2 * p[bank.PAST_LOAD, bank.PAST_LOAD]
    load += window[FAST] ** 2 * p[bank.FAST, bank.FAST]
    total = mean = square = 0.0
    for step in range(-100, 101):
        trial = soc + step * std / 30
        loop = model.value_at(circuit, model.HYSTERESIS, trial, temperature)
        error = bias_std(model.value_at(circuit, model.ERROR, trial, temperature))
        miss = window[LEFT] - model.value_at(circuit, model.OCV, trial, temperature)
        miss -= loop * (window[LOOP] + window[FIRST_LOOP] * row[bank.FIRST_LOOP])
        variance = load + error**2 + (0.7 * loop) ** 2
        weight = math.exp(-0.5 * (step / 30) ** 2) / (1 + miss**2 / variance / 8) ** 4.5
        total, mean, square = total + weight, mean + weight * trial, square + weight * trial**2
    mean /= total
    return mean, max(math.sqrt(max(square / total - mean**2, 0.0)), 0.002)


@compiled
def assume_the_past_was_alike(rows: Array, alive: int, c_rate: float) -> None:
    """A cell that was in use had probably carried the load that it has carried since."""
    slopes, cross = np.zeros(STATES), np.empty(STATES)
    loop = math.tanh(20 * c_rate)
    for k in range(alive):
        row = rows[k]
        if row[bank.START] != bank.IN_USE:
            continue
        for state, value, doubt, wide in (
            (bank.PAST_LOAD, c_rate, 0.05 + _PAST_DOUBT * abs(c_rate), 0.6),
            (bank.FIRST_LOOP, 0.8 * loop, 1.0 - 0.8 * abs(loop), 0.7),
        ):
            slopes[:] = 0.0
            slopes[state] = 1.0
            bank.measure(row, slopes, value - row[state], doubt**2, 1.0, cross)
            # The load by itself is no evidence for or against this hypothesis.
            variance = wide**2 + doubt**2
            row[bank.WEIGHT] += 0.5 * (math.log(variance) + min(value**2 / variance, 9.0))


@compiled
def zero_the_meter(rows: Array, alive: int, c_rate: float) -> None:
    """A tiny current that stands still is most likely none at all, and so the meter's offset."""
    slopes, cross = np.zeros(STATES), np.empty(STATES)
    slopes[bank.OFFSET] = 1.0
    for k in range(alive):
        row = rows[k]
        surprise, variance = (
            c_rate - row[bank.OFFSET],
            bank.covariance(row)[bank.OFFSET, bank.OFFSET] + _ZERO_STD**2,
        )
        if surprise**2 < 9 * variance:
            bank.measure(row, slopes, surprise, _ZERO_STD**2, 0.0, cross)
        else:  # this hypothesis has to take it for a real current
            row[bank.WEIGHT] += math.log(_TINY_CURRENT_IS_REAL)
