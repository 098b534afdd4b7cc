"""The DAQs: cell voltages, temperatures, and the channel's named inputs."""

import asyncio
from collections.abc import Awaitable, Mapping, Sequence

from bench.hardware.roles.base import Needs, Role, Sampling
from bench.hardware.scanner import Scan, Scanner
from bench.sample import Sample
from drivers.concurrency import side_by_side
from drivers.roles import Daq
from profiles.bench.file import Wiring
from profiles.bench.inputs import measurement_of

_DIGITS = 6  # as the log holds cells and probes, so that a stored run gives the same estimates
_SIGNIFICANT = ".12g"  # drops what binary arithmetic adds to a scaled reading


class DaqRole(Role):
    """Reads all of a channel's DAQ inputs, on however many DAQs they are."""

    def __init__(self, wiring: Wiring, scanners: Mapping[str, Scanner], is_shared: bool) -> None:
        """`is_shared` says that other channels may want the same scans."""
        self.sampling = Sampling.SHARED if is_shared else Sampling.ON_REQUEST
        self._wiring = wiring
        self._scanners = scanners
        self._daqs = [scanner.daq for scanner in scanners.values()]
        self._begun: dict[str, Awaitable[Scan]] = {}
        self._begun_for: Sample | None = None
        self._corrections = [
            (each, wiring.correction(str(each)))
            for each in wiring.daq_inputs
            if str(each) in wiring.calibration
        ]
        self._named = [
            (measurement_of(name, named).label, named) for name, named in wiring.inputs.items()
        ]

    @property
    def instruments(self) -> Sequence[Daq]:
        return self._daqs

    @property
    def read_time(self) -> float:
        return max(daq.scan_time for daq in self._daqs)

    async def configure(self, needs: Needs) -> None:
        await self.configure_for(needs.cell.limits.max_voltage, needs.period)

    async def configure_for(self, cell_voltage: float, period: float) -> None:
        """Sets each DAQ's range for the highest voltage on it, and its speed for the period."""
        for name, scanner in self._scanners.items():
            voltages = [cell_voltage]
            for named in self._wiring.inputs.values():
                if named.input.daq == name and named.input in self._wiring.voltage_inputs:
                    voltages.append(named.full_scale)
            await scanner.configure(max(voltages), period)

    async def begin_reading(self, sample: Sample) -> None:
        beginning = [scanner.begin() for scanner in self._scanners.values()]
        if len(beginning) == 1:
            begun = [await beginning[0]]
        else:
            begun = await asyncio.gather(*beginning)
        self._begun = dict(zip(self._scanners, begun, strict=True))
        self._begun_for = sample

    async def read(self, sample: Sample) -> None:
        if sample is self._begun_for:
            scans = {name: await scan for name, scan in self._begun.items()}
        elif len(self._daqs) == 1:
            scans = {self._daqs[0].name: await self._daqs[0].scan()}
        else:
            scans = await self._scan(self._daqs)
        if self._corrections:
            scans = self._corrected(scans)
        self._fill(sample, scans)

    async def _scan(self, daqs: Sequence[Daq]) -> dict[str, Scan]:
        first = daqs[0]
        if len(daqs) == 1:
            return {first.name: await first.scan()}
        readings, others = await side_by_side(first.scan(), self._scan(daqs[1:]))
        return {first.name: readings, **others}

    def _corrected(self, scans: dict[str, Scan]) -> dict[str, Scan]:
        corrected = {name: scan.copy() for name, scan in scans.items()}  # other channels share them
        for (daq, number), (gain, offset) in self._corrections:
            corrected[daq][number] = gain * scans[daq][number] + offset
        return corrected

    def _fill(self, sample: Sample, scans: dict[str, Scan]) -> None:
        wiring = self._wiring
        cells = [round(scans[daq][number], _DIGITS) for daq, number in wiring.cell_voltages]
        probes = [round(scans[daq][number], _DIGITS) for daq, number in wiring.temperatures]
        sample.cell_voltages = tuple(cells)
        sample.temperatures = tuple(probes)
        if wiring.ambient:
            sample.ambient = scans[wiring.ambient.daq][wiring.ambient.number]
        for label, named in self._named:
            value = named.value_of(scans[named.input.daq][named.input.number])
            sample.measurements[label] = float(format(value, _SIGNIFICANT))
