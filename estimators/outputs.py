"""What a method says of each cell, and from that the state of their series string."""

import math
from enum import Flag, auto

import numpy as np
from numpy.typing import NDArray

from estimators.compiled import Array, compiled, inlined

# A cell's fields. Every method fills the first six; `Reports` says which others it fills.
SOC, SOC_STD, PREDICTED_VOLTAGE, CAPACITY, RESISTANCE, SOE = range(6)
BASIC_FIELDS = 6
CAPACITY_STD, CAPACITY_HELD = range(6, 8)
NEW_RESISTANCE, RESISTANCE_STD, RESISTANCE_HELD = range(8, 11)  # the first is the cell file's R0
R1, TAU1, R2, TAU2 = range(11, 15)
CHARGE_LIMIT, DISCHARGE_LIMIT, UNLOADED_VOLTAGE, HORIZON_RESISTANCE = range(15, 19)
ALL_FIELDS = 19
LABELS = (
    "SOC / 1",
    "SOC Std / 1",
    "Predicted Voltage / V",
    "Capacity / Ah",
    "Resistance / ohm",
    "SOE / 1",
)


class Reports(Flag):
    BASICS = 0
    CAPACITY = auto()
    RESISTANCE = auto()
    RC = auto()
    POWER = auto()
    PACK = auto()


# In the order in which `_details` works them out.
DETAILS = {
    "Weakest Cell / 1": Reports.PACK,
    "Average Cell SOC / 1": Reports.PACK,
    "Capacity Std / Ah": Reports.CAPACITY,
    "Capacity Held / 1": Reports.CAPACITY,
    "Available Energy / Wh": Reports.CAPACITY,
    "SOH / 1": Reports.CAPACITY,
    "Resistance Std / ohm": Reports.RESISTANCE,
    "Resistance Held / 1": Reports.RESISTANCE,
    "Resistance SOH / 1": Reports.RESISTANCE,
    "R1 / ohm": Reports.RC,
    "Tau1 / s": Reports.RC,
    "R2 / ohm": Reports.RC,
    "Tau2 / s": Reports.RC,
    "Charge Current Limit / A": Reports.POWER,
    "Charge Power / W": Reports.POWER,
    "Discharge Current Limit / A": Reports.POWER,
    "Discharge Power / W": Reports.POWER,
}
_DETAIL_COUNT = len(DETAILS)


def cell_columns(series: int) -> tuple[str, ...]:
    cells = range(1, series + 1) if series > 1 else ()
    return tuple(f"Cell {cell} {label}" for cell in cells for label in LABELS)


@compiled
def assemble(
    fields: Array,
    own: Array,
    wanted: NDArray[np.int64],
    rated: float,
    mean_voltage: float,
    outputs: Array,
) -> None:
    """Each row: the string's basics, the `wanted` details, the method's `own`, and each cell's."""
    cells, details = fields.shape[1], np.empty(_DETAIL_COUNT)
    for k in range(len(fields)):
        row, weakest = outputs[k], _summarise(fields[k], outputs[k])
        if len(wanted):
            _details(fields[k], row, weakest, rated, mean_voltage, details)
        for column in range(len(wanted)):
            row[BASIC_FIELDS + column] = details[wanted[column]]
        first = BASIC_FIELDS + len(wanted)
        for column in range(own.shape[1]):
            row[first + column] = own[k, column]
        first += own.shape[1]
        for cell in range(cells if cells > 1 else 0):
            for field in range(BASIC_FIELDS):
                row[first + BASIC_FIELDS * cell + field] = fields[k, cell, field]


@inlined
def _summarise(cells: Array, row: Array) -> int:
    """Hua 2015, equations 4 to 8. Gives the cell that will end a discharge.

    The string can give what its emptiest cell holds, and take what its fullest has room for.
    """
    held = room = math.inf
    voltage = resistance = 0.0
    emptiest = fullest = 0
    for cell in range(len(cells)):
        charge = cells[cell, SOC] * cells[cell, CAPACITY]
        if charge < held or math.isnan(charge):  # so that a cell that has diverged shows
            held, emptiest = charge, cell
        if cells[cell, CAPACITY] - charge < room:
            room, fullest = cells[cell, CAPACITY] - charge, cell
        voltage += cells[cell, PREDICTED_VOLTAGE]
        resistance += cells[cell, RESISTANCE]
    soc = held / (held + room) if len(cells) > 1 else cells[0, SOC]
    share = min(max(soc, 0.0), 1.0)
    row[SOC], row[CAPACITY] = soc, held + room
    row[SOC_STD] = (1 - share) * cells[emptiest, SOC_STD] + share * cells[fullest, SOC_STD]
    row[PREDICTED_VOLTAGE], row[RESISTANCE] = voltage, resistance
    row[SOE] = soc + cells[emptiest, SOE] - cells[emptiest, SOC]
    return emptiest


@inlined
def _details(
    cells: Array, row: Array, weakest: int, rated: float, mean_voltage: float, out: Array
) -> None:
    out[0], out[1] = weakest + 1, cells[:, SOC].mean()
    if cells.shape[1] == BASIC_FIELDS:
        return
    out[2], out[3] = cells[weakest, CAPACITY_STD], cells[weakest, CAPACITY_HELD]
    out[4] = row[CAPACITY] * mean_voltage * len(cells)
    out[5] = cells[:, CAPACITY].min() / rated  # Hua's equation 9: imbalance is not ageing
    out[6], out[7] = cells[:, RESISTANCE_STD].sum(), cells[weakest, RESISTANCE_HELD]
    out[8] = cells[0, RESISTANCE] / cells[0, NEW_RESISTANCE]  # equations 3 and 10: it rises from 1
    for cell in range(1, len(cells)):
        out[8] = np.maximum(out[8], cells[cell, RESISTANCE] / cells[cell, NEW_RESISTANCE])
    out[9], out[10] = cells[:, R1].sum(), cells[:, TAU1].mean()
    out[11], out[12] = cells[:, R2].sum(), cells[:, TAU2].mean()
    charge, discharge = cells[:, CHARGE_LIMIT].min(), cells[:, DISCHARGE_LIMIT].min()
    unloaded = cells[:, UNLOADED_VOLTAGE].sum()
    # Each is at the pulse's lowest voltage, so that a constant power never draws more current.
    out[13], out[14] = charge, charge * (unloaded + charge * row[RESISTANCE])
    out[15] = discharge
    out[16] = discharge * (unloaded - discharge * cells[:, HORIZON_RESISTANCE].sum())
