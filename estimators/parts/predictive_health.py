"""Hua's dual filter (Table 2): the state filter with resistance, and a second one on capacity."""

import math
from typing import NamedTuple

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.filters.kalman import SOC
from estimators.model import Circuit
from estimators.parts import predictive_cell, predictive_filter
from estimators.parts.predictive_cell import (
    FACTOR,
    FilterInput,
    PredictiveFilters,
    PredictiveSettings,
)
from estimators.parts.predictive_filter import ErrorWeights
from estimators.records import StateRecord

_LOG_CAPACITY = 0  # the one entry of the capacity filter's vector
_LARGEST_CAPACITY_STEP = 0.1  # of that
_RESTING_RATE = 0.005  # in C
_EXCITING_RATE = 0.05  # in C, away from the usual current
_USUAL_SECONDS = 30.0  # the time constant of the usual current
_FACTOR_MEMORY = 3600.0  # seconds of excitation, over which the factor is averaged
_CAPACITY_MEMORY = 0.05  # of SOC, over which the capacity is averaged
_CHORD = 0.05  # of SOC, over which the OCV's slope is taken
_NEAR_WIDEST = 0.8  # a narrower swing would only spoil what the widest has found
_WIDEST_MEMORY = 40.0  # capacities of throughput, over which the widest swing is forgotten
_STALE_THROUGHPUT = 4.0  # capacities, by when the count has drifted


class CapacityFilterSettings(NamedTuple):
    """The tuning of the capacity filter."""

    floor: Array
    soc_noise: float
    least_swing: float
    least_slope: float


class TrackedHealth(StateRecord):
    """What the dual filter knows of a cell's health. It reports means, as section 4.3 does."""

    capacity: float
    mean_capacity: float
    capacity_weight: float  # of that mean
    capacity_held: float
    first_soc: float  # of equation 39
    first_soc_readings: float  # that it is the mean of
    charge: float  # Ah since then
    throughput: float  # the same, without its sign
    mean_factor: float
    factor_weight: float  # of that mean
    factor_held: float
    usual_current: float
    widest_charge: float  # the largest recent size of `charge`


@compiled
def follow(
    circuit: Circuit,
    settings: PredictiveSettings,
    capacity_settings: CapacityFilterSettings,
    filters: PredictiveFilters,
    capacity_weights: ErrorWeights,
    health: TrackedHealth,
    which: int,
    given: FilterInput,
    work: Array,
    row: Array,
) -> None:
    """Takes one cell's dual filter through a step, and fills its basic fields and its health."""
    capacity = health.capacity
    has_reading = given.seconds > 0 and not given.gap and not math.isnan(given.voltage)
    renewals = filters.weights.windows[which].renewals

    change = given.current - health.usual_current
    health.usual_current -= change * math.expm1(-given.seconds / _USUAL_SECONDS)
    # Under a steady current, resistance cannot be told from SOC.
    is_unsteady = min(abs(change), abs(given.current)) > _EXCITING_RATE * capacity
    is_excited = has_reading and renewals > 0 and is_unsteady
    factor_share = 1.0 if is_excited else 0.0
    predictive_cell.follow(
        circuit, settings, filters, which, given, capacity, factor_share, work, row
    )
    soc = filters.states[which, SOC]
    health.factor_held = not is_excited
    if is_excited:
        _average_factor(health, filters.states[which, FACTOR], given.seconds)

    charge = model.soc_change(circuit, given.flowed, given.seconds, 1.0)
    health.charge += charge
    health.throughput += abs(charge)
    widest = health.widest_charge * math.exp(-abs(charge) / capacity / _WIDEST_MEMORY)
    health.widest_charge = max(widest, abs(health.charge))
    health.capacity_held = 1.0

    slope = _flatter_side(circuit, soc, given.temperature)
    is_steep = slope >= capacity_settings.least_slope
    is_stale = health.throughput > _STALE_THROUGHPUT * capacity
    is_loaded = abs(given.flowed) > _RESTING_RATE * capacity
    least_charge = max(capacity_settings.least_swing * capacity, _NEAR_WIDEST * widest)
    if given.gap or renewals == 0 or (is_steep and is_stale):
        _count_from(health, soc)
    elif has_reading and renewals == 1:  # one window has found the SOC; the second averages it
        health.first_soc_readings += 1
        first_soc = soc - health.charge / capacity
        health.first_soc += (first_soc - health.first_soc) / health.first_soc_readings
    elif has_reading and is_steep and is_loaded and abs(health.charge) > least_charge:
        slopes = work[0, :1]
        shift = work[1, :1]
        soc_change = soc - health.first_soc
        miss = -count_mismatch(soc_change, health.charge, capacity, slopes)
        spread = capacity_weights.spreads[which]
        noise = capacity_settings.soc_noise
        predictive_filter.solve(spread, slopes, miss, noise, given.seconds, shift)
        step = min(max(shift[_LOG_CAPACITY], -_LARGEST_CAPACITY_STEP), _LARGEST_CAPACITY_STEP)
        shift[_LOG_CAPACITY] = step
        predictive_filter.learn(
            capacity_weights, which, shift, given.seconds, settings.window, capacity_settings.floor
        )
        if soc_change * health.charge > 0:  # else no capacity explains it
            health.capacity *= math.exp(step)
            information = (slope * slopes[_LOG_CAPACITY]) ** 2
            _average_capacity(health, abs(charge) / capacity, information)
    report(health, filters.values[which], row)


@inlined
def count_mismatch(soc_change: float, charge: float, capacity: float, slopes: Array) -> float:
    """Gives equation 39, and leaves its derivative by the logarithm of the capacity in `slopes`."""
    slopes[_LOG_CAPACITY] = charge / capacity
    return soc_change - charge / capacity


@inlined
def report(health: TrackedHealth, values: Array, row: Array) -> None:
    """Fills a cell's fields of capacity and resistance."""
    row[outputs.CAPACITY] = health.mean_capacity
    row[outputs.CAPACITY_HELD] = health.capacity_held
    row[outputs.NEW_RESISTANCE] = values[model.R0]
    row[outputs.RESISTANCE] = values[model.R0] * health.mean_factor
    row[outputs.RESISTANCE_HELD] = health.factor_held


@inlined
def _count_from(health: TrackedHealth, soc: float) -> None:
    health.first_soc = soc
    health.first_soc_readings = 0.0
    health.charge = 0.0
    health.throughput = 0.0


@inlined
def _flatter_side(circuit: Circuit, soc: float, temperature: float) -> float:
    """The OCV's slope over a chord, because an identified plateau has short steep steps."""
    below = model.value_at(circuit, model.OCV, soc - _CHORD, temperature)
    here = model.value_at(circuit, model.OCV, soc, temperature)
    above = model.value_at(circuit, model.OCV, soc + _CHORD, temperature)
    return min(here - below, above - here) / _CHORD


@inlined
def _average_factor(health: TrackedHealth, factor: float, seconds: float) -> None:
    seconds = min(seconds, _USUAL_SECONDS)
    health.factor_weight = min(health.factor_weight + seconds, _FACTOR_MEMORY)
    health.mean_factor += (factor - health.mean_factor) * seconds / health.factor_weight


@inlined
def _average_capacity(health: TrackedHealth, moved: float, information: float) -> None:
    """Adds the capacity to its mean. Late and steep stretches, the paper's region c, count most."""
    weight = moved * information
    health.capacity_weight = health.capacity_weight * math.exp(-moved / _CAPACITY_MEMORY) + weight
    if weight > 0:
        share = weight / health.capacity_weight
        health.mean_capacity += share * (health.capacity - health.mean_capacity)
        health.capacity_held = 0.0
