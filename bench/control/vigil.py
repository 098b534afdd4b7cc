"""Goes on reading a latched cell while its bench is up. It switches nothing."""

import asyncio
import math
from contextlib import suppress
from functools import partial

from bench.control.log_pace import LONGEST_PERIOD
from bench.control.notices import Notices
from bench.control.rig import Rig
from bench.control.sampler import Sampler
from bench.control.station import Station
from bench.safety.unrest import FallingWatch, HeatingWatch
from bench.sample import Sample
from db.log.records import LatchKind, Level, Run
from db.log.store import Log
from drivers.errors import InstrumentError
from profiles.cell import Cell

_PERIOD = 2.0
_RETRY_SECONDS = 10.0
_BLIND_SECONDS = 60.0
_REMINDER_SECONDS = 600.0
_NO_SAMPLE = Sample(math.nan, 0.0, math.nan, math.nan)


class Vigil:
    def __init__(
        self,
        run: Run,
        cell: Cell,
        station: Station,
        log: Log,
        notices: Notices,
    ) -> None:
        self.run = run
        self._cell = cell
        self._station = station
        self._log = log
        self._notices = notices
        self._rig = Rig(station, run.channel)
        self._sampler = Sampler(self._rig)
        self._keeper = station.chambers.get(self._rig.wiring.chamber or "")
        self._quiet_until: dict[str, float] = {}  # by kind of event
        self._task = asyncio.create_task(self._watch())

    async def end(self) -> None:
        self._task.cancel()
        await asyncio.gather(self._task, return_exceptions=True)

    async def _watch(self) -> None:
        loop = asyncio.get_running_loop()
        heating = HeatingWatch()
        falling = FallingWatch(self._cell.series)
        read_at = loop.time()
        while True:
            try:
                await self._connect()
                while True:
                    await self._wait_for_its_turn()
                    sample = await self._read()
                    read_at = sample.time
                    if finding := heating.finding(sample):
                        self._latch_the_chamber(f"its cell {finding}")
                        self._alarm("heating", finding)
                    if finding := falling.finding(sample):
                        self._alarm("falling", finding)
            except Exception as error:  # whatever it is, a person must learn that nobody watches
                if loop.time() - read_at >= _BLIND_SECONDS:
                    message = f"The latched cell cannot be read ({error}). Look at it yourself."
                    self._tell(Level.WARNING, "unwatched", message, quiet_for=math.inf)
            await asyncio.sleep(_RETRY_SECONDS)

    async def _connect(self) -> None:
        """Only to the meters, since the source may be what has failed."""
        rig = self._rig
        for daq in rig.daqs.values():
            await daq.connect()
        await rig.configure_daqs(self._cell.limits.max_voltage, LONGEST_PERIOD)
        if not rig.wiring.cell_voltages:
            for unit in rig.source.instruments:
                with suppress(InstrumentError):
                    await unit.connect()

    async def _wait_for_its_turn(self) -> None:
        """So that it shares the scan of the channels that run, and holds none of them up."""
        turn = self._station.turns.get(self.run.channel, 0.0) * LONGEST_PERIOD
        now = asyncio.get_running_loop().time()
        await asyncio.sleep(_PERIOD - (now - turn) % _PERIOD)

    async def _read(self) -> Sample:
        air = await self._keeper.read_air() if self._keeper else math.nan
        wiring = self._rig.wiring
        if not wiring.cell_voltages:
            try:
                return await self._sampler.read(air)
            except InstrumentError:
                if not wiring.temperatures:
                    raise
        return await self._sampler.read_without_source(_NO_SAMPLE, air)

    def _latch_the_chamber(self, reason: str) -> None:
        """Whatever the run tripped on, its cell is now a danger to the others."""
        board = self._station.latchboard
        latch = next((each for each in board.latches if each.run_id == self.run.id), None)
        if latch is None or latch.kind == LatchKind.HEAT:
            return
        board.set(latch._replace(kind=LatchKind.HEAT, reason=reason))
        amend = partial(self._log.amend_latch, latch.run_id, latch.since)
        self._notices.record(partial(amend, kind=LatchKind.HEAT, reason=reason))
        if self._keeper:
            self._keeper.trip_all(f"channel {latch.channel}, in the same chamber, keeps heating")

    def _alarm(self, kind: str, finding: str) -> None:
        message = f"The latched cell {finding}. It may have an internal short: see to it now."
        self._tell(Level.ALARM, kind, message, quiet_for=_REMINDER_SECONDS)

    def _tell(self, level: Level, kind: str, message: str, quiet_for: float) -> None:
        now = asyncio.get_running_loop().time()
        if now >= self._quiet_until.get(kind, now):
            self._quiet_until[kind] = now + quiet_for
            self._notices.lines.append(f"{self.run.channel}: {level.upper()}: {message}")
            self._notices.post(self.run, level, kind, message)
        self._station.latchboard.changed.set()  # so that the notices are saved
