"""Plays a recording through simulated instruments, drivers, limits and estimators."""

import asyncio
import math
import time
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from bench import __version__
from bench.estimation.host import Estimation
from bench.hardware.channel import Channel
from bench.hardware.sampler import Sampler
from bench.hardware.station import Station
from bench.job.definition import Options, with_history, without_noise
from bench.offline.simulation import wires_to
from bench.recording.recorder import RunRecorder
from bench.safety.behaviour.recorded import RecordedBehaviour
from bench.safety.limits import LimitWatch
from bench.sample import Sample
from bench.state.counting import recorded_change
from bench.state.outcome import Outcome
from db import labels
from db.files.recording import Recording
from db.log.records import CYCLE_RULE, Level, Request, Run, RunFile, Status
from db.log.store import Log
from db.log.writer import RunWriter
from estimators.interface import ASSUMED_TEMPERATURE
from estimators.model import circuit_of, soc_at_voltage
from profiles.bench.built_in import simulated_bench
from profiles.bench.file import parse_bench
from profiles.cell.file import Cell
from profiles.errors import InputError, quoted
from profiles.parsing.text import TextFile
from profiles.schedule.cycle_rule import CycleRule
from simulators.laboratory import Laboratory
from simulators.plant.cell_string import CellString
from simulators.plant.playback import Playback, force_current

_ROWS_AT_ONCE = 10_000
_COUNTER_AGREEMENT = 0.01
_REPEAT_AFTER = 60.0  # a limit that stays clear this long is reported again


class _Row(NamedTuple):
    time: float
    current: float
    voltage: float
    after_gap: bool
    ambient: float
    unix_time: float
    step: int
    cycle: int
    cells: list[float]
    probes: list[float]


class Replay:
    """With `against_model`, the simulated cell gives the voltages for the recorded current."""

    def __init__(
        self,
        recording: Recording,
        cell: Cell,
        cell_file: TextFile,
        options: Options,
        log: Log,
        against_model: bool = False,
    ) -> None:
        self.run: Run | None = None
        self.voltage_errors: list[float] = []
        self.would_trip = 0
        self._recording, self._cell, self.log = recording, cell, log
        self._has_cells = against_model or recording.cell_voltages.shape[1] > 0
        probes, ambient = len(recording.temperatures), recording.ambient is not None
        bench_file = simulated_bench("sim", cell, probes, ambient)
        self._files = [RunFile("cell", cell_file.name, cell_file.text)]
        self._files += [RunFile("bench", bench_file.name, bench_file.text)]
        options = with_history(options, cell, log, simulated=False)
        self._serial = options.serial
        self._options = asdict(options) | {
            "recording": recording.name,
            "against_model": against_model,
        }
        bench = without_noise(parse_bench(bench_file))
        self._playback = Playback()
        laboratory = Laboratory(bench, cell, terminals=self._playback)
        laboratory.plant.latency = False
        self._rig = Channel(Station(bench, ["a"], wires_to(laboratory)), "a")
        self._twin = _twin(recording, cell, options.true_soc) if against_model else None
        self.recorder = RunRecorder(Estimation(options, cell, {}), cell)
        self._limits = LimitWatch(cell)
        self._behaviour = RecordedBehaviour(cell, self._has_cells)
        self._last_breach: dict[str, float] = {}
        self._done = 0
        self._ending: Outcome | None = None

    @property
    def progress(self) -> tuple[str, float]:
        return f"row {self._done} of {len(self._recording)}", self._done / len(self._recording)

    @property
    def remaining(self) -> None:
        return None

    def end(self, outcome: Outcome) -> None:
        self._ending = self._ending or outcome

    def take(self, request: Request) -> None:
        if self.run and (request.run_id, request.action) == (self.run.id, "stop"):
            self.end(Outcome(Status.STOPPED, f"from {request.origin}"))

    async def execute(self) -> Outcome:
        recorder = self.recorder
        await self._rig.connect()
        await self._rig.configure_daqs(math.inf, math.inf)
        self._open_run()
        recorder.whereabouts = lambda: {"progress": self.progress[1]}
        for note in self._recording.notes:
            recorder.event(Level.WARNING, "recording", note)
        await self._play()
        recorder.end_step("end of the recording")
        if not self._ending:
            self._compare_with_counter()
        outcome = self._ending or Outcome(Status.COMPLETED)
        recorder.set_status(outcome.status, outcome.reason)
        recorder.commit(force=True)
        await self._rig.station.close()
        return outcome

    async def _play(self) -> None:
        recorder, loop, sampler = self.recorder, asyncio.get_running_loop(), Sampler(self._rig)
        began = loop.time() - self._recording.time[0]
        for row in _rows(self._recording):
            if row.after_gap:  # it may be a year long, and there is nothing to play in it
                began = loop.time() - row.time
            await asyncio.sleep(began + row.time - loop.time())
            if self._ending:
                return
            self._show(row)
            sample = await sampler.read()
            # A recording's pack voltage is a reading of its own, and not the sum of its cells.
            sample.time, sample.voltage = row.time, sample.source_voltage
            sample.after_gap = row.after_gap
            if not self._has_cells:
                sample.cell_voltages = ()
            if recorder.step is None or recorder.step.number != row.step:
                recorder.end_step("next step")
                recorder.begin_step(row.step, row.cycle, f"recorded step {row.step}")
            self._observe(sample, row)
            self._done += 1

    def _observe(self, sample: Sample, row: _Row) -> None:
        recorder, before = self.recorder, self.recorder.sample
        step = recorder.step or recorder.begin_step(row.step, row.cycle, "")
        breaches = self._limits.breaches(sample, step.throughput.net_charge)
        if sample.current > 0 and (too_cold_or_hot := self._limits.why_not_charge(sample)):
            breaches.append(too_cold_or_hot)
        breaches += self._behaviour.breaches(sample)
        step.loop = row.cycle
        step.elapsed += sample.time - before.time if before else 0.0
        recorder.observe(sample, recorded_change(before, sample) if before else None)
        recorder.record(None if math.isnan(row.unix_time) else row.unix_time)
        for limit, message in breaches:
            if sample.time - self._last_breach.get(limit, -math.inf) > _REPEAT_AFTER:
                self.would_trip += 1
                recorder.event(Level.WARNING, limit, f"Would have tripped: {message}.")
            self._last_breach[limit] = sample.time
        while self._behaviour.warnings:
            recorder.event(Level.WARNING, *self._behaviour.warnings.pop(0))
        recorder.commit()

    def _show(self, row: _Row) -> None:
        voltage, cells = (
            row.voltage,
            row.cells or [row.voltage / self._cell.series] * self._cell.series,
        )
        if self._twin:
            current, before = np.nan_to_num(row.current), self.recorder.sample
            seconds = row.time - before.time if before else 0.0
            force_current(self._twin, 0.0 if row.after_gap else current, seconds, _air(row))
            cells = [self._twin.voltage(cell, current) for cell in range(len(self._twin))]
            voltage = sum(cells)
            self.voltage_errors.append(voltage - row.voltage)
        self._playback.show(row.current, voltage, cells, row.probes, row.ambient)

    def _open_run(self) -> None:
        cells = range(1, self._cell.series + 1) if self._has_cells else ()
        readings = [*map(labels.cell_voltage, cells), *self._recording.temperatures]
        layout: dict[str, Any] = {"readings": readings}
        layout["estimators"] = self.recorder.estimation.layout
        if (self._recording.cycle != 1).any():
            layout[CYCLE_RULE] = CycleRule.LOOP
        run = Run(
            name=self._recording.name,
            kind="replay",
            simulated=True,
            cell=self._cell.name,
            bench="sim",
            channel="a",
            serial=self._serial,
            started_at=time.time(),
            version=__version__,
            options=self._options,
            instruments=self._rig.identities,
            layout=layout,
        )
        self.run = self.log.add_run(run, self._files)
        self.recorder.writer = RunWriter(self.log, self.run.id)

    def _compare_with_counter(self) -> None:
        counter, total = self._recording.net_charge, self.recorder.total
        counted = counter[-1] - counter[0] if counter is not None else math.nan
        moved = max(total.charge_in + total.charge_out, self._cell.pack_capacity / 10)
        if abs(counted - total.net_charge) > _COUNTER_AGREEMENT * moved:
            message = (
                f"The recorded current adds up to {total.net_charge:.4g} Ah, and its own"
                f" counter to {counted:.4g} Ah. It has unlogged charge, or the counter was reset."
            )
            self.recorder.event(Level.WARNING, "recording", message)


def _twin(recording: Recording, cell: Cell, soc: float | None) -> CellString:
    if cell.model is None:
        raise InputError(
            f"--against-model needs a model, and {quoted(cell.name)} has none. Add one."
        )
    first = next(_rows(recording))
    if soc is None:
        soc = soc_at_voltage(
            circuit_of(cell), first.voltage / cell.series, first.current, _air(first)
        )
    return CellString(cell, 0.5 if math.isnan(soc) else soc, _air(first))


def _air(row: _Row) -> float:
    return next(x for x in (row.ambient, *row.probes, ASSUMED_TEMPERATURE) if not math.isnan(x))


def _rows(recording: Recording) -> Iterator[_Row]:
    missing = np.full(len(recording), np.nan)
    columns = (
        recording.time,
        recording.current,
        recording.voltage,
        recording.after_gap,
        missing if recording.ambient is None else recording.ambient,
        missing if recording.unix_time is None else recording.unix_time,
        recording.step,
        recording.cycle,
        recording.cell_voltages,
        np.array(list(recording.temperatures.values())).reshape(-1, len(recording)).T,
    )
    for first in range(0, len(recording), _ROWS_AT_ONCE):
        pieces = (column[first : first + _ROWS_AT_ONCE].tolist() for column in columns)
        yield from map(_Row._make, zip(*pieces, strict=True))
