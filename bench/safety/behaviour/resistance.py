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

_TIMES_THE_MODEL = 5.0
_LEAST_OHM_AH = 0.3
_OHM_AH_WITH_NO_MODEL = 0.5
# Shares of the window. A cell that nothing is known of may have any resistance at a gentle current.
_LARGE_JUMP = 0.1
_LARGE_JUMP_WITH_NO_MODEL = 0.25
_KNEE = 0.45  # of the window; below it any cell's resistance may soar
_LONGEST_INTERVAL = 2.5


class ResistanceWatch:
    """Judges the first charge and the first discharge. `leads` is the most that a reading holds."""

    def __init__(self, cell: Cell, current_accuracy: float, leads: float, loosening: float) -> None:
        self._cell = cell
        self._accuracy = current_accuracy
        self._leads = leads
        self._loosening = loosening
        self._sides_to_judge = {1, -1}
        self._recent_currents: deque[float] = deque(maxlen=3)

    def breach(self, before: Sample, sample: Sample, asked: float) -> Breach | None:
        """It goes by the current `asked` for, since one that is measured may still be rising."""
        self._recent_currents.append(before.current)
        side = 1 if sample.current > 0 else -1
        if abs(sample.current) <= self._accuracy or side not in self._sides_to_judge:
            return None
        self._sides_to_judge.remove(side)
        limits = self._cell.limits
        window = limits.max_voltage - limits.min_voltage
        began = before.voltage / self._cell.series
        if began < limits.min_voltage + _KNEE * window:
            return None
        step = abs(side * max(abs(asked), abs(sample.current)) - before.current)
        if max(self._recent_currents) - min(self._recent_currents) > step / 10:
            return None  # the voltage may still be answering an earlier step
        in_the_leads = 0.0 if sample.cell_voltages else self._leads * step
        jump = (side * (sample.voltage - before.voltage) - in_the_leads) / self._cell.series
        large_jump = _LARGE_JUMP if self._cell.model else _LARGE_JUMP_WITH_NO_MODEL
        if jump < large_jump * window or sample.time - before.time > _LONGEST_INTERVAL:
            return None
        if not jump > self._loosening * step * self._most_ohms(temperature_of(sample)):
            return None
        return Breach(
            "cell_resistance",
            f"a step of {step:.3g} A moved the cell by {jump:.3f} V, far more than it would move"
            f" '{self._cell.name}': check its size against the cell file, and its contacts"
            " (cell_resistance)",
        )

    def _most_ohms(self, temperature: float) -> float:
        capacity = self._cell.pack_capacity
        model = model_resistance(self._cell, ROOM_TEMPERATURE)
        if math.isnan(model):
            ohms = _OHM_AH_WITH_NO_MODEL / capacity
        else:
            ohms = max(_TIMES_THE_MODEL * model, _LEAST_OHM_AH / capacity)
        return ohms * growth_on_cooling(ROOM_TEMPERATURE, temperature)
