"""A bidirectional instrument, or a load and a supply, as one source of current."""

import asyncio
import math
from typing import NamedTuple

from drivers.concurrency import side_by_side
from drivers.errors import Refused
from drivers.roles import Bidirectional, PowerInstrument, Protection, Reading, Setpoint

_NO_VOLTAGE = 0.2


class Change(NamedTuple):
    """Loop times at which the old current stopped and the new one started."""

    stopped_at: float
    started_at: float


class Source:
    """At most one instrument is on: one is confirmed off before the other is switched on."""

    def __init__(self, charger: PowerInstrument | None, discharger: PowerInstrument | None) -> None:
        self.charger, self.discharger = charger, discharger
        self.instruments = list(dict.fromkeys(unit for unit in (discharger, charger) if unit))
        self.reads_rest_voltage = any(unit.reads_voltage_when_off for unit in self.instruments)
        self.setpoint: Setpoint | None = None
        self.idle_voltage = math.nan  # the load's last reading, while the supply drives
        self._active: PowerInstrument | None = None

    @property
    def active(self) -> PowerInstrument | None:
        return self._active

    @property
    def is_blind(self) -> bool:
        """Whether, just now, no instrument here can read the voltage."""
        return not (self.reads_rest_voltage or self._active)

    def holds_voltage(self, direction: float) -> bool:
        """Whether the instrument itself can regulate the voltage in this direction."""
        return direction > 0 or isinstance(self.discharger, Bidirectional)

    @property
    def current_accuracy(self) -> float:
        return sum(unit.ratings.current_accuracy for unit in self.instruments)

    async def arm(self, protection: Protection) -> None:
        self._active = self.setpoint = None
        for unit in self.instruments:
            await unit.switch_off()
        for unit in self.instruments:
            await unit.arm(protection)

    async def verify(self, every_setting: bool = False) -> None:
        first, *others = (
            unit.verify(unit is self._active, every_setting) for unit in self.instruments
        )
        await (side_by_side(first, others[0]) if others else first)

    async def apply(self, setpoint: Setpoint | None) -> Change | None:
        """Drives `setpoint`, or with None rests. Says when the current changed, if it did."""
        if setpoint == self.setpoint:
            return None
        unit = (self.charger if setpoint.current > 0 else self.discharger) if setpoint else None
        if setpoint and not unit:
            raise Refused("source", "no instrument drives current in this direction")
        began = asyncio.get_running_loop().time()
        if self._active and self._active is not unit:
            await self._active.switch_off()
            self._active = None
        if unit and setpoint:
            await unit.set_levels(setpoint)
            if unit is not self._active:
                await unit.verify(on=False)  # a power cycle at rest would have disarmed it
                self._active = unit
                await unit.switch_on()
        self.setpoint = setpoint
        started_at = max(each.changed_at for each in self.instruments)
        stops = [each.stopped_at for each in self.instruments if each.stopped_at >= began]
        return Change(min(stops, default=started_at), started_at) if started_at >= began else None

    async def measure(self) -> Reading:
        alone, unit = len(self.instruments) == 1, self._active
        reading = await (self.instruments[0].measure() if alone else self._measure_pair())
        if unit and not unit.reads_voltage_when_off and not abs(reading.voltage) > _NO_VOLTAGE:
            await unit.verify(on=True)  # if it has gone off, this is not the cell's voltage
        return reading

    async def _measure_pair(self) -> Reading:
        load, supply = self.instruments
        sunk, sourced = await side_by_side(load.measure(), supply.measure())
        for unit, reading in ((load, sunk), (supply, sourced)):
            if unit is not self._active and abs(reading.current) > unit.ratings.current_accuracy:
                raise Refused(unit.name, f"should be off, but {reading.current:.3f} A flows")
        self.idle_voltage = sunk.voltage if self._active is supply else math.nan
        # An idle meter's offset would add up to false charge, so only the active one counts.
        if self._active:
            return sourced if self._active is supply else sunk
        at_rest = sunk if load.reads_voltage_when_off else sourced
        return Reading(sunk.current + sourced.current, at_rest.voltage)
