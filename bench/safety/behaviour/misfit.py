"""By how much an OCV curve fails to explain the way from earlier moments to the present one."""

from typing import NamedTuple

import numpy as np

from bench.safety.behaviour.expectations import Array, Curve

_PLACES_TRIED = np.linspace(0, 1, 17)


class Evidence(NamedTuple):
    """What the readings say of the OCV, with an entry for each earlier moment, oldest first."""

    charge_since: Array  # as a share of the stated capacity
    lowest: Array  # that it was then
    highest: Array
    least_change: Array  # since then
    most_change: Array


class Misfit(NamedTuple):
    volts: float  # beyond what is possible; negative for a voltage that is too low
    moment: int


def worst_misfit(curve: Curve, evidence: Evidence, sizes: tuple[float, float]) -> Misfit | None:
    """None if a cell with this curve explains all, for a share of the capacity within `sizes`."""
    first, last = _soc_ranges(curve, evidence, sizes)
    starts = first[:, None] + (last - first)[:, None] * _PLACES_TRIED
    least_moved, most_moved = _soc_moved(evidence.charge_since[:, None], sizes)
    ocv = np.interp(starts, curve.soc, curve.voltage)
    # Past its ends a cell's voltage may do anything.
    lowest = np.interp(starts + least_moved, curve.soc, curve.voltage, left=-np.inf)
    highest = np.interp(starts + most_moved, curve.soc, curve.voltage, right=np.inf)
    too_high = evidence.least_change - (highest - ocv).max(axis=1) - curve.hysteresis
    too_low = (lowest - ocv).min(axis=1) - evidence.most_change - curve.hysteresis
    if too_high.max() > 0:
        return Misfit(float(too_high.max()), int(too_high.argmax()))
    if too_low.max() > 0:
        return Misfit(-float(too_low.max()), int(too_low.argmax()))
    return None


def _soc_ranges(
    curve: Curve, evidence: Evidence, sizes: tuple[float, float]
) -> tuple[Array, Array]:
    """Where each moment can have been, by its own voltage and by those before it."""
    first = np.interp(evidence.lowest - curve.hysteresis, curve.voltage, curve.soc)
    last = np.interp(evidence.highest + curve.hysteresis, curve.voltage, curve.soc)
    between = evidence.charge_since[:, None] - evidence.charge_since  # [earlier, later]
    least_moved, most_moved = _soc_moved(between, sizes)
    is_earlier = ~np.tri(len(first), k=-1, dtype=np.bool_)
    first = np.max(first[:, None] + least_moved, axis=0, where=is_earlier, initial=-np.inf)
    last = np.min(last[:, None] + most_moved, axis=0, where=is_earlier, initial=np.inf)
    return np.clip(first, curve.soc[0], curve.soc[-1]), np.clip(last, curve.soc[0], curve.soc[-1])


def _soc_moved(charge: Array, sizes: tuple[float, float]) -> tuple[Array, Array]:
    if_small, if_large = (charge / size for size in sizes)
    return np.minimum(if_small, if_large), np.maximum(if_small, if_large)
