"""The cell's resistance, learnt from the samples."""

import math

from bench.sample import Sample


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
