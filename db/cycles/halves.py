"""Stretches of steps, and the halves of a cycle: a charge or a discharge with all that is in it."""

import math
from dataclasses import dataclass, replace

from db.cycles.turning_points import TurningPoint
from db.log.records import StepRow
from profiles.schedule.results import LONGEST_PULSE

CHARGE = 1
DISCHARGE = -1
_LEAST_RATE = 0.001  # in C; a recording's step of less is taken for a rest


def direction_of(step: StepRow, capacity: float) -> int:
    """Gives CHARGE, DISCHARGE, or 0 for a step that only rests."""
    net = step.charge_in - step.charge_out
    most_at_rest = _LEAST_RATE * capacity * max(step.duration, 1.0) / 3600
    if step.is_rest or abs(net) <= most_at_rest:
        return 0
    return CHARGE if net > 0 else DISCHARGE


def is_a_pulse(step: StepRow) -> bool:
    return step.duration <= LONGEST_PULSE + 1e-3


@dataclass(frozen=True)
class Totals:
    """What consecutive steps add up to."""

    first_step: int
    last_step: int
    started: float
    duration: float
    charge_in: float
    charge_out: float
    energy_in: float
    energy_out: float
    peak_temperature: float | None

    @classmethod
    def of(cls, step: StepRow) -> "Totals":
        peak = step.peak_temperature
        return cls(
            first_step=step.step,
            last_step=step.step,
            started=step.started,
            duration=step.duration,
            charge_in=step.charge_in,
            charge_out=step.charge_out,
            energy_in=step.energy_in,
            energy_out=step.energy_out,
            peak_temperature=None if peak is None or math.isnan(peak) else peak,
        )

    def after(self, earlier: "Totals | None") -> "Totals":
        """Gives these steps together with those before them."""
        if earlier is None:
            return self
        peaks = [each.peak_temperature for each in (earlier, self)]
        return Totals(
            first_step=earlier.first_step,
            last_step=self.last_step,
            started=earlier.started,
            duration=earlier.duration + self.duration,
            charge_in=earlier.charge_in + self.charge_in,
            charge_out=earlier.charge_out + self.charge_out,
            energy_in=earlier.energy_in + self.energy_in,
            energy_out=earlier.energy_out + self.energy_out,
            peak_temperature=max((peak for peak in peaks if peak is not None), default=None),
        )


@dataclass(frozen=True)
class Half:
    """Steps that move charge one way on the whole. Charge and energy are net, and signed."""

    charge: float
    energy: float
    driven_for: float  # seconds, without the rests
    end: TurningPoint
    main_step: StepRow  # that moved the most charge
    is_only_pulses: bool

    @classmethod
    def of(cls, step: StepRow, chamber: str) -> "Half":
        """Makes a half of one step. `chamber` is the step that last set the chamber."""
        return cls(
            charge=step.charge_in - step.charge_out,
            energy=step.energy_in - step.energy_out,
            driven_for=step.duration,
            end=TurningPoint(step, chamber),
            main_step=step,
            is_only_pulses=is_a_pulse(step),
        )

    @property
    def direction(self) -> int:
        return CHARGE if self.charge > 0 else DISCHARGE

    @property
    def size(self) -> float:
        """The charge that it moved, in Ah."""
        return abs(self.charge)

    @property
    def mean_current(self) -> float:
        return 3600 * self.size / max(self.driven_for, 1e-9)

    def after(self, earlier: "Half | None") -> "Half":
        """Gives these steps together with those before them."""
        if earlier is None:
            return self
        return Half(
            charge=earlier.charge + self.charge,
            energy=earlier.energy + self.energy,
            driven_for=earlier.driven_for + self.driven_for,
            end=self.end,
            main_step=max(earlier.main_step, self.main_step, key=_charge_moved),
            is_only_pulses=earlier.is_only_pulses and self.is_only_pulses,
        )

    def continued_by(self, later: "Half") -> "Half":
        """Gives this half with the steps that take it further.

        A pulse that only undoes another is no new end.
        """
        whole = later.after(self)
        last = later.end.step
        if is_a_pulse(last) and later.size < _charge_moved(last) / 2:
            return replace(whole, end=self.end)
        return whole


def _charge_moved(step: StepRow) -> float:
    return abs(step.charge_in - step.charge_out)
