"""Whether the voltage follows the charge as the file's cell could: its chemistry, and its size."""

import math
from typing import NamedTuple

import numpy as np

from bench.safety.behaviour.expectations import growth_on_cooling, possible_curves
from bench.safety.behaviour.misfit import Evidence, Misfit, worst_misfit
from bench.safety.behaviour.overpotential import Overpotential, RecentLoad
from bench.safety.limits import Breach
from bench.sample import Sample
from profiles.cell.file import Cell

# The least and the most that a cell may hold, as a share of what its file states.
_SIZES_WITH_A_MODEL = (0.5, 1.5)
_SIZES_WITH_NO_MODEL = (0.35, 2.5)
_MARGIN = 0.04  # V a cell, for the meters and for a curve that is only roughly right
_RESISTANCE_DRIFT = 0.4  # the share by which it may change over a tenth of the capacity or more
# A new mark is set after either of these.
_CHARGE_BETWEEN_MARKS = 0.003  # of the capacity
_VOLTS_BETWEEN_MARKS = 0.025  # in a charge, where a wrong cell can rise on very little
_MOST_MARKS_BACK = 512  # about one and a half capacities
_LONGEST_REST = 24 * 3600.0  # s, after which self-discharge shows
# Shares of the window. An empty cell follows no curve, and a low one's resistance is erratic.
_EMPTY_END = 0.1
_LOWEST_MARK = 0.2
_LOW_END = 0.45
# The SOCs whose voltages stand in for the last two, where the file's curve puts them higher.
_EMPTY_SOC = 0.02
_LOW_SOC = 0.25
# How long a misfit must last. A cell that shorts sags at once, and must be left to trip on its
# heat, which latches a chamber. One that rises too far is being overcharged.
_SAG_SECONDS = 20.0
_RISE_SECONDS = 0.9

_SECONDS_TO_BE_STEADY = 10.0  # after a change of current
_SECONDS_TO_SWITCH_ON = 3.0  # from the last sample at rest to the first current
_NEAR_THE_TOP = 0.05  # V below max_voltage, within which a cell counts as full
_CAPACITIES_TO_BE_KNOWN = 2.0  # of charge moved either way


class _Mark(NamedTuple):
    """A moment, which later ones are compared with."""

    number: int
    time: float
    charge: float  # net, as a share of the stated capacity
    voltage: float  # of the average series cell
    load: RecentLoad
    least_overpotential: float
    most_overpotential: float
    rise: float  # V/s since the mark before, under the same charging current; else infinite
    is_low: bool
    was_lately_low: bool  # so that its resistance may still be a low cell's

    @property
    def lowest_ocv(self) -> float:
        return self.voltage - self.most_overpotential

    @property
    def highest_ocv(self) -> float:
        return self.voltage - self.least_overpotential


class CurveWatch:
    """Catches a cell of another chemistry than its file says, or a much smaller or larger one.

    While current flows it marks moments, and asks of each OCV curve that the file allows whether a
    cell could have gone from each mark to the present voltage on the charge in between. A curve
    that fails is dropped, and the run trips when the last one fails.

    It compares moments, so that an overpotential that stays the same drops out. A cell that has
    been full and has moved two capacities is known to be the right one, and may then age freely.

    Args:
        cell: What the cell file says.
        overpotential: Must be given each sample before this is.
        current_accuracy: Of the source's meter, in A. Any less current counts as rest.
        loosening: How many times its usual allowance the check is given. Infinity is off.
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
        self._charge = 0.0  # net, as a share of the stated capacity
        self._throughput = 0.0  # likewise, but counting both ways
        self._has_been_full = False
        self._flowed_at = -math.inf  # when current last flowed
        self._low_at = -math.inf  # when the voltage was last at the low end
        self._charge_when_low = -math.inf
        self._low_from = math.inf  # the net charge above which the cell cannot be low
        self._misfit_since: dict[int, float] = {}  # by the curve's id

    def restart(self) -> None:
        """Starts afresh after a gap, in which any charge may have flowed."""
        self._marks.clear()
        self._misfit_since.clear()
        self._flowed_at = -math.inf
        self._low_from = math.inf

    def breach(self, sample: Sample, seconds: float) -> Breach | None:
        """Takes the next sample, `seconds` after the last. Gives a breach if no curve is left."""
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
        if self._overpotential.is_changing:
            return None
        if not is_due and not self._misfit_since:
            return None
        now = self._mark(sample.time, max(voltage, self._empty))
        breach = self._judge(now, is_urgent=voltage <= self._empty)
        if is_due and voltage > self._lowest_mark:
            self._marks = [each for each in self._marks if now.number - each.number < _life(each)]
            self._marks.append(now)
        return breach

    def _rest(self, time: float, voltage: float) -> None:
        """Takes a sample at rest, where nothing is judged.

        Before any current, or after a very long rest, the latest moment is the only mark.
        """
        self._misfit_since.clear()
        if time - self._flowed_at > _LONGEST_REST:
            self._marks.clear()
            if voltage > self._lowest_mark:
                self._marks.append(self._mark(time, voltage))
                self._low_from = self._charge_at_which_it_may_be_low(self._marks[0])

    def _charge_at_which_it_may_be_low(self, rest: _Mark) -> float:
        """Gives the net charge down to which a cell that rested at this mark cannot be low.

        Under load a plateau looks like the low end, so only a rest above it rules that out.
        """
        if not self._overpotential.has_a_plateau:
            return math.inf
        lowest = rest.lowest_ocv - self._loosening * _MARGIN
        soc = min(curve.soc_at(lowest - curve.hysteresis) for curve in self._curves)
        if soc <= _LOW_SOC:
            return math.inf
        smallest_size = self._sizes[0]
        return rest.charge - (soc - _LOW_SOC) * smallest_size

    def _count(self, sample: Sample, seconds: float, voltage: float) -> None:
        """Counts a sample's charge, and notes when the cell has become known."""
        share = sample.current * seconds / 3600 / self._cell.pack_capacity
        self._charge += share
        self._throughput += abs(share)
        self._flowed_at = sample.time
        if share > 0 and voltage >= self._top:
            self._has_been_full = True
        self.cell_is_known = self._has_been_full and self._throughput >= _CAPACITIES_TO_BE_KNOWN

    def _is_due(self, voltage: float, current: float) -> bool:
        """Whether the cell has moved far enough from the last mark to be judged again."""
        if not self._marks:
            return True
        last = self._marks[-1]
        if abs(self._charge - last.charge) >= _CHARGE_BETWEEN_MARKS:
            return True
        if current > 0:
            return voltage - last.voltage >= _VOLTS_BETWEEN_MARKS
        return voltage <= self._empty

    def _mark(self, time: float, voltage: float) -> _Mark:
        """Gives a mark for the present moment, without keeping it."""
        load = self._overpotential.load
        number = 0
        rise = math.inf
        if self._marks:
            last = self._marks[-1]
            number = last.number + 1
            is_settled = last.time - load.steady_since >= _SECONDS_TO_BE_STEADY
            if is_settled and load.current > 0 and time > last.time:
                rise = max(voltage - last.voltage, 0.0) / (time - last.time)
        least, most = self._overpotential.size(load)
        # The first seconds of a charge can lift a low cell's voltage far above the low end.
        is_only_lifted = rise == math.inf and time - self._low_at < _SECONDS_TO_BE_STEADY
        is_low = voltage < self._low or is_only_lifted
        was_lately_low = self._charge - self._charge_when_low < _LOW_SOC
        return _Mark(
            number, time, self._charge, voltage, load, least, most, rise, is_low, was_lately_low
        )

    def _judge(self, now: _Mark, is_urgent: bool) -> Breach | None:
        """Drops each curve whose misfit has lasted, or is urgent. The last gives a breach."""
        marks = [each for each in self._marks if self._can_be_compared(each, now)]
        if not marks:
            self._misfit_since.clear()
            return None
        by_mark = np.array([self._evidence(each, now) for each in marks])
        evidence = Evidence(*by_mark.T)
        for curve in list(self._curves):
            misfit = worst_misfit(curve, evidence, self._sizes)
            # An empty cell's voltage is raised to `_empty` for its mark, so it is never too high.
            if misfit is None or (misfit.volts > 0 and now.voltage <= self._empty):
                self._misfit_since.pop(id(curve), None)
                continue
            since = self._misfit_since.setdefault(id(curve), now.time)
            patience = _RISE_SECONDS if misfit.volts > 0 else _SAG_SECONDS
            if is_urgent or now.time - since >= patience:
                del self._misfit_since[id(curve)]
                if len(self._curves) == 1:
                    self.restart()
                    return self._explained(misfit, marks[misfit.moment], now)
                self._curves = [each for each in self._curves if each is not curve]
        return None

    def _can_be_compared(self, then: _Mark, now: _Mark) -> bool:
        """Whether two moments say anything: a low cell's do only under one steady current."""
        if self._is_steady(then, now):
            return True
        return not then.is_low and not now.is_low

    def _is_steady(self, then: _Mark, now: _Mark) -> bool:
        """Whether one current has flowed since, or else since the rest that all began with."""
        since = now.load.steady_since
        if now.time - since < _SECONDS_TO_BE_STEADY:
            return False
        if self._is_first_rest(then):
            return then.time >= since - _SECONDS_TO_SWITCH_ON
        return then.time >= since

    def _is_first_rest(self, mark: _Mark) -> bool:
        return mark.number == 0 and abs(mark.load.current) <= self._accuracy

    def _evidence(self, then: _Mark, now: _Mark) -> tuple[float, ...]:
        """Gives one entry of `Evidence`, with the margins in it."""
        moved = now.charge - then.charge
        margin = self._loosening * _MARGIN
        lowest, highest = self._ocv_range(then, now)

        # The OCV has changed by what the voltage has, less what the overpotential has.
        least, most = self._overpotential_change(then, now)
        drop = now.load.slow_ohms * min(abs(then.load.current), abs(now.load.current))
        drift = _RESISTANCE_DRIFT * min(10 * abs(moved), 1.0) * drop
        slack = margin + self._loosening * drift
        change = now.voltage - then.voltage
        least_change = change - most - slack
        most_change = change - least + slack
        return moved, lowest - margin, highest + margin, least_change, most_change

    def _ocv_range(self, then: _Mark, now: _Mark) -> tuple[float, float]:
        """Gives the lowest and the highest that the OCV can have been at the earlier moment."""
        lowest = then.lowest_ocv
        if then.was_lately_low:
            lowest = min(lowest, self._low)
        highest = then.highest_ocv
        if _may_rebound(then, now) and then.rise == math.inf:
            highest = max(highest, self._low)
        return lowest, highest

    def _overpotential_change(self, then: _Mark, now: _Mark) -> tuple[float, float]:
        """Gives the least and the most that a sound cell's overpotential has changed by."""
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
        if _may_rebound(then, now):
            most = max(most, most_growth)  # only its pace tells how far
        return least, most

    def _fall_by_resistance(self, then: _Mark, now: _Mark) -> float:
        """Gives how far a change in a sound cell's resistance can have lowered its voltage."""
        fall = max(self._lost_by_warming(then, now), 0.0)
        if then.was_lately_low and then.load.current > self._accuracy:
            # A low cell's resistance, which can be many times the usual, collapses as it charges.
            fall = max(fall, then.voltage - self._low)
        if self._may_be_low(then) and now.load.current < 0 and now.charge < self._low_from:
            fall = then.voltage  # in a discharge it can soar by any amount
        return fall

    def _may_be_low(self, mark: _Mark) -> bool:
        """Whether the cell may have been low at a mark, even if its voltage was not.

        A charge just before the run can have lifted it. That is not allowed for where the OCV has
        a plateau, since it would hide all of that.
        """
        if self._is_first_rest(mark) and not self._overpotential.has_a_plateau:
            return mark.lowest_ocv < self._low
        return mark.is_low

    def _lost_by_warming(self, then: _Mark, now: _Mark) -> float:
        """Gives the most overpotential that warming can have removed, with the current's sign."""
        if abs(then.load.current) <= self._accuracy:
            return 0.0
        share = 1 - 1 / growth_on_cooling(now.load.temperature, then.load.temperature)
        if then.load.current > 0:
            return share * then.most_overpotential
        return share * then.least_overpotential

    def _explained(self, misfit: Misfit, then: _Mark, now: _Mark) -> Breach:
        moved = (now.charge - then.charge) * self._cell.pack_capacity
        direction = "in" if moved > 0 else "out"
        flow = f"{abs(moved):.3g} Ah went {direction}"
        side = "higher" if misfit.volts > 0 else "lower"
        return Breach(
            "cell_curve",
            f"the cell went from {then.voltage:.3f} to {now.voltage:.3f} V while {flow}, which is"
            f" {side} than '{self._cell.name}' can be: check its chemistry and capacity against"
            " the cell file (cell_curve)",
        )


def _may_rebound(then: _Mark, now: _Mark) -> bool:
    """Whether a cell that was all but emptied is charging, so that it may rise by any amount."""
    return then.is_low and now.load.current > 0


def _life(mark: _Mark) -> int:
    """Gives for how many later marks one is kept. About two stay for each doubling of age."""
    if mark.number == 0:
        return _MOST_MARKS_BACK
    power_of_two = mark.number & -mark.number  # the largest that divides it
    return min(4 * power_of_two, _MOST_MARKS_BACK)
