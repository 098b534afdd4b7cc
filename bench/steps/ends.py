"""Whether a step's `until` has come true."""

import math
from collections import deque
from collections.abc import Callable
from itertools import groupby

from bench.sample import Sample
from bench.state.counting import StepProgress
from bench.steps.voltage_fall import VoltageFall
from profiles.cell.file import Cell
from profiles.schedule.steps import End, Signal, Step

ESTIMATES = {Signal.SOC: "SOC / 1", Signal.SOE: "SOE / 1", Signal.SOH: "SOH / 1"}
DERATING = {1: "Charge Current Limit / A", -1: "Discharge Current Limit / A"}
_ON_CURRENT = (Signal.CURRENT, Signal.CURRENT_MAGNITUDE)
_SHORTEST_SLOPE_WINDOW, _LONGEST_SLOPE_WINDOW = 60.0, 1800.0
_ON_A_FALL = (Signal.VOLTAGE_FALL, Signal.VOLTAGE_FALL_PER_CELL)
_VISIBLE_CHANGE = 5e-4  # V


def estimates_needed(step: Step) -> list[str]:
    labels = [ESTIMATES[end.signal] for end in step.ends if end.signal in ESTIMATES]
    return labels + list(DERATING.values()) * step.derated


class EndWatch:
    """For one stretch of one step. `estimate` gives the primary estimator's value by label."""

    def __init__(self, step: Step, cell: Cell, estimate: Callable[[str], float]) -> None:
        self._cell, self._estimate = cell, estimate
        self._groups = [list(ends) for _, ends in groupby(step.ends, lambda end: end.group)]
        rates = [end.level.value for end in step.ends if end.signal is Signal.VOLTAGE_RATE]
        # A slow drift takes longer to show above the meter's noise.
        wanted = _VISIBLE_CHANGE / (min(rates) or 1e-9) if rates else 0.0
        self._window = min(max(wanted, _SHORTEST_SLOPE_WINDOW), _LONGEST_SLOPE_WINDOW) * bool(rates)
        self._history: deque[tuple[float, float]] = deque()
        self._watches_fall = any(end.signal in _ON_A_FALL for end in step.ends)
        self._fall = VoltageFall()
        self._fall_before = self._fall

    def remember(self, sample: Sample) -> None:
        if self._watches_fall:
            self._fall_before = self._fall
            self._fall = self._fall.after(sample.time, sample.voltage)
        history = self._history
        if self._window:
            history.append((sample.time, sample.voltage))
            while len(history) > 1 and sample.time - history[1][0] >= self._window:
                history.popleft()

    def forget_last(self) -> None:
        self._fall = self._fall_before
        if self._history:
            self._history.pop()

    def reason(self, sample: Sample, progress: StepProgress, current_counts: bool) -> str | None:
        for ends in self._groups:
            met = [self._why_met(end, sample, progress, current_counts) for end in ends]
            if all(met):
                return " and ".join(met)
        return None

    def _why_met(
        self, end: End, sample: Sample, progress: StepProgress, current_counts: bool
    ) -> str:
        cell = self._cell
        if end.signal in _ON_CURRENT and not current_counts:
            return ""
        if _is_past(self._value(end, sample, progress), end, end.level.amperes(cell.pack_capacity)):
            return f"reached {end.text}"
        if end.signal is Signal.VOLTAGE and len(sample.cell_voltages) > 1:
            # An uneven pack is full or empty when one cell is, short of the pack's voltage.
            window = cell.limits.max_voltage if end.side == ">" else cell.limits.min_voltage
            for number, voltage in enumerate(sample.cell_voltages, start=1):
                if _is_past(voltage, end, window):
                    return f"cell {number} reached {window:g} V"
        return ""

    def _value(self, end: End, sample: Sample, progress: StepProgress) -> float:
        match end.signal:
            case Signal.VOLTAGE:
                return sample.voltage
            case Signal.CELL_VOLTAGE:
                return (max if end.side == ">" else min)(sample.each_cell(self._cell.series))
            case Signal.CURRENT:
                return sample.current
            case Signal.CURRENT_MAGNITUDE:
                return abs(sample.current)
            case Signal.CHARGE:
                return abs(progress.throughput.net_charge)
            case Signal.ENERGY:
                return abs(progress.throughput.net_energy)
            case Signal.TIME:
                return progress.elapsed + 1e-6
            case Signal.TEMPERATURE:
                return max(sample.cell_temperatures, default=math.nan)
            case Signal.VOLTAGE_RATE:
                then, voltage = self._history[0] if self._history else (sample.time, 0.0)
                span = sample.time - then
                return abs(sample.voltage - voltage) / span if span >= self._window else math.nan
            case Signal.VOLTAGE_FALL:
                return self._fall.volts
            case Signal.VOLTAGE_FALL_PER_CELL:
                return self._fall.volts / self._cell.series
            case _:
                return self._estimate(ESTIMATES[end.signal])


def _is_past(value: float, end: End, level: float) -> bool:
    return value >= level if end.side == ">" else value <= level
