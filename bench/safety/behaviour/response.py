"""Whether a voltage answers its own channel's steps of current, and no others."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from bench.safety.behaviour.expectations import model_resistance
from bench.safety.limits import Breach
from bench.sample import Sample
from profiles.cell.file import Cell

_WARM = 45.0  # degC, at which a cell's resistance is about its lowest
_USUAL_OHM_AH = 0.02  # of a cell built for power
_LEAST_OHM_AH = (0.003, 0.01)
_CLEAR = 6.0  # how many times its noise an answer must be expected to be, to be judged
_LONGEST_INTERVAL = 2.5
_SECONDS_TO_ANSWER = 0.8  # a meter may lag, but never by more than this and one sample
_SECONDS_TO_TRIP = 2.5  # so that a channel whose meter has this cell sees the step for long enough
_STRAY_STEP = 0.01  # V
_STRAY_SECONDS = 1.5


class MeterReading(NamedTuple):
    time: float
    current: float
    voltages: tuple[float, ...]
    asked: float = 0.0  # the current that is set
    is_hold: bool = False  # in which that is only the most that may flow


class VoltageResponse(NamedTuple):
    """A step that every voltage answered."""

    began: float
    ended: float
    current: float  # that it went to, or if that is none, that it came from


def usual_resistance(cell: Cell) -> float:
    """One series cell's, at the low end of what is likely."""
    model = model_resistance(cell, _WARM)
    return _USUAL_OHM_AH / cell.pack_capacity if math.isnan(model) else model / 2


@dataclass
class _Step:
    """A step of current that some voltage has yet to answer."""

    before: MeterReading
    trend: MeterReading | None  # the change each second before it
    size: float
    silent: set[int]
    is_whole: bool  # every voltage was calm enough to be judged
    after: list[MeterReading] = field(default_factory=list)


class ResponseWatch:
    """For the voltages of one meter, each across `cells` cells. `names` are for messages."""

    def __init__(
        self,
        cell: Cell,
        names: list[str],
        cells: int,
        resolution: float,
        current_accuracy: float,
        loosening: float,
    ) -> None:
        self._names = names
        self._resolution = resolution * loosening
        self._accuracy = current_accuracy
        usual = usual_resistance(cell)
        lowest, highest = (each / cell.pack_capacity for each in _LEAST_OHM_AH)
        least = min(max(usual / 5, lowest), highest, usual / 2)
        self._usual_ohms = cells * usual / loosening
        self._least_ohms = cells * least / loosening
        self._recent: deque[MeterReading] = deque(maxlen=3)
        self._step: _Step | None = None
        self._answer: VoltageResponse | None = None

    @property
    def awaits_an_answer(self) -> bool:
        return self._step is not None

    def can_judge(self, amperes: float) -> bool:
        """Whether a step of this size would show clearly."""
        is_measurable = abs(amperes) > 4 * self._accuracy
        return is_measurable and abs(amperes) * self._usual_ohms >= _CLEAR * self._resolution

    def is_ready_to_judge(self, amperes: float) -> bool:
        """Whether it would judge a step of this size that came now."""
        if self._step or len(self._recent) < 3 or not self.can_judge(amperes):
            return False
        return self._is_steady(amperes) and len(self._calm(amperes)) == len(self._names)

    def take_answer(self) -> VoltageResponse | None:
        answer = self._answer
        self._answer = None
        return answer

    def restart(self) -> None:
        self._recent.clear()
        self._step = None

    def breach(self, now: MeterReading) -> Breach | None:
        if self._step is None and self._recent:
            self._step = self._step_to_judge(now)
        self._recent.append(now)
        step = self._step
        if step is None:
            return None
        if len(step.after) < 2 or step.after[-1].time - step.after[0].time < _SECONDS_TO_ANSWER:
            step.after.append(now)
            step.silent = {k for k in step.silent if not self._has_answered(step, k)}
        if not step.silent:
            self._step = None
            if step.is_whole:
                current = now.current if self.can_judge(now.current) else step.before.current
                self._answer = VoltageResponse(step.before.time, now.time, current)
            return None
        if now.time - step.after[0].time < _SECONDS_TO_TRIP:
            return None
        self._step = None
        return self._explained(step)

    def _step_to_judge(self, now: MeterReading) -> _Step | None:
        before = self._recent[-1]
        size = now.current - before.current
        if not (self.can_judge(size) and self._is_steady(size)):
            return None
        if now.time - before.time > _LONGEST_INTERVAL:
            return None
        # A current that changes unasked is the cell's answer to a voltage, and not the reverse.
        first = self._recent[0]
        has_left_a_hold = first.is_hold and not now.is_hold
        if abs(now.asked - first.asked) < abs(size) / 2 and not has_left_a_hold:
            return None
        calm = self._calm(size)
        return _Step(before, self._trend(now), size, calm, len(calm) == len(self._names))

    def _is_steady(self, amperes: float) -> bool:
        last = self._recent[-1].current
        return all(abs(each.current - last) <= abs(amperes) / 4 for each in self._recent)

    def _calm(self, amperes: float) -> set[int]:
        """The voltages that have been smooth enough for a step of this size to stand out."""
        expected = abs(amperes) * self._usual_ohms
        return {k for k in range(len(self._names)) if expected > _CLEAR * self._bend(k)}

    def _bend(self, k: int) -> float:
        """How far the last voltage is from the line through the two before it."""
        if len(self._recent) < 3:
            return 0.0
        first, second, third = self._recent
        if second.time <= first.time:
            return abs(third.voltages[k] - second.voltages[k])
        slope = (second.voltages[k] - first.voltages[k]) / (second.time - first.time)
        return abs(third.voltages[k] - second.voltages[k] - slope * (third.time - second.time))

    def _trend(self, now: MeterReading) -> MeterReading | None:
        first = self._recent[0]
        last = self._recent[-1]
        seconds = last.time - first.time
        if seconds <= 0 or seconds < (now.time - last.time) / 2:
            return None
        pairs = zip(first.voltages, last.voltages, strict=True)
        slopes = tuple((late - early) / seconds for early, late in pairs)
        return MeterReading(1.0, (last.current - first.current) / seconds, slopes)

    def _has_answered(self, step: _Step, k: int) -> bool:
        now = step.after[-1]
        volts = now.voltages[k] - step.before.voltages[k]
        amperes = now.current - step.before.current
        if step.trend:
            seconds = now.time - step.before.time
            volts -= step.trend.voltages[k] * seconds
            amperes -= step.trend.current * seconds
        elif len(step.after) == 2 and self._is_an_answer(_jump_less_drift(step, k), step.size):
            return True
        if len(step.after) == 2 and not amperes / step.size > 0.5:
            step.is_whole = False
            return True  # it lasted one sample, which a meter may miss
        return self._is_an_answer(volts, step.size)

    def _is_an_answer(self, volts: float, amperes: float) -> bool:
        return not volts / amperes < self._least_ohms  # no reading is for another check to name

    def _explained(self, step: _Step) -> Breach:
        k = min(step.silent)
        moved = step.after[0].voltages[k] - step.before.voltages[k]
        return Breach(
            "voltage_response",
            f"a step of {step.size:+.3g} A moved {self._names[k]} by {1000 * moved:+.1f} mV, so"
            " that meter is not on the cell that the current flows through, or it reads wrong:"
            " check for leads that are crossed with another channel's (voltage_response)",
        )


def _jump_less_drift(step: _Step, k: int) -> float:
    """With nothing known from before a step, the drift after it stands in."""
    first, second = step.after
    jump = first.voltages[k] - step.before.voltages[k]
    if second.time <= first.time:
        return jump
    drift = (second.voltages[k] - first.voltages[k]) / (second.time - first.time)
    return jump - drift * (first.time - step.before.time)


class StrayStepWatch:
    """Finds a lasting step in the DAQ's voltage that neither the current nor the source shows."""

    def __init__(self, resolution: float, current_accuracy: float, loosening: float) -> None:
        self._least = loosening * max(_STRAY_STEP, _CLEAR * resolution)
        self._accuracy = current_accuracy
        self._recent: deque[Sample] = deque(maxlen=2)
        self._step: tuple[Sample, Sample, Sample] | None = None  # two samples before, one after

    def restart(self) -> None:
        self._recent.clear()
        self._step = None

    def breach(self, sample: Sample) -> Breach | None:
        if self._step is None and len(self._recent) == 2:
            self._step = self._step_to(sample)
        self._recent.append(sample)
        if self._step is None:
            return None
        earlier, before, after = self._step
        jump = after.voltage - before.voltage
        lasts = abs(sample.voltage - after.voltage) < abs(jump) / 2
        # From two samples before, since the meters are not read at quite the same moment.
        source_follows = (sample.source_voltage - earlier.source_voltage) / jump > 0.5
        if not lasts or source_follows or abs(sample.current - before.current) > self._accuracy:
            self._step = None
            return None
        if sample.time - after.time < _STRAY_SECONDS:
            return None
        self._step = None
        return Breach(
            "voltage_response",
            f"the DAQ's voltage jumped by {1000 * jump:+.0f} mV, and neither the current nor the"
            " source's own meter did: check for leads that are crossed with another channel's"
            " (voltage_response)",
        )

    def _step_to(self, sample: Sample) -> tuple[Sample, Sample, Sample] | None:
        earlier, before = self._recent
        jump = abs(sample.voltage - before.voltage)
        if not jump >= self._least or sample.time - before.time > _LONGEST_INTERVAL:
            return None
        was_calm = abs(before.voltage - earlier.voltage) < jump / 4
        was_steady = abs(before.current - earlier.current) <= self._accuracy
        return (earlier, before, sample) if was_calm and was_steady else None
