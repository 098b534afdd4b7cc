"""Capacity and energy from a window that slides with the charge (Shrivastava 2021, table 5.2)."""

from typing import NamedTuple

from estimators.compiled import Array, compiled, inlined
from estimators.parts import awtls

MARKS = 10  # the window moves on by a tenth of its length at a time
# A mark. The charge and energy are those counted since the mark before.
CHARGE, ENERGY, SOC, SOE, VARIANCE = range(5)
MARK_WIDTH = 5
# A tally: what has been counted since the last mark, marks laid, and seconds for which Q is fresh.
_LAID, FRESH_FOR = range(2, 4)
TALLY_WIDTH = 4
_FRESH_SECONDS = 3600.0
_WORST_SOC_STD = 0.025


class Window(NamedTuple):
    depth: float  # in SOC
    forgetting: float  # for each mark


@inlined
def count(tally: Array, ampere_hours: float, voltage: float, seconds: float, gap: float) -> None:
    tally[CHARGE] += ampere_hours
    tally[ENERGY] += ampere_hours * voltage
    tally[FRESH_FOR] = max(tally[FRESH_FOR] - seconds, 0.0)
    if gap:  # no window may span charge that was not counted
        tally[:] = 0.0


@inlined
def is_due(window: Window, tally: Array, capacity: float) -> bool:
    return bool(abs(tally[CHARGE]) * MARKS >= window.depth * capacity)


@compiled
def slide(
    window: Window, tally: Array, marks: Array, fits: Array, soc: float, soe: float, variance: float
) -> None:
    """Lays a mark, and gives the two `fits` the window back to the oldest mark.

    No mark is laid where the SOC is in doubt, so the window stretches across a flat OCV.
    """
    tally[FRESH_FOR] = 0.0
    if variance > _WORST_SOC_STD**2:
        return
    laid = int(tally[_LAID])
    mark, oldest = marks[laid % MARKS], marks[laid % MARKS if laid >= MARKS else 0]
    mark[CHARGE], mark[ENERGY] = tally[CHARGE], tally[ENERGY]
    charge = energy = 0.0
    for back in range(min(laid, MARKS)):
        charge += marks[(laid - back) % MARKS, CHARGE]
        energy += marks[(laid - back) % MARKS, ENERGY]
    deep = abs(charge) > window.depth / 2 * awtls.estimate(fits[0])
    if deep and (soc - oldest[SOC]) * charge > 0:
        doubt = variance + oldest[VARIANCE]
        awtls.update(fits[0], soc - oldest[SOC], charge, doubt, 1 / MARKS, window.forgetting)
        awtls.update(fits[1], soe - oldest[SOE], energy, doubt, 1 / MARKS, window.forgetting)
        tally[FRESH_FOR] = _FRESH_SECONDS
    mark[SOC], mark[SOE], mark[VARIANCE] = soc, soe, variance
    tally[CHARGE] = tally[ENERGY] = 0.0
    tally[_LAID] += 1
