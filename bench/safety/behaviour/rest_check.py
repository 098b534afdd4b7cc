"""When a current must stop for a moment, because only that can clear a meter or an output."""

import math

from bench.safety.behaviour.expectations import model_resistance
from bench.safety.behaviour.overpotential import temperature_of
from bench.sample import Sample
from profiles.cell.file import Cell

_LARGER_CURRENT = 1.2
_LEAST_SHARE = 0.8  # of the new current, that a reversal must show
_NEXT_TO_NOTHING = 0.1  # of the answer that the model gives
_SAMPLES_TO_SETTLE = 4  # after which the next step of current can be judged


class RestCheck:
    """An error that begins with a current looks like lead resistance, until that current stops.

    And when a load hands over to a supply, the voltage moves even if the supply is on another cell.
    """

    def __init__(
        self, cell: Cell, current_accuracy: float, agreement: float, has_two_outputs: bool
    ) -> None:
        self._cell = cell
        self._accuracy = current_accuracy
        self._agreement = agreement
        self._has_two_outputs = has_two_outputs
        self._largest_currents = {1: 0.0, -1: 0.0}
        self._first_ohms = math.nan
        self._samples_left = 0

    @property
    def is_wanted(self) -> bool:
        return self._samples_left > 0

    def repeat_the_step(self) -> None:
        self._samples_left = _SAMPLES_TO_SETTLE

    def rested(self, meters_agree: bool) -> None:
        """For each sample with the outputs off. Meters that go on disagreeing trip the run."""
        if self.is_wanted and meters_agree:
            self._samples_left -= 1

    def judge(self, before: Sample, sample: Sample) -> str:
        """For each sample under current. Says why it wants a rest, if it does now."""
        side = 1 if sample.current > 0 else -1
        largest = self._largest_currents[side]
        if abs(sample.current) <= max(_LARGER_CURRENT * largest, 4 * self._accuracy):
            return ""
        self._largest_currents[side] = abs(sample.current)
        answer = side * (sample.voltage - before.voltage)
        step = side * (sample.current - before.current)
        if not largest and self._shows_only_the_old_current(answer, before, sample):
            self._samples_left = _SAMPLES_TO_SETTLE
            return "The voltage moved too little to show that both outputs are on this cell"
        if math.isnan(self._first_ohms) and step > 0:
            self._first_ohms = answer / step
        ohms = self._cell.series * model_resistance(self._cell, temperature_of(sample))
        in_the_leads = abs(sample.source_voltage - sample.voltage)
        if ohms * step - answer > self._agreement and in_the_leads > self._agreement:
            # With next to no answer, the step has to be one that can be judged when it comes again.
            is_silent = answer < _NEXT_TO_NOTHING * ohms * step
            self._samples_left = _SAMPLES_TO_SETTLE if is_silent else 1
            return f"The cell answered {1000 * (ohms * step - answer):.0f} mV less than its model"
        return ""

    def _shows_only_the_old_current(self, answer: float, before: Sample, sample: Sample) -> bool:
        is_a_reversal = before.current * sample.current < 0
        if not (self._has_two_outputs and is_a_reversal and abs(before.current) > self._accuracy):
            return False
        return answer < self._first_ohms * (
            abs(before.current) + _LEAST_SHARE * abs(sample.current)
        )
