"""Capacity from the charge between two SOCs: Klintberg 2018, equations 4.13 to 4.18.

Variances are relative to the capacity squared, so that one gain serves a whole string (5.4).
An update from a point under load is provisional: a better second point takes its place.
"""

from typing import NamedTuple

from estimators.compiled import Array, compiled, inlined
from estimators.records import StateRecord

_TURNED_BACK = 0.1  # of SOC, from the second point, which then becomes the first
_NO_SWING = 0.01  # of SOC, within which a better point replaces the first
_MOST_CHANGE = 3.0  # a capacity that is so many times more or less is the work of a stuck channel


class TwoPointSettings(NamedTuple):
    """The tuning of the capacity's filter."""

    rested_swing: float
    loaded_swing: float
    capacity_noise: float
    max_capacity_std: float


class StringCount(StateRecord):
    """What the cells of a string share. A point's variance is that of an SOC, or 0 for no point."""

    variance: float  # of the capacities
    age: float  # s since they were updated
    charge: float  # Ah since the first point
    charge_variance: float
    first_variance: float
    second_variance: float
    second_charge: float  # Ah from the first point to the second
    best_variance: float  # of the best capacity that has been found from this first point
    prior_variance: float  # of the capacities before the provisional update


class SocPoints(NamedTuple):
    """What is kept of each cell."""

    first_socs: Array
    second_socs: Array
    prior_capacities: Array  # before the provisional update


@inlined
def quotient(
    charge: float, charge_variance: float, swing: float, swing_variance: float
) -> tuple[float, float]:
    """Gives the capacity and its relative variance: equations 4.15 and 4.16 with no correlation."""
    from_swing = swing_variance / swing**2
    return charge / swing * (1 - from_swing), from_swing + charge_variance / charge**2


@inlined
def abandon(string: StringCount) -> None:
    """Forgets both points."""
    string.first_variance = 0.0
    string.second_variance = 0.0


@compiled
def offer(
    string: StringCount,
    settings: TwoPointSettings,
    socs: Array,
    variance: float,
    is_rested: bool,
    points: SocPoints,
    capacities: Array,
) -> None:
    """Takes a point as the first, or updates `capacities` by it, or ignores it.

    `socs` holds each cell's SOC by its OCV, or NaN where it has no reading.
    """
    capacity = capacities.mean()
    turned_back = abs(string.second_charge) - abs(string.charge)
    if string.second_variance and turned_back > _TURNED_BACK * capacity:
        since_second = string.charge - string.second_charge
        _start_from(string, points, points.second_socs, string.second_variance, since_second)
    swing = abs(string.charge) / capacity
    least_swing = settings.rested_swing if is_rested else settings.loaded_swing
    is_better_first = swing < _NO_SWING and variance <= string.first_variance
    if not string.first_variance or is_better_first:
        _start_from(string, points, socs, variance, 0.0)
    elif swing >= least_swing:
        _update(string, settings, socs, variance, points, capacities)
        if is_rested:
            _start_from(string, points, socs, variance, 0.0)


@inlined
def _start_from(
    string: StringCount, points: SocPoints, socs: Array, variance: float, charge: float
) -> None:
    """Makes `socs` the first point. `charge` has flowed since."""
    for cell in range(len(socs)):
        points.first_socs[cell] = socs[cell]
    string.charge = charge
    string.charge_variance = 0.0
    string.first_variance = variance
    string.second_variance = 0.0


@inlined
def _update(
    string: StringCount,
    settings: TwoPointSettings,
    socs: Array,
    variance: float,
    points: SocPoints,
    capacities: Array,
) -> None:
    """Makes `socs` the second point, if it gives a better capacity than the last one did."""
    if not string.second_variance:
        string.prior_variance = string.variance + settings.capacity_noise
        string.best_variance = settings.max_capacity_std**2
        for cell in range(len(socs)):
            points.prior_capacities[cell] = capacities[cell]
    charge = string.charge
    swing = charge / points.prior_capacities.mean()
    swing_variance = variance + string.first_variance
    _, found_variance = quotient(charge, string.charge_variance, swing, swing_variance)
    if not found_variance < string.best_variance:
        return
    string.best_variance = found_variance
    string.second_variance = variance
    string.second_charge = charge
    gain = string.prior_variance / (string.prior_variance + found_variance)
    for cell in range(len(socs)):
        points.second_socs[cell] = socs[cell]
        prior = points.prior_capacities[cell]
        found, _ = quotient(charge, 0.0, socs[cell] - points.first_socs[cell], swing_variance)
        if 1 / _MOST_CHANGE < found / prior < _MOST_CHANGE:  # false of NaN
            capacities[cell] = prior + gain * (found - prior)
            string.variance = (1 - gain) * string.prior_variance
            string.age = 0.0
