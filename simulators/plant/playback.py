"""Terminals that show a recording, or the simulated cell under a recorded current."""

from collections.abc import Sequence

from simulators.plant.cell_string import CellString
from simulators.plant.circuit import Terminals

_LONGEST_STEP = 1.0  # s
_MOST_STEPS = 1000  # so that a long gap in a recording costs little


class Playback(Terminals):
    """Terminals that show the last row that they were given, whatever the instruments do."""

    def __init__(self) -> None:
        super().__init__()
        self._cells: Sequence[float] = ()
        self._probes: Sequence[float] = ()
        self._air = 0.0

    def show(
        self,
        current: float,
        voltage: float,
        cells: Sequence[float],
        probes: Sequence[float],
        air: float,
    ) -> None:
        """Takes a row: its current and voltage, each cell's voltage, and the temperatures."""
        self.current = current
        self.voltage = voltage
        self._cells = cells
        self._probes = probes
        self._air = air
        for stage in self.stages:
            stage.current = current

    def cell_voltage(self, cell: int) -> float:
        return self._cells[cell]

    def probe_temperature(self, probe: int, probes: int) -> float:
        return self._probes[probe]

    def air_temperature(self) -> float:
        return self._air


def force_current(cells: CellString, current: float, seconds: float, air: float) -> None:
    """Drives the cells with `current`, whatever their voltage does."""
    steps = min(int(seconds / _LONGEST_STEP) + 1, _MOST_STEPS)
    for _ in range(steps):
        cells.advance(current, seconds / steps, air)
