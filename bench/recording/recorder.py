"""Turns what a run has seen into rows, and hands them to the log's writer in batches."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from bench.estimation.host import Estimation
from bench.recording.events import STEP_END, RunEvents
from bench.recording.live_state import live_state
from bench.recording.step_rows import ended_row, open_row
from bench.state.checkpoint import Checkpoint
from bench.state.run_state import RunState
from bench.state.step_progress import StepProgress
from bench.system.virtual_time import is_racing
from db.log.records import LIVE, Batch, Level, Request, RunFile, SampleRow, Status, StepRow
from db.log.writer import RunWriter
from estimators.compiled import Array
from profiles.cell.file import Cell

_MOST_SAMPLES_IN_A_BATCH = 1000
_SECONDS_BETWEEN_COMMITS = 0.35  # a checkpoint costs more than a sample
_SHARE_BETWEEN_ROWS = 0.01  # of the capacity, after which an open step's row is renewed


# Where a run is in its schedule or its recording, as keys of the live state.
Position = Callable[[], dict[str, Any]]
# Makes a checkpoint, given the number of samples logged and the estimators' latest inputs.
Checkpointer = Callable[[int, str], Checkpoint]


class RunRecorder:
    """Keeps a run's record: its samples, steps, events, status and checkpoint.

    It reads the run's state and estimates, and changes neither. Nothing here waits for the disk.
    """

    def __init__(
        self,
        state: RunState,
        events: RunEvents,
        estimation: Estimation,
        cell: Cell,
        true_soc: Callable[[], float] | None = None,
    ) -> None:
        """`true_soc` gives that of a simulated cell, which is logged beside the readings."""
        self._state = state
        self._events = events
        self._estimation = estimation
        self._cell = cell
        self._true_soc = true_soc
        self._writer: RunWriter | None = None
        self._position: Position | None = None
        self._checkpointer: Checkpointer | None = None
        self._batch = Batch()
        self._rows = 0
        self._samples_since_commit = 0
        self._committed_at = -math.inf
        # What goes with the state's latest sample, should that be logged.
        self._is_logged = True
        self._estimates: Sequence[Array] = ()
        self._truth: tuple[float, ...] = ()
        self._ended: tuple[StepProgress, StepRow] | None = None  # the step before
        self._moved_as_logged = 0.0  # by the open step, in Ah
        state.status_listeners.append(self._record_status)

    @property
    def writer(self) -> RunWriter | None:
        """None until the run has its row in the log."""
        return self._writer

    def open(self, writer: RunWriter, rows: int = 0) -> None:
        """Begins to write. `rows` is the number of samples that a resumed run has already."""
        self._writer = writer
        self._rows = rows

    def follow(self, position: Position, checkpointer: Checkpointer | None = None) -> None:
        """Has each commit hold the live state, and a checkpoint if the run can be resumed."""
        self._position = position
        self._checkpointer = checkpointer

    def stop_following(self) -> None:
        """Lets the live state and the checkpoint that the log has now stand."""
        self._position = None
        self._checkpointer = None

    def note_sample(self, estimates: Sequence[Array]) -> None:
        """Takes the estimates that go with the state's new sample."""
        self._estimates = estimates
        self._is_logged = False
        self._samples_since_commit += 1
        if self._true_soc:
            self._truth = (self._true_soc(),)

    def record_sample(self, unix_time: float | None = None) -> None:
        """Logs the latest sample, unless it is logged already."""
        state = self._state
        sample = state.sample
        step = state.step
        if self._is_logged or sample is None or step is None:
            return
        clock = state.clock
        total = state.total
        row = SampleRow(
            self._rows,
            clock.time,
            round(clock.unix_time, 6) if unix_time is None else unix_time,
            step.number,
            step.loop,
            sample.after_gap,
            sample.current,
            sample.voltage,
            round(total.net_charge, 10),
            round(total.net_energy, 10),
            sample.ambient,
            sample.cell_voltages + sample.temperatures + self._truth,
            tuple(sample.measurements.values()),  # a sample has all, in the columns' order
        )
        self._batch.samples.append(row)
        self._batch.estimates.append(self._estimates)
        self._rows += 1
        self._is_logged = True

    def record_step_start(self, step: StepProgress) -> None:
        """Logs a step that has had its first sample, which also ends the count of the last."""
        if self._ended:
            before, row = self._ended
            self._batch.steps.append(row._replace(**asdict(before.throughput)))
        self._batch.steps.append(open_row(step))
        self._moved_as_logged = 0.0

    def record_step_end(self, reason: str) -> None:
        """Logs the step's last sample and its final row, if it has had any sample."""
        step = self._state.step
        if step is None or step.started is None:
            return
        self.record_sample()
        row = ended_row(step, self._state.sample, self._cell, reason)
        self._batch.steps.append(row)
        self._ended = (step, row)
        self._events.tell(Level.INFO, f"Step {step.number} ended ({reason}): {step.text}", STEP_END)

    def record_verdict(self) -> None:
        self.change_run(verdict=self._state.verdict)

    def record_request(self, request: Request) -> None:
        """Logs a request as taken, so that it is not taken again."""
        self._events.post(
            Level.INFO, "request", f"Asked to {request.action}, from {request.origin}."
        )
        self._batch.taken_requests.append(request.id)

    def record_estimator_problems(self) -> None:
        problems = self._estimation.problems
        while problems:
            self._events.post(Level.WARNING, "estimator", problems.pop(0))

    def alarm_not_off(self, problem: str) -> None:
        """Raises the alarm for an output that may be on, and hands it to the log at once."""
        self._events.post(Level.ALARM, "not off", f"{problem}. Disconnect the cell by hand.")
        with suppress(Exception):  # nothing may stop the next attempt to switch off
            self.commit(force=True)

    def change_run(self, **columns: Any) -> None:
        self._batch.run_changes |= columns

    def add_file(self, file: RunFile) -> None:
        self._batch.files.append(file)

    def commit(self, force: bool = False, next_chance: float = math.inf) -> None:
        """Hands what is new to the writer, unless the next chance is only moments away."""
        is_full = self._samples_since_commit >= _MOST_SAMPLES_IN_A_BATCH
        racing = is_racing()
        if racing and not (force or is_full):
            return
        now = asyncio.get_running_loop().time()
        is_due = now + next_chance - self._committed_at > _SECONDS_BETWEEN_COMMITS
        if self._writer is None or not (force or is_full or is_due):
            return
        self._committed_at = now
        self._renew_the_open_row()
        self._record_position()
        self._batch.events = self._events.take_unlogged()
        self._writer.submit(self._batch)
        self._batch = Batch()
        self._samples_since_commit = 0
        if is_full and racing:  # a simulation at full speed may wait for the disk
            self._writer.flush(timeout=1.0)

    def _record_status(self, status: Status, reason: str) -> None:
        if status in LIVE:
            self.change_run(status=status, reason=reason, ended_at=None)
            return
        if self._state.has_verdict:
            self.record_verdict()
        self.change_run(status=status, reason=reason, ended_at=time.time())
        self.change_run(health=self._estimation.health())
        self.record_estimator_problems()

    def _renew_the_open_row(self) -> None:
        """Logs the open step's progress now and then, so that a new cycle soon shows."""
        step = self._state.step
        if step is None or step.started is None:
            return
        if self._ended and step is self._ended[0]:
            return
        moved = step.throughput.charge_in + step.throughput.charge_out
        if moved - self._moved_as_logged >= _SHARE_BETWEEN_ROWS * self._cell.pack_capacity:
            self._moved_as_logged = moved
            self._batch.steps.append(open_row(step))

    def _record_position(self) -> None:
        state = self._state
        if self._position is None or state.sample is None or state.step is None:
            return
        shown = live_state(state, state.sample, state.step, self._cell, self._estimation.latest)
        self._batch.shown = shown | self._position()
        if self._checkpointer:
            self._batch.snapshot, inputs = self._estimation.save()
            self._batch.checkpoint = self._checkpointer(self._rows, inputs).to_stored()
