"""Turns what a method says of each cell into its columns, those of the series string included."""

import math
from enum import Flag, auto

import numpy as np
from numpy.typing import NDArray

from estimators.compiled import Array, compiled, inlined

# The fields of a cell's `row`, which all methods share. Every method fills the basic ones.
SOC = 0
SOC_STD = 1
PREDICTED_VOLTAGE = 2
CAPACITY = 3
RESISTANCE = 4
SOE = 5
BASIC_FIELDS = 6
# With Reports.CAPACITY.
CAPACITY_STD = 6
CAPACITY_HELD = 7
# With Reports.RESISTANCE.
NEW_RESISTANCE = 8  # the cell file's R0
RESISTANCE_STD = 9
RESISTANCE_HELD = 10
# With Reports.RC.
R1 = 11
TAU1 = 12
R2 = 13
TAU2 = 14
# With Reports.POWER.
CHARGE_LIMIT = 15  # A
DISCHARGE_LIMIT = 16  # A
UNLOADED_VOLTAGE = 17  # were the current cut just now
HORIZON_RESISTANCE = 18  # the fall in voltage by the end of the horizon, for each ampere
ALL_FIELDS = 19

# The labels of the basic fields.
LABELS = (
    "SOC / 1",
    "SOC Std / 1",
    "Predicted Voltage / V",
    "Capacity / Ah",
    "Resistance / ohm",
    "SOE / 1",
)


class Reports(Flag):
    """The groups of columns that a method gives, beyond the basic ones."""

    BASICS = 0
    CAPACITY = auto()
    RESISTANCE = auto()
    RC = auto()
    POWER = auto()
    PACK = auto()


# The labels of the further columns, in order, and the group of each.
DETAILS: dict[str, Reports] = {}


def _detail(label: str, group: Reports) -> int:
    """Adds a column to `DETAILS`, and gives its position there."""
    DETAILS[label] = group
    return len(DETAILS) - 1


_WEAKEST_CELL = _detail("Weakest Cell / 1", Reports.PACK)
_AVERAGE_SOC = _detail("Average Cell SOC / 1", Reports.PACK)
_PACK_CAPACITY_STD = _detail("Capacity Std / Ah", Reports.CAPACITY)
_PACK_CAPACITY_HELD = _detail("Capacity Held / 1", Reports.CAPACITY)
_ENERGY = _detail("Available Energy / Wh", Reports.CAPACITY)
_SOH = _detail("SOH / 1", Reports.CAPACITY)
_PACK_RESISTANCE_STD = _detail("Resistance Std / ohm", Reports.RESISTANCE)
_PACK_RESISTANCE_HELD = _detail("Resistance Held / 1", Reports.RESISTANCE)
_RESISTANCE_SOH = _detail("Resistance SOH / 1", Reports.RESISTANCE)
_PACK_R1 = _detail("R1 / ohm", Reports.RC)
_PACK_TAU1 = _detail("Tau1 / s", Reports.RC)
_PACK_R2 = _detail("R2 / ohm", Reports.RC)
_PACK_TAU2 = _detail("Tau2 / s", Reports.RC)
_CHARGE_CURRENT = _detail("Charge Current Limit / A", Reports.POWER)
_CHARGE_POWER = _detail("Charge Power / W", Reports.POWER)
_DISCHARGE_CURRENT = _detail("Discharge Current Limit / A", Reports.POWER)
_DISCHARGE_POWER = _detail("Discharge Power / W", Reports.POWER)
_DETAIL_COUNT = len(DETAILS)


def cell_columns(series: int) -> tuple[str, ...]:
    """Gives the labels of each series cell's own columns. A single cell has none."""
    labels: list[str] = []
    if series > 1:
        for cell in range(1, series + 1):
            labels += [f"Cell {cell} {label}" for label in LABELS]
    return tuple(labels)


@compiled
def assemble(
    fields: Array,
    own: Array,
    wanted: NDArray[np.int64],
    rated: float,
    mean_voltage: float,
    outputs: Array,
) -> None:
    """Fills each sample's row: the string's basics, its details, the method's own, each cell's.

    Args:
        fields: What the method says, as [sample, cell, field].
        own: The method's own columns, as [sample, column].
        wanted: The positions in `DETAILS` of those that it reports.
        rated: The cell file's capacity for the pack, in Ah.
        mean_voltage: The mean OCV of one cell.
        outputs: The rows to fill.
    """
    cells = fields.shape[1]
    details = np.empty(_DETAIL_COUNT)
    for k in range(len(fields)):
        row = outputs[k]
        weakest = _summarise(fields[k], row)
        if len(wanted):
            _fill_details(fields[k], row, weakest, rated, mean_voltage, details)
        for column in range(len(wanted)):
            row[BASIC_FIELDS + column] = details[wanted[column]]
        first = BASIC_FIELDS + len(wanted)
        for column in range(own.shape[1]):
            row[first + column] = own[k, column]
        first += own.shape[1]
        if cells > 1:
            for cell in range(cells):
                for field in range(BASIC_FIELDS):
                    row[first + BASIC_FIELDS * cell + field] = fields[k, cell, field]


@inlined
def _summarise(cells: Array, row: Array) -> int:
    """Fills the string's basics, and gives the cell that will end a discharge.

    The string can give what its emptiest cell holds, and take what its fullest has room for
    (Hua 2015, equations 4 to 8).
    """
    held = math.inf
    room = math.inf
    emptiest = 0
    fullest = 0
    voltage = 0.0
    resistance = 0.0
    for cell in range(len(cells)):
        charge = cells[cell, SOC] * cells[cell, CAPACITY]
        if charge < held or math.isnan(charge):  # so that a cell that has diverged shows
            held = charge
            emptiest = cell
        if cells[cell, CAPACITY] - charge < room:
            room = cells[cell, CAPACITY] - charge
            fullest = cell
        voltage += cells[cell, PREDICTED_VOLTAGE]
        resistance += cells[cell, RESISTANCE]
    soc = held / (held + room) if len(cells) > 1 else cells[0, SOC]
    share = min(max(soc, 0.0), 1.0)
    row[SOC] = soc
    row[SOC_STD] = (1 - share) * cells[emptiest, SOC_STD] + share * cells[fullest, SOC_STD]
    row[PREDICTED_VOLTAGE] = voltage
    row[CAPACITY] = held + room
    row[RESISTANCE] = resistance
    row[SOE] = soc + cells[emptiest, SOE] - cells[emptiest, SOC]
    return emptiest


@inlined
def _fill_details(
    cells: Array, row: Array, weakest: int, rated: float, mean_voltage: float, details: Array
) -> None:
    """Works out the string's `details` from its cells' fields and its own basics in `row`."""
    details[_WEAKEST_CELL] = weakest + 1
    details[_AVERAGE_SOC] = cells[:, SOC].mean()
    if cells.shape[1] == BASIC_FIELDS:
        return

    details[_PACK_CAPACITY_STD] = cells[weakest, CAPACITY_STD]
    details[_PACK_CAPACITY_HELD] = cells[weakest, CAPACITY_HELD]
    details[_ENERGY] = row[CAPACITY] * mean_voltage * len(cells)
    details[_SOH] = cells[:, CAPACITY].min() / rated  # Hua's equation 9: imbalance is not ageing

    details[_PACK_RESISTANCE_STD] = cells[:, RESISTANCE_STD].sum()
    details[_PACK_RESISTANCE_HELD] = cells[weakest, RESISTANCE_HELD]
    growth = cells[0, RESISTANCE] / cells[0, NEW_RESISTANCE]  # equations 3 and 10: it rises from 1
    for cell in range(1, len(cells)):
        growth = np.maximum(growth, cells[cell, RESISTANCE] / cells[cell, NEW_RESISTANCE])
    details[_RESISTANCE_SOH] = growth

    details[_PACK_R1] = cells[:, R1].sum()
    details[_PACK_TAU1] = cells[:, TAU1].mean()
    details[_PACK_R2] = cells[:, R2].sum()
    details[_PACK_TAU2] = cells[:, TAU2].mean()

    charge = cells[:, CHARGE_LIMIT].min()
    discharge = cells[:, DISCHARGE_LIMIT].min()
    unloaded = cells[:, UNLOADED_VOLTAGE].sum()
    horizon_resistance = cells[:, HORIZON_RESISTANCE].sum()
    details[_CHARGE_CURRENT] = charge
    details[_DISCHARGE_CURRENT] = discharge
    # Each is at the pulse's lowest voltage, so that a constant power never draws more current.
    details[_CHARGE_POWER] = charge * (unloaded + charge * row[RESISTANCE])
    details[_DISCHARGE_POWER] = discharge * (unloaded - discharge * horizon_resistance)
