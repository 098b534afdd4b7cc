"""When a current must stop for a moment, because only that can clear a meter or an output."""

import math

from bench.safety.behaviour.expectations import model_resistance
from bench.safety.behaviour.overpotential import temperature_of
from bench.sample import Sample
from profiles.cell.file import Cell

_LARGER_CURRENT = 1.2  # times the largest so far; only such a current teaches the leads anew
_LEAST_ACCURACIES = 4  # times the meter's accuracy, that a current must be to be judged
_LEAST_SHARE = 0.8  # of the new current, that a reversal must show
_NEXT_TO_NOTHING = 0.1  # of the answer that the model gives
_SAMPLES_TO_SETTLE = 4  # after which the next step of current can be judged


class RestCheck:
    """Asks for a short rest when the answer to a step of current leaves the wiring unproven.

    It exposes two faults that hide while the current flows:

    - An error of the DAQ that begins with a current looks like lead resistance. With no current
      there is no drop in the leads, so the meters then disagree.
    - When a load hands over to a supply, the voltage moves even if the supply is on another cell.
      After a rest, the supply makes a step of its own that the voltage has to answer.

    Args:
        cell: What the cell file says.
        current_accuracy: Of the source's meter, in A.
        agreement: The volts to within which the source and the DAQ agree.
        has_two_outputs: Whether the channel has a load and a supply.
    """

    def __init__(
        self, cell: Cell, current_accuracy: float, agreement: float, has_two_outputs: bool
    ) -> None:
        self._cell = cell
        self._accuracy = current_accuracy
        self._agreement = agreement
        self._has_two_outputs = has_two_outputs
        self._largest_currents = {1: 0.0, -1: 0.0}  # of charge and of discharge
        self._first_ohms = math.nan  # that the first step showed
        self._samples_left = 0  # of the rest that is wanted

    @property
    def is_wanted(self) -> bool:
        """Whether the current should be off for the next sample."""
        return self._samples_left > 0

    def repeat_the_step(self) -> None:
        """Asks for a rest that is long enough for the step after it to be judged."""
        self._samples_left = _SAMPLES_TO_SETTLE

    def rested(self, meters_agree: bool) -> None:
        """Counts a sample with the outputs off. Meters that go on disagreeing trip the run."""
        if self.is_wanted and meters_agree:
            self._samples_left -= 1

    def judge(self, before: Sample, sample: Sample) -> str:
        """Takes a sample under current. If that calls for a rest, it asks for one and says why."""
        side = 1 if sample.current > 0 else -1
        largest = self._largest_currents[side]
        least_to_judge = max(_LARGER_CURRENT * largest, _LEAST_ACCURACIES * self._accuracy)
        if abs(sample.current) <= least_to_judge:
            return ""
        self._largest_currents[side] = abs(sample.current)
        answer = side * (sample.voltage - before.voltage)
        step = side * (sample.current - before.current)

        is_first_this_way = largest == 0
        if is_first_this_way and self._shows_only_the_old_current(answer, before, sample):
            self._samples_left = _SAMPLES_TO_SETTLE
            return "The voltage moved too little to show that both outputs are on this cell"
        if math.isnan(self._first_ohms) and step > 0:
            self._first_ohms = answer / step

        # With no model the resistance is NaN, and no rest is asked for.
        ohms = self._cell.series * model_resistance(self._cell, temperature_of(sample))
        shortfall = ohms * step - answer
        in_the_leads = abs(sample.source_voltage - sample.voltage)
        if shortfall > self._agreement and in_the_leads > self._agreement:
            # With next to no answer, the step has to be one that can be judged when it comes again.
            is_silent = answer < _NEXT_TO_NOTHING * ohms * step
            self._samples_left = _SAMPLES_TO_SETTLE if is_silent else 1
            return f"The cell answered {1000 * shortfall:.0f} mV less than its model"
        return ""

    def _shows_only_the_old_current(self, answer: float, before: Sample, sample: Sample) -> bool:
        """Whether, at a handover, the voltage moved little more than the old current's end does."""
        is_a_reversal = before.current * sample.current < 0
        if not (self._has_two_outputs and is_a_reversal and abs(before.current) > self._accuracy):
            return False
        least_step = abs(before.current) + _LEAST_SHARE * abs(sample.current)
        return answer < self._first_ohms * least_step
