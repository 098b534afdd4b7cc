"""What a run's steps say of the cell: capacity fade, dQ/dV, and pulse resistance and power."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bench.reports.page import Figure, figure, line
from bench.reports.picking import Picked, Picker, Values, spread
from db.log.records import CycleRow, StepRow
from profiles.cell import Cell

_SHALLOWEST_CYCLE = 0.2  # of the rated capacity
_LEAST_DISCHARGE = 0.001
_SHALLOWEST_SWEEP = 0.1
_FASTEST_SWEEP = 0.21  # in C: C/5, with room for the instrument's error
_STEADY = 0.03
_VOLTS_PER_BIN = 0.01
_MOST_BINS = 500
_MOST_SWEEPS_TRIED = 100
_MOST_SWEEPS_DRAWN = 3  # in each direction
_SAMPLES_PER_SWEEP = 5000
_MOST_PULSES = 500


def fade_figures(
    cycles: Sequence[CycleRow], steps: Sequence[StepRow], cell: Cell
) -> dict[str, Figure]:
    """`cycles` are those that have ended."""
    deep = [
        each
        for each in cycles
        if each.coulombic_efficiency and each.charge_out >= _SHALLOWEST_CYCLE * cell.pack_capacity
    ]
    deep = _most_alike(deep, steps, cell)
    if len(deep) < 2:
        return {}
    numbers = [each.cycle for each in deep]
    capacity = np.array([each.charge_out for each in deep])
    efficiencies = {
        "coulombic": [each.coulombic_efficiency for each in deep],
        "energy": [each.energy_efficiency for each in deep],
    }
    axis = {"title": {"text": "Cycle"}} | ({"dtick": 1} if numbers[-1] <= 12 else {})
    kept = f"Capacity fade: {capacity[-1] / capacity[0]:.1%} of cycle {numbers[0]} is left"
    percents = [line(k, numbers, 100 * np.array(v, float), True) for k, v in efficiencies.items()]
    return {
        kept: figure("Cycle", "Ah", [line("discharged", numbers, capacity, True)], xaxis=axis),
        "Efficiency": figure("Cycle", "%", percents, xaxis=axis),
    }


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


def _most_alike(cycles: Sequence[CycleRow], steps: Sequence[StepRow], cell: Cell) -> list[CycleRow]:
    """The largest group that discharges by the same steps: another's Ah would pass for fade."""
    discharges = defaultdict(list)
    for step in steps:
        if step.charge_out - step.charge_in > _LEAST_DISCHARGE * cell.pack_capacity:
            discharges[step.cycle].append(step.text)
    groups = defaultdict(list)
    for each in cycles:
        groups[tuple(discharges[each.cycle])].append(each)
    return max(groups.values(), key=len, default=[])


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
