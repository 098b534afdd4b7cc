"""Reads a channel's instruments side by side into one sample."""

import asyncio
import math
from collections.abc import Awaitable
from dataclasses import replace

from bench.hardware.calibration import Corrections
from bench.hardware.channel import Channel
from bench.hardware.scanner import Scan
from bench.sample import Sample
from drivers.concurrency import side_by_side


class Sampler:
    def __init__(self, rig: Channel) -> None:
        self._rig = rig
        self._daqs = list(rig.daqs.values())
        self._corrections = Corrections(rig.wiring, rig.source) if rig.wiring.calibration else None

    async def read(self, air: float = math.nan) -> Sample:
        """`air` is the chamber's latest reading: it is too slow to wait for."""
        if self._rig.station.is_shared:
            begun = await self._begin_shared_scans()
            time, (current, voltage) = (
                asyncio.get_running_loop().time(),
                await self._rig.source.measure(),
            )
            return self._assemble(
                time, current, voltage, {k: await v for k, v in begun.items()}, air
            )
        time = asyncio.get_running_loop().time()
        if not self._daqs:
            return self._assemble(time, *await self._rig.source.measure(), {}, air)
        (current, voltage), scans = await side_by_side(self._rig.source.measure(), self._scan(0))
        return self._assemble(time, current, voltage, scans, air)

    async def read_without_source(self, last: Sample, air: float) -> Sample:
        """With no current, and the source's voltage as it was in `last`."""
        scans = {name: await scan for name, scan in (await self._begin_shared_scans()).items()}
        time = asyncio.get_running_loop().time()
        sample = self._assemble(time, 0.0, last.source_voltage, scans, air)
        voltage = sample.voltage if sample.cell_voltages else last.voltage
        return replace(sample, current=0.0, voltage=voltage, source_voltage=last.source_voltage)

    async def _begin_shared_scans(self) -> dict[str, Awaitable[Scan]]:
        scanners = self._rig.station.scanners
        beginning = [scanners[name].begin() for name in self._rig.daqs]
        begun = [await beginning[0]] if len(beginning) == 1 else await asyncio.gather(*beginning)
        return dict(zip(self._rig.daqs, begun, strict=True))

    def _assemble(
        self,
        time: float,
        current: float,
        voltage: float,
        scans: dict[str, dict[int, float]],
        air: float,
    ) -> Sample:
        wiring = self._rig.wiring
        if self._corrections:
            current, voltage = self._corrections.reading(self._rig.source.active, current, voltage)
            scans = self._corrections.scans(scans)
        # Rounded as the log will hold them, so that a stored run gives the same estimates.
        cells = tuple([round(scans[daq][number], 6) for daq, number in wiring.cell_voltages])
        probes = tuple([round(scans[daq][number], 6) for daq, number in wiring.temperatures])
        if wiring.ambient:
            air = scans[wiring.ambient.daq][wiring.ambient.number]
        at_cell = round(sum(cells), 6) if cells else voltage
        if self._rig.source.is_blind:  # so there is no second meter to check the DAQ against
            voltage = at_cell
        return Sample(time, current, at_cell, voltage, cells, probes, air)

    async def _scan(self, first: int) -> dict[str, dict[int, float]]:
        daq = self._daqs[first]
        if first + 1 == len(self._daqs):
            return {daq.name: await daq.scan()}
        readings, others = await side_by_side(daq.scan(), self._scan(first + 1))
        return {daq.name: readings, **others}
