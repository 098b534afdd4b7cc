"""What this cell and these instruments can do together."""

from dataclasses import dataclass

from drivers.roles import PowerInstrument, Protection
from drivers.source import Source
from profiles.bench.file import Wiring
from profiles.cell.file import Cell

# What the leads may have, unless the bench file says: the less of the two.
_MOST_LEAD_DROP = 1.0  # V
_MOST_LEAD_RESISTANCE = 0.15  # ohm
# The instruments' own protections lie past our limits, so that ours trip first and are named.
_VOLTAGE_HEADROOM = 0.05  # V a cell
_CURRENT_HEADROOM = 1.1


@dataclass(frozen=True)
class Envelope:
    """The most that may be asked of this cell on these instruments, and their protections."""

    cell: Cell
    charge_current: float
    discharge_current: float
    source_voltage: float
    max_lead_resistance: float
    protection: Protection

    def max_current(self, side: float) -> float:
        return self.charge_current if side > 0 else self.discharge_current

    def within_source(self, voltage: float) -> float:
        return min(max(voltage, 0.0), self.source_voltage)


def envelope_of(cell: Cell, source: Source, wiring: Wiring) -> Envelope:
    """The envelope of a channel. It must be connected, since some ratings have to be asked for."""
    limits = cell.limits

    def rated(unit: PowerInstrument | None) -> float:
        return unit.ratings.current if unit else 0.0

    charge = min(cell.max_charge_current, rated(source.charger))
    discharge = min(cell.max_discharge_current, rated(source.discharger))
    leads = wiring.max_lead_resistance
    if leads is None:
        leads = min(_MOST_LEAD_RESISTANCE, _MOST_LEAD_DROP / max(charge, discharge, 1e-9))
    allowed_for = leads if wiring.cell_voltages else 0.0
    beyond = limits.voltage_margin + _VOLTAGE_HEADROOM
    protection = Protection(
        min_voltage=max((limits.min_voltage - beyond) * cell.series - discharge * allowed_for, 0.0),
        max_voltage=(limits.max_voltage + beyond) * cell.series + charge * allowed_for,
        charge_current=_CURRENT_HEADROOM * charge + source.current_accuracy,
        discharge_current=_CURRENT_HEADROOM * discharge + source.current_accuracy,
    )
    voltage = min(unit.ratings.voltage for unit in source.instruments)
    return Envelope(cell, charge, discharge, voltage, leads, protection)
