"""The names that a schedule can use without defining them."""

import math

from profiles.cell.file import Cell
from profiles.parsing.quantities import Kind
from profiles.schedule.expressions import Value, value_of

# What the run passes on from its steps.
RESULTS = {
    "charged": Kind.CHARGE,
    "discharged": Kind.CHARGE,
    "energy_in": Kind.ENERGY,
    "energy_out": Kind.ENERGY,
    "step_time": Kind.TIME,
    "end_voltage": Kind.VOLTAGE,
    "end_current": Kind.CURRENT,
    "cell_temperature": Kind.TEMPERATURE,
    "peak_temperature": Kind.TEMPERATURE,
    "pulse_resistance": Kind.RESISTANCE,
    "soc": Kind.FRACTION,
    "soe": Kind.FRACTION,
    "soh": Kind.FRACTION,
    "test_time": Kind.TIME,
    "cycle": Kind.FRACTION,
    "pass": Kind.FRACTION,
}


_OF_THE_CELL = ("c", "capacity", "series", "min_voltage", "max_voltage", "max_charge_current")
# No parameter or kept value may have one of these names.
RESERVED = {*RESULTS, *_OF_THE_CELL, "max_discharge_current", "and", "or", "not", "of"}


def first_values(cell: Cell) -> dict[str, Value]:
    """Gives the values before the first step: the pack's figures, and NaN for each result."""
    limits = cell.limits
    of_cell = {
        "c": (cell.pack_capacity, Kind.CURRENT),
        "capacity": (cell.pack_capacity, Kind.CHARGE),
        "series": (cell.series, Kind.FRACTION),
        "min_voltage": (limits.min_voltage * cell.series, Kind.VOLTAGE),
        "max_voltage": (limits.max_voltage * cell.series, Kind.VOLTAGE),
        "max_charge_current": (cell.max_charge_current, Kind.CURRENT),
        "max_discharge_current": (cell.max_discharge_current, Kind.CURRENT),
    }
    unknown = {name: (math.nan, kind) for name, kind in RESULTS.items()}
    return {name: value_of(number, kind) for name, (number, kind) in (of_cell | unknown).items()}
