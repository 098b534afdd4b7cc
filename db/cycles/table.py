"""Turns each cycle's halves into its row, with the efficiency and retention that can be told."""

import math
from dataclasses import dataclass, replace

from db.cycles.halves import CHARGE, DISCHARGE, Half, Totals
from db.cycles.turning_points import TurningPoint
from db.log.records import CycleRow

# Differences that still count as the same.
_SAME_CHARGE = 0.01  # relative
_SAME_RATE = 0.05  # relative
_SAME_PEAK = 4.0  # K


@dataclass(frozen=True)
class Cycle:
    """A cycle that has been found, before its figures are worked out.

    `halves` are in the order in which they ended. There may be one, or none.
    """

    number: int
    totals: Totals
    halves: tuple[Half, ...]
    reversals: int = 0  # of the current, where a loop or a cycler says what a cycle is
    may_go_on: bool = False

    def half(self, direction: int) -> Half | None:
        return next((each for each in self.halves if each.direction == direction), None)


@dataclass(frozen=True)
class _Conditions:
    """What decides how much a discharge gives, apart from the cell."""

    label: str
    top: TurningPoint
    discharge: Half
    reversals: int
    peak_temperature: float | None  # of a recording, which does not say how its chamber was set

    def are_like(self, other: "_Conditions") -> bool:
        if self.label != other.label or self.reversals != other.reversals:
            return False
        mine = self.peak_temperature
        theirs = other.peak_temperature
        if mine is not None and theirs is not None and abs(mine - theirs) > _SAME_PEAK:
            return False
        currents = (self.discharge.mean_current, other.discharge.mean_current)
        return (
            math.isclose(*currents, rel_tol=_SAME_RATE)
            and self.top.is_like(other.top)
            and self.discharge.end.is_like(other.discharge.end)
        )


@dataclass(frozen=True)
class _ComparableCycles:
    """A series of cycles whose capacities can be compared.

    Each is held against the one before, since conditions drift.
    """

    first_cycle: int
    first_capacity: float
    latest: _Conditions


class CycleTable:
    """Builds the rows of a run's cycles, which it is given in order."""

    def __init__(self, is_a_recording: bool) -> None:
        self.rows: list[CycleRow] = []
        self._is_a_recording = is_a_recording
        self._latest: dict[int, Half] = {}  # by direction
        self._series: list[_ComparableCycles] = []

    def copy(self) -> "CycleTable":
        table = CycleTable(self._is_a_recording)
        table.rows = list(self.rows)
        table._latest = dict(self._latest)
        table._series = list(self._series)
        return table

    def prepare(self, half: Half) -> None:
        """Takes a half before the first cycle, which says where that one begins."""
        self._latest[half.direction] = half

    def add(self, cycle: Cycle) -> None:
        charge = cycle.half(CHARGE)
        discharge = cycle.half(DISCHARGE)
        label = ""
        if discharge:
            label = discharge.main_step.label
        elif charge:
            label = charge.main_step.label
        coulombic_efficiency = None
        energy_efficiency = None
        if charge and discharge and self._closes(*cycle.halves):
            coulombic_efficiency = discharge.size / charge.size
            if charge.energy:
                energy_efficiency = abs(discharge.energy / charge.energy)
        series = self._join_series(cycle, label)
        totals = cycle.totals
        row = CycleRow(
            cycle=cycle.number,
            started=totals.started,
            duration=totals.duration,
            charge_in=charge.size if charge else None,
            charge_out=discharge.size if discharge else None,
            energy_in=abs(charge.energy) if charge else None,
            energy_out=abs(discharge.energy) if discharge else None,
            coulombic_efficiency=coulombic_efficiency,
            energy_efficiency=energy_efficiency,
            peak_temperature=totals.peak_temperature,
            label=label,
            retention=discharge.size / series.first_capacity if discharge and series else None,
            reference_cycle=series.first_cycle if series else None,
            first_step=totals.first_step,
            last_step=totals.last_step,
        )
        self.rows.append(row)
        for half in cycle.halves:
            self._latest[half.direction] = half

    def _closes(self, opening: Half, closing: Half) -> bool:
        """Says whether the cycle ends where it began, so that both halves cover one window."""
        if not closing.end.is_reached:
            return False
        if opening.end.is_counted and closing.end.is_counted:
            return math.isclose(opening.size, closing.size, rel_tol=_SAME_CHARGE)
        before = self._latest.get(closing.direction)
        if before is None or not closing.end.is_like(before.end):
            return False
        if before.end.step.step < self._step_that_ended(opening.direction):
            return False  # the cycle before this one ended at the other end of the window
        if closing.end.is_counted:  # on a flat curve the voltage alone would not tell
            return math.isclose(before.size, closing.size, rel_tol=_SAME_CHARGE)
        return True

    def _step_that_ended(self, direction: int) -> int:
        half = self._latest.get(direction)
        return half.end.step.step if half else 0

    def _join_series(self, cycle: Cycle, label: str) -> _ComparableCycles | None:
        """Adds the cycle to its series, and gives that. None if it measures no capacity."""
        conditions = self._conditions_of(cycle, label)
        if conditions is None:
            return None
        for index, series in enumerate(self._series):
            if conditions.are_like(series.latest):
                self._series[index] = replace(series, latest=conditions)
                return self._series[index]
        has_others = any(series.latest.label == label for series in self._series)
        if has_others and cycle.may_go_on and cycle.halves[-1].direction == DISCHARGE:
            return None  # it may differ from them only in not having ended
        self._series.append(_ComparableCycles(cycle.number, conditions.discharge.size, conditions))
        return self._series[-1]

    def _conditions_of(self, cycle: Cycle, label: str) -> _Conditions | None:
        """Gives None unless the discharge ran from one limit of the cell to another."""
        discharge = cycle.half(DISCHARGE)
        if discharge is None:
            return None
        begins_with_charge = cycle.halves[0].direction == CHARGE
        charge = cycle.halves[0] if begins_with_charge else self._latest.get(CHARGE)
        if charge is None:
            return None
        if any(end.is_counted or not end.is_reached for end in (charge.end, discharge.end)):
            return None
        peak = discharge.main_step.peak_temperature if self._is_a_recording else None
        return _Conditions(label, charge.end, discharge, cycle.reversals, peak)
