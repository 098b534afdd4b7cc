"""Counts ampere-hours and watt-hours between samples."""

import math
from dataclasses import dataclass

from bench.sample import Sample
from drivers.source import Change

_SPARSE_INTERVAL = 5.0  # s between rows of a recording
_SMOOTH_RATIO = 0.3  # a smaller change of current than this share is a taper, and no step

Flow = tuple[float, float, float]  # current, voltage, seconds


@dataclass(slots=True)
class Throughput:
    """The charge (Ah) and energy (Wh) that have gone into a cell and come out of it."""

    charge_in: float = 0.0
    charge_out: float = 0.0
    energy_in: float = 0.0
    energy_out: float = 0.0

    @property
    def net_charge(self) -> float:
        return self.charge_in - self.charge_out

    @property
    def net_energy(self) -> float:
        return self.energy_in - self.energy_out

    def add(self, current: float, voltage: float, seconds: float) -> None:
        """Counts a steady flow."""
        charge = current * seconds / 3600
        energy = 0.0 if math.isnan(voltage) else charge * voltage
        if charge > 0:
            self.charge_in += charge
            self.energy_in += energy
        elif charge < 0:
            self.charge_out -= charge
            self.energy_out -= energy

    def include(self, other: "Throughput", times: float = 1.0) -> None:
        """Adds another count, or a multiple of it."""
        self.charge_in += times * other.charge_in
        self.charge_out += times * other.charge_out
        self.energy_in += times * other.energy_in
        self.energy_out += times * other.energy_out


def flows_between(before: Sample, sample: Sample, change: Change | None) -> tuple[Flow, Flow]:
    """What flowed since `before`, as an earlier and a later part.

    With a change of setpoint the split is where that took effect; without, it is a trapezoid.
    """
    span = 0.0 if sample.after_gap else sample.time - before.time
    if change:
        early = min(max(change.stopped_at - before.time, 0.0), span)
        late = min(max(sample.time - change.started_at, 0.0), span)
    else:
        early = span / 2
        late = span / 2
    return (before.current, before.voltage, early), (sample.current, sample.voltage, late)


def recorded_change(before: Sample, sample: Sample) -> Change | None:
    """When the current changed between two rows of a recording, or None if it did so gradually.

    Cyclers log the end of each level, so a row's current has flowed since the row before.
    A sparsely logged taper is the exception.
    """
    step = abs(sample.current - before.current)
    is_smooth = step < _SMOOTH_RATIO * max(abs(sample.current), abs(before.current))
    is_sparse = sample.time - before.time > _SPARSE_INTERVAL
    if is_smooth and is_sparse:
        return None
    return Change(before.time, before.time)
