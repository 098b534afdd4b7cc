"""Plays a recording through simulated instruments, drivers, limits and estimators."""

import asyncio
import math
import time
from collections.abc import Iterator, Mapping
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
from bench.recording.intake import SampleIntake
from bench.safety.behaviour.recorded import RecordedBehaviour
from bench.safety.limits import Breach, LimitWatch
from bench.sample import Sample
from bench.state.counting import recorded_change
from bench.state.outcome import Outcome
from bench.state.step_progress import StepProgress
from db import labels
from db.files.recording import Recording
from db.log.records import CYCLE_RULE, Level, Request, Run, RunFile, Status
from db.log.store import Log
from db.log.writer import RunWriter
from estimators.compiled import Array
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
_COUNTER_AGREEMENT = 0.01  # of the charge moved
_REPEAT_AFTER = 60.0  # a limit that stays clear this long is reported again


class _RecordedRow(NamedTuple):
    """One row of a recording."""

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
    measurements: list[float]


class Replay:
    """Plays a recording as if it were a run: through drivers, checks, estimators and the log.

    What would have tripped is only reported. With `against_model`, the simulated cell gives the
    voltages for the recorded current.
    """

    def __init__(
        self,
        recording: Recording,
        cell: Cell,
        cell_file: TextFile,
        options: Options,
        log: Log,
        against_model: bool = False,
    ) -> None:
        self.log = log
        self.run: Run | None = None
        self.voltage_errors: list[float] = []  # of the model
        self.would_trip = 0
        self._recording = recording
        self._cell = cell
        self._has_cells = against_model or recording.cell_voltages.shape[1] > 0
        has_ambient = recording.ambient is not None
        bench_file = simulated_bench("sim", cell, len(recording.temperatures), has_ambient)
        self._files = [
            RunFile("cell", cell_file.name, cell_file.text),
            RunFile("bench", bench_file.name, bench_file.text),
        ]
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
        self._channel = Channel(Station(bench, ["a"], wires_to(laboratory)), "a")
        self._model = _model_cells(recording, cell, options.true_soc) if against_model else None
        self.intake = SampleIntake(Estimation(options, cell, {}), cell)
        self._limits = LimitWatch(cell)
        self._behaviour = RecordedBehaviour(cell, self._has_cells)
        self._last_breach: dict[str, float] = {}  # its time, by the limit
        self._done = 0
        self._asked_to_end: Outcome | None = None

    @property
    def progress(self) -> tuple[str, float]:
        return f"row {self._done} of {len(self._recording)}", self._done / len(self._recording)

    @property
    def remaining(self) -> None:
        return None

    def end(self, outcome: Outcome) -> None:
        if self._asked_to_end is None:
            self._asked_to_end = outcome

    def take(self, request: Request) -> None:
        if self.run and request.run_id == self.run.id and request.action == "stop":
            self.end(Outcome(Status.STOPPED, f"from {request.origin}"))

    async def execute(self) -> Outcome:
        intake = self.intake
        await self._channel.connect()
        await self._channel.configure_daqs(math.inf, math.inf)
        self._open_run()
        intake.recorder.follow(lambda: {"progress": self.progress[1]})
        for note in self._recording.notes:
            intake.events.post(Level.WARNING, "recording", note)
        await self._play()
        intake.end_step("end of the recording")
        if not self._asked_to_end:
            self._compare_with_counter()
        outcome = self._asked_to_end or Outcome(Status.COMPLETED)
        intake.state.end(outcome)
        intake.recorder.commit(force=True)
        await self._channel.station.close()
        return outcome

    async def _play(self) -> None:
        loop = asyncio.get_running_loop()
        sampler = Sampler(self._channel)
        began = loop.time() - self._recording.time[0]
        for row in _rows(self._recording):
            if row.after_gap:  # it may be a year long, and there is nothing to play in it
                began = loop.time() - row.time
            await asyncio.sleep(began + row.time - loop.time())
            if self._asked_to_end:
                return
            self._show(row)
            sample = await sampler.read()
            sample.time = row.time
            sample.after_gap = row.after_gap
            # A recording's pack voltage is a reading of its own, and not the sum of its cells.
            sample.voltage = sample.source_voltage
            if not self._has_cells:
                sample.cell_voltages = ()
            sample.measurements.update(
                zip(self._recording.measurements, row.measurements, strict=True)
            )
            self._take(sample, row)
            self._done += 1

    def _step_of(self, row: _RecordedRow) -> StepProgress:
        """The row's step, which it begins if that is a new one."""
        step = self.intake.state.step
        if step and step.number == row.step:
            step.move_to_loop(row.cycle)
            return step
        self.intake.end_step("next step")
        return self.intake.state.begin_step(row.step, row.cycle, f"recorded step {row.step}")

    def _take(self, sample: Sample, row: _RecordedRow) -> None:
        intake = self.intake
        step = self._step_of(row)
        breaches = self._breaches(sample, step)
        before = intake.state.sample
        change = None
        if before:
            step.add_time(sample.time - before.time)
            change = recorded_change(before, sample)
        intake.take(sample, change)
        intake.recorder.record_sample(None if math.isnan(row.unix_time) else row.unix_time)
        for limit, message in breaches:
            if sample.time - self._last_breach.get(limit, -math.inf) > _REPEAT_AFTER:
                self.would_trip += 1
                intake.events.post(Level.WARNING, limit, f"Would have tripped: {message}.")
            self._last_breach[limit] = sample.time
        while self._behaviour.warnings:
            intake.events.post(Level.WARNING, *self._behaviour.warnings.pop(0))
        intake.recorder.commit()

    def _breaches(self, sample: Sample, step: StepProgress) -> list[Breach]:
        breaches = self._limits.breaches(sample, step.throughput.net_charge)
        if sample.current > 0 and (too_cold_or_hot := self._limits.why_not_charge(sample)):
            breaches.append(too_cold_or_hot)
        return breaches + self._behaviour.breaches(sample)

    def _show(self, row: _RecordedRow) -> None:
        """Puts the row on the simulated instruments' terminals."""
        series = self._cell.series
        if self._model:
            cells = self._modelled_voltages(self._model, row)
            voltage = sum(cells)
            self.voltage_errors.append(voltage - row.voltage)
        else:
            cells = row.cells or [row.voltage / series] * series
            voltage = row.voltage
        self._playback.show(row.current, voltage, cells, row.probes, row.ambient)

    def _modelled_voltages(self, model: CellString, row: _RecordedRow) -> list[float]:
        """Moves the model on to the row, and gives its cells' voltages."""
        current = np.nan_to_num(row.current)
        before = self.intake.state.sample
        seconds = row.time - before.time if before else 0.0
        force_current(model, 0.0 if row.after_gap else current, seconds, _air(row))
        return [model.voltage(cell, current) for cell in range(len(model))]

    def _open_run(self) -> None:
        cells = range(1, self._cell.series + 1) if self._has_cells else ()
        readings = [*map(labels.cell_voltage, cells), *self._recording.temperatures]
        layout: dict[str, Any] = {"readings": readings}
        layout["estimators"] = self.intake.estimation.layout
        if self._recording.measurements:
            layout["measurements"] = list(self._recording.measurements)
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
            instruments=self._channel.identities,
            layout=layout,
        )
        self.run = self.log.add_run(run, self._files)
        self.intake.recorder.open(RunWriter(self.log, self.run.id))

    def _compare_with_counter(self) -> None:
        counter = self._recording.net_charge
        total = self.intake.state.total
        counted = counter[-1] - counter[0] if counter is not None else math.nan
        moved = max(total.charge_in + total.charge_out, self._cell.pack_capacity / 10)
        if abs(counted - total.net_charge) > _COUNTER_AGREEMENT * moved:
            message = (
                f"The recorded current adds up to {total.net_charge:.4g} Ah, and its own"
                f" counter to {counted:.4g} Ah. It has unlogged charge, or the counter was reset."
            )
            self.intake.events.post(Level.WARNING, "recording", message)


def _model_cells(recording: Recording, cell: Cell, soc: float | None) -> CellString:
    """The simulated cells, as the recording finds them."""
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


def _air(row: _RecordedRow) -> float:
    for temperature in (row.ambient, *row.probes):
        if not math.isnan(temperature):
            return temperature
    return ASSUMED_TEMPERATURE


def _side_by_side(columns: Mapping[str, Array], rows: int) -> Array:
    return np.array(list(columns.values())).reshape(-1, rows).T


def _rows(recording: Recording) -> Iterator[_RecordedRow]:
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
        _side_by_side(recording.temperatures, len(recording)),
        _side_by_side(recording.measurements, len(recording)),
    )
    for first in range(0, len(recording), _ROWS_AT_ONCE):
        pieces = (column[first : first + _ROWS_AT_ONCE].tolist() for column in columns)
        yield from map(_RecordedRow._make, zip(*pieces, strict=True))
