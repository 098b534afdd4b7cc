"""The cell's resistance, learnt from the samples."""

import math

from bench.sample import Sample


class CellResistance:
    """Learns the cell's resistance from how its voltage follows each change of current.

    Each change counts by its square, and those before it for half. `ohms` is NaN until one is seen.
    """

    def __init__(self, smallest_step: float, first_guess: float = math.nan) -> None:
        self.ohms = first_guess
        self._smallest_step = smallest_step
        self._weight = 0.0

    def learn(self, before: Sample, sample: Sample) -> None:
        step = sample.current - before.current
        is_a_step = abs(step) >= self._smallest_step and not sample.after_gap
        if not is_a_step:
            return
        measured = (sample.voltage - before.voltage) / step
        if measured > 0:
            kept = self._weight / 2
            earlier = self.ohms * kept if kept else 0.0
            self._weight = kept + step**2
            self.ohms = (measured * step**2 + earlier) / self._weight
