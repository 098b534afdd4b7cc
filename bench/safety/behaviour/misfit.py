"""By how much an OCV curve fails to explain the way from earlier moments to the present one."""

from typing import NamedTuple

import numpy as np

from bench.safety.behaviour.expectations import Array, Curve

_PLACES_TRIED = np.linspace(0, 1, 17)  # across the range of SOC that a moment can have had


class Evidence(NamedTuple):
    """What the readings say of the OCV, with an entry for each earlier moment, oldest first."""

    charge_since: Array  # as a share of the stated capacity
    lowest: Array  # the lowest that the OCV can have been then
    highest: Array
    least_change: Array  # the least that the OCV can have changed by since then
    most_change: Array


class Misfit(NamedTuple):
    """The largest change of voltage that a curve does not explain, and since when."""

    volts: float  # beyond what is possible; negative for a voltage that is too low
    moment: int  # an index into the evidence


def worst_misfit(curve: Curve, evidence: Evidence, sizes: tuple[float, float]) -> Misfit | None:
    """Gives the worst misfit of a curve, or None if a cell with that curve explains all.

    For each earlier moment it tries several SOCs that the cell can have had, moves each along the
    curve by the charge since, and compares the change of OCV with what the readings allow.

    Args:
        curve: The OCV to try.
        evidence: What the readings allow.
        sizes: The least and the most that the cell may hold, as shares of its stated capacity.
    """
    first, last = _soc_ranges(curve, evidence, sizes)
    starts = first[:, None] + (last - first)[:, None] * _PLACES_TRIED  # [moment, place]
    least_moved, most_moved = _soc_moved(evidence.charge_since[:, None], sizes)
    ocv = np.interp(starts, curve.soc, curve.voltage)
    # Past its ends a cell's voltage may do anything.
    lowest = np.interp(starts + least_moved, curve.soc, curve.voltage, left=-np.inf)
    highest = np.interp(starts + most_moved, curve.soc, curve.voltage, right=np.inf)
    most_explained = (highest - ocv).max(axis=1)
    least_explained = (lowest - ocv).min(axis=1)
    too_high = evidence.least_change - most_explained - curve.hysteresis
    too_low = least_explained - evidence.most_change - curve.hysteresis
    if too_high.max() > 0:
        return Misfit(float(too_high.max()), int(too_high.argmax()))
    if too_low.max() > 0:
        return Misfit(-float(too_low.max()), int(too_low.argmax()))
    return None


def _soc_ranges(
    curve: Curve, evidence: Evidence, sizes: tuple[float, float]
) -> tuple[Array, Array]:
    """Gives each moment's lowest and highest SOC, by its own voltage and by those before it."""
    first = np.interp(evidence.lowest - curve.hysteresis, curve.voltage, curve.soc)
    last = np.interp(evidence.highest + curve.hysteresis, curve.voltage, curve.soc)
    between = evidence.charge_since[:, None] - evidence.charge_since  # [earlier, later]
    least_moved, most_moved = _soc_moved(between, sizes)
    is_earlier = ~np.tri(len(first), k=-1, dtype=np.bool_)  # or is the same moment
    first = np.max(first[:, None] + least_moved, axis=0, where=is_earlier, initial=-np.inf)
    last = np.min(last[:, None] + most_moved, axis=0, where=is_earlier, initial=np.inf)
    first = np.clip(first, curve.soc[0], curve.soc[-1])
    last = np.clip(last, curve.soc[0], curve.soc[-1])
    return first, last


def _soc_moved(charge: Array, sizes: tuple[float, float]) -> tuple[Array, Array]:
    """Gives the least and the most change of SOC that a charge makes, with its sign."""
    smallest, largest = sizes
    if_small = charge / smallest
    if_large = charge / largest
    return np.minimum(if_small, if_large), np.maximum(if_small, if_large)
