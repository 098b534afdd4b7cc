"""What a run's steps say of the cell: capacity fade, dQ/dV, and pulse resistance and power."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bench.prefixes import Prefix
from bench.reports.page import Figure, figure, line
from bench.reports.picking import Picked, Picker, Values, spread
from db.cycles.fade import fade_series
from db.log.records import CycleRow, StepRow
from profiles.cell.file import Cell

_MOST_CYCLES_NUMBERED = 12
_SHALLOWEST_SWEEP = 0.1  # of the rated capacity
_FASTEST_SWEEP = 0.21  # in C: C/5, with room for the instrument's error
_STEADY = 0.03
_VOLTS_PER_BIN = 0.01
_MOST_BINS = 500
_MOST_SWEEPS_TRIED = 100
_MOST_SWEEPS_DRAWN = 3  # in each direction
_SAMPLES_PER_SWEEP = 5000
_MOST_PULSES = 500


def fade_figures(cycles: Sequence[CycleRow], prefix: Prefix) -> dict[str, Figure]:
    figures: dict[str, Figure] = {}
    axis: dict[str, object] = {"title": {"text": "Cycle"}}
    if cycles and cycles[-1].cycle <= _MOST_CYCLES_NUMBERED:
        axis["dtick"] = 1
    if every_series := fade_series(cycles):
        best = every_series[0]
        kept = best.capacities[-1] / best.capacities[0]
        first = (
            f"cycle {best.cycles[0]} ({best.label})" if best.label else f"cycle {best.cycles[0]}"
        )
        dots = [
            line(each.name, each.cycles, prefix.factor * np.array(each.capacities), True)
            for each in every_series
        ]
        plot = figure("Cycle", f"Discharged {prefix.symbol}Ah", dots, xaxis=axis)
        figures[f"Capacity fade: {kept:.1%} of {first} is left"] = plot
    closed = [each for each in cycles if each.coulombic_efficiency]
    if len(closed) > 1:
        numbers = [each.cycle for each in closed]
        efficiencies = {
            "coulombic": [each.coulombic_efficiency for each in closed],
            "energy": [each.energy_efficiency for each in closed],
        }
        percents = [
            line(name, numbers, 100 * np.array(values, float), True)
            for name, values in efficiencies.items()
        ]
        figures["Efficiency"] = figure("Cycle", "%", percents, xaxis=axis)
    return figures


def incremental_capacity_figures(
    steps: Sequence[StepRow], cell: Cell, picker: Picker
) -> dict[str, Figure]:
    # A step's duration leaves out pauses and gaps, so it ends where the next one starts.
    lines, ends = [], {step.step: after.started for step, after in pairwise(steps)}
    for direction, sign in (("discharge", -1), ("charge", 1)):
        slow = [step for step in steps if _is_slow_sweep(step, sign, cell)]
        spans = [
            (step, _numbers(step.started, ends.get(step.step, math.inf), picker))
            for step in spread(slow, _MOST_SWEEPS_TRIED)
        ]
        steady = [(step, span) for step, span in spans if _is_steady(span, picker)]
        for step, span in spread(steady, _MOST_SWEEPS_DRAWN):
            sweep = picker.plain(spread(span, _SAMPLES_PER_SWEEP))
            volts, slopes = _incremental_capacity(sweep, _VOLTS_PER_BIN * cell.series)
            if len(volts) > 1:
                lines.append(line(f"step {step.step}, {direction}", volts, slopes))
    axis = {"title": {"text": "Ah / V"}, "rangemode": "tozero"}
    return {"dQ/dV": figure("V", "Ah / V", lines, showlegend=True, yaxis=axis)} if lines else {}


def pulse_figures(steps: Sequence[StepRow], picker: Picker) -> dict[str, Figure]:
    every = [step for step in steps if step.pulse_resistance is not None]
    chosen = spread(every, _MOST_PULSES)
    by_sample_before = {max(picker.number_at(step.started) - 1, 0): step for step in chosen}
    if not by_sample_before:
        return {}
    before = sorted(by_sample_before)
    pulses = [by_sample_before[number] for number in before]
    axis, place = "SOC before the pulse", picker.soc(before, 0)
    if not np.isfinite(place).any():
        axis, place = "Net charge before the pulse / Ah", picker.plain(before).net_charge
    kinds = np.array([_kind_of_pulse(step) for step in pulses])

    def plot(unit: str, values: Values) -> Figure:
        dots = [
            line(kind, place[kinds == kind], values[kinds == kind], True)
            for kind in sorted(set(kinds.tolist()))
        ]
        from_zero = {"title": {"text": unit}, "rangemode": "tozero"}
        return figure(axis, unit, dots, showlegend=True, yaxis=from_zero)

    ohms, watts = np.array([(each.pulse_resistance, each.pulse_power) for each in pulses], float).T
    some = f" ({len(pulses)} of {len(every):,} pulses)" if len(pulses) < len(every) else ""
    return {
        f"Pulse resistance{some}": plot("mOhm", 1000 * ohms),
        f"Pulse power at the voltage limit{some}": plot("W", watts),
    }


def _kind_of_pulse(step: StepRow) -> str:
    return f"{'charge' if step.charge_in > step.charge_out else 'discharge'}, {step.duration:.0f} s"


def _is_slow_sweep(step: StepRow, sign: int, cell: Cell) -> bool:
    depth = sign * (step.charge_in - step.charge_out) / cell.pack_capacity
    return _SHALLOWEST_SWEEP <= depth <= _FASTEST_SWEEP * step.duration / 3600


def _numbers(start: float, end: float, picker: Picker) -> range:
    """Less the sample at each end, which may be of the neighbouring step's current."""
    return range(picker.number_at(start) + 1, picker.number_at(end) - 1)


def _is_steady(span: range, picker: Picker) -> bool:
    current = picker.plain(spread(span, 50)).current
    return len(span) >= 10 and bool(np.ptp(current) <= 2 * _STEADY * abs(current.mean()))


def _incremental_capacity(sweep: Picked, width: float) -> tuple[Values, Values]:
    """The charge moved within each band of voltage. Noise on a plateau cannot make it infinite."""
    known = np.isfinite(sweep.voltage)
    voltage, charge = sweep.voltage[known], sweep.net_charge[known]
    if len(voltage) < 2:
        return np.empty(0), np.empty(0)
    middles, moved = (voltage[1:] + voltage[:-1]) / 2, np.abs(np.diff(charge))
    order = np.argsort(middles)
    below = np.cumsum(moved[order]) - moved[order] / 2
    bins = min(math.floor(np.ptp(middles) / width), _MOST_BINS)
    edges = np.linspace(middles.min(), middles.max(), bins + 1)
    slopes = np.diff(np.interp(edges, middles[order], below)) / np.diff(edges)
    return (edges[1:] + edges[:-1]) / 2, slopes
