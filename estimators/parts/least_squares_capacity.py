"""Capacity from the rate at which the voltage falls: Taborelli 2016, equations 36 to 45.

W = A / Q, where W is the change of voltage that the circuit's elements do not explain, A is the
charge times the slope of the voltage over SOC, and Q is the capacity. W and A are summed from the
window's start and averaged in blocks, because derivatives are mostly noise.
"""

import math
from typing import NamedTuple

from estimators.compiled import Array, inlined
from estimators.parts.tracking import CAPACITY_RANGE, HELD_AFTER_SECONDS, clamped
from estimators.records import Records, StateRecord, new_records

_BLOCKS_IN_A_WINDOW = 10
_FEWEST_BLOCKS = 4  # that make a fit
_LEAST_BLOCK_STD = 0.005  # V; without it a flat curve that fits well would pass for knowledge


class SlopeFitSettings(NamedTuple):
    """The tuning of the fit."""

    window_high_soc: float
    window_low_soc: float
    max_capacity_std: float


class SlopeFit(StateRecord):
    """One cell's capacity, and the sums of its present discharge through the SOC window."""

    capacity: float
    capacity_std: float
    age: float  # s since the capacity was found
    first_capacity: float
    is_armed: float  # the SOC has been above the window, with no gap since
    # Summed since the window's start.
    w: float
    a: float
    # Over the closed blocks: their number, their means, and sums of products about those means.
    blocks: float
    mean_w: float
    mean_a: float
    ww: float
    wa: float
    aa: float
    # Of the open block: its weight, and its weighted sums.
    block_weight: float
    block_w: float
    block_a: float


def allocate(capacities: Array, first_std: float) -> Records[SlopeFit]:
    """Makes a fit for each cell. `first_std` is a share of its capacity."""
    fits = new_records(SlopeFit, len(capacities))
    for fit, capacity in zip(fits, capacities, strict=True):
        fit.capacity = capacity
        fit.capacity_std = first_std * capacity
        fit.age = HELD_AFTER_SECONDS
        fit.first_capacity = capacity
    return fits


@inlined
def abandon(fit: SlopeFit) -> None:
    """Forgets the present discharge, and keeps the capacity."""
    fit.is_armed = 0.0
    fit.w = 0.0
    fit.a = 0.0
    fit.blocks = 0.0
    fit.mean_w = 0.0
    fit.mean_a = 0.0
    fit.ww = 0.0
    fit.wa = 0.0
    fit.aa = 0.0
    _open_block(fit)


@inlined
def collect(
    fit: SlopeFit, settings: SlopeFitSettings, soc: float, w: float, a: float, weight: float
) -> None:
    """Takes in one step's W and A. Its `weight` is the SOC that it moved, or 0 with no reading."""
    if soc > settings.window_high_soc:
        abandon(fit)
        fit.is_armed = 1.0
    elif fit.is_armed:
        fit.w += w
        fit.a += a
        fit.block_weight += weight
        fit.block_w += weight * fit.w
        fit.block_a += weight * fit.a
        span = settings.window_high_soc - settings.window_low_soc
        has_ended = soc < settings.window_low_soc
        enough = 0.5 if has_ended else 1.0  # of a block
        if fit.block_weight * _BLOCKS_IN_A_WINDOW >= span * enough:
            _close_block(fit)
        if has_ended:
            _solve(fit, settings.max_capacity_std)
            abandon(fit)


@inlined
def _open_block(fit: SlopeFit) -> None:
    fit.block_weight = 0.0
    fit.block_w = 0.0
    fit.block_a = 0.0


@inlined
def _close_block(fit: SlopeFit) -> None:
    w = fit.block_w / fit.block_weight - fit.mean_w
    a = fit.block_a / fit.block_weight - fit.mean_a
    fit.blocks += 1
    share = 1 / fit.blocks
    fit.mean_w += share * w
    fit.mean_a += share * a
    fit.ww += (1 - share) * w * w
    fit.wa += (1 - share) * w * a
    fit.aa += (1 - share) * a * a
    _open_block(fit)


@inlined
def _solve(fit: SlopeFit, max_std: float) -> None:
    """Takes the capacity that the blocks give, if it is plausible and well enough known."""
    if fit.blocks < _FEWEST_BLOCKS or not fit.wa > 0:
        return
    capacity = fit.aa / fit.wa
    scatter = max((fit.ww - fit.wa / capacity) / (fit.blocks - 2), _LEAST_BLOCK_STD**2)
    relative_std = capacity * math.sqrt(scatter / fit.aa)
    is_plausible = capacity == clamped(capacity, CAPACITY_RANGE, fit.first_capacity)
    if relative_std <= max_std and is_plausible:
        fit.capacity = capacity
        fit.capacity_std = relative_std * capacity
        fit.age = 0.0
