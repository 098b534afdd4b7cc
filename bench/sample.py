"""One moment's readings of one channel."""

import math
from dataclasses import dataclass, field


@dataclass(slots=True)
class Sample:
    """One moment's readings of one channel. A reading that is missing is NaN."""

    time: float  # on the event loop's clock
    current: float
    voltage: float  # at the cell's own terminals where a DAQ reads them
    source_voltage: float  # at the instrument's end of the leads
    cell_voltages: tuple[float, ...] = ()
    temperatures: tuple[float, ...] = ()
    ambient: float = math.nan
    after_gap: bool = False
    # All else that the channel measures, by label, such as `Pressure / kPa`.
    measurements: dict[str, float] = field(default_factory=dict)

    def each_cell(self, series: int) -> tuple[float, ...]:
        """The voltage of each cell. Without a DAQ, all are taken to be at the average."""
        if self.cell_voltages:
            return self.cell_voltages
        return (self.voltage / series,) * series

    @property
    def readings(self) -> dict[str, float]:
        """The readings that no run can do without, by the name that a message gives each."""
        named = {"the current": self.current, "the source's voltage": self.source_voltage}
        for number, voltage in enumerate(self.cell_voltages, start=1):
            named[f"cell {number}'s voltage"] = voltage
        for number, temperature in enumerate(self.temperatures, start=1):
            named[f"temperature {number}"] = temperature
        return named

    @property
    def cell_temperatures(self) -> tuple[float, ...]:
        """The probes' temperatures. Without a probe the air stands in, if that is measured."""
        if self.temperatures or math.isnan(self.ambient):
            return self.temperatures
        return (self.ambient,)
