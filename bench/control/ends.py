"""Whether a step's `until` has come true."""

from bench.sample import Sample
from profiles.cell import Cell
from profiles.steps import End, Signal, Step

ON_CURRENT = (Signal.CURRENT, Signal.CURRENT_MAGNITUDE)


def depends_on_estimates(step: Step) -> bool:
    return any(end.signal is Signal.SOC for end in step.ends)


def reached_end(
    step: Step, cell: Cell, sample: Sample, charge: float, soc: float, current_counts: bool
) -> str | None:
    """The reason to end the step, if there is one."""
    for end in step.ends:
        if end.signal in ON_CURRENT and not current_counts:
            continue
        if _is_past(
            _value(end, cell, sample, charge, soc), end, end.level.amperes(cell.pack_capacity)
        ):
            return f"reached {end.text}"
        if end.signal is Signal.VOLTAGE and len(sample.cell_voltages) > 1:
            # An uneven pack is full or empty when one cell is, short of the pack's voltage.
            window = cell.limits.max_voltage if end.side == ">" else cell.limits.min_voltage
            for number, voltage in enumerate(sample.cell_voltages, start=1):
                if _is_past(voltage, end, window):
                    return f"cell {number} reached {window:g} V"
    return None


def _value(end: End, cell: Cell, sample: Sample, charge: float, soc: float) -> float:
    match end.signal:
        case Signal.VOLTAGE:
            return sample.voltage
        case Signal.CELL_VOLTAGE:
            return (max if end.side == ">" else min)(sample.each_cell(cell.series))
        case Signal.CURRENT:
            return sample.current
        case Signal.CURRENT_MAGNITUDE:
            return abs(sample.current)
        case Signal.CHARGE:
            return abs(charge)
        case Signal.SOC:
            return soc


def _is_past(value: float, end: End, level: float) -> bool:
    return value >= level if end.side == ">" else value <= level
