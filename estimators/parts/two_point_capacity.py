"""Capacity from the charge between two SOCs: Klintberg 2018, equations 4.13 to 4.18.

Variances are relative to the capacity squared, so that one gain serves a whole string (5.4).
"""

import math
from typing import NamedTuple

from estimators.compiled import Array, compiled, inlined

# Of the string. A point's variance is that of an SOC; zero means that there is no first point.
VARIANCE, AGE, CHARGE, CHARGE_VARIANCE, FIRST_VARIANCE, SIZE = range(6)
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


@compiled
def offer(
    string: Array,
    settings: Settings,
    socs: Array,
    variance: float,
    rested: bool,
    first_socs: Array,
    capacities: Array,
) -> None:
    """A point: each cell's SOC by its OCV, or NaN where it has no reading."""
    swing = abs(string[CHARGE]) / capacities.mean()
    if string[FIRST_VARIANCE]:
        if swing >= (settings.rested_swing if rested else settings.loaded_swing):
            _update(string, settings, socs, variance, first_socs, capacities)
        elif swing > _NO_SWING or variance > string[FIRST_VARIANCE]:
            return
    for cell in range(len(socs)):
        first_socs[cell] = socs[cell]
    string[CHARGE], string[CHARGE_VARIANCE], string[FIRST_VARIANCE] = 0.0, 0.0, variance


@inlined
def _update(
    string: Array,
    settings: Settings,
    socs: Array,
    variance: float,
    first_socs: Array,
    capacities: Array,
) -> None:
    charge, swing_variance = string[CHARGE], variance + string[FIRST_VARIANCE]
    _, doubt = quotient(charge, string[CHARGE_VARIANCE], charge / capacities.mean(), swing_variance)
    string[VARIANCE] += settings.capacity_noise
    if not math.sqrt(doubt) <= settings.max_capacity_std:
        return
    gain = string[VARIANCE] / (string[VARIANCE] + doubt)
    used = False
    for cell in range(len(socs)):
        found, _ = quotient(charge, 0.0, socs[cell] - first_socs[cell], swing_variance)
        if 1 / 3 < found / capacities[cell] < 3:  # neither NaN nor the work of a stuck channel
            capacities[cell] += gain * (found - capacities[cell])
            used = True
    if used:
        string[VARIANCE] *= 1 - gain
        string[AGE] = 0.0
