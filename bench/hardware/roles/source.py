"""The source of current: a bidirectional instrument, or a load and a supply."""

from collections.abc import Sequence

from bench.hardware.calibration import MeterCorrections
from bench.hardware.envelope import envelope_of
from bench.hardware.roles.base import Needs, Role
from bench.sample import Sample
from drivers.roles import Bidirectional, Instrument, Load, PowerInstrument, Supply
from drivers.source import Source
from profiles.bench.file import Wiring


class SourceRole(Role):
    """Drives the cell, and reads the current and the voltage at its own end of the leads."""

    def __init__(self, wiring: Wiring, instruments: Sequence[Instrument]) -> None:
        chargers = [each for each in instruments if isinstance(each, Supply | Bidirectional)]
        dischargers = [each for each in instruments if isinstance(each, Load | Bidirectional)]
        self.source = Source(
            charger=chargers[0] if chargers else None,
            discharger=dischargers[0] if dischargers else None,
        )
        self._wiring = wiring
        self._corrections = MeterCorrections(wiring, self.source) if wiring.calibration else None

    @property
    def instruments(self) -> Sequence[PowerInstrument]:
        return self.source.instruments

    @property
    def outputs(self) -> Sequence[PowerInstrument]:
        return self.source.instruments

    @property
    def read_time(self) -> float:
        return max(unit.timing.read for unit in self.instruments)

    async def arm(self, needs: Needs) -> None:
        await self.source.arm(envelope_of(needs.cell, self.source, self._wiring).protection)

    async def read(self, sample: Sample) -> None:
        reading = await self.source.measure()
        if self._corrections:
            reading = self._corrections.reading(self.source.active, *reading)
        sample.current = reading.current
        sample.source_voltage = reading.voltage
