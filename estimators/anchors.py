"""Recognises full and empty, the only two SOCs that can be told of a cell with no model."""

import math
from typing import NamedTuple

from estimators.compiled import compiled
from profiles.cell.file import Cell

_NEAR = 0.01  # V, from a voltage limit
_MOST_RATE_AT_FULL = 0.11  # in C: a hold that has tapered to C/10
_MOST_RATE_AT_EMPTY = 1.05  # a harder or colder discharge stops well short of empty
_COLDEST_EMPTY = 10.0  # degC
ANCHORED_STD = 0.02  # of the SOC, once it has been seen to be full or empty


class Anchors(NamedTuple):
    """The readings that show full and empty. Voltages are one cell's, and currents the pack's."""

    full_voltage: float
    full_current: float
    empty_voltage: float
    empty_current: float


def anchors_of(cell: Cell) -> Anchors:
    return Anchors(
        full_voltage=cell.limits.max_voltage - _NEAR,
        full_current=_MOST_RATE_AT_FULL * cell.pack_capacity,
        empty_voltage=cell.limits.min_voltage + _NEAR,
        empty_current=_MOST_RATE_AT_EMPTY * cell.pack_capacity,
    )


@compiled
def anchored_soc(anchors: Anchors, current: float, voltage: float, temperature: float) -> float:
    """Gives 1 if a cell with these readings is full, 0 if it is empty, and otherwise NaN."""
    if voltage >= anchors.full_voltage and abs(current) <= anchors.full_current:
        return 1.0
    is_gentle = abs(current) <= anchors.empty_current and temperature >= _COLDEST_EMPTY
    if voltage <= anchors.empty_voltage and is_gentle:
        return 0.0
    return math.nan
