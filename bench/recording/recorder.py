"""What a run has seen: it counts and estimates on every sample, and passes rows to the log."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from bench.estimation.host import Estimation
from bench.prefixes import prefix_for
from bench.recording.step_rows import step_row
from bench.safety.as_left import LastSeen
from bench.sample import Sample
from bench.state.counting import StepProgress, Throughput, flows_between
from bench.system.virtual_time import is_racing
from db.log.records import LIVE, Batch, Event, Level, Request, RunFile, SampleRow, Status, StepRow
from db.log.writer import RunWriter
from drivers.source import Change
from estimators.compiled import Array
from profiles.cell.file import Cell

_SAMPLES_BETWEEN_WAITS = 1000
_SECONDS_BETWEEN_COMMITS = 0.35  # a checkpoint costs more than a sample
STEP_END = "step"
_NEWS_KEPT = 1000
_LONGEST_TAIL = 2.0
_SHARE_BETWEEN_ROWS = 0.01  # of the capacity


class RunRecorder:
    """Test time is zero at the first sample. UTC is read once, so no clock jump moves it."""

    def __init__(self, estimation: Estimation, cell: Cell) -> None:
        self._cell = cell
        self.prefix = prefix_for(cell.pack_capacity)  # for those who show its figures
        self.estimation = estimation
        self.total = Throughput()
        self.time = 0.0
        self.sample: Sample | None = None
        self.step: StepProgress | None = None
        self.news: deque[Event] = deque(maxlen=_NEWS_KEPT)  # for the terminal
        self.writer: RunWriter | None = None
        self.verdict = ""
        self._was_cut_off = False
        self.whereabouts: Callable[[], dict[str, Any]] | None = None
        self.status, self.reason = Status.RUNNING, ""
        self.last_seen = LastSeen()
        self.true_soc: Callable[[], float] | None = None  # of a simulated cell
        self.listeners: list[Callable[[Sample], None]] = []
        self.event_listeners: list[Callable[[Event], None]] = []
        self.status_listeners: list[Callable[[Status, str], None]] = []
        self._truth: tuple[float, ...] = ()
        self.checkpoint: Callable[[], dict[str, Any]] | None = None
        self._batch = Batch()
        self._time_zero = self._unix_zero = math.nan
        self._first_time = 0.0  # not zero in a run that is resumed
        self._rows = self._seen_since_commit = 0
        self._recorded = True
        self._committed_at = -math.inf
        self._estimates: Sequence[Array] = ()
        self._previous_step: StepProgress | None = None
        self._previous_row: StepRow | None = None
        self._moved_as_logged = 0.0  # by the open step, in Ah

    def begin_step(self, number: int, loop: int, text: str, label: str = "") -> StepProgress:
        self.step = StepProgress(number, loop, text, label)
        self._moved_as_logged = 0.0
        if self.sample:
            self.step.begin_after(self.sample)
        return self.step

    def observe(self, sample: Sample, change: Change | None) -> None:
        if math.isnan(self._time_zero):
            self._time_zero = sample.time - self._first_time
        if math.isnan(self._unix_zero):
            self._unix_zero = time.time()
        now = round(sample.time - self._time_zero, 6)
        if self.sample and self.step:
            early, late = flows_between(self.sample, sample, change)
            self.total.add(*early)
            self.total.add(*late)
            self.step.throughput.add(*late)
            if self.step.started is None and self._previous_step and self._previous_row:
                # The last step's current flowed on until this step's setpoint took effect.
                self._previous_step.throughput.add(*early)
                self._add_to_previous_row(self._previous_step, self._previous_row)
            else:
                self.step.throughput.add(*early)
        if self.step and self.step.started is None:
            self.step.started = now
            self._batch.steps.append(step_row(self.step, None, self._cell, ""))
        if self.step:
            self.step.note_temperature(sample)
            self.step.note_end(sample)
        self._estimates = self.estimation.update(sample, now - self.time)
        self.last_seen.update(sample.current, 0.0 if sample.after_gap else now - self.time)
        if sample.after_gap and self.checkpoint:
            message = f"Nothing is known, or counted, of the last {now - self.time:.1f} s."
            self.event(Level.WARNING, "gap", message)
        self.sample, self.time, self._recorded = sample, now, False
        self._seen_since_commit += 1
        self._truth = (self.true_soc(),) if self.true_soc else ()
        for listener in self.listeners:
            listener(sample)
        self._report_estimators()

    async def await_estimates(self) -> None:
        """Gives a user's estimator a moment to fill in the latest sample's columns."""
        await self.estimation.await_answers()
        self._report_estimators()

    async def finish_estimates(self) -> None:
        """Asks users' estimators for the cell's health, and ends their processes."""
        await self.estimation.finish()
        self._report_estimators()

    def _report_estimators(self) -> None:
        while self.estimation.problems:
            self.event(Level.WARNING, "estimator", self.estimation.problems.pop(0))

    def pass_time(self, seconds: float) -> None:
        """For time that the event loop's clock has missed."""
        self._time_zero -= seconds

    def count_until(self, switched_off: float) -> None:
        """The last current flowed on until the output went off, if that was soon after."""
        sample, step = self.sample, self.step
        if sample and step and 0 < (seconds := switched_off - sample.time) <= _LONGEST_TAIL:
            self.record()
            self.total.add(sample.current, sample.voltage, seconds)
            step.throughput.add(sample.current, sample.voltage, seconds)
            step.elapsed += seconds

    def save(self) -> dict[str, Any]:
        """For the batch in hand, which takes any new snapshot of the estimators along."""
        self._batch.snapshot, since_snapshot = self.estimation.save()
        return {
            "time": self.time,
            "unix_zero": self._unix_zero,
            "rows": self._rows,
            "verdict": self.verdict,
            "was_cut_off": self._was_cut_off,
            "total": asdict(self.total),
            "step": self.step.save() if self.step else None,
            "since_snapshot": since_snapshot,
        }

    def restore(self, saved: dict[str, Any], last_seen: LastSeen, gap: float) -> None:
        self.time, self._first_time, self.last_seen = saved["time"], saved["time"] + gap, last_seen
        self._unix_zero, self._rows = saved["unix_zero"], saved["rows"]
        self.verdict = saved["verdict"]
        self._was_cut_off = saved.get("was_cut_off", False)
        self.total = Throughput(**saved["total"])
        if step := saved["step"]:
            self.step = StepProgress.restored(step)

    def record(self, unix_time: float | None = None) -> None:
        """Logs the latest sample, unless it is logged already."""
        sample, step = self.sample, self.step
        if self._recorded or not sample or not step:
            return
        row = SampleRow(
            self._rows,
            self.time,
            round(self._unix_zero + self.time, 6) if unix_time is None else unix_time,
            step.number,
            step.loop,
            sample.after_gap,
            sample.current,
            sample.voltage,
            round(self.total.net_charge, 10),
            round(self.total.net_energy, 10),
            sample.ambient,
            sample.cell_voltages + sample.temperatures + self._truth,
        )
        self._batch.samples.append(row)
        self._batch.estimates.append(self._estimates)
        self._rows += 1
        self._recorded = True

    def end_step(self, reason: str) -> None:
        if self.step and self.step.started is not None:
            self.record()
            self._previous_step, self._previous_row = (
                self.step,
                step_row(self.step, self.sample, self._cell, reason),
            )
            self._batch.steps.append(self._previous_row)
            self.tell(
                Level.INFO, f"Step {self.step.number} ended ({reason}): {self.step.text}", STEP_END
            )

    def event(self, level: Level, kind: str, message: str) -> None:
        started = not math.isnan(self._unix_zero)
        unix_time = self._unix_zero + self.time if started else time.time()
        event = Event(self.time, unix_time, level, kind, message)
        self._batch.events.append(event)
        self.news.append(event)
        for listener in self.event_listeners:
            listener(event)

    def alarm_not_off(self, problem: str) -> None:
        self.event(Level.ALARM, "not off", f"{problem}. Disconnect the cell by hand.")
        with suppress(Exception):  # nothing may stop the next attempt
            self.commit(force=True)

    def tell(self, level: Level, message: str, kind: str = "") -> None:
        """For the terminal alone."""
        self.news.append(Event(self.time, time.time(), level, kind, message))

    def set_status(self, status: Status, reason: str = "") -> None:
        self.status, self.reason = status, reason
        ended_at = None if status in LIVE else time.time()
        self._batch.run_changes |= {"status": status, "reason": reason, "ended_at": ended_at}
        if ended_at:
            self._batch.run_changes["health"] = self.estimation.health()
            self._report_estimators()
        for listener in self.status_listeners:
            listener(status, reason)

    def acknowledge(self, request: Request) -> None:
        self.event(Level.INFO, "request", f"Asked to {request.action}, from {request.origin}.")
        self._batch.taken_requests.append(request.id)

    def judge(self, text: str, passed: bool) -> None:
        if not passed:
            self.verdict = "fail"
        elif not (self.verdict or self._was_cut_off):
            self.verdict = "pass"
        self.change_run(verdict=self.verdict)
        self.event(
            Level.INFO if passed else Level.WARNING,
            "check",
            f"{'Passed' if passed else 'FAILED'}: {text}.",
        )

    def cut_off(self, message: str) -> None:
        """For a step that never reached its end. What was measured after it proves nothing."""
        self._was_cut_off = True
        if self.verdict == "pass":
            self.verdict = ""
            self.change_run(verdict="")
        self.event(Level.ALARM, "capped", message)

    def change_run(self, **columns: Any) -> None:
        self._batch.run_changes |= columns

    def add_file(self, file: RunFile) -> None:
        self._batch.files.append(file)

    def commit(self, force: bool = False, next_chance: float = math.inf) -> None:
        """Hands what is new to the writer, unless the next chance is only moments away."""
        full, racing = self._seen_since_commit >= _SAMPLES_BETWEEN_WAITS, is_racing()
        if racing and not (force or full):
            return
        now = asyncio.get_running_loop().time()
        due = now + next_chance - self._committed_at > _SECONDS_BETWEEN_COMMITS
        if self.writer and (force or full or due):
            self._committed_at = now
            self._log_progress()
            if self.whereabouts and self.sample and self.step:
                self._batch.shown = self._shown(self.sample, self.step) | self.whereabouts()
                self._batch.checkpoint = self.checkpoint() if self.checkpoint else None
            self.writer.submit(self._batch)
            self._batch, self._seen_since_commit = Batch(), 0
            if full and racing:  # a simulation at full speed may wait for the disk
                self.writer.flush(timeout=1.0)

    def _log_progress(self) -> None:
        """Renews the open step's row now and then, so that a new cycle soon shows."""
        step = self.step
        if step is None or step.started is None or step is self._previous_step:
            return
        moved = step.throughput.charge_in + step.throughput.charge_out
        if moved - self._moved_as_logged >= _SHARE_BETWEEN_ROWS * self._cell.pack_capacity:
            self._moved_as_logged = moved
            self._batch.steps.append(step_row(step, None, self._cell, ""))

    def _shown(self, sample: Sample, step: StepProgress) -> dict[str, Any]:
        def known(value: float) -> float | None:
            return value if math.isfinite(value) else None

        return {
            "saved_at": time.time(),
            "time": self.time,
            "step": step.number,
            "loop": step.loop,
            "text": step.text,
            "current": known(sample.current),
            "voltage": known(sample.voltage),
            "temperature": known(max(sample.cell_temperatures, default=math.nan)),
            "rated_capacity": self._cell.pack_capacity,
            "net_charge": known(self.total.net_charge),
            "cell_voltages": [known(each) for each in sample.cell_voltages],
            "estimates": {label: known(value) for label, value in self.estimation.latest.items()},
        }

    def _add_to_previous_row(self, step: StepProgress, row: StepRow) -> None:
        self._batch.steps.append(row._replace(**asdict(step.throughput)))
