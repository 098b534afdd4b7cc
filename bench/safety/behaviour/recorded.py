"""The checks of behaviour for a recording, which says nothing of its meters or its schedule."""

from bench.safety.behaviour.watch import BehaviourWatch, Demand, Meters
from bench.safety.limits import Breach
from bench.sample import Sample
from profiles.bench.loosening import Loosening
from profiles.cell.file import Cell

# What an ordinary cycler's meters are assumed to do.
_CURRENT_ACCURACY = 0.002  # in C
_VOLTAGE_RESOLUTION = 0.001  # V
_HELD_AT_THE_TOP = 0.02  # V a cell; a charge this near to max_voltage is taken for a hold


class RecordedBehaviour:
    """Runs the checks of behaviour on a recording, with guesses for what it does not say.

    A charge at the top of the window is taken for a hold that is meant to end on its current.
    """

    def __init__(self, cell: Cell, has_cell_voltages: bool) -> None:
        accuracy = _CURRENT_ACCURACY * cell.pack_capacity
        meters = Meters(accuracy, _VOLTAGE_RESOLUTION, has_cell_voltages, max_lead_resistance=0.0)
        self._watch = BehaviourWatch(cell, meters, Loosening())
        self._top = (cell.limits.max_voltage - _HELD_AT_THE_TOP) * cell.series
        self.warnings = self._watch.warnings

    def breaches(self, sample: Sample) -> list[Breach]:
        """Takes the next row, and gives what would have tripped a run."""
        if sample.after_gap:
            self._watch.restart()
        is_hold = sample.current > 0 and sample.voltage >= self._top
        demand = Demand(sample.current, is_hold=is_hold, ends_on_current=True)
        return self._watch.breaches(sample, demand)
