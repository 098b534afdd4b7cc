"""Capacity from the rate at which the voltage falls: Taborelli 2016, equations 36 to 45.

W = A / Q, where W is the change of voltage that the circuit's elements do not explain. Both are
summed from the window's start and averaged in blocks, because derivatives are mostly noise.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled import Array, inlined
from estimators.parts.tracking import CAPACITY_RANGE, HELD_AFTER_SECONDS, clamped

CAPACITY, STD, AGE, _FIRST_CAPACITY, _ARMED = range(5)
_W, _A, _BLOCKS, _MEAN_W, _MEAN_A, _WW, _WA, _AA = range(5, 13)  # of the window
_WEIGHT, _BLOCK_W, _BLOCK_A, _SIZE = range(13, 17)
_BLOCKS_IN_A_WINDOW = 10
_FEWEST_BLOCKS = 4
_LEAST_BLOCK_STD = 0.005  # volts; without it a flat curve that fits well would pass for knowledge


class Settings(NamedTuple):
    window_high_soc: float
    window_low_soc: float
    max_capacity_std: float


def allocate(capacities: Array, first_std: float) -> Array:
    fits = np.zeros((len(capacities), _SIZE))
    fits[:, CAPACITY] = fits[:, _FIRST_CAPACITY] = capacities
    fits[:, STD], fits[:, AGE] = first_std * capacities, HELD_AFTER_SECONDS
    return fits


@inlined
def abandon(fit: Array) -> None:
    fit[_ARMED:] = 0.0


@inlined
def collect(fit: Array, settings: Settings, soc: float, w: float, a: float, weight: float) -> None:
    """One step's W and A. Its `weight` is the SOC that it moved, or zero with no reading."""
    if soc > settings.window_high_soc:
        abandon(fit)
        fit[_ARMED] = 1.0
    elif fit[_ARMED]:
        fit[_W] += w
        fit[_A] += a
        fit[_WEIGHT] += weight
        fit[_BLOCK_W] += weight * fit[_W]
        fit[_BLOCK_A] += weight * fit[_A]
        span = settings.window_high_soc - settings.window_low_soc
        ended = soc < settings.window_low_soc
        if fit[_WEIGHT] * _BLOCKS_IN_A_WINDOW >= span * (0.5 if ended else 1.0):
            _close_block(fit)
        if ended:
            _solve(fit, settings.max_capacity_std)
            abandon(fit)


@inlined
def _close_block(fit: Array) -> None:
    w = fit[_BLOCK_W] / fit[_WEIGHT] - fit[_MEAN_W]
    a = fit[_BLOCK_A] / fit[_WEIGHT] - fit[_MEAN_A]
    fit[_BLOCKS] += 1
    share = 1 / fit[_BLOCKS]
    fit[_MEAN_W] += share * w
    fit[_MEAN_A] += share * a
    fit[_WW] += (1 - share) * w * w
    fit[_WA] += (1 - share) * w * a
    fit[_AA] += (1 - share) * a * a
    fit[_WEIGHT:] = 0.0


@inlined
def _solve(fit: Array, max_std: float) -> None:
    if fit[_BLOCKS] < _FEWEST_BLOCKS or not fit[_WA] > 0:
        return
    capacity = fit[_AA] / fit[_WA]
    scatter = max((fit[_WW] - fit[_WA] / capacity) / (fit[_BLOCKS] - 2), _LEAST_BLOCK_STD**2)
    share = capacity * math.sqrt(scatter / fit[_AA])
    if share <= max_std and capacity == clamped(capacity, CAPACITY_RANGE, fit[_FIRST_CAPACITY]):
        fit[CAPACITY], fit[STD], fit[AGE] = capacity, share * capacity, 0.0
