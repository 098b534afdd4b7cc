"""A cell whose every result can be worked out on paper: 2 Ah, 3.0 to 4.2 V in a line, 10 mOhm."""

from tests.support import write

CHARGE = "Charge at 4C to 4.2 V until C/50"
DISCHARGE = "Discharge at 4C until 3.0 V"


def ideal_cell(top="", capacity=2.0):
    """Its resistance scales with its size, so that the voltages at a C-rate stay the same."""
    limits = "min_voltage: 3 V, max_voltage: 4.2 V, max_charge_current: 4C"
    limits += ", max_discharge_current: 5C, min_temperature: -20 degC, max_temperature: 60 degC"
    model = f"ocv: {{soc: [0, 1], voltage: [3.0, 4.2]}}, r0: {0.02 / capacity} Ohm"
    text = f"name: ideal\ncapacity: {capacity} Ah\nlimits: {{{limits}}}\nmodel: {{{model}}}\n{top}"
    return write("ideal.yaml", text)


def left_at_3_volts(amperes):
    """The Ah that are still in it when that current takes it to 3.0 V."""
    return 2 * amperes * 0.01 / 1.2


def held_at_4_2_volts(amperes):
    """The Ah that are in it when it takes that current at 4.2 V."""
    return 2 - left_at_3_volts(amperes)


def watt_hours(low, high, amperes):
    """To take it between holding `low` and `high` Ah. A discharge's current is negative."""
    mean_open_circuit = 3 + 0.6 * (low + high) / 2
    return (high - low) * (mean_open_circuit + 0.01 * amperes)
