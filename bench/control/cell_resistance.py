"""Two resistances, learnt from the samples: that of the leads, and that of the cell."""

import math
from dataclasses import dataclass

from bench.sample import Sample

_SAMPLES_TO_LEARN = 10
_LARGER_CURRENT = 1.2


@dataclass(slots=True)
class Leads:
    """One direction's leads. Learning stops early, so that a meter that drifts later shows."""

    highest: float
    resistance: float = 0.0
    learnt_at: float = 0.0  # the current
    samples: int = 0

    def learn(self, sample: Sample) -> None:
        if abs(sample.current) > _LARGER_CURRENT * self.learnt_at:
            self.learnt_at, self.samples = abs(sample.current), 0
        if self.samples < _SAMPLES_TO_LEARN and abs(sample.current) > self.learnt_at / 2:
            self.samples += 1
            measured = (sample.source_voltage - sample.voltage) / sample.current
            self.resistance += (
                min(max(measured, 0), self.highest) - self.resistance
            ) / self.samples


class CellResistance:
    """The voltage's answer to a change of current within one sample; NaN until one is seen."""

    def __init__(self, smallest_step: float, first_guess: float = math.nan) -> None:
        self.ohms = first_guess
        self._smallest_step = smallest_step
        self._weight = 0.0

    def learn(self, before: Sample, sample: Sample) -> None:
        step = sample.current - before.current
        if abs(step) >= self._smallest_step and not sample.after_gap:
            measured = (sample.voltage - before.voltage) / step
            if measured > 0:
                kept, self._weight = self._weight / 2, self._weight / 2 + step**2
                self.ohms = (measured * step**2 + (self.ohms * kept if kept else 0)) / self._weight
