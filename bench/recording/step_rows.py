"""What a step comes to: its row in the log, and the values that later steps can use."""

import math
from dataclasses import astuple

from bench.sample import Sample
from bench.state.counting import StepProgress
from db.log.records import StepRow
from profiles.cell.file import Cell
from profiles.schedule.results import (
    LONGEST_PULSE,
    OF_A_CHARGE,
    OF_A_DISCHARGE,
    OF_A_PULSE,
    results_from,
)
from profiles.schedule.steps import Action, Step

_SMALLEST_PULSE = 0.05  # in C


def step_row(step: StepProgress, last: Sample | None, cell: Cell, reason: str) -> StepRow:
    """`last` is the step's last sample, or None while it runs."""
    last = last and step.end_of(last)
    ohms = power = None
    if last and not math.isnan(pulse := pulse_resistance(step, last, cell)):
        limits, ohms = cell.limits, pulse
        limit = (limits.max_voltage if last.current > 0 else limits.min_voltage) * cell.series
        power = limit * abs(limit - step.voltage_before) / pulse
    identity = (step.number, step.loop, step.text, step.started or 0.0, round(step.elapsed, 6))
    peak = step.peak_temperature if step.peak_temperature > -math.inf else None
    ending = (last and last.voltage, reason, peak, ohms, power, last and last.current)
    return StepRow._make(
        (*identity, *astuple(step.throughput), *ending, step.label, step.is_rest, None)
    )


def pulse_resistance(step: StepProgress, last: Sample, cell: Cell) -> float:
    """From before a short step up in current to its end."""
    rise = last.current - step.current_before
    stepped_up = (
        abs(last.current) > abs(step.current_before)
        and abs(rise) >= _SMALLEST_PULSE * cell.pack_capacity
    )
    ohms = (last.voltage - step.voltage_before) / rise if stepped_up else math.nan
    return ohms if ohms > 0 and step.elapsed <= LONGEST_PULSE else math.nan


def results_of(
    step: Step, progress: StepProgress, last: Sample, cell: Cell, test_time: float
) -> dict[str, float]:
    """Only those that this step gives. The others stay as an earlier step left them."""
    last = progress.end_of(last)
    moved = progress.throughput
    results = {
        "charged": moved.charge_in,
        "discharged": moved.charge_out,
        "energy_in": moved.energy_in,
        "energy_out": moved.energy_out,
        "step_time": progress.elapsed,
        "test_time": test_time,
        "end_voltage": last.voltage,
        "end_current": last.current,
        "cell_temperature": max(last.cell_temperatures, default=math.nan),
        "peak_temperature": progress.peak_temperature if last.cell_temperatures else math.nan,
        "pulse_resistance": pulse_resistance(progress, last, cell),
    }
    given = results_from(step)
    if step.action is Action.VOLTAGE and not step.most:
        given -= OF_A_DISCHARGE if moved.net_charge >= 0 else OF_A_CHARGE
    # A pulse that shows no resistance leaves none, or a check would pass on the pulse before it.
    stepped_down = abs(last.current) < abs(progress.current_before)
    if progress.elapsed > LONGEST_PULSE or stepped_down:
        given -= OF_A_PULSE
    return {name: value for name, value in results.items() if name in given}
