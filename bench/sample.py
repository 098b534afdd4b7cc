"""One moment's readings of one channel."""

import math
from dataclasses import dataclass


@dataclass(slots=True)
class Sample:
    time: float  # on the event loop's clock
    current: float
    voltage: float  # at the cell's own terminals where a DAQ reads them
    source_voltage: float  # at the instrument's end of the leads
    cell_voltages: tuple[float, ...] = ()
    temperatures: tuple[float, ...] = ()
    ambient: float = math.nan
    after_gap: bool = False

    def each_cell(self, series: int) -> tuple[float, ...]:
        """Without a DAQ, every cell is taken to be at the average."""
        return self.cell_voltages or (self.voltage / series,) * series

    @property
    def readings(self) -> dict[str, float]:
        """By the name that a message gives each."""
        named = {"the current": self.current, "the source's voltage": self.source_voltage}
        named |= {f"cell {k + 1}'s voltage": x for k, x in enumerate(self.cell_voltages)}
        return named | {f"temperature {k + 1}": x for k, x in enumerate(self.temperatures)}

    @property
    def cell_temperatures(self) -> tuple[float, ...]:
        """Without a probe the air stands in for the cell, if that is measured."""
        return self.temperatures or (() if math.isnan(self.ambient) else (self.ambient,))
