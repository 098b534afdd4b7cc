"""Sorts a run's steps into cycles, one step at a time, so that a long run costs no more."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace

from db.cycles.halves import CHARGE, DISCHARGE, Half, Totals, direction_of, is_a_pulse
from db.cycles.table import Cycle, CycleTable
from db.log.records import AT_TEMPERATURE, CycleRow, StepRow
from profiles.schedule.cycle_rule import CycleRule

# A reversal begins a new half once it has moved this share of the capacity.
_OF_PULSES = 0.10
_OF_LONGER_STEPS = 0.04
# After a shallow half less will do, so that shallow cycles are found.
_OF_THE_HALF_BEFORE = 0.25
_AT_LEAST = 0.01  # of the capacity
_FIRST_HALF = {CycleRule.CHARGE_FIRST: CHARGE, CycleRule.DISCHARGE_FIRST: DISCHARGE}


class CycleFinder(ABC):
    """Finds a run's cycles in its steps, which it is given in order.

    `capacity` is the rated one, in Ah. Only a run's last cycle can still change.
    """

    def __init__(self, capacity: float, is_a_recording: bool) -> None:
        self.capacity = capacity
        self.table = CycleTable(is_a_recording)
        self._chamber = ""  # the step that last set the chamber

    def add(self, step: StepRow) -> None:
        """Takes a step whose row will not change again."""
        if step.reason == AT_TEMPERATURE:
            self._chamber = step.text
        is_driven = direction_of(step, self.capacity) != 0
        driven = Half.of(step, self._chamber) if is_driven else None
        self._add(step, driven)

    def cycles(self, latest_steps: Iterable[StepRow] = ()) -> list[CycleRow]:
        """Gives the table so far. `latest_steps` may still change, and are not remembered."""
        trial = copy.copy(self)
        trial.table = self.table.copy()
        for step in latest_steps:
            trial.add(step)
        trial.finish()
        return trial.table.rows

    @abstractmethod
    def _add(self, step: StepRow, driven: Half | None) -> None:
        """Takes a step, and the same as a half of its own. `driven` is None for a rest."""

    @abstractmethod
    def finish(self) -> None:
        """Enters the cycle that is under way."""


def finder_for(rule: CycleRule, capacity: float, is_a_recording: bool) -> CycleFinder:
    """Gives the kind of finder that follows the rule."""
    if rule is CycleRule.LOOP:
        return _ByNumber(capacity, is_a_recording)
    return _ByHalves(capacity, is_a_recording, _FIRST_HALF.get(rule))


class _ByHalves(CycleFinder):
    """Finds cycles as a charge and a discharge.

    A half goes on until the charge has come back far enough from the furthest that it got.
    """

    def __init__(self, capacity: float, is_a_recording: bool, first: int | None) -> None:
        super().__init__(capacity, is_a_recording)
        self._first = first  # the direction in which a cycle begins
        self._number = 0  # of the cycle under way
        self._totals: Totals | None = None  # of that cycle, up to the reversal
        self._halves: tuple[Half, ...] = ()  # of that cycle
        self._reversal: Half | None = None  # too small, so far, to be a half
        self._reversal_totals: Totals | None = None

    def _add(self, step: StepRow, driven: Half | None) -> None:
        if driven is None and self._reversal is None:
            self._totals = Totals.of(step).after(self._totals)
            return
        self._reversal_totals = Totals.of(step).after(self._reversal_totals)
        if driven is None:
            return
        reversal = driven.after(self._reversal)
        if not self._halves and self._reversal and reversal.direction != self._reversal.direction:
            reversal = driven  # what went the other way before the first half is no part of it
        self._reversal = reversal
        if self._halves and reversal.direction == self._halves[-1].direction:
            self._halves = (*self._halves[:-1], self._halves[-1].continued_by(reversal))
            self._absorb_the_reversal()
        elif reversal.size >= self._least_half(reversal):
            self._begin_half(reversal)
            self._absorb_the_reversal()

    def _least_half(self, reversal: Half) -> float:
        """Gives the Ah that a reversal has to move to count as a new half."""
        if reversal.is_only_pulses:
            return _OF_PULSES * self.capacity
        before = self._halves[-1].size if self._halves else 0.0
        least = min(_OF_THE_HALF_BEFORE * before, _OF_LONGER_STEPS * self.capacity)
        return max(least, _AT_LEAST * self.capacity)

    def _begin_half(self, half: Half) -> None:
        if self._first is None:
            self._first = half.direction
        if half.direction != self._first:
            self._halves = (*self._halves, half)
            return
        if self._halves:
            self._close(may_go_on=False)
            self._totals = None
        self._number += 1
        self._halves = (half,)

    def _absorb_the_reversal(self) -> None:
        """Counts the reversal's steps into the cycle that is under way."""
        if self._reversal_totals:
            self._totals = self._reversal_totals.after(self._totals)
        self._reversal = None
        self._reversal_totals = None

    def _close(self, may_go_on: bool) -> None:
        """Enters the cycle that is under way in the table."""
        if self._number and self._totals:
            self.table.add(Cycle(self._number, self._totals, self._halves, may_go_on=may_go_on))
        elif self._halves:
            self.table.prepare(self._halves[-1])

    def finish(self) -> None:
        self._absorb_the_reversal()  # a small one at the very end takes nothing from the capacity
        self._close(may_go_on=True)


class _ByNumber(CycleFinder):
    """Finds cycles by the numbers that the steps bear.

    As on a cycler, all the charge each way is added up.
    """

    def __init__(self, capacity: float, is_a_recording: bool) -> None:
        super().__init__(capacity, is_a_recording)
        self._begin(0)

    def _begin(self, number: int) -> None:
        self._number = number
        self._totals: Totals | None = None
        self._halves: dict[int, Half] = {}  # by direction
        self._direction = 0
        self._reversals = 0

    def _add(self, step: StepRow, driven: Half | None) -> None:
        if step.cycle != self._number:
            self._close(may_go_on=False)
            self._begin(step.cycle)
        self._totals = Totals.of(step).after(self._totals)
        if driven is None:
            return
        earlier = self._halves.get(driven.direction)
        half = driven.after(earlier)
        if not is_a_pulse(step):
            if driven.direction != self._direction:
                self._reversals += 1
            self._direction = driven.direction
        elif earlier and not earlier.is_only_pulses:
            half = replace(half, end=earlier.end)
        self._halves = self._halves | {driven.direction: half}

    def _close(self, may_go_on: bool) -> None:
        """Enters the cycle that is under way in the table."""
        totals = self._totals
        if totals is None:
            return
        sums = {
            CHARGE: (totals.charge_in, totals.energy_in),
            DISCHARGE: (-totals.charge_out, -totals.energy_out),
        }
        halves = []
        for direction, half in self._halves.items():
            charge, energy = sums[direction]
            halves.append(replace(half, charge=charge, energy=energy))
        halves.sort(key=lambda half: half.end.step.step)
        self.table.add(Cycle(self._number, totals, tuple(halves), self._reversals, may_go_on))

    def finish(self) -> None:
        self._close(may_go_on=True)
