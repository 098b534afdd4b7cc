"""Whether the voltage follows the charge as the file's cell could: its chemistry, and its size."""

import math
from typing import NamedTuple

import numpy as np

from bench.safety.behaviour.expectations import Curve, growth_on_cooling, possible_curves
from bench.safety.behaviour.misfit import Evidence, Misfit, worst_misfit
from bench.safety.behaviour.overpotential import Overpotential, RecentLoad
from bench.safety.limits import Breach
from bench.sample import Sample
from profiles.cell.file import Cell

# The least and the most that a cell may hold, as a share of what its file states.
_SIZES_WITH_A_MODEL = (0.5, 1.5)
_SIZES_WITH_NO_MODEL = (0.35, 2.5)
_MARGIN = 0.04  # V a cell
_RESISTANCE_DRIFT = 0.4  # the share by which it may change over a tenth of the capacity or more
_CHARGE_BETWEEN_MARKS = 0.003  # of the capacity
_VOLTS_BETWEEN_MARKS = 0.025
_MOST_MARKS_BACK = 512
_LONGEST_REST = 24 * 3600.0  # after which self-discharge shows
# Shares of the window. An empty cell follows no curve, and a low one's resistance is erratic.
_EMPTY_END = 0.1
_LOWEST_MARK = 0.2
_LOW_END = 0.45
_EMPTY_SOC = 0.02
_LOW_SOC = 0.25
# A cell that shorts sags at once, and must be left to trip on its heat, which latches a chamber.
_SAG_SECONDS = 20.0
_RISE_SECONDS = 0.9
_SECONDS_TO_BE_STEADY = 10.0
_SECONDS_TO_SWITCH_ON = 3.0
_NEAR_THE_TOP = 0.05  # V
_CAPACITIES_TO_BE_KNOWN = 2.0


class _Mark(NamedTuple):
    """A moment, which later ones are compared with."""

    number: int
    time: float
    charge: float  # net, as a share of the stated capacity
    voltage: float
    load: RecentLoad
    overpotential: tuple[float, float]  # the least and the most
    rise: float  # V/s since the mark before, under the same charging current; else infinite
    is_low: bool
    was_lately_low: bool  # so that its resistance may still be a low cell's


class CurveWatch:
    """Trips once none of the curves that the file allows explains the voltage.

    It compares moments, so that an overpotential that stays the same drops out. A cell that has
    been full and has moved two capacities is known to be the right one, and may then age freely.
    """

    def __init__(
        self, cell: Cell, overpotential: Overpotential, current_accuracy: float, loosening: float
    ) -> None:
        self.cell_is_known = False
        self._cell = cell
        self._overpotential = overpotential
        self._accuracy = current_accuracy
        self._loosening = loosening
        smallest, largest = _SIZES_WITH_A_MODEL if cell.model else _SIZES_WITH_NO_MODEL
        self._sizes = (smallest / loosening, largest * loosening)
        window = cell.limits.max_voltage - cell.limits.min_voltage
        self._top = cell.limits.max_voltage - _NEAR_THE_TOP
        self._empty = cell.limits.min_voltage + _EMPTY_END * window
        self._lowest_mark = cell.limits.min_voltage + _LOWEST_MARK * window
        self._low = cell.limits.min_voltage + _LOW_END * window
        self._curves = possible_curves(cell) if loosening < math.inf else []
        if self._curves:
            self._lowest_mark = max(self._lowest_mark, self._curves[0].voltage_at(_EMPTY_SOC))
            self._low = max(self._low, self._curves[0].voltage_at(_LOW_SOC))
        self._marks: list[_Mark] = []
        self._charge = 0.0
        self._throughput = 0.0
        self._has_been_full = False
        self._flowed_at = -math.inf
        self._low_at = -math.inf
        self._charge_when_low = -math.inf
        self._low_from = math.inf  # the net charge above which the cell cannot be low
        self._misfit_since: dict[int, float] = {}  # by the curve's id

    def restart(self) -> None:
        """After a gap, in which any charge may have flowed."""
        self._marks.clear()
        self._misfit_since.clear()
        self._flowed_at = -math.inf
        self._low_from = math.inf

    def breach(self, sample: Sample, seconds: float) -> Breach | None:
        if self.cell_is_known or not self._curves:
            return None
        voltage = sample.voltage / self._cell.series
        if voltage < self._low:
            self._low_at = sample.time
            self._charge_when_low = self._charge
        if abs(sample.current) <= self._accuracy:
            self._rest(sample.time, voltage)
            return None
        self._count(sample, seconds, voltage)
        is_due = self._is_due(voltage, sample.current)
        if self._overpotential.is_changing or not (is_due or self._misfit_since):
            return None
        now = self._mark(sample.time, max(voltage, self._empty))
        breach = self._judge(now, is_urgent=voltage <= self._empty)
        if is_due and voltage > self._lowest_mark:
            self._marks = [each for each in self._marks if now.number - each.number < _life(each)]
            self._marks.append(now)
        return breach

    def _rest(self, time: float, voltage: float) -> None:
        """Nothing is judged at rest. Before any current, the latest moment tells the most."""
        self._misfit_since.clear()
        if time - self._flowed_at > _LONGEST_REST:
            self._marks.clear()
            if voltage > self._lowest_mark:
                self._marks.append(self._mark(time, voltage))
                self._low_from = self._charge_at_which_it_may_be_low(self._marks[0])

    def _charge_at_which_it_may_be_low(self, rest: _Mark) -> float:
        """Under load a plateau looks like the low end, so only a rest above it rules that out."""
        if not self._overpotential.has_a_plateau:
            return math.inf
        lowest = rest.voltage - rest.overpotential[1] - self._loosening * _MARGIN
        soc = min(curve.soc_at(lowest - curve.hysteresis) for curve in self._curves)
        if soc <= _LOW_SOC:
            return math.inf
        return rest.charge - (soc - _LOW_SOC) * self._sizes[0]

    def _count(self, sample: Sample, seconds: float, voltage: float) -> None:
        share = sample.current * seconds / 3600 / self._cell.pack_capacity
        self._charge += share
        self._throughput += abs(share)
        self._flowed_at = sample.time
        if share > 0 and voltage >= self._top:
            self._has_been_full = True
        self.cell_is_known = self._has_been_full and self._throughput >= _CAPACITIES_TO_BE_KNOWN

    def _is_due(self, voltage: float, current: float) -> bool:
        if not self._marks:
            return True
        last = self._marks[-1]
        if abs(self._charge - last.charge) >= _CHARGE_BETWEEN_MARKS:
            return True
        if current > 0:
            return voltage - last.voltage >= _VOLTS_BETWEEN_MARKS
        return voltage <= self._empty

    def _mark(self, time: float, voltage: float) -> _Mark:
        load = self._overpotential.load
        number = 0
        rise = math.inf
        if self._marks:
            last = self._marks[-1]
            number = last.number + 1
            is_settled = last.time - load.steady_since >= _SECONDS_TO_BE_STEADY
            if is_settled and load.current > 0 and time > last.time:
                rise = max(voltage - last.voltage, 0.0) / (time - last.time)
        size = self._overpotential.size(load)
        # The first seconds of a charge can lift a low cell's voltage far above the low end.
        is_only_lifted = rise == math.inf and time - self._low_at < _SECONDS_TO_BE_STEADY
        is_low = voltage < self._low or is_only_lifted
        was_lately_low = self._charge - self._charge_when_low < _LOW_SOC
        return _Mark(number, time, self._charge, voltage, load, size, rise, is_low, was_lately_low)

    def _judge(self, now: _Mark, is_urgent: bool) -> Breach | None:
        marks = [each for each in self._marks if self._can_be_compared(each, now)]
        if not marks:
            self._misfit_since.clear()
            return None
        evidence = Evidence(*np.array([self._evidence(each, now) for each in marks]).T)
        for curve in list(self._curves):
            misfit = worst_misfit(curve, evidence, self._sizes)
            if misfit is None or (misfit.volts > 0 and now.voltage <= self._empty):
                self._misfit_since.pop(id(curve), None)
            elif is_urgent or self._has_lasted(curve, misfit, now.time):
                self._misfit_since.pop(id(curve), None)
                if len(self._curves) == 1:
                    self.restart()
                    return self._explained(misfit, marks[misfit.moment], now)
                self._curves = [each for each in self._curves if each is not curve]
        return None

    def _has_lasted(self, curve: Curve, misfit: Misfit, time: float) -> bool:
        since = self._misfit_since.setdefault(id(curve), time)
        return time - since >= (_RISE_SECONDS if misfit.volts > 0 else _SAG_SECONDS)

    def _can_be_compared(self, then: _Mark, now: _Mark) -> bool:
        return self._is_steady(then, now) or not (then.is_low or now.is_low)

    def _is_steady(self, then: _Mark, now: _Mark) -> bool:
        """Whether one current has flowed since, or else since the rest that all began with."""
        since = now.load.steady_since
        if now.time - since < _SECONDS_TO_BE_STEADY:
            return False
        return then.time >= since - (_SECONDS_TO_SWITCH_ON if self._is_first_rest(then) else 0.0)

    def _is_first_rest(self, mark: _Mark) -> bool:
        return mark.number == 0 and abs(mark.load.current) <= self._accuracy

    def _evidence(self, then: _Mark, now: _Mark) -> tuple[float, ...]:
        """One entry of `Evidence`."""
        is_steady = self._is_steady(then, now)
        most_growth = math.inf
        if is_steady and then.rise < math.inf:
            # Under one current an overpotential builds ever more slowly.
            most_growth = then.rise * (now.time - then.time)
        least, most = self._overpotential.change(then.load, now.load, is_steady, most_growth)
        least -= self._fall_by_resistance(then, now)
        most += max(-self._lost_by_warming(then, now), 0.0)
        if then.voltage >= self._top and self._is_first_rest(then) and now.load.current < 0:
            most = max(most, 0.0)  # the resistance that a full cell showed soon falls
        lowest = then.voltage - then.overpotential[1]
        if then.was_lately_low:
            lowest = min(lowest, self._low)
        highest = then.voltage - then.overpotential[0]
        if then.is_low and now.load.current > 0:
            # A cell that was all but emptied rebounds by any amount, and only its pace tells.
            most = max(most, most_growth)
            if then.rise == math.inf:
                highest = max(highest, self._low)
        moved = now.charge - then.charge
        drop = now.load.slow_ohms * min(abs(then.load.current), abs(now.load.current))
        drift = _RESISTANCE_DRIFT * min(10 * abs(moved), 1.0) * drop
        margin = self._loosening * _MARGIN
        slack = margin + self._loosening * drift
        change = now.voltage - then.voltage
        return (
            moved,
            lowest - margin,
            highest + margin,
            change - most - slack,
            change - least + slack,
        )

    def _fall_by_resistance(self, then: _Mark, now: _Mark) -> float:
        """How far a change in a sound cell's resistance can have lowered its voltage."""
        fall = max(self._lost_by_warming(then, now), 0.0)
        if then.was_lately_low and then.load.current > self._accuracy:
            # A low cell's resistance, which can be many times the usual, collapses as it charges.
            fall = max(fall, then.voltage - self._low)
        if self._may_be_low(then) and now.load.current < 0 and now.charge < self._low_from:
            fall = then.voltage  # in a discharge it can soar by any amount
        return fall

    def _may_be_low(self, mark: _Mark) -> bool:
        """A charge just before the run can have lifted it. That would hide all of a plateau."""
        if self._is_first_rest(mark) and not self._overpotential.has_a_plateau:
            return mark.voltage - mark.overpotential[1] < self._low
        return mark.is_low

    def _lost_by_warming(self, then: _Mark, now: _Mark) -> float:
        """The most overpotential that warming can have taken away, with the current's sign."""
        if abs(then.load.current) <= self._accuracy:
            return 0.0
        least, most = then.overpotential
        share = 1 - 1 / growth_on_cooling(now.load.temperature, then.load.temperature)
        return share * (most if then.load.current > 0 else least)

    def _explained(self, misfit: Misfit, then: _Mark, now: _Mark) -> Breach:
        moved = (now.charge - then.charge) * self._cell.pack_capacity
        flow = f"{abs(moved):.3g} Ah went {'in' if moved > 0 else 'out'}"
        side = "higher" if misfit.volts > 0 else "lower"
        return Breach(
            "cell_curve",
            f"the cell went from {then.voltage:.3f} to {now.voltage:.3f} V while {flow}, which is"
            f" {side} than '{self._cell.name}' can be: check its chemistry and capacity against"
            " the cell file (cell_curve)",
        )


def _life(mark: _Mark) -> int:
    """For how many later marks one is kept, so that about two stay for each doubling of age."""
    power_of_two = mark.number & -mark.number
    return min(4 * power_of_two or _MOST_MARKS_BACK, _MOST_MARKS_BACK)
