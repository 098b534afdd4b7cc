"""The values that a step leaves for later steps and checks to use."""

import math

from bench.recording.step_rows import pulse_resistance
from bench.sample import Sample
from bench.state.step_progress import StepProgress
from bench.steps.handlers.base import StepHandler
from profiles.schedule.results import LONGEST_PULSE, OF_A_PULSE


def results_of(
    handler: StepHandler, progress: StepProgress, last: Sample, test_time: float
) -> dict[str, float]:
    """The results that this step gives. The others stay as an earlier step left them."""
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
        "pulse_resistance": pulse_resistance(progress, last, handler.cell),
    }
    given = handler.results_given(moved)
    # A pulse that shows no resistance leaves none, or a check would pass on the pulse before it.
    stepped_down = abs(last.current) < abs(progress.current_before)
    if progress.elapsed > LONGEST_PULSE or stepped_down:
        given -= OF_A_PULSE
    return {name: value for name, value in results.items() if name in given}
