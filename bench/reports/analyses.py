"""What a run's steps say of the cell: capacity fade, dQ/dV, and pulse resistance and power."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bench.prefixes import Prefix
from bench.reports.page import Figure, Line, axis, figure, line
from bench.reports.picking import Picked, Picker, Values, spread
from db.cycles.fade import FadeSeries, fade_series
from db.log.records import CycleRow, StepRow
from profiles.cell.file import Cell

_MOST_CYCLES_NUMBERED = 12  # up to here, each cycle has its own tick
# A sweep is a long step at a low and steady current, from which dQ/dV is worked out.
_SHALLOWEST_SWEEP = 0.1  # of the rated capacity
_FASTEST_SWEEP = 0.21  # in C: C/5, with room for the instrument's error
_FEWEST_SAMPLES_IN_A_SWEEP = 10
_STEADY_TOLERANCE = 0.03  # how far the current may stray either way, as a share of its mean
_SAMPLES_TO_JUDGE_STEADY = 50
_VOLTS_PER_BIN = 0.01  # for each cell in series
_MOST_BINS = 500
_MOST_SWEEPS_TRIED = 100
_MOST_SWEEPS_DRAWN = 3  # in each direction
_SAMPLES_PER_SWEEP = 5000
_MOST_PULSES = 500


def fade_figures(cycles: Sequence[CycleRow], prefix: Prefix) -> dict[str, Figure]:
    """Gives the figures of capacity and efficiency against cycle, by caption."""
    cycle_axis = axis("Cycle")
    if cycles and cycles[-1].cycle <= _MOST_CYCLES_NUMBERED:
        cycle_axis["dtick"] = 1
    figures = {}
    every_series = fade_series(cycles)
    if every_series:
        dots = []
        for series in every_series:
            capacities = prefix.factor * np.array(series.capacities)
            dots.append(line(series.name, series.cycles, capacities, dots=True))
        caption = _fade_caption(every_series[0])
        figures[caption] = figure("Cycle", f"Discharged {prefix.symbol}Ah", dots, xaxis=cycle_axis)
    closed = [cycle for cycle in cycles if cycle.coulombic_efficiency]
    if len(closed) > 1:
        figures["Efficiency"] = figure("Cycle", "%", _efficiency_dots(closed), xaxis=cycle_axis)
    return figures


def _fade_caption(series: FadeSeries) -> str:
    share_left = series.capacities[-1] / series.capacities[0]
    first = f"cycle {series.cycles[0]}"
    if series.label:
        first += f" ({series.label})"
    return f"Capacity fade: {share_left:.1%} of {first} is left"


def _efficiency_dots(cycles: Sequence[CycleRow]) -> list[Line]:
    numbers = [cycle.cycle for cycle in cycles]
    coulombic = np.array([cycle.coulombic_efficiency for cycle in cycles], float)
    energy = np.array([cycle.energy_efficiency for cycle in cycles], float)
    return [
        line("coulombic", numbers, 100 * coulombic, dots=True),
        line("energy", numbers, 100 * energy, dots=True),
    ]


def incremental_capacity_figures(
    steps: Sequence[StepRow], cell: Cell, picker: Picker
) -> dict[str, Figure]:
    """Gives the figure of dQ/dV under its caption, or nothing if no step is a sweep."""
    lines = []
    for direction, sign in (("discharge", -1), ("charge", 1)):
        sweeps = _sweeps(steps, sign, cell, picker)
        for step, numbers in spread(sweeps, _MOST_SWEEPS_DRAWN):
            samples = picker.samples(spread(numbers, _SAMPLES_PER_SWEEP))
            volts, slopes = _incremental_capacity(samples, _VOLTS_PER_BIN * cell.series)
            if len(volts) > 1:
                lines.append(line(f"step {step.step}, {direction}", volts, slopes))
    if not lines:
        return {}
    return {"dQ/dV": _figure_from_zero("V", "Ah / V", lines)}


def pulse_figures(steps: Sequence[StepRow], picker: Picker) -> dict[str, Figure]:
    """Gives the figures of the pulses' resistance and power, by caption."""
    every_pulse = [step for step in steps if step.pulse_resistance is not None]
    by_sample_before = {}
    for step in spread(every_pulse, _MOST_PULSES):
        by_sample_before[max(picker.number_at(step.started) - 1, 0)] = step
    if not by_sample_before:
        return {}
    samples_before = sorted(by_sample_before)
    pulses = [by_sample_before[number] for number in samples_before]
    x_title = "SOC before the pulse"
    x = picker.soc(samples_before, 0)
    if not np.isfinite(x).any():
        x_title = "Net charge before the pulse / Ah"
        x = picker.samples(samples_before).net_charge
    kinds = np.array([_kind_of_pulse(step) for step in pulses])

    def plot(unit: str, values: Values) -> Figure:
        dots = []
        for kind in sorted(set(kinds.tolist())):
            chosen = kinds == kind
            dots.append(line(kind, x[chosen], values[chosen], dots=True))
        return _figure_from_zero(x_title, unit, dots)

    ohms = np.array([step.pulse_resistance for step in pulses], float)
    watts = np.array([step.pulse_power for step in pulses], float)
    remark = ""
    if len(pulses) < len(every_pulse):
        remark = f" ({len(pulses)} of {len(every_pulse):,} pulses)"
    return {
        f"Pulse resistance{remark}": plot("mOhm", 1000 * ohms),
        f"Pulse power at the voltage limit{remark}": plot("W", watts),
    }


def _figure_from_zero(x_title: str, y_title: str, lines: Sequence[Line]) -> Figure:
    return figure(x_title, y_title, lines, showlegend=True, yaxis=axis(y_title, rangemode="tozero"))


def _kind_of_pulse(step: StepRow) -> str:
    direction = "charge" if step.charge_in > step.charge_out else "discharge"
    return f"{direction}, {step.duration:.0f} s"


def _sweeps(
    steps: Sequence[StepRow], sign: int, cell: Cell, picker: Picker
) -> list[tuple[StepRow, range]]:
    """Finds the sweeps in one direction, each with the numbers of its samples."""
    # A step's duration leaves out pauses and gaps, so it ends where the next one starts.
    ends = {step.step: following.started for step, following in pairwise(steps)}
    slow_steps = [step for step in steps if _is_deep_and_slow(step, sign, cell)]
    sweeps = []
    for step in spread(slow_steps, _MOST_SWEEPS_TRIED):
        first = picker.number_at(step.started)
        after_last = picker.number_at(ends.get(step.step, math.inf))
        # The sample at each end may be of the neighbouring step's current.
        numbers = range(first + 1, after_last - 1)
        if _is_steady(numbers, picker):
            sweeps.append((step, numbers))
    return sweeps


def _is_deep_and_slow(step: StepRow, sign: int, cell: Cell) -> bool:
    depth = sign * (step.charge_in - step.charge_out) / cell.pack_capacity
    return _SHALLOWEST_SWEEP <= depth <= _FASTEST_SWEEP * step.duration / 3600


def _is_steady(numbers: range, picker: Picker) -> bool:
    if len(numbers) < _FEWEST_SAMPLES_IN_A_SWEEP:
        return False
    current = picker.samples(spread(numbers, _SAMPLES_TO_JUDGE_STEADY)).current
    return bool(np.ptp(current) <= 2 * _STEADY_TOLERANCE * abs(current.mean()))


def _incremental_capacity(sweep: Picked, width: float) -> tuple[Values, Values]:
    """Gives the middle of each band of voltage, and the charge moved in it for each volt.

    Unlike a derivative from sample to sample, noise on a plateau cannot make this infinite.
    """
    known = np.isfinite(sweep.voltage)
    voltage = sweep.voltage[known]
    charge = sweep.net_charge[known]
    if len(voltage) < 2:
        return np.empty(0), np.empty(0)
    middles = (voltage[1:] + voltage[:-1]) / 2
    moved = np.abs(np.diff(charge))
    order = np.argsort(middles)
    moved_below = np.cumsum(moved[order]) - moved[order] / 2
    bins = min(math.floor(np.ptp(middles) / width), _MOST_BINS)
    edges = np.linspace(middles.min(), middles.max(), bins + 1)
    moved_below_edges = np.interp(edges, middles[order], moved_below)
    slopes = np.diff(moved_below_edges) / np.diff(edges)
    return (edges[1:] + edges[:-1]) / 2, slopes
