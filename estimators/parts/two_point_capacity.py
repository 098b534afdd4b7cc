"""Capacity from the charge between two SOCs: Klintberg 2018, equations 4.13 to 4.18.

Variances are relative to the capacity squared, so that one gain serves a whole string (5.4).
An update from a point under load is provisional: a better second point takes its place.
"""

from typing import NamedTuple

from estimators.compiled import Array, compiled, inlined

# Of the string. A point's variance is that of an SOC; zero means that there is no such point.
VARIANCE, AGE, CHARGE, CHARGE_VARIANCE, FIRST_VARIANCE = range(5)
_SECOND_VARIANCE, _SECOND_CHARGE, _DOUBT, _PRIOR_VARIANCE, SIZE = range(5, 10)
# The rows of `points`, each with an entry for each cell.
_FIRST_SOC, _SECOND_SOC, _PRIOR_CAPACITY, POINT_ROWS = range(4)
_TURNED_BACK = 0.1
_NO_SWING = 0.01


class Settings(NamedTuple):
    rested_swing: float
    loaded_swing: float
    capacity_noise: float
    max_capacity_std: float


@inlined
def quotient(
    charge: float, charge_variance: float, swing: float, swing_variance: float
) -> tuple[float, float]:
    """Equations 4.15 and 4.16 with no correlation: the capacity, and its relative variance."""
    doubt = swing_variance / swing**2
    return charge / swing * (1 - doubt), doubt + charge_variance / charge**2


@inlined
def abandon(string: Array) -> None:
    string[FIRST_VARIANCE] = string[_SECOND_VARIANCE] = 0.0


@compiled
def offer(
    string: Array,
    settings: Settings,
    socs: Array,
    variance: float,
    rested: bool,
    points: Array,
    capacities: Array,
) -> None:
    """A point: each cell's SOC by its OCV, or NaN where it has no reading."""
    capacity, second = capacities.mean(), string[_SECOND_CHARGE]
    if string[_SECOND_VARIANCE] and abs(second) - abs(string[CHARGE]) > _TURNED_BACK * capacity:
        left = string[CHARGE] - second
        _start_from(string, points, points[_SECOND_SOC], string[_SECOND_VARIANCE], left)
    swing = abs(string[CHARGE]) / capacity
    if not string[FIRST_VARIANCE] or (swing < _NO_SWING and variance <= string[FIRST_VARIANCE]):
        _start_from(string, points, socs, variance, 0.0)
    elif swing >= (settings.rested_swing if rested else settings.loaded_swing):
        _update(string, settings, socs, variance, points, capacities)
        if rested:
            _start_from(string, points, socs, variance, 0.0)


@inlined
def _start_from(string: Array, points: Array, socs: Array, variance: float, charge: float) -> None:
    for cell in range(len(socs)):
        points[_FIRST_SOC, cell] = socs[cell]
    string[CHARGE], string[CHARGE_VARIANCE] = charge, 0.0
    string[FIRST_VARIANCE], string[_SECOND_VARIANCE] = variance, 0.0


@inlined
def _update(
    string: Array,
    settings: Settings,
    socs: Array,
    variance: float,
    points: Array,
    capacities: Array,
) -> None:
    charge, swing_variance = string[CHARGE], variance + string[FIRST_VARIANCE]
    if not string[_SECOND_VARIANCE]:
        string[_PRIOR_VARIANCE] = string[VARIANCE] + settings.capacity_noise
        string[_DOUBT] = settings.max_capacity_std**2
        for cell in range(len(socs)):
            points[_PRIOR_CAPACITY, cell] = capacities[cell]
    swing = charge / points[_PRIOR_CAPACITY].mean()
    _, doubt = quotient(charge, string[CHARGE_VARIANCE], swing, swing_variance)
    if not doubt < string[_DOUBT]:
        return
    gain = string[_PRIOR_VARIANCE] / (string[_PRIOR_VARIANCE] + doubt)
    string[_DOUBT], string[_SECOND_VARIANCE], string[_SECOND_CHARGE] = doubt, variance, charge
    for cell in range(len(socs)):
        prior, points[_SECOND_SOC, cell] = points[_PRIOR_CAPACITY, cell], socs[cell]
        found, _ = quotient(charge, 0.0, socs[cell] - points[_FIRST_SOC, cell], swing_variance)
        if 1 / 3 < found / prior < 3:  # neither NaN nor the work of a stuck channel
            capacities[cell] = prior + gain * (found - prior)
            string[VARIANCE], string[AGE] = (1 - gain) * string[_PRIOR_VARIANCE], 0.0
