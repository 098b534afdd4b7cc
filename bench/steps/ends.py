"""Whether a step's `until` has come true."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple, assert_never

from bench.sample import Sample
from bench.state.step_progress import StepProgress
from bench.steps.voltage_fall import VoltageFall
from profiles.cell.file import Cell
from profiles.measurements import Measurement, resolve
from profiles.schedule.steps import End, Signal, Step

ESTIMATES = {Signal.SOC: "SOC / 1", Signal.SOE: "SOE / 1", Signal.SOH: "SOH / 1"}
DERATING = {1: "Charge Current Limit / A", -1: "Discharge Current Limit / A"}
ON_CURRENT = (Signal.CURRENT, Signal.CURRENT_MAGNITUDE)
_ON_A_FALL = (Signal.VOLTAGE_FALL, Signal.VOLTAGE_FALL_PER_CELL)
_SHORTEST_SLOPE_WINDOW = 60.0  # s
_LONGEST_SLOPE_WINDOW = 1800.0
_VISIBLE_CHANGE = 5e-4  # V, above a meter's noise


def estimates_needed(step: Step) -> list[str]:
    """The labels of the estimates that a step cannot do without."""
    labels = [ESTIMATES[end.signal] for end in step.ends if end.signal in ESTIMATES]
    if step.derated:
        labels += DERATING.values()
    return labels


class Threshold(NamedTuple):
    """One end, with its level in the unit of the value that it is held against."""

    end: End
    level: float
    measurement: Measurement | None = None  # that it watches, if it is a named one


def thresholds_of(step: Step, cell: Cell, measurements: Sequence[Measurement]) -> list[Threshold]:
    """Raises ValueError for an end on something that the channel does not measure."""
    thresholds = []
    for end in step.ends:
        if end.signal is Signal.MEASUREMENT:
            measurement, level = resolve(end.name, end.level.value, end.unit, measurements)
            thresholds.append(Threshold(end, level, measurement))
        else:
            thresholds.append(Threshold(end, end.level.amperes(cell.pack_capacity)))
    return thresholds


class EndWatch:
    """Judges a step's `until`s, over one stretch in which the step is driven."""

    def __init__(
        self,
        step: Step,
        cell: Cell,
        estimate: Callable[[str], float],
        measurements: Sequence[Measurement] = (),
    ) -> None:
        """`estimate` gives the first estimator's value by its label."""
        thresholds = thresholds_of(step, cell, measurements)
        self.watched = [each.measurement for each in thresholds if each.measurement]
        self._cell = cell
        self._estimate = estimate
        self._groups = [list(group) for _, group in groupby(thresholds, lambda x: x.end.group)]
        self._slope_window = _slope_window(step)
        self._history: deque[tuple[float, float]] = deque()  # times and voltages
        self._watches_fall = any(end.signal in _ON_A_FALL for end in step.ends)
        self._fall = VoltageFall()
        self._fall_before = self._fall

    def remember(self, sample: Sample) -> None:
        """Takes each sample, for the ends that look back."""
        if self._watches_fall:
            self._fall_before = self._fall
            self._fall = self._fall.after(sample.time, sample.voltage)
        if self._slope_window:
            history = self._history
            history.append((sample.time, sample.voltage))
            while len(history) > 1 and sample.time - history[1][0] >= self._slope_window:
                history.popleft()

    def forget_last(self) -> None:
        """Takes a sample back, as a dry run does after too long a stride."""
        self._fall = self._fall_before
        if self._history:
            self._history.pop()

    def reason(self, sample: Sample, progress: StepProgress, current_counts: bool) -> str:
        """Which ends are met, or else nothing. Those on current wait for `current_counts`."""
        for group in self._groups:
            met = [self._why_met(each, sample, progress, current_counts) for each in group]
            if all(met):
                return " and ".join(met)
        return ""

    def _why_met(
        self, threshold: Threshold, sample: Sample, progress: StepProgress, current_counts: bool
    ) -> str:
        end = threshold.end
        if end.signal in ON_CURRENT and not current_counts:
            return ""
        if _is_past(self._value(threshold, sample, progress), end, threshold.level):
            return f"reached {end.text}"
        if end.signal is Signal.VOLTAGE and len(sample.cell_voltages) > 1:
            # An uneven pack is full or empty when one cell is, short of the pack's voltage.
            limits = self._cell.limits
            window = limits.max_voltage if end.side == ">" else limits.min_voltage
            for number, voltage in enumerate(sample.cell_voltages, start=1):
                if _is_past(voltage, end, window):
                    return f"cell {number} reached {window:g} V"
        return ""

    def _value(self, threshold: Threshold, sample: Sample, progress: StepProgress) -> float:
        end = threshold.end
        match end.signal:
            case Signal.VOLTAGE:
                return sample.voltage
            case Signal.CELL_VOLTAGE:
                cells = sample.each_cell(self._cell.series)
                return max(cells) if end.side == ">" else min(cells)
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
                return self._slope(sample)
            case Signal.VOLTAGE_FALL | Signal.VOLTAGE_FALL_PER_CELL:
                cell_count = self._cell.series if end.signal is Signal.VOLTAGE_FALL_PER_CELL else 1
                return self._fall.volts / cell_count
            case Signal.SOC | Signal.SOE | Signal.SOH:
                return self._estimate(ESTIMATES[end.signal])
            case Signal.MEASUREMENT:
                label = threshold.measurement.label if threshold.measurement else ""
                return sample.measurements.get(label, math.nan)
            case _:
                assert_never(end.signal)

    def _slope(self, sample: Sample) -> float:
        """The size of the voltage's slope over the window; NaN until that has passed."""
        if not self._history:
            return math.nan
        then, voltage = self._history[0]
        span = sample.time - then
        if span < self._slope_window:
            return math.nan
        return abs(sample.voltage - voltage) / span


def _slope_window(step: Step) -> float:
    """The seconds over which dV/dt is taken: a slow drift takes longer to show above noise."""
    rates = [end.level.value for end in step.ends if end.signal is Signal.VOLTAGE_RATE]
    if not rates:
        return 0.0
    wanted = _VISIBLE_CHANGE / (min(rates) or 1e-9)
    return min(max(wanted, _SHORTEST_SLOPE_WINDOW), _LONGEST_SLOPE_WINDOW)


def _is_past(value: float, end: End, level: float) -> bool:
    return value >= level if end.side == ">" else value <= level
