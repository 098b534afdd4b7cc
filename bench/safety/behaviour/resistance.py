"""Whether the cell can take the current at all: a far smaller one jumps to its limit at once."""

import math
from collections import deque

from bench.safety.behaviour.expectations import (
    ROOM_TEMPERATURE,
    growth_on_cooling,
    model_resistance,
)
from bench.safety.behaviour.overpotential import temperature_of
from bench.safety.limits import Breach
from bench.sample import Sample
from profiles.cell.file import Cell

# The most resistance that a sound cell has at 25 degC. Ohm Ah is the volts that 1C drops.
_TIMES_THE_MODEL = 5.0
_LEAST_OHM_AH = 0.3  # however little the model says
_OHM_AH_WITH_NO_MODEL = 0.5
# Shares of the window. A cell that nothing is known of may have any resistance at a gentle current.
_LARGE_JUMP = 0.1
_LARGE_JUMP_WITH_NO_MODEL = 0.25
_KNEE = 0.45  # of the window; below it any cell's resistance may soar
_LONGEST_INTERVAL = 2.5  # s between samples; across more, a jump holds the slow parts too


class ResistanceWatch:
    """Catches a cell that is far too small for the current, or a very bad contact.

    It judges the jump in voltage as the first charge and the first discharge begin. That must be a
    large share of the window, and also more than a sound cell's resistance could give.

    Args:
        cell: What the cell file says.
        current_accuracy: Of the source's meter, in A.
        lead_ohms: The most that the leads may add, where no DAQ reads the cell itself.
        loosening: How many times its usual allowance the check is given.
    """

    def __init__(
        self, cell: Cell, current_accuracy: float, lead_ohms: float, loosening: float
    ) -> None:
        self._cell = cell
        self._accuracy = current_accuracy
        self._lead_ohms = lead_ohms
        self._loosening = loosening
        self._sides_to_judge = {1, -1}  # charge and discharge
        self._recent_currents: deque[float] = deque(maxlen=3)

    def breach(self, before: Sample, sample: Sample, asked: float) -> Breach | None:
        """Takes the next sample, and gives a breach if a first current made the voltage jump.

        It goes by the current `asked` for, since one that is measured may still be rising.
        """
        self._recent_currents.append(before.current)
        side = 1 if sample.current > 0 else -1
        if abs(sample.current) <= self._accuracy or side not in self._sides_to_judge:
            return None
        self._sides_to_judge.remove(side)
        limits = self._cell.limits
        window = limits.max_voltage - limits.min_voltage
        voltage_before = before.voltage / self._cell.series
        if voltage_before < limits.min_voltage + _KNEE * window:
            return None
        new_current = side * max(abs(asked), abs(sample.current))
        step = abs(new_current - before.current)
        if max(self._recent_currents) - min(self._recent_currents) > step / 10:
            return None  # the voltage may still be answering an earlier step

        in_the_leads = 0.0 if sample.cell_voltages else self._lead_ohms * step
        jump = (side * (sample.voltage - before.voltage) - in_the_leads) / self._cell.series
        large_jump = _LARGE_JUMP if self._cell.model else _LARGE_JUMP_WITH_NO_MODEL
        if jump < large_jump * window or sample.time - before.time > _LONGEST_INTERVAL:
            return None
        largest_sound_jump = self._loosening * step * self._most_ohms(temperature_of(sample))
        if not jump > largest_sound_jump:
            return None
        return Breach(
            "cell_resistance",
            f"a step of {step:.3g} A moved the cell by {jump:.3f} V, far more than it would move"
            f" '{self._cell.name}': check its size against the cell file, and its contacts"
            " (cell_resistance)",
        )

    def _most_ohms(self, temperature: float) -> float:
        """Gives the highest resistance that one sound series cell has at this temperature."""
        capacity = self._cell.pack_capacity
        model = model_resistance(self._cell, ROOM_TEMPERATURE)
        if math.isnan(model):
            ohms = _OHM_AH_WITH_NO_MODEL / capacity
        else:
            ohms = max(_TIMES_THE_MODEL * model, _LEAST_OHM_AH / capacity)
        return ohms * growth_on_cooling(ROOM_TEMPERATURE, temperature)
