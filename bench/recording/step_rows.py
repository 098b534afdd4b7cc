"""A step's row in the log."""

import math

from bench.sample import Sample
from bench.state.step_progress import StepProgress
from db.log.records import StepRow
from profiles.cell.file import Cell
from profiles.schedule.results import LONGEST_PULSE

_SMALLEST_PULSE = 0.05  # in C


def open_row(step: StepProgress) -> StepRow:
    """The row of a step that is still running."""
    moved = step.throughput
    return StepRow(
        step=step.number,
        cycle=step.loop,
        text=step.text,
        started=step.started or 0.0,
        duration=round(step.elapsed, 6),
        charge_in=moved.charge_in,
        charge_out=moved.charge_out,
        energy_in=moved.energy_in,
        energy_out=moved.energy_out,
        end_voltage=None,
        reason="",
        peak_temperature=step.peak_temperature if step.peak_temperature > -math.inf else None,
        pulse_resistance=None,
        pulse_power=None,
        label=step.label,
        is_rest=step.is_rest,
    )


def ended_row(step: StepProgress, last: Sample | None, cell: Cell, reason: str) -> StepRow:
    """The row of a step that has ended. `last` is None if it had no sample since a resume."""
    row = open_row(step)._replace(reason=reason)
    if last is None:
        return row
    last = step.end_of(last)
    row = row._replace(end_voltage=last.voltage, end_current=last.current)
    ohms = pulse_resistance(step, last, cell)
    if math.isnan(ohms):
        return row
    limits = cell.limits
    limit = (limits.max_voltage if last.current > 0 else limits.min_voltage) * cell.series
    power = limit * abs(limit - step.voltage_before) / ohms
    return row._replace(pulse_resistance=ohms, pulse_power=power)


def pulse_resistance(step: StepProgress, last: Sample, cell: Cell) -> float:
    """The resistance from before a short step up in current to its end, or else NaN."""
    rise = last.current - step.current_before
    is_larger = abs(last.current) > abs(step.current_before)
    is_a_pulse = is_larger and abs(rise) >= _SMALLEST_PULSE * cell.pack_capacity
    if not is_a_pulse or step.elapsed > LONGEST_PULSE:
        return math.nan
    ohms = (last.voltage - step.voltage_before) / rise
    return ohms if ohms > 0 else math.nan
