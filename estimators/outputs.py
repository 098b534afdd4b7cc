"""From the states of the cells to that of their series string."""

import math

from estimators.compiled import Array, inlined

SOC, SOC_STD, PREDICTED_VOLTAGE, CAPACITY, RESISTANCE, SOE = range(6)
LABELS = (
    "SOC / 1",
    "SOC Std / 1",
    "Predicted Voltage / V",
    "Capacity / Ah",
    "Resistance / ohm",
    "SOE / 1",
)


def columns_for(series: int) -> tuple[str, ...]:
    cells = range(1, series + 1) if series > 1 else ()
    return (*LABELS, *(f"Cell {cell} {label}" for cell in cells for label in LABELS))


@inlined
def summarise(outputs: Array) -> None:
    """Fills row 0 from the cells' rows below it (Hua 2015, equations 4 to 10).

    The string can give what its emptiest cell holds, and take what its fullest has room for.
    """
    if len(outputs) == 1:
        return
    held = room = math.inf
    voltage = resistance = 0.0
    emptiest = fullest = 1
    for cell in range(1, len(outputs)):
        charge = outputs[cell, SOC] * outputs[cell, CAPACITY]
        if not charge >= held:  # also when NaN, so that a diverged cell shows
            held, emptiest = charge, cell
        if outputs[cell, CAPACITY] - charge < room:
            room, fullest = outputs[cell, CAPACITY] - charge, cell
        voltage += outputs[cell, PREDICTED_VOLTAGE]
        resistance += outputs[cell, RESISTANCE]
    soc = held / (held + room)
    outputs[0, SOC] = soc
    outputs[0, SOC_STD] = (1 - soc) * outputs[emptiest, SOC_STD] + soc * outputs[fullest, SOC_STD]
    outputs[0, PREDICTED_VOLTAGE] = voltage
    outputs[0, CAPACITY] = held + room
    outputs[0, RESISTANCE] = resistance
    outputs[0, SOE] = soc + outputs[emptiest, SOE] - outputs[emptiest, SOC]
