"""Moves every hypothesis on by one window, and weighs it against that window's mean voltage."""

import math
from typing import NamedTuple

import numpy as np

from estimators import model
from estimators.auto import hypotheses
from estimators.auto.hypotheses import (
    BIAS,
    FAST,
    FIRST_HYSTERESIS,
    GAIN,
    HYSTERESIS_STD,
    IN_USE_LOAD_STD,
    OFFSET,
    OUTLIER,
    PAST_LOAD,
    RECENT_LOAD,
    SLOW,
    SOC,
    STATES,
    Hypothesis,
)
from estimators.auto.window import SampleWindow, VoltageTerms, mean_terms
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.model import Circuit
from estimators.records import Records

# How the errors of real cells behave. These hold for every cell: the cell file sets their scale.
_HALF_INEXACT = 0.01  # the cell file's error under load at which `inexactness` is a half
_BIAS_OVER_RESIDUAL = 3.0  # a cell's other runs are further from its model than the fitted ones
_LEAST_BIAS = 0.0005  # V, even for an exact model
_FAST_STD = 0.25  # relative, of R0 and the fast pairs
_SLOW_STD = 0.1  # and of the slow ones
_NEAR_EMPTY_GROWTH = 6.0  # at empty, errors under load grow by so many times themselves
_NEAR_EMPTY_SOC = 0.15  # and that dies away over this SOC
_KNEE_STD = 0.006  # of the SOC at which the OCV falls away
_KNEE_SPAN = 0.02  # of SOC either side, for the slope that turns that into volts
_NOISE_OVER_BIAS = 2.4  # the passing error over the lasting one
_LOAD_NOISE = 0.3  # the passing error as a share of the overpotential
_NOISE_SECONDS = 100.0  # over which even the passing error is correlated
_EVIDENCE = 0.7  # evidence between hypotheses is discounted, since errors are not Gaussian

# How much throughput (in SOC) or time makes each error forget its value.
_BIAS_CHARGE = 0.04
_BIAS_SECONDS = 12_000.0
_FAST_CHARGE = 1.0
_SLOW_CHARGE = 0.04

# How the count goes wrong.
_COUNT_DRIFT = 0.004  # of SOC, for each root of a full discharge
_AGEING = (0.0005, 0.0005, 0.004)  # of capacity, likewise, for each kind of count
_GAIN_RANGE = (-0.6, 5.0)  # so the capacity stays from a sixth to 2.5 times the first

# Where the OCV is made linear.
_SECANT_REACH = 1.5  # standard deviations of the SOC, either side
_LEAST_REACH = 0.002  # of SOC; that standard deviation is taken to be no less
_WIDE_SOC_STD = 0.06  # above this, a grid is searched for the place
_GRID_STEPS = 100  # either side
_STEPS_IN_A_STD = 30
_DEGREES_OF_FREEDOM = 8.0  # of the Student's t that weights the grid

# What is assumed of the time before the start, and of a tiny current.
_PAST_LOAD_STD = (0.05, 0.5)  # in C, and as a share of the load since
_HYSTERESIS_PER_C = 20.0  # a load of C/20 would have taken the hysteresis most of the way
_HYSTERESIS_SHARE = 0.8  # of that hysteresis is expected
_ZERO_STD = 0.0005  # in C, of a steady tiny current as a reading of the offset
_TINY_CURRENT_IS_REAL = 0.1  # the chance of that


class _ModelErrors(NamedTuple):
    """How wrong the model's voltage may be in one window."""

    lasting_std: float  # V
    passing_std: float  # V
    near_empty: float  # the factor on errors under load


@compiled
def inexactness(circuit: Circuit) -> float:
    """Gives near 1 for a real cell, whose other runs stray more than its fit; 0 if it is exact."""
    return float(circuit.load_error / (circuit.load_error + _HALF_INEXACT))


def resistance_stds(circuit: Circuit) -> tuple[float, float]:
    """Gives the standard deviations of the states FAST and SLOW."""
    return _FAST_STD * inexactness(circuit), _SLOW_STD * inexactness(circuit)


@inlined
def bias_std(residual: float) -> float:
    """Gives the standard deviation of the lasting error, from the residual of the model's fit."""
    return _BIAS_OVER_RESIDUAL * residual + _LEAST_BIAS


@compiled
def correct(
    circuit: Circuit,
    bank: Records[Hypothesis],
    alive: int,
    window: SampleWindow,
    temperature: float,
    is_first: bool,
    blended_soc: float,
) -> None:
    """Moves the hypotheses on by a window, and corrects them by its readings, if it has any.

    `is_first` says that no earlier window had a reading.
    """
    slopes = np.zeros(STATES)
    cross = np.empty(STATES)
    terms = mean_terms(window)
    errors = _errors_at(circuit, blended_soc, temperature, terms.overpotential)
    inexact = inexactness(circuit)
    throughput = window.throughput
    drift = (_COUNT_DRIFT * inexact) ** 2 * throughput + window.gaps * kalman.GAP_SOC_STD**2
    bias_kept = math.exp(-throughput / _BIAS_CHARGE - window.seconds / _BIAS_SECONDS)
    fast_kept = math.exp(-throughput / _FAST_CHARGE)
    slow_kept = math.exp(-throughput / _SLOW_CHARGE)
    least_gain, most_gain = _GAIN_RANGE
    for k in range(alive):
        hypothesis = bank[k]
        x = hypothesis.states
        p = hypothesis.covariance
        hypotheses.count_charge(hypothesis, window.moved, window.seconds / 3600)
        p[SOC, SOC] += drift
        p[GAIN, GAIN] += _AGEING[int(hypothesis.count_kind)] ** 2 * throughput
        hypotheses.fade(hypothesis, BIAS, bias_kept, 1.0)
        hypotheses.fade(hypothesis, FAST, fast_kept, _FAST_STD * inexact)
        hypotheses.fade(hypothesis, SLOW, slow_kept, _SLOW_STD * inexact)
        if window.read_seconds:
            _weigh(circuit, hypothesis, window, terms, temperature, is_first, errors, slopes, cross)
        x[SOC] = kalman.within_range(x[SOC])
        x[GAIN] = min(max(x[GAIN], least_gain), most_gain)


@inlined
def _errors_at(
    circuit: Circuit, soc: float, temperature: float, overpotential: float
) -> _ModelErrors:
    """The model's errors at the blended SOC.

    All hypotheses share them, or the one that stood where the model is best would always win.
    """
    soc = min(max(soc, 0.0), 1.0)
    inexact = inexactness(circuit)
    above = model.value_at(circuit, model.OCV, soc + _KNEE_SPAN, temperature)
    below = model.value_at(circuit, model.OCV, soc - _KNEE_SPAN, temperature)
    slope = (above - below) / (2 * _KNEE_SPAN)
    residual = model.value_at(circuit, model.ERROR, soc, temperature)
    lasting = math.hypot(bias_std(residual), _KNEE_STD * inexact * slope * (1 - soc))
    # Near empty, resistances climb in a way that differs from run to run.
    near_empty = 1 + _NEAR_EMPTY_GROWTH * math.exp(-soc / _NEAR_EMPTY_SOC)
    under_load = _LOAD_NOISE * inexact * near_empty * overpotential
    passing = math.hypot(_NOISE_OVER_BIAS * lasting, under_load)
    return _ModelErrors(lasting, passing, near_empty)


@inlined
def _weigh(
    circuit: Circuit,
    hypothesis: Hypothesis,
    window: SampleWindow,
    terms: VoltageTerms,
    temperature: float,
    is_first: bool,
    errors: _ModelErrors,
    slopes: Array,
    cross: Array,
) -> None:
    """Corrects and reweights one hypothesis by the window's mean voltage."""
    x = hypothesis.states
    soc = x[SOC] + terms.counted - window.moved + terms.lead  # the surface's mean in the window
    std = math.sqrt(hypothesis.covariance[SOC, SOC])
    centre = soc
    reach = max(std, _LEAST_REACH)
    if is_first or std > _WIDE_SOC_STD:
        centre, reach = _likeliest_soc(circuit, hypothesis, terms, temperature, soc, std)

    # A secant, and its misfit as noise, since an OCV bends within the SOC's standard deviation.
    below = model.value_at(circuit, model.OCV, centre - _SECANT_REACH * reach, temperature)
    middle = model.value_at(circuit, model.OCV, centre, temperature)
    above = model.value_at(circuit, model.OCV, centre + _SECANT_REACH * reach, temperature)
    slope = (above - below) / (2 * _SECANT_REACH * reach)
    bend = (above + below - 2 * middle) / (2 * _SECANT_REACH**2)
    hysteresis = model.value_at(circuit, model.HYSTERESIS, centre, temperature)

    slopes[SOC] = slope
    slopes[OFFSET] = -terms.resistance
    slopes[BIAS] = errors.lasting_std
    slopes[FAST] = terms.fast
    slopes[SLOW] = (terms.slow + slope * terms.lead) * errors.near_empty
    slopes[RECENT_LOAD] = terms.recent
    slopes[PAST_LOAD] = terms.past + slope * terms.past_lead
    slopes[FIRST_HYSTERESIS] = hysteresis * terms.first_hysteresis
    expected = middle + slope * (soc - centre) + hysteresis * terms.hysteresis
    for state in range(SOC + 1, STATES):
        expected += slopes[state] * x[state]

    noise = errors.passing_std**2
    evidence = 1.0
    if not is_first:
        noise *= max(_NOISE_SECONDS / window.read_seconds, 1.0)
        evidence = _EVIDENCE
    noise += 2 * bend**2
    hypotheses.measure(hypothesis, slopes, terms.open_circuit - expected, noise, evidence, cross)


@inlined
def _likeliest_soc(
    circuit: Circuit,
    hypothesis: Hypothesis,
    terms: VoltageTerms,
    temperature: float,
    soc: float,
    std: float,
) -> tuple[float, float]:
    """Where to linearise when the SOC is little known, and over what reach: a search on a grid."""
    p = hypothesis.covariance
    load_variance = terms.recent**2 * p[RECENT_LOAD, RECENT_LOAD]
    load_variance += terms.past**2 * p[PAST_LOAD, PAST_LOAD]
    load_variance += terms.fast**2 * p[FAST, FAST]
    side = terms.hysteresis + terms.first_hysteresis * hypothesis.states[FIRST_HYSTERESIS]
    total = 0.0
    mean = 0.0
    square = 0.0
    for step in range(-_GRID_STEPS, _GRID_STEPS + 1):
        trial = soc + step * std / _STEPS_IN_A_STD
        hysteresis = model.value_at(circuit, model.HYSTERESIS, trial, temperature)
        error = bias_std(model.value_at(circuit, model.ERROR, trial, temperature))
        ocv = model.value_at(circuit, model.OCV, trial, temperature)
        miss = terms.open_circuit - ocv - hysteresis * side
        variance = load_variance + error**2 + (HYSTERESIS_STD * hysteresis) ** 2
        prior = math.exp(-0.5 * (step / _STEPS_IN_A_STD) ** 2)
        misfit = 1 + miss**2 / variance / _DEGREES_OF_FREEDOM
        weight = prior / misfit ** ((_DEGREES_OF_FREEDOM + 1) / 2)
        total += weight
        mean += weight * trial
        square += weight * trial**2
    mean /= total
    return mean, max(math.sqrt(max(square / total - mean**2, 0.0)), _LEAST_REACH)


@compiled
def assume_the_past_was_alike(bank: Records[Hypothesis], alive: int, c_rate: float) -> None:
    """Tells each hypothesis of a cell in use that it had carried the load it has carried since."""
    slopes = np.zeros(STATES)
    cross = np.empty(STATES)
    least_std, std_share = _PAST_LOAD_STD
    _, first_load_std = IN_USE_LOAD_STD
    hysteresis = _HYSTERESIS_SHARE * math.tanh(_HYSTERESIS_PER_C * c_rate)
    # For each: the state, its likely value, how well that is known, and how well it was at first.
    assumptions = (
        (PAST_LOAD, c_rate, least_std + std_share * abs(c_rate), first_load_std),
        (FIRST_HYSTERESIS, hysteresis, 1.0 - abs(hysteresis), HYSTERESIS_STD),
    )
    for k in range(alive):
        hypothesis = bank[k]
        if hypothesis.start_kind != hypotheses.IN_USE:
            continue
        for state, value, std, first_std in assumptions:
            slopes[:] = 0.0
            slopes[state] = 1.0
            innovation = value - hypothesis.states[state]
            hypotheses.measure(hypothesis, slopes, innovation, std**2, 1.0, cross)
            # The load by itself is no evidence for or against this hypothesis.
            variance = first_std**2 + std**2
            squared = min(value**2 / variance, OUTLIER**2)
            hypothesis.log_weight += 0.5 * (math.log(variance) + squared)


@compiled
def zero_the_meter(bank: Records[Hypothesis], alive: int, c_rate: float) -> None:
    """Takes a tiny current that stands still for the meter's offset, which it most likely is."""
    slopes = np.zeros(STATES)
    slopes[OFFSET] = 1.0
    cross = np.empty(STATES)
    for k in range(alive):
        hypothesis = bank[k]
        innovation = c_rate - hypothesis.states[OFFSET]
        variance = hypothesis.covariance[OFFSET, OFFSET] + _ZERO_STD**2
        if innovation**2 < OUTLIER**2 * variance:
            hypotheses.measure(hypothesis, slopes, innovation, _ZERO_STD**2, 0.0, cross)
        else:  # this hypothesis has to take it for a real current
            hypothesis.log_weight += math.log(_TINY_CURRENT_IS_REAL)
