"""The instruments around one cell or pack."""

import asyncio
import logging

from bench.hardware.roles.base import Alarm, Needs, Role, Sampling
from bench.hardware.roles.chamber import ChamberRole
from bench.hardware.roles.daq import DaqRole
from bench.hardware.roles.source import SourceRole
from bench.hardware.station import Station
from drivers.errors import InstrumentError
from drivers.links.link import Link
from drivers.roles import Chamber, Daq, Instrument, Switchable

_logger = logging.getLogger(__name__)


class Channel:
    """The instruments around one cell or pack, by their roles.

    A run arms them, reads them and makes them safe through this, whatever they are. A new kind
    of instrument is a `Role`, added to `roles`.
    """

    def __init__(self, station: Station, name: str) -> None:
        self.station = station
        self.wiring = station.bench.channels[name]
        self.instruments = {each: station.instruments[each] for each in self.wiring.instruments}
        units = list(self.instruments.values())
        self.daqs = {unit.name: unit for unit in units if isinstance(unit, Daq)}
        self.chamber = next((unit for unit in units if isinstance(unit, Chamber)), None)

        self.source_role = SourceRole(self.wiring, units)
        self.source = self.source_role.source
        self.chamber_role = ChamberRole(station.chambers.get(self.wiring.chamber or ""))
        scanners = {each: station.scanners[each] for each in self.daqs}
        self.daq_role = DaqRole(self.wiring, scanners, station.is_shared)
        # In the order of arming, which begins by switching the source off.
        every_role = (self.source_role, self.chamber_role, self.daq_role)
        self.roles: list[Role] = [role for role in every_role if role.instruments]

        self._sampled_links = [
            unit.link
            for role in self.roles
            if role.sampling is not Sampling.IN_BACKGROUND
            for unit in role.instruments
        ]

    @property
    def glitches(self) -> int:
        """How often, so far, an instrument that each sample waits for had to be asked again."""
        count = 0
        for link in self._sampled_links:
            count += link.glitches
        return count

    @property
    def last_to_glitch(self) -> Link:
        return max(self._sampled_links, key=lambda link: link.last_glitch_at)

    @property
    def identities(self) -> dict[str, str]:
        return {name: unit.link.identity for name, unit in self.instruments.items()}

    @property
    def read_time(self) -> float:
        """How long a sample takes: the instruments are read side by side."""
        return max(role.read_time for role in self.roles)

    @property
    def outputs(self) -> list[Switchable]:
        """All that can drive the cell."""
        return [unit for role in self.roles for unit in role.outputs]

    def guarded(self, needs: Needs) -> list[Switchable]:
        """All that the guard must switch off if the controller dies."""
        return [unit for role in self.roles for unit in role.guarded(needs)]

    async def connect(self, forget_settings: bool = True) -> list[InstrumentError]:
        """Tries every instrument, and gives the failures, so that one message can name all."""
        attempts = [_connect(unit, forget_settings) for unit in self.instruments.values()]
        return [failure for failure in await asyncio.gather(*attempts) if failure]

    async def configure(self, needs: Needs) -> None:
        for role in self.roles:
            await role.configure(needs)

    async def configure_daqs(self, max_voltage: float, period: float) -> None:
        """Sets up the DAQs alone, for one who only reads."""
        await self.daq_role.configure_for(max_voltage, period)

    async def arm(self, needs: Needs) -> None:
        for role in self.roles:
            await role.arm(needs)
        _logger.info("armed %s", ", ".join(self.instruments))

    def check(self) -> None:
        """Raises whatever has gone wrong with an instrument between samples."""
        for role in self.roles:
            role.check()

    async def make_safe(self) -> list[Alarm]:
        """Stops what the roles have started, side by side. `outputs` are switched off first."""
        alarms = await asyncio.gather(*(role.make_safe() for role in self.roles))
        return [alarm for alarm in alarms if alarm]


async def _connect(unit: Instrument, forget_settings: bool) -> InstrumentError | None:
    try:
        if forget_settings:
            await unit.connect()
        else:
            await unit.link.connect()
    except InstrumentError as error:
        return error
    return None
