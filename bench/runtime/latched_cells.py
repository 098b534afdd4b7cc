"""Goes on reading a latched cell while its bench is up. It switches nothing."""

import asyncio
import math
from collections.abc import Container
from contextlib import suppress
from dataclasses import replace
from functools import partial

from bench.hardware.channel import Channel
from bench.hardware.sampler import Sampler
from bench.hardware.station import Station
from bench.recording.log_pace import LONGEST_PERIOD
from bench.runtime.notices import QueueNotices
from bench.safety.measurement_limits import WorseningWatch
from bench.safety.unrest import FallingWatch, HeatingWatch
from bench.sample import Sample
from bench.system.virtual_time import off_the_loop
from db.log.records import LatchKind, Level, Run
from db.log.store import Log
from drivers.errors import InstrumentError
from profiles.cell.file import Cell, parse_cell
from profiles.parsing.text import TextFile

_PERIOD = 2.0  # s between readings
_RETRY_SECONDS = 10.0
_BLIND_SECONDS = 60.0  # without a reading, after which a person is told
_REMINDER_SECONDS = 600.0
_NO_SAMPLE = Sample(math.nan, 0.0, math.nan, math.nan)


class LatchedCellWatches:
    """Keeps a watch on each channel that is latched, and has no run going."""

    def __init__(self, station: Station, log: Log, notices: QueueNotices) -> None:
        self._station = station
        self._log = log
        self._notices = notices
        self._by_channel: dict[str, LatchedCellWatch] = {}

    async def keep_up(self, busy: Container[str]) -> None:
        """Begins and ends watches as latches come and go. `busy` may change meanwhile."""
        latched = {}
        for latch in self._station.latch_board.latches:
            if latch.instruments and latch.channel in self._station.bench.channels:
                latched[latch.channel] = latch.run_id
        for channel, watch in list(self._by_channel.items()):
            if not self._station.latch_board.latch_of(watch.run.id):
                await self.end(channel)
        for channel, run_id in latched.items():
            if channel not in self._by_channel and channel not in busy:
                run, cell = await off_the_loop(partial(self._run_and_cell, run_id))
                if channel not in busy:
                    # The run's own bench file may have had another name for the channel.
                    self.begin(replace(run, channel=channel), cell)

    def begin(self, run: Run, cell: Cell) -> None:
        if run.channel not in self._by_channel:
            watch = LatchedCellWatch(run, cell, self._station, self._log, self._notices)
            self._by_channel[run.channel] = watch

    async def end(self, channel: str) -> None:
        if watch := self._by_channel.pop(channel, None):
            await watch.end()

    async def end_all(self) -> None:
        for channel in list(self._by_channel):
            await self.end(channel)

    def _run_and_cell(self, run_id: int) -> tuple[Run, Cell]:
        (file,) = self._log.files(run_id, "cell")
        return self._log.run(run_id), parse_cell(TextFile(file.name, file.text))


class LatchedCellWatch:
    """Reads one latched cell, and raises the alarm if it heats, leaks or passes a limit."""

    def __init__(
        self,
        run: Run,
        cell: Cell,
        station: Station,
        log: Log,
        notices: QueueNotices,
    ) -> None:
        self.run = run
        self._cell = cell
        self._station = station
        self._log = log
        self._notices = notices
        self._channel = Channel(station, run.channel)
        self._sampler = Sampler(self._channel)
        self._chamber = station.chambers.get(self._channel.wiring.chamber or "")
        self._quiet_until: dict[str, float] = {}  # by kind of event
        self._task = asyncio.create_task(self._watch())

    async def end(self) -> None:
        self._task.cancel()
        await asyncio.gather(self._task, return_exceptions=True)

    async def _watch(self) -> None:
        loop = asyncio.get_running_loop()
        heating = HeatingWatch()
        falling = FallingWatch(self._cell.series)
        worsening = WorseningWatch(self._channel.wiring.measurements)
        read_at = loop.time()
        # Setting a DAQ up again would hold up the other channels on it.
        daqs = self._channel.daqs.values()
        is_ready = bool(self._channel.wiring.cell_voltages) and all(daq.scan_time for daq in daqs)
        while True:
            try:
                if not is_ready:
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
                    if finding := worsening.finding(sample):
                        message = f"The latched cell is not at rest: {finding}. See to it now."
                        self._tell(Level.ALARM, "worsening", message, _REMINDER_SECONDS)
            except Exception as error:  # whatever it is, a person must learn that nobody watches
                is_ready = False
                if loop.time() - read_at >= _BLIND_SECONDS:
                    message = f"The latched cell cannot be read ({error}). Look at it yourself."
                    self._tell(Level.WARNING, "unwatched", message, quiet_for=math.inf)
            await asyncio.sleep(_RETRY_SECONDS)

    async def _connect(self) -> None:
        """Connects only to the meters, since the source may be what has failed."""
        channel = self._channel
        for daq in channel.daqs.values():
            await daq.connect()
        await channel.configure_daqs(self._cell.limits.max_voltage, LONGEST_PERIOD)
        if not channel.wiring.cell_voltages:
            for unit in channel.source.instruments:
                with suppress(InstrumentError):
                    await unit.connect()

    async def _wait_for_its_turn(self) -> None:
        """Waits to share the scan of the channels that run, so that it holds none of them up."""
        turn = self._station.turns.get(self.run.channel, 0.0) * LONGEST_PERIOD
        now = asyncio.get_running_loop().time()
        await asyncio.sleep(_PERIOD - (now - turn) % _PERIOD)

    async def _read(self) -> Sample:
        air = await self._chamber.read_air() if self._chamber else math.nan
        wiring = self._channel.wiring
        if not wiring.cell_voltages:
            try:
                return await self._sampler.read(air)
            except InstrumentError:
                if not (wiring.temperatures or wiring.inputs):
                    raise
        return await self._sampler.read_without_source(_NO_SAMPLE, air)

    def _latch_the_chamber(self, reason: str) -> None:
        """Latches the chamber: whatever the run tripped on, its cell is now a danger to others."""
        board = self._station.latch_board
        latch = board.latch_of(self.run.id)
        if self._chamber is None or latch is None or latch.kind == LatchKind.HEAT:
            return
        board.set(latch._replace(kind=LatchKind.HEAT, reason=reason))
        amend = partial(self._log.amend_latch, latch.run_id, latch.since)
        self._notices.record(partial(amend, kind=LatchKind.HEAT, reason=reason))
        self._chamber.trip_all(f"channel {latch.channel}, in the same chamber, keeps heating")

    def _alarm(self, kind: str, finding: str) -> None:
        message = f"The latched cell {finding}. It may have an internal short: see to it now."
        self._tell(Level.ALARM, kind, message, quiet_for=_REMINDER_SECONDS)

    def _tell(self, level: Level, kind: str, message: str, quiet_for: float) -> None:
        now = asyncio.get_running_loop().time()
        if now >= self._quiet_until.get(kind, now):
            self._quiet_until[kind] = now + quiet_for
            self._notices.lines.append(f"{self.run.channel}: {level.upper()}: {message}")
            self._notices.post(self.run, level, kind, message)
        self._station.latch_board.changed.set()  # so that the notices are saved
