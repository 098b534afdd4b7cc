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
_USUAL_OHM_AH = 0.02  # resistance times capacity, of a cell built for power
_LEAST_OHM_AH = (0.003, 0.01)  # the range for the least that still counts as an answer
_CLEAR = 6.0  # how many times its noise an answer must be expected to be, to be judged
_LEAST_ACCURACIES = 4  # times the meter's accuracy, that a step must be to be judged
_LONGEST_INTERVAL = 2.5  # s between samples; across more, a drift could pass for a step
_SECONDS_TO_ANSWER = 0.8  # a meter may lag, but never by more than this and one sample
_SECONDS_TO_TRIP = 2.5  # so that a channel whose meter has this cell sees the step for long enough
_STRAY_STEP = 0.01  # V; the least jump that is taken for another channel's step
_STRAY_SECONDS = 1.5  # for which such a jump must last


class MeterReading(NamedTuple):
    """One sample, with only the voltages of the meter that is being judged."""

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
    """Gives one series cell's resistance, at the low end of what is likely."""
    model = model_resistance(cell, _WARM)
    if math.isnan(model):
        return _USUAL_OHM_AH / cell.pack_capacity
    return model / 2


class _Trend(NamedTuple):
    """By how much the readings were changing each second."""

    current: float
    voltages: tuple[float, ...]


@dataclass
class _CurrentStep:
    """A step of current that some voltage has yet to answer."""

    before: MeterReading
    trend: _Trend | None  # before it, if that is known
    size: float  # A, with its sign
    silent: set[int]  # the voltages that have yet to answer
    is_whole: bool  # every voltage was calm enough to be judged
    after: list[MeterReading] = field(default_factory=list)


class ResponseWatch:
    """Catches a meter that is not on the cell that the current flows through.

    That is so with swapped inputs or crossed outputs. When a step of current is set, each voltage
    must move the same way, by at least what a very low resistance would give. A step is judged only
    if it should stand out from the meter's resolution, and from how the voltage was moving before.

    Args:
        cell: What the cell file says.
        names: Of the meter's voltages, for messages.
        cells: How many series cells each of them is across.
        resolution: Of the meter, in V.
        current_accuracy: Of the source's meter, in A.
        loosening: How many times its usual allowance the check is given.
    """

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
        # An answer is a fifth of the usual one, kept within its range, and never over half of it.
        lowest = _LEAST_OHM_AH[0] / cell.pack_capacity
        highest = _LEAST_OHM_AH[1] / cell.pack_capacity
        least = min(max(usual / 5, lowest), highest, usual / 2)
        self._usual_ohms = cells * usual / loosening
        self._least_ohms = cells * least / loosening
        self._recent: deque[MeterReading] = deque(maxlen=3)
        self._step: _CurrentStep | None = None
        self._answer: VoltageResponse | None = None

    @property
    def awaits_an_answer(self) -> bool:
        """Whether a step is being judged."""
        return self._step is not None

    def can_judge(self, amperes: float) -> bool:
        """Whether a step of this size would show clearly."""
        is_measurable = abs(amperes) > _LEAST_ACCURACIES * self._accuracy
        return is_measurable and abs(amperes) * self._usual_ohms >= _CLEAR * self._resolution

    def is_ready_to_judge(self, amperes: float) -> bool:
        """Whether it would judge a step of this size that came now."""
        if self._step or len(self._recent) < 3 or not self.can_judge(amperes):
            return False
        return self._is_steady(amperes) and len(self._calm(amperes)) == len(self._names)

    def take_answer(self) -> VoltageResponse | None:
        """Gives the latest step that was answered, only once."""
        answer = self._answer
        self._answer = None
        return answer

    def restart(self) -> None:
        """Starts afresh after a gap."""
        self._recent.clear()
        self._step = None

    def breach(self, now: MeterReading) -> Breach | None:
        """Takes the next reading, and gives a breach if a step has gone unanswered."""
        if self._step is None and self._recent:
            self._step = self._step_to_judge(now)
        self._recent.append(now)
        step = self._step
        if step is None:
            return None
        if len(step.after) < 2 or step.after[-1].time - step.after[0].time < _SECONDS_TO_ANSWER:
            step.after.append(now)
            self._note_answers(step)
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

    def _step_to_judge(self, now: MeterReading) -> _CurrentStep | None:
        """Gives the step that has come with this reading, if there is one that can be judged."""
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
        is_whole = len(calm) == len(self._names)
        return _CurrentStep(before, self._trend(now), size, silent=calm, is_whole=is_whole)

    def _is_steady(self, amperes: float) -> bool:
        """Whether the recent current has been steady, as against a step of this size."""
        last = self._recent[-1].current
        return all(abs(each.current - last) <= abs(amperes) / 4 for each in self._recent)

    def _calm(self, amperes: float) -> set[int]:
        """Gives the voltages that have been smooth enough for a step of this size to stand out."""
        expected = abs(amperes) * self._usual_ohms
        return {k for k in range(len(self._names)) if expected > _CLEAR * self._bend(k)}

    def _bend(self, k: int) -> float:
        """Gives how far the last voltage is from the line through the two before it."""
        if len(self._recent) < 3:
            return 0.0
        first, second, third = self._recent
        if second.time <= first.time:
            return abs(third.voltages[k] - second.voltages[k])
        slope = (second.voltages[k] - first.voltages[k]) / (second.time - first.time)
        return abs(third.voltages[k] - second.voltages[k] - slope * (third.time - second.time))

    def _trend(self, now: MeterReading) -> _Trend | None:
        """Gives the recent trend, if it was seen for long enough to be carried on to `now`."""
        first = self._recent[0]
        last = self._recent[-1]
        seconds = last.time - first.time
        if seconds <= 0 or seconds < (now.time - last.time) / 2:
            return None
        pairs = zip(first.voltages, last.voltages, strict=True)
        slopes = tuple((late - early) / seconds for early, late in pairs)
        return _Trend((last.current - first.current) / seconds, slopes)

    def _note_answers(self, step: _CurrentStep) -> None:
        """Takes the voltages that answer in the step's latest reading out of its silent ones."""
        now = step.after[-1]
        seconds = now.time - step.before.time
        is_second_reading = len(step.after) == 2
        amperes = now.current - step.before.current
        if step.trend:
            amperes -= step.trend.current * seconds
        still_silent = set()
        for k in step.silent:
            volts = now.voltages[k] - step.before.voltages[k]
            if step.trend:
                volts -= step.trend.voltages[k] * seconds
            elif is_second_reading and self._is_an_answer(_jump_less_drift(step, k), step.size):
                continue
            if is_second_reading and not amperes / step.size > 0.5:
                step.is_whole = False  # it lasted one sample, which a meter may miss
            elif not self._is_an_answer(volts, step.size):
                still_silent.add(k)
        step.silent = still_silent

    def _is_an_answer(self, volts: float, amperes: float) -> bool:
        """Whether a voltage has moved enough. NaN passes, since another check names that."""
        is_too_little = volts / amperes < self._least_ohms
        return not is_too_little

    def _explained(self, step: _CurrentStep) -> Breach:
        k = min(step.silent)
        moved = step.after[0].voltages[k] - step.before.voltages[k]
        return Breach(
            "voltage_response",
            f"a step of {step.size:+.3g} A moved {self._names[k]} by {1000 * moved:+.1f} mV, so"
            " that meter is not on the cell that the current flows through, or it reads wrong:"
            " check for leads that are crossed with another channel's (voltage_response)",
        )


def _jump_less_drift(step: _CurrentStep, k: int) -> float:
    """Gives a voltage's jump at a step with no trend, for which the drift after it stands in."""
    first, second = step.after
    jump = first.voltages[k] - step.before.voltages[k]
    if second.time <= first.time:
        return jump
    drift = (second.voltages[k] - first.voltages[k]) / (second.time - first.time)
    return jump - drift * (first.time - step.before.time)


class _VoltageJump(NamedTuple):
    """The samples round a jump in the DAQ's voltage."""

    earlier: Sample  # the one ahead of `before`
    before: Sample
    after: Sample


class StrayStepWatch:
    """Catches a DAQ that reads a neighbour's cell, even on a channel that only rests.

    It looks for a lasting jump in the DAQ's voltage that neither the current nor the source shows.
    """

    def __init__(self, resolution: float, current_accuracy: float, loosening: float) -> None:
        self._least_jump = loosening * max(_STRAY_STEP, _CLEAR * resolution)
        self._accuracy = current_accuracy
        self._recent: deque[Sample] = deque(maxlen=2)
        self._jump: _VoltageJump | None = None  # that is being judged

    def restart(self) -> None:
        """Starts afresh after a gap."""
        self._recent.clear()
        self._jump = None

    def breach(self, sample: Sample) -> Breach | None:
        """Takes the next sample, and gives a breach if a jump has stayed unexplained."""
        if self._jump is None and len(self._recent) == 2:
            self._jump = self._jump_to(sample)
        self._recent.append(sample)
        if self._jump is None:
            return None
        earlier, before, after = self._jump
        volts = after.voltage - before.voltage
        lasts = abs(sample.voltage - after.voltage) < abs(volts) / 2
        # From two samples before, since the meters are not read at quite the same moment.
        source_follows = (sample.source_voltage - earlier.source_voltage) / volts > 0.5
        current_has_changed = abs(sample.current - before.current) > self._accuracy
        if not lasts or source_follows or current_has_changed:
            self._jump = None
            return None
        if sample.time - after.time < _STRAY_SECONDS:
            return None
        self._jump = None
        return Breach(
            "voltage_response",
            f"the DAQ's voltage jumped by {1000 * volts:+.0f} mV, and neither the current nor the"
            " source's own meter did: check for leads that are crossed with another channel's"
            " (voltage_response)",
        )

    def _jump_to(self, sample: Sample) -> _VoltageJump | None:
        """Gives the jump that has come with this sample, if all was quiet before it."""
        earlier, before = self._recent
        volts = abs(sample.voltage - before.voltage)
        is_large = volts >= self._least_jump
        if not is_large or sample.time - before.time > _LONGEST_INTERVAL:
            return None
        was_calm = abs(before.voltage - earlier.voltage) < volts / 4
        was_steady = abs(before.current - earlier.current) <= self._accuracy
        if was_calm and was_steady:
            return _VoltageJump(earlier, before, sample)
        return None
