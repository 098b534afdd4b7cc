"""Capacity and energy from a window that slides with the charge (Shrivastava 2021, table 5.2)."""

from typing import NamedTuple

from estimators.compiled import compiled, inlined
from estimators.parts import awtls
from estimators.parts.awtls import TotalFit
from estimators.records import Records, StateRecord

MARKS = 10  # the window moves on by a tenth of its length at a time
# A cell's two fits.
CAPACITY = 0
ENERGY = 1
FITS = 2
_FRESH_SECONDS = 3600.0  # after an update, the capacity is reported as held
_WORST_SOC_STD = 0.025  # at which a mark is still laid


class SlidingSettings(NamedTuple):
    """The tuning of the window."""

    depth: float  # in SOC
    forgetting: float  # for each mark


class WindowMark(StateRecord):
    """A place at which a window can start or end."""

    charge: float  # Ah since the mark before
    energy: float  # Wh, likewise
    soc: float
    soe: float
    variance: float  # of the SOC


class WindowCount(StateRecord):
    """What has been counted for a cell since its last mark."""

    charge: float
    energy: float
    marks_laid: float  # since the start, or the last gap
    fresh_for: float  # s until the capacity is reported as held


@inlined
def count(
    counted: WindowCount, ampere_hours: float, voltage: float, seconds: float, gap: float
) -> None:
    """Adds one sample's charge and energy."""
    if gap:  # no window may span charge that was not counted
        counted.charge = 0.0
        counted.energy = 0.0
        counted.marks_laid = 0.0
        counted.fresh_for = 0.0
    else:
        counted.charge += ampere_hours
        counted.energy += ampere_hours * voltage
        counted.fresh_for = max(counted.fresh_for - seconds, 0.0)


@inlined
def is_due(settings: SlidingSettings, counted: WindowCount, capacity: float) -> bool:
    """Whether enough charge has flowed for the next mark."""
    return bool(abs(counted.charge) * MARKS >= settings.depth * capacity)


@compiled
def slide(
    settings: SlidingSettings,
    counted: WindowCount,
    marks: Records[WindowMark],
    fits: Records[TotalFit],
    soc: float,
    soe: float,
    variance: float,
) -> None:
    """Lays a mark, and gives the two `fits` the window back to the oldest mark.

    No mark is laid where the SOC is little known, so the window stretches across a flat OCV.
    """
    counted.fresh_for = 0.0
    if variance > _WORST_SOC_STD**2:
        return
    laid = int(counted.marks_laid)
    mark = marks[laid % MARKS]
    oldest = mark if laid >= MARKS else marks[0]  # once all are in use, the new replaces the oldest
    mark.charge = counted.charge
    mark.energy = counted.energy
    charge = 0.0
    energy = 0.0
    for back in range(min(laid, MARKS)):
        earlier = marks[(laid - back) % MARKS]
        charge += earlier.charge
        energy += earlier.energy

    soc_change = soc - oldest.soc
    is_deep = abs(charge) > settings.depth / 2 * awtls.estimate(fits[CAPACITY])
    if is_deep and soc_change * charge > 0:
        of_both = variance + oldest.variance
        kept = settings.forgetting
        awtls.update(fits[CAPACITY], soc_change, charge, of_both, 1 / MARKS, kept)
        awtls.update(fits[ENERGY], soe - oldest.soe, energy, of_both, 1 / MARKS, kept)
        counted.fresh_for = _FRESH_SECONDS
    mark.soc = soc
    mark.soe = soe
    mark.variance = variance
    counted.charge = 0.0
    counted.energy = 0.0
    counted.marks_laid += 1
