"""Ampere-hours and watt-hours."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from bench.sample import Sample
from drivers.source import Change

_SPARSE_INTERVAL = 5.0
_SMOOTH_RATIO = 0.3


@dataclass(slots=True)
class Throughput:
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
        charge = current * seconds / 3600
        energy = 0.0 if math.isnan(voltage) else charge * voltage
        if charge > 0:
            self.charge_in += charge
            self.energy_in += energy
        elif charge < 0:
            self.charge_out -= charge
            self.energy_out -= energy

    def include(self, other: "Throughput", times: float = 1.0) -> None:
        self.charge_in += times * other.charge_in
        self.charge_out += times * other.charge_out
        self.energy_in += times * other.energy_in
        self.energy_out += times * other.energy_out


@dataclass
class StepProgress:
    """The step that is being run, with what it has moved so far."""

    number: int
    loop: int  # the pass of the outermost loop, or a recording's own cycle
    text: str
    label: str = ""
    is_rest: bool = False
    started: float | None = None
    elapsed: float = 0.0  # time in which the step was driven
    throughput: Throughput = field(default_factory=Throughput)
    peak_temperature: float = -math.inf
    voltage_before: float = math.nan
    current_before: float = math.nan
    is_waiting: bool = False  # in a pause, or for the checks after a gap
    driven_to: tuple[float, float] | None = None  # the last current and voltage outside a wait

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "StepProgress":
        fields = dict(saved)
        fields["loop"] = fields.pop("cycle")
        fields["throughput"] = Throughput(**saved["throughput"])
        return cls(**fields)

    def save(self) -> dict[str, Any]:
        """For a checkpoint, whose format calls the loop's pass `cycle`."""
        fields = asdict(self)
        fields["cycle"] = fields.pop("loop")
        return fields

    def begin_after(self, sample: Sample) -> None:
        self.voltage_before, self.current_before = sample.voltage, sample.current

    def note_temperature(self, sample: Sample) -> None:
        self.peak_temperature = max((self.peak_temperature, *sample.cell_temperatures))

    def note_end(self, sample: Sample) -> None:
        if not self.is_waiting:
            self.driven_to = (sample.current, sample.voltage)

    def end_of(self, last: Sample) -> Sample:
        """The last sample, with the step's own current and voltage if it ended in a wait."""
        if self.driven_to is None:
            return last
        current, voltage = self.driven_to
        return replace(last, current=current, voltage=voltage)

    def count_time(self, seconds: float, counts: bool, restart: bool) -> None:
        """With `restart`, time that does not count also undoes all that did."""
        self.elapsed = self.elapsed + seconds if counts else self.elapsed * (not restart)

    def copy(self) -> "StepProgress":
        return replace(self, throughput=replace(self.throughput))


Flow = tuple[float, float, float]  # current, voltage, seconds


def flows_between(before: Sample, sample: Sample, change: Change | None) -> tuple[Flow, Flow]:
    """What flowed since `before`, as an earlier and a later part.

    With a change of setpoint the split is where that took effect; without, it is a trapezoid.
    """
    span = 0.0 if sample.after_gap else sample.time - before.time
    early = late = span / 2
    if change:
        early = min(max(change.stopped_at - before.time, 0.0), span)
        late = min(max(sample.time - change.started_at, 0.0), span)
    return (before.current, before.voltage, early), (sample.current, sample.voltage, late)


def recorded_change(before: Sample, sample: Sample) -> Change | None:
    """Cyclers log the end of each level, so a row's current has flowed since the row before.

    A sparsely logged taper is the exception.
    """
    step = abs(sample.current - before.current)
    smooth = step < _SMOOTH_RATIO * max(abs(sample.current), abs(before.current))
    sparse = sample.time - before.time > _SPARSE_INTERVAL
    return None if smooth and sparse else Change(before.time, before.time)
