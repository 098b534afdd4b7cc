"""A bidirectional instrument, or a load and a supply, as one source of current."""

import asyncio
import math
from typing import NamedTuple

from drivers.concurrency import side_by_side
from drivers.errors import Refused
from drivers.roles import Bidirectional, PowerInstrument, Protection, Reading, Setpoint

_NO_VOLTAGE = 0.2  # V; a reading within this of zero may be that of an output that is off


class Change(NamedTuple):
    """A change of current: the loop times at which the old one stopped and the new one started."""

    stopped_at: float
    started_at: float


class Source:
    """Drives one channel's current in either direction.

    At most one instrument is on: one is confirmed off before the other is switched on.
    """

    def __init__(self, charger: PowerInstrument | None, discharger: PowerInstrument | None) -> None:
        self.charger = charger
        self.discharger = discharger
        self.instruments = list(dict.fromkeys(unit for unit in (discharger, charger) if unit))
        self.reads_rest_voltage = any(unit.reads_voltage_when_off for unit in self.instruments)
        self.setpoint: Setpoint | None = None
        self.idle_voltage = math.nan  # the load's last reading, while the supply drives
        self._active: PowerInstrument | None = None

    @property
    def active(self) -> PowerInstrument | None:
        """The instrument that is switched on, if any."""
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
        """The current in A below which a reading cannot be told from zero."""
        return sum(unit.ratings.current_accuracy for unit in self.instruments)

    async def arm(self, protection: Protection) -> None:
        """Switches every instrument off, and only then arms each."""
        self._active = None
        self.setpoint = None
        for unit in self.instruments:
            await unit.switch_off()
        for unit in self.instruments:
            await unit.arm(protection)

    async def verify(self, every_setting: bool = False) -> None:
        """Checks that every instrument is still armed, and that only the active one is on."""
        checks = [unit.verify(unit is self._active, every_setting) for unit in self.instruments]
        if len(checks) == 1:
            await checks[0]
        else:
            await side_by_side(checks[0], checks[1])

    async def apply(self, setpoint: Setpoint | None) -> Change | None:
        """Drives `setpoint`, or with None rests. Says when the current changed, if it did."""
        if setpoint == self.setpoint:
            return None
        unit = self._instrument_for(setpoint) if setpoint else None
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
        return self._change_since(began)

    async def measure(self) -> Reading:
        """Reads the channel's current and voltage."""
        active = self._active
        if len(self.instruments) == 1:
            reading = await self.instruments[0].measure()
        else:
            reading = await self._measure_pair()
        if active and not active.reads_voltage_when_off and not abs(reading.voltage) > _NO_VOLTAGE:
            await active.verify(on=True)  # if it has gone off, this is not the cell's voltage
        return reading

    def _instrument_for(self, setpoint: Setpoint) -> PowerInstrument:
        unit = self.charger if setpoint.current > 0 else self.discharger
        if not unit:
            raise Refused("source", "no instrument drives current in this direction")
        return unit

    def _change_since(self, began: float) -> Change | None:
        started_at = max(unit.changed_at for unit in self.instruments)
        if started_at < began:
            return None
        stops = [unit.stopped_at for unit in self.instruments if unit.stopped_at >= began]
        return Change(min(stops, default=started_at), started_at)

    async def _measure_pair(self) -> Reading:
        load, supply = self.instruments
        from_load, from_supply = await side_by_side(load.measure(), supply.measure())
        for unit, reading in ((load, from_load), (supply, from_supply)):
            if unit is not self._active and abs(reading.current) > unit.ratings.current_accuracy:
                raise Refused(unit.name, f"should be off, but {reading.current:.3f} A flows")
        self.idle_voltage = from_load.voltage if self._active is supply else math.nan
        # An idle meter's offset would add up to false charge, so only the active one counts.
        if self._active:
            return from_supply if self._active is supply else from_load
        at_rest = from_load if load.reads_voltage_when_off else from_supply
        return Reading(from_load.current + from_supply.current, at_rest.voltage)
